"""Find a batch's damage, list it as defects, and hand on samples without it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core.printable import counted, printable
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._damage.jumps import accumulated_jumps, mark_stage_jumps
from linwalk_fast._damage.leaps import speed_of_common_leaps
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
    Suspects,
    follows_jump,
    is_damaged,
)
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock, median_time_step
from linwalk_fast._input.units import seconds_in
from linwalk_fast._result.chunks import spans_of
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.damage.tuning import TUNING

_CHUNK_SAMPLES = 2**16  # the arrays of a chunk then stay in the cache
_WORDS = {
    "lost": ("run", "of a code for a lost position"),
    "held": ("run", "of a held position"),
    "interpolated": ("gap", "filled by interpolation"),
    "outlier": ("burst", "of outliers"),
    "jump": ("jump", "as from a swap of identities or a wrap around a periodic box"),
    "stage_jump": ("jump", "from a shift of the stage, which most tracks share"),
}


class Cleaned(NamedTuple):
    samples: (
        Samples  # with gaps for the damage, and joined up across jumps; see `Samples.per_sample`
    )
    defects: Arrays  # the result's variables on "defect"


def set_aside_damage(samples: Samples, *, wanted: bool, moves: bool, threads: int) -> Cleaned:
    """Make gaps of damaged samples and take out jumps, if the user `wanted` that.

    `moves` says whether the data are positions, and not a series of other values.
    """
    if not wanted:
        return Cleaned(samples, _list_defects(samples, np.zeros(0, np.uint8)))
    kinds, left = _find_damage(samples, moves, threads)
    defects = _list_defects(samples, kinds)
    if not kinds.any():
        return Cleaned(samples, defects)

    set_aside = is_damaged(kinds)
    never_measured = set_aside & (kinds != OUTLIER)
    observed = np.where(never_measured[:, None], np.nan, samples.batch.values)
    per_sample = samples.per_sample | {"set_aside": set_aside, "observed": observed}
    values = np.where(set_aside[:, None], np.nan, samples.batch.values)
    if left is not None:
        per_sample |= {
            "jump": follows_jump(kinds),
            "offset": accumulated_jumps(samples, left, kinds),
        }
        values -= per_sample["offset"]
    batch = replace(samples.batch, values=values)
    return Cleaned(replace(samples, batch=batch, per_sample=per_sample), defects)


def warn_of_damage(samples: Samples, defects: Arrays | None) -> None:
    """Say what `set_aside_damage` has done, if anything. Of the samples it needs only the names."""
    if defects is not None and (found := damage_in_words(samples, defects)):
        warn(
            f"{found} Damaged samples were made gaps, and jumps do not count as motion. The table "
            "of defects lists them all. If this is real motion, use clean=False (--no-clean).",
            InputWarning,
        )


def list_damage(samples: Samples, *, moves: bool, threads: int) -> Arrays:
    """The variables on "defect", for a method that takes the data as they are."""
    kinds = _find_damage(samples, moves, threads)[0] if samples.ok.any() else np.zeros(0, np.uint8)
    return _list_defects(samples, kinds)


def _find_damage(samples: Samples, moves: bool, threads: int) -> tuple[Marks, Remaining | None]:
    """Each row's kind of damage; and, only if there are jumps, the samples that are left."""
    spans = spans_of(samples, _CHUNK_SAMPLES)
    bounds = samples.batch.bounds
    is_brief = bounds[-1] <= _CHUNK_SAMPLES
    search = _search_for(samples, spans[0], moves)

    def find_suspects(first: int, stop: int) -> Suspects:
        return search.find_suspects(samples.select(first, stop))

    suspects = parallel.run(find_suspects, spans, threads, brief=is_brief)
    kinds = np.concatenate([chunk.kinds for chunk in suspects])
    if sum(chunk.exact_rests for chunk in suspects) > 0:
        # The data are rounded or free of noise, so they can well be exactly still or straight.
        kinds[(kinds == HELD) | (kinds == INTERPOLATED)] = SOUND
    if not moves:
        return kinds, None

    own_top_speeds = np.concatenate([chunk.top_speeds for chunk in suspects])
    speeds = np.concatenate([chunk.speeds for chunk in suspects])
    leap_speed = speed_of_common_leaps(speeds, samples.lengths[samples.ok])
    top_speeds = _possible_speeds(own_top_speeds, leap_speed, samples.batch.dim)

    def settle(first: int, stop: int) -> None:
        own_kinds = kinds[bounds[first] : bounds[stop]]
        search.settle(samples.select(first, stop), own_kinds, top_speeds[first:stop])

    parallel.run(settle, spans, threads, brief=is_brief)
    if kinds.max(initial=0) < JUMP:
        return kinds, None
    left = Remaining.of(samples, search.usual_step, is_damaged(kinds))
    mark_stage_jumps(samples, left, kinds)
    return kinds, left


