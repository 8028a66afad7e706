"""Verdicts from simulation alone. Every expected one follows from a closed form or a classical test."""

import json
import math

import pytest
from support import case, problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.statistics import cross_check, crosscheck, observe
from itocheck.symbolic.nodes import symbol

OU = "dX = (1 - X)*dt + dW"


def claim(equations, statement, start="X = 1", domain=(), parameters=(), given=(), more=""):
    return problem_of(f"""title = "test"
        [model]
        parameters = {json.dumps(parameters)}
        noises = ["W"]
        domain = {json.dumps(domain)}
        equations = {json.dumps(equations.split(";"))}
        [points]
        O = {{ {", ".join(part.split("=")[0].strip()[1:] + " = 0" for part in equations.split(";"))} }}
        [scenarios.start]
        initial = {{ {start} }}
        [[claim]]
        id = "c"
        scenario = "start"
        given = {json.dumps(given)}
        statement = "{statement}"
        {more}
    """)


def seen(*arguments, **options):
    return observe(*claim(*arguments, **options), Budget.of(600))


@pytest.mark.parametrize(
    ("equations", "statement", "verdict"),
    [
        (OU, "E[(X - 1)^2] == (1 - exp(-2*t))/2", "supported"),
        (OU, "E[(X - 1)^2] <= 0.45*(1 - exp(-2*t))", "contradicted"),
        (OU, "average[X^2] == 3/2", "supported"),
        (OU, "average[X^2] >= 1.65", "contradicted"),
        # The exponent is -5/2. Over the horizon the paths fall far below the smallest float.
        ("dX = -2*X*dt + X*dW", "exponent[X] == -5/2", "supported"),
        ("dX = -X*dt", "exponent[X] <= -1.1", "contradicted"),
        ("dX = -X*dt", "limit[X] > 0", "contradicted"),
        # x' = -b x(t - 1) is stable exactly for b < pi/2.
        ("dX = -1.4*X(t - 1)*dt", "as_exponentially_stable[O]", "supported"),
        ("dX = -1.7*X(t - 1)*dt", "as_exponentially_stable[O]", "contradicted"),
        ("dX = (X - X^3)*dt", "stable[O]", "contradicted"),
        ("dX = (X - X^3)*dt", "not stable[O]", "supported"),
        ("dX = (X^3 - X)*dt", "not stable[O]", "contradicted"),
    ],
)
def test_closed_forms(equations, statement, verdict):
    assert seen(equations, statement).verdict == verdict


@pytest.mark.parametrize(
    ("equations", "statement", "options"),
    [
        # A well that the noise leaves only after e^50 units of time.
        ("dX = (X - X^3)*dt + dW/10", "limit[E[X]] == 0", {}),
        # Extinction is certain, and takes about e^40.
        ("dX = X*(1 - X)*dt + sqrt(X/40)*dW", "limit[X] == 0", {"domain": ["X >= 0"]}),
        ("dX = -X^5*dt", "limit[X] == 0", {}),
        ("dX = -X*dt; dY = -Y/10^14*dt", "limit[Y] == 0", {"start": "X = 1, Y = 1"}),
        ("dX = X*(1 - X)*dt", "exponent[X] <= 0", {"start": "X = 1e-8", "domain": ["X > 0"]}),
        # A martingale whose sample mean collapses.
        ("dX = 3*X*dW", "E[X] == 1", {"domain": ["X > 0"]}),
        # Euler's scheme spirals outwards, and overflows on a cubic.
        (
            "dX = Y*dt; dY = -X*dt",
            "invariant[domain]",
            {"start": "X = 1, Y = 0", "domain": ["X^2 + Y^2 <= 1"]},
        ),
        ("dX = Y*dt; dY = -X*dt", "limit[X^2 + Y^2] <= 1", {"start": "X = 1, Y = 0"}),
        # The noise only turns the state, so the radius grows at the rate 0.07. Euler's scheme shrinks it.
        (
            "dX = (0.07 - 450)*X*dt - 30*Y*dW; dY = (0.07 - 450)*Y*dt + 30*X*dW",
            "not stable[O]",
            {"start": "X = 1, Y = 0"},
        ),
        # Growth that overflows is no explosion.
        ("dX = X*log(X)*dt", "invariant[domain]", {"start": "X = 3", "domain": ["X > 1"]}),
    ],
)
def test_a_true_claim_that_looks_false_is_not_contradicted(equations, statement, options):
    assert seen(equations, statement, **options).verdict != "contradicted"


