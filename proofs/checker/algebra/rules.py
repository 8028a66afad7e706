"""The exact rules for polynomial entailments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from itocheck.proofs.checker.algebra.polynomials import (
    ALLOWED,
    ANY,
    ZERO,
    Poly,
    coefficients_in,
    evident_signs,
    plus,
    substituted,
    terms_of,
    times,
)
from itocheck.proofs.checker.algebra.systems import Fact, System, tidied
from itocheck.proofs.evidence import Data, Premise, require


def _facts(system: System, listed: Sequence[Any]) -> tuple[Fact, ...]:
    return tuple(Fact(system.ring.read(expression), sense) for expression, sense in listed)


def coefficient_signs(system: System, data: Data) -> list[Premise]:
    """The signs of the variables and of the coefficients give the conclusion, term by term."""
    require(
        system.conclusion.is_evident(system.signs), "the terms do not all have the sign of the conclusion"
    )
    return []


def combination(system: System, data: Data) -> list[Premise]:
    """A Positivstellensatz identity.

    List the facts, then the `lemmas`, then the negated conclusion. Each of `terms` is (w, q, indices)
    and stands for w q^2 times the listed facts with those indices. With r = -(sum of the terms), the
    terms and r add up to zero. If their signs do not allow that, the conclusion cannot fail.
    """
    ring, lemmas = system.ring, _facts(system, data.get("lemmas", ()))
    known = (*system.facts, *lemmas, system.conclusion.negated())
    total, signs = ring.zero, ZERO
    for weight, root, indices in data["terms"]:
        weight, root, indices = ring.read(weight), ring.read(root), tuple(indices)
        term_signs = times(
            evident_signs(terms_of(weight), system.signs), evident_signs(terms_of(root), system.signs), 2
        )
        for index, power in Counter(indices).items():
            term_signs = times(term_signs, ALLOWED[known[index].sense], power)
        total = total + weight * root**2 * ring.product(known[index].poly for index in indices)
        signs = plus(signs, term_signs)
    signs = plus(signs, evident_signs(terms_of(-total), system.signs))
    require(0 not in signs, "the terms of the identity can add up to zero")
    return [Premise("a factor of the identity has its sign", system.asking(lemma)) for lemma in lemmas]


def am_gm(system: System, data: Data) -> list[Premise]:
    """Let T_i >= 0, let the k_i be positive integers with sum n, and let prod T_i^k_i >= M^n.
    Then sum k_i T_i >= n M, since the arithmetic mean is at least the geometric one."""
    terms = [(system.ring.read(term), count) for term, count in data["terms"]]
    require(
        terms and all(type(k) is int and k > 0 for _, k in terms), "the weights are not positive integers"
    )
    require(system.conclusion.sense == ">=", "the inequality of the means is not strict")
    n = sum(k for _, k in terms)
    mean = (sum(k * term for term, k in terms) - system.conclusion.poly) / n
    excess = system.ring.product(term**k for term, k in terms) - mean**n
    return [
        *(Premise("a term is nonnegative", system.asking(Fact(term, ">="))) for term, _ in terms),
        Premise("the geometric mean is large enough", system.asking(Fact(excess, ">="))),
    ]


def lemma(system: System, data: Data) -> list[Premise]:
    """Prove `lemmas`, then use them."""
    lemmas = _facts(system, data["lemmas"])
    return [
        *(Premise("a lemma", system.asking(fact)) for fact in lemmas),
        Premise("the conclusion, given the lemmas", system.assuming(*lemmas)),
    ]


def sign_cases(system: System, data: Data) -> list[Premise]:
    """Split on the sign of `polynomial`. Each of `cases` is (side, sense), for side*polynomial sense 0."""
    poly, covered, premises = system.ring.read(data["polynomial"]), set(), []
    for side, sense in data["cases"]:
        require(type(side) is int and side in (1, -1), "a side is 1 or -1")
        covered |= {side * sign for sign in ALLOWED[sense]}
        premises.append(Premise("a case", system.assuming(Fact(side * poly, sense))))
    require(evident_signs(terms_of(poly), system.signs) <= covered, "the cases leave out a sign")
    return premises


def selection(system: System, data: Data) -> list[Premise]:
    """Keep the signs of the variables, and only the facts with the indices in `keep`."""
    kept = tuple(system.facts[index] for index in data["keep"])
    return [Premise("the conclusion, from fewer facts", replace(system, facts=kept))]


def rewritten(system: System, variable: int, numerator: Poly, denominator: Poly) -> System:
    """The system with numerator/denominator for the variable. The denominator must be positive."""

    def rewrite(fact: Fact) -> Fact:
        if variable not in fact.variables:
            return fact
        return Fact(substituted(fact.poly, variable, numerator, denominator), fact.sense)

    facts = (*map(rewrite, (*system.facts, *system.sign_facts([variable]))), Fact(denominator, ">"))
    signs = (*system.signs[:variable], ANY, *system.signs[variable + 1 :])
    return tidied(System(system.ring, signs, facts, rewrite(system.conclusion)))


def substitution(system: System, data: Data) -> list[Premise]:
    """Put n/d for the variable x, where d > 0 is free of x.

    If n is free of x too, this eliminates x, and d x = n is a premise. If n = a x + b with a != 0,
    it is a change of coordinates: every old x is n/d at the new x = (d x - b)/a.
    """
    ring = system.ring
    variable = ring.index[data["variable"]]
    numerator, denominator = ring.read(data["numerator"]), ring.read(data["denominator"])
    require(not denominator.is_zero(), "the denominator is zero")
    require(len(coefficients_in(denominator, variable)) == 1, "the denominator holds the variable")
    _, *slope = coefficients_in(numerator, variable)
    require(len(slope) <= 1, "the numerator is not linear in the variable")
    if slope:
        reversible = Premise("the change of variable can be undone", system.asking(Fact(slope[0], "!=")))
    else:
        equation = Fact(denominator * ring.variables[variable] - numerator, "==")
        reversible = Premise("the variable has this value", system.asking(equation))
    return [
        Premise("the denominator is positive", system.asking(Fact(denominator, ">"))),
        reversible,
        Premise(
            "the conclusion, after the substitution", rewritten(system, variable, numerator, denominator)
        ),
    ]
