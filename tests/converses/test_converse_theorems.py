"""Each converse theorem refutes a false claim, and the very same argument fails on a true claim next to it.

The thresholds are closed forms, given beside each pair.
"""

import json
import re
from dataclasses import dataclass

import pytest
import sympy as sp
from support import problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses import RULES, Breaks
from itocheck.proofs.checker.core import check, premises_of
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Hints, Holds
from itocheck.proofs.search import theorems
from itocheck.proofs.search.converses import refute
from itocheck.proofs.search.pointwise import prove_obligation
from itocheck.symbolic.serial import decode, encode


@dataclass(frozen=True)
class Pair:
    """The claim is false when K is replaced by `false`, and true when it is replaced by `true`."""

    rule: str
    equations: str
    domain: str
    statement: str
    false: str
    true: str
    point: str = "x = 0"
    more: str = ""

    def problem(self, value):
        text = f"""
[model]
noises = {json.dumps(sorted(set(re.findall(r"d(W[0-9]?)", self.equations))))}
domain = {json.dumps([part for part in self.domain.split(";") if part])}
equations = {json.dumps(self.equations.split(";"))}
[points]
P = {{ {self.point} }}
[[claim]]
id = "claim"
statement = "{self.statement}"
{self.more}
"""
        return problem_of(text.replace("K", f"({value})"))


PLANE, POSITIVE = "x = 0, y = 0", "x > 0;y > 0"
GBM = "dx = K*x*dt + 2*x*dW"
LOGISTIC = "dx = x*(1 - x)*dt + x*dW"
OSCILLATOR = "dx = y*dt;dy = (-y - 2*x)*dt + K*x*dW"
SIR = "dx = (1 - x - K*x*y)*dt;dy = (K*x*y - y)*dt + y*dW"
PREDATION = "dx = x*(K - x - y)*dt + x*dW1;dy = y*(x - 1)*dt + y*dW2"
ROTATING = "dx = (K*x*(x^2 + y^2) - x - y)*dt + x*dW;dy = (K*y*(x^2 + y^2) + x - y)*dt + y*dW"
FROM_ONE = 'scenario = "one"\n[scenarios.one]\ninitial = { x = 1 }'

