"""The vector versions of the elementary functions, against NumPy's."""

import numpy as np
import pytest

from itocheck.numeric import elementary, native
from itocheck.numeric.lanes import F64, I64, WIDTH, Routine

SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -3.0,
    0.5,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    709.7,
    710,
    -745,
    -800,
]


def apply(function, *arrays):
    arrays = [np.resize(array, -(-len(array) // WIDTH) * WIDTH).astype(float) for array in arrays]
    names = "xy"[: len(arrays)]
    code = Routine(native.ENTRY, size=I64, out=F64, **dict.fromkeys(names, F64))
    with code.loop(0, code.arrays["size"][0], WIDTH) as lane:
        code.arrays["out"][lane] = function(*((code.arrays[name] + lane).load() for name in names))
    out = np.empty_like(arrays[0])
    native.load(code.finish())(np.array([len(out)], np.int64), out, *arrays)
    return out, arrays


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "tanh", "sign", "sin", "cos"])
def test_a_function_is_good_to_a_few_units_in_the_last_place(name):
    random, top = np.random.default_rng(1), 9 if name in ("sin", "cos") else 308
    wide = 10 ** random.uniform(-320, top, 20000) * random.choice([-1, 1], 20000)
    near = [random.normal(0, scale, 20000) for scale in (1, 300)]
    found, (x,) = apply(getattr(elementary, name), np.concatenate([SPECIAL, wide, *near]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(x), rtol=1e-15, atol=2e-323)


def test_powers_follow_ieee_for_zero_and_negative_bases():
    bases = [0, 1e-30, 0.3, 1, 7, 1e30, -0.3, -1, -7, np.inf, np.nan]
    pairs = np.array([(x, y) for x in bases for y in (0, 1, 2, 3, -1, -2, 0.5, 2.7, -1.3)])
    found, (x, y) = apply(elementary.power, *pairs.T)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, x**y, rtol=1e-13)


@pytest.mark.parametrize("name", ["minimum", "maximum"])
def test_min_and_max_do_not_hide_nan(name):
    found, (x, y) = apply(getattr(elementary, name), *np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)))
    np.testing.assert_array_equal(found, getattr(np, name)(x, y))


def test_a_formula_is_translated_faithfully(system):
    clock = system("dx = dt", start={"x": 0.1}, p=1.7)
    formula = "x^p/(1 + x^4) - 3*sqrt(x)*exp(-p*t) + log(1 + x)*tanh(x - 1) + max(sin(5*x), cos(p))/x^(1/3)"
    result = clock.run(formula, "2^x - abs(x - 1)^(3/4)*sign(x - 1.003) + min(x, p)^-2", until=2, records=20)
    t, x, p = result.t, result.t + 0.1, 1.7
    first = x**p / (1 + x**4) - 3 * np.sqrt(x) * np.exp(-p * t) + np.log1p(x) * np.tanh(x - 1)
    first += np.maximum(np.sin(5 * x), np.cos(p)) / np.cbrt(x)
    second = 2**x - abs(x - 1) ** 0.75 * np.sign(x - 1.003) + np.minimum(x, p) ** -2
    np.testing.assert_allclose(result.mean[0], [first, second], rtol=1e-10)


def test_small_arguments_do_not_cancel(system):
    result = system("dx = 0*dt", start={"x": "10^-40"}, a=3).run(
        "a - a*exp(-x)", "2*(1 - exp(-x))", "log(1 + x)"
    )
    np.testing.assert_allclose(result.mean[0, :, 0], [3e-40, 2e-40, 1e-40])


def test_no_function_leaves_the_vector_registers(system, monkeypatch):
    sources = []
    monkeypatch.setattr(
        native, "load", lambda source, load=native.load: sources.append(source) or load(source)
    )
    system("dx = (exp(x) + log(x) + x^p + sin(x) + tanh(x))*dt + sqrt(x)*dW", start={"x": 1}, p=0.3).run("x")
    declared = [line.split('"')[1] for line in sources[0].splitlines() if line.startswith("declare")]
    assert {name.split(".")[1] for name in declared} <= {
        "fma",
        "fmuladd",
        "fabs",
        "sqrt",
        "floor",
        "copysign",
    }
