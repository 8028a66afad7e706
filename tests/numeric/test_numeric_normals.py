"""The distribution and the independence of the random numbers, as a simulation sees them."""

import numpy as np
import pytest
from scipy import stats

STEPS, PATHS = 40, 20000


@pytest.fixture(scope="module")
def walks(system):
    return system("dx = dU", "dy = dV", "dz = dW", noises="UVW", start=dict.fromkeys("xyz", 0))


def increments(walks, steps=STEPS, paths=PATHS, **options):
    """Standard normals, as [noise, step, path]."""
    result = walks.run(*"xyz", until=steps, step=1, records=steps, paths=paths, keep=paths, **options)
    return np.diff(result.values[0], axis=1)


@pytest.fixture(scope="module")
def normals(walks):
    return increments(walks)


def test_the_stream_is_xoshiro_and_box_muller_to_single_precision(walks):
    mask = 2**64 - 1

    def rotate(word, bits):
        return (word << bits | word >> 64 - bits) & mask

    def splitmix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & mask
        word = (word ^ word >> 27) * 0x94D049BB133111EB & mask
        return word ^ word >> 31

    key, path = int(np.random.SeedSequence(7).generate_state(1, np.uint64)[0]), 37
    s = [splitmix(key + (4 * path + n) * 0x9E3779B97F4A7C15 & mask) for n in (1, 2, 3, 4)]
    expected = []
    for _ in range(1500):
        word, shifted = rotate(s[0] + s[3] & mask, 23) + s[0] & mask, s[1] << 17 & mask
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)
        uniform = ((word >> 33 << 8 | word & 0xFF) + 0.5) / 2**39
        radius = np.sqrt(-2 * np.log(uniform)) * (-1) ** (word >> 32 & 1)
        angle = np.pi * ((((word >> 8 & 0xFFFFFF) ^ 0x800000) + 0.5) / 2**24 - 0.5)
        expected += [radius * np.cos(angle), radius * np.sin(angle)]
    errors = abs(increments(walks, 1000, 40, seed=7)[:, :, path].T.ravel() - expected)
    assert errors.max() < 5e-6
    assert errors.mean() < 2e-7


def test_the_distribution_is_normal(normals):
    sample = normals.ravel()
    counts = np.histogram(stats.norm.cdf(sample), 1000, (0, 1))[0]
    assert 1e-4 < stats.chisquare(counts).pvalue < 1 - 1e-4
    for order, moment, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((sample**order).mean() - moment) < 4 * np.sqrt(variance / sample.size)


def test_the_tails_have_their_weight(system):
    # x is the last increment, so the other states count the increments beyond each level.
    levels, size = (3, 4, 5, -5), 2 * 10**8
    counters = [f"dc{n} = max(sign({np.sign(level)}*(x - {level})), 0)*dt" for n, level in enumerate(levels)]
    names = [f"c{n}" for n in range(len(levels))]
    model = system("dx = -x*dt + dW", *counters, start=dict.fromkeys(["x", *names], 0))
    counts = model.run(*names, until=10001, step=1, paths=size // 10000).mean[0, :, -1] * size / 10000
    expected = size * stats.norm.sf(np.abs(levels))
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("axis", "lags"), [(0, (1, 2)), (1, (1, 2, 3, 8, 16)), (2, (1, 2, 8, 16, 64, 128, 256))]
)
def test_noises_steps_and_lanes_are_independent(normals, axis, lags):
    for values in (normals, (normals**2 - 1) / np.sqrt(2)):
        values = np.moveaxis(values, axis, 0)
        for lag in lags:
            products = values[lag:] * values[:-lag]
            assert abs(products.mean()) < 4 / np.sqrt(products.size)


def test_no_two_increments_of_a_path_are_correlated(normals):
    correlations = np.corrcoef(normals.reshape(-1, PATHS)) - np.eye(3 * STEPS)
    assert abs(correlations).max() < 5 / np.sqrt(PATHS)


def test_seeds_are_independent_and_a_path_ignores_the_others(walks, normals):
    assert abs((normals * increments(walks, seed=1)).mean()) < 4 / np.sqrt(normals.size)
    np.testing.assert_array_equal(increments(walks, paths=21), normals[..., :21])
