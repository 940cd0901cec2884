"""The form in which `xarray.Dataset` takes its variables."""

from typing import Any

Variables = dict[str, tuple[tuple[str, ...], Any]]
"""For each name, the dimensions and the values."""
