"""The public `states`: checks its arguments, fits or restores one model, and labels each track."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_fast._damage.clean import set_aside_damage
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import random_part
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.pipeline import Pipeline
from linwalk_fast._result.report import why_untested
from linwalk_fast._states import meaning, stored
from linwalk_fast._states.doubts import doubts_about_fit
from linwalk_fast._states.fit import MOST_CHOSEN, MOST_STATES, ModelFitter, SelectedModel
from linwalk_fast._states.label import Labelling
from linwalk_fast._states.model import StateModel
from linwalk_fast._states.scaling import Scaling, fit_scaling, increments_of, quantisation_steps
from linwalk_fast._states.steps import add_error_factors
from linwalk_fast._states.words import plain_names
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.tuning import TUNING

_FEWEST_SAMPLES = 3
_FEWEST_TIMES = 2
_SAME_SCALE = 10  # frames for seconds, or nm for µm, differ by more


class _DescribedModel(NamedTuple):
    """The model that labels the tracks, whether it was fitted here or taken from `like`."""

    model: StateModel
    scaling: Scaling
    variables: Arrays  # what the result says of each state, but for its share of the time
    share_errors: Doubles  # (state,): the part of that share's standard error due to the fit


def states(
    data: object,
    *,
    n_states: int | None = None,
    like: xr.Dataset | None = None,
    min_length: object = None,
    clean: bool = True,
    seed: checks.Seed = 0,
    backend: str = "auto",
    keep_process: bool | None = None,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    project: bool = False,
    client: Client | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find what tracks are doing, and when: still, confined, diffusing or directed.

    One model is fitted to all tracks together, so short ones help one another. A directed state may
    turn, and a confined one may hop to another trap. Times may be uneven, repeat, and have gaps.

    Parameters
    ----------
    data
        As for `segment`. A track needs three samples.
    n_states
        From 1 to 8. By default the data decide, up to three. A warning says if one more would fit
        much better.
    like
        An earlier result, whose states are applied instead of fitting new ones. Both must have the
        same coordinates and units.
    min_length
        Bouts of fewer samples, or shorter than a duration such as "60s", join a neighbour. The
        probabilities, and the states' shares and dwell times, stay those of the model.
    clean
        As for `segment`.
    seed
        Of the random numbers in the fit. It gives one result on any number of threads or workers.
    backend
        It runs on the CPU, whichever is named.
    keep_process
        Whether to return `observed` and `smoothed` over time. By default only for a single track.
    columns, step, project, client, threads, progress
        As for `segment`. The fit runs here, and a cluster labels the tracks.

    Returns
    -------
    A Dataset. Each state, from 0 for the slowest, has its `state_kind`, `state_share` and
    `state_dwell`; its `state_position_error`, `state_diffusion_coefficient`, `state_speed` and
    `state_radius`; and a `transition_rate` to each next one. Each of these numbers has an
    `…_error`. Each sample has its `sample_state` and `sample_probability`. Each change has its
    `change_time`, an interval from `change_time_lower` to `change_time_upper`, its
    `change_probability`, `change_from` and `change_to`. Each segment has its `segment_state`.
    `tables` turns all this into DataFrames, and `plot.summary` draws it.
    """
    if n_states is not None:
        n_states = checks.whole("n_states", n_states, 1, MOST_STATES)
    earlier = None if like is None else _earlier_model(like, n_states)
    seed = checks.seed(seed)

    pipeline = Pipeline.start(
        "states",
        data,
        Reading(columns, step, project, grid=False),
        least_dim=len(earlier.scaling.axes) if earlier else 1,
        backend=backend,
        threads=threads,
        progress=progress,
        client=client,
    )
    threads = pipeline.runtime.threads
    samples, pipeline.defects = set_aside_damage(
        pipeline.samples, wanted=clean, moves=True, threads=threads
    )
    pipeline.samples = add_error_factors(samples)
    shortest = pipeline.min_length_in_samples(min_length, default=1, least=1)
    pipeline.exclude_short_tracks(_FEWEST_SAMPLES, _FEWEST_TIMES)
    samples = pipeline.samples
    if not samples.ok.any():
        needs = f"a track needs {_FEWEST_SAMPLES} samples at {_FEWEST_TIMES} times or more"
        raise ValueError(f"No track can be used. {why_untested(samples, needs)}")
    pipeline.plan_time_axis(keep_process)
    n_samples = int(pipeline.n_present[samples.ok].sum())
    expected_states = earlier.model.n_states if earlier else n_states or MOST_CHOSEN
    _check_result_fits(n_samples, samples.batch.dim, expected_states)

    part = random_part(
        samples, TUNING.fit_samples, TUNING.piece_length, np.random.default_rng(seed)
    )
    time_steps, displacements = increments_of(part)
    scaling, axis_ratio = fit_scaling(time_steps, displacements)
    pixel_sizes = quantisation_steps(displacements)
    if like is not None and earlier:
        _check_same_units(like, earlier.scaling, samples, scaling)
        described = earlier
    else:
        fitter = ModelFitter(scaling, axis_ratio, pixel_sizes, seed, threads)
        selected = fitter.fit(part, n_states, n_samples)
        described = _describe_fit(selected, scaling, pixel_sizes)
        if doubts := doubts_about_fit(selected):
            warn(" ".join(doubts), ModelWarning)

    model, scaling, variables, share_errors = described
    position_errors = variables["state_position_error"]
    labelling = Labelling(model, scaling, pixel_sizes, position_errors, shortest, seed)
    findings = pipeline.analyse(labelling, {})

    time_in_states = findings.tracks["_time_in_states"][samples.ok]
    shares = meaning.state_shares(time_in_states, variables["state_dwell"], share_errors)
    variables = {"state_name": plain_names(variables["state_kind"])} | variables
    state_numbers = np.arange(model.n_states)
    result = pipeline.result(
        findings,
        verdicts={},
        options={"n_states": model.n_states, "min_length": shortest, "seed": seed},
        coords={"state": state_numbers, "next_state": state_numbers} | stored.COORDINATES,
        # The kind comes first, and then the shares.
        on_states=_with_state_dims({"state_kind": variables["state_kind"]} | shares | variables),
        directed=variables["state_kind"] == "directed",
    )
    return result.assign(stored.model_variables(model, scaling))


