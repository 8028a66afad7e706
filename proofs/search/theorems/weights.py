"""Weights as formulas: a linear program at sample parameters tells which equations to solve exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import sign, typical
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.rational import solve_exactly
from itocheck.proofs.search.theorems.terms import Chart, Term, terms_of
from itocheck.symbolic.nodes import Expr

Row = list[Expr]


@dataclass
class Program:
    """Minimise cost . (w, 1), subject to row . (w, 1) <= 0 or == 0."""

    cost: Row
    at_most: list[Row] = field(default_factory=list)
    equal: list[Row] = field(default_factory=list)

    def at_least(self, index: int, value: int) -> None:
        row = [sp.S.Zero] * len(self.cost)
        row[index], row[-1] = -sp.S.One, sp.Integer(value)
        self.at_most.append(row)


def by_monomial(setting: Setting, columns: Sequence[Expr], chart: Chart = ()) -> dict[Term, Row]:
    """The coefficient of each monomial in each column."""
    rows: dict[Term, Row] = {}
    for index, column in enumerate(columns):
        for term in terms_of(setting.model, column, chart):
            rows.setdefault(Term(sp.S.One, term.atoms), [sp.S.Zero] * len(columns))[index] = term.coefficient
    return rows


def never_positive(search: Search, setting: Setting, program: Program, monomial: Term, row: Row) -> None:
    side = sign(search, setting, monomial.monomial)
    (program.at_most if side else program.equal).append([(side or 1) * entry for entry in row])


def solutions(search: Search, setting: Setting, program: Program) -> Iterator[list[Expr]]:
    seen = []
    symbolic = any(
        not entry.is_number for row in (program.cost, *program.at_most, *program.equal) for entry in row
    )
    for value in typical(search, setting) if symbolic else [float]:
        weights = _vertex(program, value)
        if weights is not None and weights not in seen:
            seen.append(weights)
            yield weights


def cancelling(search: Search, setting: Setting, program: Program) -> Iterator[list[Expr]]:
    """First the weights that cancel each term of mixed sign, since they suit all parameter values."""
    value = typical(search, setting)[0]
    mixed = [row for row in program.at_most if min(map(value, row[:-1])) < 0 < max(map(value, row[:-1]))]
    # Two positive terms cannot cancel, and do least harm when they are equal.
    pairs = [
        row for row in program.at_most if sum(value(x) > 0 for x in row[:-1]) == sum(x != 0 for x in row) == 2
    ]
    evened = [
        [-x if i == min(j for j, y in enumerate(row) if y != 0) else x for i, x in enumerate(row)]
        for row in pairs
    ]
    if mixed or pairs:
        others = [row for row in program.at_most if row not in pairs]
        yield from solutions(search, setting, Program(program.cost, others, program.equal + mixed + evened))
    yield from solutions(search, setting, program)


def _vertex(program: Program, value: Callable[[Expr], float]) -> list[Expr] | None:
    from scipy.optimize import linprog

    rows = [*program.equal, *program.at_most]
    count, split = len(program.cost) - 1, len(program.equal)
    table = np.array([[value(entry) for entry in row] for row in rows], dtype=float).reshape(
        len(rows), count + 1
    )
    cost = np.array([value(entry) for entry in program.cost[:-1]])
    if not (count and np.isfinite(table).all() and np.isfinite(cost).all()):
        return None
    table /= np.maximum(np.abs(table).max(axis=1, keepdims=True, initial=0), 1e-300)
    left, right = table[:, :-1], -table[:, -1]
    found = linprog(
        cost, left[split:], right[split:], left[:split], right[:split], (None, None), method="highs-ds"
    )
    if found.status != 0:
        return None
    unit = [[sp.Integer(int(i == j)) for j in range(count + 1)] for i in range(count)]
    tight = [
        (row, line)
        for row, line, gap in zip(rows, left, left @ found.x - right, strict=True)
        if abs(gap) < 1e-9
    ]
    tight += [(row, line) for row, line, x in zip(unit, np.eye(count), found.x, strict=True) if abs(x) < 1e-9]
    basis: list[tuple[Row, np.ndarray]] = []
    for row, line in tight:
        if np.linalg.matrix_rank(np.array([*(other for _, other in basis), line]), tol=1e-10) > len(basis):
            basis.append((row, line))
    if len(basis) < count:
        return None
    system = sp.Matrix([row for row, _ in basis])
    return solve_exactly(system[:, :-1], -system[:, -1])
