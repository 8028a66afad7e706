"""Steps that may leave a false premise. Sample points suggest which are worth trying."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

from itocheck.proofs.checker.algebra.polynomials import Poly, coefficients_in
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.search.algebra import steps
from itocheck.proofs.search.algebra.facts import (
    factors_of,
    in_powers_of,
    is_inequality,
    strict_side,
    variables_of,
)
from itocheck.proofs.search.algebra.reductions import free_variables, separable_variables, splits
from itocheck.proofs.search.algebra.sampling import Sample
from itocheck.proofs.search.algebra.steps import NEGATION, Step

LARGEST_DISCRIMINANT = 20_000


def by_factors(system: System, sample: Sample) -> Iterator[Step]:
    """Find the sign of each factor."""
    conclusion, first = system.conclusion, len(system.facts)
    constant, factors = factors_of(conclusion)
    if sum(power for _, power in factors) < 2:
        return
    if conclusion.sense == "==":
        for factor, _ in factors:
            terms = [(1, 1, (NEGATION,)), (-conclusion.poly / factor, 1, (first,))]
            yield steps.identity(system, terms, [Fact(factor, "==")])
        return
    lemmas, indices = [], []
    for k, (factor, power) in enumerate(factors):
        signed = is_inequality(conclusion) and power % 2 == 1
        side = sample.side(factor) if signed else 1
        if not side or (not signed and conclusion.sense == ">="):
            return
        constant *= side
        lemmas.append(Fact(side * factor, conclusion.sense if signed else "!="))
        indices += [first + k] * power
    if constant > 0 or conclusion.sense == "!=":
        side = 1 if is_inequality(conclusion) else -1
        yield steps.identity(
            system, [(side, 1, (NEGATION,)), (constant * system.ring.one, 1, indices)], lemmas
        )


def by_inequalities(system: System, sample: Sample) -> Iterator[Step]:
    """p == 0 from p >= 0 and p <= 0, and p != 0 from p > 0 or p < 0."""
    poly, first = system.conclusion.poly, len(system.facts)
    if system.conclusion.sense == "==":
        terms = [(1, 1, (NEGATION, NEGATION)), (1, 1, (first, first + 1))]
        yield steps.identity(system, terms, [Fact(poly, ">="), Fact(-poly, ">=")])
    elif system.conclusion.sense == "!=" and (side := sample.side(poly)):
        yield steps.identity(system, [(-side, 1, (NEGATION,)), (1, 1, (first,))], [Fact(side * poly, ">")])


def by_parameter_monomials(system: System, parameters: frozenset[int]) -> Iterator[Step]:
    """Treat the coefficient of each monomial in the free parameters by itself."""
    yield from splits(system, separable_variables(system))
    free = [variable for variable in free_variables(system) if variable in parameters]
    yield from splits(system, free)
    for variable in free if len(free) > 1 else ():
        yield from splits(system, [variable])


@dataclass(frozen=True)
class _Bound:
    """The fact `side * scale * x + offset`, where scale > 0."""

    fact: Fact
    side: int
    scale: Poly
    offset: Poly

    def of(self, constant: Poly, slope: Poly) -> Poly:
        """`scale` times the linear function's value at the bound."""
        return self.scale * constant - self.side * slope * self.offset


def _bounds(system: System, variable: int) -> list[_Bound]:
    found = []
    for fact in filter(is_inequality, (*system.sign_facts([variable]), *system.facts)):
        if variable in fact.variables:
            offset, slope, *higher = in_powers_of(fact, variable)
            if not higher and (side := strict_side(slope, system.signs)):
                found.append(_Bound(fact, side, side * slope, offset))
    return found


def _ranked(system: System, parameters: frozenset[int]) -> list[int]:
    """States before parameters, low degrees first, then those in few terms."""

    def rank(variable: int) -> tuple[bool, int, int]:
        coefficients = in_powers_of(system.conclusion, variable)
        return variable in parameters, len(coefficients), -len(coefficients[0])

    return sorted(sorted(system.conclusion.variables), key=rank)


