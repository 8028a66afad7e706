"""The settings in which premises are stated, and the tests on what a rule's data may mention."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy as sp

from itocheck.proofs.evidence import Premise, require
from itocheck.proofs.goals import Obligation, Problem, Setting
from itocheck.symbolic.generator import noise
from itocheck.symbolic.guards import guards_of, symbols_of, tidy
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Operator, Past, Symbol, is_bound_name, symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Guard, Relation
from itocheck.symbolic.signs import is_undefined, truth
from itocheck.symbolic.substitute import on_history

TRUE = Relation(sp.S.One, ">")
RELAXED = {"<": "<=", ">": ">="}


def expressions_in(value: object) -> Iterator[Expr]:
    """Every expression inside nested dataclasses, tuples and mappings."""
    if isinstance(value, sp.Basic):
        yield value
    elif is_dataclass(value):
        for field in fields(value):
            yield from expressions_in(getattr(value, field.name))
    elif isinstance(value, Mapping):
        yield from expressions_in(tuple(value.items()))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from expressions_in(item)


def states_in(model: Model, value: object) -> frozenset[Symbol]:
    """The states whose present or past occurs."""
    found: set[Symbol] = set()
    for expression in expressions_in(value):
        found |= expression.free_symbols | {node.state for node in expression.atoms(Past)}
    return frozenset(found.intersection(model.states))


def has_past(value: object) -> bool:
    return any(expression.has(Past) for expression in expressions_in(value))


def is_constant(model: Model, value: object) -> bool:
    moving = {t, *model.states}
    return not any(e.free_symbols & moving or e.has(Past, Operator) for e in expressions_in(value))


def constant_and_rest(model: Model, product: Expr) -> tuple[Expr, Expr]:
    fixed, moving = sp.utilities.iterables.sift(
        sp.Mul.make_args(product), lambda f: is_constant(model, f), binary=True
    )
    return sp.Mul(*fixed), sp.Mul(*moving)


def is_autonomous(value: object) -> bool:
    """Whether t occurs only to date the past, at lags that do not depend on it."""
    return all(map(_is_autonomous, expressions_in(value)))


@lru_cache(maxsize=1 << 12)
def _is_autonomous(expression: Expr) -> bool:
    # An integral over fixed times reads the past without naming t.
    if t not in expression.free_symbols and not expression.has(Past):
        return True
    lagged = normal_form(expression) if expression.has(Int) else expression
    return t not in lagged.xreplace({node: sp.Dummy() * node.lag for node in lagged.atoms(Past)}).free_symbols


def has_bounded_memory(value: object) -> bool:
    for expression in expressions_in(value):
        if not expression.has(Past):
            continue
        lagged = normal_form(expression)
        ends = [end for node in lagged.atoms(Int) if node.has(Past) for end in (node.lower, node.upper)]
        if any(part.has(t, sp.oo, -sp.oo) for part in (*ends, *(node.lag for node in lagged.atoms(Past)))):
            return False
    return True


def is_pointwise(value: object) -> bool:
    """Whether only the present state occurs: no past and no t."""
    return not any(expression.has(Past, t) for expression in expressions_in(value))


def expression_from(value: Any) -> Expr:
    """An expression from untrusted data."""
    expression = sp.sympify(value, strict=True)
    require(
        isinstance(expression, sp.Expr) and not isinstance(expression, sp.Lambda), "expected an expression"
    )
    infinite = expression.xreplace(dict.fromkeys(expression.atoms(Int), sp.Dummy())).has(sp.oo, -sp.oo)
    require(
        not (infinite or is_undefined(expression) or expression.has(Operator, sp.Float)),
        "not a real quantity",
    )
    plain = (name == symbol(name.name) and not is_bound_name(name) for name in expression.free_symbols)
    require(all(plain), "a symbol carries an assumption, or is a variable of integration")
    return expression


def constant_from(model: Model, value: Any) -> Expr:
    expression = expression_from(value)
    require(is_constant(model, expression), f"{expression} must not depend on the state or on t")
    return expression


def power_from(value: Any) -> Fraction:
    require(isinstance(value, int | Fraction) and value > 0, "a power must be a positive fraction")
    return Fraction(value)


def require_fresh(names: Iterable[Any], goal: object) -> None:
    taken = {name.name for expression in expressions_in(goal) for name in expression.atoms(Symbol)}
    for name in names:
        require(type(name) is Symbol and name == symbol(name.name), "expected a plain symbol")
        require(name.name.startswith("_") and name.name not in taken, f"{name} is not a fresh name")


def must(label: str, setting: Setting, left: Any, op: str, right: Any = 0) -> list[Premise]:
    """The obligation `left op right`, unless it is plain."""
    relation = Relation(left, op, right)
    plain = truth(relation) or (
        op in ("<=", ">=", "==") and relation.gap == 0 and not guards_of(relation.left)
    )
    return [] if plain else [Premise(label, Obligation(setting, relation))]


def guarded(label: str, setting: Setting, guards: Iterable[Guard]) -> list[Premise]:
    kept = tidy(guards)
    return [Premise(label, Obligation(setting, TRUE, kept))] if kept else []


def defined(setting: Setting, *expressions: Expr) -> list[Premise]:
    """SymPy cancels a/a, so whatever a rule builds on must be shown to be defined as it stands."""
    guards = [guard for expression in expressions for guard in guards_of(expression, setting.model)]
    return guarded("the terms are defined", setting, guards)


def noises(model: Model, functional: Expr) -> tuple[Expr, ...]:
    return tuple(noise(model, functional, name) for name in model.noises)


def variance(model: Model, functional: Expr) -> Expr:
    """The rate of the quadratic variation."""
    return sp.Add(*(entry**2 for entry in noises(model, functional)))


def without_noise(model: Model) -> Model:
    return replace(model, noises=(), diffusion=((),) * len(model.states))


def distance_squared(model: Model, point: Sequence[Expr]) -> Expr:
    return sp.Add(*((state - value) ** 2 for state, value in zip(model.states, point, strict=True)))


def at_values(expression: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    """With these states constant, now and in the past."""
    pasts = {node: values[node.state] for node in expression.atoms(Past) if node.state in values}
    return expression.xreplace({**values, **pasts})


def at_point(model: Model, expression: Expr, point: Sequence[Expr]) -> Expr:
    value = at_values(expression, dict(zip(model.states, point, strict=True)))
    require(not is_undefined(value), f"{expression} is undefined at the point")
    return value


def within(setting: Setting, region: Iterable[Condition]) -> Setting:
    """The hypotheses on the parameters alone, with this region as the domain."""
    model = setting.model
    assume = tuple(condition for condition in model.assume if is_constant(model, condition))
    given = [condition for condition in (*model.domain, *setting.given) if is_constant(model, condition)]
    kept = tuple(dict.fromkeys(region))
    return Setting(replace(model, assume=assume, domain=kept), tuple(dict.fromkeys(given)))


def whole(setting: Setting) -> Setting:
    """Without the givens on the present, which the past need not meet."""
    return within(setting, setting.model.domain)


def only_at(setting: Setting, point: Sequence[Expr]) -> Setting:
    pairs = zip(setting.model.states, point, strict=True)
    return within(setting, (Condition(Relation(state, "==", value)) for state, value in pairs))


def degree_of(model: Model, condition: Condition) -> int | None:
    """The degree of a face in the states, if it is a polynomial that is defined for all of them."""
    if not is_pointwise(condition) or any(
        symbols_of(guard) & set(model.states) for guard in condition.guards
    ):
        return None
    return _degree(condition.relation.gap, model.states)


@lru_cache(maxsize=1 << 10)
def _degree(expression: Expr, states: tuple[Symbol, ...]) -> int | None:
    if not expression.free_symbols & set(states):
        return 0
    if not expression.is_polynomial(*states) or any(node.has(*states) for node in expression.atoms(Int)):
        return None
    return int(sp.Poly(expression, *states).total_degree())


def closure(setting: Setting, strict: Sequence[Expr] = (), curved: bool = True) -> Setting:
    """A closed set that holds the domain, less the places where one of `strict` is not positive.

    Without `curved` it is a polyhedron, so that its projections are closed too.
    """
    faces = []
    for condition in setting.model.domain:
        degree, relation = degree_of(setting.model, condition), condition.relation
        if degree is not None and (curved or degree <= 1) and relation.op != "!=":
            faces.append(
                Condition(replace(relation, op=RELAXED.get(relation.op, relation.op)), condition.guards)
            )
    return within(setting, (*faces, *(Condition(Relation(gap, ">")) for gap in strict)))


def starts(problem: Problem) -> Setting:
    """The present at t = 0, and the past before it.

    A scenario's start may lie outside the domain, so a hypothesis that reads only fixed states is dropped.
    """
    model, fixed = problem.setting.model, set(problem.start)

    def kept(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
        read = ((condition, states_in(model, condition)) for condition in conditions)
        return tuple(c for c, states in read if is_autonomous(c) and not (states and states <= fixed))

    setting = Setting(
        replace(model, assume=kept(model.assume), domain=kept(model.domain)), kept(problem.setting.given)
    )
    values = (Relation(state, "==", path.xreplace({t: 0})) for state, path in _in_order(problem))
    return setting.assuming(*values)


def reads_past(problem: Problem) -> bool:
    model = problem.setting.model
    return has_past(
        (model.coefficients, model.guards, problem.statement, problem.guards, problem.setting.given)
    )


def _in_order(problem: Problem) -> list[tuple[Symbol, Expr]]:
    return [(state, problem.start[state]) for state in problem.setting.model.states if state in problem.start]


def at_start(label: str, problem: Problem, left: Expr, op: str, right: Expr) -> list[Premise]:
    """The obligation that `left op right` holds at t = 0."""
    model, setting = problem.setting.model, starts(problem)
    equal = [
        c.relation for c in setting.given if c.relation.op == "==" and is_constant(model, c.relation.left)
    ]
    named, sides = {r.right: r.left for r in equal if r.right in model.states}, []
    for side in (left, right):
        if not side.has(Past) or states_in(model, side) <= set(problem.start):
            side = on_history(side, model.states, problem.start)
        sides.append(side if side.has(Past) else side.xreplace(named))
    if not is_autonomous(sides):
        setting = setting.assuming(Relation(t, "=="))
    return must(label, setting, sides[0], op, sides[1])


def _is_bounded_in_time(path: Expr) -> bool:
    waves = {node: sp.Dummy() for node in path.atoms(sp.sin, sp.cos, sp.tanh, sp.exp) if _is_wave(node)}
    plain = path.xreplace(waves)
    return not plain.has(t) and (not waves or bool(plain.is_polynomial(*waves.values())))


def _is_wave(node: Expr) -> bool:
    return not isinstance(node, sp.exp) or bool(
        (node.args[0] / t).is_positive and (node.args[0] / t).is_number
    )


def history_within(problem: Problem, region: Sequence[Condition]) -> list[Premise]:
    """The starts lie in the region. Where nothing reads the past, a constant one serves as well."""
    setting = starts(problem)
    if not has_bounded_memory((problem.setting.model.coefficients, problem.statement)):
        require(
            all(map(_is_bounded_in_time, problem.start.values())), "an infinite delay needs a bounded history"
        )
    if reads_past(problem):
        values = (Relation(state, "==", path.xreplace({t: -t})) for state, path in _in_order(problem))
        setting = whole(setting).assuming(*values)
    return [
        Premise(f"the start satisfies {face}", Obligation(setting, face.relation, face.guards))
        for face in region
        if face not in setting.hypotheses
    ]
