"""Whether a condition is defined and true at a witness, and whether a guard fails there.

Guards are checked one by one. Each may hold subexpressions that other guards protect, so once all
of them hold, every value that was computed is the true one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.witness.balls import ball
from itocheck.proofs.checker.witness.evaluation import instantiate
from itocheck.proofs.checker.witness.expansion import expansion
from itocheck.proofs.checker.witness.inert import infinite
from itocheck.proofs.checker.witness.intervals import Interval, hull, interval
from itocheck.proofs.checker.witness.pieces import pieces, resolved
from itocheck.proofs.checker.witness.ranges import polynomials, throughout
from itocheck.proofs.checker.witness.signs import SIGNS, sign
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, outermost, symbol, t
from itocheck.symbolic.relations import Condition, Guard, Range, Relation

NO_MODEL = Model()
PAST = Range(symbol("%past"), -sp.oo, sp.S.Zero)
_VARIABLE = symbol("%variable")


def holds_at(condition: Condition | Relation, point: Assignment, model: Model = NO_MODEL) -> bool:
    """True if the condition is certainly defined and true."""
    if isinstance(condition, Relation):
        condition = Condition(condition)
    return holds_over(condition, (), point, model)


def holds_over(condition: Condition, ranges: tuple[Range, ...], point: Assignment, model: Model) -> bool:
    """True if the condition is certainly defined and true throughout the ranges."""
    relation = condition.relation
    guards = (*condition.guards, *needs((relation.left, relation.right), model))
    widened = (Guard(guard.why, guard.holds, guard.fails, ranges + guard.ranges) for guard in guards)
    return unmet(widened, point) is None and true_over(relation, ranges, point)


def unmet(guards: Iterable[Guard], point: Assignment) -> Guard | None:
    """The first guard that is not shown to hold."""
    for guard in dict.fromkeys(guards):
        if not any(all(true_over(each, guard.ranges, point) for each in both) for both in guard.holds):
            return guard
    return None


def true_over(relation: Relation, ranges: Sequence[Range], point: Assignment) -> bool:
    """True if the relation is certainly true throughout the ranges, provided that it is defined."""
    try:
        local: dict[Symbol, Expr] = {}
        spans: list[Range] = []
        for span in ranges:
            limits = [resolved(instantiate(limit, point, local)) for limit in (span.lower, span.upper)]
            spans.append(Range(symbol(f"%r{len(spans)}"), *limits))
            local[span.variable] = spans[-1].variable
        if relation.right == sp.oo:
            return relation.op == "<" and _converges(instantiate(relation.left, point, local), spans)
        allowed = SIGNS[relation.sense]
        if len(spans) > 1 and _true_of_all_the_past(relation, point):
            return True
        left, right = (instantiate(side, point, local) for side in (relation.left, relation.right))
        return throughout(Relation(left, relation.op, right).gap, allowed, spans)
    except Unsupported:
        return False


def needs(expressions: Iterable[Expr], model: Model | None = None) -> tuple[Guard, ...]:
    """Guards under which the trees are defined, call no function outside `where`, and read no future."""
    functions = None if model is None else model.functions
    return tuple(dict.fromkeys(guard for expr in expressions for guard in _needs(expr, functions)))


@lru_cache(maxsize=4096)
def _needs(expr: Expr, functions: tuple[FunctionClass, ...] | None) -> tuple[Guard, ...]:
    return guards_of(expr, Model(functions=functions) if functions else None)


def diverges(integral: Int, point: Assignment) -> bool:
    """True if far out the integrand is exp(r s) times a rational function, and so is not integrable."""
    found = [node for node in sp.Add.make_args(instantiate(integral, point)) if node.has(Int)]
    if len(found) != 1 or not isinstance(node := found[0], Int) or node.free_symbols:
        return False
    if node.upper != sp.oo or sign(node.lower) is None or infinite(node.lower):
        return False
    *_, (_, tail) = pieces(node.at(_VARIABLE), Range(_VARIABLE, node.lower, sp.oo))
    terms = expansion(tail, _VARIABLE)
    if len(rates := {term.rate for term in terms}) != 1:
        return False
    plain = sp.Add(*(factor * term._replace(rate=sp.S.Zero).at(_VARIABLE) for term, factor in terms.items()))
    fraction, growth = polynomials(plain, _VARIABLE), sign(rates.pop())
    if not fraction or fraction[0].is_zero:
        return False
    return growth == 1 or (growth == 0 and fraction[0].degree() >= fraction[1].degree() - 1)


def _true_of_all_the_past(relation: Relation, point: Assignment) -> bool:
    """For a relation that reads the history at a single time: whether it is true at every past time."""
    times = {node.args[0] for side in (relation.left, relation.right) for node in outermost(side, Past)}
    if len(times) != 1 or relation.has(Int):
        return False
    moved = {
        node: node.func(t + PAST.variable)
        for side in (relation.left, relation.right)
        for node in side.atoms(Past)
    }
    if {node.args[0] for node in moved} != times:
        return False
    general = relation.map(lambda side: side.xreplace(moved))
    return general.free_symbols <= {PAST.variable, t, *point.values} and true_over(general, (PAST,), point)


def _converges(value: Expr, spans: Sequence[Range]) -> bool:
    """Each integrand is a sum of powers times decaying exponentials times bounded factors, or else
    the value has been worked out, which is done only for integrals that converge absolutely."""
    box: dict[Symbol, Interval] = {}
    for span in spans:
        box[span.variable] = hull(interval(span.lower, box), interval(span.upper, box))

    def dominated(node: Int) -> bool:
        start = interval(node.lower, box)
        tail = {**box, _VARIABLE: Interval(start.low, float("inf"))}
        return (node.upper == sp.oo and start.bounded) and all(
            sign(term.rate) == -1 and term.power >= 0 and interval(term.rest, tail).bounded
            for term in expansion(node.at(_VARIABLE), _VARIABLE)
        )

    if all(dominated(node) for node in value.atoms(Int) if infinite(node.lower) or infinite(node.upper)):
        return True
    return not value.free_symbols and bool(ball(resolved(value), 48).is_finite())