def _search_for(samples: Samples, first_span: tuple[int, int], moves: bool) -> Search:
    """Set up the search for a batch. Its first chunk is enough to show the usual step."""
    first_times = Clock(samples.select(*first_span)).numbers[:_CHUNK_SAMPLES]
    usual_step = median_time_step(np.diff(first_times))
    seconds_per_unit = seconds_in(samples.attrs.get("time_unit", ""))
    acceleration = 0.0
    if seconds_per_unit and samples.attrs.get("space_unit") == "m":
        acceleration = TUNING.acceleration * (usual_step * seconds_per_unit) ** 2
    return Search(usual_step, max(len(samples.batch.values), 1), moves, acceleration)


def _possible_speeds(top_speeds: Doubles, leap_speed: float, dim: int) -> Doubles:
    """The squared speed that each track is credited with: its own top one, or that of the batch.

    A track that mostly rests may still dash as the others do, or leap as they commonly do.
    """
    of_batch = np.sort(top_speeds)[int(TUNING.top_speed_share * (len(top_speeds) - 1))]
    possible = np.maximum(top_speeds, of_batch)
    if dim == 1:
        possible *= (TUNING.speed_margin_on_a_line / TUNING.speed_margin) ** 2
    return np.maximum(possible, (leap_speed * TUNING.leap_margin / TUNING.speed_margin) ** 2)


def _list_defects(samples: Samples, kinds: Marks) -> Arrays:
    """The variables on "defect": each run of samples of one kind, and each jump.

    A run goes on across missing samples. A jump reaches from the sample before it to the one after.
    """
    rows = np.flatnonzero(kinds)
    starts = ends = rows
    if len(rows):
        present = samples.present_rows()
        begins_defect = np.diff(np.searchsorted(present, rows), prepend=-2) > 1
        for labels in kinds[rows], samples.track_of(rows):
            begins_defect[1:] |= labels[1:] != labels[:-1]
        begins_defect |= follows_jump(kinds[rows])
        starts = rows[begins_defect]
        ends = rows[np.roll(begins_defect, -1)]
        row_before = present[np.searchsorted(present, starts) - 1]
        starts = np.where(follows_jump(kinds[ends]), row_before, starts)
    track = samples.track_of(ends)
    return {
        "defect_track": track,
        "defect_kind": KINDS[kinds[ends]],
        "defect_start": samples.times[samples.time_index(track, starts)],
        "defect_end": samples.times[samples.time_index(track, ends)],
    }


def damage_in_words(samples: Samples, defects: Arrays) -> str:
    """A sentence that counts the defects of each kind, and says where the first is; or ""."""
    found = []
    for kind, (noun, words) in _WORDS.items():
        of_kind = np.flatnonzero(defects["defect_kind"] == kind)
        if not len(of_kind):
            continue
        times = defects["defect_end" if noun == "jump" else "defect_start"]
        time = pd.Series(times)[of_kind[0]]  # pandas prints dates more plainly
        where = f"at {time:.7g}" if isinstance(time, float) else f"at {time}"
        if samples.track_names is not None and samples.n_tracks > 1:
            where += (
                f" in track {printable(samples.track_names[defects['defect_track'][of_kind[0]]])}"
            )
        if len(of_kind) > 1:
            where = f"the first {where}"
        found.append(f"{counted(len(of_kind), noun)} {words} ({where})")
    return f"The data is damaged: {'; '.join(found)}." if found else ""