def _earlier_model(like: xr.Dataset, n_states: int | None) -> _DescribedModel:
    """Return the model of an earlier result, after checking that `n_states` agrees with it."""
    model, scaling = stored.restore_model(like, "like")
    if n_states not in (None, model.n_states):
        raise ValueError(f"like has {model.n_states} states, so leave out n_states={n_states}.")
    return _DescribedModel(model, scaling, stored.state_variables(like), np.zeros(model.n_states))


def _describe_fit(
    selected: SelectedModel, scaling: Scaling, pixel_sizes: Doubles
) -> _DescribedModel:
    """Return a newly fitted model with its states' variables, in the data's units."""
    polished = selected.polished
    share_errors = meaning.share_errors(polished)
    variables = meaning.describe_states(polished, scaling, pixel_sizes, selected.n_samples)
    return _DescribedModel(polished.model, scaling, variables, share_errors)


def _check_result_fits(n_samples: int, dim: int, n_states: int) -> None:
    """Raise if the table of samples would not fit in memory, twice over while chunks are joined."""
    values_per_sample = (
        3 + 2 * dim + n_states
    )  # track, time and state; two positions; probabilities
    size = 2 * 8 * values_per_sample * n_samples
    checks.fits_in_memory(size, "The result", "Label part of the tracks, then use like=.")


def _with_state_dims(arrays: Arrays) -> Variables:
    """Label each array with the dimension "state", and a matrix also with "next_state"."""
    return {name: (("state", "next_state")[: each.ndim], each) for name, each in arrays.items()}


def _check_same_units(like: xr.Dataset, theirs: Scaling, samples: Samples, ours: Scaling) -> None:
    """Raise if the data's coordinates or named units are not those of the result `like`.

    Units need not be named, so it also warns if the usual time step or displacement is far off.
    """
    their_components = like["component"].values.tolist()
    if their_components != samples.components.tolist():
        raise ValueError(
            f"The states in like are for the coordinates {their_components}, but the data has "
            f"{samples.components.tolist()}."
        )
    for name in "space_unit", "time_unit":
        their_unit = like.attrs.get(name)
        our_unit = samples.attrs.get(name)
        if their_unit and our_unit and their_unit != our_unit:
            raise ValueError(
                f"The states in like have the {name.replace('_', ' ')} {their_unit!r}, but the "
                f"data has {our_unit!r}. Convert the data first."
            )
    # Distances differ far more between experiments than clocks do.
    for what, their_size, our_size, limit in (
        ("time", theirs.step, ours.step, _SAME_SCALE),
        ("distance", theirs.length, ours.length, _SAME_SCALE**2),
    ):
        if not 1 / limit < our_size / their_size < limit:
            warn(
                f"The usual {what} between samples is {our_size:.3g}, but was {their_size:.3g} for "
                "the states in like. Check that the units are the same.",
                InputWarning,
            )
