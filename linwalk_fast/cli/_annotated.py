"""The table for `--annotate`: each file's own cells, with the findings beside them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import collected_warnings
from linwalk_fast._input.joining import join_files
from linwalk_fast._io.cells import stacked
from linwalk_fast._io.files import FilePart
from linwalk_fast._io.tracks import TrackFile
from linwalk_fast._result.annotate import findings_by_row, unused_names
from linwalk_fast._result.units import annotation_units


def annotated_rows(
    parts: Sequence[FilePart], result: xr.Dataset
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of all files with their findings, and the table of the findings' units."""
    skipped = set(result["skipped_file"].values) if "skipped_file" in result else set()
    with collected_warnings():  # the analysis has given them
        files = {part.name: part.table(whole=True) for part in parts if part.name not in skipped}
        several = parts[0].is_one_of_several
        joined = join_files({name: file.tidy for name, file in files.items()}, named=several)
    findings = findings_by_row(joined, result)
    tables = []
    own_findings = []
    start = 0
    for file in files.values():
        assert file.whole is not None
        table = _long_rows(file) if file.n_bodies > 1 else file.whole
        own = findings.iloc[start : start + len(file.tidy)].set_axis(pd.Index(file.source))
        start += len(file.tidy)
        tables.append(table)
        own_findings.append(own.reindex(table.index))

    rows = stacked(tables).reset_index(drop=True)
    found = pd.concat(own_findings, ignore_index=True)
    names = unused_names(rows, found)
    unit_of = annotation_units(result)
    units = [
        ("rows", name, unit_of[plain])
        for plain, name in zip(found, names, strict=True)
        if plain in unit_of
    ]
    if several:
        file_names = np.repeat(list(files), [len(table) for table in tables])
        rows.insert(0, "linwalk_file" if "file" in rows else "file", file_names)
    rows = pd.concat([rows, found.set_axis(names, axis=1)], axis=1)
    return rows, pd.DataFrame(units, columns=["table", "column", "unit"])


def _long_rows(file: TrackFile) -> pd.DataFrame:
    """Return a wide file with a row for each body and frame: the tidy columns, then all its own.

    One of its own columns stands in for the tidy one of that name if they have the same values. If
    not, as after a pixel size, it is added as NAME_as_read.
    """
    assert file.whole is not None
    assert file.source is not None
    track = file.whole.index
    cells = file.whole.reset_index(drop=True)
    # Rows that were not analysed share their frame and time with the other bodies of their line.
    n_lines = len(cells) // file.n_bodies
    rows = file.tidy.set_axis(pd.Index(file.source)).reindex(cells.index)
    for name in "frame", "time":
        clock = file.tidy[name].set_axis(pd.Index(file.source % n_lines))
        clock = clock.astype("Int64") if clock.dtype.kind == "i" else clock
        by_line = clock[~clock.index.duplicated()]
        rows[name] = by_line.reindex(cells.index % n_lines).array
    rows["track"] = np.asarray(track)

    added = []
    for name, column in cells.items():
        if name in rows and _has_values_of(column.iloc[file.source], file.tidy[name]):
            rows[name] = column
        else:
            added.append(column.rename(f"{name}_as_read" if name in rows else name))
    by_track = np.argsort(pd.factorize(track, sort=True)[0], kind="stable")
    return pd.concat([rows, *added], axis=1).iloc[by_track]


def _has_values_of(cells: pd.Series, column: pd.Series) -> bool:
    """Whether some cells spell the numbers, or the labels, of a column that was read from them."""
    text = cells.astype(str).str.strip()
    if column.dtype.kind not in "iuf":
        return bool((text.to_numpy() == column.astype(str).to_numpy()).all())
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    as_read = column.to_numpy(np.float64, na_value=np.nan)
    return bool(np.allclose(numbers.to_numpy(np.float64), as_read, 1e-6, 0, equal_nan=True))
