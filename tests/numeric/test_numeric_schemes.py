"""Each scheme's orders, its limit, and what it refuses."""

import numpy as np
import pytest

from itocheck.symbolic.errors import InputError

STEPS = 2.0 ** -np.arange(5, 10)


def order(errors):
    return np.polyfit(np.log(STEPS), np.log(np.abs(errors)), 1)[0]


@pytest.fixture(scope="module")
def logistic(system):
    """x = 1/(1 + exp(-w)), by Itô's formula."""
    equation = "dx = x*(1 - x)*(1 - 2*x)/2*dt + x*(1 - x)*dW"
    return system(equation, "dw = dW", domain=["0 < x < 1"], start={"x": 0.5, "w": 0})


@pytest.mark.parametrize(
    ("scheme", "strong"), [("euler", 0.5), ("milstein", 1), ("tamed", 0.5), ("positive", 0.5)]
)
def test_strong_order(logistic, scheme, strong):
    # The tamed scheme slows w too, by a share of order h.
    error = "abs(x - 1/(1 + exp(-w)))"
    errors = [logistic.run(error, step=h, paths=2000, scheme=scheme).mean[0, 0, -1] for h in STEPS]
    assert order(errors) == pytest.approx(strong, abs=0.1)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "tamed", "positive"])
def test_weak_order_and_limit(system, scheme):
    model = system("dx = (2 - x)*dt + x/10*dW", domain=["x > 0"], start={"x": 1})
    runs = [model.run("x", "x^2", step=h, paths=20000, scheme=scheme, bias=True) for h in STEPS]
    assert order([run.bias.mean[0, 0, -1] for run in runs]) == pytest.approx(1, abs=0.1)
    # m1' = 2 - m1, and m2' = 4 m1 - k m2.
    k = 2 - 0.01
    second = 8 / k - 4 / (k - 1) / np.e + (1 - 8 / k + 4 / (k - 1)) * np.exp(-k)
    coarse = runs[0]
    errors = coarse.extrapolated.mean[0, :, -1] - [2 - 1 / np.e, second]
    assert (abs(errors) < 4 * coarse.extrapolated.stderr[0, :, -1]).all()
    assert abs(coarse.mean[0, 0, -1] - (2 - 1 / np.e)) > 4 * coarse.stderr[0, 0, -1]


def test_the_two_steps_share_their_wiener_paths(gbm):
    result = gbm.run("w", "x", paths=100, keep=100, bias=True, records=4)
    np.testing.assert_allclose(result.values[0, 0], result.halved.values[0, 0], atol=1e-13)
    np.testing.assert_allclose(result.bias.mean, 2 * (result.mean - result.halved.mean), atol=1e-13)
    np.testing.assert_array_equal(
        result.halved.values, gbm.run("w", "x", paths=100, keep=100, step=0.005, records=4).values
    )


@pytest.mark.parametrize(
    ("mu", "sigma", "exact"),
    [(0.01, 1e-5, 2048.7), (0.09, 1e-5, 413.63), (0.09, 5e-4, 2430.8), (1, 1e-5, 5.158e-6)],
)
def test_second_moments_from_the_backward_equation(population, mu, sigma, exact):
    options = {"vary": {"mu": [mu], "sigma": [sigma]}, "until": 10, "paths": 50000, "bias": True}
    result = population.run("(K - N)^2", **options)
    found, error = result.extrapolated.mean[0, 0, -1], result.extrapolated.stderr[0, 0, -1]
    # What extrapolation leaves is about the square of the relative bias.
    assert abs(found - exact) < 4 * error + result.bias.mean[0, 0, -1] ** 2 / exact


def test_a_coarse_step_is_forty_per_cent_low(population):
    result = population.run("(K - N)^2", vary={"mu": [1]}, until=10, step=0.05, paths=1000)
    assert result.mean[0, 0, -1] / 5.158e-6 == pytest.approx(0.6, abs=0.01)


def test_milstein_takes_noises_that_commute(system):
    model = system("dx = x*dU + x/2*dV", "dw = dU + dV/2", noises="UV", start={"x": 1, "w": 0})
    error = "abs(x - exp(w - 5*t/8))"
    errors = [model.run(error, step=h, paths=2000, scheme="milstein").mean[0, 0, -1] for h in STEPS]
    assert order(errors) == pytest.approx(1, abs=0.1)


def test_milstein_refuses_noises_that_do_not_commute_unless_one_is_off(system):
    model = system("dx = dU", "dy = s*x*dV", noises="UV", start={"x": 0, "y": 3}, s=1)
    with pytest.raises(InputError, match="do not commute"):
        model.run("y", scheme="milstein")
    assert model.run("y", scheme="milstein", vary={"s": [0]}).mean[0, 0, -1] == 3


@pytest.mark.parametrize(
    ("equation", "domain", "scheme", "reason"),
    [
        ("dx = x(t - 1)*dW", [], "milstein", "delayed state"),
        ("dx = abs(x)*dW", [], "milstein", "not smooth"),
        ("dx = x*dW", [], "positive", "keeps positive"),
        ("dx = dt + sqrt(x)*dW", ["x > 0"], "positive", "not a multiple of x"),
        ("dx = x(t - 1)*dW", ["x > 0"], "positive", "not a multiple of x"),
        ("dx = x*dW", [], "heun", "no scheme"),
    ],
)
def test_an_unsound_choice_is_refused(system, equation, domain, scheme, reason):
    with pytest.raises(InputError, match=reason):
        system(equation, domain=domain, start={"x": 1}).run("x", scheme=scheme)


def test_the_positive_scheme_stays_positive_where_euler_does_not(gbm):
    options = {"vary": {"s": [3]}, "step": 0.25, "paths": 1000}
    assert gbm.run("x", **options).left_domain[0] > 500
    result = gbm.run("abs(log(x) - (a - s^2/2)*t - s*w)", scheme="positive", **options)
    assert result.left_domain[0] == 0
    assert result.mean.max() < 1e-13


def test_the_tamed_scheme_survives_superlinear_growth(system):
    model = system("dx = -x^3*dt + x^2/2*dW", start={"x": 5})
    assert model.run("x^2", step=0.1, until=10, paths=1000).non_finite[0] > 100
    result = model.run("x^2", step=0.1, until=10, paths=1000, scheme="tamed")
    assert result.non_finite[0] == 0
    assert result.mean[0, 0, -1] < 1
