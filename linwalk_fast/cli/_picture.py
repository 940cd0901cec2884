"""Saving the summary plot without a screen."""

import io
from pathlib import Path

import xarray as xr

from linwalk_fast._files import write_atomically

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_format(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _FORMATS:
        raise ValueError(f"The plot's name, {path}, must end in one of {', '.join(_FORMATS)}.")


def save_summary(result: xr.Dataset, path: Path) -> None:
    from matplotlib.figure import Figure

    from linwalk_fast import plot

    buffer = io.BytesIO()
    plot.summary(result, figure=Figure()).savefig(buffer, format=path.suffix[1:].lower())
    write_atomically({path: buffer.getvalue()})
