"""The goal that converse theorems establish, and the parts of a claim that they all read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from itocheck.proofs.evidence import Data, Goal, Premise, Rejected, require
from itocheck.proofs.goals import Obligation, Problem, Setting
from itocheck.proofs.statements import Bound, LongRun, Moments, Property
from itocheck.symbolic.guards import guards_of, tidy
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Initial, Int, Named, Operator, Past, Symbol, outermost, symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Guard, Relation
from itocheck.symbolic.signs import is_undefined, truth
from itocheck.symbolic.substitute import on_history

Point = tuple[Expr, ...]
History = Mapping[Symbol, Expr]

# No file can state this property: from every start, solutions tend to the point almost surely.
ATTRACTING = "attracting"
TRUE = Relation(sp.S.One, ">")
EARLIER, FRACTION = symbol("%earlier"), symbol("%fraction")


@dataclass(frozen=True)
class Breaks(Goal):
    """Wherever the hypotheses hold, and whatever constants are chosen, the statement is false or undefined.

    A solution that explodes, or reaches a point where its equations are undefined, falsifies every
    statement of invariance, stability or convergence, and leaves its later means undefined.
    """

    problem: Problem


def hypotheses(problem: Problem) -> Setting:
    """The claim's hypotheses, with the chosen constants as further parameters."""
    model = problem.setting.model
    names = (*model.parameters, *model.states, *problem.chosen)
    require(not any(name.name.startswith("%") for name in names), "names that start with % are reserved")
    return problem.setting.assuming(*problem.choices)


def moves(expression: Expr | Relation, model: Model) -> bool:
    """Whether it depends on the state, the past or the time."""
    return bool(expression.free_symbols & {t, *model.states}) or expression.has(Past)


def over(problem: Problem, domain: Iterable[Relation | Condition]) -> Setting:
    """The hypotheses on the parameters, with histories that lie in another domain."""
    setting = hypotheses(problem)
    model = setting.model
    kept = tuple(
        c for c in (*model.domain, *setting.given) if not any(moves(part, model) for part in _parts(c))
    )
    conditions = tuple(Condition(item) if isinstance(item, Relation) else item for item in domain)
    return Setting(replace(model, domain=conditions), kept)


def _parts(condition: Condition) -> list[Relation]:
    return [condition.relation, *(r for guard in condition.guards for both in guard.holds for r in both)]


def shown(label: str, setting: Setting, relation: Relation, guards: Iterable[Guard] = ()) -> list[Premise]:
    """A premise that reports list. One that is plainly false rejects the rule."""
    guards = tidy(guards)
    relations = [relation, *(r for guard in guards for both in guard.holds for r in both)]
    undefined = any(is_undefined(r.left) or is_undefined(r.right) for r in relations)
    require(not undefined and truth(relation) is not False, f"it is not true that {label}")
    return [Premise(label, Obligation(setting, relation, guards))]


def owed(
    label: str, setting: Setting, relation: Relation = TRUE, guards: Iterable[Guard] = ()
) -> list[Premise]:
    """A premise that is left out when it only compares two rationals."""
    guards = tidy(guards)
    return [] if truth(relation) and not guards else shown(label, setting, relation, guards)


def vanishes(label: str, problem: Problem, expression: Expr) -> list[Premise]:
    """That the expression is zero wherever it is defined."""
    require(not is_undefined(expression), f"it is not true that {label}")
    if not expression.is_Rational:
        expression = sp.expand(sp.numer(sp.together(expression)))
    return owed(label, over(problem, ()), Relation(expression, "=="))


def constants(problem: Problem, values: Iterable[Expr]) -> tuple[Point, list[Premise]]:
    """Formulas in the parameters, taken from a certificate, and the premise that they are defined."""
    found = tuple(sp.sympify(value, strict=True) for value in values)
    model = problem.setting.model
    for value in found:
        plain = isinstance(value, sp.Expr) and not value.has(Operator, sp.Float, sp.oo, -sp.oo)
        require(plain and not is_undefined(value) and not moves(value, model), f"{value} is not a constant")
        require(value.free_symbols <= {*model.parameters, *problem.chosen}, f"{value} holds an unknown name")
    guards = [guard for value in found for guard in guards_of(value, model)]
    return found, owed("the constants of the argument are defined", hypotheses(problem), TRUE, guards)


