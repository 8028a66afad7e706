"""Expressions as rational functions of their atoms: whatever is not a sum, a product or a whole power."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce

import flint
import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import Poly, terms_of
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr

Quotient = tuple[Poly, Poly]
Family = tuple[Expr, Expr]  # (b, m) stands for the powers b^(k m) with k rational
MOST_TERMS = 200_000


def _family(atom: Expr) -> tuple[Family, sp.Rational]:
    base, exponent = atom.as_base_exp() if atom.is_Pow or isinstance(atom, sp.exp) else (atom, sp.S.One)
    multiple, rest = exponent.as_coeff_Mul(rational=True)
    return (base, rest), multiple


def _arithmetic(node: Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


@lru_cache(maxsize=65536)
def atoms_of(expression: Expr) -> frozenset[Expr]:
    if expression.is_Rational:
        return frozenset()
    if _arithmetic(expression):
        return frozenset().union(*map(atoms_of, expression.args))
    return frozenset({expression})


@lru_cache(maxsize=16384)
def order_of(atom: Expr) -> tuple[bool, str]:
    """A key that sorts atoms alike in every process, symbols first."""
    return (False, atom.name) if atom.is_Symbol else (True, sp.srepr(atom))


class Fractions:
    """The field that some expressions generate. Powers of one family, such as exp(2 x) and
    exp(-3 x), share a generator. `atoms[i]` is the value of variable i."""

    def __init__(self, expressions: Iterable[Expr]) -> None:
        multiples: dict[tuple[Family, bool], list[sp.Rational]] = {}
        for atom in frozenset().union(*map(atoms_of, expressions)):
            multiples.setdefault(self._key(atom), []).append(_family(atom)[1])
        units = {}
        for key, found in multiples.items():
            (base, rest), unit = key[0], abs(reduce(sp.Rational.gcd, found))
            units[key] = -unit if max(found) < 0 and (rest != 1 or base == sp.E) else unit
        values = {key: key[0][0] ** (unit * key[0][1]) for key, unit in units.items()}
        keys = sorted(units, key=lambda key: (order_of(values[key]), order_of(key[0][0]), key[1]))
        self.atoms: tuple[Expr, ...] = tuple(values[key] for key in keys)
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(keys))), "lex")
        self.one: Poly = self.context.constant(1)
        self._generators = {key: (self.context.gen(i), units[key]) for i, key in enumerate(keys)}
        self._read: dict[Expr, Quotient] = {}

    @staticmethod
    def _key(atom: Expr) -> tuple[Family, bool]:
        """A root is kept apart from its base, so that x and sqrt(x) are two generators."""
        return _family(atom)[0], bool(atom.is_Pow)

    def read(self, node: Expr) -> Quotient:
        """A numerator and a denominator without a common factor. Where the expression is defined
        the denominator is not zero."""
        if node not in self._read:
            self._read[node] = self._quotient(node)
        return self._read[node]

    def _quotient(self, node: Expr) -> Quotient:
        if node.is_Rational:
            return self.one * flint.fmpq(node.p, node.q), self.one
        if node.is_Add or node.is_Mul:
            return reduce(_sum if node.is_Add else _product, map(self.read, node.args))
        if _arithmetic(node):
            return _power(self.read(node.base), int(node.exp))
        generator, unit = self._generators[self._key(node)]
        return _power((generator, self.one), int(_family(node)[1] / unit))

    def write(self, poly: Poly, values: tuple[Expr, ...] | None = None) -> Expr:
        values = values or self.atoms
        return sp.Add(
            *(sp.Mul(rational(c), *(values[i] ** k for i, k in powers)) for powers, c in terms_of(poly))
        )

    def factors(self, node: Expr) -> tuple[sp.Rational, list[tuple[Expr, int]]]:
        """A constant, and irreducible factors with their powers, negative in the denominator."""
        (above, upper), (below, lower) = (poly.factor() for poly in self.read(node))
        found = [(self.write(f), int(k)) for f, k in upper] + [(self.write(f), -int(k)) for f, k in lower]
        return rational(above / below), found

    def terms(self, node: Expr) -> tuple[Expr, ...]:
        """The terms of the numerator, each over the whole denominator."""
        numerator, denominator = self.read(node)
        constant, factors = denominator.factor()
        below = sp.Mul(*(self.write(factor) ** -int(k) for factor, k in factors))
        return tuple(term * below for term in sp.Add.make_args(self.write(numerator / constant)))


def rational(value: flint.fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def _lowest(numerator: Poly, denominator: Poly) -> Quotient:
    if denominator.is_constant():
        return (numerator, denominator) if denominator.is_one() else (numerator / denominator, denominator**0)
    common = numerator.gcd(denominator)
    return numerator / common, denominator / common


def _sum(first: Quotient, second: Quotient) -> Quotient:
    (a, b), (c, d) = first, second
    if b == d:
        return _lowest(a + c, b)
    common = b.gcd(d)
    return _lowest(a * (d / common) + c * (b / common), b * (d / common))


def _product(first: Quotient, second: Quotient) -> Quotient:
    if len(first[0]) * len(second[0]) > 50 * MOST_TERMS:
        raise Unsupported("the expression has too many terms when multiplied out")
    return _lowest(first[0] * second[0], first[1] * second[1])


def _power(base: Quotient, exponent: int) -> Quotient:
    numerator, denominator = base if exponent >= 0 else base[::-1]
    if denominator.is_zero():
        raise Unsupported("a denominator is identically zero")
    size = max(len(numerator), len(denominator), 1)
    if abs(exponent) > 10_000 or (
        size > 1 and sp.binomial(abs(exponent) + size - 1, size - 1) > 50 * MOST_TERMS
    ):
        raise Unsupported("a power is too high to multiply out")
    return _lowest(numerator ** abs(exponent), denominator ** abs(exponent))


@lru_cache(maxsize=16384)
def factors_of(expression: Expr) -> tuple[sp.Rational, list[tuple[Expr, int]]]:
    return Fractions([expression]).factors(expression)


@lru_cache(maxsize=16384)
def terms_in(expression: Expr) -> tuple[Expr, ...]:
    return Fractions([expression]).terms(expression)


def expanded(expression: Expr) -> Expr:
    """One way of writing a rational function."""
    return expression if expression.is_Atom else sp.Add(*terms_in(expression))


def factored(expression: Expr) -> Expr:
    constant, factors = factors_of(expression)
    return sp.Mul(constant, *(factor**power for factor, power in factors))
