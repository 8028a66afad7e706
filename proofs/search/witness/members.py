"""Concrete members for a class of functions: its examples, a library, and formulas from its own bounds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, permutations

import numpy as np
import sympy as sp

from itocheck.proofs.checker.witness.membership import function_premises
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.goals import Obligation
from itocheck.proofs.search.witness.equalities import solutions
from itocheck.proofs.search.witness.floats import Floats, Meter
from itocheck.proofs.search.witness.probes import dutiful
from itocheck.proofs.search.witness.templates import Template
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Expr, Symbol, call, symbol
from itocheck.symbolic.relations import Relation

TRIAL_VALUES = (1.0, 2.0, 0.5, 10.0, 0.1, 100.0, 0.01, 0.0, -1.0)


@dataclass(frozen=True)
class Member:
    """`duties` and `equalities` are the conditions of membership that depend on parameters."""

    formula: sp.Lambda
    duties: tuple[Obligation, ...] = ()
    equalities: tuple[Relation, ...] = ()


def members(function: FunctionClass, model: Model, count: int) -> tuple[Member, ...]:
    """The first few formulas that look like members, for some values of the parameters."""
    return _members(function, Model(functions=model.functions), count)


@lru_cache(maxsize=1024)
def _members(function: FunctionClass, model: Model, count: int) -> tuple[Member, ...]:
    if function.member is not None:
        return (as_member(function, model, function.member) or Member(function.member),)
    found: dict[Member, None] = {}
    for body in _formulas(function):
        formula = sp.Lambda(function.variables, body)
        # Bounds alone are cheap to test, and rule out most.
        if as_member(replace(function, shape=()), model, formula) and (
            member := as_member(function, model, formula)
        ):
            found[member] = None
        if len(found) == count:
            break
    return tuple(found)


@lru_cache(maxsize=4096)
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
        every = [duty for duty in duties if isinstance(duty, Obligation)]
        # A condition at one point, such as G(0) == a, is a constraint on the parameters like any other.
        spots = [
            d
            for d in every
            if d.relation.has(*parameters)
            and not d.relation.has(*function.variables)
            and d.relation.op == "=="
        ]
        obligations = [duty for duty in every if duty not in spots]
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
    return Member(formula, tuple(varying), tuple(duty.relation for duty in spots))


def _formulas(function: FunctionClass) -> Iterator[Expr]:
    """Examples come first, and then whatever differs most from the formulas before it."""
    variables = function.variables
    yield from (example(*variables) for example in function.examples)
    bounds, shapes = _bounds(function), _shapes(variables)
    last = variables[-1]
    yield from (*shapes[:3], *bounds)
    yield from (
        bound.xreplace({last: bent}) for bound in bounds for bent in (last / (1 + last), sp.tanh(last))
    )
    sectors = [pair for pair in combinations(bounds, 2) if 0 not in pair]
    yield from (pick(*pair) for pair in sectors for pick in (sp.Min, sp.Max))
    yield from (a + (b - a) / (1 + last**2) for a, b in sectors)
    shift, scale, bend, knee = (
        symbol(f"%{function.name}.{role}") for role in ("shift", "scale", "bend", "knee")
    )
    if len(variables) == 1:
        yield from (shift + scale * last, shift + scale * last + bend * sp.Max(last - knee, 0))
    yield from shapes[3:]
    yield from ((a + b) / 2 for a, b in combinations(bounds, 2))
    dampers = [1 / (1 + size) for x in variables for size in (x, x**2, sp.Abs(x))]
    yield from (bound * factor for bound in bounds for factor in (sp.S.Half, *dampers))
    yield from (a * b / (a + b) for a, b in sectors if a + b != 0)
    yield from (a + (b - a) * factor for a, b in permutations(bounds, 2) for factor in dampers)
    yield from (shift + scale * shape for shape in shapes[:3])
    yield from (scale * shape for shape in shapes[:7])
    yield from (scale * shape.xreplace({x: bend * x for x in variables}) for shape in shapes[1:3])
    yield from (shape * factor for shape in shapes for factor in (sp.S.Half, 2, -1))


@lru_cache(maxsize=64)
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
    return [
        *mixed,
        *variables,
        *(x / (1 + x) for x in variables),
        *map(sp.tanh, variables),
        *(-x for x in variables),
    ]


@lru_cache(maxsize=64)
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
