"""What every backend must do. Sizes are small, as the stand-in for a GPU is slow."""

import numpy as np
import pytest

import linwalk_fast as lw
from linwalk_kernels.backend import CPU, choose
from linwalk_kernels.jobs import Batch, Cells, Contrast, Detail, Estimator, NullJob
from linwalk_kernels.null.histogram import Histogram
from tests import naive
from tests.helpers import assert_close, noise, table_of, turning, with_gaps

SEED = 2**63 + 12345


def drawn(paths, length, dim):
    return CPU.normals(SEED, 0, paths, length, dim).astype(np.float64)


def maxima(backend, length, windows, **options):
    return lw.null_maxima(length, windows, seed=SEED, backend=backend, **{"n_paths": 3} | options)[
        "maximum"
    ].values


def naive_maximum(x, windows, model):
    return max(np.nanmax(np.linalg.norm(naive.process(x, h, model)["G"], axis=1)) for h in windows)


@pytest.mark.parametrize("first", [0, 2**32 - 2, 2**40])
def test_normals_follow_the_counter(backend, first):
    actual = choose(backend, 0).normals(SEED, first, 5, 11, 3)
    expected = [naive.normal(SEED, first + p, t, c) for p, t, c in np.ndindex(actual.shape)]
    assert_close(actual.ravel(), expected, 3e-6)


@pytest.mark.parametrize(
    ("model", "dim", "length", "windows"),
    [
        ("lw", 2, 700, (3, 30, 90)),
        ("rw", 2, 131, (2, 65)),
        ("lw", 3, 60, (30,)),
        ("lw", 2, 2100, (7, 1000)),
    ],
)
def test_null_paths_are_gamma(backend, model, dim, length, windows):
    paths = lw.null_paths(
        length, windows, model=model, dim=dim, n_paths=3, seed=SEED, backend=backend
    )
    expected = [
        [naive.gamma(z, h, model) for h in windows] for z in drawn(3, length - (model == "rw"), dim)
    ]
    assert paths["Gamma"].dims == ("path", "window", "time", "component")
    assert_close(paths["Gamma"], expected, 1e-4)
    limit = maxima(backend, length, windows, model=model, dim=dim, calibration="limit")
    assert_close(limit, np.nanmax(np.linalg.norm(expected, axis=-1), axis=(1, 2)), 1e-4)


@pytest.mark.parametrize(("length", "windows"), [(150, (3, 30)), (67, (31,)), (130, (60,))])
def test_full_vectors_of_paths_are_written_as_single_paths_are(length, windows):
    """Whole vectors are transposed in squares, of which the last may overlap or not fit."""
    options = {"seed": SEED, "backend": "cpu"}
    paths = lw.null_paths(length, windows, n_paths=35, **options)["Gamma"]
    expected = [[naive.gamma(z, h, "lw") for h in windows] for z in drawn(35, length, 2)]
    assert_close(paths, expected, 1e-4)
    few = lw.null_paths(length, windows, n_paths=7, **options)["Gamma"]
    np.testing.assert_array_equal(paths[:7], few)


@pytest.mark.parametrize(
    ("model", "dim", "length", "windows"),
    [
        ("lw", 2, 600, (5, 30, 50)),
        ("lw", 2, 60, (30,)),
        ("lw", 3, 150, (10, 64)),
        ("lw", 2, 1700, (20, 800)),
        ("rw", 2, 257, (4, 30)),
        ("mean", 1, 200, (10, 40)),
    ],
)
def test_exact_maxima_are_those_of_g_on_the_noise(backend, model, dim, length, windows):
    z = drawn(3, length - (model == "rw"), dim)
    tracks = np.cumsum(np.insert(z, 0, 0, axis=1), axis=1) if model == "rw" else z
    expected = [naive_maximum(x, windows, model) for x in tracks]
    assert_close(maxima(backend, length, windows, model=model, dim=dim), expected, 1e-4)


def test_tiny_windows_use_the_rounded_noise_exactly(backend):
    rounded = np.round(drawn(3, 100, 2) * 2**14) / 2**14
    assert_close(maxima(backend, 100, 3), [naive_maximum(x, [3], "lw") for x in rounded], 1e-6)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("length", [40, 300])
def test_peak_maxima_keep_their_sign(backend, two_sided, length):
    falls = np.array([-naive.process(z, 20, "lw")["G"] for z in drawn(6, length, 1)])
    expected = np.nanmax(np.abs(falls) if two_sided else falls, axis=(1, 2))
    assert two_sided or length > 40 or expected.min() < 0
    assert_close(maxima(backend, length, 20, model=lw.Peaks(two_sided), n_paths=6), expected, 1e-4)


