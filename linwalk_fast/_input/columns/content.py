"""Which column could be the time or the track, judged by what it holds and by hints in its header.

Columns are compared through their *codes*: a whole number for each row, equal where the values are.
A *clock* is a column of frames or of times.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._input.columns.names import bare_name, split_unit
from linwalk_fast._input.table import Taken
from linwalk_fast._input.text import looks_dated
from linwalk_fast._input.time import is_temporal
from linwalk_fast._input.units import seconds_in
from linwalk_kernels.arrays import Doubles, Ints

_COUNTS_FRAMES = re.compile(r"frame|fnum|image(number|no|index|id)|slice|tick|bild")
_TELLS_TIME = re.compile(
    r"time|date|stamp|birth|elapsed|epoch|zeit|temps|tiempo|^(ts|year|month|day|hour|minute|min|"
    r"sec|second|ms|millis|msec)s?$"
)
_IS_A_DURATION = re.compile(
    r"delta|diff|duration|life|exposure|interval|length|rate|^dt|^n(um|of)?frames"
)
_NAMES_TRACK = re.compile(r"track|traj|path|particle|individual|animal|subject|identi|cell|tag|id$")
_NAMES_MOVIE = re.compile(
    r"(source|image|video)?(file|video|movie|film|trial|session|recording|experiment|exp|run|"
    r"replicate|plate|well|dish|fov|field|fieldofview|scene)(name|path|id|no|nr|num|number|index)?"
)
_ROWS_PER_PIECE = 3  # a column that cuts tracks finer than this names images, not movies
_NO_IDENTITY = "objectnumber"  # CellProfiler numbers each image's objects anew
_ASKS_WHETHER = re.compile(r"^(in|is|has)[ _.]|zone", re.IGNORECASE)
_FAR_APART = 8  # usual displacements, between the last row of one track and the first of the next


class Guess(NamedTuple):
    """The column that clearly names the tracks, or else those that might."""

    clear: int | None = None
    doubtful: tuple[int, ...] = ()


def codes_of(column: pd.Series) -> Ints:
    """The codes of a column's values, from 0. A blank has the code −1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    try:
        return pd.factorize(column)[0]
    except TypeError:  # cells that are lists
        return np.zeros(len(column), np.int64)


def combined(first: Ints, codes: Ints) -> Ints:
    """A number for each row that is equal where both of these are. `first` is never negative."""
    digit = codes + np.int64(1)  # in a base that holds all its values
    return first * (digit.max() + 1) + digit


def time_codes(clock: pd.Series) -> Ints:
    """Like `codes_of`, but times that differ only by the rounding of floats share a code."""
    if not isinstance(clock.dtype, np.dtype) or clock.dtype.kind != "f":
        return codes_of(clock)
    distinct, inverse = np.unique(clock.to_numpy(), return_inverse=True)
    with np.errstate(invalid="ignore"):
        same_as_last = np.diff(distinct, prepend=np.nan) <= 1e-13 * np.abs(distinct)
    return np.cumsum(~same_as_last)[inverse]


def count_repeats(*codes: np.ndarray) -> int:
    """How many rows agree with some earlier row in all of these codes."""
    return int(pd.DataFrame(dict(enumerate(codes))).duplicated().sum())


def _has_fractions(column: pd.Series) -> bool:
    return bool((column.dropna() % 1).any())


# The time


def counts_frames(column: pd.Series) -> bool:
    """Whether a column holds whole numbers under a header that speaks of frames or images."""
    if column.dtype.kind not in "iuf" or not _COUNTS_FRAMES.search(bare_name(column.name)):
        return False
    return not _has_fractions(column)


def could_be_clock(column: pd.Series) -> bool:
    """Return whether a column could give the times of the samples.

    It must vary, and its header must not name a duration. Then it could if it holds dates, or
    numbers under a header or unit of time, or whole numbers under a header for frames.
    """
    name, unit = split_unit(column.name)
    if _IS_A_DURATION.search(name) or column.nunique() < 2:
        return False
    if column.dtype.kind not in "iuf":
        return is_temporal(column) or looks_dated(column)
    return bool(_TELLS_TIME.search(name) or seconds_in(unit)) or counts_frames(column)