def test_heavy_tails_leave_a_claim_undecided():
    # E[X^2] = exp(14 t), while paths and sample means decay.
    found = seen("dX = -X*dt + 4*X*dW", "exponent[E[X^2]] < 0", domain=["X > 0"])
    assert found.verdict == "undecided"
    assert "heavy tails" in found.notes[0]


def test_a_strict_local_martingale_loses_its_mean():
    found = observe(*case("soundness_traps", "c15"), Budget.of(600))
    assert found.verdict == "contradicted"
    (curve,) = found.curves
    assert len(curve.t) <= 100
    assert curve.mean[-1] == pytest.approx(math.erf((2 * curve.t[-1]) ** -0.5), rel=0.05)


def test_exits_and_explosions_are_evidence():
    explosion = observe(*case("soundness_traps", "c17"), Budget.of(600))
    assert explosion.verdict == "contradicted"
    assert "explode" in explosion.notes[0]
    exit_ = seen(OU, "invariant[domain]", domain=["X > 0"])
    assert exit_.verdict == "contradicted"
    assert "leave the domain" in exit_.notes[0]


def test_the_search_finds_the_sliver_in_which_a_condition_is_wrong():
    # The average is 1/(2 a), so the claim fails just where 1 < a < 5/4.
    found = seen("dX = -a*X*dt + dW", "average[X^2] <= 2/5", parameters=["a"], given=["a > 1"])
    assert found.verdict == "contradicted"
    assert 1 < found.witness.values[symbol("a")] < 1.25


def test_a_claim_that_fails_only_on_its_boundary_is_not_supported():
    found = seen("dX = a*X*dt", "limit[X] == 0", parameters=["a"], given=["a <= 0"])
    assert found.verdict != "supported"


def test_paths_outside_a_functions_domain_decide_nothing():
    more = '[functions.G]\nof = ["x"]\nwhere = ["x >= 0"]\nassume = ["G(x) == x"]\nexamples = ["x"]'
    found = seen("dX = -G(X)*dt + dW", "average[X^2] <= 1/100", domain=["X > 0"], more=more)
    assert found.verdict == "undecided"
    assert "defined" in found.notes[0]


def test_a_chosen_constant_is_left_undecided():
    assert seen(OU, "average[X^2] <= c", more='choose = { c = "c > 0" }').verdict == "undecided"


def test_pointwise_claims_are_supported_by_the_points_tried():
    assert seen(OU, "X^2 + 1 >= X").verdict == "supported"
    assert seen(OU, "X^2 >= X").verdict == "undecided"


def test_a_seed_fixes_the_outcome_and_no_time_gives_none():
    problem, hints = claim(OU, "average[X^2] == 3/2")
    assert observe(problem, hints, Budget.of(600, 5)) == observe(problem, hints, Budget.of(600, 5))
    assert observe(problem, hints, Budget.of(0)).verdict == "undecided"


def test_the_cross_check_follows_the_closed_form():
    found = cross_check(*claim(OU, "E[(X - 1)^2] <= 1/2"), Budget.of(600))
    assert found.verdict == "supported"
    assert "Dynkin" in found.notes[0]
    for curve in found.curves:
        for time, mean, error in zip(curve.t, curve.mean, curve.stderr, strict=True):
            assert mean == pytest.approx((1 - math.exp(-2 * time)) / 2, abs=5 * error + 0.01)


def test_the_cross_check_catches_a_wrong_bound_and_a_wrong_generator(monkeypatch):
    assert cross_check(*claim(OU, "E[(X - 1)^2] <= 2/5"), Budget.of(600)).verdict == "contradicted"
    right = crosscheck.generator
    monkeypatch.setattr(crosscheck, "generator", lambda model, function: right(model, function) + 1)
    found = cross_check(*claim(OU, "E[(X - 1)^2] <= 1/2"), Budget.of(600))
    assert found.verdict == "contradicted"
    assert "Dynkin" in found.notes[0]


def test_a_strict_local_martingale_is_no_clash():
    found = cross_check(*claim("dX = X^2*dW", "E[X] <= 1", domain=["X > 0"]), Budget.of(600))
    assert found.verdict != "contradicted"


def test_without_a_scenario_the_cross_check_says_nothing():
    found = cross_check(*case("ornstein_uhlenbeck", "c1"), Budget.of(600))
    assert (found.verdict, found.notes, found.curves) == ("undecided", (), ())