def by_monotonicity(system: System, sample: Sample, variables: Sequence[int]) -> Iterator[Step]:
    """A monotone function is least at one end of its range."""
    for variable in variables:
        constant, slope, *higher = in_powers_of(system.conclusion, variable)
        side = 0 if higher else sample.side(slope)
        for bound in _bounds(system, variable) if side else ():
            if bound.side == side:
                yield from _at_one_end(system, bound, side * slope, bound.of(constant, slope))


def by_removing_a_parameter(system: System, sample: Sample, parameters: frozenset[int]) -> Iterator[Step]:
    """Steps that leave each premise with fewer parameters or fewer terms."""
    held = [variable for variable in _ranked(system, parameters) if variable in parameters]
    yield from _by_a_margin(system)
    for variable in held:
        if -1 not in system.signs[variable]:
            yield from splits(system, [variable])
    for group in dict.fromkeys(fact.variables for fact in system.facts if fact.variables <= parameters):
        yield from _with_and_without(system, group)
    yield from by_monotonicity(system, sample, held)


def _by_a_margin(system: System) -> Iterator[Step]:
    """Let the terms that evidently grow with a free variable make the inequality strict."""
    conclusion, rest = system.conclusion, system.conclusion.poly
    for variable in free_variables(system) if conclusion.sense == ">" else ():
        without = rest.subs({variable: 0})
        if Fact(rest - without, ">=").is_evident(system.signs):
            rest = without
    if 0 < len(rest) < len(conclusion.poly):
        yield _as_a_sum(system, Fact(conclusion.poly - rest, ">"), Fact(rest, ">="))


def _as_a_sum(system: System, first: Fact, second: Fact) -> Step:
    indices = (NEGATION, len(system.facts), len(system.facts) + 1)
    return steps.identity(system, [(1, 1, (index,)) for index in indices], [first, second])


def _with_and_without(system: System, variables: frozenset[int]) -> Iterator[Step]:
    """The terms that hold one of the variables, such as a weight and its absolute value, and the rest."""
    conclusion = system.conclusion
    rest = conclusion.poly.subs(dict.fromkeys(variables, 0))
    if 0 < len(rest) < len(conclusion.poly):
        yield _as_a_sum(system, Fact(conclusion.poly - rest, ">="), Fact(rest, conclusion.sense))


def by_bounds(system: System, sample: Sample, parameters: frozenset[int]) -> Iterator[Step]:
    """A concave function is least at one of the ends of an interval."""
    variables = _ranked(system, parameters)
    yield from by_monotonicity(system, sample, variables)
    for variable in variables:
        _, slope, *higher = in_powers_of(system.conclusion, variable)
        if (len(higher) == 1 and sample.side(higher[0]) < 0) or not (higher or sample.side(slope)):
            for lower, upper in product(_bounds(system, variable), repeat=2):
                if lower.side > upper.side:
                    yield from _at_both_ends(system, variable, lower, upper)


def _at_one_end(system: System, bound: _Bound, slope: Poly, value: Poly) -> Iterator[Step]:
    first = len(system.facts)
    terms = [(bound.scale, 1, (NEGATION,)), (1, 1, (first, first + 1)), (1, 1, (first + 2,))]
    yield steps.identity(system, terms, [bound.fact, Fact(slope, ">="), Fact(value, system.conclusion.sense)])
    if system.conclusion.sense == bound.fact.sense == ">":
        yield steps.identity(system, terms, [bound.fact, Fact(slope, ">"), Fact(value, ">=")])


def _at_both_ends(system: System, variable: int, lower: _Bound, upper: _Bound) -> Iterator[Step]:
    """The polynomial is its chord plus a multiple of the product of the two bounds."""
    scale, zero = lower.scale * upper.scale, system.ring.zero
    bulge = -[*in_powers_of(system.conclusion, variable), zero][2]
    chord = scale * system.conclusion.poly - bulge * lower.fact.poly * upper.fact.poly
    constant, slope, *_ = *coefficients_in(chord, variable), zero
    width = upper.scale * lower.offset + lower.scale * upper.offset
    low, high, wide, bent, at_low, at_high = range(len(system.facts), len(system.facts) + 6)
    terms: Sequence[steps.Product] = [
        (scale, 1, (wide, NEGATION)),
        (1, 1, (wide, bent, low, high)),
        (1, 1, (at_low, high)),
        (1, 1, (at_high, low)),
    ]
    choices = [(">=", ">=")]
    if system.conclusion.sense == ">":
        choices = [(">", ">=")] * (upper.fact.sense == ">") + [(">=", ">")] * (lower.fact.sense == ">")
    for senses in choices:
        ends = [
            Fact(bound.of(constant, slope), sense)
            for bound, sense in zip((lower, upper), senses, strict=True)
        ]
        yield steps.identity(
            system, terms, [lower.fact, upper.fact, Fact(width, ">"), Fact(bulge, ">="), *ends]
        )


