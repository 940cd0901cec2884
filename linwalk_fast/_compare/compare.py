"""The public `compare`: checks its arguments, measures the conditions, and tests them."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._compare import inference, remarks
from linwalk_fast._compare.design import Design
from linwalk_fast._compare.from_samples import measure_samples
from linwalk_fast._compare.from_segments import measure_segments
from linwalk_fast._compare.inference import Ratios
from linwalk_fast._compare.labels import display_places, read_design, storable
from linwalk_fast._compare.measured import DIFFUSION, LENGTH, QUANTITIES, SHARE, SPEED, Measured
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._compare.tuning import TUNING
from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_fast._input.samples import Arrays
from linwalk_fast._result import assembly
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.names import state_names
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_fast._result.units import quantity_units, with_units
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.tuning import TUNING as STATES

_CELL = ("state", "quantity")
_DIFFUSIVE = ("diffusing", "confined")


def compare(
    result: xr.Dataset,
    by: object,
    *,
    replicate: object = None,
    reference: object = None,
    paired: bool = False,
    threads: int | None = None,
) -> xr.Dataset:
    """Compare how tracks move under different conditions.

    First analyse all conditions together, so that a state means the same in each. After `states`,
    each condition or replicate is then measured on its own samples. Differences in track length,
    position error or gaps are therefore not mistaken for differences in motion.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states` or `segment` for a batch of tracks.
    by : str, dict, pandas.Series or callable
        Each track's condition. Give the name of a column (see `keep` in `read_tracks`), whose value
        may change within a track. Or give a dict, Series or function that maps the names of tracks
        to conditions. Tracks without a condition are left out. For several files from
        `open_tracks`, say "file" or "folder" if each of those is one condition; a kept column of
        that name goes first.
    replicate : str, dict, pandas.Series or callable, optional
        Each track's dish, animal or day, given in the same way. Every replicate then has the same
        weight, and the intervals depend on the number of replicates. Without it, tracks are taken
        to be independent, which makes p-values too small if those of one dish resemble each other.
    reference : optional
        The condition that the others are compared with. By default it is the first in sorted order.
    paired : bool
        Whether replicates of the same name are the same animal or day in all conditions. The change
        within each is then tested. Without replicates, the parts of each track are paired, such as
        those before and after a stimulus. With `replicate="file"`, files of the same name in
        different folders are paired.
    threads : int, optional
        The number of CPU threads. By default all that are available are used. The result does not
        depend on it.

    Returns
    -------
    xarray.Dataset
        For each condition, state and quantity, it has the `estimate`, with a 95 % interval from
        `lower` to `upper`; its `ratio` to the reference, with an interval from `ratio_lower` to
        `ratio_upper`; and the `p_value`, which is not corrected for testing several quantities.

        The quantities are the "share" of the time, the mean duration of a bout ("dwell"), the
        "speed", the "length" of a straight run, and after `states` the "diffusion_coefficient".
        `attrs["unit"]` says what was taken as independent: "replicate" or "track".

    See Also
    --------
    summary : The findings in words.
    tables : The result as DataFrames.
    linwalk_fast.plot.summary : The result as a figure.
    """
    is_batch = isinstance(result, xr.Dataset) and "track" in result.dims
    if not is_batch or "segment_length" not in result:
        raise ValueError("compare takes a result of states or segment for a batch of tracks.")
    paired = checks.flag("paired", paired)
    threads = Runtime.of("cpu", threads, False).threads
    timeline = Timeline(restrict_to_own_tracks(result))
    result = timeline.result
    conditions, replicates = read_design(result, by, replicate, paired)
    design = Design.of(timeline, conditions, replicates)
    reference_index = _reference_index(design, reference)

    unobserved = _unobserved_shares(result, design)
    is_of_states = result.attrs.get("method") == "states"
    from_samples = is_of_states and "sample_observed" in result
    for sentences in (
        remarks.pairing(design, reference_index, paired),
        remarks.left_out(design) + remarks.too_few_units(design),
        remarks.sampling(timeline, design, from_samples) + remarks.unobserved(design, unobserved),
        [remarks.WITHOUT_SAMPLES] if is_of_states and not from_samples else [],
    ):
        if sentences:
            warn(" ".join(sentences), InputWarning)

    if from_samples:
        measured = measure_samples(timeline, design, threads)
    else:
        measured = measure_segments(timeline, design)
    quantities = QUANTITIES[: measured.of_units.shape[-1]]
    kinds = result["state_kind"].values
    logarithmic = _is_logarithmic(kinds, len(quantities))
    most = np.where(quantities == "share", 1, np.inf)
    in_cells = measured.of_conditions.with_interval(logarithmic, most)
    tests = _tests(measured, design, reference_index, logarithmic, paired)
    has_value = np.isfinite(measured.of_units) * 1.0
    n_values = inference.sums_by(design.condition_of_unit, has_value).astype(np.int64)
    if from_samples:
        shares = in_cells["estimate"][..., SHARE]
        is_absent = shares < TUNING.absent_share * np.fmax.reduce(shares)
        if sentences := remarks.absent_states(design, shares, is_absent, state_names(result)):
            warn(" ".join(sentences), ModelWarning)
        is_void = _is_only_noise(result) | (is_absent[..., None] & (quantities != "share"))
        for name, values in tests.items():
            untested = is_void if name == "ratio" else is_void | (n_values < 2)
            values[untested | untested[reference_index]] = np.nan

    variables: dict[str, Any] = {
        name: (("condition", *_CELL), values)
        for name, values in (in_cells | tests | {"n_values": n_values}).items()
    }
    order = display_places(design.conditions.tolist(), conditions.categories)
    variables |= {
        "n_units": ("condition", np.bincount(design.condition_of_unit)),
        "unobserved_share": ("condition", unobserved),
        "condition_order": ("condition", order),
        "state_name": ("state", state_names(result)),
        "state_kind": result["state_kind"].variable,
    }
    speeds, slower = measured.paces.share_below(design)
    for name, values in slower.with_interval(np.array(False), 1).items():
        variables[f"slower_{name}"] = ("condition", "speed"), values
    variables |= _values_of_units(measured, design)

    coords: dict[str, Any] = {
        "condition": storable(design.conditions),
        "quantity": quantities,
        "speed": speeds,
        "state": result["state"].values,
        "track": result["track"].values[design.members["track"]],
    }
    attrs = assembly.with_provenance(
        "cpu",
        method="compare",
        unit=design.unit_name,
        reference=str(design.conditions[reference_index]),
        paired=int(paired),
        **{key: result.attrs[key] for key in ("space_unit", "time_unit") if key in result.attrs},
    )
    coords["quantity_units"] = "quantity", quantity_units(quantities, attrs)
    return with_units(xr.Dataset(variables, coords, attrs))


def _reference_index(design: Design, reference: object) -> int:
    """Return the place of the reference among the sorted conditions."""
    conditions = design.conditions.tolist()
    if reference is None:
        return 0
    if reference in conditions:
        return conditions.index(reference)
    if str(reference) in conditions:  # a result holds such labels as True or dates as text
        return conditions.index(str(reference))
    for condition, reason in design.left_out.items():
        if condition == reference:
            raise ValueError(f"The reference {reference!r} cannot be used, as {reason}.")
    raise ValueError(f"reference must be one of {conditions}; got {reference!r}.")


def _unobserved_shares(result: xr.Dataset, design: Design) -> Doubles:
    """Return the share of the time that is in long gaps, for the tracks of each condition."""
    track = design.members["track"].to_numpy()
    durations = result["duration"].values[track]
    unobserved = result["unobserved_time"].values[track] if "unobserved_time" in result else np.nan
    in_gaps = Ratios(np.broadcast_to(unobserved, durations.shape), durations)
    return in_gaps.summed(design.condition_of_member).values


def _is_logarithmic(kinds: np.ndarray, n_quantities: int) -> Flags:
    """Return (state, quantity): whether it is judged by its logarithm, as it cannot be zero."""
    flags = np.ones((len(kinds), len(QUANTITIES)), bool)
    flags[:, SHARE] = False
    flags[:, DIFFUSION] = np.isin(kinds, _DIFFUSIVE)
    return flags[:, :n_quantities]


def _is_only_noise(result: xr.Dataset) -> Flags:
    """Return (state, quantity): whether a state lacks it, so that there is nothing to test.

    A still state has no speed. A still or directed one has a D only if the batch clearly shows one.
    """
    kinds = result["state_kind"].values
    flags = np.zeros((len(kinds), len(QUANTITIES)), bool)
    flags[:, [SPEED, LENGTH]] = (kinds == "still")[:, None]
    diffusion = result["state_diffusion_coefficient"].values
    error = result["state_diffusion_coefficient_error"].values
    flags[:, DIFFUSION] = ~np.isin(kinds, _DIFFUSIVE) & ~(diffusion > STATES.misfit_errors * error)
    return flags


def _tests(
    measured: Measured, design: Design, reference: int, logarithmic: Flags, paired: bool
) -> Arrays:
    """Return each condition's p-values and ratios. The reference has only its ratios of one."""
    found = measured.of_conditions
    partner = design.replicate_of_unit
    rows = []
    for own in range(len(design.conditions)):
        blur = measured.blur_between(own, reference)
        if paired:
            contrast = inference.paired_jackknife(found, own, reference, logarithmic, partner)
        else:
            contrast = inference.welch(found, own, reference, logarithmic)
        row = contrast.widened(blur).test()
        if paired and design.has_replicates:
            contrast = inference.paired_replicates(
                measured.of_units, found.condition, own, reference, logarithmic, partner
            )
            of_means = contrast.widened(blur).test()
            row = {name: np.where(measured.is_mean, of_means[name], row[name]) for name in row}
        rows.append(row)
    tests = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in "p_value", "ratio_lower", "ratio_upper":
        tests[name][reference] = np.nan
    return tests


def _values_of_units(measured: Measured, design: Design) -> Variables:
    """Return the variables on "track", and on "replicate" if there are replicates."""
    members = design.members
    variables: Variables = {
        "track_value": (("track", *_CELL), measured.of_members),
        "track_condition": (("track",), storable(members["condition"])),
    }
    if not design.has_replicates:
        return variables
    first = design.first_member_of_unit
    return variables | {
        "replicate_value": (("replicate", *_CELL), measured.of_units),
        "replicate_condition": (("replicate",), storable(members["condition"])[first]),
        "replicate_name": (("replicate",), storable(members["replicate"])[first]),
        "track_replicate": (("track",), design.unit_of_member),
    }
