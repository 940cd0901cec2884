import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from linwalk_kernels.backend import CPU
from linwalk_kernels.cpu.null_paths import normals as random
from linwalk_kernels.simd.lanes import lane, zeros
from tests import naive

# From the known-answer file of Random123: counter, key, output.
KNOWN = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@numba.njit
def vector_philox(counter, seed):
    zero = zeros(np.uint64, 8)
    words = random.philox(
        zero + counter[0], zero + counter[1], zero + counter[2], zero + counter[3], seed
    )
    return [lane(word & 0xFFFFFFFF, 5) for word in words]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_known_answers(counter, key, expected):
    assert naive.philox(counter, key) == expected
    assert tuple(vector_philox(counter, np.uint64(key[0] | key[1] << 32))) == expected


def test_moments_and_distribution():
    z = random.normals(1, 0, 2000, 1000, 2).astype(np.float64).ravel()
    for power, mean, variance in (1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96), (6, 15, 10170):
        assert abs((z**power).mean() - mean) < 4 * np.sqrt(variance / z.size)
    assert stats.kstest(z[:500_000], "norm").pvalue > 1e-3


def test_tails_beyond_five_sigma():
    blocks = 100
    edges = np.array([3, 4, 4.5, 5, 5.5])
    counts = np.zeros((2, len(edges)))
    for block in range(blocks):
        z = random.normals(2, block * 2000, 2000, 1000, 2)
        far = z[np.abs(z) > 3]
        counts += [(sign * far[:, None] > edges).sum(axis=0) for sign in (1, -1)]
    expected = blocks * z.size * stats.norm.sf(edges)
    assert expected[3] > 100
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_independence_across_paths_times_components_and_seeds():
    z = random.normals(3, 0, 1000, 1000, 2).astype(np.float64)
    pairs = [(z[..., 0], z[..., 1]), (z[:, 0::2], z[:, 1::2])]  # the latter share a radius
    pairs += [(z[:-k], z[k:]) for k in (1, 2, 8, 16)] + [
        (z[:, :-k], z[:, k:]) for k in (1, 2, 3, 4, 64)
    ]
    pairs += [(z, random.normals(seed, 0, 1000, 1000, 2)) for seed in (2, 4, 3 + 2**32)]
    pairs += [(z, random.normals(3, 2**32, 1000, 1000, 2))]
    for a, b in pairs:
        for power in 1, 2:
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < 4 / np.sqrt(
                a.size
            )


def test_resampling_indices_are_uniform_and_extend():
    draws = random.integers(5, 0, 200, 1001, 37)
    assert stats.chisquare(np.bincount(draws.ravel(), minlength=37)).pvalue > 1e-3
    np.testing.assert_array_equal(random.integers(5, 9, 3, 10, 37), draws[9:12, :10])


@pytest.mark.slow
def test_the_form_for_arm_gives_the_same_bits(tmp_path):
    code = (
        "import sys; from linwalk_kernels.cpu.null_paths import normals as n\n"
        "n._PACKED_WORDS = not n._PACKED_WORDS\n"
        "sys.stdout.buffer.write(n.normals(2**63 + 5, 2**32 - 3, 20, 70, 2).tobytes())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    other = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert other == CPU.normals(2**63 + 5, 2**32 - 3, 20, 70, 2).tobytes()
