"""From a claim to one instance of it, and from a statement to the weaker ones that it implies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    TRUE,
    Breaks,
    approach,
    at_rest,
    beyond,
    bound_of,
    constants,
    degree_of,
    equation_guards,
    function_from,
    hypotheses,
    is_upper,
    moves,
    over,
    owed,
    point_from,
    property_of,
    relation_of,
    shown,
    start_of,
)
from itocheck.proofs.checker.converses.regions import bounded_near, is_autonomous
from itocheck.proofs.checker.witness import admissible
from itocheck.proofs.evidence import Data, Premise, Rejected, Rule, require
from itocheck.proofs.goals import Fails, Holds, Problem
from itocheck.proofs.problems import specialise_problem
from itocheck.proofs.statements import PROPERTIES, Bound, LongRun, Moments, Property, Statement
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Initial, Mean, outermost, symbol, t
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.substitute import constant_part


def _require_all_times(problem: Problem) -> None:
    """The converses find a failure at some time or other, which a hypothesis such as t <= 1 may exclude."""
    model = problem.setting.model
    timeless = all(is_autonomous(model, condition.relation.gap) for condition in problem.setting.given)
    require(timeless, "a hypothesis restricts the time")


def _instance(goal: Fails, data: Data) -> Sequence[Premise]:
    """A claim fails if it fails for the parameters, functions and kernels of one admissible point."""
    problem, witness = goal.problem, data["witness"]
    require(isinstance(problem.statement, Property | Moments | LongRun), "the statement is not dynamic")
    _require_all_times(problem)
    membership = admissible(problem.setting, witness)
    require(
        not set(problem.chosen) & {*witness.values, *witness.history}, "the witness fixes a chosen constant"
    )
    instance = specialise_problem(problem, constant_part(problem.setting.model, witness))
    return [*membership, Premise("the statement fails at the witness", Breaks(instance))]


def _opposite_of(problem: Problem, negated: bool) -> Problem:
    statement = problem.statement
    if not isinstance(statement, Property) or statement.negated != negated:
        raise Rejected("the statement is not a negated property")
    return replace(problem, statement=replace(statement, negated=not negated))


def _negation(goal: Holds, data: Data) -> Sequence[Premise]:
    """`not P` holds if it is defined, and P fails for every admissible value of the parameters."""
    problem = goal.problem
    require(not problem.chosen, "the claim has constants to choose")
    _require_all_times(problem)
    positive = _opposite_of(problem, negated=True)
    model = problem.setting.model
    guards = [*problem.guards, *equation_guards(model, range(len(model.states)))]
    guards += [
        guard for value in property_of(positive, *PROPERTIES).point for guard in guards_of(value, model)
    ]
    defined = owed("the statement and the equations are defined", problem.setting, TRUE, guards)
    return [*defined, Premise("the property fails for all parameters", Breaks(positive))]


def _property_holds(goal: Breaks, data: Data) -> Sequence[Premise]:
    """`not P` fails where P holds."""
    require(not goal.problem.chosen, "the claim has constants to choose")
    return [Premise("the property holds", Holds(_opposite_of(goal.problem, negated=True)))]


def _instead(problem: Problem, label: str, statement: Statement) -> Premise:
    """The failure of another statement. A property ranges over all starts, so its consequences do too."""
    start = {} if isinstance(problem.statement, Property) else problem.start
    return Premise(label, Breaks(replace(problem, statement=statement, start=start)))


def _part(goal: Breaks, data: Data) -> Sequence[Premise]:
    """A conjunction fails if its part number `index` does, and an equation if its half `op` does."""
    problem, statement = goal.problem, goal.problem.statement
    if not isinstance(statement, Moments | LongRun):
        raise Rejected("the statement has no parts")
    part = (statement.relations if isinstance(statement, Moments) else statement.bounds)[data["index"]]
    if part.op == "==":
        require(data["op"] in ("<=", ">="), "an equation has the halves <= and >=")
        part = replace(part, op=data["op"])
    half = Moments((part,)) if isinstance(part, Relation) else LongRun((part,))
    return [_instead(problem, "a part of the statement fails", half)]


def _unstable(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Asymptotic stability includes stability."""
    point = property_of(goal.problem, "asymptotically_stable").point
    return [_instead(goal.problem, "the point is not stable", Property("stable", point))]


