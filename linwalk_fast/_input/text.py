"""Columns of text as numbers, dates or track names. A column's index is its line in the file."""

import re
from collections.abc import Hashable, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

_NANS = {sign + nan for sign in ("", "-", "+") for nan in ("nan", "nan(ind)", "1.#ind", "1.#qnan")}
MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "<na>"}) | _NANS
DASHES = ("-", "–", "—", "--")
"""What EthoVision and people write for a lost sample."""

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_DAY_AND_MONTH = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{2,4})\b"
_DATE_LIKE = r"\d:\d\d|^\d{1,4}[-/.]\d\d?[-/.]\d|[A-Za-z]{3}[ ,-]+\d\d"
_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_CLOCK = r"\d+:\d\d:\d\d([.,]\d+)?"


def refuse(column: pd.Series, wrong: pd.Series, problem: str) -> NoReturn:
    row = wrong.idxmax()
    value = column.loc[[row]].iloc[0]
    raise ValueError(f"Row {row}, column {column.name!r}: {str(value)[:60]!r} {problem}")


def _present(column: pd.Series) -> pd.Series:
    text = column.dropna().astype(str).str.strip()
    return text[~text.str.lower().isin([*MISSING, *DASHES])]


def parse_numbers(columns: list[pd.Series], decimal: str | None, delimiter: str) -> list[pd.Series]:
    """One file has one decimal mark, so its columns are judged together."""
    texts = [
        _present(column)
        .str.replace("−", "-")
        .str.replace("(?<=\\d)[ \u00a0\u202f'’](?=\\d{3}\\b)", "", regex=True)
        for column in columns
    ]
    decimal = decimal or _decimal_mark(texts, delimiter)
    group = "," if decimal == "." else "."
    parsed = []
    for column, text in zip(columns, texts, strict=True):
        grouped = text.str.contains(group, regex=False)
        valid = text[grouped].str.fullmatch(
            _GROUPED.format(re.escape(group)) + rf"({re.escape(decimal)}\d*)?"
        )
        plain = text.str.replace(group, "", regex=False).str.replace(",", ".", regex=False)
        wrong = ~plain.str.fullmatch(
            r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)", case=False
        )
        if wrong.any():
            refuse(column, wrong, "is not a number.")
        if not valid.all():
            refuse(
                column,
                ~valid,
                f"does not have {decimal!r} as its decimal mark, as other numbers do.",
            )
        numbers = pd.Series(
            plain.to_numpy(object).astype(np.float64), plain.index, name=column.name
        )
        parsed.append(numbers.reindex(column.index))
    return parsed


def _decimal_mark(texts: list[pd.Series], delimiter: str) -> str:
    def count(pattern: str, unless: str) -> int:
        return sum(int((t.str.fullmatch(pattern) & ~t.str.fullmatch(unless)).sum()) for t in texts)

    doubtful = next((t for t in texts if t.str.fullmatch(r"[-+]?[\d.]*,[\d,.eE+-]*").any()), None)
    if doubtful is None:
        return "."
    commas = count(r"[-+]?[\d.]*,\d*([eE][-+]?\d+)?", _GROUPED.format(","))
    points = count(r"[-+]?[\d,]*\.\d*([eE][-+]?\d+)?", _GROUPED.format(r"\."))
    if commas or points:
        return "," if commas > points else "."
    if delimiter == ";" and not any(t.str.contains(".", regex=False).any() for t in texts):
        return ","
    refuse(
        doubtful,
        doubtful.str.contains(","),
        'may have a decimal comma or a thousands separator. Say which with decimal="," or '
        '"." (--decimal).',
    )


def looks_dated(column: pd.Series) -> bool:
    text = _present(column.head(200))
    dated = text.str.contains(_DATE_LIKE)
    return bool(dated.sum() > len(text) / 2)


def is_clock(column: pd.Series) -> bool:
    return bool(_present(column).str.fullmatch(_CLOCK).all())