def steps_within(column: pd.Series | pd.Index, track: Ints) -> Doubles:
    """The differences between successive rows of the same track, passing over blanks."""
    values = column.to_numpy()
    rows = np.flatnonzero(~pd.isna(values))
    rows = rows[np.argsort(track[rows], kind="stable")]
    steps = np.diff(values[rows].astype(np.float64))
    return steps[np.diff(track[rows]) == 0]


def serves_as_clock(column: pd.Series, track: Ints) -> bool:
    """Whether a column that `could_be_clock` behaves like one within these tracks.

    Most of its values must differ within a track. Numbers must also rise, or lie on a grid.
    """
    if 2 * count_repeats(track, time_codes(column)) > len(track):
        return False
    if column.dtype.kind not in "iuf":
        return True
    steps = steps_within(column, track)
    if not len(steps):
        return False
    if np.mean(steps >= 0) > 0.99:
        return True
    spacings = np.diff(np.unique(column.dropna()))
    is_usual = np.isclose(spacings, np.median(spacings), rtol=0.01)
    return len(spacings) > 4 and bool(np.mean(is_usual) > 2 / 3)


def rises_within(column: pd.Series, track: Ints) -> bool:
    """Whether a column of numbers rises within each track, other than by just counting the rows."""
    if column.dtype.kind not in "iuf":
        return False
    steps = steps_within(column, track)
    if len(steps) < 4:
        return False
    all_steps = np.diff(column.to_numpy(np.float64, na_value=np.nan))
    counts_rows = (steps == 1).all() or (all_steps == 1).all()
    return bool((steps >= 0).all() and np.mean(steps > 0) > 0.8 and not counts_rows)


def rises_evenly(column: pd.Series) -> bool:
    """Whether a column of numbers rises by the same amount from each row to the next."""
    if column.dtype.kind not in "iuf" or len(column) < 5:
        return False
    steps = np.diff(column.to_numpy(np.float64, na_value=np.nan))
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


# The track


def names_movie(header: object) -> bool:
    """Whether a header speaks of a recording, such as a file or a trial."""
    return bool(_NAMES_MOVIE.fullmatch(bare_name(header)))


def _named_like_track(column: pd.Series) -> bool:
    return bool(_NAMES_TRACK.search(bare_name(column.name)))


def _label_columns(unused: Taken) -> dict[int, Ints]:
    """The codes of the columns that hold labels, with those named like a track first.

    A column of labels is no measurement or time, and has a few values that each occur several
    times.
    """
    found = {}
    for k, column in unused.items():
        if is_temporal(column) or (column.dtype.kind == "f" and _has_fractions(column)):
            continue
        codes = codes_of(column)
        if 1 <= codes.max() < len(codes) / 2 and not could_be_clock(column):
            found[k] = codes
    order = sorted(found, key=lambda k: not _named_like_track(unused[k]))
    return {k: found[k] for k in order}


def _lies_in_blocks(codes: Ints) -> bool:
    """Whether the rows of each label lie together, so that it changes only once between two."""
    n_labels = codes.max() + 1
    if codes.min() < 0:  # blanks are a label too
        n_labels += 1
    return bool(np.count_nonzero(np.diff(codes)) < n_labels)


def _separates_in_space(codes: Ints, positions: Doubles) -> bool:
    """Whether the position moves far more where the label changes than within a label's rows."""

    def distances(points: Doubles) -> Doubles:
        return np.abs(np.diff(points, axis=0)).sum(axis=1)

    by_label = np.argsort(codes, kind="stable")
    within = distances(positions[by_label])[np.diff(codes[by_label]) == 0]
    within = within[within > 0]
    across = distances(positions)[np.diff(codes) != 0]
    across = across[np.isfinite(across)]
    if not len(within) or not len(across):
        return False
    return bool(np.median(across) > _FAR_APART * np.median(within))


