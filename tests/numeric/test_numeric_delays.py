"""Delays, kernels and functionals, against closed forms and SciPy's quadrature."""

from math import factorial

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from itocheck.numeric import Accumulated, LogNorm
from itocheck.symbolic.errors import InputError, Unsupported


def quad(function, lower, upper):
    return integrate.quad(function, lower, upper, limit=200, epsabs=1e-7, epsrel=1e-7)[0]


def x(time):
    return 2 + np.cos(time)


@pytest.fixture(scope="module")
def wave(system):
    """A clock c, from which a formula can make the smooth path x(t) = 2 + cos t with no step error."""
    return lambda **options: system("dc = dt", start={"c": "t"}, **options)


def along(formula):
    """Write x(...) and x out in terms of the clock."""
    return formula.replace("x[", "(2 + cos(c(").replace("]", ")))")


INTEGRALS = {
    "x[t - 0.3337]": lambda t: x(t - 0.3337),
    "integral(x[u]^2, u, t - 0.7331, t - 0.1234)": lambda t: quad(
        lambda u: x(u) ** 2, t - 0.7331, t - 0.1234
    ),
    "integral(x[t - s], s, 0.001, 0.004)": lambda t: quad(x, t - 0.004, t - 0.001),
    "integral(x[t - s], s, 0.004, 0.017)": lambda t: quad(x, t - 0.017, t - 0.004),
    "integral(x[t + s], s, -1, 0)": lambda t: quad(x, t - 1, t),
    "integral(x[t - 2*s], s, 1, 0.2)": lambda t: -quad(x, t - 2, t - 0.4) / 2,
    "integral(exp(3*(u - t))*x[u], u, -inf, t)": lambda t: quad(lambda s: np.exp(-3 * s) * x(t - s), 0, 20),
    "integral(exp(u)*x[u], u, -inf, t)": lambda t: quad(lambda u: np.exp(u) * x(u), t - 30, t),
    "integral(2*s*exp(-s^2)*x[t - s], s, 0, inf)": lambda t: quad(
        lambda s: 2 * s * np.exp(-s * s) * x(t - s), 0, 7
    ),
    "integral(exp(-(t - s)^2/4)*x[t - s], s, 0, 1)": lambda t: quad(
        lambda u: np.exp(-u * u / 4) * x(u), t - 1, t
    ),
    "integral(integral(exp(s - t)*x[u], u, t - s, t), s, 0, 1)": lambda t: quad(
        lambda s: np.exp(s - t) * quad(x, t - s, t), 0, 1
    ),
    "integral(exp(u/2)*x[u], u, t - 1, t)": lambda t: quad(lambda u: np.exp(u / 2) * x(u), t - 1, t),
    "integral((1 - s)^2*exp(4*s)*x[t - s], s, 0.205, 0.9)": lambda t: quad(
        lambda s: (1 - s) ** 2 * np.exp(4 * s) * x(t - s), 0.205, 0.9
    ),
    "integral((exp(-s) - exp(-2*s))*x[t - s - 0.25], s, 0.1, inf)": lambda t: quad(
        lambda s: (np.exp(-s) - np.exp(-2 * s)) * x(t - s - 0.25), 0.1, 40
    ),
    "integral(x[t - s]/(1 + s^2), s, 0, 1.5)": lambda t: quad(lambda s: x(t - s) / (1 + s**2), 0, 1.5),
    "integral(exp(-s)*x[t - s]/(s + x[t] + x[t - s - 0.3]), s, 0.105, 1)": lambda t: quad(
        lambda s: np.exp(-s) * x(t - s) / (s + x(t) + x(t - s - 0.3)), 0.105, 1
    ),
    "integral(exp(-4*s)*sqrt(x[t - 1] + x[t - s]), s, 0, inf)": lambda t: quad(
        lambda s: np.exp(-4 * s) * np.sqrt(x(t - 1) + x(t - s)), 0, 10
    ),
    "integral((c - c(t - s))^2, s, 0, 1)": lambda t: 1 / 3,
    "integral(x[t - s]*x[t - s - 0.5], s, 0, 1)": lambda t: quad(lambda u: x(u) * x(u - 0.5), t - 1, t),
    "integral(x[t - u]*integral(exp(-s - 2*u)*log(x[t - s - u]), s, 0, 1), u, 0.1, 0.6)": lambda t: quad(
        lambda u: x(t - u) * quad(lambda s: np.exp(-s - 2 * u) * np.log(x(t - s - u)), 0, 1), 0.1, 0.6
    ),
    "integral(integral(exp(-s - u)*x[t - s - u], s, 0, inf)^2, u, 0, inf)": lambda t: quad(
        lambda u: np.exp(-2 * u) * (2 + (np.cos(t - u) + np.sin(t - u)) / 2) ** 2, 0, 20
    ),
    "integral(integral(x[u], u, t - s - 0.5, t - s)^2, s, 0, 1)": lambda t: quad(
        lambda s: quad(x, t - s - 0.5, t - s) ** 2, 0, 1
    ),
    "integral(integral(x[u]^2, u, t + s, t), s, -1, 0)": lambda t: quad(
        lambda r: (1 - r) * x(t - r) ** 2, 0, 1
    ),
    "integral(integral(x[v], v, u, t), u, t - 1, t)": lambda t: quad(lambda u: quad(x, u, t), t - 1, t),
    "integral(exp(-s)*integral(exp(u - t)*x[u], u, t - 2*s, t - s), s, 0.2, 1)": lambda t: quad(
        lambda s: np.exp(-s) * quad(lambda u: np.exp(u - t) * x(u), t - 2 * s, t - s), 0.2, 1
    ),
    "integral(exp(-3*s)*integral(x[u], u, t - s, t), s, 0, inf)": lambda t: quad(
        lambda r: np.exp(-3 * r) / 3 * x(t - r), 0, 20
    ),
    "integral(exp(-r)*integral(s*integral(x[u], u, t - s - r, t), s, 0, 0.5), r, 0, 0.3)": lambda t: quad(
        lambda r: np.exp(-r) * quad(lambda s: s * quad(x, t - s - r, t), 0, 0.5), 0, 0.3
    ),
}


