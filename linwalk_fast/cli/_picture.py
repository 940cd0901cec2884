"""Saving plots without a screen."""

import io
import itertools
import os
from pathlib import Path

import click
import xarray as xr

from linwalk_fast import plot
from linwalk_fast._core.files import write_atomically
from linwalk_fast._core.printable import printable
from linwalk_fast._core.progress import progress_of
from linwalk_fast.cli._outputs import PICTURE_MARK, is_unmarked_plot
from linwalk_fast.plot._figure import UnsizedFigure, editable_text


def save_summary(result: xr.Dataset, path: Path) -> None:
    """Save a result's summary figure in the format of the path's suffix, whole or not at all."""
    buffer = io.BytesIO()
    kind = path.suffix[1:].lower()
    figure = plot.summary(result, figure=UnsizedFigure())
    # Laid out once here, savefig need not first draw it all for that.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    if kind in ("jpg", "jpeg"):
        figure.savefig(buffer, format=kind, pil_kwargs={"comment": PICTURE_MARK})
    else:
        maker = "Software" if kind == "png" else "Creator"
        figure.savefig(buffer, format=kind, metadata={maker: PICTURE_MARK})
    _write(path, buffer.getvalue())


def _write(path: Path, picture: bytes) -> None:
    """Write a picture. A plot of that name that lacks our mark may be the user's, and is kept."""
    if not is_unmarked_plot(path):
        write_atomically({path: picture})
        return
    names = (path.with_stem(f"{path.stem}_old{k if k > 1 else ''}") for k in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    write_atomically({kept: path.read_bytes(), path: picture})
    click.echo(printable(f"{path} was not marked as linwalk's own, so it is kept as {kept}"))


def _was_analysed(result: xr.Dataset) -> xr.DataArray:
    return result["status"] == "ok" if "status" in result else result["statistic"].notnull()


def save_pages(results: list[xr.Dataset], path: Path) -> None:
    """Save a PDF with a page for each analysed track of these results, single ones or batches."""
    from matplotlib.backends.backend_pdf import PdfPages

    tracks = [
        (result, {"track": k} if "track" in result.dims else {})
        for result in results
        for k, analysed in enumerate(_was_analysed(result).values.flat)
        if analysed
    ]
    buffer = io.BytesIO()
    with (
        editable_text(),
        PdfPages(buffer, metadata={"Creator": PICTURE_MARK}) as pages,
        progress_of(len(tracks), "pages", None) as advance,
    ):
        for result, which in tracks:
            pages.savefig(plot.summary(result.isel(which), figure=UnsizedFigure()))
            advance(1)
    _write(path, buffer.getvalue())
