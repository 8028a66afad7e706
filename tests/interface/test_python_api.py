import math
import tomllib
from pathlib import Path

import pytest
import sympy as sp

import itocheck
from itocheck import E, L, initial, integral, past, t

a, tau = sp.symbols("a tau", positive=True)
b, c, sigma, x, u = sp.symbols("b c sigma x u")
V = x**2 + c * integral(past(x, u) ** 2, u, t - tau, t)


@pytest.fixture(scope="module")
def model():
    return itocheck.Model({x: (-a * x + b * past(x, t - tau), sigma * x)}, points={"O": {x: 0}})


def test_results_come_back_in_the_callers_symbols(model):
    assert sp.expand(model.L(x**2) - ((sigma**2 - 2 * a) * x**2 + 2 * b * x * past(x, t - tau))) == 0
    assert model.noise(sp.log(x), "W") == sigma
    assert set(model.parameters) == {a, b, sigma, tau}


def test_sympys_own_integrals_functions_and_floats(model):
    theirs = 0.1 * sp.Integral(sp.Function("x")(u), (u, t - tau, t))
    assert sp.expand(model.L(theirs) - (x - past(x, t - tau)) / 10) == 0


def test_signs_of_symbols_are_hypotheses(model):
    assert model.check("a*tau > 0")
    assert model.check("b*tau > 0").verdict == "refuted"


def test_a_check_is_true_only_if_proved(model):
    assert model.check(L(V) <= 0, given=2 * abs(b) + sigma**2 < 2 * a, choose={c: c > 0}, timeout=200)
    wrong = model.check(L(x**2) <= 0, given=[sigma**2 < 2 * a])
    assert not wrong and wrong.counterexample["b"] != 0 and "refuted" in repr(wrong)


def test_a_scenario_may_be_given_as_values(model):
    values = {a: 1, b: 0, sigma: 0.5, tau: 1, "initial": {x: 2}}
    assert model.check(sp.Eq(E(x), initial(x) * sp.exp(-t)), scenario=values, timeout=200)
    run = model.simulate(x, scenario=values, until=1, step=0.001, paths=20_000)
    assert abs(run.mean[0, 0, -1] - 2 / math.e) < 4 * run.stderr[0, 0, -1] + 1e-3


def test_a_model_saves_as_a_file_that_means_the_same(model, tmp_path):
    model.with_claim("still", "equilibrium[O]", title="0 is at rest").write(tmp_path / "a.toml")
    assert itocheck.audit(tmp_path / "a.toml")["still"].verdict == "proved"
    assert itocheck.load(tmp_path / "a.toml")._repr_latex_() == model._repr_latex_()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (x == 1, "sympy.Eq"),
        (sp.I * x, "imaginary"),
        (sp.Symbol("y") > 0, "y is not declared"),
        (object(), "no formula"),
    ],
)
def test_bad_input_is_explained(model, statement, message):
    with pytest.raises(itocheck.InputError, match=message):
        model.check(statement)


def test_every_package_and_data_file_goes_into_the_wheel():
    root = Path(__file__).parents[2]
    setup = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {folder: package for package, folder in setup["package-dir"].items()}
    files = [
        p.relative_to(root) for folder in folders for p in (root / folder).rglob("*.*") if p.suffix != ".pyc"
    ]
    assert {".".join([folders[p.parts[0]], *p.parts[1:-1]]) for p in files} == set(setup["packages"])
    assert all(any(p.match(pattern) for pattern in ["*.py", *setup["package-data"]["*"]]) for p in files)