@pytest.mark.parametrize("formula", INTEGRALS)
def test_a_functional_of_a_known_path(wave, formula):
    result = wave().run(along(formula), until=3, records=[0, 0.01, 0.37, 1, 2.22, 3])
    np.testing.assert_allclose(result.mean[0, 0], [INTEGRALS[formula](t) for t in result.t], rtol=1e-4)


@pytest.mark.parametrize(
    ("kernel", "law", "quadrature"),
    [
        ("uniform(0.123, 1.7)", stats.uniform(0.123, 1.577), False),
        ("exponential(2)", stats.expon(scale=0.5), False),
        ("exponential(700)", stats.expon(scale=1 / 700), False),
        ("gamma(4, 3)", stats.gamma(4, scale=1 / 3), False),
        ("gamma(k, 3)", stats.gamma(2, scale=1 / 3), False),
        ("gamma(1/2, 3)", stats.gamma(0.5, scale=1 / 3), True),
        ("gamma(400, 300)", stats.gamma(400, scale=1 / 300), True),
    ],
)
def test_a_kernel_with_an_exponential_weight(wave, kernel, law, quadrature):
    formula = along("integral(f(s)*exp(-s/2)*x[t - s], s, 0, inf)")
    result = wave(kernel=kernel, k=2).run(formula, until=4, records=4)
    ends = law.ppf([0, 1 - 1e-12])
    expected = [quad(lambda s, t=t: law.pdf(s) * np.exp(-s / 2) * x(t - s), *ends) for t in result.t]
    np.testing.assert_allclose(result.mean[0, 0], expected, rtol=2e-5)
    assert any("quadrature" in note for note in result.notes) == quadrature


@pytest.mark.parametrize("kernel", ["uniform(0, k)", "gamma(3, 0.001)", "gamma(1.5, 2)", "1/(1 + s)^2"])
def test_a_constant_history_gets_the_whole_mass(system, kernel):
    model = system("dx = (integral(f(s)*x(t - s), s, 0, inf) - x)*dt", start={"x": 3}, kernel=kernel, k=0)
    np.testing.assert_allclose(model.run("x", until=2).mean, 3, rtol=1e-9)


