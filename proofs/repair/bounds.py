"""A false bound on a mean, an exponent or an average: the right constant, or when the claimed one holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.drafts import Proposal
from itocheck.proofs.repair.extremes import best_constant
from itocheck.proofs.repair.means import comparison, exact_averages, exact_mean, linear_parts
from itocheck.proofs.repair.rings import shortest
from itocheck.proofs.repair.selection import simplified
from itocheck.proofs.repair.thresholds import Threshold, conditions_for, everywhere, resting_points
from itocheck.proofs.repair.wording import WEAK, Chain, abbreviated, listing, strictly
from itocheck.proofs.repair.workshop import Case
from itocheck.proofs.search import theorems
from itocheck.proofs.statements import Bound, LongRun, Moments
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.equilibria import at_rest
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Initial, Mean, Operator, symbol, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import MIRRORED, Relation
from itocheck.symbolic.signs import is_undefined

UNKNOWN = symbol("%constant")
# A constant, the relation in which the quantity stands to it, and the conditions that this takes.
Estimate = tuple[Expr, str, list[Relation]]


def _best(case: Case, relation: Relation, old: Expr | None = None) -> list[Expr]:
    """The extreme value of UNKNOWN for which the relation holds throughout the domain."""
    if is_constant(case.model, gap := shortest(relation.gap)):
        rate = slope(gap, UNKNOWN)
        return [shortest(UNKNOWN - gap / rate)] if rate else []
    found = best_constant(case.shop, everywhere(case), relation, UNKNOWN, old)
    return [found[0]] if found else []


def _growth(case: Case, bound: Bound) -> Expr:
    """The instantaneous rate whose average is the exponent."""
    if bound.of_mean:
        return shortest(generator(case.model, bound.subject) / bound.subject)
    return shortest(generator(case.model, sp.log(bound.subject)))


def _exponents(case: Case, bound: Bound, op: str) -> Iterator[Estimate]:
    growth = _growth(case, bound)
    if is_constant(case.model, growth):
        yield growth, op, []
        return
    if op != "==":
        yield from ((value, op, []) for value in _best(case, Relation(growth, op, UNKNOWN), bound.value))
    for point in resting_points(case):
        value = at_rest(growth, case.model).xreplace(dict(zip(case.model.states, point, strict=True)))
        if not is_undefined(value):
            yield shortest(value), op, [Relation(value, "<")]
    if op == "==":
        yield from ((value, "<=", []) for value in _best(case, Relation(growth, "<=", UNKNOWN)))


def _levels(case: Case, bound: Bound, op: str) -> Iterator[Estimate]:
    model, subject = case.model, bound.subject
    exact = list(exact_averages(model, subject))
    yield from ((value, op, conditions) for value, conditions in exact)
    sign = 1 if op != ">=" else -1
    if bound.kind == "average" and not bound.of_mean:
        weak = replace(bound, op=">=" if sign < 0 else "<=")
        for value in dict.fromkeys(theorems.constants(everywhere(case), weak, case.budget.share(0.3))):
            # A positive quantity has no use for a level at or below zero.
            if (case.cloud.values(value) > 0).any():
                yield value, weak.op, [Relation(value, ">")]
    functions = [case.hints.lyapunov, subject, sp.Add(*model.states), sign * sp.log(subject)]
    for function in dict.fromkeys(f for f in functions if f is not None and not f.has(*case.problem.chosen)):
        # L[V] <= c - k f bounds the average of f by c/k.
        rate = generator(model, function)
        parts, own = linear_parts(rate, model), linear_parts(subject, model)
        weights = [shortest(-sign * parts[m] / own[m]) for m in own if m in parts and m != 1]
        weights = [w for w in dict.fromkeys(weights) if (case.cloud.values(w) > 0).any()]
        for weight in [*weights[:2], *(w / 2 for w in weights[:1]), sp.S.One]:
            for level in _best(case, Relation(rate + sign * weight * subject, "<=", UNKNOWN)):
                yield shortest(sign * level / weight), ">=" if sign < 0 else "<=", [Relation(weight, ">")]


def _estimates(case: Case, bound: Bound) -> Iterator[Estimate]:
    return (_exponents if bound.kind == "exponent" else _levels)(case, bound, WEAK.get(bound.op, bound.op))


def _restated(case: Case, index: int, op: str, value: str) -> Chain | None:
    """The chain with a new bound on the operator that stands alone on one side of a relation."""
    chain = case.chain
    for own, other, sign in ((index, index + 1, op), (index + 1, index, MIRRORED[op])):
        if isinstance(node := case.desk.term(chain.sides[own]), Operator) and not isinstance(node, Initial):
            return chain.with_side(other, value).with_sign(index, sign)
    return None


def _proposal(case: Case, chain: Chain, old: Chain, conditions: Sequence[Relation]) -> Iterator[Proposal]:
    if case.cloud.holds(conditions).any() or not len(case.cloud):
        space = everywhere(case)
        added = case.phrases(simplified(space, conditions, case.cloud, case.budget))
        terms = tuple((was, new) for was, new in zip(old.sides, chain.sides, strict=False) if was != new)
        why = (
            "; ".join(f"it holds with {new} in place of {was}" for was, new in terms)
            or "the bound is attained"
        )
        draft = case.draft.stating(str(chain)).assuming(added)
        yield Proposal(draft, why + (f", if {listing(added)}" if added else ""), terms)


def long_run_constants(case: Case) -> Iterator[Proposal]:
    statement = case.problem.statement
    for index, bound in enumerate(statement.bounds if isinstance(statement, LongRun) else ()):
        subject = f"E[{text(bound.subject)}]" if bound.of_mean else text(bound.subject)
        for value, op, conditions in _estimates(case, bound):
            shown = case.formula(value)
            chain = _restated(case, index, op, shown) or Chain((f"{bound.kind}[{subject}]", shown), (op,))
            yield from _proposal(case, chain, case.chain, conditions)


def _mean_bound(case: Case) -> tuple[int, Expr, str, Expr] | None:
    """The last relation of the form E[f] op bound, as (its place, f, op, bound)."""
    statement = case.problem.statement
    for index, r in reversed(list(enumerate(statement.relations if isinstance(statement, Moments) else ()))):
        for mean, op, other in ((r.left, r.op, r.right), (r.right, MIRRORED[r.op], r.left)):
            if isinstance(mean, Mean) and not other.has(Mean):
                return index, mean.args[0], op, other
    return None


def _claimed_rates(case: Case, subject: Expr, bound: Expr) -> tuple[Expr, Expr] | None:
    """The k and c of the equation y' = c - k y that the claimed bound solves."""
    mark = sp.Dummy(real=True)
    plain = bound.xreplace({Initial(subject): mark})
    if plain.has(Initial) or not (weight := slope(plain, mark)):
        return None
    damping = shortest(-derivative(weight, t) / weight).xreplace({t: 0})
    rest = plain.xreplace({mark: 0})
    return damping, shortest((derivative(rest, t) + damping * rest).xreplace({t: 0}))