PAIRS = [
    Pair("not_equilibrium", "dx = -x*dt + K*dW", "", "equilibrium[P]", "1/1000", "0"),
    Pair("not_equilibrium", "dx = (K - x)*dt", "", "as_exponentially_stable[P]", "1/1000", "0"),
    # The form is definite for |K| < 2.
    Pair(
        "not_definite",
        "dx = -x*dt;dy = -y*dt",
        "",
        "positive_definite[x^2 + K*x*y + y^2, P]",
        "2",
        "1.99",
        PLANE,
    ),
    Pair(
        "not_definite",
        "dx = -x*dt;dy = -y*dt",
        "x > 0;y > K*x",
        "positive_definite[y, P]",
        "0",
        "0.01",
        PLANE,
    ),
    Pair(
        "resting_solution",
        "dx = x*(y - 1)*dt;dy = y*(x - 1)*dt",
        "0 < x < K;0 < y < K",
        "limit[x] <= 0",
        "1.1",
        "1",
        PLANE,
    ),
    Pair(
        "exit_through_face", "dx = (K - x*y)*dt;dy = x*dt", POSITIVE, "invariant[domain]", "-0.01", "0", PLANE
    ),
    Pair("exit_through_face", "dx = dt + x(t - K)*dW", "x > 0", "invariant[domain]", "0.01", "0"),
    # E[x] = x(0) exp(-t) + 1 - exp(-t).
    Pair("false_at_start", "dx = (1 - x)*dt + dW", "", "E[x] <= initial[x]*exp(-t) + K", "-0.01", "1"),
    # L[x] = x - x^2.
    Pair("false_after_start", LOGISTIC, "x > 0", "E[x] <= initial[x]*exp(K*t)", "0.9", "1"),
    # Powers above 1 give strict local martingales.
    Pair("strict_local_martingale", "dx = x^K*dW", "x > 0", "E[x] >= initial[x]", "3/2", "1"),
    # Feller's condition is 2 K >= 1.
    Pair("feller_exit", "dx = (K - x)*dt + sqrt(x)*dW", "x > 0", "invariant[domain]", "0.49", "0.5"),
    Pair("feller_exit", "dx = K*x^3*dt + x^2*dW", "x > 0", "invariant[domain]", "0.51", "0.5"),
    # The exponent is K - 2.
    Pair("repelling_end", GBM, "x > 0", "stable[P]", "2", "1.99"),
    Pair("unstable", GBM, "x > 0", "asymptotically_stable[P]", "2", "1.99"),
    Pair("recurrence", GBM, "x > 0", "limit[x] == 0", "2", "1.99"),
    Pair("attracting_end", GBM, "x > 0", "exponent[x] <= -1", "1.01", "1"),
    Pair("failing_component", "dx = (K*x - x^3)*dt + x^2*dW", "", "as_exponentially_stable[P]", "0", "-0.01"),
    # The stationary mean is K - 1/2, or 0 if that is not positive.
    Pair("null_recurrence", "dx = x*(K - x)*dt + x*dW", "x > 0", "average[x] > 0", "1/2", "0.51"),
    Pair("stationary_average", LOGISTIC, "x > 0", "average[x] <= K", "0.499", "1/2"),
    Pair("failing_part", LOGISTIC, "x > 0", "average[x] == K", "0.501", "1/2"),
    # The stationary law is exponential with rate 2, so E[1/(1 + x)] = 2 e^2 E1(2) = 0.72266.
    Pair("stationary_average", LOGISTIC, "x > 0", "average[1/(1 + x)] <= K", "0.71", "0.723"),
    Pair(
        "envelope",
        LOGISTIC,
        "x > 0",
        "E[x] <= c*exp(-t) + K",
        "0.4",
        "1",
        more='choose = { c = "c > 0" }\n' + FROM_ONE,
    ),
    # The variance tends to 1/2.
    Pair("mean_at_time", "dx = -x*dt + dW", "", "E[x^2] <= initial[x^2]*exp(-2*t) + K", "0.499", "1/2"),
    Pair("mean_in_long_run", "dx = -x*dt + dW", "", "average[E[x^2]] < K", "1/2", "0.501"),
    Pair(
        "mean_in_long_run", "dx = y*dt;dy = (-y - x)*dt + dW", "", "average[y^2] <= K", "0.49", "1/2", PLANE
    ),
    Pair("mean_in_long_run", GBM, "x > 0", "exponent[E[x^2]] <= 2", "-0.99", "-1"),
    # Second moments decay if and only if K^2 < 2*1*2.
    Pair("second_moment_spectrum", OSCILLATOR, "", "ms_exponentially_stable[P]", "2", "1.99", PLANE),
    # The radius is constant at K = 1, where the rotation's Itô term meets the damping.
    Pair(
        "chetaev_function",
        "dx = -x/2*dt - K*y*dW;dy = -y/2*dt + K*x*dW",
        "",
        "as_exponentially_stable[P]",
        "1",
        "0.99",
        PLANE,
    ),
    Pair(
        "chetaev_function",
        "dx = (y + K*x*(x^2 + y^2))*dt;dy = (-x + K*y*(x^2 + y^2))*dt",
        "",
        "stable[P]",
        "1",
        "0",
        PLANE,
    ),
    # The exponent is K - 1/2.
    Pair(
        "unstable_linearisation",
        "dx = (K*x - y)*dt + x*dW;dy = (x + K*y - y^3)*dt + y*dW",
        "",
        "stable[P]",
        "0.51",
        "0.49",
        PLANE,
    ),
    # The invasion rate is K - 3/2.
    Pair("invasion", SIR, POSITIVE, "stable[P]", "1.51", "1.49", "x = 1, y = 0"),
    Pair("not_attracting", SIR, POSITIVE, "as_exponentially_stable[P]", "1.51", "1.49", "x = 1, y = 0"),
    Pair("slow_extinction", SIR, POSITIVE, "exponent[y] <= -1/2", "1.01", "1", "x = 1, y = 0"),
    # The root of r + 2 = exp(-r) is -0.44285.
    Pair("slow_extinction", "dx = (-2*x + tanh(x(t - 1)))*dt", "x > 0", "exponent[x] <= K", "-0.45", "-0.44"),
    Pair("root_of_mean", "dx = (-2*x + x(t - 1))*dt + x*dW", "", "exponent[E[x]] <= K", "-0.45", "-0.44"),
    # Roots cross the axis at K = pi/2.
    Pair("unstable_root", "dx = -K*x(t - 1)*(1 + x)*dt", "x > -1", "stable[P]", "1.58", "1.57"),
    Pair("root_of_mean", "dx = -K*x(t - 1)*dt", "", "ms_exponentially_stable[P]", "1.58", "1.57"),
    # The resolvent is exp(-2 t), whose square has the integral 1/4.
    Pair("noise_gain", "dx = -2*x*dt + K*x(t - 1)*dW", "", "ms_exponentially_stable[P]", "2.05", "1.99"),
    # Without the delayed term the second moment grows at the rate K^2 - 4; with it, it decays for K = 1.
    Pair(
        "proportional_growth",
        "dx = (-2*x + x(t - 1)/(1 + x(t - 1)))*dt + K*x*dW",
        "x > 0",
        "ms_exponentially_stable[P]",
        "2",
        "1",
    ),
    # L[x^2 + y^2] = 1 - 2 x^2 - 2 y^2 + 2 x y^3/(1 + y^2), so the average lies between 1/3 and 1.
    Pair(
        "noise_floor",
        "dx = (-x - y/(1 + y^2))*dt + dW;dy = (x - y)*dt",
        "",
        "average[x^2 + y^2] <= K",
        "0.05",
        "1",
        PLANE,
    ),
    # y dies out if K < 2, and persists if K > 5/2.
    Pair(
        "opposite_bound",
        "dx = (1 - x - K*x*y)*dt - x*y*dW;dy = (K*x*y - 2*y)*dt + x*y*dW",
        POSITIVE + ";x + y < 1",
        "average[y] > 0",
        "1.9",
        "3",
        PLANE,
    ),
    # y dies out near (0, 0) if K > 0.
    Pair(
        "other_attractor",
        "dx = (-x + y^2)*dt;dy = y*(x*(1 - y) - K)*dt + y*x*dW",
        POSITIVE,
        "limit[x + y] >= 0.001",
        "1",
        "-1",
        PLANE,
    ),
    # Without noise the solution tends to (2/3, 1/6).
    Pair(
        "no_settling",
        "dx = (1 - x - 3*x*y)*dt - K*x*y*dW;dy = (3*x*y - 2*y)*dt + K*x*y*dW",
        POSITIVE + ";x + y < 1",
        "limit[min(x, y)] > 0",
        "0.1",
        "0",
        PLANE,
    ),
    # The stationary mean is K - 1/2, once y has died out.
    Pair(
        "drift_bound",
        "dx = x*(K - x - y)*dt + x*dW;dy = -y*dt",
        POSITIVE,
        "average[x] >= 3",
        "2",
        "3.5",
        PLANE,
    ),
    Pair(
        "drift_bound",
        "dx = x*(K - x - y)*dt + x*dW;dy = -y*dt",
        POSITIVE,
        "limit[E[x]] <= 1",
        "4",
        "1.5",
        PLANE,
    ),
    # The prey recurs for K > 1/2, and dies out below.
    Pair("large_excursions", PREDATION, POSITIVE, "limit[x] <= 100", "1", "0.49", PLANE),
    Pair(
        "large_excursions",
        SIR.replace("K*", "3*").replace("y*dW", "K*y*dW"),
        POSITIVE,
        "limit[y] > 0",
        "0.1",
        "0",
        PLANE,
    ),
    # The damping is positive everywhere for K <= 0.
    Pair(
        "escape",
        "dx = y*dt;dy = (-x - (1 - K*x^2)*y)*dt + y*dW/2",
        "",
        "asymptotically_stable[P]",
        "1",
        "0",
        PLANE,
    ),
    # Mutualism explodes for K > 1.
    Pair(
        "escape",
        "dx = x*(1 - x + K*y)*dt + x*dW1;dy = y*(1 - y + K*x)*dt + y*dW2",
        POSITIVE,
        "invariant[domain]",
        "1.1",
        "1",
        PLANE,
    ),
    # The variance tends to (1 + sin 1)/(2 cos 1) = 1.7041.
    Pair("stationary_variance", "dx = -x(t - 1)*dt + dW", "", "limit[E[x^2]] <= K", "1.68", "1.705"),
    Pair("recurrence_to_end", "dx = x*(1 - x)*dt + K*x*dW", "x > 0", "limit[x] > 0", "0.1", "0"),
    # Nonlinear components: the log, a root, and the squared radius.
    Pair("recurrence", "dx = -x*log(x)*dt + K*x*dW", "x > 0", "limit[x] <= 2", "0.1", "0"),
    Pair(
        "stationary_average",
        "dx = x*(1 - sqrt(x))*dt + x*dW",
        "x > 0",
        "average[sqrt(x)] >= K",
        "0.51",
        "0.5",
    ),
    Pair("attracting_end", ROTATING, "", "asymptotically_stable[P]", "1/100", "0", PLANE),
    Pair("property_holds", GBM, "x > 0", "not stable[P]", "1", "2"),
]


