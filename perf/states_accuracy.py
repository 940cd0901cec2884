"""How often `states` is right on simulated tracks: false changes, probabilities and intervals."""

import runpy
import warnings
from collections import defaultdict

import numpy as np
import xarray as xr

import linwalk_fast as lw
from linwalk_kernels import parallel
from perf import labelled
from perf.segment_accuracy import ROUGH, Noise, uneven, with_gaps
from perf.signals import autoregressive, fractional, wandering
from perf.timing import THREADS, table

warnings.simplefilter("ignore", lw.ModelWarning)

ONE_STATE: dict[str, Noise] = {
    "error alone": lambda rng, shape: wandering(rng, shape, 0),
    "error and diffusion": lambda rng, shape: wandering(rng, shape, 0.3),
    "diffusion alone": lambda rng, shape: wandering(rng, shape, np.inf),
    **{name: noise for name, noise in ROUGH.items() if "doubles" not in name},
    "20 % missing": lambda rng, shape: with_gaps(rng, shape, 1),
    "uneven times and a long gap": lambda rng, shape: uneven(rng, shape, 1),
    "whole pixels": lambda rng, shape: np.round(0.4 * wandering(rng, shape, 0.3)),
    "confined": lambda rng, shape: (
        autoregressive(rng, shape, 0.8) + 0.2 * rng.standard_normal(shape)
    ),
    "fractional, H = 0.25": lambda rng, shape: fractional(rng, shape, 0.25),
    "fractional, H = 0.75": lambda rng, shape: fractional(rng, shape, 0.75),
    "each track its own D": lambda rng, shape: (
        wandering(rng, shape, np.inf) * rng.lognormal(0, 0.7, (shape[0], 1, 1))
        + 0.3 * rng.standard_normal(shape)
    ),
}

_STILL = {"position_error": 1}
MIXTURES = {
    "3,000 tracks of 8, still or diffusing": (
        [_STILL | {"dwell": 10}, _STILL | {"diffusion_coefficient": 12.5, "dwell": 10}],
        (3000, 8),
    ),
    "two coefficients, 1 and 6": (
        [_STILL | {"diffusion_coefficient": d, "dwell": 30} for d in (1, 6)],
        (100, 200),
    ),
    "pauses and slow runs": (
        [_STILL | {"dwell": 60}, _STILL | {"speed": 0.4, "dwell": 40}],
        (100, 200),
    ),
    "trapped or free": (
        [
            {"position_error": 0.3, "diffusion_coefficient": 0.5, "radius": 2, "dwell": 60},
            {"position_error": 0.3, "diffusion_coefficient": 2, "dwell": 40},
        ],
        (100, 200),
    ),
}


def _on_threads(work: object, tasks: object) -> list:
    return [result for _, result in parallel.in_order(work, tasks, THREADS)]


def false_alarms() -> None:
    """Tracks with a change in %: in the worst of three batches, and of 100 tracks fitted alone."""

    def changed(noise: Noise, shape: tuple[int, int, int], seed: int) -> float:
        result = lw.states(noise(np.random.default_rng(seed), shape), threads=1, progress=False)
        return 100 * float((result["n_changes"] > 0).mean())

    def row(name: str) -> list[object]:
        noise = ONE_STATE[name]
        batches = _on_threads(lambda seed: changed(noise, (100, 200, 2), seed), range(3))
        alone = _on_threads(lambda seed: changed(noise, (1, 200, 2), seed), range(100))
        return [name, max(batches), float(np.mean(alone))]

    table(["noise", "batch of 100 × 200", "one track of 200"], map(row, ONE_STATE))


def parameters_against(
    result: xr.Dataset, truth: list[dict]
) -> list[tuple[str, float, float, float]]:
    """Each number that was given: its name, true value, estimate and standard error."""
    return [
        (name, value, *(float(result[f"state_{name}{end}"][state]) for end in ("", "_error")))
        for state, given in enumerate(truth)
        for name, value in (
            given | {"share": given["dwell"] / sum(s["dwell"] for s in truth)}
        ).items()
    ]


