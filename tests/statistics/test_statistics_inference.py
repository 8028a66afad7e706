"""Confidence bounds, tail diagnostics and trends, on samples whose laws are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itocheck.proofs.statistics import inference
from itocheck.proofs.statistics.readings import Outcome
from itocheck.proofs.statistics.trends import lasting

QUICK = settings(derandomize=True, deadline=None, max_examples=30)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("law", ["normal", "long lower tail", "long upper tail"])
def test_a_lower_bound_errs_no_more_often_than_its_level(law):
    random = np.random.default_rng(1)
    shape = (8000, 128)
    centred = random.standard_normal(shape) if law == "normal" else random.exponential(size=shape) - 1
    samples = -centred if law == "long lower tail" else centred
    # The normal tail beyond 2.33 is 1%, and 8000 trials measure it to 0.11%.
    assert np.mean(inference.lower_bound(samples, 2.33) > 0) < 0.0135


@QUICK
@given(st.integers(-280, 280))
def test_bounds_scale_with_their_samples(power):
    samples = np.random.default_rng(0).standard_normal(64) + 1
    expected = inference.lower_bound(samples, 3) * 10.0**power
    assert inference.lower_bound(samples * 10.0**power, 3) == pytest.approx(expected, rel=1e-9, abs=0)


@QUICK
@given(st.floats(0.5, 3), st.floats(-5, 5))
def test_step_bias_of_order_one_half_or_more_is_no_violation(order, constant):
    errors = constant * np.array([[0.1], [0.05]]) ** order
    assert inference.beyond_bias(errors, 5) <= 0


@pytest.mark.parametrize("k", [0.8, 1.5])
def test_the_tail_index_of_a_pareto_law(k):
    samples = np.random.default_rng(2).random(100_000) ** -k
    assert inference.tail_index(samples, 1.0) == pytest.approx(k, rel=0.15)


def test_a_mean_is_not_trusted_again_after_its_tail_was_heavy():
    normals = np.random.default_rng(3).standard_normal(4096)
    # exp(s Z - s^2/2) has mean 1 for every s, and at s = 60 every sample underflows to 0.
    martingale = np.array([np.exp(s * normals - s * s / 2) for s in (0.1, 0.5, 3, 4, 60, 70)])
    assert inference.trusted(martingale, 1.0, inference.USABLE_TAIL) == 2
    assert inference.trusted(-martingale, 1.0, inference.LIGHT_TAIL) == 6


def octaves(*levels, bias=0.0):
    noise = 0.01 * np.random.default_rng(4).standard_normal((3, 1024))
    return np.array([np.array(levels)[:, None] + noise + bias * step for step in (1, 0.5)])


@pytest.mark.parametrize(
    ("excess", "outcome"),
    [
        (octaves(0.1, 0.1, 0.1), Outcome.FAILED),
        (octaves(0, 0, 0), Outcome.PASSED),
        (octaves(-3, -2, -2), Outcome.PASSED),
    ],
)
def test_a_steady_level_decides(excess, outcome):
    assert lasting(excess, 1.0, inference.CERTAIN).outcome == outcome


@pytest.mark.parametrize(
    "excess",
    [
        octaves(1, 2**-0.25, 2**-0.5),  # t^(-1/4)
        octaves(*np.exp(-0.01 * np.array([1, 2, 4]))),  # a decay that has hardly begun
        octaves(*1 / np.log([1e3, 2e3, 4e3])),
        octaves(0, 0, 0, bias=0.3),
    ],
)
def test_slow_decay_and_step_bias_do_not_last(excess):
    assert lasting(excess, 1.0, inference.CERTAIN).outcome != Outcome.FAILED
