"""`summary`: any result as readable text."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from linwalk_fast._result.kinds import Kind, check_is_result, kind_of
from linwalk_fast._summary import comparison, others
from linwalk_fast._summary.analyses import Analysis

# The results that have no `Kind`, each by a variable that tells it from those after it.
_BY_VARIABLE: dict[str, Callable[[xr.Dataset], list[str]]] = {
    "Gamma": others.null_paths,
    "maximum": others.null_maxima,
    "G": others.process,
    "power": others.power,
    "down_start": others.down_states,
}


class Summary(str):
    """Text that a notebook or Python's prompt shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def summary(result: xr.Dataset) -> str:
    """Describe a result in a few lines of text, as the `linwalk` command prints it.

    The findings come first, and then the settings and the columns that were read. A long table is
    cut to its first rows, and a wide one to the columns that fit in a line. The wording may change
    between releases, so take numbers for further work from the result itself or from `tables`.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect`, `segment`, `states`, `compare`, `threshold`, `quantile_table`,
        `null_paths`, `null_maxima`, `process`, `power` or `down_states`. It may have been loaded
        from a file, or narrowed with `select_track` or `sel`. If it is lazy, its large arrays are
        not computed.

    Returns
    -------
    str
        Plain text. Print it, or leave it as the last line of a notebook's cell.

    See Also
    --------
    tables : All the numbers of a result, as DataFrames.
    linwalk_fast.plot.summary : A result as a figure.
    """
    check_is_result("summary", result)
    try:
        return Summary("\n".join(_lines(result)))
    except KeyError as missing:
        raise ValueError(
            "This result lacks variables or attributes that its summary needs. Give the whole "
            "result, or a part of it chosen with select_track or sel."
        ) from missing


def _lines(result: xr.Dataset) -> list[str]:
    kind = kind_of(result)
    if kind is Kind.COMPARISON:
        return [*comparison.findings(result), "", *comparison.background(result)]
    if kind is not Kind.OTHER:
        analysis = Analysis(result)
        return [*analysis.findings(), "", *analysis.background()]
    if "threshold_error" in result:
        is_table = "window_set" in result.coords
        return others.quantile_table(result) if is_table else others.threshold(result)
    for name, describe in _BY_VARIABLE.items():
        if name in result:
            return describe(result)
    raise ValueError(
        "This Dataset is not a whole result of linwalk_fast. Give summary what a function such as "
        "detect, segment, states or compare returned, with all its variables."
    )


def summary_with_comparison(result: xr.Dataset, compared: xr.Dataset) -> str:
    """One summary of an analysis and of its comparison, which takes the place of the changes."""
    analysis = Analysis(result)
    paragraphs = [
        analysis.findings(list_changes=False),
        comparison.findings(compared),
        analysis.background() + comparison.background(compared),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)
