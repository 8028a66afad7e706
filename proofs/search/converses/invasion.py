"""Searchers for positive blocks that grow, or decay more slowly than claimed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    Point,
    bound_of,
    is_affine,
    is_upper,
    property_of,
)
from itocheck.proofs.checker.converses.growth import variance_of
from itocheck.proofs.checker.converses.invasion import net_growth
from itocheck.proofs.checker.converses.linearisation import RATE, Block, block_of, upstream
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Array, between, evaluate, rational
from itocheck.proofs.search.converses.geometry import equilibria, inner_point, regions, settled
from itocheck.proofs.search.converses.instability import departures, linear_blocks
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan
from itocheck.symbolic.nodes import Expr, Past
from itocheck.symbolic.relations import Relation


def _cooperative_signs(matrix: Array) -> Array:
    """Signs for the states under which the entries off the diagonal are positive, if there are any."""
    signs = np.zeros(len(matrix))
    signs[0] = 1
    for _ in matrix:
        signs = np.where(signs == 0, np.sign((matrix + matrix.T) @ signs), signs)
    return np.where(signs == 0, 1, signs)


def _perron(matrix: Array) -> tuple[float, Array]:
    """The leading eigenvalue and its left vector, or NaN unless the matrix is cooperative."""
    if not np.all(np.isfinite(matrix)) or np.any(matrix - np.diag(np.diag(matrix)) < 0):
        return np.nan, np.ones(len(matrix))
    values, vectors = np.linalg.eig(matrix.T)
    vector = np.abs(vectors[:, np.argmax(values.real)].real)
    return float(values.real.max()), vector / vector.max()


def _weights(case: Case, matrix: sp.Matrix) -> tuple[Expr, ...] | None:
    """Positive weights v with v M > 0. With symbols, v M is a multiple of the determinant."""
    root, vector = _perron(case.array(matrix))
    if not root > 1e-13:
        return None
    if matrix.rows == 1:
        return (sp.S.One,)
    if case.probe:
        return tuple(map(sp.expand, sp.ones(1, matrix.rows) * (-matrix).adjugate()))
    options = (np.array([rational(max(x, 1e-9), digits) for x in vector]) for digits in (2, 4, 8, 14))
    return next((tuple(v) for v in options if np.all(v.astype(float) @ case.array(matrix) > 0)), None)


def invasion(case: Case) -> Iterator[Plan]:
    point = property_of(case.problem, "stable", ATTRACTING).point
    for block in linear_blocks(case.model, point):
        with suppress(*REFUSALS):
            matrix = net_growth(block, sp.S.Zero)
            signs = [int(sign) for sign in _cooperative_signs(np.nan_to_num(case.array(matrix)))]
            weights = _weights(case, sp.diag(*signs) * matrix * sp.diag(*signs))
            for turned in (signs, [-sign for sign in signs]) if weights else ():
                sides = [
                    sign * (case.model.states[row] - point[row])
                    for sign, row in zip(turned, block.rows, strict=True)
                ]
                formulas = {
                    "growing combination": sp.Add(
                        *(v * side for v, side in zip(weights or (), sides, strict=True))
                    )
                }
                formulas |= {"invasion rate": matrix[0, 0]} if len(sides) == 1 else {}
                with suppress(*REFUSALS):
                    for data in departures(case, block.rows, sides, needed=True):
                        yield Plan("invasion", {**data, "weights": weights, "signs": turned}, formulas)


def slow_extinction(case: Case) -> Iterator[Plan]:
    model, bound = case.model, bound_of(case.problem)
    base, power = (
        bound.subject.args[0] if isinstance(bound.subject, sp.Abs) else bound.subject
    ).as_base_exp()
    if case.probe or bound.of_mean or bound.kind == "average" or not is_upper(bound):
        return
    if not (is_affine(base, model.states) and power.is_Rational and power > 0 and base.has(*model.states)):
        return
    observed = rows_of(model, base)
    faces = [model.states[row] for row in observed]
    start = inner_point(case, [] if case.problem.start else [Relation(face, ">") for face in faces])
    claimed = case.claimed(start)
    if not claimed <= 0 or (
        claimed == 0 and bound.kind == "exponent" and bound.op == "<=" and not case.problem.chosen
    ):
        return
    feeding = upstream(model, observed)
    for open_point in equilibria(model, tuple((face, sp.S.Zero) for face in faces), feeding):
        point = settled(open_point, model.states, start)
        blocks = (b for b in _blocks_within(case, point, feeding) if set(observed) <= set(b.rows))
        block = next(blocks, None)
        rate = (
            None
            if block is None
            else _slower_rate(case, block, 0.0 if bound.kind == "limit" else claimed / float(power))
        )
        weights = None if block is None or rate is None else _weights(case, net_growth(block, rate))
        if block is None or weights is None:
            continue
        common = {"point": point, "start": start, "rows": block.rows, "rate": rate, "weights": weights}
        common["signs"] = [1] * len(weights)
        formulas = {"the exponent is at least": power * rate}
        for region in regions(
            case, block.rows, [x - point[row] for x, row in zip(block.states, block.rows, strict=True)]
        ):
            for settling in _settling(case, point, observed, feeding):
                yield Plan("slow_extinction", {**common, **region, **settling}, formulas)


def invasion_rate(case: Case, observed: list[int], start: Point) -> float:
    """The largest rate of growth of these states at an equilibrium of the drift where they are zero."""
    model, rates = case.model, []
    feeding = upstream(model, observed)
    for open_point in equilibria(
        model, tuple((model.states[row], sp.S.Zero) for row in observed), feeding, noisy=False
    ):
        blocks = _blocks_within(case, settled(open_point, model.states, start), feeding)
        rates += [
            _perron(case.array(net_growth(b, sp.S.Zero)))[0] for b in blocks if set(observed) <= set(b.rows)
        ][:1]
    return max(rates, default=np.nan)


def _blocks_within(case: Case, point: Point, rows: tuple[int, ...]) -> list[Block]:
    return [block for block in linear_blocks(case.model, point) if set(block.rows) <= set(rows)]


def _slower_rate(case: Case, block: Block, claimed: float) -> Expr | None:
    """A rate that is at most 0, above the claimed one if that is negative, and below the block's own."""
    matrix = net_growth(block, RATE)

    def surplus(rate: float) -> float:
        # The closed form of a transform has a removable singularity at 0.
        values = {RATE: rate or 1e-7}
        return _perron(
            np.array([[evaluate(entry, values) for entry in row] for row in matrix.tolist()], dtype=float)
        )[0]

    if surplus(0.0) > 0:
        return sp.S.Zero
    if not (claimed < 0 and surplus(claimed) > 1e-9):
        return None
    low, high = claimed, 0.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return between(low - (low - claimed) / 8, low)


