"""A file's cells as the user typed them, and how to write them out again unchanged."""

import re

import numpy as np
import pandas as pd

from linwalk_fast._input.columns.wide import Bodies
from linwalk_fast._input.long_form import LongForm
from linwalk_fast._input.table import Table
from linwalk_fast._input.text import TYPED

_PLAIN_NUMBER = r"-?(?:(?:0|[1-9]\d*)(?:\.\d+)?)(?:[eE][-+]?\d+)?"
_DECIMAL_COMMA = r"-?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))"  # unlike 1,234, which may be a thousand
_BLANKS = ("NaN", "nan", "NA")
_MOST_DIGITS = {".xlsx": 15, ".parquet": 18}  # of a whole number that the format holds exactly
_BEGINS_FORMULA = r" *[-=+@\t\r\n＝＋－＠]"
# These begin so too, but run nothing: marks such as - and +/+, and numbers in any spelling.
_HARMLESS = re.compile(r" *[-+]([-+/ ]*|[\d., ]+(e[-+]?\d+)?%?|inf|infinity|nan)", re.IGNORECASE)


def cells_of(table: Table, form: LongForm) -> pd.DataFrame:
    """Return all cells of the rows that were read, with a row for each row of the long `form`.

    In a wide table, a body's own columns lose its name, as `nose.likelihood` becomes `likelihood`.
    All other columns are repeated for each body.
    """
    cells = table.cells().reset_index(drop=True)
    if form.bodies == 1:
        return cells.set_axis(pd.Index(table.headers, dtype=object), axis=1)
    assert form.body_columns is not None
    assert form.track is not None
    own = _columns_of_bodies([str(header) for header in table.headers], form.body_columns)
    of_bodies = {k for columns in own.values() for k in columns.values()}
    shared = {k: table.headers[k] for k in cells.columns if k not in of_bodies}
    parts = [
        cells[[*columns.values(), *shared]].set_axis([*columns, *shared.values()], axis=1)
        for columns in own.values()
    ]
    return stacked(parts).set_axis(pd.Index(form.track, name="track"))


def _columns_of_bodies(headers: list[str], bodies: Bodies) -> Bodies:
    """Return each body's coordinates, and its further columns, such as "nose.speed" as "speed"."""
    own = {body: dict(columns) for body, columns in bodies.items()}
    taken = {k for columns in bodies.values() for k in columns.values()}
    longest_first = "|".join(map(re.escape, sorted(bodies, key=len, reverse=True)))
    pattern = re.compile(rf"({longest_first})[\s._:/-]+\(?(.+?)\)?")
    for k, header in enumerate(headers):
        match = None if k in taken else pattern.fullmatch(header)
        if match and match[2] not in own[match[1]]:
            own[match[1]][match[2]] = k
    return own


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return tables one below the other, even if they repeat a header or lack some columns."""
    if len(tables) == 1:
        return tables[0]
    keyed = []
    for table in tables:
        headers = pd.Series(table.columns, dtype=object)
        n_before = headers.groupby(headers, sort=False).cumcount()
        keys = pd.Index(list(zip(headers, n_before, strict=True)), tupleize_cols=False)
        keyed.append(table.set_axis(keys, axis=1))
    if any(not table.columns.equals(keyed[0].columns) for table in keyed):
        # Beside the blanks of a table that lacks them, whole numbers would be rounded to floats.
        keyed = [_with_nullable_integers(table) for table in keyed]
    joined = pd.concat(keyed, ignore_index=True)
    return joined.set_axis(pd.Index([header for header, _ in joined], dtype=object), axis=1)


def _with_nullable_integers(table: pd.DataFrame) -> pd.DataFrame:
    columns = [c.convert_dtypes() if c.dtype.kind in "iu" else c for _, c in table.items()]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.columns, axis=1)


def with_numbers(table: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """Return the table for xlsx or Parquet: typed cells become numbers if nothing is lost."""
    columns = []
    for _, column in table.items():
        if column.dtype == TYPED:
            column = _as_numbers_if_plain(column, _MOST_DIGITS[suffix])
        elif column.dtype == object and suffix == ".parquet":
            is_mixed = pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
            column = column.map(str, na_action="ignore") if is_mixed else column
        columns.append(column)
    return pd.concat(columns, axis=1)


def _as_numbers_if_plain(cells: pd.Series, most_digits: int) -> pd.Series:
    """Return the cells as numbers, unless that would lose a 007, a long id, or 1.10 beside 1.1."""
    filled = cells.mask(cells.isin(_BLANKS))
    distinct = filled.dropna().drop_duplicates()
    if distinct.str.fullmatch(_DECIMAL_COMMA).any():
        filled = filled.str.replace(",", ".")
        distinct = distinct.str.replace(",", ".")
    if not len(distinct) or not distinct.str.fullmatch(_PLAIN_NUMBER).all():
        return cells
    is_whole = distinct.str.fullmatch(r"-?\d+")
    if (distinct[is_whole].str.lstrip("-").str.len() > most_digits).any():
        return cells
    if is_whole.all():
        return filled.astype("int64[pyarrow]").astype("Int64" if filled.hasnans else "int64")
    # Measurements may well be spelt in two ways, as 0 and 0.0, but then they have many values.
    numbers = distinct.astype(np.float64)
    merges_labels = numbers.duplicated().any() and 3 * len(distinct) <= len(cells)
    return cells if merges_labels else filled.astype("float64[pyarrow]").astype(np.float64)


def as_fields(cells: pd.Series, verbatim: bool) -> pd.Series:
    """Return cells as the fields of a CSV file: plain numbers bare, and all else in quotes.

    Unless `verbatim`, a cell that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if cells.dtype.kind in "iuf":
        return cells.astype(TYPED).fillna('""')
    could_be_number = cells.dtype == TYPED or cells.dtype == object
    cells = cells.astype(TYPED).fillna("")
    is_text = ~(cells.str.fullmatch(_PLAIN_NUMBER) & could_be_number)
    text = cells[is_text]
    if not verbatim:
        suspects = text[text.str.match(_BEGINS_FORMULA)].unique()
        formulas = [cell for cell in suspects if not _HARMLESS.fullmatch(cell)]
        text = text.mask(text.isin(formulas), "'" + text)
    return cells.mask(is_text, '"' + text.str.replace('"', '""') + '"')