def changes_against(result: xr.Dataset, tracks: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """For each change: whether its interval holds a true one, and whether it stands for one.

    It does if a true change into the same state lies between its neighbours.
    """
    track = result["change_track"].values
    entered = result["change_to"].values
    ends = np.diff(tracks["segment"].values, axis=1, prepend=0, append=0) > 0
    counts = np.cumsum(ends, axis=1)
    lower = result["change_time_lower"].values
    upper = result["change_time_upper"].values
    held = counts[track, upper] > counts[track, lower - 1]
    after = np.pad(tracks["state"].values, ((0, 0), (0, 1)))
    into = np.cumsum(ends[..., None] & (after[..., None] == result["state"].values), axis=1)
    later = np.flatnonzero(np.diff(result["segment_track"].values) == 0) + 1
    start = result["segment_start"].values[later - 1]
    end = result["segment_end"].values[later]
    return held, into[track, end - 1, entered] > into[track, start - 1, entered]


def worst_miss(chances: np.ndarray, happened: np.ndarray) -> float:
    """The largest gap in points between chance and frequency, over well-filled fifths."""
    bins = np.minimum((chances * 5).astype(int), 4)
    filled = [bins == k for k in range(5) if np.count_nonzero(bins == k) >= 500]
    return 100 * max(abs(chances[own].mean() - happened[own].mean()) for own in filled)


def honesty() -> None:
    """Each mixture is drawn and fitted 20 times, with no options."""

    def row(name: str) -> list[object]:
        truth, (count, length) = MIXTURES[name]

        def fit(seed: int) -> tuple[xr.Dataset, xr.DataArray]:
            tracks = lw.simulate_states(truth, length, n_tracks=count, seed=seed)
            return lw.states(tracks, threads=1, progress=False), tracks

        fits = _on_threads(fit, range(20))
        right = [(result, tracks) for result, tracks in fits if result.sizes["state"] == len(truth)]
        covered = defaultdict(list)
        errors = []
        for result, _ in right:
            for quantity, true, estimate, error in parameters_against(result, truth):
                covered[quantity].append(abs(estimate - true) <= 1.96 * error)
                if quantity in ("dwell", "diffusion_coefficient"):
                    errors.append(abs(estimate / true - 1))
        held, real = np.hstack([changes_against(*each) for each in right])
        samples = np.concatenate([result["sample_probability"].values[:, 1] for result, _ in right])
        changes = np.concatenate([result["change_probability"].values for result, _ in right])
        states = np.concatenate([tracks["state"].values.ravel() for _, tracks in right])
        worst = min(covered, key=lambda quantity: np.mean(covered[quantity]))
        return [
            name,
            len(right),
            worst_miss(samples, states == 1),
            worst_miss(changes, held),
            100 * float(held[real].mean()),
            f"{np.mean(np.concatenate(list(covered.values()))):.0%}; "
            f"{worst} {np.mean(covered[worst]):.0%}",
            100 * max(errors),
            sum(not result["state_suits"].all() for result, _ in fits),
        ]

    header = [
        "tracks",
        "right number of states, of 20",
        "samples' probabilities off by",
        "changes' off by",
        "change times covered, %",
        "parameters covered; the worst",
        "largest error of dwell or D, %",
        "said not to suit",
    ]
    table(header, map(row, MIXTURES))


CAMERAS = {
    "no blur": {},
    "full exposure": {"exposure": 1.0},
    "full exposure, D = 0.5": {"exposure": 1.0, "D": (0, 0.5)},
    "a slice of 0.7 µm": {"molecules": 8000, "depth": 0.7, "rates": ((0, 7), (3, 0))},
    "that with blur and bleaching": {
        "molecules": 8000,
        "depth": 0.7,
        "rates": ((0, 7), (3, 0)),
        "exposure": 1.0,
        "bleach": True,
    },
    "short tracks, D = 1 and 3": {
        "molecules": 5000,
        "D": (1, 3),
        "rates": ((0, 15), (30, 0)),
        "dt": 0.003,
        "error": 0.02,
        "bleach": True,
        "frames": 11,
    },
}


def cameras() -> None:
    """Two states of molecules as a camera sees them, fitted with the camera described."""
    simulator = labelled.FOLDER.parents[1] / "camera.py"
    if not simulator.exists():
        print(f"Skipped: there is no {simulator}.")
        return
    camera = runpy.run_path(str(simulator))["camera"]

    def row(name: str) -> list[object]:
        settings = CAMERAS[name]
        rows, truth = camera(**settings)
        result = lw.states(
            rows[["track", "time", "x", "y"]],
            exposure=settings.get("exposure", 0) * settings.get("dt", 0.01),
            focal_depth=settings.get("depth"),
            threads=1,
            progress=False,
        )
        fast_diffusion = result["state_diffusion_coefficient"].values[-1] / truth["D"][-1]
        position_errors = result["state_position_error"].values / truth["position_error"]
        return [
            name,
            result.sizes["state"],
            f"{result['state_share'].values[0] - truth['share'][0]:+.3f}",
            f"{fast_diffusion - 1:+.1%}",
            ", ".join(f"{each - 1:+.1%}" for each in position_errors),
        ]

    header = ["camera", "states", "slow share off by", "fast D", "position errors"]
    table(header, _on_threads(row, CAMERAS))