def test_the_stated_error_covers_a_heavy_tail(wave):
    result = wave().run(along("integral(x[t - s]/(1 + s)^2, s, 0, inf)"), step=0.001, until=0.001)
    exact = 2 + integrate.quad(lambda s: (1 + s) ** -2, 0, np.inf, weight="cos", wvar=1)[0]
    stated = float(result.notes[0].split("about ")[1].split()[0])
    assert 1e-4 < abs(result.mean[0, 0, 0] - exact) < 2 * stated < 0.03


def test_the_mean_solves_the_deterministic_delay_equation(system):
    model = system("dx = -x(t - T)*dt + x(t - T)/2*dW", start={"x": 1}, T=1)
    delays = [1, 0.3337, 0.004, 0]
    result = model.run("x", until=2, paths=20000, vary={"T": delays}, bias=True)
    for delay, mean, error in zip(delays, result.extrapolated.mean, result.extrapolated.stderr, strict=True):
        # The method of steps.
        terms = ((-max(2 - (k - 1) * delay, 0)) ** k / factorial(k) for k in range(60))
        assert abs(mean[0, -1] - sum(terms)) < 4 * error[0, -1]


def test_the_mean_under_an_erlang_kernel_solves_the_linear_chain(system):
    equation = "dx = (x/2 - 2*integral(f(s)*x(t - s), s, 0, inf))*dt + x/4*dW"
    result = system(equation, start={"x": 1}, kernel="gamma(2, 5)").run("x", until=3, paths=20000, bias=True)
    matrix = np.array([[0.5, 0, -2], [5, -5, 0], [0, 5, -5]])
    exact = integrate.solve_ivp(lambda _, y: matrix @ y, (0, 3), [1, 1, 1], rtol=1e-9).y[0, -1]
    assert abs(result.extrapolated.mean[0, 0, -1] - exact) < 4 * result.extrapolated.stderr[0, 0, -1]


def test_a_window_on_a_rough_path_is_the_trapezoid_sum(system):
    model = system("dx = -x*dt + dW", start={"x": 0})
    values = model.run(
        "x", "integral(x(u)^2, u, t - 0.5, t)", until=3, records=300, paths=40, keep=40
    ).values[0]
    squares = np.vstack([np.zeros((50, 40)), values[0] ** 2])
    expected = [integrate.trapezoid(squares[n : n + 51], dx=0.01, axis=0) for n in range(301)]
    np.testing.assert_allclose(values[1], expected, rtol=1e-11)


def test_a_window_forgets_a_large_past_exactly(system):
    model = system("dx = -50*x*dt", start={"x": 1})
    result = model.run("integral(x(u), u, t - 1, t)", until=5, records=[4.5])
    assert result.mean[0, 0, 0] == pytest.approx(
        integrate.trapezoid(0.5 ** np.arange(350, 451), dx=0.01), 1e-9, 0
    )


def test_dynkins_identity_for_a_krasovskii_functional(system):
    equation = "dx = (-2*x + integral(f(s)*tanh(x(t - s)), s, 0, inf))*dt + x(t - 0.5)/2*dW"
    model = system(equation, start={"x": "cos(t)"}, kernel="uniform(0, 1.5)")
    functional = "x^2 + integral(f(s)*integral(x(u)^2, u, t - s, t), s, 0, inf)"
    martingale = model[functional] - Accumulated(model[f"L[{functional}]"])
    result = model.run(martingale, functional, until=2, paths=4000, bias=True)
    mean, error = result.extrapolated.mean[0], result.extrapolated.stderr[0]
    assert abs(mean[0, 1] - mean[0, 0]) < 4 * error[0, 1] < (mean[1, 0] - mean[1, 1]) / 20


def test_an_integral_from_zero_to_t_is_accumulated(wave):
    result = wave().run("integral(c(u), u, 0, t)", until=2, records=2)
    np.testing.assert_allclose(result.mean[0, 0], result.t * (result.t - 0.01) / 2)
    discounted = wave().run("integral(exp(-u)*c(u), u, 0, t)", until=2)
    assert discounted.mean[0, 0, -1] == pytest.approx(1 - 3 * np.exp(-2), abs=0.002)


