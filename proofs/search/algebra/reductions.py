"""Steps that lose nothing: if a premise of one is false, so is the goal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.algebra import steps
from itocheck.proofs.search.algebra.coordinates import Change, reflection, slacks
from itocheck.proofs.search.algebra.facts import (
    factors_of,
    in_powers_of,
    is_inequality,
    key_of,
    signs_of,
    strict_side,
    variables_of,
)
from itocheck.proofs.search.algebra.steps import BY_SIGNS, NEGATION, Step

LARGEST_FACTORED = 600


def by_division(system: System) -> Evidence | None:
    """p == 0 where the equalities divide p away, and p != 0 where a fact fails modulo p."""
    conclusion = system.conclusion
    if conclusion.sense == "==":
        rest, terms = conclusion.poly, list[steps.Product]([(1, 1, (NEGATION,))])
        equalities = [(index, fact) for index, fact in enumerate(system.facts) if fact.sense == "=="]
        for index, fact in equalities:
            if (conclusion.poly % fact.poly).is_zero():
                equalities = [(index, fact)]
        for index, fact in equalities:
            quotient, rest = divmod(rest, fact.poly)
            terms.append((-quotient, 1, (index,)))
        if rest.is_zero():
            return steps.identity(system, terms).evidence()
    elif conclusion.sense == "!=" and conclusion.terms:
        for index, fact in enumerate(system.facts):
            quotient, rest = divmod(fact.poly, conclusion.poly)
            if not Fact(rest, fact.sense).is_possible(system.signs):
                return steps.identity(system, [(1, 1, (index,)), (-quotient, 1, (NEGATION,))]).evidence()
    return None


@dataclass(frozen=True)
class Cancelled:
    """A fact is an evidently nonzero weight, times the facts at `indices`, times `rest` to the `power`."""

    rest: Fact
    indices: tuple[int, ...]
    power: int = 1


def _cancelled_facts(system: System) -> dict[int, Cancelled]:
    """The facts that are powers, or have a factor of known sign, such as a cleared denominator."""
    small = {i: fact for i, fact in enumerate(system.facts) if len(fact.terms) <= LARGEST_FACTORED}
    factored = {i: factors_of(fact)[1] for i, fact in small.items()}
    products = [i for i, factors in factored.items() if sum(power for _, power in factors) > 1]
    nonzero = {
        factored[i][0][0].str(): i
        for i in small
        if i not in products and factored[i] and small[i].sense in (">", "!=")
    }
    found = {}
    for index in products:
        fact, weight, indices = small[index], system.ring.one, list[int]()
        for factor, power in factored[index]:
            other, either = nonzero.get(factor.str()), power % 2 == 0 or not is_inequality(fact)
            side = strict_side(factor, system.signs)
            if side and 0 not in signs_of(weight * factor**power, system.signs):
                weight *= (side * factor) ** power
            elif either and 0 not in signs_of(weight * factor**power, system.signs):
                weight *= factor**power
            elif other is not None and (either or small[other].sense == ">"):
                indices += [other] * power
        divisor = weight * system.ring.product(small[i].poly for i in indices)
        if not divisor.is_constant():
            found[index] = Cancelled(Fact(fact.poly / divisor, fact.sense), tuple(indices))
        elif len(factored[index]) == 1 and (root := _root(fact)):
            found[index] = Cancelled(root, (), factored[index][0][1])
    return found


def _root(fact: Fact) -> Fact | None:
    """What a fact about c f^k says of f."""
    constant, ((factor, power),) = factors_of(fact)
    if power % 2 or not is_inequality(fact):
        return Fact(constant * factor, fact.sense)
    sense = {(True, ">"): "!=", (False, ">="): "=="}.get((constant > 0, fact.sense))
    return Fact(factor, sense) if sense else None


def with_facts_cancelled(system: System) -> Step | None:
    """Add each fact's cancelled form as a lemma; once they are all there, drop the originals."""
    cancelled, present = _cancelled_facts(system), {key_of(fact) for fact in system.facts}
    lemmas, proofs = [], []
    for index, each in cancelled.items():
        asked = system.asking(each.rest)
        if not asked.conclusion.is_evident(system.signs) and key_of(asked.conclusion) not in present:
            known = system.ring.product(system.facts[other].poly for other in each.indices)
            weight = -system.facts[index].poly / (known * asked.conclusion.negated().poly ** each.power)
            terms = [(1, 1, (index,)), (weight, 1, (*each.indices, *[NEGATION] * each.power))]
            lemmas.append(each.rest)
            proofs.append(steps.identity(asked, terms).evidence())
    if lemmas:
        return steps.with_lemmas(system, lemmas, proofs)
    keep = [index for index in range(len(system.facts)) if index not in cancelled]
    return steps.selection(system, keep) if cancelled else None


