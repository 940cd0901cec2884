"""Thresholds and p-values from weighted paths."""

import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw
from linwalk_fast._null.grid import TableGrid
from linwalk_fast._null.proposal import Aim, propose
from linwalk_fast._null.table import TableJob
from linwalk_kernels import planting
from linwalk_kernels.backend import choose
from linwalk_kernels.jobs import Cells, Estimator, NullJob
from tests import naive
from tests.helpers import noise, turning

SERVED = [
    *(
        {"model": m, "calibration": c}
        for m in ("lw", "rw", "mean", "peaks")
        for c in ("exact", "limit")
    ),
    {"model": "meanvar", "calibration": "limit"},
    {"model": lw.Rate(step=1), "calibration": "limit"},
    {"model": "lw", "dim": 3},
]


def weighted(*arguments, **options):
    result = lw.threshold(*arguments, sampler="importance", **options)
    return result["threshold"].values, result["threshold_error"].values


@pytest.mark.parametrize(
    ("fit", "dim", "studentized"),
    [(Estimator.SLOPE, 2, True), (Estimator.SLOPE, 2, False), (Estimator.LEVEL, 1, True)],
)
def test_kernels_follow_the_formulas(backend, fit, dim, studentized):
    job = NullJob(fit, dim, 3, studentized)
    cells = Cells((70, 150), ((10, 30),))
    proposal = propose(job, cells.windows, 150, Aim((1e-3,), 1e-12))
    chosen = choose(backend, 0)
    first = 11
    count = 40
    how = (fit is Estimator.SLOPE, studentized)
    squares, sums = chosen.weighted_maxima(job, cells, proposal, first, count)
    plants = planting.plants_of(proposal, job.seed, first, count)
    assert len(set(plants.end)) > 2
    for k in range(0, count, 6):
        z = chosen.normals(job.seed, first + k, 1, 150, dim)[0].astype(float)
        if plants.window[k]:
            z = naive.planted(z, plants.window[k], plants.end[k], plants.target[k], *how)
        sites = [naive.site_squares(z, h, *how) for h in cells.windows]
        early = max(each[: 71 - 2 * h].max() for each, h in zip(sites, cells.windows, strict=True))
        everywhere = np.concatenate(sites).astype(np.float32)
        np.testing.assert_allclose(squares[:, k], [early, everywhere.max()], rtol=1e-3)
        density = proposal.density[planting.bins_of(everywhere, len(proposal.density))]
        assert sums[k] == pytest.approx(density.sum(), rel=0.05)  # a score may change its bin


@pytest.mark.parametrize(
    ("length", "windows", "expected"),
    [(400, 30, [4.111, 5.752, 6.778, 7.730]), (530, [30, 50, 100], [4.353, 5.906, 6.888, 7.810])],
)
def test_reference_values(length, windows, expected):
    values, errors = weighted(length, windows, alpha=[0.05, 1e-4, 1e-6, 1e-8])
    assert (np.abs(values - expected) < 3 * np.hypot(errors, 0.006)).all()
    assert errors.max() < 0.01


@pytest.mark.parametrize(
    ("length", "expected", "error"), [(10**5, 5.721, 0.008), (10**6, 6.217, 0.023)]
)
def test_long_tracks_get_it_unasked(length, expected, error):
    result = lw.threshold(length, [30, 50, 100])
    assert result.attrs["sampler"] == "importance"
    assert abs(result["threshold"] - expected) < 3 * error
    assert result["threshold_error"] < 0.005


def test_a_single_site_has_the_chi_square_or_f_quantile():
    alphas = np.array([0.05, 1e-4, 1e-8, 1e-12])
    for options, squares in (
        ({"calibration": "limit"}, stats.chi2.isf(alphas, 2)),
        ({}, 2 * stats.f.isf(alphas, 2, 4 * 8)),
        ({"model": "mean"}, stats.f.isf(alphas, 1, 18)),
    ):
        values, errors = weighted(20, 10, alpha=alphas, **options)
        assert (np.abs(values - np.sqrt(squares)) < 4 * errors + 1e-3 * values).all()


@pytest.mark.parametrize(
    ("options", "paths"),
    [
        *((options, 10**5) for options in (SERVED[0], SERVED[6])),
        *(pytest.param(options, 5 * 10**6, marks=pytest.mark.slow) for options in SERVED),
    ],
    ids=str,
)
def test_plain_paths_agree(options, paths):
    alphas = [0.05, 100 / paths]
    for windows in [5], [8, 20]:
        plain = lw.threshold(200, windows, alpha=alphas, n_paths=paths, **options)
        values, errors = weighted(
            200, windows, alpha=alphas, n_paths=paths // 10, seed=1, **options
        )
        assert (
            abs(plain["threshold"] - values) < 3.5 * np.hypot(errors, plain["threshold_error"])
        ).all()