def point_from(problem: Problem, values: Iterable[Expr]) -> tuple[Point, list[Premise]]:
    point, premises = constants(problem, values)
    require(len(point) == len(problem.setting.model.states), "a point needs one value for each state")
    return point, premises


def is_formula(expression: Expr) -> bool:
    """Whether it is exact, free of operators, and infinite only in the limits of its integrals."""

    def finite(node: Expr) -> bool:
        parts = node.args
        if isinstance(node, Int):
            parts = (node.body, *(end for end in (node.lower, node.upper) if end not in (sp.oo, -sp.oo)))
        return node not in (sp.oo, -sp.oo) and all(map(finite, parts))

    return not expression.has(Operator, sp.Float) and not is_undefined(expression) and finite(expression)


def function_from(problem: Problem, function: Expr) -> Expr:
    """A function or functional taken from a certificate."""
    model = problem.setting.model
    require(isinstance(function, sp.Expr), "the function is not an expression")
    require(is_formula(function), "the function is not a formula")
    require(
        function.free_symbols <= {t, *model.states, *model.parameters}, "the function holds an unknown name"
    )
    return function


def at_rest(model: Model, expression: Expr, point: Sequence[Expr], before: Sequence[Expr] = ()) -> Expr:
    """The value when the state is at the point, and the past was there too, or else at `before`."""
    earlier = dict(zip(model.states, before or point, strict=True))
    values = {node: earlier[node.state] for node in expression.atoms(Past)}
    value = sp.S(expression.xreplace(values | dict(zip(model.states, point, strict=True))))
    return normal_form(value, model) if value.has(Int) else value


def guards_at(
    model: Model, guards: Iterable[Guard], point: Sequence[Expr], before: Sequence[Expr] = ()
) -> list[Guard]:
    def placed(side: Expr) -> Expr:
        return at_rest(model, side, point, before)

    return [replace(guard, fails=()).map(placed) for guard in guards]


def equation_guards(model: Model, rows: Iterable[int]) -> list[Guard]:
    """Where these equations are defined."""
    found: list[Guard] = []
    for row in rows:
        found += model.guards[row] if model.guards else ()
        found += (g for entry in (model.drift[row], *model.diffusion[row]) for g in guards_of(entry, model))
    return found


def is_affine(expression: Expr, variables: Sequence[Symbol]) -> bool:
    return degree_of(expression, variables) <= 1


def degree_of(expression: Expr, variables: Sequence[Symbol]) -> float:
    """The total degree of a polynomial with constant coefficients, and infinity for anything else."""
    return _degree(expression, tuple(variables))


@lru_cache(maxsize=4096)
def _degree(expression: Expr, variables: tuple[Symbol, ...]) -> float:
    if expression.has(t, Past) or any(node.has(*variables) for node in expression.atoms(Named, Int)):
        return float("inf")
    polynomial = expression.as_poly(*variables)
    if polynomial is None or any(coefficient.has(*variables) for coefficient in polynomial.coeffs()):
        return float("inf")
    return 0 if polynomial.is_zero else int(polynomial.total_degree())


def property_of(problem: Problem, *names: str) -> Property:
    statement = problem.statement
    if not isinstance(statement, Property) or statement.negated or statement.name not in names:
        raise Rejected(f"the theorem refutes only {', '.join(names)}")
    return statement


def bound_of(problem: Problem) -> Bound:
    statement = problem.statement
    if (
        not isinstance(statement, LongRun)
        or len(statement.bounds) != 1
        or statement.bounds[0].op in ("==", "!=")
    ):
        raise Rejected("the theorem refutes only a single one-sided bound in the long run")
    return statement.bounds[0]


def relation_of(problem: Problem) -> Relation:
    statement = problem.statement
    if not isinstance(statement, Moments) or len(statement.relations) != 1:
        raise Rejected("the theorem refutes only a single relation between means")
    return statement.relations[0]


def is_upper(bound: Bound) -> bool:
    return bound.op in ("<", "<=")


def with_initial(model: Model, expression: Expr, history: History) -> Expr:
    """Carry out every initial[...]."""
    values = {node: initially(model, node.args[0], history) for node in outermost(expression, Initial)}
    return sp.S(expression.xreplace(values))


def initially(model: Model, expression: Expr, history: History) -> Expr:
    value = sp.S(on_history(with_initial(model, expression, history), model.states, history))
    return normal_form(value, model) if value.has(Int) and not is_undefined(value) else value


