"""Draw the manual's pictures: python -m docs.draw_pictures."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import linwalk_fast as lw
from perf.signals import wandering

PICTURES = Path(__file__).parent / "pictures"


def which_method() -> Figure:
    """A diffusing track with two changes, through both methods."""
    path = lw.simulate_track(
        400, directions=[0, 1.4, 0.2], speeds=[0.3, 0.2, 0.45], sigma=0, change_points=[150, 290]
    )
    track = path.values + wandering(np.random.default_rng(0), (1, 400, 2), 0.3)[0]
    figure = Figure((10, 3.4), layout="constrained")
    for ax, method in zip(figure.subplots(1, 2), (lw.segment, lw.detect), strict=True):
        with warnings.catch_warnings(action="ignore", category=lw.ModelWarning):
            result = method(track)
        lw.plot.track(result, ax)
        ax.set_title(f"{method.__name__}: {result.sizes['change']} changes", pad=22)
    return figure


def kinds_of_noise() -> Figure:
    figure = Figure((10, 2.4), layout="constrained")
    rng = np.random.default_rng(3)
    noises = {
        "position error": wandering(rng, (1, 200, 2), 0),
        "diffusion": wandering(rng, (1, 200, 2), np.inf),
        "persistent diffusion": wandering(rng, (1, 200, 2), np.inf, 0.8) / 2,
    }
    line = np.outer(np.arange(200), [0.4, 0])
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    for ax, (name, noise) in zip(axes, noises.items(), strict=True):
        ax.plot(*line.T, "--", color="grey")
        ax.plot(*(line + noise[0]).T, lw=0.9)
        ax.set(title=name, aspect="equal")
        ax.set_axis_off()
    return figure


def rests_and_runs() -> xr.Dataset:
    resting = {"position_error": 0.5, "dwell": 40}
    running = {"position_error": 0.5, "speed": 1, "dwell": 25}
    tracks = lw.simulate_states([resting, running], 200, n_tracks=12, seed=0)
    return lw.states(tracks)


def states_found() -> Figure:
    return lw.plot.summary(rests_and_runs())


def states_checked() -> Figure:
    return lw.plot.fit(rests_and_runs())


def two_conditions() -> Figure:
    rest = {"position_error": 0.3, "dwell": 30}
    speeds = 3 * [2.0, 1.2]
    runs = ({"position_error": 0.3, "speed": speed, "dwell": 20} for speed in speeds)
    dishes = [
        lw.simulate_states([rest, run], 150, n_tracks=15, seed=k) for k, run in enumerate(runs)
    ]
    compared = lw.compare(
        lw.states(np.concatenate(dishes), n_states=2),
        lambda track: ("control", "treated")[track // 15 % 2],
        replicate=lambda track: track // 15,
    )
    return lw.plot.summary(compared)


def window_test() -> Figure:
    track = lw.simulate_track(
        530,
        directions=np.radians([55, -55, -45, -45]),
        speeds=[1, 1, 1, 0.85],
        sigma=3,
        change_points=[50, 110, 345],
        seed=1,
    )
    return lw.plot.summary(lw.detect(track))


if __name__ == "__main__":
    for name, draw in (
        ("methods", which_method),
        ("noise", kinds_of_noise),
        ("states", states_found),
        ("fit", states_checked),
        ("comparison", two_conditions),
        ("summary", window_test),
    ):
        draw().savefig(PICTURES / f"{name}.png", dpi=90)
