"""Find a batch's damage, list it, and hand on samples without it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core.printable import counted, printable
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._damage.jumps import mark_stage_jumps, offsets_of
from linwalk_fast._damage.search import (
    HELD,
    INTERPOLATED,
    JUMP,
    KINDS,
    OUTLIER,
    SOUND,
    Marks,
    Remaining,
    Search,
)
from linwalk_fast._input.columns import seconds_in
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunks import spans_of
from linwalk_kernels import parallel
from linwalk_kernels.damage.tuning import TUNING

_CHUNK_SAMPLES = 2**16
_WORDS = {
    "lost": ("run", "of a code for a lost position"),
    "held": ("run", "of a held position"),
    "interpolated": ("gap", "filled by interpolation"),
    "outlier": ("burst", "of outliers"),
    "jump": ("jump", "as from a swap or a wrap"),
    "stage_jump": ("jump", "from a shift of the stage, which most tracks share"),
}


class Cleaned(NamedTuple):
    samples: Samples  # with gaps for the damage, and joined up across jumps; see `Samples.along`
    defects: Arrays


def cleaned(samples: Samples, *, wanted: bool, moves: bool, threads: int) -> Cleaned:
    if not isinstance(wanted, bool | np.bool_):
        raise ValueError(f"clean must be True or False; got {wanted!r}.")
    values = samples.batch.values
    if not wanted:
        return Cleaned(samples, _defects(samples, np.zeros(0, np.uint8)))
    kinds, left = _find(samples, moves, threads)
    defects = _defects(samples, kinds)
    if not kinds.any():
        return Cleaned(samples, defects)
    warn(
        f"{_in_words(samples, defects)} Damaged samples were made gaps, and jumps are not bridged; "
        "see the table of defects. If this is real motion, use clean=False (--no-clean).",
        InputWarning,
    )
    gaps = (kinds != SOUND) & (kinds < JUMP)
    # Outliers and jumps were at least measured.
    observed = np.where((gaps & (kinds != OUTLIER))[:, None], np.nan, values)
    along = samples.along | {"set_aside": gaps, "observed": observed}
    values = np.where(gaps[:, None], np.nan, values)
    if left is not None:
        along |= {"jump": kinds >= JUMP, "offset": offsets_of(samples, left, kinds)}
        values -= along["offset"]
    batch = replace(samples.batch, values=values)
    return Cleaned(replace(samples, batch=batch, along=along), defects)


def damage_in(samples: Samples, *, moves: bool, threads: int) -> str:
    """A sentence for a method that takes the data as they are; empty if they are sound."""
    kinds = _find(samples, moves, threads)[0]
    return _in_words(samples, _defects(samples, kinds)) if kinds.any() else ""


def _find(samples: Samples, moves: bool, threads: int) -> tuple[Marks, Remaining | None]:
    """Each sample's kind of damage; and, if there are jumps, the samples that are left."""
    spans = spans_of(samples, _CHUNK_SAMPLES)
    bounds = samples.batch.bounds
    gaps = np.diff(Clock(samples.select(*spans[0])).numbers[:_CHUNK_SAMPLES])
    step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    seconds = seconds_in(samples.attrs.get("time_unit", "")) or 0.0
    in_metres = samples.attrs.get("space_unit") == "m"
    search = Search(
        step,
        max(int(bounds[-1]), 1),
        moves,
        TUNING.acceleration * (step * seconds) ** 2 * in_metres,
    )

    brief = bounds[-1] <= _CHUNK_SAMPLES
    parts = parallel.run(
        lambda a, b: search.suspects(samples.select(a, b)), spans, threads, brief=brief
    )
    kinds = np.concatenate([part.kinds for part in parts])
    gaits = np.concatenate([part.gaits for part in parts])
    if sum(part.exact_rests for part in parts) > 0:
        # The data are rounded or free of noise, so they can well be exactly still or straight.
        kinds[(kinds == HELD) | (kinds == INTERPOLATED)] = SOUND
    if not moves:
        return kinds, None
    gaits = np.maximum(gaits, np.sort(gaits)[int(TUNING.gait_share * (len(gaits) - 1))])
    if samples.batch.dim == 1:
        gaits *= (TUNING.gait_reach_on_a_line / TUNING.gait_reach) ** 2

    def settle(first: int, stop: int) -> None:
        own = kinds[bounds[first] : bounds[stop]]
        search.settle(samples.select(first, stop), own, gaits[first:stop])

    parallel.run(settle, spans, threads, brief=brief)
    if kinds.max(initial=0) < JUMP:
        return kinds, None
    left = Remaining.of(samples, step, (kinds != SOUND) & (kinds < JUMP))
    mark_stage_jumps(samples, left, kinds)
    return kinds, left


def _defects(samples: Samples, kinds: Marks) -> Arrays:
    """A run of samples of one kind, or the two samples on either side of a jump."""
    rows = np.flatnonzero(kinds)
    starts = ends = rows
    if len(rows):
        present = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
        new = np.diff(np.searchsorted(present, rows), prepend=-2) > 1
        for labels in kinds[rows], samples.track_of(rows):
            new[1:] |= labels[1:] != labels[:-1]
        new |= kinds[rows] >= JUMP
        starts = rows[new]
        ends = rows[np.roll(new, -1)]
        before = present[np.searchsorted(present, starts) - 1]
        starts = np.where(kinds[ends] >= JUMP, before, starts)
    track = samples.track_of(ends)
    return {
        "defect_track": track,
        "defect_kind": KINDS[kinds[ends]],
        "defect_start": samples.times[samples.time_index(track, starts)],
        "defect_end": samples.times[samples.time_index(track, ends)],
    }


def _in_words(samples: Samples, defects: Arrays) -> str:
    found = []
    for kind, (noun, words) in _WORDS.items():
        if len(own := np.flatnonzero(defects["defect_kind"] == kind)):
            time = pd.Series(defects["defect_end" if noun == "jump" else "defect_start"])[own[0]]
            where = f"at {time:.7g}" if isinstance(time, float) else f"at {time}"
            if samples.tracks is not None and samples.count > 1:
                where += f" in track {printable(samples.tracks[defects['defect_track'][own[0]]])}"
            first = "the first " if len(own) > 1 else ""
            found.append(f"{counted(len(own), noun)} {words} ({first}{where})")
    return f"The data is damaged: {'; '.join(found)}."
