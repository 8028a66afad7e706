"""Repairs, against conditions and constants worked out by hand."""

from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from support import audit_of

from itocheck import desk
from itocheck.proofs.budget import Budget
from itocheck.proofs.decide import decide
from itocheck.proofs.repair.necessity import fails_throughout
from itocheck.proofs.repair.wording import Chain, summands
from itocheck.proofs.repair.workshop import Workshop
from itocheck.reader import load, loads
from itocheck.repairs import Repair
from itocheck.revisions import draft_of

OWN = Path(__file__).parent / "cases"
GENEROUS = 600.0


@cache
def audit_named(stem):
    return load(OWN / f"{stem}.toml") if (OWN / f"{stem}.toml").exists() else audit_of(stem)


def mended(audit, identifier):
    choosable = [name.name for name in audit.scope().choosable]
    claim, draft = audit.claim(identifier), draft_of(audit, identifier)
    *_, last = desk.search(audit.data, audit.claim_models[identifier], choosable, claim, draft, GENEROUS, 0)
    return Repair(audit, identifier, last)


def opened(stem, identifier):
    audit = audit_named(stem)
    shop = Workshop(desk.AuditDesk(audit.data, "", (), identifier), Budget.of(GENEROUS))
    return shop.open(draft_of(audit, identifier))


def same_conditions(stem, found, expected):
    """Up to their order, and to positive numbers as factors."""

    def normal(entry):
        relation = audit_named(stem).scope().conditions(entry)[0].relation
        return relation.sense, sp.expand(relation.gap).primitive()[1]

    return set(map(normal, found)) == set(map(normal, expected))


def same_bound(stem, statement, expected):
    read = audit_named(stem).scope().expression
    return sp.simplify(read(Chain.of(statement).sides[-1]) - read(expected)) == 0


@pytest.mark.parametrize(
    ("stem", "identifier", "side", "slip"),
    [
        ("gbm", "c1", "p*(mu + (p - 1)*sigma^2/2)*X^p", "the Itô term has the wrong coefficient"),
        ("planar", "no-ito-term", "sigma^2*x^2/2 - c*y^2", "the Itô term of y is missing"),
        (
            "two_group_sir",
            "c4",
            "S1*L[I1] + I1*L[S1] - (s1*S1*I1)^2",
            "cross-variation of S1 and I1 is missing",
        ),
        ("square_root", "log", "(kappa*theta - sigma^2/2)/X - kappa", "the Itô term has the wrong sign"),
        ("network", "leibniz", "x^2 - x(t - tau)^2", "has the wrong sign"),
        ("inequalities", "expansion", "x^2 - 2*x*y + y^2", "off by the factor 2"),
    ],
)
def test_an_identity_is_corrected_and_its_slip_named(stem, identifier, side, slip):
    repair = mended(audit_named(stem), identifier)
    assert same_bound(stem, repair.statement, side) and slip in repair.explanation and repair.terms


def test_a_worked_number_gets_its_digits_and_the_changed_input():
    repair = mended(audit_named("seir"), "number")
    assert repair.statement == f"R0 ~ {0.45 * 0.3 / (0.32 * 0.22):.4f}"
    assert "gamma = 2 " in repair.explanation
    assert "cut off" in mended(audit_named("sis_gray"), "c4").explanation


@pytest.mark.parametrize(
    ("stem", "identifier", "given", "necessary"),
    [
        ("predator_prey", "c1", ["xs*s1^2 <= 2*b", "ys*s2^2 <= 2*g"], True),
        ("cubic", "fourth", ["a < 0", "3*sigma^2 <= 2*b"], True),
        ("inequalities", "cube", ["x + y >= 0"], False),
        ("inequalities", "undefined", ["x > 0"], False),
        ("seir", "some-weight", ["R0 <= 1"], False),
        ("gbm", "c4", ["2*mu + sigma^2 < 0"], True),
        ("planar", "no-given", ["sigma^2 < 2*c*k"], True),
        ("square_root", "feller", ["2*kappa*theta >= sigma^2"], True),
    ],
)
def test_the_condition_is_the_known_one(stem, identifier, given, necessary):
    repair = mended(audit_named(stem), identifier)
    assert repair.status == "mended" and same_conditions(stem, repair.given, given)
    assert repair.necessary == necessary


def test_a_delayed_equation_without_givens_gets_halanays_threshold():
    audit = loads(
        audit_of("linear_delay").text + '[[claim]]\nid = "x"\nstatement = "ms_exponentially_stable[O]"'
    )
    repair = mended(audit, "x")
    assert same_conditions("linear_delay", repair.given, ["2*abs(b) + sigma^2 < 2*a"])
    # Short delays are stable beyond it.
    assert not repair.necessary


@pytest.mark.parametrize(
    ("stem", "identifier", "bound"),
    [
        ("logistic", "peak", "r^2/(4*b)"),
        ("inequalities", "log", "x - x^2/2"),
        ("logistic", "average", "(r - sigma^2/2)/b"),
        ("logistic", "exponent", "r - sigma^2/2"),
        ("square_root", "second-moment", "theta^2 + theta*sigma^2/(2*kappa)"),
    ],
)
def test_the_constant_is_the_known_one(stem, identifier, bound):
    repair = mended(audit_named(stem), identifier)
    assert same_bound(stem, repair.statement, bound) and not repair.added


def test_a_conflicting_hypothesis_is_dropped():
    repair = mended(audit_named("seir"), "conflict")
    assert (repair.verdict, repair.dropped, repair.given) == ("vacuous", ("R0 > 1",), ("beta < gamma",))


def test_a_true_theorem_loses_idle_hypotheses_and_gains_the_threshold():
    repair = mended(audit_named("seir"), "cautious")
    assert (repair.status, repair.given) == ("weakened", ("R0 < 1",))
    assert "never needs sigma^2 < mu" in repair.explanation


@pytest.mark.parametrize(("stem", "identifier"), [("seir", "point"), ("planar", "numbers")])
def test_a_new_point_or_scenario_is_written_and_proved(stem, identifier):
    written = loads(mended(audit_named(stem), identifier).to_toml())
    assert next(decide(written.claim(identifier), GENEROUS)).name == "proved"
    assert len(written.claims) == len(audit_named(stem).claims)


def test_a_repair_keeps_the_noise_and_an_open_set():
    case = opened("cubic", "local")
    room = {
        entry: case.shop.has_room(case.draft.assuming([entry]), case)
        for entry in ("a < 0", "a == 0", "a^2 <= 0", "b < 0")
    }
    assert [entry for entry in room if room[entry]] == ["a < 0"]
    case = opened("linear_delay", "c1")
    assert not case.shop.has_room(case.draft.assuming(["sigma <= 0"]), case)


@pytest.mark.parametrize(("outside", "fails"), [("b < 0", True), ("b <= 0", False), ("b < 1", False)])
def test_a_condition_that_is_merely_sufficient_is_not_called_necessary(outside, fails):
    case = opened("linear_delay", "c1")
    setting = case.setting.assuming(*case.relations(outside))
    assert fails_throughout(case.shop, setting, case.problem.statement.relations) == fails


def test_terms_are_replaced_where_they_stand():
    found = {entry.term: entry for entry in summands("-a*(b - c^-2) + x(t - h)")}
    assert set(found) == {"-a*(b - c^-2)", "+ x(t - h)", "b", "- c^-2"}
    assert found["- c^-2"].replaced("k") == "-a*(b + k) + x(t - h)"
    assert found["-a*(b - c^-2)"].replaced("0") == "x(t - h)"
