"""Claims that invite a wrong rigorous verdict. Beside each stands the reason why it would be wrong."""

import json

import pytest

from itocheck.proofs.checker.converses.regions import is_autonomous
from itocheck.proofs.decide import decide
from itocheck.reader import loads
from itocheck.symbolic.errors import InputError

GENEROUS, BRIEF = 60, 4


def audit(equations, statement, domain="", parameters="", claim="", tables=""):
    def listed(items):
        return json.dumps([item for item in items.split(";") if item])

    return loads(
        f'title = "A trap"\n[model]\nparameters = {listed(parameters)}\nnoises = ["W"]\n'
        f"domain = {listed(domain)}\nequations = {listed(equations)}\n{tables}\n"
        f'[[claim]]\nid = "trap"\nstatement = "{statement}"\n{claim}\n'
    )


def verdict(*parts, seconds=BRIEF, **keys):
    return next(decide(audit(*parts, **keys).claims[0], seconds)).name


def test_an_infinite_force_turns_a_velocity_round_before_the_wall():
    # p^2 + q^2 + 1/q^2 is conserved, so q stays away from 0, although dq/dt < 0 at q = 0, p = -1.
    assert verdict("dq = p*dt;dp = (1/q^3 - q)*dt", "invariant[domain]", "q > 0") != "refuted"


def test_a_finite_force_does_not():
    assert verdict("dq = p*dt;dp = (1 - q)*dt", "invariant[domain]", "q > 0", seconds=GENEROUS) == "refuted"


def test_an_integral_over_the_past_feels_the_approach_to_the_face():
    # dx/dt >= -1, so the integral would diverge before x reached 0, and push it back.
    equation = "dx = (-1 + integral(1/x(t - s)^2, s, 0, 1)/100)*dt"
    assert verdict(equation, "invariant[domain]", "x > 0") != "refuted"


def test_a_bound_is_not_refuted_at_a_time_that_its_hypotheses_exclude():
    # E[x^2] = x(0)^2 + t.
    assert verdict("dx = dW", "E[x^2] <= initial[x^2] + 1", claim='given = ["t <= 1"]') != "refuted"


@pytest.mark.parametrize("statement", ["limit[x - E[x]] == 0", "average[x*E[x]] >= 1/2"])
def test_a_state_beside_a_mean_is_not_moved_under_it(statement):
    # x - E[x] keeps the variance 1/2, and x E[x] tends to 0.
    with pytest.raises(InputError, match="cannot depend on x"):
        audit("dx = -x*dt + dW", statement)


def test_the_integral_of_a_jump_has_a_kink():
    # V = |x|, whose mean grows by the local time.
    tables = '[define]\nV = "integral(sign(u), u, 0, x)"'
    assert verdict("dx = dW", "E[V] <= initial[V]", tables=tables) != "proved"
    assert verdict("dx = dW", "L[V] == 0", tables=tables) != "proved"
    assert verdict("dx = dW", "L[V] == 0", "x > 0", tables=tables, seconds=GENEROUS) == "proved"


def test_a_drift_with_such_a_kink_is_not_linearised():
    # In the domain the drift is -x/2, while sign(0) = 0 would give it the slope 1/2.
    equation, tables = "dx = (x/2 - integral(sign(u), u, 0, x))*dt", "[points]\nP = { x = 0 }"
    assert verdict(equation, "stable[P]", "x > 0", tables=tables) != "refuted"


def test_one_value_of_a_start_that_jumps_gives_no_derivative():
    # The start is 1/2 everywhere but at t = -1, so x increases.
    tables = '[scenarios.gap]\ninitial = { x = "sign(t + 1)^2 - 1/2" }'
    found = verdict("dx = x(t - 1)*dt", "E[x] >= initial[x]", tables=tables, claim='scenario = "gap"')
    assert found != "refuted"


def test_a_term_that_cancels_does_not_make_an_integral_diverge():
    # The integrand is a*exp(-s).
    assert verdict("dx = dW", "integral(a - a*(1 - exp(-s)), s, 0, inf) == a", parameters="a") != "refuted"


def test_a_heavy_tail_is_refused_as_a_hypothesis_and_not_called_vacuous():
    kernel, given = '[kernels.f]\nsupport = [0, "inf"]', 'given = ["integral(s*f(s), s, 0, inf) == inf"]'
    with pytest.raises(InputError, match="divergent integral"):
        audit("dx = dW", "x^2 >= 0", tables=kernel, claim=given)


def test_a_claim_on_the_start_is_silent_where_the_start_is_inadmissible():
    keys = {"tables": "[scenarios.one]\ninitial = { x = 1 }", "claim": 'scenario = "one"'}
    assert verdict("dx = -x*dt", "initial[x] < K", "0 < x < K", "K", seconds=GENEROUS, **keys) == "proved"


def test_a_difference_of_past_values_does_not_hide_the_time():
    model = audit("dx = t*(x(t - 1) - x(t - 2))*dt", "invariant[domain]").scope().model
    assert not is_autonomous(model, model.drift[0])
