"""Strategies for claims whose chosen constants need only be large or small enough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from itocheck.proofs.checker.theorems.settings import is_constant, is_pointwise, states_in, within
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.search.theorems.extremes import sign
from itocheck.proofs.search.theorems.families import (
    growth_functions,
    heights,
    higher_readings,
    lyapunov_form,
    with_memory,
)
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.regions import invariant_region
from itocheck.proofs.search.theorems.terms import present_part, reach, terms_of
from itocheck.proofs.statements import LongRun, Moments, Pointwise
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.nodes import Expr, Initial, Mean, Past, t


def _pointwise(search: Search, problem: Problem, gap: Expr) -> Iterator[Evidence]:
    roles: dict[int | None, list[tuple[Expr, Expr]]] = {1: [], -1: [], None: []}
    for name in problem.chosen:
        part = derivative(gap, name)
        side = None if part.has(*problem.chosen) else sign(search, problem.setting, part)
        roles[side].append((name, (side or 1) * part))
    if not roles[None]:
        rest = -gap.xreplace(dict.fromkeys(problem.chosen, sp.S.Zero))
        yield step("some_constants", large=tuple(roles[1]), small=tuple(roles[-1]), rest=rest)


def _functions(search: Search, setting: Setting, subject: Expr) -> list[Expr]:
    """Functions V >= 0 that may grow as the subject does."""
    model, hint = setting.model, search.hints.lyapunov
    block, origin = reach(model, states_in(model, subject)), dict.fromkeys(model.states, sp.S.Zero)
    found = [] if hint is None or is_constant(model, hint) else [hint]
    found += [subject] if sign(search, setting, subject) == 1 else []
    degree = max((term.degree for term in terms_of(model, subject)), default=1)
    linear = heights(search, setting, block)
    for function in growth_functions(search, setting, block):
        own = max(term.degree for term in terms_of(model, function))
        found.append(function ** -(-degree // own) if subject.is_polynomial(*block) else function)
    for power in sorted({node.exp for node in subject.atoms(sp.Pow) if node.base in block}, key=str):
        found += [sp.Add(*(height**power for height in linear))] if linear else []
    if len(block) > 1 and (form := lyapunov_form(model, block, origin)) is not None:
        found.append(form)
    return list(dict.fromkeys(found))


def _envelope(problem: Problem, gap: Expr) -> dict[str, Expr] | None:
    """The parts of E[f] <= M initial[g] exp(-k t) + c."""
    means, starts = gap.atoms(Mean), gap.atoms(Initial)
    rates = [name for name in problem.chosen if gap.has(sp.exp(-name * t))]
    if not len(means) == len(starts) == len(rates) == 1:
        return None
    found = {"subject": means.pop().args[0], "start": starts.pop().args[0], "small": rates[0]}
    for name in problem.chosen:
        if name != rates[0]:
            found["offset" if name in sp.Add.make_args(gap) else "factor"] = name
    return found


def existence(search: Search, problem: Problem) -> Iterator[Evidence]:
    statement, model = problem.statement, problem.setting.model
    parts: Any = getattr(statement, "relations", None) or getattr(statement, "bounds", ())
    if model.functions or model.kernels or len(parts) != 1:
        return
    if isinstance(statement, Pointwise):
        yield from _pointwise(search, problem, parts[0].gap)
        return
    if (region := invariant_region(search, problem)) is None:
        return
    setting = within(problem.setting, region)
    if isinstance(statement, Moments) and (envelope := _envelope(problem, parts[0].gap)):
        for function in filter(is_pointwise, _functions(search, setting, envelope["subject"])):
            yield step("some_envelope", region=region, V=function, **envelope)
    elif isinstance(statement, LongRun) and parts[0].kind == "exponent":
        yield step("some_rate", region=region)
    elif isinstance(statement, LongRun) and parts[0].of_mean:
        for function in _functions(search, setting, parts[0].subject):
            if model.delayed and not function.has(Past):
                function = with_memory(search, setting, function, dict.fromkeys(model.states, sp.S.Zero))
            gauge = present_part(function) + higher_readings(search, setting, function)
            yield step("ultimate_bound", region=region, V=function, gauge=gauge)