def replays(goal, evidence):
    """Whether the evidence's converse rules, with their data unchanged, leave premises that can be proved."""
    try:
        premises = premises_of(goal, evidence)
    except Rejected:
        return False
    inner = [part for part in evidence.parts if part.rule in {rule.name for rule in RULES}]
    for premise in premises:
        if isinstance(premise.goal, Breaks):
            settled = replays(premise.goal, inner[0])
        elif isinstance(premise.goal, Holds):
            settled = theorems.prove(premise.goal.problem, Hints(), Budget.of(20)).evidence
        else:
            settled = prove_obligation(premise.goal, Budget.of(20))
        if not settled:
            return False
    return True


def saved_and_loaded(evidence):
    data = decode(json.loads(json.dumps(encode(evidence.data))))
    return Evidence(evidence.rule, data, tuple(map(saved_and_loaded, evidence.parts)))


@pytest.mark.parametrize("pair", PAIRS, ids=[f"{pair.rule}-{k}" for k, pair in enumerate(PAIRS)])
def test_a_theorem_refutes_the_false_claim_and_not_its_near_miss(pair):
    problem, hints = pair.problem(pair.false)
    finding = refute(problem, hints, Budget.of(120))
    assert finding.evidence, finding.notes
    assert pair.rule in {node.rule for node in finding.evidence.walk()}
    check(Fails(problem), saved_and_loaded(finding.evidence))
    assert replays(Fails(problem), finding.evidence)
    near_miss, _ = pair.problem(pair.true)
    assert not replays(Fails(near_miss), finding.evidence)


def test_every_theorem_has_a_pair():
    assert {rule.name for rule in RULES} - {pair.rule for pair in PAIRS} == {"failing_instance", "negation"}


def test_a_drift_bound_needs_a_function_that_is_bounded_below():
    """L[-log x] = -1 for this growing x, which would put the average of x/(1 + x) at 0 and not at 1."""
    problem, _ = Pair("", "dx = x*dt", "x > 0", "average[x/(1 + x)] >= 1", "", "").problem("")
    (x,) = problem.setting.model.states
    data = {"function": -sp.log(x), "level": sp.S.Zero, "start": (sp.S.One,), "faces": (x,)}
    assert not replays(Breaks(problem), Evidence("drift_bound", {**data, "ceiling": sp.Integer(10) ** 30}))
