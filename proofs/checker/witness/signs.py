"""The sign of a constant. Balls show that it is not zero, and only algebra shows that it is."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from math import prod

import sympy as sp
from flint import arb

from itocheck.proofs.checker.witness.balls import ball
from itocheck.symbolic.nodes import Expr, Int

SIGNS = {">": frozenset({1}), ">=": frozenset({0, 1}), "==": frozenset({0}), "!=": frozenset({-1, 1})}
MOST_BITS = 100_000


@lru_cache(maxsize=8192)
def sign(constant: Expr) -> int | None:
    """-1, 0 or 1 provided that the constant is defined, or None if that cannot be told."""
    if constant.is_Rational:
        return (constant.p > 0) - (constant.p < 0)
    if constant in (sp.oo, -sp.oo):
        return 1 if constant == sp.oo else -1
    if constant.free_symbols or constant.has(sp.nan, sp.zoo, sp.I, sp.Float):
        return None
    first, *finer = (48, 128) if constant.has(Int) else (64, 256, 4096)
    if found := _apart(constant, first):
        return found
    if _vanishes(constant):
        return 0
    return next((found for bits in finer if (found := _apart(constant, bits))), None)


def _apart(constant: Expr, bits: int) -> int:
    """The sign, or 0 if the ball does not show one."""
    enclosure = ball(constant, bits)
    return 1 if enclosure > 0 else -1 if enclosure < 0 else 0


def _vanishes(constant: Expr) -> bool:
    """Whether the numerator is a polynomial in transcendental atoms whose coefficients are all zero."""
    atoms: dict[Expr, Expr] = {}
    for node in sorted(constant.atoms(Int), key=sp.default_sort_key):
        atoms[node] = sp.Symbol(f"%{len(atoms)}", real=True)
    plain = constant.xreplace(atoms)
    plain = plain.replace(sp.tanh, lambda x: (sp.exp(2 * x) - 1) / (sp.exp(2 * x) + 1))
    plain = plain.replace(sp.log, _split_log)
    numerator = sp.expand(sp.expand(plain).as_numer_denom()[0])
    numerator = sp.expand(numerator.replace(_is_cosine_power, _in_sines))
    coefficients: dict[Expr, Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(numerator):
        algebraic, others = sp.sift(sp.Mul.make_args(term), lambda f: _heights(f) is not None, binary=True)
        coefficients[sp.Mul(*others)] += sp.Mul(*algebraic)
    if numerator.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return False
    return all(map(_algebraic_zero, coefficients.values()))


def _split_log(argument: Expr) -> Expr:
    """The log of a product of powers of positive rationals and exponentials, as a sum over primes."""
    total = sp.S.Zero
    for factor in sp.Mul.make_args(argument):
        base, exponent = factor.as_base_exp()
        if base == sp.E:
            total += exponent
        elif base.is_Rational and base > 0:
            primes = sp.factorrat(base, limit=10_000)
            total += exponent * sp.Add(*(count * sp.log(prime) for prime, count in primes.items()))
        else:
            return sp.log(argument)
    return total


def _is_cosine_power(node: Expr) -> bool:
    return bool(node.is_Pow and isinstance(node.base, sp.cos) and node.exp.is_Integer and node.exp > 1)


def _in_sines(node: Expr) -> Expr:
    return (1 - sp.sin(node.base.args[0]) ** 2) ** (node.exp // 2) * node.base ** (node.exp % 2)


def _algebraic_zero(number: Expr) -> bool:
    """Liouville's bound. Write the number as U/L, with algebraic integers U and L of degree at most D whose
    conjugates are at most u >= 1 and l. Unless U = 0 its norm is at least 1, so |U/L| >= 1/(u^(D-1) l)."""
    if number.is_Rational:
        return bool(number == 0)
    heights = _heights(number)
    if heights is None:
        return False
    radicals = {(node.base, node.exp.q) for node in number.atoms(sp.Pow)}
    degree = prod(q for _, q in radicals) * prod(root.poly.degree() for root in number.atoms(sp.CRootOf))
    bits = (degree - 1) * heights[0] + heights[1]
    return bits <= MOST_BITS and bool(abs(ball(number, 2 * bits + heights[0] + 64)) < arb(2) ** -bits)


def _heights(number: Expr) -> tuple[int, int] | None:
    """Upper bounds on log2 of u and l, or None if the number is not visibly algebraic."""
    if number.is_Rational:
        return abs(number.p).bit_length(), number.q.bit_length()
    if isinstance(number, sp.CRootOf):
        # The leading coefficient times a root is an algebraic integer, which Cauchy's bound limits.
        sizes = [abs(int(c)) for c in number.poly.clear_denoms()[1].all_coeffs()]
        return (sizes[0] + max(sizes)).bit_length(), sizes[0].bit_length()
    if number.is_Pow and number.exp.is_Rational and (inner := _heights(number.base)):
        # (U/L)^(1/q) = (U L^(q-1))^(1/q) / L
        p, q = number.exp.p, number.exp.q
        top, bottom = -(-(inner[0] + (q - 1) * inner[1]) // q), inner[1]
        return (top * p, bottom * p) if p > 0 else (bottom * -p, top * -p)
    if not (number.is_Add or number.is_Mul):
        return None
    parts = [found for part in number.args if (found := _heights(part))]
    if len(parts) < len(number.args):
        return None
    bottom = sum(part[1] for part in parts)
    if number.is_Mul:
        return sum(part[0] for part in parts), bottom
    return max(u + bottom - l for u, l in parts) + len(parts).bit_length(), bottom
