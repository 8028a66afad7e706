"""Searchers that pass from a statement to a weaker one, or that lean on the theorems that prove."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import ATTRACTING, at_rest, bound_of, is_upper, property_of
from itocheck.proofs.checker.converses.invasion import net_growth
from itocheck.proofs.checker.converses.linearisation import block_of
from itocheck.proofs.checker.converses.logic import envelope_of
from itocheck.proofs.search.converses.feller import components
from itocheck.proofs.search.converses.floats import evaluate, rational
from itocheck.proofs.search.converses.geometry import admits, equilibria, inner_point, settled
from itocheck.proofs.search.converses.invasion import invasion_rate
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan, named_point
from itocheck.proofs.search.converses.points import may_rest
from itocheck.proofs.statements import LongRun, Moments


def parts(case: Case) -> Iterator[Plan]:
    statement = case.problem.statement
    ops = [relation.op for relation in statement.relations] if isinstance(statement, Moments) else []
    ops += [bound.op for bound in statement.bounds] if isinstance(statement, LongRun) else []
    for index, whole in enumerate(ops):
        for op in ("<=", ">=") if whole == "==" else (whole,):
            yield Plan("failing_part", {"index": index, "op": op})


def unstable(case: Case) -> Iterator[Plan]:
    yield Plan("unstable")


def not_attracting(case: Case) -> Iterator[Plan]:
    averaged = property_of(
        case.problem, "asymptotically_stable", "as_exponentially_stable", "ms_exponentially_stable"
    )
    twice = averaged.name == "ms_exponentially_stable" and case.model.delayed and case.model.domain
    for confined in (True, False) if twice else (False,):
        yield Plan("not_attracting", {"confined": confined, "ceiling": 10**12})


def failing_component(case: Case) -> Iterator[Plan]:
    """Each component with an equation of its own and, for convergence, each state that differs from the
    point at another equilibrium."""
    claim = property_of(case.problem, ATTRACTING, "as_exponentially_stable", "ms_exponentially_stable")
    forms = [system.forms[0] for system, _ in components(case.model)]
    if claim.name == ATTRACTING and (case.thorough or may_rest(case)):
        states, inside = case.model.states, inner_point(case)
        for other in (settled(point, states, inside) for point in equilibria(case.model)):
            if admits(case, other, slack=1e-12 * case.thorough):
                forms += [
                    x for x, a, b in zip(states, other, claim.point, strict=True) if case.number(a - b)
                ][:1]
    for form in dict.fromkeys(forms):
        yield Plan("failing_component", {"component": form})


def envelope(case: Case) -> Iterator[Plan]:
    rates = [rate for _, rate in envelope_of(case.problem)[1]]
    fastest = max((np.max(evaluate(rate, case.choices()), initial=-np.inf) for rate in rates), default=0.0)
    if fastest <= 0:
        yield Plan("envelope", {"rate": None})
    fixed = [rate for rate in rates if not rate.has(*case.problem.chosen)]
    if rates and len(fixed) == len(rates):
        yield Plan("envelope", {"rate": max(fixed, key=case.number)})


def other_attractor(case: Case) -> Iterator[Plan]:
    """Equilibria in the closure that break the bound, and whose linearised drift is stable."""
    model, bound = case.model, bound_of(case.problem)
    if case.probe or not case.thorough or case.problem.start or bound.of_mean:
        return
    inside = inner_point(case)
    for open_point in equilibria(model):
        point = settled(open_point, model.states, inside)
        value = case.number(at_rest(model, bound.subject, point))
        if bound.kind == "exponent" and not value:
            continue
        if admits(case, point, slack=1e-12) and case.breaks(
            inside, 0.0 if bound.kind == "exponent" else value
        ):
            with suppress(*REFUSALS):
                growth = case.array(net_growth(block_of(model, tuple(range(len(point))), point), sp.S.Zero))
                if np.linalg.eigvals(growth).real.max() < 0:
                    yield Plan(
                        "other_attractor",
                        {"point": point, "start": inside},
                        named_point(model, "at the stable point", point),
                    )


def opposite_bounds(case: Case) -> Iterator[Plan]:
    """Bounds for the theorems that prove. Floats cannot screen these, so the driver rations them."""
    bound, start = bound_of(case.problem), inner_point(case)
    level, op = rational(case.claimed(start)), ">" if is_upper(bound) else "<"
    level = bound.value if bound.value.is_number else level
    tie = "=" * (bound.op in ("<", ">"))
    for kind in dict.fromkeys(
        (bound.kind, "average" if bound.kind == "limit" and not bound.of_mean else bound.kind)
    ):
        yield Plan("opposite_bound", {"start": start, "kind": kind, "op": op + tie, "level": level})


def extinction_or_persistence(case: Case) -> Iterator[Plan]:
    return screened_opposite(case) if case.thorough else iter(())


def screened_opposite(case: Case) -> Iterator[Plan]:
    """For the theorems that prove: extinction where persistence is claimed and the invasion rate is
    negative, or the reverse."""
    model, bound = case.model, bound_of(case.problem)
    if case.probe or bound.of_mean or bound.subject not in model.states:
        return
    start = inner_point(case)
    if not case.breaks(start, 0.0 if bound.kind == "exponent" or not is_upper(bound) else 1e-6):
        return
    rate = invasion_rate(case, [model.states.index(bound.subject)], start)
    if is_upper(bound) and rate > 0:
        yield Plan("opposite_bound", {"start": start, "kind": "average", "op": ">", "level": sp.S.Zero})
    if not is_upper(bound) and rate < 0:
        yield Plan("opposite_bound", {"start": start, "kind": "exponent", "op": "<", "level": sp.S.Zero})


def property_holds(case: Case) -> Iterator[Plan]:
    yield Plan("property_holds")
