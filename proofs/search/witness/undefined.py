"""Look for admissible points at which a statement is undefined."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.evidence import Data
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.witness.algebraic import algebraic_point
from itocheck.proofs.search.witness.families import STYLES, families
from itocheck.proofs.search.witness.hunt import Hunt
from itocheck.proofs.search.witness.margins import Reading, read
from itocheck.proofs.search.witness.quadrature import Array, growth_rates
from itocheck.proofs.search.witness.regions import Region
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, uniform
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import KernelClass, Model
from itocheck.symbolic.nodes import Density, Expr, Int, Symbol, symbol
from itocheck.symbolic.relations import Guard, Relation
from itocheck.symbolic.signs import surely_positive

WORK = 6000
NEAR = 0.02
HALF_WIDTHS = (sp.Rational(1, 10), sp.Rational(1, 10**4), sp.Rational(1, 10**12))
# The claims of one model share most of their guards, so a fruitless search is made only once.
_searched: set[tuple[Setting, bool]] = set()


@dataclass(frozen=True)
class Failure:
    """One way for a guard to fail. `places` stand for its variables of integration, held by `inside`.
    `kernels` have a density at those places."""

    guard: Guard
    relations: tuple[Relation, ...]
    places: tuple[Symbol, ...]
    inside: tuple[Relation, ...]
    kernels: Mapping[str, Distribution]


def undefined_points(
    setting: Setting, guards: Sequence[Guard], budget: Budget, thorough: bool, fixed: Assignment | None = None
) -> Iterator[Data]:
    """Candidate data for the rule `undefined`."""
    possible = [
        failure
        for guard in guards
        for failure in _failures(guard, setting.model)
        if not _excluded(failure, setting)
    ]
    for failure in possible if thorough else _suspects(setting, possible, budget):
        narrowed = setting.assuming(*failure.inside, *failure.relations)
        if (narrowed, thorough) in _searched and not fixed:
            continue
        met = False
        candidates = families(narrowed, fixed=Assignment(kernels=failure.kernels) | (fixed or Assignment()))
        for point, _ in Hunt((), budget).candidates(
            islice(candidates, 4 if thorough else 2), WORK * (1 + 3 * thorough)
        ):
            met = True
            yield from _data(failure, point)
        family = next(families(narrowed), None) if thorough and not budget.spent else None
        share = budget.share(0.3 / len(possible), at_most=2.0)
        if family and (solved := algebraic_point(narrowed, family, failure.relations, share)):
            yield from _data(failure, solved)
        elif not (met or fixed or budget.spent):
            _searched.add((narrowed, thorough))


def heavy_tailed_points(setting: Setting, integral: Int, budget: Budget) -> Iterator[Assignment]:
    """Admissible points at which the integrand does not decay, and its kernel has no mean."""
    if integral.kernel is None:
        return
    kernel = setting.model.kernel(integral.kernel.name)
    heavy = Distribution(pieces=((1 / (1 + LAG - kernel.lower) ** 2, kernel.lower, sp.oo),))
    for rate in growth_rates(integral.body, integral.variable) if kernel.upper == sp.oo else ():
        if surely_positive(-rate, setting.hypotheses) or integral.body == integral.kernel:
            continue
        for op in (">", "=="):
            candidates = families(
                setting.assuming(Relation(rate, op)), fixed=Assignment(kernels={kernel.name: heavy})
            )
            yield from (
                point for point, _ in islice(Hunt((), budget).candidates(islice(candidates, 1), WORK), 1)
            )


def _failures(guard: Guard, model: Model) -> Iterator[Failure]:
    places = {span.variable: symbol(f"_place{k}") for k, span in enumerate(guard.ranges)}
    placed = guard.map(lambda side: side.xreplace(places))
    inside = tuple(
        r for span in placed.ranges for r in _within(places[span.variable], span.lower, span.upper)
    )
    ways = tuple(way for way in placed.fails if all(relation.right != sp.oo for relation in way))
    if (
        places
        and not ways
        and [len(both) for both in placed.holds] == [1]
        and not placed.holds[0][0].has(sp.oo)
    ):
        # This refutes nothing, but a claim that may be undefined must not be called supported.
        ways = ((placed.holds[0][0].negated(),),)
    for way in ways:
        weights = [relation.left for relation in way if isinstance(relation.left, Density)]
        supports = {kernel.name: kernel for kernel in model.kernels}
        if any(weight.name not in supports for weight in weights):
            continue
        kernels = {weight.name: _spread(supports[weight.name]) for weight in weights}
        held = tuple(
            r for f in weights for r in _within(f.args[0], supports[f.name].lower, supports[f.name].upper)
        )
        both = tuple(relation for relation in way if relation.left not in weights)
        # Under an integral it must fail on a whole neighbourhood.
        opened = tuple(replace(r, op=r.op[0]) if places and r.sense == ">=" else r for r in both)
        for relations in dict.fromkeys((opened, both)):
            yield Failure(guard, relations, tuple(places.values()), inside + held, kernels)


def _within(place: Expr, lower: Expr, upper: Expr) -> list[Relation]:
    return [Relation(place, op, end) for op, end in ((">", lower), ("<", upper)) if not end.is_infinite]


def _spread(kernel: KernelClass) -> Distribution:
    if kernel.upper != sp.oo:
        return uniform(kernel.lower, kernel.upper)
    return Distribution(pieces=((sp.exp(kernel.lower - LAG), kernel.lower, sp.oo),))


def _excluded(failure: Failure, setting: Setting) -> bool:
    return any(
        relation.op != "!="
        and any(
            surely_positive(gap, setting.hypotheses)
            for gap in ((relation.gap, -relation.gap) if relation.op == "==" else (-relation.gap,))
        )
        for relation in failure.relations
    )


def _suspects(setting: Setting, failures: Sequence[Failure], budget: Budget) -> list[Failure]:
    """The failures that a first sample meets, straddles or comes close to."""
    plain = [failure for failure in failures if not failure.places]
    watched = [relation for failure in plain for relation in failure.relations]
    near: set[Relation] = set()
    hunt = Hunt((), budget)
    for family in islice(families(setting, watched, styles=STYLES[1:]), 1 if plain else 0):
        region = Region(family, hunt.meter)
        try:
            for batch in hunt.batches(region, WORK, size=256):
                floats = region.floats(batch.points[:, batch.admissible])
                near |= {r for r in watched if batch.admissible.any() and _comes_close(read(r, floats))}
        except Unsupported:
            near = set(watched)
    return [failure for failure in failures if failure.places or near.issuperset(failure.relations)]


def _comes_close(reading: Reading) -> Array:
    if reading.sense == "==" and np.any(reading.gap > 0) and np.any(reading.gap < 0):
        return True
    return np.any(reading.margin > -NEAR)


def _data(failure: Failure, point: Assignment) -> Iterator[Data]:
    witness = replace(
        point, values={name: x for name, x in point.values.items() if name not in failure.places}
    )
    centres = [sp.Rational(str(sp.N(point.values[place], 20))) for place in failure.places]
    for width in HALF_WIDTHS if centres else HALF_WIDTHS[:1]:
        yield {
            "witness": witness,
            "guard": failure.guard,
            "box": tuple((x - width, x + width) for x in centres),
        }
