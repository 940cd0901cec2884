"""The public `states`: checks its arguments, fits or restores one model, and labels each track."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch import pipeline
from linwalk_fast._batch.tasks import Recipe
from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.files import StrPath
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.convert import Reading
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.report import why_untested
from linwalk_fast._result.units import with_units
from linwalk_fast._states import stored
from linwalk_fast._states.choice import SORT_BY
from linwalk_fast._states.fit import MOST_CHOSEN, MOST_STATES
from linwalk_fast._states.label import Labelling
from linwalk_fast._states.merging import kept_for_merge
from linwalk_fast._states.passes import LabelTracks, choose_part, list_pieces
from linwalk_fast._states.summary import Choices, Setting, earlier_model, summarise

_FEWEST_SAMPLES = 3
_FEWEST_TIMES = 2
_COPIES = 2.6  # of the table of samples, as measured while its chunks are made and joined


def states(
    data: object,
    *,
    n_states: int | None = None,
    like: xr.Dataset | None = None,
    sort_by: str = "auto",
    exposure: object = None,
    focal_depth: object = None,
    min_length: object = None,
    max_gap: object = None,
    clean: bool = True,
    seed: checks.Seed = 0,
    backend: str = "auto",
    keep_process: bool | None = None,
    keep_samples: bool = True,
    checkpoint: StrPath | None = None,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    project: bool = False,
    client: Client | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find what tracks are doing, and when: still, confined, diffusing or directed.

    One model is fitted to all tracks together, so even short tracks contribute. A directed state
    may turn, and a confined one may hop to another centre. Times may be uneven, repeat, and have
    gaps.

    Parameters
    ----------
    data : table, array, list or files
        A table of tracks, such as `read_tracks` returns; an array with the axes (time,), (time,
        component) or (track, time, component); a list of tracks; or a DataArray. Files from
        `open_tracks` and Dask arrays are read part by part. NaN marks a missing sample. A track
        needs three samples.
    n_states : int, optional
        The number of states, from 1 to 8. By default the data decide, up to three. A warning says
        if one more would fit much better. The result's `attrs["n_states_was"]` is "given" or
        "chosen"; with `like`, it is that of the earlier result.
    like : xarray.Dataset, optional
        An earlier result of `states`, whose states are used instead of fitting new ones. Its tracks
        must have had the same coordinates. The states' speeds, dwell times and other numbers are
        measured again on the new tracks, in their units. Its `exposure` and `focal_depth` apply
        too, unless you give others.
    sort_by : {"auto", "motion", "speed"}
        How to tell states apart. "motion" goes by how they move, which suits rough or noisy tracks.
        "speed" goes by speed alone, which suits smooth tracks such as GPS fixes of boats or birds.
        "auto" takes "speed" if successive steps point the same way and the tracks move at several
        distinct speeds. The result's `attrs["sort_by"]` says which was used.
    exposure : float or str, optional
        The time for which the camera lit each frame, in the data's unit or as text such as "2ms".
        The position error is then corrected for motion blur.
    focal_depth : float or str, optional
        The thickness of the slice that is in focus, in the data's unit or as text such as "700nm".
        The states' shares are then corrected for fast molecules that leave it, and tracks of two
        samples are used too.
    min_length : int or str, optional
        A bout, or unbroken stay in one state, is merged with a neighbour if it has fewer samples
        than this, or is shorter than a duration such as "60s". The probabilities, and the states'
        shares and dwell times, do not change.
    max_gap : float or str, optional
        A bare number counts the track's usual time steps (12 by default), not seconds; for a
        duration, give its unit, as in "6h". This is the longest time between two samples that still
        counts towards a state. A longer one is unobserved time, and ends a bout. Give "inf" to
        count every gap, as for a logger that sleeps while the animal rests.
    clean : bool
        Whether to find faults of the tracking and leave them out: values such as −999 for a lost
        position, positions that were repeated or interpolated, bursts of outliers, and jumps. A
        warning tells of them, and `defect_kind` lists them.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers in the fit. The same seed gives the same result on any number
        of threads or workers.
    backend : str
        It has no effect on the result, as this method always runs on the CPU.
    keep_process : bool, optional
        Whether to return the data (`observed`) and the best estimate of the true positions
        (`smoothed`) over time. By default they are kept only for a single track.
    keep_samples : bool
        Whether to return the table with a row for each sample, which takes up most of a large
        result. Without it, `compare` can use only the segments.
    checkpoint : path, optional
        A folder in which to keep the findings of each file from `open_tracks`, or each chunk of a
        Dask array. The same call then repeats only those that are unfinished or have changed.
    columns : dict, optional
        For a table, which column holds what, if that is not recognised, such as `{"x": "east"}`.
        The keys are "track", "frame", "time", "x", "y", "z", "longitude", "latitude" and "value".
        Each value is a header, a position from 0, or None if there is no such column. The key
        "error" names a column with each row's own position error. The result's `attrs["columns"]`
        says what was taken for what.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min": the one nearest each point of
        an even grid. A bare number is in the unit of the times, or in seconds for dates.
        A table with frames but no times is not thinned; its times become frame × `step`.
    project : bool
        Whether to project each track onto the plane in which it moves most, which is that of its
        first two principal components.
    client : distributed.Client, optional
        A Dask cluster that labels the tracks. The model is still fitted on this machine.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.

    Returns
    -------
    xarray.Dataset
        States are numbered from 0 for the slowest. The main variables are these.

        - Each state has its `state_kind`, and a `state_name` that you may replace. `state_suits` is
          False if the data depart from the model in that state.
        - Each state has its share of the time `state_share`, the mean duration of its bouts
          `state_dwell`, its `state_position_error`, `state_diffusion_coefficient`, `state_speed`
          and `state_radius`, and a `transition_rate` to each next state. Each of these has a
          standard error, such as `state_speed_error`.
        - Each sample has its `sample_state`, and a `sample_probability` for each state.
        - Each change has its `change_time`, with a 95 % interval from `change_time_lower` to
          `change_time_upper`, its `change_probability`, and the states `change_from` and
          `change_to`.
        - Each segment has its `segment_state`. Each bout has its `bout_state`, `bout_duration`,
          `bout_centre` and `bout_extent`, and each unobserved time its `gap_duration`.

    See Also
    --------
    segment : Find the turns of each track on its own.
    compare : Compare conditions.
    summary : The findings in words.
    tables : The result as DataFrames.
    linwalk_fast.plot.summary : The result as a figure.
    """
    if n_states is not None:
        n_states = checks.whole("n_states", n_states, 1, MOST_STATES)
    checks.one_of("sort_by", sort_by, SORT_BY)
    earlier = None if like is None else earlier_model(like, n_states, sort_by)
    keep_samples = checks.flag("keep_samples", keep_samples)
    choices = Choices(
        n_states, like, sort_by, exposure, focal_depth, MaxGap.of(max_gap), checks.seed(seed)
    )
    cleaning = _cleaning_for(choices, clean, min_length)
    least_dim = len(earlier.scaling.axes) if earlier else 1
    recipe = Recipe(Reading(columns, step, project, grid=False), least_dim, cleaning)
    runtime = Runtime.of(backend, threads, progress, client)
    batch = pipeline.open_batch("states", data, recipe, runtime, checkpoint)
    if batch.is_shard and like is None:
        raise ValueError(
            "States are fitted to the whole batch, so shards need --like. Fit them first to some "
            "of the files, and save that result as .nc."
        )
    stands_alone = batch.parts_stand_alone and like is not None
    batch, layout = pipeline.with_time_axis(batch, keep_process)
    if keep_samples:
        expected_states = earlier.model.n_states if earlier else n_states or MOST_CHOSEN
        # The track, time and state, two positions and the probabilities.
        batch.check_result_fits(
            lambda dim: _COPIES * 8 * (3 + 2 * dim + expected_states), pipeline.WITHOUT_SAMPLES
        )

    pieces = batch.map(list_pieces, last=False).tables["piece"]
    outline = batch.outline
    tracks = outline.samples
    setting = Setting.of(choices, tracks)
    if not tracks.ok.any():
        needs = f"a track needs {cleaning.fewest_samples} samples at {_FEWEST_TIMES} times or more"
        batch.refuse_as_empty(f"No track can be used. {why_untested(tracks, needs)}")
    part, named_part = choose_part(batch, pieces, by_name=stands_alone)
    reference_error = setting.reference_error(tracks if "error" in tracks.per_sample else part)
    n_samples = int(outline.n_present[tracks.ok].sum())
    summary = summarise(part, setting, reference_error, n_samples, runtime.threads)

    labelling = Labelling(
        summary.applied,
        summary.fitted.scaling,
        # Files that stand alone have their own, and a checkpoint must not depend on the others'.
        np.zeros_like(summary.pixel_sizes) if stands_alone else summary.pixel_sizes,
        summary.position_errors,
        min_length=1,
        seed=choices.seed,
        keep_samples=keep_samples or layout is not None,
    )
    numbers = {} if stands_alone else {"number": np.arange(tracks.n_tracks)}
    findings = batch.map(LabelTracks(labelling, reference_error), numbers)
    time_in_states = findings.tracks["_time_in_states"][tracks.ok]

    model = summary.fitted.model
    state_numbers = np.arange(model.n_states)
    result = pipeline.result_of(
        "states",
        outline._replace(samples=replace(tracks, attrs=setting.attrs)),
        findings,
        layout=layout,
        keep_samples=keep_samples,
        verdicts={},
        options=summary.options(outline.min_length) | _origin_of_number(choices),
        coords={"state": state_numbers, "next_state": state_numbers} | stored.COORDINATES,
        on_states=summary.variables(time_in_states),
        directed=summary.on_states["state_kind"] == "directed",
    )
    result = with_units(result.assign(stored.model_variables(model, summary.fitted.scaling)))
    for_merge = (
        kept_for_merge(choices, clean, named_part, time_in_states) if batch.is_shard else None
    )
    return batch.finish(result, for_merge)


def _origin_of_number(choices: Choices) -> dict[str, str]:
    """Return the attribute that says how the number of states came about, if that is known."""
    key = "n_states_was"
    if choices.like is None:
        return {key: "chosen" if choices.n_states is None else "given"}
    return {key: choices.like.attrs[key]} if key in choices.like.attrs else {}


def _cleaning_for(choices: Choices, clean: bool, min_length: object) -> pipeline.Cleaning:
    """Return how the tracks are to be prepared."""
    like = choices.like
    has_depth = choices.focal_depth is not None or (
        like is not None and "focal_depth" in like.attrs
    )
    return pipeline.Cleaning(
        "states",
        clean,
        moves=True,
        min_length=1 if min_length is None else min_length,
        least_min_length=1,
        # Fast molecules often stay in focus for one step only. To drop those would bias the shares.
        fewest_samples=_FEWEST_TIMES if has_depth else _FEWEST_SAMPLES,
        fewest_times=_FEWEST_TIMES,
        max_gap=choices.max_gap,
    )