def beyond(problem: Problem, history: History, level: Expr) -> list[Premise]:
    """That the claimed bound fails, given that the limsup is at least the level (against an upper
    bound) or that the liminf is at most the level (against a lower one)."""
    bound = bound_of(problem)
    if level in (sp.oo, -sp.oo):
        require(
            (level == sp.oo) == is_upper(bound) and not bound.value.has(sp.oo, -sp.oo), "the bound is met"
        )
        return []
    value = with_initial(problem.setting.model, bound.value, history)
    require(not moves(value, problem.setting.model), "the bound is not a constant")
    label = f"the {bound.kind} lies beyond the claimed bound"
    return shown(label, hypotheses(problem), Relation(level, bound.op, value).negated())


def start_of(problem: Problem, data: Data) -> tuple[History, list[Premise]]:
    """An admissible start: the scenario's where that counts, and otherwise constant at data["start"], or
    rising to it from data["before"] like exp(data["ramp"] t)."""
    model, setting = problem.setting.model, hypotheses(problem)
    point, premises = point_from(problem, data["start"])
    history = dict(zip(model.states, point, strict=True))
    if not isinstance(problem.statement, Property):
        if "before" in data:
            before, defined = point_from(problem, data["before"])
            require(data["ramp"].is_Rational and data["ramp"] > 0, "the ramp is not a positive rate")
            history, premises = ramp(model, point, before, data["ramp"]), premises + defined
        history.update(problem.start)
        jumps = (node for path in history.values() for node in path.atoms(sp.sign))
        require(not any(node.has(t) for node in jumps), "the start may be discontinuous")
    for condition in model.domain:
        premises += throughout("the start lies in the domain", problem, condition, history)
    for condition in problem.setting.given:
        if any(moves(part, model) for part in _parts(condition)):
            placed = condition.map(lambda side: initially(model, side, history))
            premises += owed("the start meets the hypotheses", setting, placed.relation, placed.guards)
    return history, premises


def ramp(model: Model, point: Sequence[Expr], before: Sequence[Expr], rate: Expr) -> dict[Symbol, Expr]:
    ends = zip(model.states, point, before, strict=True)
    return {state: old + (now - old) * sp.exp(rate * t) for state, now, old in ends}


def throughout(label: str, problem: Problem, condition: Condition, history: History) -> list[Premise]:
    """That a condition on the state holds all along a history."""
    require(not any(part.has(t, Past) for part in _parts(condition)), "the domain moves")
    path = {state: value.xreplace({t: EARLIER}) for state, value in history.items()}
    placed = condition.map(lambda side: sp.S(side.xreplace(path)))
    setting = hypotheses(problem)
    if any(value.has(t) for value in history.values()):
        setting = setting.assuming(Relation(EARLIER, "<="))
    return owed(label, setting, placed.relation, placed.guards)


def approach(problem: Problem, target: Point, inside: Point, thick: bool = False) -> list[Premise]:
    """That target + e (inside - target), held constant, is an admissible start for 0 < e <= 1.

    With `thick`, so are all histories near each of these.
    """
    model, setting = problem.setting.model, hypotheses(problem)
    label = "admissible starts lie arbitrarily near the point"
    ray = tuple(a + FRACTION * (b - a) for a, b in zip(target, inside, strict=True))
    premises = []
    for condition in (*model.domain, *problem.setting.given):
        if not any(moves(part, model) for part in _parts(condition)):
            continue
        require(not any(part.has(t, Past) for part in _parts(condition)), "a hypothesis names the past")
        gap, sense = condition.relation.gap, condition.relation.sense
        degree = degree_of(gap, model.states)
        unguarded = not any(moves(part, model) for part in _parts(condition)[1:])
        if thick:
            require(sense != "==" and unguarded and degree < float("inf"), "the starts may have no interior")
            sense = ">" if sense == ">=" else sense
        if degree <= 1 and unguarded and sense != "!=":
            closed = ">=" if sense == ">" else sense
            premises += owed(label, setting, Relation(at_rest(model, gap, target), closed))
            premises += owed(label, setting, Relation(at_rest(model, gap, inside), sense))
        else:
            along = setting.assuming(Relation(FRACTION, ">"), Relation(FRACTION, "<=", sp.S.One))
            guards = guards_at(model, condition.guards, ray)
            premises += owed(label, along, Relation(at_rest(model, gap, ray), sense), guards)
    return premises


def squared_distance(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return sp.Add(*((a - b) ** 2 for a, b in zip(first, second, strict=True)))