@pytest.mark.slow
def test_the_stated_error_is_the_spread_over_seeds():
    for length, alpha in (300, 0.05), (300, 1e-7), (10**6, 0.05):
        runs = np.array(
            [weighted(length, 20, alpha=alpha, n_paths=4000, seed=s) for s in range(40)]
        )
        assert abs(np.log(runs[:, 0].std(ddof=1) / runs[:, 1].mean())) < 3.5 / np.sqrt(2 * 39)


def test_any_split_gives_the_same_bits(linwalk, tmp_path, client):
    request = {"alphas": [0.05, 1e-6], "n_paths": 3000, "sampler": "importance", "backend": "cpu"}

    def table(**options):
        return lw.quantile_table([100, 5000], [[10], [10, 30]], **request | options)

    whole = table(threads=1)
    assert table(chunk_paths=77, threads=2).identical(whole)
    assert table(client=client).identical(whole)
    table(n_paths=1001, checkpoint=tmp_path / "chunks")
    assert table(checkpoint=tmp_path / "chunks").identical(whole)
    flags = (
        "table -T 100,5000 -w 10 -w 10,30 -a 0.05,1e-6 -n 3000 --sampler importance --backend cpu"
    )
    for k in range(3):
        linwalk(*flags.split(), "--shard", f"{k}/3", "-o", f"part{k}")
    linwalk("merge", "part0", "part1", "part2", "-o", "merged.nc")
    assert lw.load("merged.nc").identical(whole)
    assert whole.attrs["format_version"] == 2


def test_a_plain_checkpoint_of_long_paths_stays_plain(tmp_path):
    options = {"alphas": 0.1, "checkpoint": tmp_path, "backend": "cpu"}
    lw.quantile_table(10**5, [[30]], n_paths=16, sampler="plain", **options)
    assert lw.quantile_table(10**5, [[30]], alphas=0.1).attrs["sampler"] == "importance"
    grid = TableGrid.of(10**5, [[30]], "lw", None, None, 0, None)
    assert not TableJob.of(grid, 0.1, None, None, tmp_path).plan.weighted


@pytest.mark.parametrize(
    "options",
    [
        {"calibration": "ar1", "correlation": 0.3},
        {"model": lw.Direction("lw", 0.5)},
        {"model": "meanvar", "calibration": "exact"},
    ],
    ids=str,
)
def test_other_nulls_refuse(options):
    with pytest.raises(ValueError, match='use sampler="plain"'):
        weighted(200, 20, **options)


def test_one_glaring_change_among_many_tracks():
    tracks = noise(3000, 100, 2)
    tracks[7] = turning(100, 50)
    result = lw.detect(tracks, 30)
    assert result["q_value"].values.argmin() == 7
    assert result["q_value"].min() < 1e-20
    assert result["threshold"][0] == lw.threshold(100, 30, sampler="plain")["threshold"]


@pytest.mark.parametrize(
    "options",
    [{"alpha": 0.05}, {"alpha": 1e-5}, {"alpha": 1e-7}, {"sampler": "importance"}],
    ids=str,
)
def test_verdict_threshold_and_p_value_agree(options):
    tracks = noise(400, 100, 2)
    tracks[..., 0] += np.linspace(0, 0.3, 400)[:, None] * np.maximum(np.arange(100) - 50, 0)
    result = lw.detect(tracks, 30, **options)
    assert 0.1 < result["rejected"].mean() < 0.9
    assert (result["rejected"] == (result["p_value"] <= result.attrs["alpha"])).all()
    assert (result["rejected"] == (result["statistic"] > result["threshold"])).all()


@pytest.mark.parametrize("sampler", [None, "importance"])
def test_a_table_gives_p_values(sampler):
    tracks = noise(200, 100, 2)
    tracks[..., 0] += np.linspace(0, 0.25, 200)[:, None] * np.maximum(np.arange(100) - 50, 0)
    direct = lw.detect(tracks, 30, explain=False)["p_value"]
    table = lw.quantile_table([100], [[30]], sampler=sampler)
    result = lw.detect(tracks, 30, threshold=table, explain=False)
    assert direct.min() < 1e-8
    ratios = (result["p_value"] / direct)[direct > 1e-12]
    assert np.abs(np.log(ratios)).max() < 0.8
    assert np.abs(np.log(ratios[direct[direct > 1e-12] > 1e-2])).max() < 0.15
    assert (result["rejected"] == (result["p_value"] <= 0.05)).all()
    assert (result["q_value"] >= result["p_value"]).all()
