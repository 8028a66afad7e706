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
from functools import cached_property, lru_cache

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

    def leading(self, function: Expr, enough: float = float("inf")) -> tuple[Expr, float]:
        """(c, n) for which a rational function of U is (c + o(1)) U^n, where c is not zero unless n is
        `enough` or more. For zero, n is infinite."""
        top, bottom = _terms(function)
        scale, shift = next(((c, n) for c, n in bottom if self.test("the leading order", c, "!=")), (0, 0))
        require(scale != 0, "a denominator vanishes")
        for coefficient, order in top:
            if coefficient != 0 and (
                order - shift >= enough or self.test("the leading order", coefficient, "!=")
            ):
                return coefficient / scale, order - shift
        return sp.S.Zero, float("inf")


@dataclass(frozen=True)
class End:
    """The end `value` of an interval for the `variable`. `inward` is 1 at the lower end and -1 at the upper.
    Nothing is decided until it is asked for, so an end that plays no part adds no premise."""

    cases: Cases
    variable: Symbol
    b: Expr
    a: Expr
    value: Expr
    inward: int

    @cached_property
    def place(self) -> Expr:
        """The variable as a function of U."""
        return -self.inward / U if self.value.is_infinite else self.value + self.inward * U

    @cached_property
    def variance(self) -> tuple[Expr, float]:
        """(alpha, q)."""
        return self.leading(self.a * U**4 if self.value.is_infinite else self.a)

    @cached_property
    def drift(self) -> tuple[Expr, float]:
        """(beta, p). From the order q - 1 on, beta may be zero, which changes none of the criteria."""
        b = self.inward * self.b * U**2 + self.a * U**3 if self.value.is_infinite else self.inward * self.b
        return self.cases.leading(sp.S(b.xreplace({self.variable: self.place})), self.variance[1] - 1)

    @cached_property
    def index(self) -> Expr:
        """k."""
        (beta, p), (alpha, q) = self.drift, self.variance
        require(min(p, q) < float("inf"), "the component does not move")
        if p >= q - 1:
            return 2 * beta / alpha if p == q - 1 else sp.S.Zero
        return sp.oo if self.cases.test("the drift at an end", beta, ">") else -sp.oo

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
