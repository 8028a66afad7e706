"""Each theorem proves a textbook claim, and the same steps leave a false premise for its near miss."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from support import case

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker import theorems
from itocheck.proofs.checker.core import check, premises_of
from itocheck.proofs.checker.theorems.settings import is_constant
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Hints, Holds, Obligation, Setting
from itocheck.proofs.problems import hints_for, prepare
from itocheck.proofs.search.pointwise import prove_obligation
from itocheck.proofs.search.theorems import candidates, prove
from itocheck.proofs.search.witness import find_point, violates
from itocheck.reader import load
from itocheck.symbolic.generator import generator
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.serial import decode, encode

AUDIT = load(Path(__file__).with_name("models.toml"))
TRUE = [claim.id for claim in AUDIT.claims if not claim.id.endswith("-near")]
NEAR = [claim.id for claim in AUDIT.claims if claim.id.endswith("-near")]
GENEROUS = 600


@cache
def proof_of(name):
    claim = AUDIT.claim(name)
    return prove(prepare(claim), hints_for(claim), Budget.of(GENEROUS))


def is_tied(setting, relation):
    """Floats cannot tell that a strict threshold fails only by equality, and an exact point can."""
    if relation.sense != ">" or not is_constant(setting.model, relation) or relation.has(sp.oo):
        return False
    if prove_obligation(Obligation(setting, relation), Budget.of(GENEROUS)):
        return False
    return (
        find_point(setting.assuming(Relation(relation.gap, "==")), Budget.of(GENEROUS)).evidence is not None
    )


def false_premises(goal, evidence):
    """Replay the theorems' steps, and test afresh each obligation that they leave."""
    if isinstance(goal, Obligation):
        single = [guard.holds[0][0] for guard in goal.guards if len(guard.holds) == 1 and not guard.ranges]
        for relation in (goal.relation, *single):
            if violates(Obligation(goal.setting, relation), Budget.of(GENEROUS)) or is_tied(
                goal.setting, relation
            ):
                yield relation
        return
    premises = premises_of(goal, evidence)
    parts = [part for part in evidence.parts if part.rule in {rule.name for rule in theorems.RULES}]
    inner = [premise.goal for premise in premises if not isinstance(premise.goal, Obligation)]
    for premise in premises:
        yield from false_premises(premise.goal, None) if isinstance(premise.goal, Obligation) else ()
    for subgoal, part in zip(inner, parts, strict=False):
        yield from false_premises(subgoal, part)


def round_trip(evidence):
    return Evidence(
        evidence.rule, decode(encode(dict(evidence.data))), tuple(map(round_trip, evidence.parts))
    )


@pytest.mark.parametrize("name", TRUE)
def test_a_textbook_claim_is_proved_by_its_theorem(name):
    found, claim = proof_of(name), AUDIT.claim(name)
    assert found.evidence, found.notes
    assert set(claim.note.split()) <= {node.rule for node in found.evidence.walk()}
    assert found.premises and all(status == "proved" for _, status in found.premises)
    check(Holds(prepare(claim)), round_trip(found.evidence))


@pytest.mark.parametrize("name", NEAR)
def test_the_same_steps_fail_on_a_near_miss(name):
    goal, evidence = Holds(prepare(AUDIT.claim(name))), proof_of(name.removesuffix("-near")).evidence
    assert next(false_premises(goal, evidence), None) is not None
    with pytest.raises(Rejected):
        check(goal, evidence)


@pytest.mark.parametrize("name", ["c12", "c14", "c15", "c17", "c18"])
def test_a_trap_is_not_proved_and_the_missing_premise_is_named(name):
    found = prove(*case("soundness_traps", name), Budget.of(GENEROUS))
    assert found.evidence is None
    assert any(status != "proved" for _, status in found.premises)


def test_the_given_functional_is_used_and_reported():
    problem, hints = case("linear_delay", "c4")
    found = prove(problem, hints, Budget.of(GENEROUS))
    assert (found.hints, found.formulas["V"]) == (("lyapunov",), hints.lyapunov)


@pytest.mark.parametrize("name", ["halanay", "planar"])
def test_synthesis_recovers_the_known_threshold(name):
    problem = prepare(AUDIT.claim(name))
    known, bare = problem.setting.given[0].relation, Setting(problem.setting.model)
    best = candidates(replace(problem, setting=bare), Budget.of(GENEROUS))[0]
    assert not violates(Obligation(bare.assuming(*best.conditions), known), Budget.of(GENEROUS))
    for condition in best.conditions:
        assert not violates(Obligation(problem.setting, condition), Budget.of(GENEROUS))
    assert prove(
        replace(problem, setting=bare.assuming(*best.conditions)), Hints(), Budget.of(GENEROUS)
    ).evidence


def test_the_synthesised_functional_decreases():
    setting = prepare(AUDIT.claim("halanay")).setting
    drift = generator(setting.model, proof_of("halanay").formulas["V"])
    assert not violates(Obligation(setting, Relation(drift, "<=")), Budget.of(GENEROUS))