def _changed(system: System, change: Change) -> Step:
    return steps.substitution(system, change, BY_SIGNS, BY_SIGNS)


def with_negatives_reflected(system: System) -> Step | None:
    for variable in sorted(variables_of((*system.facts, system.conclusion))):
        if 1 not in system.signs[variable]:
            return _changed(system, reflection(system, variable))
    return None


def with_a_bound_absorbed(system: System) -> Step | None:
    """If the conclusion is linear in a variable that has one bound, measure the variable from it."""
    for change, _, keeps_sign in slacks(system):
        holders = sum(change.variable in fact.variables for fact in system.facts)
        if keeps_sign and holders == 1 and len(in_powers_of(system.conclusion, change.variable)) == 2:
            return _changed(system, change)
    return None


def free_variables(system: System) -> list[int]:
    """The nonnegative variables of the conclusion that no fact restricts."""
    free = system.conclusion.variables - variables_of(system.facts)
    return [variable for variable in sorted(free) if -1 not in system.signs[variable]]


def separable_variables(system: System) -> list[int]:
    """The free variables x for which the conclusion is a + b x^k. Both a and b must be nonnegative."""
    return [
        variable
        for variable in free_variables(system)
        if sum(not c.is_zero() for c in in_powers_of(system.conclusion, variable)[1:]) == 1
    ]


def splits(system: System, variables: Sequence[int]) -> Iterator[Step]:
    """Prove the coefficient of each monomial in these nonnegative variables by itself. A strict
    conclusion needs one strict coefficient, so it gives a step for each choice."""
    ring, parts = system.ring, [(system.ring.one, system.conclusion)]
    for variable in variables:
        parts = [
            (monomial * ring.variables[variable] ** power, Fact(coefficient, ">="))
            for monomial, part in parts
            for power, coefficient in enumerate(in_powers_of(part, variable))
            if not coefficient.is_zero()
        ]
    parts.sort(key=lambda part: len(part[1].terms))
    choices: Sequence[int | None] = [None]
    if system.conclusion.sense == ">":
        eligible = [k for k, (monomial, _) in enumerate(parts) if strict_side(monomial, system.signs)]
        choices = [k for k in eligible if strict_side(parts[k][1].poly, system.signs) > 0][:1] or eligible[:4]
    for choice in choices if variables else ():
        asked = [(m, Fact(part.poly, ">") if k == choice else part) for k, (m, part) in enumerate(parts)]
        asked = [(monomial, part) for monomial, part in asked if not part.is_evident(system.signs)]
        terms = [(monomial, 1, (len(system.facts) + k,)) for k, (monomial, _) in enumerate(asked)]
        yield steps.identity(system, [(1, 1, (NEGATION,)), *terms], [part for _, part in asked])


def without_signed_factors(system: System) -> Step | None:
    """Cancel the factors of the conclusion that are evidently nonnegative, or evidently positive."""
    conclusion, weight, root = system.conclusion, system.ring.one, system.ring.one
    if len(conclusion.terms) > 10 * LARGEST_FACTORED:
        return None
    for factor, power in factors_of(conclusion)[1]:
        signs = signs_of(factor, system.signs)
        if 0 not in signs or conclusion.sense == ">=":
            root *= factor ** (power // 2)
            weight *= next((side * factor for side in (1, -1) if power % 2 and -side not in signs), 1)
    divisor = weight * root**2
    if divisor.is_constant() or (conclusion.sense != ">=" and 0 in signs_of(root, system.signs)):
        return None
    rest = Fact(conclusion.poly / divisor, conclusion.sense)
    side = 1 if is_inequality(conclusion) else -1
    return steps.identity(system, [(side, 1, (NEGATION,)), (weight, root, (len(system.facts),))], [rest])
