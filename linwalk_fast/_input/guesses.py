"""Which column could be the time or the track, judged by what it holds."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._input import text
from linwalk_fast._input.columns import seconds_in, split_unit
from linwalk_fast._input.table import Taken
from linwalk_kernels.arrays import Doubles, Ints

_COUNTS_FRAMES = re.compile(r"frame|fnum|image(number|no|index|id)|slice|tick|bild")
_TELLS_TIME = re.compile(
    r"time|date|stamp|birth|elapsed|epoch|zeit|temps|tiempo|^(ts|year|month|day|hour|minute|min|"
    r"sec|second|ms|millis|msec)s?$"
)
_IS_A_LENGTH = re.compile(
    r"delta|diff|duration|life|exposure|interval|length|rate|^dt|^n(um|of)?frames"
)
_NAMES_TRACK = re.compile(r"track|traj|path|particle|individual|animal|subject|identi|cell|tag|id$")
_IS_NO_IDENTITY = re.compile(r"^objectnumber$")  # CellProfiler numbers each image's objects anew
_ASKS_WHETHER = re.compile(r"^(in|is|has)[ _.]|zone", re.IGNORECASE)
_JUMP = 8  # times the usual step, between rows of different tracks


class Guess(NamedTuple):
    clear: int | None = None
    doubtful: tuple[int, ...] = ()


def _bare(header: Hashable) -> str:
    return split_unit(header)[0]


def counts_frames(column: pd.Series) -> bool:
    named = column.dtype.kind in "iuf" and bool(_COUNTS_FRAMES.search(_bare(column.name)))
    return named and not (column.dropna() % 1).any()


def could_be_clock(column: pd.Series) -> bool:
    """Dates, or numbers whose header speaks of time."""
    name, unit = split_unit(column.name)
    if _IS_A_LENGTH.search(name) or column.nunique() < 2:
        return False
    if column.dtype.kind not in "iuf":
        return column.dtype.kind in "mM" or text.looks_dated(column)
    return bool(_TELLS_TIME.search(name) or seconds_in(unit)) or counts_frames(column)


def codes_of(column: pd.Series) -> Ints:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    try:
        return pd.factorize(column)[0]
    except TypeError:  # cells that are lists
        return np.zeros(len(column), np.int64)


def moments_of(clock: pd.Series) -> Ints:
    """Like `codes_of`, but times that differ only by rounding are one."""
    if not isinstance(clock.dtype, np.dtype) or clock.dtype.kind != "f":
        return codes_of(clock)
    distinct, places = np.unique(clock.to_numpy(), return_inverse=True)
    with np.errstate(invalid="ignore"):
        new = ~(np.diff(distinct, prepend=np.nan) <= 1e-13 * np.abs(distinct))
    return np.cumsum(new)[places]


def repeats(*keys: np.ndarray) -> int:
    """How many rows have the same keys as an earlier one."""
    return int(pd.DataFrame(dict(enumerate(keys))).duplicated().sum())


def steps_within(column: pd.Series | pd.Index, track: Ints) -> Doubles:
    """The differences between each track's successive rows."""
    values = column.to_numpy()
    known = np.flatnonzero(~pd.isna(values))
    order = known[np.argsort(track[known], kind="stable")]
    steps = np.diff(values[order].astype(np.float64))
    return steps[np.diff(track[order]) == 0]


def serves_as_clock(column: pd.Series, track: Ints) -> bool:
    """Dates must differ within a track. Numbers must also rise, or lie on a grid."""
    if 2 * repeats(track, moments_of(column)) > len(track):
        return False
    if column.dtype.kind not in "iuf":
        return True
    steps = steps_within(column, track)
    ordered = np.diff(np.unique(column.dropna()))
    on_grid = np.mean(np.isclose(ordered, np.median(ordered), rtol=0.01)) > 2 / 3
    return len(steps) > 0 and bool(np.mean(steps >= 0) > 0.99 or (on_grid and len(ordered) > 4))


def rises(column: pd.Series, track: Ints) -> bool:
    """Whether it rises in each track, other than by just counting the rows."""
    if column.dtype.kind not in "iuf" or len(steps := steps_within(column, track)) < 4:
        return False
    counts_rows = (steps == 1).all() or (
        np.diff(column.to_numpy(np.float64, na_value=np.nan)) == 1
    ).all()
    return bool((steps >= 0).all() and np.mean(steps > 0) > 0.8 and not counts_rows)


def rises_evenly(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf" or len(column) < 5:
        return False
    steps = np.diff(column.to_numpy(np.float64, na_value=np.nan))
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _labels_in(unused: Taken) -> dict[int, Ints]:
    """The columns whose values repeat, those named like a track first."""
    found = {}
    for k, column in unused.items():
        if column.dtype.kind in "mM" or (column.dtype.kind == "f" and (column.dropna() % 1).any()):
            continue
        codes = codes_of(column)
        if 1 <= codes.max() < len(codes) / 2 and not could_be_clock(column):
            found[k] = codes
    return dict(
        sorted(found.items(), key=lambda item: not _NAMES_TRACK.search(_bare(unused[item[0]].name)))
    )


def _in_blocks(codes: Ints) -> bool:
    return np.count_nonzero(np.diff(codes)) <= codes.max() + (codes.min() < 0)


def _jumps(codes: Ints, positions: Doubles) -> bool:
    """Whether the position leaps where the label changes from one row to the next."""
    order = np.argsort(codes, kind="stable")
    own = np.abs(np.diff(positions[order], axis=0)).sum(axis=1)[np.diff(codes[order]) == 0]
    across = np.abs(np.diff(positions, axis=0)).sum(axis=1)[np.diff(codes) != 0]
    own = own[own > 0]
    across = across[np.isfinite(across)]
    return len(own) > 0 and len(across) > 0 and bool(np.median(across) > _JUMP * np.median(own))


def track_by_repeated_times(unused: Taken, track: Ints, clock: Ints) -> Guess:
    """The column that tells apart rows with one time."""
    repeated = repeats(track, clock)
    if repeated < max(2, len(clock) / 50):
        return Guess()
    labels = _labels_in(unused)
    apart = [k for k, codes in labels.items() if 20 * repeats(track, clock, codes) <= repeated]
    named = [k for k in apart if _NAMES_TRACK.search(_bare(unused[k].name))]
    best = named or [k for k in apart if not _IS_NO_IDENTITY.search(_bare(unused[k].name))]
    # Several columns may name the same tracks.
    alike = all(
        repeats(labels[k], labels[best[0]]) == repeats(labels[k]) == repeats(labels[best[0]])
        for k in best
    )
    return Guess(best[0]) if best and alike else Guess(None, tuple(apart))


def track_without_repeats(unused: Taken, positions: Doubles | None, *, timed: bool) -> Guess:
    """Tracks that follow one another in time might as well be one; only row order is wrong then."""
    doubtful = []
    for k, codes in _labels_in(unused).items():
        name = _bare(unused[k].name)
        named = bool(_NAMES_TRACK.search(name))
        blocks = _in_blocks(codes)
        leaps = positions is not None and _jumps(codes, positions)
        if not timed and not _IS_NO_IDENTITY.search(name) and (leaps or (named and blocks)):
            return Guess(k)
        # A flag, such as being in a zone, also comes in blocks.
        is_flag = codes.max() == 1 and _ASKS_WHETHER.search(str(unused[k].name))
        if not timed or leaps or named or (blocks and not is_flag):
            doubtful.append(k)
    return Guess(None, tuple(doubtful))
