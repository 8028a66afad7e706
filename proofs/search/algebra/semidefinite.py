"""Which squares an identity needs, by a semidefinite programme.

The numerical Gram matrices only suggest rational squares. Their exact weights come from the linear
programme, so a bad rounding costs a proof and never makes one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import flint
import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.search.algebra.columns import Cone
from itocheck.proofs.search.algebra.identities import UNIT, Column, Shape, Target
from itocheck.proofs.search.algebra.linear import MOST_SECONDS, Programme, programme, rational
from itocheck.proofs.search.algebra.monomials import Sparse
from itocheck.proofs.search.algebra.sampling import Floats

LARGEST_BLOCK = 36
MOST_ENTRIES = 6000
NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Block:
    """A shape times a sum of squares, whose Gram matrix has these monomials on its diagonal."""

    shape: Shape
    diagonal: tuple[int, ...]

    def entries(self) -> Iterator[tuple[int, int]]:
        """The upper triangle by columns, which is Clarabel's order."""
        return ((i, j) for j in range(len(self.diagonal)) for i in range(j + 1))


def weighted_squares(cone: Cone, problem: Programme, budget: Budget) -> list[Column]:
    """Squares (a - r b)^2 with the ratio r that Young's inequality needs, where r = 1 does not do."""
    alive = set(problem.columns)
    pairs = dict.fromkeys((shape, a, b) for (shape, a, b, _), column in cone.pairs.items() if column in alive)
    blocks = [Block(shape, (a, b)) for shape, a, b in pairs]
    plain = [column for column in problem.columns if column[0].root is None and column[0] is not UNIT]
    found = []
    for block, ((a, c), (_, b)) in _grams(cone.target, plain, blocks, budget):
        if min(a, b, abs(c)) > 0 and abs(c) > NEGLIGIBLE * min(
            1.0, min(map(abs, problem.totals[problem.totals != 0]))
        ):
            ratio = float(np.copysign(np.sqrt(b / a), c))
            for near in dict.fromkeys(rational(ratio, tolerance) for tolerance in (3e-2, 1e-3, 1e-5)):
                found.append(cone.target.square(block.diagonal[0], block.diagonal[1], near, block.shape))
    return found


def sums_of_squares(cone: Cone, budget: Budget) -> Iterator[list[Column]]:
    """Squares of longer polynomials, alone and times facts, under each of a few roundings."""
    target = cone.target
    plain = [column for column in cone.columns if column[0].root is None]
    factors: dict[Shape, list[int]] = {UNIT: list(cone.supply)}
    for shape, factor in plain:
        if shape.sense != "==" and shape.facts:
            factors.setdefault(shape, []).append(factor)
    blocks = [block for shape, listed in factors.items() for block in _blocks(cone, shape, listed)]
    grams = _grams(target, plain, blocks, budget)
    if grams:
        scale = max(float(np.trace(gram)) for _, gram in grams)
        for rank_floor, tolerance in ((1e-6, 1e-3), (1e-4, 1e-2), (1e-9, 1e-5)):
            yield [
                _column(target, block, root)
                for block, gram in grams
                for root in _roots(gram, rank_floor * scale, tolerance)
            ]


def _blocks(cone: Cone, shape: Shape, factors: Sequence[int]) -> list[Block]:
    """Two monomials can share a square if their exponents agree in parity. Midpoints fill out the
    Newton polytope."""
    monomials, diagonal = cone.monomials, dict.fromkeys(factors[:120])
    classes: dict[int, list[int]] = {}
    for _ in range(3):
        classes = {}
        for monomial in diagonal:
            classes.setdefault(monomials.parity(monomial), []).append(monomial)
        middles = (
            (a + b) // 2 for group in classes.values() for a, b in combinations(group[:LARGEST_BLOCK], 2)
        )
        diagonal |= dict.fromkeys(filter(monomials.is_nonnegative, middles))
    return [Block(shape, tuple(group[:LARGEST_BLOCK])) for group in classes.values() if len(group) > 1]