def _not_attracting(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Asymptotic and almost sure exponential stability include almost sure convergence.

    So does mean-square exponential stability, if the coefficients are bounded near the point up to terms
    that are linear in past values. Proof: the integral of |X - P|^2 over all time is finite almost surely.
    Each passage from distance r/2 to distance r takes a fixed time with a fixed probability, so there are
    finitely many passages for each small r.
    """
    problem = goal.problem
    claim = property_of(
        problem, "asymptotically_stable", "as_exponentially_stable", "ms_exponentially_stable"
    )
    premises = bounded_near(problem, data, claim.point) if claim.name == "ms_exponentially_stable" else []
    return [_instead(problem, "solutions need not converge", Property(ATTRACTING, claim.point)), *premises]


def _component(goal: Breaks, data: Data) -> Sequence[Premise]:
    """For an affine h, convergence to P gives limit[h] == h(P), and the two exponential stabilities give
    exponent[h - h(P)] < 0 and exponent[E[(h - h(P))^2]] < 0. The first two hold for any polynomial h."""
    problem, model = goal.problem, goal.problem.setting.model
    claim = property_of(problem, ATTRACTING, "as_exponentially_stable", "ms_exponentially_stable")
    component = function_from(problem, data["component"])
    degree = degree_of(component, model.states)
    require(degree < float("inf") and not guards_of(component, model), "the component is not a polynomial")
    require(degree <= 1 or claim.name != "ms_exponentially_stable", "the component is not affine")
    centre = at_rest(model, component, claim.point)
    bound = {
        ATTRACTING: Bound("limit", component, False, "==", centre),
        "as_exponentially_stable": Bound("exponent", component - centre, False, "<", sp.S.Zero),
        "ms_exponentially_stable": Bound("exponent", (component - centre) ** 2, True, "<", sp.S.Zero),
    }[claim.name]
    return [_instead(problem, "one component fails to converge as claimed", LongRun((bound,)))]


def envelope_of(problem: Problem) -> tuple[Expr, list[tuple[Expr, Expr]]]:
    """V and the terms (c, r) for which the relation implies E[V] <= sum of c exp(r t)."""
    relation, model = relation_of(problem), problem.setting.model
    means = outermost(relation.gap, Mean)
    require(relation.sense in (">", ">=") and len(means) == 1, "the relation is not a bound on one mean")
    mean = symbol("%mean")
    starts = {node: symbol(f"%start{k}") for k, node in enumerate(outermost(relation.gap, Initial))}
    gap = relation.gap.xreplace({means[0]: mean}).xreplace(starts)
    weight = slope(gap, mean)
    if weight is None or not weight.is_Rational or weight == 0:
        raise Rejected("the mean has no constant factor")
    terms = []
    for term in sp.Add.make_args(multiply_out(gap - weight * mean)):
        growing = [factor for factor in sp.Mul.make_args(term) if factor.has(t)]
        require(
            all(isinstance(factor, sp.exp) for factor in growing), "the bound is not a sum of exponentials"
        )
        power = sp.Add(*(factor.args[0] for factor in growing))
        rate = slope(power, t)
        if rate is None or moves(term.xreplace({t: 0}), model):
            raise Rejected("the bound is not exponential")
        require(not rate.has(*starts.values()), "a rate depends on the start")
        terms.append((term.xreplace({t: 0}).xreplace({name: node for node, name in starts.items()}), rate))
    return -weight * means[0].args[0], terms


def _envelope(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let E[V] <= sum of c exp(r t) at all times. If each r is 0 or negative, then limit[E[V]] is at most
    the sum of the constant terms. If V >= 0 and each r is at most `rate`, then exponent[E[V]] <= rate."""
    problem, setting = goal.problem, hypotheses(goal.problem)
    subject, terms = envelope_of(problem)
    if data["rate"] is None:
        premises = [
            p for _, r in terms if r != 0 for p in owed("the bound settles", setting, Relation(r, "<"))
        ]
        bound = Bound("limit", subject, True, "<=", sp.Add(*(c for c, r in terms if r == 0)))
    else:
        (rate,), premises = constants(problem, [data["rate"]])
        premises += [
            p for _, r in terms for p in owed("the bound has this rate", setting, Relation(rate - r, ">="))
        ]
        premises += owed("the observable is not negative", over(problem, ()), Relation(subject, ">="))
        bound = Bound("exponent", subject, True, "<=", rate)
    return [_instead(problem, "the bound fails in the long run", LongRun((bound,))), *premises]


def _opposite_bound(goal: Breaks, data: Data) -> Sequence[Premise]:
    """A bound fails if, from an admissible start, a bound `kind`, `op`, `level` holds that excludes it.

    The kinds may differ for a polynomial of the state, along paths: its limit bounds its average and is
    bounded by it, a negative exponent makes both zero, and an average other than zero excludes a negative
    exponent.
    """
    problem, model = goal.problem, goal.problem.setting.model
    claimed = bound_of(problem)
    history, premises = start_of(problem, data)
    (level,), defined = constants(problem, [data["level"]])
    require(not level.has(*problem.chosen), "the opposite bound holds a chosen constant")
    require(not claimed.subject.has(*problem.chosen), "the observable holds a chosen constant")
    proved = replace(claimed, kind=data["kind"], op=data["op"], value=level)
    require(proved.kind in ("exponent", "average", "limit"), "there is no such kind of bound")
    require(proved.op in ("<", "<=", ">", ">=", "=="), "there is no such relation")
    setting = hypotheses(problem)
    if proved.kind != claimed.kind:
        plain = not claimed.of_mean and degree_of(claimed.subject, model.states) < float("inf")
        require(plain, "bounds of different kinds are compared only for a polynomial, along paths")
    if proved.kind == "exponent" != claimed.kind:
        require(proved.op in ("<", "<=", "=="), "the exponent is not bounded above")
        premises += owed(
            "the exponent is negative", setting, Relation(level, "<=" if proved.op == "<" else "<")
        )
        premises += beyond(problem, history, sp.S.Zero)
    elif claimed.kind == "exponent" != proved.kind:
        require(is_upper(claimed) and proved.op in (">", ">=", "=="), "only persistence excludes decay")
        premises += owed("the level is positive", setting, Relation(level, ">=" if proved.op == ">" else ">"))
        premises += beyond(problem, history, sp.S.Zero)
    else:
        require(
            proved.op == "==" or is_upper(proved) != is_upper(claimed), "the two bounds face the same way"
        )
        strict = replace(claimed, op=claimed.op[0]) if proved.op in ("<", ">") else claimed
        premises += beyond(replace(problem, statement=LongRun((strict,))), history, level)
    opposite = Problem(problem.setting, LongRun((proved,)), start=history)
    return [*premises, *defined, Premise("the opposite bound holds", Holds(opposite))]


def _other_attractor(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If Q is stable and can be approached by starts, some solutions stay as near Q as one likes, with
    positive probability. So a polynomial f obeys no bound on its limit or average that f(Q) strictly breaks,
    and does not decay if f(Q) is not zero."""
    problem, model = goal.problem, goal.problem.setting.model
    bound = bound_of(problem)
    require(not problem.start and not bound.of_mean and not bound.value.has(Initial), "the start is not free")
    require(degree_of(bound.subject, model.states) < float("inf"), "the observable is not a polynomial")
    point, premises = point_from(problem, data["point"])
    inside, defined = point_from(problem, data["start"])
    require(not any(value.has(*problem.chosen) for value in point), "the point holds a chosen constant")
    premises += defined + approach(problem, point, inside)
    value = at_rest(model, bound.subject, point)
    if bound.kind == "exponent":
        premises += shown(
            "the observable is not zero at the other point", hypotheses(problem), Relation(value, "!=")
        )
        premises += beyond(problem, {}, sp.S.Zero)
    else:
        closed = LongRun((replace(bound, op=bound.op[0] + "="),))
        premises += beyond(replace(problem, statement=closed), {}, value)
    stability = Problem(problem.setting, Property("stable", point))
    return [*premises, Premise("another point is stable", Holds(stability))]


RULES = (
    Rule("failing_instance", "an admissible instance of the claim", Fails, _instance),
    Rule("negation", "the property fails for all parameters", Holds, _negation),
    Rule("property_holds", "the property holds at an admissible instance", Breaks, _property_holds),
    Rule("failing_part", "one part of the statement fails", Breaks, _part),
    Rule("unstable", "asymptotic stability needs stability", Breaks, _unstable),
    Rule("not_attracting", "stability in the large needs almost sure convergence", Breaks, _not_attracting),
    Rule("failing_component", "convergence needs that of each component", Breaks, _component),
    Rule("envelope", "a bound at all times implies one in the long run", Breaks, _envelope),
    Rule("opposite_bound", "a proved bound that excludes the claimed one", Breaks, _opposite_bound),
    Rule("other_attractor", "another stable point", Breaks, _other_attractor),
)
