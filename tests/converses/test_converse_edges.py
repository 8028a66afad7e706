"""True claims that meet all but one side condition of a converse theorem, each next to a false one.

The evidence is written out, so that only the checker stands between it and a wrong verdict.
"""

import json
import re

import pytest
import sympy as sp
from support import problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses import Breaks
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.search.pointwise import prove_obligation
from itocheck.symbolic.nodes import symbol

x = symbol("x")
INVARIANT = "invariant[domain]"


def at(*values):
    return tuple(map(sp.Integer, values))


def goal_of(equations, domain, statement, model="", claim=""):
    origin = ", ".join(f"{state} = 0" for state in re.findall(r"d(\w) =", equations))
    text = f"""
[model]
noises = ["W"]
domain = {json.dumps([part for part in domain.split(";") if part])}
equations = {json.dumps(equations.split(";"))}
{model}
[points]
P = {{ {origin} }}
[[claim]]
id = "claim"
statement = "{statement}"
{claim}
"""
    return Breaks(problem_of(text)[0])


def accepted(rule, data, goal):
    try:
        premises = premises_of(goal, Evidence(rule, data))
    except Rejected:
        return False
    return all(prove_obligation(premise.goal, Budget.of(10)) for premise in premises)


def edge(name, rule, data, parts, false, true):
    """The parts of a claim, which is false with `false` in place of K and true with `true`."""
    return pytest.param(rule, data, parts, false, true, id=name)


EXIT = {"face": 0, "noise": None, "point": at(0, 1), "before": at(1, 1), "start": at(1, 1)}
AT_ONCE = EXIT | {"before": at(0, 1)}
OUTWARD = "dx = (y - 2)*max(0, x(t - 1) - 3/4)*dt"
SADDLE = {"rows": (1,), "start": at(1, 0), "faces": (), "radii": at(1, 1), "root": None}
RAY = {"component": x, "lower": sp.S.Zero, "upper": sp.oo, "start": at(1)}

EDGES = [
    # In the next four, a force that is infinite at x = 0 turns y round before the face is reached.
    edge(
        "wall", "exit_through_face", AT_ONCE, ("dx = (y - 2)*dt;dy = x^K*dt", "x > 0", INVARIANT), "3", "-3"
    ),
    edge(
        "wall-on-the-ramp",
        "exit_through_face",
        EXIT,
        (f"{OUTWARD};dy = integral(1/(x^3 + max(0, K)), s, 0, 1)*dt", "x > 0", INVARIANT),
        "x(t - s) + 1",
        "abs(x(t - s) - 1/2) - 1/10",
    ),
    edge(
        "wall-at-lag-zero",
        "exit_through_face",
        EXIT,
        (
            f"{OUTWARD};dy = 1/(x(t - K)^3 + max(0, 1/2 - x(t - 1)))*dt",
            "x > 0",
            INVARIANT,
            'parameters = ["a"]\nassume = ["a >= 0"]',
        ),
        "2",
        "a",
    ),
    edge(
        "wall-under-a-point-mass",
        "exit_through_face",
        EXIT,
        (
            f"{OUTWARD};dy = 1/(K^3 + max(0, 1/2 - x(t - 1)))*dt",
            "x > 0",
            INVARIANT,
            "[kernels.f]\nsupport = [0, 1]",
        ),
        "x(t - 2)",
        "integral(f(s)*x(t - s), s, 0, 1)",
    ),
    edge(
        "no-start-in-the-unstable-direction",
        "unstable_root",
        SADDLE,
        ("dx = -x*dt;dy = y*dt", "y^2 <= K", "stable[P]"),
        "1",
        "0",
    ),
    edge(
        "given-excludes-the-unstable-direction",
        "root_of_mean",
        {"rows": (1,), "start": at(1, 0), "root": None},
        ("dx = -x*dt;dy = y*dt", "", "ms_exponentially_stable[P]", "", 'given = ["0 <= y + K", "y <= K"]'),
        "1",
        "0",
    ),
    # At K = 3 the constant start is a solution, and excites no other mode.
    edge(
        "unexcited-root",
        "root_of_mean",
        {"rows": (0,), "start": at(1), "point": at(0), "power": 1, "rate": sp.S.One, "root": None},
        (
            "dx = (3*x - K*x(t - 1))*dt",
            "",
            "exponent[x] <= 0",
            "[scenarios.one]\ninitial = { x = 1 }",
            'scenario = "one"',
        ),
        "2",
        "3",
    ),
    # The paths tend to 0 while the mean stays where it starts.
    edge(
        "mean-of-a-martingale",
        "attracting_end",
        RAY | {"end": 0},
        ("dx = x*dW", "x > 0", "limit[E[K]] > 0"),
        "x/(1 + x)",
        "x",
    ),
    # The mean of a strict local martingale falls short of its formal equation.
    edge(
        "formal-mean",
        "mean_in_long_run",
        {"forms": (x,), "faces": (), "start": at(1)},
        ("dx = x^K*dW", "x > 0", "limit[E[x]] <= 0"),
        "1",
        "2",
    ),
    edge(
        "formal-growth",
        "proportional_growth",
        {"function": x, "faces": (x,), "start": at(1), "rate": sp.S.One, "ceiling": sp.Integer(100)},
        ("dx = x*dt + x^K*dW", "x > 0", "exponent[E[x]] <= 0"),
        "1",
        "2",
    ),
]


@pytest.mark.parametrize(("rule", "data", "parts", "false", "true"), EDGES)
def test_a_side_condition_keeps_a_true_claim_from_being_refuted(rule, data, parts, false, true):
    def goal(value):
        return goal_of(*(part.replace("K", f"({value})") for part in parts))

    assert accepted(rule, data, goal(false))
    assert not accepted(rule, data, goal(true))


def test_an_integral_whose_tail_has_no_envelope_may_jump():
    # The integral is 1 for x > 0, and 0 at x = 0.
    goal = goal_of("dx = (integral(x/(1 + s*x)^2, s, 0, inf) - 1/2)*dt;dy = y*dt", "x > 0", INVARIANT)
    with pytest.raises(Rejected, match="discontinuous"):
        premises_of(goal, Evidence("exit_through_face", AT_ONCE))


def test_an_infinite_function_bounds_nothing():
    data = {"order": 1, "start": at(1), "faces": (), "ceiling": sp.oo, "growth": 1, "signs": (1,)}
    with pytest.raises(Rejected, match="not a formula"):
        premises_of(
            goal_of("dx = -dt + x^2*dW", "", "E[x] >= initial[x]"), Evidence("false_after_start", data)
        )