def track_by_repeated_times(unused: Taken, track: Ints, times: Ints) -> Guess:
    """Where many rows of one `track` share their time, find the column that tells them apart."""
    n_repeats = count_repeats(track, times)
    if n_repeats < max(2, len(times) / 50):
        return Guess()
    labels = _label_columns(unused)
    # A column tells them apart if it leaves at most a twentieth of the repeats.
    separating = [
        k for k, codes in labels.items() if 20 * count_repeats(track, times, codes) <= n_repeats
    ]
    best = [k for k in separating if _named_like_track(unused[k])]
    if not best:
        best = [k for k in separating if bare_name(unused[k].name) != _NO_IDENTITY]
    if best and all(_same_groups(labels[k], labels[best[0]]) for k in best):
        return Guess(best[0])
    return Guess(None, tuple(separating))


def tracks_by_several(unused: Taken, track: Ints, times: Ints) -> list[int]:
    """The fewest columns, named like a movie or a track, that together tell repeated times apart.

    The list is empty if few times repeat, or if the columns leave over a twentieth of those.
    """
    named = {k: c for k, c in unused.items() if names_movie(c.name) or _named_like_track(c)}
    labels = _label_columns(named)
    if not labels:
        return []
    n_repeats = count_repeats(track, times)
    n_left = count_repeats(track, times, *labels.values())
    if n_repeats < max(2, len(times) / 50) or 20 * n_left > n_repeats:
        return []
    for k in sorted(labels, key=lambda k: (names_movie(unused[k].name), -k)):
        others = {j: codes for j, codes in labels.items() if j != k}
        if count_repeats(track, times, *others.values()) == n_left:
            labels = others
    return sorted(labels)


def count_pieces(track: Ints, column: pd.Series) -> int:
    """Into how many tracks a column would divide these. A blank divides none."""
    codes = codes_of(column)
    begins_run = np.append(True, (track[1:] != track[:-1]) | (codes[1:] != codes[:-1]))
    track = track[begins_run]  # rows mostly lie together, and only these need hashing
    codes = codes[begins_run]
    is_filled = codes >= 0
    n_only_blank = len(pd.unique(track)) - len(pd.unique(track[is_filled]))
    return len(pd.unique(combined(track, codes)[is_filled])) + n_only_blank


def could_split(track: Ints, column: pd.Series) -> bool:
    """Whether a column divides some tracks, into pieces that are long enough to be tracks."""
    return len(pd.unique(track)) < count_pieces(track, column) <= len(track) / _ROWS_PER_PIECE


def _same_groups(a: Ints, b: Ints) -> bool:
    """Whether two columns of codes divide the rows alike, as an id and a name may."""
    return count_repeats(a, b) == count_repeats(a) == count_repeats(b)


def track_without_repeats(unused: Taken, positions: Doubles | None, *, has_clock: bool) -> Guess:
    """Find a column that names the tracks where no repeated times give them away.

    With a clock, tracks that follow one another in time might as well be one, so a column is then
    at most doubtful.
    """
    doubtful = []
    for k, codes in _label_columns(unused).items():
        column = unused[k]
        is_named = _named_like_track(column)
        in_blocks = _lies_in_blocks(codes)
        separates = positions is not None and _separates_in_space(codes, positions)
        is_clear = separates or (is_named and in_blocks)
        if is_clear and not has_clock and bare_name(column.name) != _NO_IDENTITY:
            return Guess(k)
        # A flag, such as being in a zone, also comes in blocks.
        is_flag = codes.max() == 1 and _ASKS_WHETHER.search(str(column.name))
        if not has_clock or separates or is_named or (in_blocks and not is_flag):
            doubtful.append(k)
    return Guess(None, tuple(doubtful))
