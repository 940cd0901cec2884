"""The likelihood, the scan, the smoother and the intervals of `segment`, against dense algebra."""

from functools import cached_property

import numpy as np
import pytest

from linwalk_kernels.segment import noise_grid
from linwalk_kernels.segment.filtering import smooth
from linwalk_kernels.segment.intervals import change_interval
from linwalk_kernels.segment.prepare import TrackWorkspace
from linwalk_kernels.segment.records import MEAN, VELOCITY, Noise, Track
from linwalk_kernels.segment.scan import best_split, gain_at
from linwalk_kernels.segment.tracks import allocate_workspace
from linwalk_kernels.simd.compile import OutDoubles, any_int, kernel
from linwalk_kernels.simd.references import by_reference
from tests import naive

N = 40
DIM = 3
SHAPES = [Noise(0.0, 0.0), Noise(0.1, 0.0), Noise(0.6, 0.7), Noise(0.999, 0.3)]
cases = pytest.mark.parametrize(
    ("signal", "even", "shape"),
    [(signal, even, s) for signal in (VELOCITY, MEAN) for even in (True, False) for s in SHAPES],
)


@kernel
def everything(
    track: Track, noise: Noise, n_changes: int, work: TrackWorkspace, out: OutDoubles
) -> None:
    """Without changes it scans; with some it evaluates, smooths, and gives the first's interval."""
    track = by_reference(track)
    work = by_reference(work)
    n = len(track.times)
    changes = work.changes
    scratch = work.scratch
    if n_changes == 0:
        _, out[0], out[1] = best_split(track, noise, changes, any_int(0), n, out[0], scratch)
        out[2] = gain_at(track, scratch, 20, 0.3)[0]
        return
    noise_grid.evaluate(track, changes, n_changes, any_int(0), scratch)
    out[0] = smooth(track, noise, changes, n_changes, scratch)
    if n_changes == 1:
        out[1], out[2] = change_interval(
            track, noise, changes, any_int(0), any_int(0), n, 1.0, scratch
        )


class Dense:
    """A track with gaps, errors of their own sizes and unequal axes, or with none of those."""

    def __init__(self, signal, even, shape, changes=(), size=0.5):
        rng = np.random.default_rng(0)
        self.has_velocity = signal is VELOCITY
        self.shape = shape
        self.t = np.arange(N) if even else np.cumsum(rng.integers(1, 4, N)) - 1.0
        self.t = self.t - float(self.t[0])
        self.error = np.ones(N) if even else rng.uniform(0.5, 2, N)
        self.diffusion = np.ones(4) if even else np.array([2.0, 2.0, 0.5, 1.0])
        self.changes = [
            self.t[i] - (0.4 if self.has_velocity else self.t[i] - self.t[i - 1]) for i in changes
        ]
        design = self.design(self.changes)
        self.x = size * design @ rng.standard_normal((design.shape[1], DIM))
        self.x += np.column_stack(
            [np.linalg.cholesky(self.covariance(a)) @ rng.standard_normal(N) for a in range(DIM)]
        )
        self.work = work = allocate_workspace(N, DIM, 3)
        work.changes.first[: len(changes)] = changes
        work.changes.lead[: len(changes)] = self.t[list(changes)] - self.changes
        work.scratch.grid[[noise_grid.SHARE, noise_grid.PERSISTENCE]] = np.array(shape)[:, None]
        odd = np.zeros(N, np.int64) if even else np.arange(N)
        padded = np.pad(self.x, ((0, 0), (0, 1)))
        sizes = (self.error, np.ones(N), self.diffusion)
        self.track = Track(self.t, padded, *sizes, np.zeros(N), odd, DIM, 3, signal)

    def design(self, changes):
        return naive.path_design(self.t, changes, self.has_velocity)

    def covariance(self, axis):
        share, phi = self.shape
        if self.has_velocity:
            correlated = naive.track_covariance(self.t, 0, 1, phi)
        else:
            correlated = phi ** np.abs(self.t[:, None] - self.t)
        return np.diag((1 - share) * self.error) + share * self.diffusion[axis] * correlated

    def fits(self, changes):
        design = self.design(changes)
        return [naive.generalised_fit(design, self.covariance(a), self.x[:, a]) for a in range(DIM)]

    @cached_property
    def unchanged(self):
        return sum(fit[2] for fit in self.fits([]))

    def gain(self, time):
        return self.unchanged - sum(fit[2] for fit in self.fits([time]))

    def run(self, n_changes, exact=0.0):
        out = np.array([exact, 0, 0])
        everything(self.track, self.shape, n_changes, self.work, out)
        return out


@cases
def test_the_likelihood(signal, even, shape):
    dense = Dense(signal, even, shape, (12, 27))
    rss = dense.run(2)[0]
    expected = np.sum([fit[2:] for fit in dense.fits(dense.changes)], axis=0)
    grid = dense.work.scratch.grid
    np.testing.assert_allclose(grid[[noise_grid.RSS, noise_grid.LOG_DET], 5], expected, atol=1e-4)
    assert rss == pytest.approx(expected[0])


@cases
def test_the_smoother(signal, even, shape):
    dense = Dense(signal, even, shape, (12, 27))
    dense.run(2)
    scratch = dense.work.scratch
    design = dense.design(dense.changes)
    sizes = 0
    for axis, (estimates, spread, *_) in enumerate(dense.fits(dense.changes)):
        trends = estimates[1:] if dense.has_velocity else estimates - dense.x[0, axis]
        np.testing.assert_allclose(scratch.trends[:3, axis], trends, atol=1e-6)
        weights = np.linalg.inv(dense.covariance(axis))
        projection = weights - weights @ design @ spread @ design.T @ weights
        weighted_errors = projection @ dense.x[:, axis]
        errors = (1 - shape.share) * dense.error * weighted_errors
        np.testing.assert_allclose(scratch.errors[:, axis], errors, atol=1e-6)
        sizes += weighted_errors**2 / np.diag(projection)
    np.testing.assert_allclose(scratch.sizes, sizes, rtol=1e-5)


@cases
def test_the_scan(signal, even, shape):
    dense = Dense(signal, even, shape, (20,), size=3)
    expected = [dense.gain(time) for time in dense.t[2:-2]]
    for exact in np.inf, 0.0:  # the first takes plain sums, where it can
        lead, best, between = dense.run(0, exact)
        np.testing.assert_allclose(dense.work.scratch.gains[3 : N - 1], expected, rtol=1e-5)
    if dense.has_velocity:
        assert between == pytest.approx(dense.gain(dense.t[20] - 0.3), rel=1e-6)
        near = np.linspace(dense.t[18], dense.t[21], 200)
        assert best == pytest.approx(max(map(dense.gain, near)), rel=1e-4)
        assert 0 < lead <= 3


@cases
def test_the_interval_holds_95_percent_of_the_likelihood(signal, even, shape):
    dense = Dense(signal, even, shape, (20,), size=1)
    _, lower, upper = dense.run(1)
    times = np.linspace(dense.t[2], dense.t[-3], 800) if dense.has_velocity else dense.t[:-1]
    gains = np.array([dense.gain(time) for time in times])
    weights = np.exp((gains - gains.max()) / 2)
    held = weights[(lower <= times) & (times <= upper)].sum() / weights.sum()
    # A series changes at samples, so its interval can only come near that.
    assert held == pytest.approx(0.95, abs=0.015 if dense.has_velocity else 0.05)
