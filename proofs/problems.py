"""From a claim as written to the problem that evidence must settle."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from itocheck.proofs.claims import Claim
from itocheck.proofs.goals import Hints, Problem, Setting
from itocheck.proofs.statements import Moments, Pointwise, Rounded, Statement
from itocheck.symbolic.assignment import LAG, Assignment
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.generator import expand_operators
from itocheck.symbolic.guards import (
    at_time_zero,
    guards_of,
    mentions,
    recorded_operator,
    tidy,
    under_integral,
)
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import (
    Average,
    Exponent,
    Expr,
    Initial,
    Limit,
    Mean,
    Operator,
    Past,
    outermost,
    t,
)
from itocheck.symbolic.relations import Condition, Guard, Range, Relation
from itocheck.symbolic.signs import is_undefined, truth
from itocheck.symbolic.substitute import Specialiser, constant_part, on_history, specialise


def specialise_problem(problem: Problem, assignment: Assignment) -> Problem:
    """An instance: the problem with some parameters, functions and kernels fixed.

    Chosen constants stay open, and the assignment's history is ignored.
    """
    model = problem.setting.model
    fixed = {name: value for name, value in assignment.values.items() if name not in problem.chosen}
    assignment = constant_part(model, replace(assignment, values=fixed))
    parts = [*assignment.values.values(), *assignment.functions.values()]
    parts += [part for k in assignment.kernels.values() for entry in k.masses + k.pieces for part in entry]
    if any(part.free_symbols & set(problem.chosen) for part in parts):
        raise Unsupported("a parameter cannot depend on a chosen constant")
    if not (assignment.values or assignment.functions or assignment.kernels or assignment.guards):
        return problem
    put = Specialiser(model, assignment)
    guards = put.guards(problem.guards)
    return Problem(
        Setting(specialise(model, assignment), put.conditions(problem.setting.given)),
        problem.statement.map(lambda side: put.guarded(side, guards)),
        guards,
        {state: put.guarded(path, ()) for state, path in problem.start.items()},
        problem.chosen,
        put.conditions(problem.choices),
    )


def prepare(claim: Claim) -> Problem:
    """The scenario goes in before L is carried out, since a fixed function may have a derivative."""
    written = Problem(
        Setting(claim.model, claim.given),
        claim.statement,
        claim.guards,
        dict(claim.scenario.history),
        claim.chosen,
        claim.choices,
    )
    problem = specialise_problem(written, claim.scenario)
    model, statement = problem.setting.model, problem.statement
    guards: list[Guard] = []

    def expanded(side: Expr) -> Expr:
        return _carried_out(model, side, guards)

    recorded, own = _sorted_out(problem.guards)
    stated = _operators_in(statement)
    statement = statement.map(expanded)
    own = [guard.map(expanded) for guard in own]
    for node in recorded:
        if node not in stated:
            expanded(node)
    problem = replace(
        problem,
        setting=Setting(model, tuple(_expanded(model, condition) for condition in problem.setting.given)),
        statement=statement,
        guards=tidy([*own, *guards]),
        choices=tuple(_expanded(model, condition) for condition in problem.choices),
    )
    return _in_time(problem, recorded)


def _in_time(problem: Problem, written: list[Expr]) -> Problem:
    """The operators say when their guards apply, also those that have cancelled from the statement."""
    along_paths = any(node.has(Mean, Exponent, Average, Limit) for node in written)
    on_states = any(mentions(guard, Past, *problem.setting.model.states) for guard in problem.guards)
    lost = along_paths or (on_states and any(node.has(Initial) for node in written))
    if lost and isinstance(problem.statement, Pointwise | Rounded) and not _operators_in(problem.statement):
        raise Unsupported("every mean, start and long-run quantity cancels from the statement")
    return problem if along_paths and on_states else _at_start(problem)


def _sorted_out(guards: Iterable[Guard]) -> tuple[list[Expr], list[Guard]]:
    """The operators that were written, cancelled or not, and the other guards."""
    found = [(recorded_operator(guard), guard) for guard in guards]
    return [node for node, _ in found if node is not None], [guard for node, guard in found if node is None]


def _operators_in(item: Statement | Relation) -> set[Expr]:
    found: set[Expr] = set()

    def note(side: Expr) -> Expr:
        found.update(side.atoms(Operator))
        return side

    item.map(note)
    return found


def _carried_out(model: Model, side: Expr, guards: list[Guard]) -> Expr:
    """Carry out L and noise, and add what Itô's formula needs to `guards`."""
    starts = {}
    for node in outermost(side, Initial):
        inner, added = expand_operators(model, node.args[0])
        starts[node] = Initial(inner)
        guards += at_time_zero(added, model.states)
    result, added = expand_operators(model, side.xreplace(starts))
    guards += added
    return result


def _expanded(model: Model, condition: Condition) -> Condition:
    recorded, own = _sorted_out(condition.guards)
    added: list[Guard] = []
    result = replace(condition, guards=tuple(own)).map(lambda side: _carried_out(model, side, added))
    stated = _operators_in(condition.relation)
    for node in recorded:
        if node not in stated:
            _carried_out(model, node, added)
    return replace(result, guards=tidy([*result.guards, *added]))


