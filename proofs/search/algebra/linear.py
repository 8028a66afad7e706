"""Nonnegative weights for columns, by a linear programme and then exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.search.algebra.identities import UNIT, Column, Target, Weights
from itocheck.proofs.search.algebra.sampling import as_float

MOST_SECONDS = 3.0
FLOAT_RANGE = 1e100  # coefficients beyond this would overflow in scaling


@dataclass(frozen=True)
class Programme:
    """`matrix @ weights == totals`, with a row for each monomial. UNIT columns take up the remainder."""

    target: Target
    columns: Sequence[Column]
    rows: dict[int, int]
    matrix: Any
    totals: Any


def programme(target: Target, columns: Sequence[Column], prune: bool = True) -> Programme | None:
    """Drop the columns with a term that nothing can balance. None if there is no hope of a solution."""
    from scipy.sparse import csc_array

    rows = {monomial: row for row, monomial in enumerate(target.terms)}
    places = [rows.setdefault(m + factor, len(rows)) for shape, factor in columns for m in shape.terms]
    remainder = [monomial for monomial in rows if target.monomials.is_nonnegative(monomial)]
    columns = [*columns, *((UNIT, monomial) for monomial in remainder)]
    row = np.array(places + [rows[monomial] for monomial in remainder], int)
    value = np.array([c for shape, _ in columns for c in shape.floats])
    column = np.repeat(np.arange(len(columns)), [len(shape.terms) for shape, _ in columns])
    totals = np.zeros(len(rows))
    totals[: len(target.terms)] = [as_float(c) for c in target.terms.values()]
    sizes = abs(np.concatenate([totals[: len(target.terms)], value]))
    if not target.terms or sizes.min() < 1 / FLOAT_RANGE or sizes.max() > FLOAT_RANGE:
        return None
    alive = np.ones(len(columns), bool)
    while prune:
        rises, falls = (
            np.bincount(row[side & alive[column]], minlength=len(rows)) > 0 for side in (value > 0, value < 0)
        )
        if np.any((totals > 0) & ~rises | (totals < 0) & ~falls):
            return None
        stranded = alive[column] & np.where(
            value > 0, ~(falls | (totals > 0))[row], ~(rises | (totals < 0))[row]
        )
        if not stranded.any():
            break
        alive[column[stranded]] = False
    entries = alive[column]
    used = np.union1d(row[entries], np.arange(len(target.terms)))
    position = (np.searchsorted(used, row[entries]), np.cumsum(alive)[column[entries]] - 1)
    matrix = csc_array((value[entries], position), shape=(len(used), int(alive.sum())))
    monomials = list(rows)
    return Programme(
        target,
        [columns[index] for index in np.flatnonzero(alive)],
        {monomials[old]: new for new, old in enumerate(used.tolist())},
        matrix,
        totals[used],
    )


def solve(problem: Programme, budget: Budget, strict: bool) -> Weights | None:
    """Exact weights. With `strict`, some strictly positive column has a positive one."""
    from scipy.optimize import LinearConstraint, milp

    if not problem.columns:
        return None
    # Rows of very different sizes would let the solver's tolerance swallow the small ones.
    sizes = np.where(
        problem.totals != 0, abs(problem.totals), np.median(abs(problem.totals[problem.totals != 0]))
    )
    matrix = problem.matrix.multiply(1 / sizes[:, None]).tocsc()
    scales = 1 / abs(matrix).max(axis=0).toarray().ravel()
    matrix = matrix.multiply(scales[None, :]).tocsc()
    constraints = [LinearConstraint(matrix, problem.totals / sizes, problem.totals / sizes)]
    costs = np.array([len(shape.terms) - 1.0 for shape, _ in problem.columns])
    if strict:
        marks = np.array([float(problem.target.is_strict(column)) for column in problem.columns])
        if not marks.any():
            return None
        constraints.append(LinearConstraint(marks[None, :], 0, len(marks)))
        costs = -marks
    result = milp(
        costs, constraints=constraints, options={"time_limit": min(budget.left, MOST_SECONDS) + 0.01}
    )
    if result.x is None:
        return None
    for floor in (1e-9, 0.0):
        support = np.flatnonzero(result.x > floor)
        weights = _exact(
            problem.target, [problem.columns[int(i)] for i in support], (result.x * scales)[support]
        )
        if weights is not None:
            return weights if not strict or is_strict(problem.target, weights) else None
    return None


def is_strict(target: Target, weights: Weights) -> bool:
    return any(weight > 0 and target.is_strict(column) for column, weight in weights.items())


def rational(value: float, tolerance: float = 1e-9) -> Any:
    """A simple fraction within this relative distance."""
    exact, bound = Fraction(value), 1
    while abs((near := exact.limit_denominator(bound)) - exact) > tolerance * abs(value):
        bound *= 4
    return flint.fmpq(near.numerator, near.denominator)


def _exact(target: Target, columns: Sequence[Column], guesses: Sequence[float]) -> Weights | None:
    """Solve the equations on the support of a numerical solution."""
    spare = {factor for shape, factor in columns if shape is UNIT}
    proper = [
        (column, guess) for column, guess in zip(columns, guesses, strict=True) if column[0] is not UNIT
    ]
    equations: dict[int, dict[int, Any]] = {m: {len(proper): c} for m, c in target.terms.items()}
    for place, ((shape, factor), _) in enumerate(proper):
        for monomial, c in shape.terms.items():
            equations.setdefault(monomial + factor, {})[place] = c
    tight = [equation for monomial, equation in equations.items() if monomial not in spare]
    matrix = flint.fmpq_mat(len(tight), len(proper) + 1)
    for row, equation in enumerate(tight):
        for place, c in equation.items():
            matrix[row, place] = c
    reduced, rank = matrix.rref()
    pivots, place = {}, 0
    for row in range(rank):
        while not reduced[row, place]:
            place += 1
        pivots[place] = row
    if len(proper) in pivots:
        return None
    free = {place: rational(guess) for place, (_, guess) in enumerate(proper) if place not in pivots}
    values = free | {
        place: reduced[row, len(proper)] - sum(reduced[row, other] * v for other, v in free.items())
        for place, row in pivots.items()
    }
    weights = {column: values[place] for place, (column, _) in enumerate(proper)}
    for monomial in sorted(spare):
        equation = equations.get(monomial, {})
        weights[UNIT, monomial] = sum(-c * values[p] if p in values else c for p, c in equation.items())
    return weights if all(weight >= 0 for weight in weights.values()) else None
