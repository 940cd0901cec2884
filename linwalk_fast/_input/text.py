"""Columns of text as numbers, dates or track names, in the many ways that people write them.

A column's index is its line in the file, by which an error names the cell. What could be read in
two ways, such as 1,234 or 01/02/2024, is refused rather than guessed.
"""

import re
from collections.abc import Hashable, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn

_NANS = {sign + nan for sign in ("", "-", "+") for nan in ("nan", "nan(ind)", "1.#ind", "1.#qnan")}
TYPED = pd.StringDtype("pyarrow")
"""The type of a column of cells as they stand in a text file, which may spell numbers."""

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "<na>"}) | _NANS
"""How programs write a missing value, in lower case."""

DASHES = ("-", "–", "—", "--")
"""What EthoVision and people write for a lost sample."""

_ROWS_JUDGED = 200
_WHOLE_NUMBER = re.compile(r"-?\d+([.,]0)?")
_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]0)?")  # it fits 64 bits


def refuse(column: pd.Series, wrong: pd.Series, problem: str) -> NoReturn:
    """Raise an error that names the first `wrong` cell of a column and its `problem`."""
    row = wrong.idxmax()
    value = column.loc[[row]].iloc[0]
    raise ValueError(f"Row {row}, column {column.name!r}: {str(value)[:60]!r} {problem}")


def _filled_cells(column: pd.Series) -> pd.Series:
    """The cells that hold a value, as text without spaces around it."""
    text = column.dropna().astype(str).str.strip()
    return text[~text.str.lower().isin([*MISSING, *DASHES])]


# Numbers

_PLAIN_NUMBER = r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)"
_SPACE_IN_THOUSANDS = "(?<=\\d)[ \u00a0\u202f'’](?=\\d{3}\\b)"  # 1 000, or the Swiss 1'000


def _thousands(separator: str) -> str:
    """The pattern of a whole number whose thousands are set off by this separator."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(separator)}\d{{3}})+"


def parse_numbers(columns: list[pd.Series], decimal: str | None, delimiter: str) -> list[pd.Series]:
    """Columns of text as floats. One file has one decimal mark, so they are judged together."""
    texts = [
        _filled_cells(column).str.replace("−", "-").str.replace(_SPACE_IN_THOUSANDS, "", regex=True)
        for column in columns
    ]
    decimal = decimal or _decimal_mark(texts, delimiter)
    return [_to_floats(column, text, decimal) for column, text in zip(columns, texts, strict=True)]


def _to_floats(column: pd.Series, text: pd.Series, decimal: str) -> pd.Series:
    """Convert the `text` of a column's filled cells. The other mark may only set off thousands."""
    separator = "," if decimal == "." else "."
    plain = text.str.replace(separator, "", regex=False).str.replace(",", ".", regex=False)
    unreadable = ~plain.str.fullmatch(_PLAIN_NUMBER, case=False)
    if unreadable.any():
        refuse(column, unreadable, "is not a number.")

    with_separator = text[text.str.contains(separator, regex=False)]
    well_grouped = with_separator.str.fullmatch(
        _thousands(separator) + rf"({re.escape(decimal)}\d*)?"
    )
    if not well_grouped.all():
        problem = f"does not have {decimal!r} as its decimal mark, as other numbers do."
        refuse(column, ~well_grouped, problem)
    numbers = pd.Series(plain.to_numpy(object).astype(np.float64), plain.index, name=column.name)
    return numbers.reindex(column.index)


def _decimal_mark(texts: list[pd.Series], delimiter: str) -> str:
    """The decimal mark of a file, by a vote of the numbers in which it cannot mark thousands."""

    def votes(pattern: str, mark: str) -> int:
        clear = (t.str.fullmatch(pattern) & ~t.str.fullmatch(_thousands(mark)) for t in texts)
        return sum(int(cells.sum()) for cells in clear)

    with_commas = (text for text in texts if text.str.fullmatch(r"[-+]?[\d.]*,[\d,.eE+-]*").any())
    first_with_commas = next(with_commas, None)
    if first_with_commas is None:
        return "."
    commas = votes(r"[-+]?[\d.]*,\d*([eE][-+]?\d+)?", ",")
    points = votes(r"[-+]?[\d,]*\.\d*([eE][-+]?\d+)?", ".")
    if commas or points:
        return "," if commas > points else "."
    # Spreadsheets separate fields by semicolons just where the comma is the decimal mark.
    if delimiter == ";" and not any(text.str.contains(".", regex=False).any() for text in texts):
        return ","
    refuse(
        first_with_commas,
        first_with_commas.str.contains(","),
        'may have a decimal comma or a thousands separator. Say which with decimal="," or '
        '"." (--decimal).',
    )


# Dates

_DAY_AND_MONTH = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{2,4})\b"  # in either order, then the year
_DATE_LIKE = r"\d:\d\d|^\d{1,4}[-/.]\d\d?[-/.]\d|[A-Za-z]{3}[ ,-]+\d\d"
_HAS_YEAR = r"\d{4}|\d+[-/. ]\w+[-/. ]\d\d"
_UTC_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_TIME_OF_DAY = r"\d+:\d\d:\d\d([.,]\d+)?"


def looks_dated(column: pd.Series) -> bool:
    """Whether most of a column's first cells look like dates or times of day."""
    text = _filled_cells(column.head(_ROWS_JUDGED))
    return bool(text.str.contains(_DATE_LIKE).sum() > len(text) / 2)


def _holds_times_of_day(column: pd.Series) -> bool:
    return bool(_filled_cells(column).str.fullmatch(_TIME_OF_DAY).all())


