"""The rules that decide by evaluation: at a witness, at a constant, or along one variable."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp

from itocheck.proofs.checker.witness.conditions import diverges, holds_at, holds_over, needs, true_over, unmet
from itocheck.proofs.checker.witness.evaluation import instantiate, value_at
from itocheck.proofs.checker.witness.inert import infinite, line
from itocheck.proofs.checker.witness.membership import (
    function_premises,
    has_density,
    is_formula,
    require_history,
    require_kernel,
    require_number,
)
from itocheck.proofs.checker.witness.ranges import on_range
from itocheck.proofs.checker.witness.signs import SIGNS, sign
from itocheck.proofs.evidence import Data, Premise, Rejected, Rule, require
from itocheck.proofs.goals import Fails, Holds, Obligation, Problem, Satisfiable, Setting
from itocheck.proofs.statements import Pointwise, Rounded
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.convergence import must_converge
from itocheck.symbolic.guards import open_exponent
from itocheck.symbolic.nodes import Density, Expr, Int, Named, Operator, Past, Symbol, t
from itocheck.symbolic.relations import Condition, Guard, Range, Relation


def admissible(setting: Setting, point: Assignment) -> list[Premise]:
    """Reject the point unless it meets every hypothesis. The premises put its functions in their classes."""
    model = setting.model
    require(isinstance(point, Assignment), "the witness is not an assignment")
    for name, value in point.values.items():
        require(
            name.is_Symbol and not name.name.startswith(("#", "%r", "%past")), f"{name} is not a variable"
        )
        require_number(value, f"the value of {name}")
    known = {*point.values, *point.history}
    missing = [name.name for name in (*model.parameters, *model.states) if name not in known]
    require(not missing, f"the witness has no value for {', '.join(missing)}")
    require(sign(value_at(t, point)) in (0, 1), "the time is negative")
    members = {}
    for function in model.functions:
        if function.member is None:
            member = point.functions.get(function.name)
            closed = isinstance(member, sp.Lambda) and is_formula(member.expr, set(member.variables))
            require(closed, f"the witness has no formula for {function.name}")
        members[function.name] = (
            point.functions[function.name] if function.member is None else function.member
        )
    require(
        set(point.functions) <= {f.name for f in model.functions if f.member is None},
        "a function is undeclared",
    )
    require(set(point.kernels) <= {kernel.name for kernel in model.kernels}, "a kernel is undeclared")
    for kernel in model.kernels:
        require_kernel(kernel, point)
    require_history(model, point)
    for condition in (*model.assume, *setting.given):
        require(holds_at(condition, point, model), f"the witness is not shown to satisfy {condition}")
    parameters = {name: value for name, value in point.values.items() if name not in (*model.states, t)}
    concrete = Assignment(parameters, members)
    return [
        premise for function in model.functions for premise in function_premises(function, model, concrete)
    ]


def relations_of(problem: Problem) -> tuple[Relation, ...]:
    """A pointwise or rounded statement, as relations that must all hold."""
    statement = problem.statement
    require(not problem.chosen, "the claim has constants to choose")
    if isinstance(statement, Pointwise):
        return statement.relations
    if isinstance(statement, Rounded):
        value, printed, tolerance = statement.value, statement.printed, statement.tolerance
        return Relation(value, ">=", printed - tolerance), Relation(value, "<=", printed + tolerance)
    raise Rejected("the statement is not pointwise")


def guards_for(problem: Problem) -> tuple[Guard, ...]:
    """The statement's recorded guards, then those of its tree."""
    sides = [side for relation in relations_of(problem) for side in (relation.left, relation.right)]
    require(not any(side.has(Operator) for side in sides), "the statement holds an operator")
    return tuple(dict.fromkeys((*problem.guards, *needs(sides, problem.setting.model))))


def _point(goal: Satisfiable, data: Data) -> Sequence[Premise]:
    return admissible(goal.setting, data["witness"])


def _counterexample(goal: Fails, data: Data) -> Sequence[Premise]:
    """At the witness the statement is defined, and its relation number `relation` is false."""
    problem, point = goal.problem, data["witness"]
    relation = relations_of(problem)[data["relation"]]
    premises = admissible(problem.setting, point)
    if doubt := unmet(guards_for(problem), point):
        raise Rejected(f"the statement is not shown to be defined at the witness: {doubt.why}")
    require(true_over(relation.negated(), (), point), "the statement is not shown to fail at the witness")
    return premises


def _undefined(goal: Fails, data: Data) -> Sequence[Premise]:
    """At the witness, `guard`, which is one of the statement's, fails.

    Under integrals it fails throughout `box`, which gives each variable two limits. The box lies within
    the ranges and has positive volume.
    """
    problem, point, guard = goal.problem, data["witness"], data["guard"]
    relations_of(problem)
    # The expanded tree has guards too, but Itô's formula can write singularities that are not there.
    require(guard in problem.guards, "the guard is not one of the statement's")
    premises = admissible(problem.setting, point)
    box = tuple(Range(span.variable, *ends) for span, ends in zip(guard.ranges, data["box"], strict=True))
    for span, side in zip(guard.ranges, box, strict=True):
        require(
            side.lower.is_Rational and side.upper.is_Rational and side.lower < side.upper, "the box is empty"
        )
        inside = any(
            all(
                end == unbounded
                or (not infinite(end) and true_over(Relation(span.variable, op, end), box, point))
                for end, op, unbounded in ((first, ">=", -sp.oo), (last, "<=", sp.oo))
            )
            for first, last in ((span.lower, span.upper), (span.upper, span.lower))
        )
        require(inside, "the box is not within the ranges of integration")
    model = problem.setting.model

    ways = guard.fails
    if (exponent := open_exponent(guard)) is not None and not any(
        exponent.has(side.variable) for side in box
    ):
        # Conventions differ on an odd root of a negative number, whether or not the exponent is written out.
        value = value_at(exponent, point)
        ways = tuple(both for both in ways if both[0].op != "<" or not (value.is_Rational and value.q % 2))

    def met(relation: Relation) -> bool:
        if isinstance(relation.left, Density) and (relation.op, relation.right) == (">", 0):
            return has_density(relation.left, box, point)
        return holds_over(Condition(relation), box, point, model)

    failed = any(all(map(met, both)) for both in ways)
    require(failed, "the guard is not shown to fail at the witness")
    return premises


