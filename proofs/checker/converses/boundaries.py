"""Feller's classification of the ends of an interval, for dY = b dt + sqrt(a) dW with rational b and a.

The scale density is s' = exp(-integral of 2b/a) and the speed density is m = 2/(a s'). Each end is moved
to u = 0, by u = |Y - end| or u = 1/|Y|, where b ~ beta u^p and a ~ alpha u^q. Then s' ~ u^(-k), with
k = 0 if p >= q and k = 2 beta/alpha if p = q - 1. If p < q - 1, or if a = 0, the drift dominates, and k
counts as infinite, with the sign of beta. The end attracts if s is finite there, which is k < 1. It is
reached in finite time if also (s - s(0)) m is integrable, which is q < 2, or p < 1 for infinite k.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.converses.claims import hypotheses, owed
from itocheck.proofs.checker.witness import sign_at
from itocheck.proofs.evidence import Premise, require
from itocheck.proofs.goals import Problem
from itocheck.symbolic.nodes import Expr, Symbol, symbol
from itocheck.symbolic.relations import Relation

U = symbol("%u")


@lru_cache(maxsize=1024)
def _terms(function: Expr) -> list[list[tuple[Expr, int]]]:
    """The terms (c, n) of the numerator and of the denominator, lowest first."""
    polynomials = [part.as_poly(U) for part in function.as_numer_denom()]
    rational = all(p is not None and not any(c.has(U) for c in p.coeffs()) for p in polynomials)
    require(rational, "a coefficient is not a rational function")
    return [[(c, n) for (n,), c in reversed(polynomial.terms())] for polynomial in polynomials]


@dataclass(frozen=True)
class Cases:
    """Takes each decision as it falls at the `probe`, and makes it a premise for all parameters."""

    problem: Problem
    probe: Mapping[Symbol, Expr]
    premises: list[Premise] = field(default_factory=list)

    def test(self, label: str, value: Expr, sense: str) -> bool:
        """Whether `value sense 0`, where the sense is > or !=."""
        placed = value.xreplace(dict(self.probe))
        found = int(sp.sign(placed)) if placed.is_Rational else sign_at(placed)
        outcome = found > 0 if sense == ">" else found != 0
        relation = Relation(value, sense) if outcome else Relation(value, sense).negated()
        for premise in owed(label, hypotheses(self.problem), relation):
            if premise not in self.premises:
                self.premises.append(premise)
        return outcome

    def leading(self, function: Expr) -> tuple[Expr, float]:
        """(c, n) for which a rational function of U is c U^n (1 + o(1)). For zero, n is infinite."""
        terms = []
        for lowest_first in _terms(function):
            terms.append(
                next((term for term in lowest_first if self.test("the leading order", term[0], "!=")), None)
            )
        top, bottom = terms
        require(bottom is not None, "a denominator vanishes")
        return (
            (sp.S.Zero, float("inf"))
            if top is None or bottom is None
            else (top[0] / bottom[0], top[1] - bottom[1])
        )


@dataclass(frozen=True)
class End:
    """One end of the interval. `place` gives Y as a function of U, and `index` is k."""

    cases: Cases
    variable: Symbol
    value: Expr
    place: Expr
    drift: tuple[Expr, float]
    variance: tuple[Expr, float]
    index: Expr

    def leading(self, function: Expr) -> tuple[Expr, float]:
        return self.cases.leading(sp.S(function.xreplace({self.variable: self.place})))

    def limit(self, function: Expr) -> Expr:
        coefficient, order = self.leading(function)
        if order < 0:
            return sp.oo if self.cases.test("the sign of the observable", coefficient, ">") else -sp.oo
        return coefficient if order == 0 else sp.S.Zero

    def _index_exceeds(self, label: str, threshold: float) -> bool:
        if self.index.is_infinite or threshold == float("-inf"):
            return bool(self.index == sp.oo or threshold == float("-inf"))
        return self.cases.test(label, self.index - int(threshold), ">")

    def attracts(self) -> bool:
        if self.index.is_infinite:
            return bool(self.index < 0)
        return self.cases.test("the scale function at an end", 1 - self.index, ">")

    def is_reached(self) -> bool:
        return self.attracts() and (self.drift[1] < 1 if self.index.is_infinite else self.variance[1] < 2)

    def integrates(self, function: Expr) -> bool:
        """Whether the function is integrable against the speed measure, near an end that does not attract."""
        return self._index_exceeds(
            "the speed measure at an end", self.variance[1] - self.leading(function)[1] - 1
        )

    def has_no_flux(self, gradient: Expr) -> bool:
        """Whether V'/s' tends to zero at an end that does not attract, where V' is the gradient."""
        in_u = gradient.xreplace({self.variable: self.place}) * self.place.diff(U)
        return self._index_exceeds("the flux at an end", -self.cases.leading(in_u)[1])

    def rate(self) -> Expr:
        """The limit of log(u)/t on paths that tend to this end and never reach it: that of L[log u]."""
        (beta, p), (alpha, q) = self.drift, self.variance
        require(p >= 1 and q >= 2, "the end is reached in finite time")
        return (beta if p == 1 else sp.S.Zero) - (alpha / 2 if q == 2 else sp.S.Zero)


def end_at(cases: Cases, variable: Symbol, drift: Expr, variance: Expr, value: Expr, inward: int) -> End:
    """`inward` is 1 at the lower end and -1 at the upper one."""
    if value.is_infinite:
        place = -inward / U
        b, a = inward * drift * U**2 + variance * U**3, variance * U**4
    else:
        place, b, a = value + inward * U, inward * drift, variance
    (beta, p), (alpha, q) = (cases.leading(sp.S(part.xreplace({variable: place}))) for part in (b, a))
    require(min(p, q) < float("inf"), "the component does not move")
    if p >= q:
        index = sp.S.Zero
    elif p == q - 1:
        index = 2 * beta / alpha
    else:
        index = sp.oo if cases.test("the drift at an end", beta, ">") else -sp.oo
    return End(cases, variable, value, place, (beta, p), (alpha, q), index)
