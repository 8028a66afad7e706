"""A function whose drift bounds a time average, from a linear programme on samples of the region."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, islice, product

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import at_rest, bound_of, is_affine, is_upper, moves
from itocheck.proofs.checker.converses.linearisation import upstream
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.search.converses.floats import Array, Cloud, between, evaluate, rational
from itocheck.proofs.search.converses.geometry import earlier_states, inner_point, walls_of
from itocheck.proofs.search.converses.plans import Case, Plan
from itocheck.proofs.search.converses.skeleton import typical_state
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, past, symbol, t

SAMPLES, FIRST_ROWS, EXCHANGES, REFINEMENTS, WORST = 6000, 300, 8, 3, 30
# Standard deviations of the samples about the typical state, in decades.
SPREADS = (0.03, 0.1, 0.3, 0.6, 1.5, 3.0, 5.0)
LARGEST_WEIGHT, ROUNDING = 1e3, 1e-3
MOST_STATES, CEILING = 4, sp.Integer(10) ** 12


def samples(case: Case, centre: Array, faces: Sequence[Expr], count: int = SAMPLES) -> Cloud:
    """Points of the open polyhedron at all scales about the centre, each with another as its past."""
    states, random = case.model.states, np.random.default_rng(0)
    inside = np.array([case.number(x) for x in inner_point(case)])
    middle = centre + (inside - centre) * np.where(centre == 0, 0.1, 1e-6)
    shape = (len(states), count)
    factors = 10 ** (random.choice(SPREADS, shape) * random.standard_normal(shape))
    offsets = (factors - 1 / factors) * (np.abs(centre) + 1)[:, None] / 2
    signed = np.array([state not in faces for state in states])[:, None]
    points = np.where(signed, centre[:, None] + offsets, middle[:, None] * factors)
    for face in faces:
        gap = evaluate(face, dict(zip(states, points, strict=True)))
        room = evaluate(face, dict(zip(states, inside, strict=True)))
        share = room / (room - gap) * (1 - 10 ** random.uniform(-6, 0, count))
        points = np.where(gap > 0, points, inside[:, None] + share * (points - inside[:, None]))
    pasts = np.where(random.random(count) < 0.2, points, np.roll(points, 1, axis=1))
    return dict(zip((*states, *earlier_states(states)), (*points, *pasts), strict=True))


def values_on(case: Case, expression: Expr, cloud: Cloud) -> Array:
    states = case.model.states
    jump = at_rest(case.model, expression, states, earlier_states(states))
    return evaluate(jump, {t: 0.0, **cloud}) + np.zeros(len(cloud[states[0]]))


def _bases(case: Case, rows: Sequence[int], faces: Sequence[Expr]) -> Iterator[tuple[list[Expr], list[Expr]]]:
    """Terms whose weights must not be negative, and terms whose weights are free. Simple ones come first."""
    model, time = case.model, symbol("%time")
    states = [model.states[row] for row in rows]
    reads = {
        node for row in rows for e in (model.drift[row], *model.diffusion[row]) for node in e.atoms(Past)
    }
    lagged = [node for node in sorted(reads, key=sp.default_sort_key) if node.lag.is_number and node.lag > 0]

    def memories(power: int) -> list[Expr]:
        kept = (node for node in lagged if power == 2 or node.state in faces)
        return [Int(past(node.state, time) ** power, time, node.args[0], t) for node in kept]

    barriers = [-sp.log(face) for face in faces] + memories(1)
    if faces:
        yield barriers, states
    for degree in (2, 4) if len(states) == 1 else (2,):
        powers = range(1, degree + 1)
        products = [sp.Mul(*part) for k in powers for part in combinations_with_replacement(states, k)]
        yield barriers + memories(2), products


class _Programme:
    """Weights c for which slack - drifts c has a margin and heights c is bounded below, on samples."""

    def __init__(self, case: Case, columns: Sequence[Expr], faces: Sequence[Expr], cloud: Cloud) -> None:
        """The columns are the slack, then the drifts, then the heights."""
        states = case.model.states
        self.names, self.faces, self.count = list(cloud), faces, len(columns) // 2
        self.columns = [at_rest(case.model, e, states, earlier_states(states)) for e in columns]
        self.points, self.random = np.array(list(cloud.values())), np.random.default_rng(0)
        self.values = self._at(self.points)
        self.units = np.median(np.abs(self.values), axis=0) + 1e-300

    def _at(self, points: Array) -> Array:
        values = {t: 0.0, **dict(zip(self.names, points, strict=True))}
        return np.column_stack([evaluate(e, values) + 0 * points[0] for e in self.columns])

    def _rows(self) -> tuple[Array, Array]:
        """A and b, for b + A c > 0 in scaled weights. Each point has two rows."""
        drifts, heights = np.split(self.values[:, 1:], 2, axis=1)
        units, sizes = np.split(self.units[1:], 2)
        floor = np.full(len(drifts), 10 * LARGEST_WEIGHT)
        terms = np.vstack([-drifts, heights / (np.max(sizes / units) + 1e-300)]) / units
        return terms, np.concatenate([self.values[:, 0] / self.units[0], floor])

    def _refine(self, weights: Array) -> None:
        """Add points about those where the weights come nearest to failing."""
        values = self.values[:, : 1 + self.count] / self.units[: 1 + self.count] * np.append(1, -weights)
        parents = np.argsort(values.sum(axis=1) / np.abs(values).sum(axis=1))[:WORST]
        points = np.repeat(self.points[:, parents], WORST, axis=1)
        points *= 10 ** (
            self.random.choice(SPREADS[:5], points.shape) * self.random.normal(size=points.shape)
        )
        half = len(points) // 2
        for face, part in product(self.faces, (slice(half), slice(half, None))):
            points = points[:, evaluate(face, dict(zip(self.names, points[part], strict=False))) > 0]
        self.points, self.values = (
            np.hstack([self.points, points]),
            np.vstack([self.values, self._at(points)]),
        )

    def solve(self, signed: int) -> list[Expr] | None:
        """Small weights that survive rounding. The first `signed` of them are not negative."""
        from scipy.optimize import linprog

        terms, given = (part[:: 2 * SAMPLES // FIRST_ROWS] for part in self._rows())
        scales = self.units[0] / self.units[1 : 1 + self.count]
        for _ in range(EXCHANGES):
            # The unknowns are the positive parts of the weights, the negative parts, and the margin.
            both = np.hstack([terms, -terms[:, signed:]])
            table = np.column_stack([ROUNDING * np.abs(both) - both, np.ones(len(given)), given])
            norms = np.abs(table).sum(axis=1, keepdims=True)
            if not np.all(np.isfinite(norms)):
                return None
            table /= np.maximum(np.sqrt(norms), norms / 1e6)
            cost, bounds = [1e-6] * both.shape[1], [(0.0, LARGEST_WEIGHT)] * both.shape[1]
            found = linprog([*cost, -1.0], table[:, :-1], table[:, -1], bounds=[*bounds, (0.0, 0.1)])
            if not found.success or found.x[-1] < 1e-6:
                return None
            best = found.x[: self.count] - np.append(np.zeros(signed), found.x[self.count : -1])
            for _ in range(REFINEMENTS):
                self._refine(best)
            every, bases = self._rows()
            for digits in (2, 3, 5):
                weights = [rational(c, digits) for c in best * (np.abs(best) > 1e-9) * scales]
                rounded = np.array(weights, dtype=float) / scales
                margins = bases + every @ rounded - found.x[-1] / 2
                if margins.min() > 0:
                    return weights
            relative = margins / (np.abs(bases) + np.abs(every) @ np.abs(rounded))
            missed = np.append(np.argsort(relative)[:WORST], np.flatnonzero(margins < 0)[:WORST])
            terms, given = np.vstack([terms, every[missed]]), np.append(given, bases[missed])
        return None


def _height(case: Case, term: Expr, faces: Sequence[Expr]) -> Expr:
    """A polynomial that lies below the term, up to a constant. A log asks for growth away from every face,
    which keeps the drift of the sum below a multiple of it."""
    if term.has(sp.log):
        rooms = (case.number(at_rest(case.model, face, inner_point(case))) for face in faces)
        return -ROUNDING * sp.Add(*(face / room for face, room in zip(faces, rooms, strict=True)))
    return sp.S.Zero if term.has(Int) else term


def sizes(states: Sequence[Symbol], faces: Sequence[Expr]) -> Iterator[Expr]:
    """Sums in which each state counts as much as the next, far more or far less, as in a food chain."""
    terms = [state if state in faces else state**2 for state in states]
    for ratio in (sp.S.One, sp.Rational(1, 100), sp.Integer(100))[: 2 * len(states) - 1]:
        weights = [ratio**k for k in range(len(terms))]
        yield sp.Add(*(weight * term for weight, term in zip(weights, terms, strict=True))) / min(weights)


def _size(case: Case, function: Expr, states: Sequence[Symbol], faces: Sequence[Expr], cloud: Cloud) -> Expr:
    """A sum that seems to bound its own drift and the function's, or else 0."""
    for size in sizes(states, faces):
        drifts = [values_on(case, multiply_out(generator(case.model, e)), cloud) for e in (function, size)]
        if np.max(drifts / (1 + values_on(case, size, cloud))) < 1e7:
            return size
    return sp.S.Zero