def day_column(headers: Sequence[Hashable], time: int) -> int | None:
    return next((k for k, h in enumerate(headers) if str(h).lower() == "date" and k != time), None)


def with_day(times: pd.Series, days: pd.Series) -> pd.Series:
    """Clock times take their day from a column called date."""
    if not is_clock(times):
        return times
    return (days.astype(str).str.strip() + " " + times.astype(str)).rename(times.name)


def parse_dates(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates, or for bare clock times their seconds. Dates with an offset become UTC, and say so."""
    if not column.index.is_unique:
        return parse_dates(column.reset_index(drop=True), dayfirst).set_axis(column.index)
    text = _present(column).str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    if is_clock(text):
        parsed = pd.to_timedelta(text, errors="coerce").dt.total_seconds()
    else:
        parsed = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if parsed.isna().any():
            # Without a year, pandas would borrow today's date.
            if (undated := ~text.str.contains(r"\d{4}|\d+[-/. ]\w+[-/. ]\d\d")).any():
                refuse(column, undated, "is not a whole date, nor a time as hh:mm:ss.")
            parsed = pd.to_datetime(
                _month_first(text, dayfirst), format="mixed", utc=True, errors="coerce"
            )
        parsed = parsed.dt.tz_convert(None)
    if parsed.isna().any():
        refuse(column, parsed.isna(), "is not a date or time.")
    parsed = parsed.reindex(column.index)
    if text.head(200).str.contains(_OFFSET).any():
        parsed.attrs = {"time_zone": "UTC"}
    elif parsed.dtype.kind == "f":
        parsed.attrs = {"time_of_day": True}
    return parsed


def _month_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    parts = text.str.extract(_DAY_AND_MONTH).astype(float)
    first = parts[0]
    second = parts[1]
    if dayfirst is None:
        dayfirst = bool((first > 12).any())
        unclear = first.notna() & ((first != second) | (parts[2] < 100))
        if unclear.any() and (dayfirst == (second > 12).any() or (parts[2] < 100).any()):
            refuse(
                text,
                unclear,
                "may be day/month or month/day. Say which with dayfirst=True or False "
                "in read_tracks (--dayfirst, --monthfirst).",
            )
    if (impossible := (second if dayfirst else first) > 12).any():
        refuse(text, impossible, f"is not a date with the {'day' if dayfirst else 'month'} first.")
    return text.str.replace(_DAY_AND_MONTH, r"\2/\1/\3" if dayfirst else r"\1/\2/\3", regex=True)


def parse_names(column: pd.Series) -> pd.Series:
    """Whole numbers if every name is plainly one, else text: 007 and 7 are different tracks."""
    if column.dtype.kind == "i":
        return column
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if categorical:
        codes = column.cat.codes.to_numpy()
        raw = column.cat.categories
    else:
        codes, raw = pd.factorize(np.asarray(column, object))
    names = pd.Index(np.asarray(raw, object)).astype(str).str.strip()
    names = names.str.replace("[\u00a0\u202f]", " ", regex=True)  # no-break spaces look alike
    named = names != ""
    # Among numbers, these mark an object in no track; among words, "Nan" may be a name.
    marks = names.str.lower().isin(MISSING)
    if names[~marks].str.fullmatch(r"-?\d+([.,]0)?").all() and not marks.all():
        named = ~marks
    digits = names[named].str.replace(r"[.,]0$", "", regex=True)
    whole = (
        digits.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all()
        and digits.nunique() == names[named].nunique()
    )
    labels = np.full(len(names) + 1, None, object)
    labels[:-1][named] = list(map(int, digits.tolist())) if whole else names[named]
    distinct = pd.Categorical(labels)
    if not np.array_equal(distinct.codes, [*range(len(names)), -1]):
        codes = distinct.codes[codes]
    own = pd.Categorical.from_codes(codes, dtype=distinct.dtype, validate=False)
    return pd.Series(own, column.index, name=column.name, copy=False)