@pytest.mark.parametrize("phi", [0.6, -0.3])
def test_ar1_maxima(backend, phi):
    z = drawn(2, 1300, 2)
    for t in range(1, 1300):
        z[:, t] = phi * z[:, t - 1] + np.sqrt(1 - phi**2) * z[:, t]
    actual = maxima(backend, 1300, 20, calibration="ar1", correlation=phi, n_paths=2)
    assert_close(actual, [naive_maximum(x, [20], "lw") for x in z], 1e-4)


@pytest.mark.parametrize(("walk", "ratio"), [("lw", 0.3), ("lw", 0.01), ("rw", 2.0)])
def test_direction_maxima(backend, walk, ratio):
    z = drawn(3, 150 - (walk == "rw"), 2)
    z = np.cumsum(np.insert(z, 0, 0, axis=1), axis=1) if walk == "rw" else z
    fits = [naive.process(x + np.outer(np.arange(150), [ratio, 0]), 20, walk) for x in z]
    angles = [np.angle((fit["right"] @ [1, 1j]) * (fit["left"] @ [1, -1j])) for fit in fits]
    actual = maxima(backend, 150, 20, model=lw.Direction(walk, ratio))
    assert_close(actual, np.nanmax(np.abs(angles), axis=1), 2e-4)


def test_meanvar_exact_maxima(backend):
    expected = [np.nanmax(np.abs(naive.mean_variance(z[:, 0], 15)[:, :2])) for z in drawn(3, 90, 1)]
    assert_close(maxima(backend, 90, 15, model="meanvar", calibration="exact"), expected, 1e-5)


@pytest.mark.parametrize("fit", [Estimator.SLOPE, Estimator.STEP])
def test_one_run_serves_all_lengths_and_window_sets(backend, fit):
    job = NullJob(fit, 2, SEED, studentized=True)
    sets = ((5,), (5, 20, 40), (20, 70))
    cells = Cells((1, 9, 11, 40, 41, 63, 64, 65, 128, 129, 300, 700), sets)
    together = choose(backend, 0).null_maxima(job, cells, 7, 5)
    for s, windows in enumerate(sets):
        for k, length in enumerate(cells.lengths):
            fitting = tuple(h for h in windows if 2 * h + fit.lag <= length)
            if fitting:
                assert_close(
                    together[s, k],
                    CPU.null_maxima(job, Cells((length,), (fitting,)), 7, 5)[0, 0],
                    1e-5,
                )
            else:
                assert (together[s, k] == -np.inf).all()


def test_histogram_counts_the_maxima(backend):
    kernels = choose(backend, 0)
    job = NullJob(Estimator.SLOPE, 2, SEED, studentized=True)
    cells = Cells((5, 50, 120), ((4,), (30,)))
    values = kernels.null_maxima(job, cells, 3, 20).reshape(cells.size, -1)
    assert values.max() > 8  # beyond the dense bins
    expected = Histogram.of_values(np.nonzero(values > -np.inf)[0], values[values > -np.inf])
    actual = kernels.null_histogram(job, cells, 3, 20)
    np.testing.assert_array_equal(actual.keys, expected.keys)
    np.testing.assert_array_equal(actual.counts, expected.counts)


