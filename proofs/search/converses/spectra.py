"""Searchers for characteristic roots, and for noise that feeds back too strongly."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import ATTRACTING, bound_of, is_upper, property_of
from itocheck.proofs.checker.converses.linearisation import RATE, Block, block_of, upstream
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.checker.converses.spectra import (
    additive_response,
    characteristic_matrix,
    determinant,
    loop_transfers,
)
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import evaluate, rational
from itocheck.proofs.search.converses.geometry import equilibria, inner_point, settled
from itocheck.proofs.search.converses.instability import departures, off_point
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan
from itocheck.proofs.statements import Property
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation

LARGEST_BLOCK = 6
NEWTON_STEPS = 25


def _closed_blocks(case: Case, point: tuple[Expr, ...]) -> Iterator[Block]:
    found = {upstream(case.model, [row]) for row in range(len(point))}
    for rows in sorted(found, key=lambda rows: (len(rows), rows)):
        with suppress(*REFUSALS):
            if len(rows) <= LARGEST_BLOCK:
                yield block_of(case.model, rows, point)


def _speed(case: Case, block: Block) -> float:
    """A bound on the size of the characteristic roots with a positive real part."""
    sizes = (
        block.slope(entry, tap) * tap.response(case.model, sp.S.Zero)
        for entry in block.drift
        for tap in block.own
    )
    return sum(abs(case.number(size)) for size in sizes) + 1e-9


def _roots(case: Case, block: Block, level: Expr, closed: bool) -> Iterator[tuple[Data, dict[str, Expr]]]:
    """Evidence of a root to the right of the level or, if closed, on it."""
    at_level = determinant(characteristic_matrix(block, level))
    if case.number(at_level) < (1e-13 if closed else 0):
        yield {"root": None}, {f"characteristic function at {level}": at_level}
    if case.probe:
        return
    function = determinant(characteristic_matrix(block, RATE))
    slope, speed = function.diff(RATE), _speed(case, block)
    guesses = (float(level) + speed * np.add.outer([0.01, 0.3], 1j * np.geomspace(1e-3, 1.2, 30))).ravel()
    for _ in range(NEWTON_STEPS):
        step = evaluate(function, {RATE: guesses}) / evaluate(slope, {RATE: guesses})
        guesses = guesses - step
    found = guesses[(np.abs(step) < 1e-11 * np.abs(guesses)) & (guesses.real > float(level) + 1e-9 * speed)]
    if len(found):
        root = found[np.argmax(found.real)]
        real, imaginary = rational(root.real, 14), rational(round(abs(root.imag), 14), 14)
        radius = rational(min(1e-9 * abs(root), (root.real - float(level)) / 4), 1)
        shown = {
            "real part of the root": rational(root.real, 4),
            "imaginary part": rational(float(imaginary), 4),
        }
        yield {"root": (real, imaginary, radius)}, shown


def unstable_root(case: Case) -> Iterator[Plan]:
    claim = property_of(case.problem, "stable", ATTRACTING)
    for block in _closed_blocks(case, claim.point):
        if block.is_noise_free and (claim.name == "stable" or not any(tap.delayed for tap in block.own)):
            for root, formulas in _roots(case, block, sp.S.Zero, closed=False):
                yield from (
                    Plan("unstable_root", {**data, **root}, formulas) for data in departures(case, block.rows)
                )


def _linear_blocks(case: Case) -> Iterator[tuple[Block, Data, Expr, bool]]:
    """Linear blocks, each with a rule's data, the rate to beat, and whether second moments are claimed."""
    model, statement = case.model, case.problem.statement
    if isinstance(statement, Property):
        for block in _closed_blocks(case, statement.point):
            if block.is_linear and (statement.name != ATTRACTING or block.is_noise_free):
                sides = [Relation(side, ">") for side in off_point(case, statement.point, block.rows)]
                yield (
                    block,
                    {"rows": block.rows, "start": inner_point(case, sides)},
                    sp.S.Zero,
                    statement.name != ATTRACTING,
                )
        return
    bound = bound_of(case.problem)
    rows = tuple(rows_of(model, bound.subject))
    if case.probe or not (
        model.delayed and is_upper(bound) and len(rows) == 1 and upstream(model, rows) == rows
    ):
        return
    inside = inner_point(case)
    for open_point in [*equilibria(model, (), rows), (sp.S.Zero,) * len(inside)][:1]:
        point = settled(open_point, model.states, (sp.S.Zero,) * len(inside))
        block = block_of(model, rows, point)
        polynomial = bound.subject.as_poly(*block.states)
        if block.is_linear and polynomial is not None and polynomial.degree() in (1, 2):
            start = inner_point(case, [Relation(side, ">") for side in off_point(case, point, rows)])
            power, claimed = (
                int(polynomial.degree()),
                case.claimed(start) if bound.kind == "exponent" else 0.0,
            )
            exact = bound.kind == "exponent" and (bound.op == "<" or case.problem.chosen)
            rate = rational(
                claimed / power + (0 if exact else 1e-4 * (abs(claimed) + 0.01)), 12 if exact else 6
            )
            yield (
                block,
                {"rows": rows, "start": start, "point": point, "power": power, "rate": rate},
                rate,
                power == 2,
            )