def drift_bound(case: Case) -> Iterator[Plan]:
    model, bound = case.model, bound_of(case.problem)
    subject = bound.subject
    if case.probe or bound.kind == "exponent" or subject.has(t, Past) or not moves(subject, model):
        return
    rows = upstream(model, rows_of(model, subject))
    start, centre, faces = inner_point(case), typical_state(case), walls_of(model, rows)
    claimed, sign = case.claimed(start), 1 if is_upper(bound) else -1
    typical = evaluate(subject, dict(zip(model.states, centre, strict=True)))
    # The typical state ignores the spread, which a curved observable feels.
    curved = len(rows) == 1 and not is_affine(subject, model.states)
    if len(rows) > MOST_STATES or not (curved or sign * (typical - claimed) > 1e-3 * abs(claimed)):
        return
    gap = min(abs(typical - claimed) / 20, abs(claimed) / 100 or np.inf) or 1e-4
    level = between(claimed, claimed + sign * max(gap, 1e-4 * abs(claimed)))
    cloud = samples(case, centre, faces)
    for signed, free in islice(_bases(case, rows, faces), None if case.thorough else 1):
        basis = [*signed, *free]
        columns = [sign * (subject - level), *(generator(model, term) for term in basis)]
        columns += [_height(case, term, faces) for term in basis]
        if weights := _Programme(case, columns, faces, cloud).solve(len(signed)):
            function = sp.Add(*(weight * term for weight, term in zip(weights, basis, strict=True)))
            data = {"function": function, "level": level, "ceiling": CEILING, "start": start, "faces": faces}
            if bound.of_mean and bound.kind == "limit" and is_upper(bound):
                data["size"] = _size(case, function, [model.states[row] for row in rows], faces, cloud)
            name = "the average is at least" if is_upper(bound) else "the average is at most"
            yield Plan("drift_bound", data, {"function": function, name: level})