def day_column(headers: Sequence[Hashable], time: int) -> int | None:
    """The position of a column called date, other than the column `time` itself."""
    dates = [k for k, header in enumerate(headers) if str(header).lower() == "date" and k != time]
    return dates[0] if dates else None


def with_day(times: pd.Series, days: pd.Series) -> pd.Series:
    """Times of day with their days put before them; any other times as they are."""
    if not _holds_times_of_day(times):
        return times
    return (days.astype(str).str.strip() + " " + times.astype(str)).rename(times.name)


def parse_dates(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """A column of text as dates, or as seconds if it holds only times of day.

    Dates with an offset become UTC. The result's `attrs` tell of that, and of times of day.
    """
    if not column.index.is_unique:
        return parse_dates(column.reset_index(drop=True), dayfirst).set_axis(column.index)
    text = _filled_cells(column).str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)  # 12:00:00,5
    if _holds_times_of_day(text):
        parsed = pd.to_timedelta(text, errors="coerce").dt.total_seconds()
    else:
        parsed = _to_datetimes(column, text, dayfirst)
    if parsed.isna().any():
        refuse(column, parsed.isna(), "is not a date or time.")

    parsed = parsed.reindex(column.index)
    if text.head(_ROWS_JUDGED).str.contains(_UTC_OFFSET).any():
        parsed.attrs = {"time_zone": "UTC"}
    elif parsed.dtype.kind == "f":
        parsed.attrs = {"time_of_day": True}
    return parsed


def _to_datetimes(column: pd.Series, text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """The `text` of a column's filled cells as dates in UTC; NaT where it is none."""
    parsed = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if parsed.isna().any():
        lacks_year = ~text.str.contains(_HAS_YEAR)
        if lacks_year.any():  # pandas would borrow today's date
            refuse(column, lacks_year, "is not a whole date, nor a time as hh:mm:ss.")
        reordered = _month_first(text, dayfirst)
        parsed = pd.to_datetime(reordered, format="mixed", utc=True, errors="coerce")
    return parsed.dt.tz_convert(None)


def _month_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite dates such as 24.12.2020 as month/day/year, the order that pandas assumes.

    Without the user's word, a number above 12 shows which is the day. A year of two digits leaves
    it open, as it could stand first.
    """
    parts = text.str.extract(_DAY_AND_MONTH).astype(float)
    first = parts[0]
    second = parts[1]
    has_short_year = parts[2] < 100
    if dayfirst is None:
        dayfirst = bool((first > 12).any())
        order_is_shown = dayfirst != (second > 12).any() and not has_short_year.any()
        order_matters = first.notna() & ((first != second) | has_short_year)
        if order_matters.any() and not order_is_shown:
            refuse(
                text,
                order_matters,
                "may be day/month or month/day. Say which with dayfirst=True or False "
                "in read_tracks (--dayfirst, --monthfirst).",
            )
    month = second if dayfirst else first
    if (month > 12).any():
        refuse(text, month > 12, f"is not a date with the {'day' if dayfirst else 'month'} first.")
    return text.str.replace(_DAY_AND_MONTH, r"\2/\1/\3" if dayfirst else r"\1/\2/\3", regex=True)


# Names


def parse_names(column: pd.Series) -> pd.Series:
    """A column of track names as whole numbers if every name is plainly one, and else as text.

    So 007 and 7 stay different tracks. Each distinct name is looked at only once, and the result is
    categorical.
    """
    if column.dtype.kind == "i":
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        found = column.dtype.categories
    else:
        codes, found = column.array.factorize()

    spellings = [str(each) for each in found.tolist()]
    labels = _labels_of(spellings)
    _warn_of_padding(spellings, labels)
    # Two spellings may give one label. The last entry serves the code −1.
    new_codes, distinct = pd.factorize(np.array([*labels, None], object), sort=True)
    if not np.array_equal(new_codes, [*range(len(spellings)), -1]):
        codes = new_codes[codes]
    names = pd.Categorical.from_codes(codes, pd.Index(distinct.tolist()), validate=False)
    return pd.Series(names, column.index, name=column.name, copy=False)


def _warn_of_padding(spellings: list[str], labels: Sequence[int | str | None]) -> None:
    """Warn if two names of tracks were taken for one, as they differ only in their spaces."""
    first_spellings: dict[str, str] = {}
    for spelling, label in zip(spellings, labels, strict=True):
        if not isinstance(label, str):
            continue
        first = first_spellings.setdefault(spelling.strip(), spelling)
        if first != spelling:
            warn(
                f"The tracks {first!r} and {spelling!r} were taken for one, as they differ only in "
                "spaces. If they are two, rename one.",
                InputWarning,
            )
            return


def _labels_of(spellings: list[str]) -> Sequence[int | str | None]:
    """Each spelling as an integer, as text, or as None for no track."""
    # No-break spaces look like plain ones.
    names = [each.strip().replace("\u00a0", " ").replace("\u202f", " ") for each in spellings]
    # Among numbers, these mark an object in no track; among words, "Nan" may be a name.
    unmarked = {name for name in names if name.lower() not in MISSING}
    are_numbers = bool(unmarked) and all(map(_WHOLE_NUMBER.fullmatch, unmarked))
    if not are_numbers:
        return [name or None for name in names]

    plain = filter(None, map(_PLAIN_INTEGER.fullmatch, unmarked))
    integers = {match[0]: int(match[1]) for match in plain}
    if len(set(integers.values())) == len(unmarked):  # all are plain, and they stay distinct
        return [integers.get(name) for name in names]
    return [name if name in unmarked else None for name in names]