def _settling(case: Case, point: Point, observed: list[int], feeding: tuple[int, ...]) -> Iterator[Data]:
    """A quadratic Lyapunov function for the other states at extinction, and a generous constant."""
    model = case.model
    others = tuple(row for row in feeding if row not in observed)
    entries = [entry for row in others for entry in (model.drift[row], *model.diffusion[row])]
    pasts = {node for entry in entries for node in entry.atoms(Past)}
    lags = sorted({node.lag for node in pasts if not node.lag.free_symbols}, key=sp.default_sort_key)
    if not others:
        yield {"lyapunov": sp.S.Zero, "ceiling": sp.S.One, "lags": lags}
        return
    block, unit = block_of(model, others, point), np.eye(len(others))
    drift = case.array(block.transfer(block.drift, sp.S.Zero))
    if not np.linalg.eigvals(drift).real.max() < 0:
        return
    form = np.linalg.solve(np.kron(drift.T, unit) + np.kron(unit, drift.T), -unit.ravel()).reshape(unit.shape)
    form /= np.abs(form).max()
    z = [model.states[row] - point[row] for row in others]
    # Noise that only moves people between two classes leaves their sum alone.
    total = sp.Add(*(model.states[row] for row in observed))
    z = [
        x + total if variance_of(model, x) != 0 == sp.expand(variance_of(model, x + total)) else x for x in z
    ]
    lyapunov = sp.Add(*(rational(float(form[i, j]), 4) * z[i] * z[j] for i, j in np.ndindex(form.shape)))
    for ceiling in (10**4, 10**9):
        yield {"lyapunov": lyapunov, "ceiling": sp.Integer(ceiling), "lags": lags}
