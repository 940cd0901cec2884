"""The passes of `states` over a batch: choosing the part to fit, and labelling all tracks."""

from dataclasses import dataclass, replace

import numpy as np

from linwalk_fast._batch import pipeline
from linwalk_fast._batch.batch import Prepared, TrackBatch
from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input import subsample
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import Pieces
from linwalk_fast._result.chunks import Findings
from linwalk_fast._states.label import Labelling
from linwalk_fast._states.scaling import increments_of, quantisation_steps
from linwalk_fast._states.steps import add_error_factors
from linwalk_kernels.states.tuning import TUNING

_BYTES_PER_VALUE = 64  # for each component and state of a sample, in a track that is being labelled


def list_pieces(prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
    """The `Work` that lists the pieces from which a part is chosen."""
    return Findings({}, {"piece": subsample.list_pieces(prepared.samples, TUNING.piece_length)})


def choose_part(batch: TrackBatch, pieces: Arrays, by_name: bool) -> tuple[Samples, Samples]:
    """Return the samples that are fitted and measured; and those with names, for a shard.

    They are all of a small batch. A large one gives typical `pieces`, or some chosen `by_name`.
    """
    tracks = batch.outline.samples
    names = tracks.track_names
    is_small = tracks.lengths[tracks.ok].sum() <= TUNING.fit_samples
    if is_small:
        chosen = Pieces.whole(tracks, np.flatnonzero(tracks.ok))
    elif by_name and names is not None:
        chosen = subsample.pieces_by_name(pieces, names, TUNING.fit_samples)
    else:
        chosen = subsample.typical_pieces(pieces, TUNING.fit_samples)
    gathered = part = batch.gather(chosen)
    if is_small or by_name:  # so that the order of the tracks changes nothing
        part = subsample.typical_part(gathered, len(gathered.batch.values), TUNING.piece_length)
    if by_name and names is not None:
        gathered = replace(gathered, track_names=chosen.labels(names))
    return part, gathered


@dataclass(frozen=True)
class LabelTracks:
    """The `Work` that labels tracks. They are given their "number" in the batch, for the dither.

    Without it they stand alone: they get the pixel size and numbers that they have by themselves.
    """

    labelling: Labelling
    reference_error: float | None

    def __call__(self, prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
        samples = add_error_factors(prepared.samples, self.reference_error)
        at_once = samples.longest * min(runtime.threads, samples.n_tracks)
        scratch = _BYTES_PER_VALUE * (samples.batch.dim + self.labelling.model.n_states) * at_once
        checks.fits_in_memory(scratch, "The longest tracks", "Use fewer threads, or split them.")
        labelling = replace(self.labelling, min_length=prepared.min_length)
        numbers = given.get("number")
        if numbers is None:
            numbers = np.arange(samples.n_tracks)
            pixel_sizes = quantisation_steps(increments_of(samples)[1])
            labelling = replace(labelling, pixel_sizes=pixel_sizes)
        return pipeline.analyse(labelling, samples, {"number": numbers}, runtime)