def _mean_bounds(case: Case, subject: Expr, op: str, bound: Expr) -> Iterator[Estimate]:
    if (exact := exact_mean(case.model, subject)) is not None:
        divisors = [node.base for node in exact.atoms(sp.Pow) if node.exp.is_negative and not node.has(t)]
        yield exact, op, [Relation(x, "!=") for x in sorted(divisors, key=str) if is_constant(case.model, x)]
    op, rate = "<=" if op == "==" else op, generator(case.model, subject)
    damping, source = _claimed_rates(case, subject, bound) or (sp.S.One, sp.S.Zero)
    for value in _best(case, Relation(rate, op, source - UNKNOWN * subject), damping):
        yield comparison(subject, value, source), op, [Relation(value, "!=")] * (source != 0 and value != 0)
    for weight in dict.fromkeys((damping, damping / 2, sp.S.One, sp.S.Zero)):
        for value in _best(case, Relation(rate, op, UNKNOWN - weight * subject), source):
            yield comparison(subject, weight, value), op, [Relation(weight, "!=")] * (weight != 0)


def mean_constants(case: Case) -> Iterator[Proposal]:
    if (found := _mean_bound(case)) is None:
        return
    index, subject, op, bound = found
    inside = next(s.strip()[2:-1] for s in case.chain.sides[index : index + 2] if s.startswith(("E", "𝔼")))
    start = symbol(case.desk.fresh("start"))
    for value, sign, conditions in _mean_bounds(case, subject, WEAK.get(op, op), bound):
        shown = text(abbreviated(value.xreplace({Initial(subject): start}), case.names))
        if chain := _restated(case, index, sign, shown.replace(start.name, f"initial[{inside.lstrip('[')}]")):
            yield from _proposal(case, chain, case.chain, conditions)


def of_invasion(case: Case) -> Iterator[Threshold]:
    """To persist, a state must grow where it is rare, with the other states at their own averages."""
    model, statement = case.model, case.problem.statement
    if not isinstance(statement, LongRun):
        return
    bound, subject = statement.bounds[0], statement.bounds[0].subject
    if subject not in model.states or bound != Bound("average", subject, False, ">", sp.S.Zero):
        return
    others = tuple(state for state in model.states if state != subject)
    rows = [model.states.index(state) for state in others]

    def rare(entry: Expr) -> Expr:
        return at_rest(entry, model).xreplace({subject: sp.S.Zero})

    without = replace(
        model,
        states=others,
        drift=tuple(rare(model.drift[i]) for i in rows),
        diffusion=tuple(tuple(map(rare, model.diffusion[i])) for i in rows),
        guards=((),) * len(others),
    )
    growth = rare(shortest(at_rest(_growth(case, bound), model)))
    for value, conditions in exact_averages(without, growth) if not is_undefined(growth) else ():
        yield "the rate of invasion", [*conditions, Relation(value, ">")]


def of_claimed_bounds(case: Case) -> Iterator[Threshold]:
    """Conditions under which the claimed constant is right."""
    statement = case.problem.statement
    if (found := _mean_bound(case)) and (rates := _claimed_rates(case, found[1], found[3])):
        needed = Relation(
            generator(case.model, found[1]), WEAK.get(found[2], found[2]), rates[1] - rates[0] * found[1]
        )
        if not needed.has(*case.problem.chosen) and needed.op != "==":
            yield from (("the bound on L", conditions) for conditions in conditions_for(case, [needed]))
    for bound in statement.bounds if isinstance(statement, LongRun) else ():
        decays = bound.kind == "limit" and bound.value == 0 and bound.op in ("==", "<=")
        if decays or (bound.kind == "exponent" and bound.op != "=="):
            sign = Relation(_growth(case, bound), "<" if decays else bound.op, bound.value)
            sign = sign.map(lambda side: side.xreplace(dict.fromkeys(case.problem.chosen, sp.S.Zero)))
            for conditions in conditions_for(case, [Relation(sign.gap, ">=")]):
                yield (
                    "the growth rate",
                    strictly(conditions) if sign.sense == ">" or case.problem.chosen else conditions,
                )
        for value, conditions in (
            exact_averages(case.model, bound.subject) if bound.kind != "exponent" else ()
        ):
            right = [] if shortest(value - bound.value) == 0 else [Relation(value, bound.op, bound.value)]
            if not any(
                relation.op == "==" or relation.has(Initial, *case.problem.chosen) for relation in right
            ):
                yield "the exact average", [*conditions, *right]