def test_an_exponent_survives_underflow(gbm):
    options = {"vary": {"a": [-2]}, "until": 2000, "step": 0.1, "paths": 20, "keep": 20, "scheme": "positive"}
    values = gbm.run(LogNorm(gbm["x"]), "(a - s^2/2)*t + s*w", **options).values[0]
    np.testing.assert_allclose(values[0], values[1], rtol=1e-10, atol=1e-12)


def test_an_exponent_with_a_delay_is_the_characteristic_root(system):
    force = "S*integral(1 - exp(-I(t - s)), s, 0, 1)"
    equations = f"dS = (1 - S - {force})*dt", f"dE = ({force} - 3*E)*dt", "dI = (E(t - 0.5) - 2*I)*dt"
    model = system(*equations, start={"S": 0.5, "E": 0.1, "I": 0.1})
    result = model.run(LogNorm(model["I"]), "S", until=3000, records=3, bias=True)
    root = optimize.brentq(lambda z: (z + 3) * (z + 2) + np.exp(-z / 2) * np.expm1(-z) / z, -1.9, -0.1)
    assert np.diff(result.extrapolated.mean[0, 0])[-1] / 1000 == pytest.approx(root, rel=1e-4)
    assert result.mean[0, 1, -1] == pytest.approx(1)


def test_an_exponent_under_an_incidence_that_does_not_factor(system):
    force = "integral(S*I(t - s)/(1 + S + I(t - s)), s, 0, 1)"
    model = system(f"dS = (1 - S - {force})*dt", f"dI = ({force} - 2*I)*dt", start={"S": 0.5, "I": 0.1})
    result = model.run(LogNorm(model["I"]), until=1500, records=3, step=0.02, bias=True)
    root = optimize.brentq(lambda z: z + 2 + np.expm1(-z) / z / 2, -1.9, -0.1)
    assert np.diff(result.extrapolated.mean[0, 0])[-1] / 500 == pytest.approx(root, rel=1e-3)


def test_a_rescaled_path_can_come_back(system):
    model = system(
        "dx = (t - 40)*x*(1 - x)*dt - y*dt", "dy = x*dt + (t - 40)*y*dt", start={"x": 1e-20, "y": 0}
    )
    norm = LogNorm(model["x"], model["y"])
    result = model.run(norm, "log(x^2 + y^2)/2", until=80, step=1e-4, records=2, bias=True)
    np.testing.assert_allclose(result.extrapolated.mean[0, 0] - np.log(1e-20), [0, -800, 0], atol=0.01)
    assert result.mean[0, 0, -1] == pytest.approx(result.mean[0, 1, -1])


@pytest.mark.parametrize("inflow", ["10^-200", "10^-200*max(sign(t - 700), 0)"])
def test_states_with_an_inflow_are_not_rescaled(system, inflow):
    model = system(f"dx = ({inflow} - x)*dt", start={"x": 1})
    result = model.run(LogNorm(model["x"]), until=1000, step=0.1)
    assert result.mean[0, 0, -1] == pytest.approx(-200 * np.log(10))


@pytest.mark.parametrize(
    ("formula", "error", "reason"),
    [
        ("integral(c(t - s)*c(t - 2*s), s, 0, 1)", Unsupported, "cannot simulate integral"),
        ("integral(integral(c(u), u, t - s, t)^2, s, 0, 1)", Unsupported, "cannot simulate integral"),
        ("c(t - T)", InputError, "a delay is -1"),
        ("c(t + 10^9*T)", InputError, "steps in one delay"),
        ("integral(exp(-T*s)*c(t - s), s, 0, inf)", InputError, "diverges"),
        ("integral(c(t - s)/(1 + s), s, 0, inf)", InputError, "diverges"),
        ("integral(log(s + T/2)*c(t - s), s, 0, 1)", InputError, "undefined"),
        ("integral(integral(c(u), u, t - s, t), s, 1, 1 + T)", InputError, "backwards"),
    ],
)
def test_an_impossible_memory_is_refused(wave, formula, error, reason):
    with pytest.raises(error, match=reason):
        wave(T=-1).run(formula)
