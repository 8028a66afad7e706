"""Tests on matrices of formulas. They use no division, so they add no condition of their own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp

from itocheck.proofs.checker.theorems.settings import constant_from
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr


def matrix_from(model: Model, rows: Any) -> sp.Matrix:
    return sp.Matrix([[constant_from(model, entry) for entry in row] for row in rows])


def _generically(matrix: sp.Matrix, compute: Callable[[sp.Matrix], list[Expr]]) -> list[Expr]:
    """With a name for each entry, so that SymPy neither expands nor simplifies it."""
    names = {entry: sp.Dummy() for entry in matrix if not entry.is_Rational}
    found = compute(matrix.applyfunc(lambda entry: names.get(entry, entry)))
    return [sp.expand(part).xreplace({name: entry for entry, name in names.items()}) for part in found]


def leading_minors(matrix: sp.Matrix) -> list[Expr]:
    sizes = range(1, matrix.rows + 1)
    return _generically(matrix, lambda named: [named[:size, :size].det(method="berkowitz") for size in sizes])


def characteristic(matrix: sp.Matrix) -> list[Expr]:
    """The coefficients of det(z - matrix), highest power first."""
    return _generically(matrix, lambda named: named.charpoly().all_coeffs())


def hurwitz_conditions(matrix: sp.Matrix) -> list[Expr]:
    """Quantities that are all positive exactly if each eigenvalue has a negative real part.

    These are Liénard and Chipart's: the coefficients, and every other Hurwitz determinant.
    """
    size, coefficients = matrix.rows, characteristic(matrix)
    table = sp.Matrix(
        size - 1, size - 1, lambda i, j: coefficients[k] if 0 <= (k := 2 * j - i + 1) <= size else 0
    )
    return [*coefficients[1:], *leading_minors(table)[size - 2 : 0 : -2]]


def second_moment_matrix(matrices: Sequence[sp.Matrix]) -> sp.Matrix:
    """The map P -> A'P + PA + sum C'PC on the upper triangles of symmetric matrices, for (A, C_1, ...)."""
    size, images = matrices[0].rows, []
    pairs = list(combinations_with_replacement(range(size), 2))
    for i, j in pairs:
        unit = sp.zeros(size)
        unit[i, j] = unit[j, i] = 1
        image = sum((m.T * unit * m for m in matrices[1:]), matrices[0].T * unit + unit * matrices[0])
        images.append([image[pair] for pair in pairs])
    return sp.Matrix(images).T