def test_bits_do_not_depend_on_pieces(backend):
    kernels = choose(backend, 0)
    job = NullJob(Estimator.SLOPE, 2, SEED, True)
    cells = Cells((200,), ((30,),))
    parts = [
        kernels.null_maxima(job, cells, first, count) for first, count in [(0, 3), (3, 1), (4, 17)]
    ]
    np.testing.assert_array_equal(
        np.concatenate(parts, axis=-1), kernels.null_maxima(job, cells, 0, 21)
    )

    values = noise(700, 2)
    values[[40, 41, 650]] = np.nan
    batch = Batch(values, np.array([0, 90, 90, 110, 700]))
    whole, pieces = (Contrast.allocate(2, 700, 2, 2, Detail.ESTIMATES) for _ in range(2))
    kernels.drift_process(batch, Estimator.SLOPE, (7, 30), 0, 700, whole)
    for start, stop in (0, 1), (1, 95), (95, 301), (301, 303), (303, 500), (500, 700):
        kernels.drift_process(batch, Estimator.SLOPE, (7, 30), start, stop, pieces)
    for ours, theirs in zip(pieces.arrays(), whole.arrays(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize(
    ("model", "dim"), [("lw", 1), ("lw", 2), ("lw", 3), ("lw", 5), ("rw", 2), ("mean", 1)]
)
def test_process_equals_direct_fits(backend, model, dim, missing):
    tracks = with_gaps(noise(2, 190, dim) + 0.3 * np.arange(190)[:, None], missing, axis=1)
    windows = (3, 4, 9, 45, 94)
    result = lw.process(tracks, windows, model=model, backend=backend)
    fits = [[naive.process(x, h, model) for h in windows] for x in tracks]
    centre = "mean" if model == "mean" else "drift"
    for name, key in [
        ("G", "G"),
        (f"{centre}_left", "left"),
        (f"{centre}_right", "right"),
        ("sigma_left",) * 2,
        ("sigma_right",) * 2,
    ]:
        assert_close(result[name], [[fit[key] for fit in track] for track in fits], 1e-7)
    assert_close(result["score"], np.linalg.norm(result["G"], axis=-1), 1e-12)


def _outlier(x):
    x = x.copy()
    x[77] = 1e10
    return x


HARD = {
    "offset": lambda x: x + 5e6,
    "scale": lambda x: x * 1e-8,
    "large": lambda x: x * 1e40,
    "integers": lambda x: np.round(x * 20).astype(np.int32),
    "outlier": _outlier,
    "tiny with outlier": lambda x: _outlier(x * 1e-8),
    "steep": lambda x: x + 1e6 * np.arange(len(x))[:, None],
}


@pytest.mark.parametrize("model", ["lw", "rw"])
@pytest.mark.parametrize("case", HARD)
def test_process_on_hard_numbers(backend, model, case):
    x = HARD[case](turning(260))
    assert_close(
        lw.process(x, 30, model=model, backend=backend)["G"][0],
        naive.process(x, 30, model)["G"],
        1e-6,
    )


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("case", ["offset", "scale", "large", "integers", "outlier"])
def test_mean_variance_equals_direct_moments(backend, case, missing):
    x = with_gaps(HARD[case](np.exp(noise(200, 1)))[:, 0], missing)
    e, v, rho = naive.mean_variance(x, 24).T
    scores = {"circle": np.hypot(e, v), "square": np.maximum(abs(e), abs(v))}
    if case != "outlier":  # which makes ρ̂ equal 1 to rounding
        scores["ellipse"] = np.sqrt((e**2 - 2 * rho * e * v + v**2) / (1 - rho**2))
    for region, score in scores.items():
        result = lw.process(x, 24, model=lw.MeanVariance(region), backend=backend).sel(window=24)
        assert_close(result["G"], np.column_stack([e, v]), 1e-6)
        assert_close(result["rho"], rho, 1e-6)
        assert_close(result["score"], score, 1e-6)


def test_rate_equals_direct_counts(backend):
    events = np.random.default_rng(0).uniform(-5, 105, 400)
    events = events[(events < 40) | (events > 52)]
    result = lw.process(events, [1.5, 6, 25], model=lw.Rate(0, 100, 0.5), backend=backend)
    assert_close(
        result["G"][..., 0], [naive.rate(events, np.arange(201) / 2, h) for h in (1.5, 6, 25)], 1e-8
    )


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_data_without_noise(backend, model):
    def changes(x):
        return lw.detect(x, [10, 30], model=model, threshold=4.5, backend=backend)[
            "change_time"
        ].values

    t = np.arange(1, 301)[:, None]
    line = t * [0.1, -0.37] + [5e6, 3]
    for quiet in (
        np.zeros((300, 2)),
        np.full((300, 2), 0.1),
        line,
        np.cumsum(t * 0 + [0.1, 0.7], axis=0),
        (t * [0.1, 0.3]).astype(np.float32),
    ):
        assert not len(changes(quiet))
    assert changes(line + np.maximum(t - 140, 0) * [0, 0.01]).tolist() in ([139], [140])


def test_ragged_tracks_and_bootstrap_match_the_cpu(backend):
    table = table_of({"a": turning(130, 60), "b": turning(70, 30, seed=2), "c": turning(9, 3)})
    events = lw.simulate_events(60, rates=4, seed=0)
    calls = [
        {"data": table, "windows": [20, 50]},
        {
            "data": noise(70),
            "windows": 10,
            "model": "peaks",
            "calibration": "bootstrap",
            "block_size": 3,
        },
        {"data": events, "windows": 10, "model": lw.Rate(step=2), "calibration": "bootstrap"},
    ]
    for call in calls:
        ours, cpu = (lw.detect(**call, n_paths=19, backend=name) for name in (backend, "cpu"))
        assert ours.attrs["backend"].startswith(backend)
        for name in "threshold", "statistic", "p_value":
            assert_close(ours[name], cpu[name], 1e-4)
        np.testing.assert_array_equal(ours["change_time"], cpu["change_time"])
