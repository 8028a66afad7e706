"""The search over instances, negated properties, and certificates that must be refused."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq_poly
from hypothesis import given, settings
from hypothesis import strategies as st
from support import case, problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses import Breaks
from itocheck.proofs.checker.converses.boundaries import Cases, End
from itocheck.proofs.checker.converses.moments import closed_subsystem, is_hurwitz, moment_of
from itocheck.proofs.checker.core import check, premises_of
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Holds
from itocheck.proofs.search.converses import prove_negation, refute
from itocheck.proofs.search.converses.driver import Search
from itocheck.proofs.search.converses.plans import Case
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import symbol

quick = settings(derandomize=True, deadline=None, max_examples=40)
SIR = """
[model]
parameters = ["beta", "k", "sigma", "tau"]
assume = ["beta > 0", "k > 0", "sigma > 0", "tau > 0"]
noises = ["W"]
domain = ["S > 0", "I > 0"]
equations = ["dS = (1 - S - beta*S*I(t - tau))*dt", "dI = (beta*S*I(t - tau) - k*I)*dt + sigma*I*dW"]
[points]
P = { S = 1, I = 0 }
"""
CIR = """
[model]
parameters = ["a", "sigma"]
assume = ["a > 0", "sigma > 0"]
noises = ["W"]
domain = ["x > 0"]
equations = ["dx = (a - x)*dt + sigma*sqrt(x)*dW"]
[points]
P = { x = "a" }
"""
# G is known for x >= 0 only. Its member x would make the origin unstable from the negative side.
HALF_KNOWN = """
[model]
domain = ["x < 0"]
equations = ["dx = G(x)*dt"]
[functions.G]
of = ["z"]
where = ["z >= 0"]
assume = ["G(z) == z"]
[scenarios.identity]
G = "z"
[points]
P = { x = 0 }
"""


def claim(model, statement, given="", more=""):
    hypotheses = f'given = ["{given}"]' if given else ""
    return problem_of(f'{model}\n[[claim]]\nid = "c"\nstatement = "{statement}"\n{hypotheses}\n{more}')


def refutation(problem, hints):
    finding = refute(problem, hints, Budget.of(120))
    assert finding.evidence, finding.notes
    check(Fails(problem), finding.evidence)
    return finding


def values_of(finding):
    return {name.name: value for name, value in finding.witness.values.items()}


@pytest.mark.parametrize(
    ("stem", "identifier"),
    [
        ("ornstein_uhlenbeck", "c2"),
        ("ornstein_uhlenbeck", "c3"),
        ("pitchfork_stratonovich", "c2"),
        ("pitchfork_stratonovich", "c3"),
        *(("soundness_traps", f"c{k}") for k in (12, 14, 15, 17, 18)),
    ],
)
def test_known_false_claims_are_refuted(stem, identifier):
    finding = refutation(*case(stem, identifier))
    assert finding.method and all(status == "proved" for _, status in finding.premises)


@pytest.mark.parametrize(
    ("stem", "identifier"), [("soundness_traps", "c16"), ("neuron_kernel", "c4"), ("linear_delay", "c5")]
)
def test_true_and_vacuous_claims_are_left_alone(stem, identifier):
    finding = refute(*case(stem, identifier), Budget.of(2))
    assert finding.evidence is None and finding.notes


@pytest.mark.parametrize(("identifier", "sign"), [("c4", 1), ("c5", -1)])
def test_a_claim_that_fails_only_on_its_edge_is_refuted_there(identifier, sign):
    values = values_of(refutation(*case("gbm", identifier)))
    assert 2 * values["mu"] + sign * values["sigma"] ** 2 == 0


def test_a_threshold_that_is_one_percent_too_generous_is_refuted_in_the_gap():
    values = values_of(refutation(*claim(SIR, "stable[P]", "beta < 1.01*(k + sigma^2/2)")))
    assert 1 < values["beta"] / (values["k"] + values["sigma"] ** 2 / 2) < Fraction(101, 100)


def test_every_choice_of_a_constant_must_fail():
    choose = 'choose = { c = "c > 0" }'
    gbm = CIR.replace("(a - x)*dt + sigma*sqrt(x)", "a*x*dt + sigma*x")
    problem, hints = claim(gbm, "exponent[x] <= -c", "2*a <= sigma^2", choose)
    finding = refutation(problem, hints)
    assert 2 * values_of(finding)["a"] == values_of(finding)["sigma"] ** 2
    witness = finding.evidence.data["witness"]
    fixed = replace(witness, values={**witness.values, symbol("c"): sp.Integer(100)})
    with pytest.raises(Rejected, match="chosen constant"):
        premises_of(Fails(problem), Evidence("failing_instance", {"witness": fixed}))


@pytest.mark.parametrize(
    ("model", "statement", "true", "false"),
    [
        (SIR, "not stable[P]", "beta > k + sigma^2/2", "beta > k"),
        (SIR, "not as_exponentially_stable[P]", "beta > k + sigma^2/2", "beta > 0.9*k"),
        (CIR, "not invariant[domain]", "2*a < sigma^2", "2*a <= sigma^2"),
        (CIR.replace("sigma > 0", "sigma >= 0"), "not equilibrium[P]", "sigma > 0", "a > 1"),
    ],
)
def test_a_negation_is_proved_only_if_it_holds_for_all_parameters(model, statement, true, false):
    problem, hints = claim(model, statement, true)
    finding = prove_negation(problem, hints, Budget.of(120))
    check(Holds(problem), finding.evidence)
    wider, _ = claim(model, statement, false)
    with pytest.raises(Rejected):
        check(Holds(wider), finding.evidence)
    assert prove_negation(wider, hints, Budget.of(2)).evidence is None


def test_no_function_is_used_beyond_the_set_on_which_it_is_known():
    problem, _ = claim(HALF_KNOWN, "stable[P]", more='scenario = "identity"')
    assert Search(Budget.of(5), theorems=0).break_(Case(problem)) is None
    known, _ = claim(HALF_KNOWN.replace("z >= 0", "z <= 0"), "stable[P]", more='scenario = "identity"')
    assert Search(Budget.of(60), theorems=0).break_(Case(known))


def test_a_start_must_obey_the_scenario_the_domain_and_the_hypotheses():
    ode = '[model]\ndomain = ["x > 0"]\nequations = ["dx = -x*dt"]\n[scenarios.s]\ninitial = { x = 1 }\n'
    from_three = Evidence("false_at_start", {"start": (sp.Integer(3),)})
    assert premises_of(Breaks(claim(ode, "E[x] <= 2")[0]), from_three)
    for problem, _ in (
        claim(ode, "E[x] <= 2", more='scenario = "s"'),
        claim(ode, "E[x] <= 2", given="x < 2"),
        claim(ode.replace("x > 0", "0 < x < 2"), "E[x] <= 2"),
    ):
        with pytest.raises(Rejected):
            premises_of(Breaks(problem), from_three)


def test_an_inadmissible_instance_is_refused():
    problem, _ = claim(CIR, "invariant[domain]", "2*a >= sigma^2")
    witness = Assignment(
        {symbol(name): sp.Integer(value) for name, value in {"a": 1, "sigma": 2, "x": 1}.items()}
    )
    with pytest.raises(Rejected, match="not shown to satisfy"):
        premises_of(Fails(problem), Evidence("failing_instance", {"witness": witness}))


def test_an_unstable_second_moment_of_the_linearisation_refutes_nothing():
    # Paths decay, and the cubic term cuts off the rare large ones, so E[x^2] decays too.
    model = CIR.replace("(a - x)*dt + sigma*sqrt(x)", "(-x - x^3)*dt + 3*x").replace('"a" }', "0 }")
    assert (
        Search(Budget.of(5), theorems=0).break_(Case(claim(model, "ms_exponentially_stable[P]")[0])) is None
    )


@quick
@given(st.lists(st.integers(-3, 9), min_size=1, max_size=6))
def test_routh_agrees_with_the_roots(tail):
    abscissa = np.roots([1, *tail]).real.max()
    assert is_hurwitz(fmpq_poly([*tail[::-1], 1])) == (abscissa < -1e-6)


@quick
@given(st.integers(-4, 12))
def test_the_ends_of_a_squared_bessel_process(quarters):
    """In dimension d, 0 is reached for d < 2, and infinity attracts for d > 2 but is never reached."""
    y, dimension, cases = symbol("%y"), sp.Rational(quarters, 4), Cases(claim(CIR, "stable[P]")[0], {})
    zero, infinity = (End(cases, y, dimension, 4 * y, *end) for end in ((sp.S.Zero, 1), (sp.oo, -1)))
    assert zero.is_reached() == (dimension < 2)
    assert infinity.attracts() == (dimension > 2)
    assert not infinity.is_reached()


@quick
@given(st.integers(1, 5), st.integers(0, 6))
def test_moments_of_geometric_brownian_motion_are_enclosed(power, time):
    model = claim('[model]\nnoises = ["W"]\nequations = ["dx = -x*dt + x*dW"]', "E[x] <= 1")[0].setting.model
    (x,) = model.states
    lower, upper = moment_of(closed_subsystem(model, [x]), x**power, {x: sp.Integer(2)}).at(sp.Integer(time))
    exact = 2**power * sp.exp((sp.Rational(power * (power - 1), 2) - power) * time)
    assert lower <= exact <= upper < lower * (1 + sp.Rational(1, 10**12))