def linear_moments(case: Case) -> Iterator[Plan]:
    for block, data, rate, squared in _linear_blocks(case):
        with suppress(*REFUSALS):
            for root, formulas in _roots(case, block, rate, closed=True):
                yield Plan("root_of_mean", {**data, **root}, formulas)
            if squared and not case.probe and any(tap.delayed for tap in block.own):
                yield from _gains(case, block, data, float(rate))


def _gains(case: Case, block: Block, data: Data, rate: float) -> Iterator[Plan]:
    speed = _speed(case, block) + abs(rate)
    frequencies = speed * np.geomspace(1e-4, 3e3, 4000)
    values = {RATE: rate + 1j * frequencies}
    for index in range(len(block.rows)):
        tops, bottom = loop_transfers(block, index)
        density = (
            sum(np.abs(evaluate(top, values)) ** 2 for top in tops) / np.abs(evaluate(bottom, values)) ** 2
        )
        gains = np.cumsum(density * np.gradient(frequencies)) / np.pi
        if gains[-1] > 1.002:
            high = frequencies[np.argmax(gains > min((1 + gains[-1]) / 2, 1.1))]
            band = rational(frequencies[0], 1), rational(1.1 * high, 2)
            yield Plan(
                "noise_gain", {**data, "index": index, "band": band}, {"gain, about": rational(gains[-1], 3)}
            )


def stationary_variance(case: Case) -> Iterator[Plan]:
    bound = bound_of(case.problem)
    additive = all(entry.is_number for row in case.model.diffusion for entry in row)
    if case.probe or not additive or not is_upper(bound) or bound.kind == "exponent":
        return
    # Without delays the moment equations give the mean exactly.
    if (bound.of_mean and not case.model.delayed) or len(case.model.states) > LARGEST_BLOCK:
        return
    (block, curvature, least, tops, bottom), start = additive_response(case.problem), inner_point(case)
    frequencies = _speed(case, block) * np.geomspace(1e-4, 3e3, 4000)
    values = {RATE: 1j * frequencies}
    density = sum(np.abs(evaluate(top, values) / evaluate(bottom, values)) ** 2 for top in tops)
    variances = np.cumsum(density * np.gradient(frequencies)) / np.pi
    allowed = (case.claimed(start) - case.number(least)) / case.number(curvature) if bound.of_mean else 0.0
    if variances[-1] > max(1.005 * allowed, 0):
        variance = rational(max(1.001 * allowed, variances[-1] / 100), 5)
        high = frequencies[
            np.argmax(variances > min((float(variance) + variances[-1]) / 2, 2 * float(variance)))
        ]
        data = {
            "start": start,
            "variance": variance,
            "band": (rational(frequencies[0], 1), rational(1.1 * high, 2)),
        }
        yield Plan("stationary_variance", data, {"the variance ends above": variance})
