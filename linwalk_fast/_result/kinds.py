"""Which function made a result. Results are plain Datasets, so their type does not tell."""

import enum
import os

import xarray as xr


class Kind(enum.Enum):
    """The functions whose results get tables, plots and summaries of their own."""

    DETECT = enum.auto()
    SEGMENT = enum.auto()
    STATES = enum.auto()
    COMPARISON = enum.auto()
    OTHER = enum.auto()  # such as a process, a quantile table, or no Dataset at all


def kind_of(result: object) -> Kind:
    """The kind of a result, also of one that was cut down or stored by an earlier release."""
    if not isinstance(result, xr.Dataset):
        return Kind.OTHER
    if result.attrs.get("method") == "compare":
        return Kind.COMPARISON
    if "sample_state" in result or result.attrs.get("method") == "states":
        return Kind.STATES
    if "statistic" not in result:
        return Kind.OTHER
    return Kind.SEGMENT if result.attrs.get("method") == "segment" else Kind.DETECT


def check_is_result(function: str, result: object) -> None:
    """Refuse anything but a Dataset as the result that a public `function` takes."""
    if isinstance(result, xr.Dataset):
        return
    advice = " Read a saved result with load." if isinstance(result, str | os.PathLike) else ""
    raise ValueError(
        f"{function} takes a whole result, which is an xarray Dataset such as an analysis "
        f"returns; got {type(result).__name__}.{advice}"
    )
