"""Sufficient conditions for an integral over an infinite range to converge, for every bounded history."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.model import FunctionClass
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol, is_bound_name
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Alternatives, Guard, Relation

# Pairs (k, r): far out, at distance s, the expression is at most a constant times the sum of s^k*exp(-r*s).
Envelope = set[tuple[int, Expr]]
BOUNDED: Envelope = {(0, sp.S.Zero)}


@dataclass(frozen=True)
class _Growth:
    """`speeds` say how fast each variable moves as the outermost one runs off.

    With a list `apart`, the envelope is sharper, and holds only if no rate put on that list is zero.
    """

    speeds: Mapping[Symbol, Expr]
    functions: tuple[FunctionClass, ...]
    apart: list[Expr] | None = None

    def speed(self, expression: Expr) -> Expr:
        total = sp.S.Zero
        for variable, speed in self.speeds.items():
            coefficient = slope(expression, variable)
            if coefficient is None or any(
                name in self.speeds or is_bound_name(name) for name in free_in(coefficient)
            ):
                raise Unsupported("not affine")
            total += coefficient * speed
        return multiply_out(total)

    def of(self, node: Expr) -> Envelope:
        if not any(speed != 0 and variable in free_in(node) for variable, speed in self.speeds.items()):
            return BOUNDED
        if isinstance(node, (Past, Density, sp.sin, sp.cos, sp.tanh, sp.sign)):
            return BOUNDED
        if node.is_Symbol:
            return {(1, sp.S.Zero)}
        if isinstance(node, Int):
            return self._of_integral(node)
        if isinstance(node, sp.exp) and not node.has(Past):
            return {(0, -self.speed(node.args[0]))}
        parts = [self.of(argument) for argument in node.args]
        if isinstance(node, (sp.Add, sp.Abs, sp.Min, sp.Max)):
            return set().union(*parts)
        if node.is_Mul:
            return _product(parts)
        if node.is_Pow and node.exp.is_Rational and node.exp > 0:
            return {(int(sp.ceiling(k * node.exp)), r * node.exp) for k, r in parts[0]}
        if all(part == BOUNDED for part in parts) and (isinstance(node, sp.exp) or self._continuous(node)):
            return BOUNDED
        raise Unsupported("no bound on its growth")

    def _continuous(self, node: Expr) -> bool:
        """An abstract function on a closed set is bounded on bounded sets."""
        return isinstance(node, Call) and any(
            function.name == node.name
            and all(c.relation.sense == ">=" and not c.guards for c in function.where)
            for function in self.functions
        )

    def _of_integral(self, node: Int) -> Envelope:
        variable, body = node.open()
        speeds = [sp.S.Zero if end.is_infinite else self.speed(end) for end in (node.lower, node.upper)]
        if is_improper(node) and any(speed != 0 for speed in speeds):
            raise Unsupported("a moving tail")
        for end in (end for end in (node.lower, node.upper) if end.is_infinite):
            # Only an envelope makes the inner integral converge uniformly in the outer variables.
            _Growth({variable: sp.sign(end)}, self.functions).of(body)
        # A polynomial times an exponential is largest, up to the polynomial, at an end of the range.
        ends = [replace(self, speeds={**self.speeds, variable: speed}).of(body) for speed in speeds]
        degree, rates = max(k for end in ends for k, _ in end), [r for end in ends for _, r in end]
        if self.apart is not None and len(rates) == 2 and rates[0] != rates[1]:
            # The mass of one exponential lies near one end, so the length of the range does not count.
            self.apart.append(rates[1] - rates[0])
        else:
            degree += speeds[0] != speeds[1]
        return {(degree, r) for end in ends for _, r in end}


def _product(parts: list[Envelope]) -> Envelope:
    result = BOUNDED
    for part in parts:
        result = {(k + j, r + q) for k, r in result for j, q in part}
    return result


def is_improper(integral: Int) -> bool:
    return bool(integral.lower.is_infinite or integral.upper.is_infinite)


def convergence_guards(integral: Int, functions: tuple[FunctionClass, ...] = ()) -> list[Guard]:
    variable, body = integral.open()
    why = f"{text(integral)} must converge"
    kernel = next((node for node in body.atoms(Density) if variable in free_in(node)), None)
    guards: list[Guard] = []
    divergent: Alternatives = ((Relation(integral, "==", sp.oo),),)
    for way in (sp.sign(end) for end in (integral.lower, integral.upper) if end.is_infinite):
        try:
            envelope = _Growth({variable: way}, functions).of(body)
        except Unsupported:
            return [Guard(why, ((Relation(integral, "<", sp.oo),),), divergent)]
        sharper = _without_moments(body, {variable: way}, functions) if kernel is not None else ()
        for degree, rate in sorted(envelope, key=sp.default_sort_key):
            holds: Alternatives = ((Relation(rate, ">"),),)
            if kernel is not None:
                weight = (way * variable) ** degree * sp.exp(-rate * way * variable)
                moment = Int(kernel * weight, variable, integral.lower, integral.upper)
                decays = Relation(rate, ">" if degree else ">=")
                holds = ((decays,), (Relation(moment, "<", sp.oo),), *sharper)
            # Of several terms, the one that grows may cancel, as in a - a*(1 - exp(-s)).
            fails = _diverges(body, variable, rate) if kernel is None and len(envelope) == 1 else ()
            # A moment that bounds the integral may diverge while the integral converges.
            guards.append(
                Guard(why, holds, divergent if kernel is not None and not body.has(Past) else fails)
            )
    return guards


def must_converge(guards: Iterable[Guard]) -> list[Int]:
    """Integrals that converge wherever the guarded expression is defined."""
    lone = (both[0] for guard in guards if not guard.ranges for both in guard.fails if len(both) == 1)
    found = (r.left.as_coeff_Mul()[1] for r in lone if (r.op, r.right) == ("==", sp.oo))
    return [node for node in dict.fromkeys(found) if isinstance(node, Int)]


def _without_moments(
    body: Expr, speeds: Mapping[Symbol, Expr], functions: tuple[FunctionClass, ...]
) -> Alternatives:
    """When an integrand with a damped inner integral is bounded, so that any kernel will do."""
    apart: list[Expr] = []
    envelope = sorted(_Growth(speeds, functions, apart).of(body), key=sp.default_sort_key)
    decays = [Relation(rate, ">" if degree else ">=") for degree, rate in envelope]
    return ((*(Relation(rate, "!=") for rate in apart), *decays),) if apart else ()


def _diverges(body: Expr, variable: Symbol, rate: Expr) -> Alternatives:
    """Only for c*s^k*exp(-r*s), where the envelope is exact."""
    constant, moving = multiply_out(body).as_independent(variable, as_Add=False)
    exact = all(
        factor == 1
        or (isinstance(factor, sp.exp) and not factor.has(Past, Int))
        or factor.as_base_exp()[0] == variable
        for factor in sp.Mul.make_args(moving)
    )
    return ((Relation(rate, "<="), Relation(constant, "!=")),) if exact else ()
