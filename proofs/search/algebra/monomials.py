"""Monomials packed into integers, so that a product is a sum. Exponents may be negative."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itocheck.proofs.checker.algebra.polynomials import POSITIVE, Terms
from itocheck.proofs.checker.algebra.systems import System
from itocheck.proofs.search.algebra.facts import variables_of
from itocheck.symbolic.nodes import Expr

Sparse = dict[int, Any]  # the rational coefficient of each monomial

BITS = 16
MIDDLE = 1 << (BITS - 1)


class Monomials:
    """The monomials in a system's variables. Only positive variables may divide."""

    def __init__(self, system: System) -> None:
        self.ring = system.ring
        self.variables = sorted(variables_of((*system.facts, system.conclusion)))
        self.unit = {variable: 1 << (BITS * place) for place, variable in enumerate(self.variables)}
        self.bias = self.mask(self.variables)
        signs = system.signs
        self.undivided = self.mask(v for v in self.variables if signs[v] != POSITIVE)
        self._unsigned = sum(self.unit[v] for v in self.variables if -1 in signs[v])
        self._vanishing = sum((MIDDLE - 1) * self.unit[v] for v in self.variables if 0 in signs[v])
        self._low = sum(self.unit.values())

    def mask(self, variables: Iterable[int]) -> int:
        """`(m + bias) & mask == mask` says that these variables have no negative exponent in m."""
        return sum(MIDDLE * self.unit[variable] for variable in variables)

    def pack(self, terms: Terms) -> Sparse:
        return {sum(self.unit[i] * power for i, power in powers): c for powers, c in terms}

    def is_allowed(self, monomial: int) -> bool:
        return (monomial + self.bias) & self.undivided == self.undivided

    def is_nonnegative(self, monomial: int) -> bool:
        return not (monomial + self.bias) & self._unsigned

    def is_positive(self, monomial: int) -> bool:
        return not (monomial + self.bias) & (self._unsigned | self._vanishing)

    def parity(self, monomial: int) -> int:
        return (monomial + self.bias) & self._low

    def exponents(self, monomials: Sequence[int]) -> NDArray[np.int32]:
        width = len(self.variables)
        raw = b"".join((monomial + self.bias).to_bytes(2 * width, "little") for monomial in monomials)
        return np.frombuffer(raw, "<u2").reshape(len(monomials), width).astype(np.int32) - MIDDLE

    def common(self, monomials: Sequence[int]) -> int:
        """The greatest common divisor."""
        lowest = monomials[0]
        for monomial in monomials[1:]:
            difference = monomial - lowest + self.bias
            lower = ((~difference & self.bias) >> (BITS - 1)) * (2 * MIDDLE - 1)
            lowest += (difference & lower) - (self.bias & lower)
        return lowest

    def write(self, sparse: Sparse) -> Expr:
        exponents = np.zeros((len(sparse), len(self.ring.variables)), int)
        exponents[:, self.variables] = self.exponents(list(sparse))
        terms = dict(zip(map(tuple, exponents.tolist()), sparse.values(), strict=True))
        return self.ring.write(self.ring.context.from_dict(terms))


def multiplied(first: Sparse, second: Sparse) -> Sparse:
    result: Sparse = {}
    for m, c in first.items():
        for n, d in second.items():
            result[m + n] = result.get(m + n, 0) + c * d
    return {monomial: c for monomial, c in result.items() if c}