def _grams(
    target: Target, plain: Sequence[Column], blocks: Sequence[Block], budget: Budget
) -> list[tuple[Block, Floats]]:
    """Gram matrices from the relative interior of the feasible set, so of the greatest rank."""
    import clarabel
    from scipy import sparse

    entries = [(block, i, j) for block in blocks for i, j in block.entries()]
    if not entries or len(entries) + len(plain) > MOST_ENTRIES or budget.spent:
        return []
    columns = [(block.shape, (block.diagonal[i] + block.diagonal[j]) // 2) for block, i, j in entries]
    problem = programme(target, [*columns, *plain], prune=False)
    if problem is None:
        return []
    height, width = problem.matrix.shape
    scales = np.ones(width)
    scales[: len(entries)] = [1.0 if i == j else np.sqrt(2) for _, i, j in entries]
    size = max(abs(problem.totals))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, 60, 1
    settings.time_limit = min(budget.left, MOST_SECONDS)
    settings.chordal_decomposition_enable = False
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((width, width)),
        np.zeros(width),
        sparse.csc_matrix(sparse.vstack([problem.matrix @ sparse.diags(scales), -sparse.identity(width)])),
        np.concatenate([problem.totals / size, np.zeros(width)]),
        [
            clarabel.ZeroConeT(height),
            *(clarabel.PSDTriangleConeT(len(block.diagonal)) for block in blocks),
            clarabel.NonnegativeConeT(width - len(entries)),
        ],
        settings,
    )
    try:
        solution = solver.solve()
    except BaseException as error:
        # A numerical breakdown reaches Python as a Rust panic, which is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        return []
    values = np.array(solution.x) / scales
    if "Infeasible" in str(solution.status) or not solution.r_prim < 1e-5 or not np.isfinite(values).all():
        return []
    grams = {id(block): np.zeros((len(block.diagonal),) * 2) for block in blocks}
    for (block, i, j), value in zip(entries, values, strict=False):
        grams[id(block)][i, j] = grams[id(block)][j, i] = value * size
    return [(block, grams[id(block)]) for block in blocks]


def _roots(gram: Floats, floor: float, tolerance: float) -> list[Sequence[Any]]:
    """Rational vectors v, such that the cone of the v v' holds every matrix near `gram` with its range.

    The range is rounded first (facial reduction). Within it, the Cholesky factors l_i make the
    matrix nearly diagonal, and the l_i and l_i +- l_j span all diagonally dominant matrices.
    """
    from scipy.linalg import qr

    values, vectors = np.linalg.eigh(gram)
    span = vectors[:, values > floor].T
    if not len(span):
        return []
    pivots = qr(span, pivoting=True)[2][: len(span)]
    basis = np.linalg.solve(span[:, pivots], span)
    exact = flint.fmpq_mat([[_near(entry, tolerance) for entry in row] for row in basis])
    try:
        factor = np.linalg.cholesky(gram[np.ix_(pivots, pivots)]).T
    except np.linalg.LinAlgError:
        return []
    factor /= abs(factor).max()
    grid = 2 ** int(np.log2(16 * len(span) / np.diag(factor).min()) + 1)
    rows = (
        flint.fmpq_mat([[round(entry * grid) for entry in row] for row in factor]) * exact / grid
    ).tolist()
    mixed = [
        [a + side * b for a, b in zip(u, v, strict=True)]
        for u, v in combinations(rows, 2)
        for side in (1, -1)
    ]
    return [row for row in (*rows, *mixed) if any(row)]


def _near(value: float, tolerance: float) -> Any:
    return rational(value, tolerance / abs(value)) if abs(value) > tolerance else flint.fmpq(0)


def _column(target: Target, block: Block, root: Sequence[Any]) -> Column:
    used = {monomial: c for monomial, c in zip(block.diagonal, root, strict=True) if c}
    weight = target.monomials.common(list(used))
    polynomial: Sparse = {(monomial - weight) // 2: c for monomial, c in used.items()}
    return block.shape.times_square(polynomial), weight
