"""Random points that satisfy a set of facts, over many orders of magnitude and on the boundaries.

The variables are drawn one at a time, each from the interval that its facts leave, given those
before it. The points expose false goals, guess signs, and tell useless terms from useful ones.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from itocheck.proofs.checker.algebra.polynomials import (
    ALLOWED,
    ZERO,
    Poly,
    Signs,
    Terms,
    substituted,
    terms_of,
)
from itocheck.proofs.checker.algebra.systems import Fact
from itocheck.proofs.search.algebra.facts import (
    factors_of,
    in_powers_of,
    is_inequality,
    key_of,
    signs_of,
    strict_side,
    variables_of,
)

Floats = NDArray[np.float64]
Level = tuple[int, tuple[Fact, ...]]  # a variable, and the facts that it is the last to enter

POINTS = 768
ROUNDING = 1e-11  # relative to the sum of the sizes of the terms
DECADES = (0.3, 0.7, 1.5, 3.0, 5.0, 8.0)
MOST_RESOLVENTS = 12
LARGEST_RESOLVENT = 40
REMEMBERED = 128


@dataclass(frozen=True)
class Sample:
    """`points[i]` holds the values of variable i. There may be no points."""

    signs: tuple[Signs, ...]
    levels: tuple[Level, ...]
    points: Floats

    @property
    def size(self) -> int:
        return int(self.points.shape[1])

    def margins(self, fact: Fact) -> Floats:
        """The polynomial over the sum of the sizes of its terms."""
        value, size = evaluate(fact.terms, self.points)
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(size), value / (size + 1e-300), np.nan)

    def suggests(self, fact: Fact) -> bool:
        """Whether no point clearly breaks the fact."""
        margins = self.margins(fact)
        if fact.sense == "!=":
            return bool(fact.terms)
        return not np.any((-abs(margins) if fact.sense == "==" else margins) < -1e-7)

    def side(self, poly: Poly) -> int:
        """1 or -1 if the polynomial seems to keep that sign, and 0 otherwise."""
        margins = self.margins(Fact(poly, ">="))
        return int(np.any(margins > 1e-7)) - int(np.any(margins < -1e-7))

    def exact_point(self, also: Fact | None = None) -> list[Any] | None:
        """Rational values that satisfy the facts and `also` exactly."""
        order: Any = range(self.size)
        if also is not None:
            margins = self.margins(also)
            merit = {"==": -abs(margins), "!=": abs(margins)}.get(also.sense, margins)
            hopeful = np.flatnonzero(merit > ROUNDING if also.sense in (">", "!=") else merit >= -ROUNDING)
            clear = hopeful[merit[hopeful] > 1e-4]
            order = [*clear[:2], *hopeful[np.argsort(-merit[hopeful], kind="stable")[:3]]]
        for column, digits in product(order[:5], (2, 17)):
            values = self._replay(self.points[:, column], digits)
            if values is not None and (also is None or _holds(also, values)):
                return values
        return None

    def _replay(self, floats: Floats, digits: int) -> list[Any] | None:
        values = [_rational(value, digits) for value in floats]
        for variable, facts in self.levels:
            for candidate in _candidates(variable, facts, list(values)):
                values[variable] = candidate
                if _sign(candidate) in self.signs[variable] and all(_holds(f, values) for f in facts):
                    break
            else:
                return None
        return values


def _rational(value: float, digits: int) -> Any:
    return flint.fmpq(*Fraction(f"{value:.{digits - 1}e}").as_integer_ratio())


def _sign(value: Any) -> int:
    return int(value > 0) - int(value < 0)


def _holds(fact: Fact, values: Sequence[Any]) -> bool:
    return _sign(fact.poly(*values) if values else sum(fact.poly.coeffs())) in ALLOWED[fact.sense]


def _candidates(variable: int, facts: Sequence[Fact], values: list[Any]) -> Iterator[Any]:
    """The value itself, then the nearest boundaries, then points just inside them."""
    yield values[variable]
    polys = [flint.fmpq_poly([c(*values) for c in in_powers_of(fact, variable)]) for fact in facts]
    roots = [root for poly in polys if poly.degree() > 0 for root, _ in poly.roots()]
    roots.sort(key=lambda root: abs(root - values[variable]))
    yield from roots
    for root, step, side in product(roots[:2], (10**3, 10**20), (1, -1)):
        yield root + side * root / step


def evaluate(terms: Terms, points: Floats) -> tuple[Floats, Floats]:
    """The values of a polynomial, and the sums of the sizes of its terms."""
    value, size = np.zeros(points.shape[1]), np.zeros(points.shape[1])
    with np.errstate(all="ignore"):
        for powers, coefficient in terms:
            term: Any = as_float(coefficient)
            for i, power in powers:
                for _ in range(power):
                    term = term * points[i]
            value += term
            size += abs(term)
    return value, size


def as_float(number: Any) -> float:
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return _sign(number) * 1e300


_samples: dict[Hashable, Sample] = {}


def sample_of(signs: tuple[Signs, ...], facts: Sequence[Fact], last: frozenset[int] = frozenset()) -> Sample:
    """The same facts always give the same points. The variables in `last` are drawn after the others."""
    key = (signs, last, tuple(map(key_of, facts)))
    if key not in _samples:
        if len(_samples) >= REMEMBERED:
            del _samples[next(iter(_samples))]
        levels = _plan(signs, facts, last)
        with np.errstate(all="ignore"):
            _samples[key] = Sample(signs, levels, _draw(signs, levels))
    return _samples[key]


def _plan(signs: tuple[Signs, ...], facts: Sequence[Fact], last: frozenset[int]) -> tuple[Level, ...]:
    """Choose the last variable first, and pass on to the earlier ones what it needs of them."""
    pending, levels = {key_of(fact): fact for fact in facts}, []
    while True:
        holding: dict[int, list[Fact]] = {}
        for fact in pending.values():
            for variable in fact.variables:
                holding.setdefault(variable, []).append(fact)
        if not holding:
            break
        variable = min(holding, key=lambda v: (v not in last, _awkwardness(v, holding[v], signs[v]), v))
        levels.append((variable, tuple(holding[variable])))
        pending = {key: fact for key, fact in pending.items() if variable not in fact.variables}
        for fact in _resolvents(variable, holding[variable], signs):
            if len(fact.terms) <= LARGEST_RESOLVENT * (10 if last else 1) and not fact.is_evident(signs):
                pending.setdefault(key_of(fact), fact)
    if levels:
        levels[-1] = (levels[-1][0], (*levels[-1][1], *pending.values()))
    return tuple(reversed(levels))


def _awkwardness(variable: int, facts: Sequence[Fact], signs: Signs) -> float:
    below, above, cost = int(-1 not in signs), int(1 not in signs), 0.0
    equalities = sum(fact.sense == "==" for fact in facts)
    for fact in facts:
        *lower, leading = in_powers_of(fact, variable)
        cost += 0.1 + (0, 4, 20)[min(len(lower), 3) - 1]
        if is_inequality(fact):
            coefficients = leading.coeffs()
            below += max(coefficients) > 0
            above += min(coefficients) < 0
    return cost + below * above + 30 * max(0, equalities - 1) - 3 * (equalities == 1)


def _resolvents(variable: int, facts: Sequence[Fact], signs: tuple[Signs, ...]) -> list[Fact]:
    """Consequences that are free of the variable: discriminants, and Fourier-Motzkin resolvents."""
    x = facts[0].poly.context().gen(variable)
    own = [
        Fact(side * x, ">=" if 0 in signs[variable] else ">")
        for side in (1, -1)
        if -side not in signs[variable]
    ]
    bounds: dict[int, list[tuple[Fact, Poly, Poly]]] = {1: [], -1: []}
    discriminants = []
    for fact in (*own, *facts):
        constant, slope, *higher = in_powers_of(fact, variable)
        if (
            len(higher) == 1
            and is_inequality(fact)
            and len(fact.terms) <= 5 * LARGEST_RESOLVENT
            and 1 not in signs_of(higher[0], signs)
        ):
            discriminants.append(Fact(slope**2 - 4 * higher[0] * constant, ">="))
        if higher:
            continue
        if fact.sense == "==" and (side := strict_side(slope, signs)):
            others = (other for other in (*own, *facts) if other is not fact)
            return [
                Fact(substituted(f.poly, variable, -side * constant, side * slope), f.sense) for f in others
            ]
        for side in (1, -1):
            if is_inequality(fact) and -side not in signs_of(slope, signs):
                bounds[side].append((fact, slope, constant))
    return discriminants + [
        Fact(a * d - c * b, ">" if ">" in (f.sense, g.sense) and strict_side(a * c, signs) else ">=")
        for (f, a, b), (g, c, d) in list(product(bounds[1], bounds[-1]))[:MOST_RESOLVENTS]
    ]


def _draw(signs: tuple[Signs, ...], levels: Sequence[Level]) -> Floats:
    random = np.random.default_rng(0)
    # The first points are the most moderate, so an exact point has simple values where it can.
    decades = np.repeat(DECADES, POINTS // len(DECADES))
    points = 10.0 ** (decades * np.clip(random.standard_normal((len(signs), POINTS), np.float32), -2.5, 2.5))
    on_edges = np.arange(POINTS) % 4 == 3
    for i, allowed in enumerate(signs):
        if -1 in allowed:
            points[i] *= np.where(random.random(POINTS) < 0.5, -1, 1) if 1 in allowed else -1
        if 0 in allowed:
            points[i, (on_edges & (random.random(POINTS) < 0.3)) | (allowed == ZERO)] = 0
    settled: list[int] = []
    for variable, facts in levels:
        points[variable] = _draw_one(variable, facts, signs[variable], points, on_edges, random)
        alive = np.isfinite(points[variable]) & np.isin(np.sign(points[variable]), list(signs[variable]))
        for fact in facts:
            value, size = evaluate(fact.terms, points)
            room = ROUNDING * size
            alive &= {">": value > 0, ">=": value >= -room, "==": abs(value) <= room, "!=": value != 0}[
                fact.sense
            ]
        living, dead = np.flatnonzero(alive), np.flatnonzero(~alive)
        if not len(living):
            return points[:, :0]
        # A dead point restarts from a living one, and keeps its own draws for the later variables.
        settled = sorted(variables_of(facts).union(settled))
        rows = np.array(settled)[:, None]
        points[rows, dead] = points[rows, random.choice(living, len(dead))]
    return points


def _draw_one(
    variable: int,
    facts: Sequence[Fact],
    signs: Signs,
    points: Floats,
    on_edges: NDArray[np.bool_],
    random: np.random.Generator,
) -> Floats:
    free, (coin, other_coin, share) = points[variable], random.random((3, POINTS))
    lower = np.full(POINTS, -np.inf if -1 in signs else 0.0)
    upper = np.full(POINTS, np.inf if 1 in signs else 0.0)
    for fact in filter(is_inequality, facts):
        coefficients = [evaluate(terms_of(c), points)[0] for c in in_powers_of(fact, variable)]
        if roots := _roots(coefficients):
            leading = coefficients[-1]
            outer_left = (
                (len(roots) == 2) & (leading > 0) & ((upper < roots[-1]) | (coin < 0.5) & (lower < roots[0]))
            )
            between = (len(roots) == 2) & (leading < 0)
            lower = np.fmax(
                lower, np.where(between, roots[0], np.where((leading > 0) & ~outer_left, roots[-1], np.nan))
            )
            upper = np.fmin(upper, np.where(outer_left, roots[0], np.where(leading < 0, roots[-1], np.nan)))
    for fact in facts:
        if fact.sense == "==":
            return _solution(variable, fact, lower, upper, points, random)
    size = np.where(on_edges & (share < 0.4), 0.0, abs(free))
    end = np.where(np.isfinite(lower), lower, upper)
    step = size * np.where((other_coin < 0.5) & (end != 0), abs(end), 1.0)
    part = (upper - lower) * np.minimum(size, 1 / size) / 2
    inside = np.where(other_coin < 0.5, lower + part, upper - part)
    value = np.where(np.isfinite(lower), lower + step, upper - step)
    value = np.where(np.isfinite(upper - lower), inside, value)
    return np.where((lower < free) & (free < upper) & ((share > 0.6) | np.isinf(end)), free, value)


def _roots(coefficients: Sequence[Floats]) -> list[Floats]:
    """The real roots of a linear or quadratic polynomial in increasing order, NaN where it has none."""
    if len(coefficients) == 2:
        return [-coefficients[0] / coefficients[1]]
    if len(coefficients) != 3:
        return []
    c, b, a = coefficients
    q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
    return [np.fmin(q / a, c / q), np.fmax(q / a, c / q)]


def _solution(
    variable: int, equality: Fact, lower: Floats, upper: Floats, points: Floats, random: np.random.Generator
) -> Floats:
    """A random root of the equality between the limits."""
    value, best = np.full(POINTS, np.nan), np.zeros(POINTS)
    for factor, _ in factors_of(equality)[1]:
        coefficients = [evaluate(terms_of(c), points)[0] for c in in_powers_of(Fact(factor, "=="), variable)]
        for root in _roots(coefficients):
            room = ROUNDING * abs(root)
            merit = random.random(POINTS) * ((lower - room <= root) & (root <= upper + room))
            value, best = np.where(merit > best, root, value), np.maximum(merit, best)
    return value
