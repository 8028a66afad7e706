"""Thresholds of the linearised equation. They are candidates only: the nonlinear one has the last word."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.readings import flatten, with_members
from itocheck.proofs.repair.rings import Ring, cancelled, shortest
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

LARGEST_BLOCK = 6
# The matrices of the present state, then of each lag.
Gains = list[sp.Matrix]


@dataclass(frozen=True)
class Linear:
    """dx = sum_j drift[j] x(t - lag_j) dt + sum_k sum_j noises[k][j] x(t - lag_j) dW_k, with lag_0 = 0."""

    drift: Gains
    noises: list[Gains]

    def blocks(self) -> list[Linear]:
        """The groups of states that feed back into each other."""
        matrices = [*self.drift, *(matrix for gains in self.noises for matrix in gains)]
        size = matrices[0].rows
        pattern = sp.Matrix(size, size, lambda i, j: int(any(matrix[i, j] != 0 for matrix in matrices)))
        return [
            Linear([m.extract(b, b) for m in self.drift], [[m.extract(b, b) for m in g] for g in self.noises])
            for b in pattern.strongly_connected_components()
        ]


def linearised(setting: Setting, point: Sequence[Expr]) -> Linear | None:
    """Each abstract function is taken at its steepest. A noise without a derivative is left out."""
    model, size = setting.model, len(point)
    flat = flatten(setting, model.coefficients)
    rest = dict(zip(model.states, point, strict=True))
    rest |= {name: rest[state] for name, (state, _) in flat.copies.items()}
    copies = list(flat.copies)
    times: list[Sequence[Symbol]] = [
        model.states,
        *(copies[k : k + size] for k in range(0, len(copies), size)),
    ]

    def gains(column: Sequence[Expr]) -> Gains | None:
        entries = [with_members(entry, model) for entry in column]
        found = [
            sp.Matrix([[derivative(e, x).xreplace(rest) for x in time] for e in entries]) for time in times
        ]
        moving = any(is_undefined(entry) or entry.has(*flat.variables) for m in found for entry in m)
        return None if moving else [matrix.applyfunc(shortest) for matrix in found]

    drift, width = gains(flat.expressions[:size]), len(model.noises)
    noises = [gains(flat.expressions[size + k :: width]) for k in range(width)]
    return None if drift is None else Linear(drift, [entry for entry in noises if entry is not None])


def _characteristic(matrix: sp.Matrix) -> list[Expr]:
    """The coefficients after the leading 1."""
    marks = {atom: sp.Dummy() for atom in Ring(list(matrix)).atoms if not atom.is_Symbol}
    plain = DomainMatrix.from_Matrix(matrix.xreplace(marks))
    back = {mark: atom for atom, mark in marks.items()}
    return [cancelled(plain.domain.to_sympy(entry).xreplace(back)) for entry in plain.charpoly()[1:]]


def _hurwitz(matrix: sp.Matrix) -> list[Expr]:
    """Positive exactly if the matrix is stable, for up to four rows and for any Metzler matrix."""
    a = _characteristic(matrix)
    if len(a) == 3:
        return [*a, a[0] * a[1] - a[2]]
    return [*a, a[0] * a[1] * a[2] - a[2] ** 2 - a[0] ** 2 * a[3]] if len(a) == 4 else a


def _of_means(block: Linear, cloud: Cloud) -> list[Expr]:
    return _hurwitz(sum(block.drift[1:], block.drift[0]))


def _of_squares(block: Linear, cloud: Cloud) -> list[Expr]:
    """Second moments obey a linear equation that keeps a cone, so its rightmost eigenvalue is real, and it
    is stable exactly if its characteristic coefficients are positive."""
    drift, noises = block.drift[0], [gains[0] for gains in block.noises]
    if any(not m.is_zero_matrix for gains in (block.drift, *block.noises) for m in gains[1:]):
        return _of_gains(block, cloud)
    if all(noise.is_zero_matrix for noise in noises) or drift.rows * (drift.rows + 1) > 2 * LARGEST_BLOCK:
        return _hurwitz(drift)
    pairs = list(combinations_with_replacement(range(drift.rows), 2))
    columns = []
    for pair in pairs:
        unit = sp.Matrix(drift.rows, drift.rows, lambda i, j, pair=pair: int(pair in ((i, j), (j, i))))
        rate = sum((noise * unit * noise.T for noise in noises), drift * unit + unit * drift.T)
        columns.append([rate[place] for place in pairs])
    return [*_hurwitz(drift), *_characteristic(sp.Matrix(columns))]


def _of_paths(block: Linear, cloud: Cloud) -> list[Expr]:
    """A noise that scales the whole block lowers each exponent by half its variance."""
    drift = sum(block.drift[1:], block.drift[0])
    if any(not matrix.is_zero_matrix for matrix in block.drift[1:]):
        return _of_gains(block, cloud)
    common = [g[0][0, 0] for g in block.noises if g[0] == g[0][0, 0] * sp.eye(drift.rows)]
    return _hurwitz(drift - sp.Add(*(noise**2 for noise in common)) / 2 * sp.eye(drift.rows))


def _of_gains(block: Linear, cloud: Cloud) -> list[Expr]:
    """Halanay's condition, which holds for every delay: each state's damping outweighs its inputs."""
    size = cloud.size
    rows = block.drift[0].rows
    matrix = sum((m.applyfunc(size) for m in block.drift[1:]), block.drift[0].applyfunc(size))
    for i in range(rows):
        matrix[i, i] += block.drift[0][i, i] - size(block.drift[0][i, i])
        for gains in block.noises:
            spread = [sp.Add(*(size(m[i, j]) for m in gains)) for j in range(rows)]
            for j in range(rows):
                matrix[i, j] += spread[j] * sp.Add(*spread) / 2
    return _characteristic(matrix)


def thresholds(linear: Linear, cloud: Cloud, mean_square: bool) -> Iterator[tuple[str, list[Relation]]]:
    """Conjunctions, each with its source."""
    methods = {"the second moments of the linearised equation": _of_squares}
    if not mean_square:
        methods = {"the sample exponent of the linearised equation": _of_paths} | methods
    blocks = linear.blocks()
    if all(block.drift[0].rows <= LARGEST_BLOCK for block in blocks):
        for source, method in (methods | {"the linearised drift": _of_means}).items():
            yield source, [Relation(gap, ">") for block in blocks for gap in method(block, cloud)]
