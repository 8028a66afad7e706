"""Concrete members for a class of functions: its examples, a library, and formulas from its own bounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, islice, product

import numpy as np
import sympy as sp

from itocheck.proofs.checker.witness.membership import function_premises
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.goals import Obligation
from itocheck.proofs.search.witness.equalities import solutions
from itocheck.proofs.search.witness.floats import Floats, Meter, exact
from itocheck.proofs.search.witness.margins import read
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.proofs.search.witness.templates import Template
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Expr, Symbol, call, symbol

_SIZES = [1e-6, 1e-3, 0.03, 0.2, 0.5, 0.8, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 100.0, 1e4, 1e7]
GRID = np.array([0.0, *_SIZES, *(-size for size in _SIZES)])
PROBES = 96
TRIAL_VALUES = (1.0, 2.0, 0.5, 10.0, 0.1, 100.0, 0.01, 0.0, -1.0)


@dataclass(frozen=True)
class Member:
    """`duties` are the conditions of membership that depend on parameters."""

    formula: sp.Lambda
    duties: tuple[Obligation, ...] = ()


def members(function: FunctionClass, model: Model, count: int) -> tuple[Member, ...]:
    """The first few formulas that look like members, for some values of the parameters."""
    found, supply = _library(function, Model(functions=model.functions))
    found += islice(supply, max(0, count - len(found)))
    return tuple(found[:count])


@lru_cache(maxsize=256)
def _library(function: FunctionClass, model: Model) -> tuple[list[Member], Iterator[Member]]:
    if function.member is not None:
        return [as_member(function, model, function.member) or Member(function.member)], iter(())
    return [], _plausible(function, model)


def _plausible(function: FunctionClass, model: Model) -> Iterator[Member]:
    seen = set()
    for body in _formulas(function):
        if body in seen:
            continue
        seen.add(body)
        formula = sp.Lambda(function.variables, body)
        # Bounds alone are cheap to test, and rule out most.
        rough = as_member(replace(function, shape=()), model, formula)
        if rough and (member := as_member(function, model, formula)):
            yield member


def as_member(function: FunctionClass, model: Model, formula: sp.Lambda) -> Member | None:
    """None if probing shows that the formula is in the class for none of the trial parameters."""
    names = {
        name for condition in (*function.where, *function.assume) for name in condition.relation.free_symbols
    }
    parameters = sorted((names | formula.free_symbols) - set(function.variables), key=str)
    # A bound that names another function is left to the exact check.
    alone = tuple(
        c for c in function.assume if all(n.name == function.name for n in c.relation.gap.atoms(Call))
    )
    symbolic = Assignment({name: name for name in parameters}, {function.name: formula})
    trials = np.random.default_rng(0).choice(TRIAL_VALUES, (len(parameters), 64 if parameters else 1))
    trials[:, 0] = 1.0
    floats = Floats(Template(), dict(zip(parameters, trials, strict=True)), Meter())
    try:
        duties = [
            premise.goal for premise in function_premises(replace(function, assume=alone), model, symbolic)
        ]
        obligations = [duty for duty in duties if isinstance(duty, Obligation)]
        with np.errstate(all="ignore"):
            if not np.any(dutiful(obligations, floats)):
                return None
    except (Rejected, Unsupported, InputError):
        return None
    varying = (
        d
        for d in obligations
        if any(r.has(*parameters) for r in (d.relation, *(c.relation for c in d.setting.given)))
    )
    return Member(formula, tuple(varying) if parameters else ())


def dutiful(duties: Sequence[Obligation], floats: Floats) -> Array:
    """The points of the batch at which no probe breaks a duty."""
    passed = np.True_
    for duty in duties:
        variables = duty.setting.model.parameters
        probed = floats.within(dict(zip(variables, map(exact, _probes(len(variables))), strict=True)), axes=1)
        inside = np.ones((1, 1), bool)
        for condition in duty.setting.given:
            inside = inside & read(condition.relation, probed).met(np.True_)
        reading = read(duty.relation, probed)
        passed = passed & ~np.any(inside & reading.broken, axis=0)
        if reading.sense == "!=":
            signs = [np.any(inside & test, axis=0) for test in (reading.gap >= 0, reading.gap <= 0)]
            passed = passed & ~(signs[0] & signs[1])
    return passed


@lru_cache(maxsize=16)
def _probes(count: int) -> Array:
    if count == 1:
        return GRID[None, :, None]
    chosen = np.random.default_rng(0).choice(GRID, (count, PROBES))
    chosen[:, ::2] = np.abs(chosen[:, ::2])
    return chosen[:, :, None]


def _formulas(function: FunctionClass) -> Iterator[Expr]:
    variables = function.variables
    yield from (example(*variables) for example in function.examples)
    bounds = _bounds(function)
    shapes = _shapes(variables)
    yield from shapes[:3]
    yield from bounds
    yield from shapes[3:]
    yield from ((a + b) / 2 for a, b in combinations(bounds, 2))
    damping = (
        [1 / (1 + x) for x in variables]
        + [1 / (1 + x**2) for x in variables]
        + [1 / (1 + sp.Abs(variables[0]))]
    )
    yield from (bound * factor for bound in bounds for factor in (sp.S.Half, *damping))
    yield from (sp.Min(a, b) for a, b in combinations(bounds, 2))
    yield from (a * b / (a + b) for a, b in combinations(bounds, 2) if a * b != 0 and a + b != 0)
    yield from (a + (b - a) * factor for a, b in product(bounds, bounds) if a != b for factor in damping)
    scale, bend = (symbol(f"%{function.name}.{role}") for role in ("scale", "bend"))
    yield from (scale * shape for shape in shapes[:6])
    yield from (scale * shape.xreplace({x: bend * x for x in variables}) for shape in shapes[1:3])
    yield from (shape * factor for shape in shapes for factor in (sp.S.Half, 2, -1))


def _shapes(variables: tuple[Symbol, ...]) -> list[Expr]:
    def curves(x: Symbol) -> list[Expr]:
        return [
            *(
                x,
                x / (1 + x),
                sp.tanh(x),
                sp.S.Zero,
                sp.S.One,
                -x,
                sp.Min(x, 1),
                x**2,
                x / (1 + x**2),
                sp.Max(x, 0),
            ),
            *(
                sp.Abs(x),
                1 / (1 + x),
                sp.exp(-x),
                x / (1 + sp.Abs(x)),
                x**3,
                x**2 / (1 + x**2),
                sp.sin(x),
                1 + x,
            ),
            *(
                1 / (1 + x**2),
                x * sp.exp(-x),
                sp.Max(1 - x, 0),
                sp.Max(x - 1, 0),
                1 - x,
                x * (1 - x),
                sp.exp(x),
            ),
        ]

    if len(variables) == 1:
        return curves(variables[0])
    whole, total = sp.Mul(*variables), sp.Add(*variables)
    mixed = [whole, whole / (1 + variables[-1]), whole / (1 + total), sp.S.Zero, sp.S.One, total]
    mixed += [
        whole / sp.Mul(*(1 + x for x in variables)),
        sp.Min(*variables),
        sp.tanh(whole),
        sp.Mul(*map(sp.tanh, variables)),
    ]
    return [*mixed, *(curve for row in zip(*map(curves, variables), strict=True) for curve in row[:6])][:60]


def _bounds(function: FunctionClass) -> list[Expr]:
    """The formulas that meet one of the class's assumptions with equality."""
    value = symbol("%value")
    found: list[Expr] = []
    for condition in function.assume:
        gap = condition.relation.gap.xreplace({call(function.name, *function.variables): value})
        if gap.has(value) and not gap.has(Call):
            for root in solutions(gap.xreplace({sp.Abs(value): value}), value):
                # Of abs(x) and x, which bound the same squares, the smooth one serves better.
                found += [root.replace(sp.Abs, lambda x: x), root]
    return list(dict.fromkeys(found))