def history_in_domain(problem: Problem) -> list[Condition]:
    """That the scenario's history lies in the domain before t = 0, with any other state at rest."""
    model, found = problem.setting.model, []
    for condition in model.domain:
        relation = condition.relation.map(lambda side: side.xreplace(problem.start).xreplace({t: -LAG}))
        if LAG in free_in(relation.gap):
            inside = [Guard("the history lies in the domain", ((relation,),))]
            guards = under_integral(inside, Range(LAG, sp.S.Zero, sp.oo), True)
            found.append(Condition(Relation(sp.S.One, ">"), tuple(guards), inside[0].why))
    return found


def _at_start(problem: Problem) -> Problem:
    """A statement about the start alone is pointwise, once the scenario has fixed that start."""
    statement, states = problem.statement, problem.setting.model.states
    if isinstance(statement, Moments):
        sides = [side for relation in statement.relations for side in (relation.left, relation.right)]
    else:
        sides = [statement.value] if isinstance(statement, Rounded) else []
    starts = [node for side in sides for node in outermost(side, Initial)]
    needed = {state for node in starts for state in free_in(node) & set(states)}
    needed |= {past.state for node in starts for past in node.atoms(Past)}
    if not starts or any(side.has(Mean) for side in sides):
        return problem
    values = {node: on_history(node.args[0], states, problem.start) for node in starts}
    if not needed <= set(problem.start) or any(map(is_undefined, values.values())):
        if isinstance(statement, Rounded):
            raise Unsupported("the scenario gives no start at which the value is defined")
        return problem

    def started(side: Expr) -> Expr:
        return on_history(side, states, problem.start)

    # The claim is silent on parameters that make this start inadmissible.
    setting = problem.setting
    earlier = history_in_domain(problem)
    outside_domain = any(truth(c.relation.map(started)) is False for c in setting.model.domain)
    # An open state need not rest, so a condition that names one would leave out some starts.
    if isinstance(statement, Moments) and (outside_domain or any(_has(c, *states) for c in earlier)):
        return problem
    bounds = [c for c in setting.model.domain if free_in(started(c.relation.gap))]
    moving = [c for c in (*bounds, *setting.given) if _has(c, Past, *states)]
    admissible = [c.map(started) for c in moving if c.map(started) != c] + earlier
    outside = {g for side in sides for g in guards_of(side.xreplace(values), setting.model)}

    def dated(guard: Guard) -> Guard:
        """Inside initial[...] the time is 0, also in the range of an integral, and outside it is any."""
        if _has(guard, Initial):
            return guard.map(lambda side: side.xreplace(values))
        if _has(guard, Past, *states):
            return guard.map(started)
        # A guard may be left with t alone once L or a scenario is carried out. It may then come from
        # either place, so it cannot show the statement to be undefined.
        return replace(guard, fails=()) if _has(guard, t) and guard not in outside else guard

    statement = statement.map(lambda side: side.xreplace(values))
    return replace(
        problem,
        setting=setting.assuming(*admissible) if isinstance(statement, Moments) else setting,
        statement=Pointwise(statement.relations) if isinstance(statement, Moments) else statement,
        guards=tidy(map(dated, problem.guards)),
    )


def _has(item: Guard | Condition, *patterns: object) -> bool:
    sides: list[Expr] = []

    def note(side: Expr) -> Expr:
        sides.append(side)
        return side

    item.map(note)
    return any(side.has(*patterns) for side in sides)


def hints_for(claim: Claim) -> Hints:
    """The claim's hints in the terms of its problem. One that does not survive the scenario is dropped."""
    hints, scenario = claim.hints, claim.scenario
    put = Specialiser(claim.model, scenario)
    model = specialise(claim.model, scenario)

    def formula(expression: Expr | None) -> Expr | None:
        with contextlib.suppress(InputError, Unsupported):
            if expression is not None and not is_undefined(result := put(expression)):
                return expand_operators(model, result)[0]
        return None

    def candidate(offer: Assignment) -> Assignment:
        return Assignment(
            {name: put(value) for name, value in offer.values.items() if name not in scenario.values},
            {name: put(body) for name, body in offer.functions.items() if name not in scenario.functions},
            {name: kernel.map(put) for name, kernel in offer.kernels.items() if name not in scenario.kernels},
            {state: put(path) for state, path in offer.history.items()},
        )

    return Hints(
        formula(hints.lyapunov),
        formula(hints.chetaev),
        tuple(_expanded(model, lemma) for lemma in put.conditions(hints.lemmas)),
        None if hints.witness is None else candidate(hints.witness),
        {name: value for name, offer in hints.values.items() if (value := formula(offer)) is not None},
        tuple(map(candidate, hints.scenarios)),
        tuple(
            Relation(left, step.op, right)
            for step in hints.steps
            if (left := formula(step.left)) is not None and (right := formula(step.right)) is not None
        ),
    )