def moments_of(problem: Problem) -> list[Int]:
    """The statement's integrals to infinity that do not read the history, as they are written: Itô's
    formula can split a convergent integral into divergent ones."""
    relations_of(problem)
    return [node for node in must_converge(problem.guards) if node.upper == sp.oo and not node.has(Past)]


def _divergent(goal: Fails, data: Data) -> Sequence[Premise]:
    """At the witness `integral`, a part of the statement that is free of the history, diverges."""
    problem, point = goal.problem, data["witness"]
    require(data["integral"] in moments_of(problem), "the integral is not a part of the statement")
    premises = admissible(problem.setting, point)
    require(diverges(data["integral"], point), "the integral is not shown to diverge")
    return premises


def _rounding(goal: Holds, data: Data) -> Sequence[Premise]:
    """A printed number is right if the value is defined and lies between two bounds."""
    problem = goal.problem
    require(isinstance(problem.statement, Rounded), "the statement is not a printed number")
    lower, upper = relations_of(problem)
    return [
        Premise("the value is not too small", Obligation(problem.setting, lower, problem.guards)),
        Premise("the value is not too large", Obligation(problem.setting, upper)),
    ]


def _evaluation(goal: Obligation, data: Data) -> Sequence[Premise]:
    """An obligation in at most one variable is decided along the interval that the linear hypotheses
    leave it. Other hypotheses are dropped, which only asks for more."""
    relation = goal.relation
    known = {condition.relation for condition in goal.setting.hypotheses}
    every = (*goal.guards, *needs((relation.left, relation.right)))
    guards = [guard for guard in every if guard.ranges or not any(map(known.issuperset, guard.holds))]
    named = {node for part in _parts(relation, guards) for node in part.atoms(Named)}
    require(not named, "the obligation holds a delay, a function or a kernel")
    variables = set(relation.free_symbols)
    for guard in guards:
        bound = {span.variable for span in guard.ranges}
        variables |= {name for part in _parts(None, (guard,)) for name in part.free_symbols} - bound
    require(len(variables) <= 1, "the obligation has several variables")
    if not variables:
        require(unmet(guards, Assignment()) is None, "the value is not shown to be defined")
        require(true_over(relation, (), Assignment()), "the relation is not shown to hold")
        return ()
    spans, excluded = _intervals_of(variables.pop(), goal.setting)

    def true(each: Relation) -> bool:
        plain = not each.has(Int, sp.oo, -sp.oo)
        return plain and all(on_range(instantiate(each.gap), SIGNS[each.sense], s, excluded) for s in spans)

    defined = all(not guard.ranges and any(all(map(true, both)) for both in guard.holds) for guard in guards)
    require(defined and true(relation), "the relation is not shown to hold")
    return ()


def _parts(relation: Relation | None, guards: Sequence[Guard]) -> list[Expr]:
    relations = [each for guard in guards for both in guard.holds for each in both] + (
        [relation] if relation else []
    )
    limits = [end for guard in guards for span in guard.ranges for end in (span.lower, span.upper)]
    return [side for each in relations for side in (each.left, each.right)] + limits


def _intervals_of(variable: Symbol, setting: Setting) -> tuple[list[Range], frozenset[Expr]]:
    """Closed intervals that cover what the rational linear hypotheses allow, and the ends they exclude."""
    lower, upper, excluded = -sp.oo, sp.oo, set()
    for relation in (condition.relation for condition in setting.hypotheses):
        found = line(relation.gap, variable)
        if not found or not all(number.is_Rational for number in found) or found[0] == 0:
            continue
        root = -found[1] / found[0]
        if relation.sense in (">", "!="):
            excluded.add(root)
        if relation.sense in (">", ">="):
            lower, upper = (max(lower, root), upper) if found[0] > 0 else (lower, min(upper, root))
    ends = [lower, *sorted(root for root in excluded if lower < root < upper), upper]
    return [Range(variable, *pair) for pair in pairwise(ends)], frozenset(excluded)


RULES = (
    Rule("point", "a point that meets every hypothesis", Satisfiable, _point),
    Rule("counterexample", "a counterexample, confirmed in exact or ball arithmetic", Fails, _counterexample),
    Rule("undefined", "a point at which the statement is undefined", Fails, _undefined),
    Rule("divergent", "a point at which an integral of the statement diverges", Fails, _divergent),
    Rule("rounding", "bounds on a printed number", Holds, _rounding),
    Rule("evaluation", "exact or interval arithmetic in at most one variable", Obligation, _evaluation),
)
