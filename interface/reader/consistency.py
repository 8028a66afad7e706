"""Faults that show once a scenario's numbers are put in. What is not plain is left to the provers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import sympy as sp

from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.signs import is_undefined, truth
from itocheck.symbolic.substitute import specialise, substitute

PROBES = tuple(map(sp.Rational, ("-10", "-1", "-1/10", "0", "1/10", "1/2", "1", "3", "100")))


def _number(expression: Expr) -> Expr | None:
    """An approximate value, where there is one that is cheap."""
    if (
        free_in(expression)
        or expression.has(Call, Density, Past)
        or any(n.body.has(Int) for n in expression.atoms(Int))
    ):
        return None
    if any(node.args[0].has(sp.exp) for node in expression.atoms(sp.exp)):
        return None
    plain = expression.replace(lambda n: isinstance(n, Int), lambda n: sp.Integral(n.body, n.args[1:]))
    value = plain.evalf(10, maxn=15)
    return value if value.is_Number and value.is_finite else None


def plainly_false(relation: Relation) -> bool:
    if (known := truth(relation)) is not None:
        return not known
    left, right = _number(relation.left), _number(relation.right)
    if left is None or right is None or relation.sense == "!=":
        return is_undefined(relation.gap)
    gap = Relation(left, relation.op, right).gap / (1 + abs(left))
    return bool(abs(gap) > 1e-4 if relation.sense == "==" else gap < -1e-7)


def check_scenario(model: Model, scenario: Assignment) -> None:
    """Raise InputError if the scenario plainly breaks what the model assumes."""
    fixed = specialise(model, scenario)
    for condition in fixed.assume:
        if plainly_false(condition.relation):
            raise InputError(f"the scenario breaks the assumption that {condition}", "Change one of the two.")
    for function in fixed.functions:
        if function.member is not None:
            check_member(function, function.member)
    for node in {node for coefficient in fixed.coefficients for node in coefficient.atoms(Past)}:
        if node.lag.is_negative:
            raise InputError(f"in this scenario {text(node)} lies in the future", "Make the delay positive.")
    for condition in fixed.domain:
        # A simulation may start on the boundary.
        start = condition.relation.map(lambda side: side.xreplace(scenario.history).xreplace({t: sp.S.Zero}))
        if start.sense != "!=" and plainly_false(Relation(start.gap, "==" if start.sense == "==" else ">=")):
            raise InputError(f"the scenario starts outside the domain, where {condition}", "Change initial.")


def check_member(function: FunctionClass, member: sp.Lambda) -> None:
    """Raise InputError if the formula plainly leaves the class at one of a few points."""
    formula = Assignment(functions={function.name: member})
    for point in itertools.islice(_probes(function), 40):
        at = dict(zip(function.variables, point, strict=True))
        for condition in function.assume:
            relation = condition.relation.map(lambda side, at=at: substitute(side, formula).xreplace(at))  # type: ignore[misc]
            if plainly_false(relation):
                raise _outside(function, member, f"{condition} fails at {', '.join(map(str, point))}")
    if len(function.variables) == 1 and function.shape:
        values = [(x, _number(member.expr.xreplace({member.variables[0]: x}))) for (x,) in _probes(function)]
        graph = [(x, y) for x, y in values if y is not None]
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in itertools.pairwise(graph)]
        bends = [(b - a) / (1 + abs(a) + abs(b)) for a, b in itertools.pairwise(slopes)]
        for shape in function.shape:
            sign = 1 if shape in ("increasing", "convex") else -1
            if any(sign * change < -1e-6 for change in (slopes if shape.endswith("ing") else bends)):
                raise _outside(function, member, f"it is not {shape}")


def _probes(function: FunctionClass) -> Iterator[tuple[Expr, ...]]:
    def inside(condition: Condition, point: tuple[Expr, ...]) -> bool:
        at = dict(zip(function.variables, point, strict=True))
        return not condition.guards and truth(condition.relation.map(lambda side: side.xreplace(at))) is True

    count = len(function.variables)
    points = (
        tuple(PROBES[(i + j * k) % len(PROBES)] for j in range(count))
        for k in range(min(count, 3))
        for i in range(len(PROBES))
    )
    return (point for point in points if all(inside(condition, point) for condition in function.where))


def _outside(function: FunctionClass, member: sp.Lambda, why: str) -> InputError:
    cause = f"{text(member.expr)} is not in the class of {function.name}: {why}"
    return InputError(cause, "Change the formula, or what the class assumes.")
