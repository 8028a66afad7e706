"""Canonical atoms: the laws of logs, powers and absolute values, each used only where signs allow it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.pointwise.fractions import (
    Fractions,
    atoms_of,
    expanded,
    factored,
    factors_of,
    terms_in,
)
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Relation

Oracle = Callable[[Relation], bool]
Factors = list[tuple[Expr, int]]
LARGEST_MULTIPLE_ANGLE = 6


@lru_cache(maxsize=4096)
def normal_integral(integral: Int, model: Model) -> Expr:
    return normal_form(integral, model)


class Canonical:
    """Rewrites an expression to one that is defined, and equal to it, wherever it is defined.

    `known` answers True only for relations that are true, with their guards, at every admissible point.
    """

    def __init__(self, model: Model, known: Oracle) -> None:
        self.model, self.known = model, known
        self._done: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> Expr:
        changed = {}
        for atom in atoms_of(expression):
            if atom not in self._done:
                self._done[atom] = self._atom(atom)
            if self._done[atom] != atom:
                changed[atom] = self._done[atom]
        return _replace(expression, changed) if changed else expression

    def _atom(self, node: Expr) -> Expr:
        if node.is_Symbol or node in (sp.E, sp.pi):
            return node
        if isinstance(node, Int):
            normal = normal_integral(node, self.model)
            self._done.update({atom: atom for atom in atoms_of(normal) if isinstance(atom, Int)})
            return self(normal)
        if isinstance(node, sp.im):
            return sp.S.Zero
        if not isinstance(node, _KINDS):
            raise Unsupported(f"{node} is outside the expressions that the provers read")
        first, *others = parts = [self(part) for part in node.args]
        match node:
            case sp.exp():
                return sp.Mul(*map(_exponential, terms_in(first)))
            case sp.log():
                return self._logarithm(first)
            case sp.Pow():
                return self._power(first, expanded(others[0]))
            case sp.Abs():
                return self._magnitude(first)
            case sp.sign():
                constant, _, rest = self._signed(first, ">")
                return sp.sign(constant) * sp.sign(_product(rest))
            case sp.Max() | sp.Min():
                return self._extreme(node.func, [expanded(part) for part in parts])
            case sp.sin() | sp.cos():
                return _wave(node.func, expanded(first))
            case sp.re():
                return first
        return node.func(*map(expanded, parts))

    def sign_of(self, expression: Expr, op: str = ">=") -> int:
        """1 or -1 if the expression times it is known to be `op` 0, and else 0."""
        return next((sign for sign in (1, -1) if self.known(Relation(sign * expression, op))), 0)

    def _signed(self, expression: Expr, op: str) -> tuple[sp.Rational, Factors, Factors]:
        """A constant, the factors that are `op` 0, and the factors of unknown sign."""
        constant, factors = factors_of(expression)
        signed, rest = [], []
        for factor, power in factors:
            if sign := self.sign_of(factor, op):
                constant *= sp.Integer(sign) ** power
                signed.append((sign * factor, power))
            else:
                rest.append((factor, power))
        return constant, signed, rest

    def _logarithm(self, argument: Expr) -> Expr:
        """The argument is positive, so none of its factors is zero."""
        constant, signed, rest = self._signed(argument, ">=")
        if constant == 0 or (constant < 0 and not rest):
            raise Unsupported("the argument of a logarithm is never positive")
        primes = sp.factorrat(abs(constant), limit=1000).items()
        return sp.Add(
            *(power * _log_of_factor(factor) for factor, power in signed),
            *(power * sp.log(prime) for prime, power in primes),
            sp.log(sp.sign(constant) * _product(rest)),
        )

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.is_Integer:
            return base**exponent
        if exponent.is_Rational:
            constant, signed, rest = self._signed(base, ">=")
            if constant > 0 and all(power % 2 == 0 for _, power in rest):
                signed += [(sp.Abs(factor), power) for factor, power in rest]
                return sp.Mul(constant**exponent, *(f ** (k * exponent) for f, k in signed))
        constant, signed, rest = self._signed(base, ">")
        if constant == 0 or (constant < 0 and not rest):
            return sp.Pow(factored(base), exponent)
        factors = [*signed, *((sp.Integer(p), k) for p, k in sp.factorrat(abs(constant), limit=1000).items())]
        exponents: dict[Expr, Expr] = {}
        for factor, power in factors:
            root, order = factor.args if factor.is_Pow and not factor.exp.is_Integer else (factor, 1)
            exponents[root] = exponents.get(root, sp.S.Zero) + order * power * exponent
        return sp.Mul(
            *(_positive_power(root, total) for root, total in exponents.items()),
            sp.Pow(sp.sign(constant) * _product(rest), exponent),
        )

    def _magnitude(self, argument: Expr) -> Expr:
        constant, signed, rest = self._signed(argument, ">=")
        if len(rest) > 1 and (sign := self.sign_of(argument)):
            return sign * argument
        return (
            abs(constant)
            * _product(signed)
            * _product([(f if k % 2 == 0 else sp.Abs(f), k) for f, k in rest])
        )

    def _extreme(self, kind: type, parts: list[Expr]) -> Expr:
        op = ">=" if kind is sp.Max else "<="
        kept = list(dict.fromkeys(parts))
        for part in tuple(kept):
            if any(other != part and self.known(Relation(other, op, part)) for other in kept):
                kept.remove(part)
        return kept[0] if len(kept) == 1 else kind(*kept, evaluate=False)


_KINDS = (
    sp.exp, sp.log, sp.Pow, sp.Abs, sp.sign, sp.Max, sp.Min,
    sp.sin, sp.cos, sp.tanh, sp.re, sp.gamma, Call, Past,
)  # fmt: skip


def _replace(node: Expr, atoms: dict[Expr, Expr]) -> Expr:
    """Replace atoms, without looking inside any."""
    if node in atoms:
        return atoms[node]
    if node in atoms_of(node) or atoms_of(node).isdisjoint(atoms):
        return node
    return node.func(*(_replace(part, atoms) for part in node.args))


def _product(factors: Factors) -> Expr:
    return sp.Mul(*(factor**power for factor, power in factors))


def _exponential(term: Expr) -> Expr:
    """exp of one term, with exp(p log b) written b^p."""
    logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
    return _positive_power(logs[0].args[0], term / logs[0]) if len(logs) == 1 else sp.exp(term)


def _positive_power(base: Expr, exponent: Expr) -> Expr:
    if isinstance(base, sp.exp) or base == sp.E:
        return sp.Mul(*map(sp.exp, terms_in(base.as_base_exp()[1] * exponent)))
    if base.is_Pow and not base.exp.is_Integer:
        base, exponent = base.base, base.exp * exponent
    # With the whole part taken out, b^(p/(p - 1)) and b^(1/(p - 1)) share an atom.
    field = Fractions([exponent])
    numerator, denominator = field.read(exponent)
    whole = field.write(numerator // denominator)
    return sp.Mul(*(base**term for term in (*terms_in(whole), *terms_in(exponent - whole))))


def _log_of_factor(factor: Expr) -> Expr:
    if isinstance(factor, sp.exp):
        return factor.args[0]
    if factor.is_Pow and not factor.exp.is_Integer:
        return factor.exp * sp.log(factor.base)
    return sp.log(factor)


def _wave(kind: type, angle: Expr) -> Expr:
    terms = sp.Add.make_args(angle)
    if sum(abs(term.as_coeff_Mul()[0].p) for term in terms) > LARGEST_MULTIPLE_ANGLE:
        return kind(angle)
    return sp.expand_trig(kind(angle), deep=False)
