"""Rewrite integrals over the history as convolutions, which a kernel can update as it steps.

A *signal* is an expression that can be computed at each step and stored. An integrand is split into
weight(s) * present * signal(t - s). Inner integrals go first, so one that merely shifts with s
becomes part of a signal: two passes, and no double sum. One whose limits spread with s, as in a
Krasovskii functional, changes places with the outer integral and leaves a new weight. An integrand
that does not split at all, such as F(S, I(t - s)), is left to be summed over its lags.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import sympy as sp

from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, outermost, past, symbol, t
from itocheck.symbolic.printing import text

AGE = symbol("%age")
ONE = sp.S.One


class Functional(sp.Function):
    """A node that only a simulation can evaluate."""

    is_real = True
    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None


class Accumulated(Functional):
    """Accumulated(f): the integral of f along the path over [0, t]."""

    nargs = 1


class LogNorm(Functional):
    """LogNorm(x, y, ...): the log of the Euclidean norm, followed below underflow where possible."""


class Convolution(Functional):
    """Convolution(weight, offset, length, signal): the integral of weight(AGE) * signal(t - offset - AGE)
    for AGE from 0 to length. The signal is written at the present time."""


class Mixture(Functional):
    """Like a Convolution, but its last argument may hold AGE, the present, and Earlier signals."""


class Earlier(Functional):
    """Earlier(signal): the signal at the lag over which a Mixture runs."""


class Term(NamedTuple):
    weight: Expr = ONE
    present: Expr = ONE
    earlier: Expr = ONE


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    return [Term(*(a * b for a, b in zip(p, q, strict=True))) for p in left for q in right]


def _variables(expression: Expr) -> set[Symbol]:
    return {name for name in expression.free_symbols if name.name.startswith("%lag")}


def _lag(leaf: Expr) -> Expr:
    return leaf.lag if isinstance(leaf, Past) else leaf.args[1]


def _weight_integral(body: Expr, variable: Symbol, lower: Expr, upper: Expr) -> Expr:
    return Int(body, variable, lower, upper) if variable in body.free_symbols else body * (upper - lower)


@dataclass
class Convolver:
    """`lengths` collects what the changes in the order of integration took to be nonnegative."""

    states: Sequence[Symbol]
    lengths: list[Expr] = field(default_factory=list)

    def rewrite(self, expression: Expr, depth: int = 0) -> Expr:
        found = outermost(expression, Int)
        return expression.xreplace({node: self._integral(node, depth) for node in found if self._moves(node)})

    def _moves(self, expression: Expr) -> bool:
        return expression.has(t, Past, Functional, *self.states)

    def _integral(self, node: Int, depth: int) -> Expr:
        s = symbol(f"%lag{depth}")
        body, lower, upper = _in_lags(node, s)
        body = self.rewrite(body, depth + 1)
        ends = [length.xreplace({s: end}) for length in self.lengths for end in (lower, upper)]
        self.lengths = list(dict.fromkeys(ends))
        if (lower, upper) == (0, t) and (signal := self._advance(body, s, s)) is not None:
            return Accumulated(signal)
        try:
            terms = [self._with_scale(term, s) for term in self._separate(body, s)]
            return sp.Add(*(term.present * self._convolve(term, s, lower, upper) for term in terms))
        except Unsupported as reason:
            if depth:
                raise
            raise Unsupported(f"cannot simulate {text(node)}: {reason}") from None

    def _with_scale(self, term: Term, s: Symbol) -> Term:
        """A tabulated weight takes its constant factors, since either may overflow without the other."""
        if exponential_polynomial(term.weight.xreplace({s: AGE})) is not None:
            return term
        factors = sp.Mul.make_args(term.present)
        moving, fixed = sp.sift(factors, lambda f: self._moves(f) or bool(_variables(f)), binary=True)
        return Term(sp.Mul(term.weight, *fixed), sp.Mul(*moving), term.earlier)

    def _separate(self, expression: Expr, s: Symbol) -> list[Term]:
        if s not in expression.free_symbols:
            return [Term(present=expression)]
        if expression.is_Mul:
            return reduce(_product, (self._separate(factor, s) for factor in expression.args))
        fixed = not self._moves(expression)
        exponents = sp.Add.make_args(sp.expand_mul(expression.exp)) if isinstance(expression, sp.exp) else ()
        # exp(c (t - s)) could be a signal, but its decay in s belongs to the weight.
        is_clock = bool(exponents) and all(
            not self._moves(part if part.has(s) else part.xreplace({t: ONE})) for part in exponents
        )
        if not fixed and not is_clock and self._advance(expression, s, s) is not None:
            return [Term(earlier=expression)]
        if len(exponents) > 1:
            return reduce(_product, (self._separate(sp.exp(part), s) for part in exponents))
        if not fixed or _variables(expression) != {s}:
            if expression.is_Add:
                return [term for part in expression.args for term in self._separate(part, s)]
            if expression.is_Pow and expression.exp.is_Integer and 1 < expression.exp <= 8:
                return reduce(_product, [self._separate(expression.base, s)] * int(expression.exp))
        return [Term(weight=expression) if fixed else Term(earlier=expression)]

    def _advance(self, expression: Expr, amount: Expr, s: Symbol) -> Expr | None:
        """The expression `amount` later, if that is free of s and looks into no future."""

        def later(node: Expr) -> Expr:
            if isinstance(node, Past):
                return past(node.state, sp.expand(node.args[0] + amount))
            if isinstance(node, Convolution):
                weight, offset, length, signal = node.args
                return Convolution(weight, sp.expand(offset - amount), length, signal)
            if node == t:
                return t + amount
            return node.func(*map(later, node.args)) if node.args else node

        leaves = outermost(expression, Past, Functional, sp.Symbol)
        if any(leaf in self.states or isinstance(leaf, Accumulated | Mixture) for leaf in leaves):
            return None
        result = later(expression)
        return None if s in result.free_symbols else result

    def _convolve(self, term: Term, s: Symbol, lower: Expr, upper: Expr) -> Expr:
        if term.earlier == 1 and not (lower.has(t) or upper.has(t)):
            return _weight_integral(term.weight, s, lower, upper)
        signal = self._advance(term.earlier, s, s)
        if lower.has(t) or upper.has(t):
            if (lower, upper, term.weight) != (0, t, 1) or signal is None:
                raise Unsupported("its length changes with t, and it is not a plain integral from 0 to t")
            return Accumulated(signal)
        if signal is None and isinstance(term.earlier, Convolution):
            return self._exchange(term, s, lower, upper)
        if signal is None:
            weight, integrand = term.weight.xreplace({s: AGE + lower}), self._mixed(term.earlier, s, lower)
            return Mixture(weight, lower, sp.expand(upper - lower), integrand)
        # A lag common to the whole signal moves into the limits, where an outer integral can see it.
        lags = [sp.expand(_lag(leaf) - s) for leaf in outermost(term.earlier, Past, Convolution)]
        shift = lags[0] if lags else sp.S.Zero
        if len(set(lags)) > 1:
            shift = sp.Add(*filter(_variables, sp.Add.make_args(shift)))
        signal = self._advance(term.earlier, s + shift, s)
        if signal is None or _variables(signal):
            raise Unsupported("its integrand mixes the states at two variable times")
        weight = term.weight.xreplace({s: AGE + lower})
        return Convolution(weight, sp.expand(lower + shift), sp.expand(upper - lower), signal)

    def _mixed(self, expression: Expr, s: Symbol, lower: Expr) -> Expr:
        if _variables(expression) - {s}:
            raise Unsupported("an inner integrand mixes the states at several times")
        if s not in expression.free_symbols:
            return expression
        if not self._moves(expression) and not expression.has(Int):
            return expression.xreplace({s: AGE + lower})
        if self._moves(expression) and (signal := self._advance(expression, s, s)) is not None:
            return Earlier(signal)
        if isinstance(expression, Past | Functional | Int):
            raise Unsupported("its integrand is not a function of the present, of s and of the past at t - s")
        return expression.func(*(self._mixed(part, s, lower) for part in expression.args))

    def _exchange(self, term: Term, s: Symbol, lower: Expr, upper: Expr) -> Expr:
        """Fubini, for an inner convolution whose nearest and farthest lags are linear in s."""
        inner, near, length, signal = term.earlier.args
        far = sp.expand(near + length)
        near_slope, far_slope = near.diff(s), far.diff(s)
        if not (near_slope.is_number and far_slope.is_number):
            raise Unsupported("the limits of its inner integral are not linear in the outer variable")
        self.lengths += [upper - lower, length.xreplace({s: lower}), length.xreplace({s: upper})]
        offset = near.xreplace({s: lower if near_slope >= 0 else upper})
        end = far.xreplace({s: upper if far_slope >= 0 else lower})
        lag = offset + AGE
        for limit, slope, side in ((near, near_slope, 1), (far, far_slope, -1)):
            if slope != 0:
                crossing = (lag - limit.xreplace({s: sp.S.Zero})) / slope
                if side * slope > 0:
                    upper = sp.Min(upper, crossing)
                else:
                    lower = sp.Max(lower, crossing)
        weight = _weight_integral(term.weight * inner.xreplace({AGE: lag - near}), s, lower, upper)
        return Convolution(weight, sp.expand(offset), sp.expand(end - offset), signal)


def _in_lags(node: Int, s: Symbol) -> tuple[Expr, Expr, Expr]:
    """The integrand and the limits in a variable s that counts backwards from t."""
    body, lower, upper = node.at(s), node.lower, node.upper
    times = sorted((p.args[0] for p in body.atoms(Past) if p.has(s)), key=sp.default_sort_key)
    slope = -times[0].diff(s) if times else ONE
    if (lower.has(t) or upper.has(t)) and not any(time.has(t) for time in times):
        body, lower, upper = node.at(t - s), sp.expand(t - upper), sp.expand(t - lower)
    elif slope.is_number and slope not in (0, 1):
        body = node.at(s / slope) / abs(slope)
        lower, upper = (lower * slope, upper * slope)[:: 1 if slope > 0 else -1]
    return (-body, upper, lower) if lower.is_infinite else (body, lower, upper)


def exponential_polynomial(weight: Expr) -> dict[tuple[Expr, int], Expr] | None:
    """The weight as a sum of c * AGE^k * exp(-rate * AGE), as {(rate, k): c}, if it is one."""
    if not weight.has(AGE):
        return {(sp.S.Zero, 0): weight}
    if weight == AGE:
        return {(sp.S.Zero, 1): ONE}
    if isinstance(weight, sp.exp):
        rate = -weight.args[0].diff(AGE)
        return None if rate.has(AGE) else {(rate, 0): weight.xreplace({AGE: sp.S.Zero})}
    if weight.is_Pow and weight.exp.is_Integer and 0 < weight.exp < 16:
        factors = [weight.base] * int(weight.exp)
    elif weight.is_Add or weight.is_Mul:
        factors = list(weight.args)
    else:
        return None
    total = {} if weight.is_Add else {(sp.S.Zero, 0): ONE}
    for part in map(exponential_polynomial, factors):
        if part is None:
            return None
        if weight.is_Add:
            terms = [*total.items(), *part.items()]
        else:
            terms = [((r + q, j + k), c * d) for (r, j), c in total.items() for (q, k), d in part.items()]
        total = {key: sp.Add(*(c for other, c in terms if other == key)) for key, _ in terms}
    return total