def by_discriminant(system: System, sample: Sample, parameters: frozenset[int]) -> Iterator[Step]:
    """a x^2 + b x + c is nonnegative if a, c and 4ac - b^2 are. Repeated, this tests principal minors."""
    first, sense = len(system.facts), system.conclusion.sense
    variables = sorted(_ranked(system, parameters), key=lambda variable: -1 not in system.signs[variable])
    for variable in variables:
        if len(coefficients := in_powers_of(system.conclusion, variable)) != 3:
            continue
        (c, b, a), x = coefficients, system.ring.variables[variable]
        if len(b) ** 2 + len(a) * len(c) > LARGEST_DISCRIMINANT or sample.side(a) <= 0:
            continue
        minor = 4 * a * c - b * b
        terms: list[steps.Product] = [(4, 1, (first, NEGATION)), (1, 2 * a * x + b, ()), (1, 1, (first + 1,))]
        yield steps.identity(system, terms, [Fact(a, ">"), Fact(minor, sense)])
        if sense == ">=" and not strict_side(a, system.signs):
            terms = [(2, x, (first, NEGATION)), (2, 1, (first + 1, NEGATION)), (1, x, (first + 2,))]
            terms += [(1, 1, (NEGATION, NEGATION)), (1, a * x * x - c, ())]
            yield steps.identity(system, terms, [Fact(part, ">=") for part in (a, c, minor)])


def _zero_or_not(system: System, poly: Poly) -> Step:
    return steps.cases(system, Fact(poly, "!="))


def product_equalities(system: System) -> list[int]:
    """The equalities that list alternatives, as those of abs, min and max do."""
    return [i for i, fact in enumerate(system.facts) if fact.sense == "==" and len(factors_of(fact)[1]) > 1]


def by_roots_of_an_equality(system: System) -> Iterator[Step]:
    """If a product is zero, its first factor is zero or else the rest is."""
    products = [system.facts[index] for index in product_equalities(system)]
    if products:
        nearest = min(
            products,
            key=lambda fact: (
                fact.variables.isdisjoint(system.conclusion.variables),
                len(fact.variables - system.conclusion.variables),
            ),
        )
        yield _zero_or_not(system, min((factor for factor, _ in factors_of(nearest)[1]), key=len))


def by_vanishing(system: System) -> Iterator[Step]:
    """For a strict inequality, treat apart the case in which a variable is zero."""
    vanishing = [variable for variable in sorted(system.conclusion.variables) if 0 in system.signs[variable]]
    if vanishing:
        restricted = variables_of(fact for fact in system.facts if fact.sense in (">", "!="))
        yield _zero_or_not(system, system.ring.variables[min(vanishing, key=lambda v: v not in restricted)])


def by_a_vanishing_factor(system: System) -> Iterator[Step]:
    """A variable that divides a fact can be cancelled wherever it is not zero."""
    divisors = (
        v for fact in system.facts for v in sorted(fact.variables) if in_powers_of(fact, v)[0].is_zero()
    )
    for variable in islice((v for v in divisors if 0 in system.signs[v]), 1):
        yield _zero_or_not(system, system.ring.variables[variable])


def by_conflict(system: System, index: int) -> Step:
    """The other facts refute this one."""
    fact, first = system.facts[index], len(system.facts)
    terms = [(1, 1, (index,)), (1 if is_inequality(fact) else -1, 1, (first,))]
    return steps.identity(system, terms, [fact.negated()])
