"""A check of a fitted model by eye: the data beside tracks that were simulated from it."""

import warnings

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._core.warnings import InputWarning, ModelWarning
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast._simulate.switching import simulate_states
from linwalk_fast._states.states import states
from linwalk_fast.plot import _by_state
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import takes_result
from linwalk_fast.plot._figure import filling
from linwalk_fast.plot._measured import Measured
from linwalk_kernels.arrays import Doubles

_SIMULATED_SAMPLES = 40_000  # enough for smooth curves
_MOST_DRAWN_SAMPLES = 10**6  # before the tracks are thinned and cut to the data's lengths
_LENGTHS = 4, 4000  # of a simulated track: enough to be labelled, and so that there are several
_BINS = 40
_TYPICAL_LAG = 10  # usual steps; it decides the unit of time
_SHOWN_STEPS = 0.002, 0.998  # quantiles; steps beyond them go into the first or the last bin
_FEWEST_STEPS = 5  # a histogram of fewer shows nothing


@takes_result
def fit(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Check a fit of `states` by drawing the data beside tracks simulated from the fitted model.

    Each state has a row of three panels: the lengths of its steps, its mean squared displacement
    against the time lag, and the share of its bouts that last longer than a given time. A bout is
    an unbroken stay in one state. The data are in colour and the model is in black, so the two lie
    together where the model suits the data.

    The simulated tracks are as long as the real ones, and are labelled and measured in the same
    way. Outliers, jumps and steps across long gaps are left out.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states` that holds its samples, as it does unless `keep_samples=False`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. It keeps its size, and if that is small, so is the lettering. By
        default a new figure of a suitable size is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Save it with its method `savefig`.
    """
    if kind_of(result) is not Kind.STATES:
        raise ValueError("plot.fit takes a result of states.")
    data = Measured.of(result)
    if data is None:
        raise ValueError(
            "plot.fit needs the measured positions, sample_observed, which this result lacks. "
            "Get them with states(data, like=result), without keep_samples=False."
        )
    if not len(data.times):
        raise ValueError("Nothing here was labelled, so there is no fit to show.")
    model = _simulated_like(result, data)
    time_unit, time_scale = style.duration_unit(result, _TYPICAL_LAG * data.usual_step())
    data = data._replace(times=data.times / time_scale)
    model = model._replace(times=model.times / time_scale)

    n_states = result.sizes["state"]
    time_steps = [data.commonest_step(state, model.usual_step()) for state in range(n_states)]
    measured = [data.step_lengths(state, dt) for state, dt in enumerate(time_steps)]
    simulated = [model.step_lengths(state, dt) for state, dt in enumerate(time_steps)]
    edges = _bin_edges(measured + simulated)
    colours = _by_state.colours_of(np.arange(n_states))
    with filling(figure, 13, 0.3 + 2.9 * n_states) as figure:
        rows = figure.subplots(n_states, 3, squeeze=False)
        for state, (left, middle, right) in enumerate(rows):
            _draw_steps(left, measured[state], simulated[state], edges, colours[state])
            _draw_displacements(middle, data, model, state, colours[state])
            _draw_bouts(right, data, model, state, colours[state])
            _label_row(rows[state], result, state, time_steps[state], time_unit)
    return figure


def _simulated_like(result: xr.Dataset, data: Measured) -> Measured:
    """Tracks from the model, with the data's durations and time step, and labelled alike.

    Their true states would not do: labels miss brief bouts, and part the steps too cleanly.
    """
    model_step = float(simulate_states(result, 1, seed=0)["time"][0])
    # With `like`, the data may have been sampled more sparsely than the model's own.
    stride = max(round(data.usual_step() / model_step), 1)
    lengths = data.stretch_durations() / (stride * model_step) + 1
    lengths = np.sort(np.clip(np.round(lengths), *_LENGTHS))
    n_drawn = int(lengths[-1]) * stride
    n_tracks = int(min(_SIMULATED_SAMPLES / lengths.mean(), _MOST_DRAWN_SAMPLES / n_drawn)) + 1
    tracks = simulate_states(result, n_drawn, n_tracks=n_tracks, seed=0)[:, ::stride].copy()
    own_lengths = np.quantile(lengths, np.linspace(1, 0, n_tracks), method="nearest")
    tracks.values[np.arange(lengths[-1]) >= own_lengths[:, None]] = np.nan
    with warnings.catch_warnings():
        for category in InputWarning, ModelWarning:  # they would not be about the user's data
            warnings.simplefilter("ignore", category)
        labelled = states(
            tracks,
            like=result,
            min_length=int(result.attrs["min_length"]),
            max_gap=np.inf,
            clean=False,
            progress=False,
        )
    simulated = Measured.of(labelled)
    assert simulated is not None
    return simulated


def _bin_edges(samples: list[Doubles]) -> Doubles:
    """Edges on a logarithmic axis that span nearly all of each sample of step lengths."""
    spans = [np.quantile(each[each > 0], _SHOWN_STEPS) for each in samples if each.any()]
    shortest, longest = (np.min(spans), np.max(spans)) if spans else (1, 1)
    return np.geomspace(shortest / 1.1, longest * 1.1, _BINS + 1)


def _say_empty(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, color=style.GREY, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _draw_steps(ax: Axes, data: Doubles, model: Doubles, edges: Doubles, colour: Doubles) -> None:
    """Histograms of the lengths of steps."""
    if len(data) < _FEWEST_STEPS:
        return _say_empty(ax, "too few steps")

    def shares(lengths: Doubles) -> Doubles:
        counts, _ = np.histogram(np.clip(lengths, edges[0], edges[-1]), edges)
        return counts / len(lengths)

    ax.stairs(shares(data), edges, fill=True, color=colour, alpha=0.6, label="data")
    if len(model):
        ax.stairs(shares(model), edges, color=style.INK, lw=1.3, label="model")
    ax.set_xscale("log")
    ax.legend(frameon=False, fontsize="small")


def _draw_displacements(
    ax: Axes, data: Measured, model: Measured, state: int, colour: Doubles
) -> None:
    """The mean squared displacement against the time lag, on logarithmic axes."""
    lags, squares = data.mean_squared_displacement(state)
    if not squares.any():
        return _say_empty(ax, "no displacement" if len(lags) else "too few steps")
    ax.loglog(lags, squares, "o", color=colour, ms=5, label="data")
    ax.loglog(*model.mean_squared_displacement(state), ".-", color=style.INK, ms=3, label="model")
    # A flat curve would fill the panel with its noise.
    low, high = ax.get_ylim()
    widening = np.sqrt(max(10 * low / high, 1))
    ax.set_ylim(low / widening, high * widening)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_minor_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(0.9, 0.4)))


def _draw_bouts(ax: Axes, data: Measured, model: Measured, state: int, colour: Doubles) -> None:
    """The share of bouts that outlast each duration. A constant rate of ending gives a line."""
    durations, shares = data.bout_survival(state)
    if not len(durations):
        return _say_empty(ax, "no bout is seen to begin")
    ax.step(durations, shares, where="post", color=colour, lw=2.5, label="data")
    ax.step(*model.bout_survival(state), where="post", color=style.INK, lw=1.3, label="model")
    ax.set_ylim(min(shares[shares > 0].min() / 2, 0.1), 1.1)
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlim(0, 1.1 * max(durations[-1], data.usual_step()))


def _label_row(row: np.ndarray, result: xr.Dataset, state: int, step: float, time: str) -> None:
    """Label a state's three panels, and say above them if the model does not suit it."""
    space = style.space_unit(result)
    interval = f"{step:.4g} {time}" if "time_unit" in result.attrs else f"a time of {step:.4g}"
    length = style.with_unit("step length", space)
    style.label(row[0], f"{length} in {interval}", "share of steps")
    squared = f"mean squared displacement ({space}²)"
    style.label(row[1], style.with_unit("time lag", time), squared)
    style.label(row[2], style.with_unit("duration", time), "share of bouts that last longer")
    for ax in row:
        ax.spines[["top", "right"]].set_visible(False)

    title = _by_state.state_labels(result)[state]
    suits = "state_suits" not in result or result["state_suits"].values[state]
    if not suits:
        title += " (the model does not suit it)"
    row[0].set_title(title, loc="left", weight="bold", color=style.INK if suits else style.RED)
