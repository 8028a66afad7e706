"""Changes of variable: elimination by equalities, slack variables, and shifts to a centre."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from itocheck.proofs.checker.algebra.polynomials import POSITIVE, Poly, substituted
from itocheck.proofs.checker.algebra.rules import rewritten
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.algebra.facts import in_powers_of, is_inequality, signs_of, strict_side

MOST_CHANGES = 12
LARGEST_CONCLUSION = 4000


@dataclass(frozen=True, eq=False)
class Change:
    """numerator/denominator takes the place of the variable."""

    variable: int
    numerator: Poly
    denominator: Poly

    def data(self, system: System) -> Data:
        return {
            "variable": system.ring.symbols[self.variable],
            "numerator": system.ring.write(self.numerator),
            "denominator": system.ring.write(self.denominator),
        }

    def of(self, poly: Poly) -> Poly:
        return substituted(poly, self.variable, self.numerator, self.denominator)

    def applied(self, system: System) -> System:
        return rewritten(system, self.variable, self.numerator, self.denominator)


@dataclass(frozen=True, eq=False)
class Frame:
    """A system after some changes."""

    system: System
    changes: tuple[Change, ...] = ()

    def after(self, change: Change) -> Frame:
        return Frame(change.applied(self.system), (*self.changes, change))

    def original(self, point: Sequence[Any]) -> list[Any]:
        """A point of the frame, in the first coordinates."""
        values = list(point)
        for change in reversed(self.changes):
            values[change.variable] = change.numerator(*values) / change.denominator(*values)
        return values


def reflection(system: System, variable: int) -> Change:
    return Change(variable, -system.ring.variables[variable], system.ring.one)


def _linear(fact: Fact) -> Iterator[tuple[int, Poly, Poly]]:
    """(x, a, b) for each way to write the fact's polynomial as a x + b."""
    for variable in sorted(fact.variables):
        constant, slope, *higher = in_powers_of(fact, variable)
        if not higher:
            yield variable, slope, constant


def eliminations(system: System) -> list[tuple[Change, bool]]:
    """Ways to solve an equality, best first, and whether the denominator is evidently positive.

    The best keep the variable's sign evident. So the equations of an equilibrium are solved for
    rates, and its coordinates stay as free parameters.
    """
    ranked = []
    for fact in system.facts:
        for variable, slope, constant in _linear(fact) if fact.sense == "==" else ():
            side = strict_side(slope, system.signs)
            change = Change(variable, -(side or 1) * constant, (side or 1) * slope)
            loses_sign = not signs_of(change.numerator, system.signs) <= system.signs[variable]
            holders = [f for f in (*system.facts, system.conclusion) if variable in f.variables]
            growth = sum(len(in_powers_of(f, variable)) - 1 for f in holders)
            ranked.append(((not side, loses_sign, len(slope), growth, len(fact.terms)), change, bool(side)))
    return [(change, evident) for _, change, evident in sorted(ranked, key=lambda entry: entry[0])]


def slacks(system: System) -> Iterator[tuple[Change, Fact, bool]]:
    """Changes that make a fact into a variable, and whether the old variable's sign then stays evident."""
    for fact in filter(is_inequality, system.facts):
        for variable, slope, constant in _linear(fact):
            if side := strict_side(slope, system.signs):
                x = system.ring.variables[variable]
                signs = list(system.signs)
                signs[variable] = POSITIVE if fact.sense == ">" else POSITIVE | {0}
                numerator = side * (x - constant)
                keeps_sign = signs_of(numerator, signs) <= system.signs[variable]
                yield Change(variable, numerator, side * slope), fact, keeps_sign


def _shifts(system: System, variable: int) -> Iterator[Change]:
    """Guesses at a centre c, such that the conclusion is simpler in x - c. In m (x - c)^k the
    two highest powers of x have the ratio -k c, so pairs of terms vote for c."""
    coefficients = in_powers_of(system.conclusion, variable)
    votes: Counter[tuple[tuple[tuple[int, int], ...], int, int]] = Counter()
    for k in range(1, len(coefficients)):
        if len(coefficients[k]) * len(coefficients[k - 1]) > 3000:
            continue
        lower = [(Counter(dict(powers)), c) for powers, c in Fact(coefficients[k - 1], ">").terms]
        for powers, c in Fact(coefficients[k], ">").terms:
            for below, d in lower:
                ratio = dict(below)
                for i, power in powers:
                    ratio[i] = ratio.get(i, 0) - power
                moved = tuple(sorted(item for item in ratio.items() if item[1]))
                if len(moved) <= 3 and all(power > 0 or system.signs[i] == POSITIVE for i, power in moved):
                    centre = -d / (k * c)
                    votes[moved, int(centre.p), int(centre.q)] += k
    ring = system.ring
    for (moved, p, q), count in votes.most_common(3):
        if count > 1:
            above = ring.product(ring.variables[i] ** power for i, power in moved if power > 0)
            under = ring.product(ring.variables[i] ** -power for i, power in moved if power < 0)
            yield Change(variable, ring.variables[variable] + above * p / q, under)


def sparsest(system: System, parameters: frozenset[int]) -> Frame:
    """Make changes for as long as they shorten the conclusion."""
    frame = Frame(system)
    for _ in range(MOST_CHANGES):
        conclusion = frame.system.conclusion
        options = [change for change, _, _ in slacks(frame.system) if change.variable in conclusion.variables]
        for variable in sorted(conclusion.variables - parameters or conclusion.variables):
            if len(in_powers_of(conclusion, variable)) > 2:
                options.extend(_shifts(frame.system, variable))
        sizes = [(len(change.of(conclusion.poly)), change.variable in parameters) for change in options]
        if not options or min(sizes)[0] >= len(conclusion.poly):
            break
        frame = frame.after(best := options[sizes.index(min(sizes))])
        if 1 not in frame.system.signs[best.variable]:
            frame = frame.after(reflection(system, best.variable))
    return frame


def slackened(frame: Frame, among: frozenset[int] | None) -> Frame:
    """Make facts into variables wherever no sign is lost. `among` limits it to facts in those variables."""
    for _ in frame.system.facts:
        system = frame.system
        options = [
            change
            for change, fact, keeps_sign in slacks(system)
            if keeps_sign and (among is None or fact.variables <= among)
        ]
        costs = [_cost(system, change) for change in options]
        if not options or min(costs)[1] > LARGEST_CONCLUSION:
            break
        frame = frame.after(options[costs.index(min(costs))])
    return frame


def _cost(system: System, change: Change) -> tuple[int, int]:
    return sum(change.variable in f.variables for f in system.facts), len(change.of(system.conclusion.poly))


def frames(system: System, parameters: frozenset[int]) -> Iterator[Frame]:
    """Coordinates in which to look for an identity, likeliest first."""
    plain, sparse = Frame(system), sparsest(system, parameters)
    yield sparse
    seen: list[Sequence[str]] = [_signature(sparse)]
    for start, among in ((sparse, parameters), (plain, frozenset[int]()), (sparse, None), (plain, None)):
        frame = slackened(start, among)
        if _signature(frame) not in seen:
            seen.append(_signature(frame))
            yield frame


def _signature(frame: Frame) -> Sequence[str]:
    return [change.numerator.str() for change in frame.changes]
