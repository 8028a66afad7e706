"""A false identity: the corrected side, and the slip that explains the difference."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp

from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.drafts import Proposal
from itocheck.proofs.repair.rings import Ring, coefficients_in, shortest
from itocheck.proofs.repair.slots import claimed_side, slots
from itocheck.proofs.repair.wording import abbreviated, plus
from itocheck.proofs.repair.workshop import Case
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import expand_operators, time_derivative
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Generator, Int, outermost, t
from itocheck.symbolic.normal import normal_form, split_ranges
from itocheck.symbolic.printing import text
from itocheck.symbolic.readable import readable
from itocheck.symbolic.substitute import substitute

# What was written is the true part times 1 - ratio.
MISHAPS = {
    sp.S.One: "is missing",
    sp.Integer(2): "has the wrong sign",
    sp.S.NegativeOne: "is counted twice",
    sp.S.Half: "is halved",
}


def _normal(expression: Expr, model: Model) -> Expr:
    return split_ranges(normal_form(expression, model)) if expression.has(Int) else expression


def is_zero(expression: Expr, model: Model) -> bool:
    normal = _normal(expression, model)
    return bool(Ring([normal]).fraction(normal)[0] == 0)


def _ratio(a: Expr, b: Expr, model: Model) -> Expr | None:
    """a/b, if that is a number."""
    a, b = _normal(a, model), _normal(b, model)
    ring = Ring([a, b])
    (p, q), (r, s) = ring.fraction(a), ring.fraction(b)
    if p == 0 or r == 0 or q != s or p * r.leading_coefficient() != r * p.leading_coefficient():
        return None
    return ring.expression(ring.one * (p.leading_coefficient() / r.leading_coefficient()))


def _parts_of_generator(model: Model, functional: Expr, stratonovich: bool) -> Iterator[tuple[str, Expr]]:
    states, rows = model.states, model.diffusion
    gradient = [derivative(functional, state) for state in states]
    terms = {
        (i, j, k): rows[i][k] * rows[j][k] * derivative(gradient[i], states[j]) / (2 if i == j else 1)
        for i, j in combinations_with_replacement(range(len(states)), 2)
        for k in range(len(model.noises))
    }
    pairs = dict.fromkeys(key[:2] for key, term in terms.items() if term != 0)
    for i, j in pairs if len(states) > 1 else ():
        name = f"Itô term of {states[i]}" if i == j else f"cross-variation of {states[i]} and {states[j]}"
        yield f"the {name}", sp.Add(*(term for key, term in terms.items() if key[:2] == (i, j)))
    yield "the cross-variation", sp.Add(*(term for (i, j, _), term in terms.items() if i != j))
    yield "the Itô term", sp.Add(*terms.values())
    for k, name in enumerate(model.noises):
        yield f"the Itô term of the noise {name}", sp.Add(*(x for key, x in terms.items() if key[2] == k))
    yield "the derivative in time", time_derivative(functional, model)
    for state, drift, weight in zip(states, model.drift, gradient, strict=True):
        yield f"the drift of {state}", drift * weight
    if stratonovich:
        correction = [
            weight * other[k] * derivative(entry, state) / 2
            for weight, row in zip(gradient, rows, strict=True)
            for k, entry in enumerate(row)
            for state, other in zip(states, rows, strict=True)
        ]
        yield "the Stratonovich correction", sp.Add(*correction)


def _slip(case: Case, source: str, difference: Expr) -> str:
    """The part of Itô's formula that the difference is a simple multiple of."""
    side = substitute(case.desk.term(source), case.claim.scenario, case.claim.model)
    rates = (t, *sp.Tuple(*case.model.coefficients).free_symbols, *case.model.states)
    for node in outermost(side, Generator):
        mark = sp.Dummy(real=True)
        weight = slope(side.xreplace({node: mark}), mark)
        if weight is None:
            continue
        functional, weight = (expand_operators(case.model, entry)[0] for entry in (node.args[0], weight))
        for name, part in _parts_of_generator(case.model, functional, case.desk.stratonovich):
            if part != 0 and (ratio := _ratio(difference, weight * part, case.model)) in MISHAPS:
                return f"{name} {MISHAPS[ratio]}"
            if "Itô" in name and part != 0 and not shortest(difference / (weight * part)).has(*rates, Int):
                return f"{name} has the wrong coefficient"
    return ""


def _one_term(case: Case, side: int, other: int, truth: Expr) -> Iterator[tuple[int, Proposal]]:
    """Corrections of one coefficient, each with its length."""
    stateless = is_constant(case.model, truth)
    for slot in (s for numbers in {False, stateless} for s in slots(case, side, numbers)):
        row = coefficients_in(_normal(slot.template - truth, case.model), slot.unknown) or []
        if slot.summand.in_operator or len(row) != 2:
            continue
        value = shortest(-row[0] / row[1])
        if not is_constant(case.model, value) or (slot.rest != 1 and stateless and not value.is_number):
            continue
        ratio, new = shortest(value / slot.value) if slot.value != 0 else sp.S.One, slot.term(value)
        # To replace a whole sum is no correction of one term, and to copy the other side is none at all.
        whole = slot.summand.term == case.chain.sides[side] and case.desk.written(slot.summand.term).is_Add
        copied = case.desk.written(new) == case.desk.written(case.chain.sides[other])
        # Nor is it one to fold a missing term into another.
        folded = slot.summand.depth == 0 and slot.rest == 1 and len(new) > len(slot.old) + 4
        if copied or ((whole or folded) and not ratio.is_Rational):
            continue
        what = {-1: "has the wrong sign", 0: "does not belong"}.get(ratio, f"should read {new}")
        if ratio.is_Rational and ratio not in (-1, 0, 1):
            what = f"is off by the factor {ratio}"
        draft = case.draft.stating(str(slot.filled(value)))
        length = len(new) - len(slot.old) - 100 * ratio.is_Rational * (ratio != 1)
        yield length, Proposal(draft, f"the term {slot.old} {what}", ((slot.old, new),))


def corrections(case: Case, index: int) -> Iterator[Proposal]:
    """For the equation at this place in the chain."""
    chain, side = case.chain, claimed_side(case.chain, index)
    other = 2 * index + 1 - side
    claimed, truth = (case.expression(chain.sides[k]) for k in (side, other))
    difference = readable(_normal(truth - claimed, case.model), case.model)
    slip = _slip(case, chain.sides[other], difference)
    missing = text(abbreviated(difference, case.names))
    whole = text(abbreviated(readable(truth, case.model), case.names))
    parts = tuple(("", text(abbreviated(term, case.names))) for term in sp.Add.make_args(difference))
    why = f"the claimed side lacks {missing}"
    options = sorted(_one_term(case, side, other, truth), key=lambda option: option[0])[:2]
    rewritten = [plus(chain.sides[side], missing)]
    # Without an operator on it, the other side would only be copied.
    rewritten += [whole] if whole != text(case.desk.written(chain.sides[other])) else []
    for new in sorted(rewritten, key=len):
        options.append(
            (len(missing) + 30, Proposal(case.draft.stating(str(chain.with_side(side, new))), why, parts))
        )
    for _, proposal in sorted(options, key=lambda option: option[0]):
        was, new = proposal.terms[0]
        change = f"{was} should read {new}" if was else proposal.explanation
        explanation = f"{slip}: {change}" if slip else proposal.explanation
        yield Proposal(proposal.draft, explanation, proposal.terms)
