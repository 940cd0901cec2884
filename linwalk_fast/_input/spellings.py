"""Labels as they were typed: which columns of text are plainly numbers, and which are not.

The clones 1.1 and 1.10 are the same number, but two labels. A column becomes numbers only if that
loses nothing, in its own file and among all the files that are joined.
"""

import json
import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

SPELLINGS = "spellings"
"""A key in `attrs`: JSON with how numbers were typed, where that is not as they print.

A column has a dict from the printed to the typed form, and a table has one for each such column.
"""

_FEWEST_MEASURED = 50  # distinct values, which must also be half of the cells
# 007, a well such as 1E3, and more digits than an integer holds.
_NO_PLAIN_NUMBER = re.compile(r"0\d+|\d+E\d+|-?\d{19,}")
_NOT_A_NUMBER = "nan"
_EXACT_INTEGERS = 2**53  # a float holds every whole number below this


def are_measurements(cells: Sequence[str]) -> bool:
    """Whether a column's first cells differ too much to be labels, and none is spelled as an id."""
    distinct = set(cells)
    are_many = len(distinct) > max(_FEWEST_MEASURED, len(cells) / 2)
    return are_many and not any(map(_may_be_id, distinct))


def _may_be_id(cell: str) -> bool:
    """Whether a float might not give this cell back."""
    return bool(_NO_PLAIN_NUMBER.fullmatch(cell)) or (cell.isdecimal() and len(cell) > 15)


def parse_labels(column: pd.Series, convert: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """A column of text as numbers or dates if no two labels then merge, and else as it was typed.

    `convert` turns text into those, or raises a ValueError. Padding is removed, unless it alone
    tells two labels apart: that is a slip, which is reported where the tracks are known.
    """
    codes, found = pd.factorize(column)
    typed = pd.Series(np.asarray(found, object), name=column.name, dtype=object)
    trimmed = typed.str.strip()
    labels = trimmed if trimmed.is_unique else typed
    spellings = {}
    with suppress(ValueError):
        labels = _converted(trimmed, convert, has_blanks=bool((codes < 0).any()))
        if labels.dtype.kind in "if":
            pairs = zip(map(printed, labels.tolist()), trimmed, labels.notna(), strict=True)
            spellings = {plain: own for plain, own, known in pairs if known and plain != own}
            if len(trimmed) == 1 and trimmed[0] == "NA":  # a blank, unless other files have text
                spellings = {_NOT_A_NUMBER: "NA"}

    values = labels.infer_objects().array.take(codes, allow_fill=True)
    parsed = pd.Series(values, column.index, name=column.name)
    if spellings:
        parsed.attrs = {SPELLINGS: spellings}
    return parsed


def _converted(
    typed: pd.Series, convert: Callable[[pd.Series], pd.Series], has_blanks: bool
) -> pd.Series:
    """Distinct labels as numbers, dates or truth values; a ValueError if that would lose any."""
    lower = typed.str.lower()
    if typed.str.fullmatch(_NO_PLAIN_NUMBER).any() or lower.eq("none").any():
        raise ValueError("Some labels are no plain numbers.")
    if not has_blanks and lower.isin(["true", "false"]).all():
        values = lower.eq("true")
    elif not has_blanks and typed.str.fullmatch(r"[-+]?[0-9]+").all():
        values = typed.astype(np.int64)
    else:
        values = convert(typed)
        if values.dtype.kind == "f" and (values[typed.str.isdecimal()] >= _EXACT_INTEGERS).any():
            raise ValueError("Some labels have more digits than a float.")
    if values.nunique() < typed[values.notna()].nunique():
        raise ValueError("Some labels have the same value.")
    return values


def printed(label: object) -> str:
    """A label as text, with 3.0 as 3: a column of whole numbers with blanks is read as floats."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def with_labels_alike(tables: Sequence[pd.DataFrame], header: Hashable) -> list[pd.DataFrame]:
    """The tables with this column as text in all, if numbers cannot tell its labels apart.

    That is so if some table has text there, or if two have typed one number in different ways.
    """
    columns = {j: table[header] for j, table in enumerate(tables) if header in table}
    spellings = {
        j: json.loads(tables[j].attrs.get(SPELLINGS, "{}")).get(str(header), {})
        for j, column in columns.items()
        if column.dtype.kind in "iuf"
    }
    has_text = any(c.dtype.kind == "O" and c.notna().any() for c in columns.values())
    if not spellings or not (has_text or any(spellings.values())):
        return list(tables)

    typed = {
        j: {n: own.get(printed(n), printed(n)) for n in columns[j].dropna().unique().tolist()}
        for j, own in spellings.items()
    }
    # Neither the decimal mark is the user's choice, nor the .0 that programs add to whole numbers.
    pairs = {
        (number, text.replace(",", ".").removesuffix(".0"))
        for own in typed.values()
        for number, text in own.items()
    }
    if not has_text and len(pairs) == len(dict(pairs)):
        return list(tables)
    alike = list(tables)
    for j, own in typed.items():
        alike[j] = tables[j].copy(deep=False)
        alike[j][header] = columns[j].map({n: text.removesuffix(".0") for n, text in own.items()})
        if has_text and _NOT_A_NUMBER in spellings[j]:
            alike[j][header] = spellings[j][_NOT_A_NUMBER]
    return alike
