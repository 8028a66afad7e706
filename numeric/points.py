"""The parameter points of a simulation: their values and their starts."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

import sympy as sp

from itocheck.numeric import limits
from itocheck.numeric.evaluate import evaluate
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Symbol, t


@dataclass(frozen=True)
class Point:
    """`formulas` are exact, each before any that it uses. `shown` names what reports list."""

    formulas: Mapping[Symbol, Expr]
    numbers: Mapping[Symbol, float]
    history: Mapping[Symbol, Expr]
    shown: dict[str, float]

    def exactly(self, expression: Expr) -> Expr:
        for name, formula in self.formulas.items():
            expression = sp.S(expression.xreplace({name: formula}))
        return expression

    def describe(self, names: Iterable[Symbol]) -> str:
        known = sorted((name for name in names if name in self.numbers), key=str)
        return ", ".join(f"{name} = {self.numbers[name]:.10g}" for name in known)


def exact(value: Any) -> Expr:
    """A float means its shortest decimal, as in an audit file."""
    if isinstance(value, float):
        return sp.Rational(repr(float(value))) if math.isfinite(value) else sp.nan
    try:
        return sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise InputError(f"{value!r} is not a number", "Give a number or a SymPy expression.") from None


def grid(model: Model, vary: Mapping[Symbol, Sequence[Any]]) -> list[Assignment]:
    """Every combination, the last name changing fastest. A state stands for its constant history."""
    limits.require_at_most(
        math.prod(map(len, vary.values())), limits.POINTS, "parameter points", "Take fewer."
    )
    known = {str(name): name for name in (*model.parameters, *model.states)}
    for name, values in vary.items():
        if name not in known.values():
            nearest = difflib.get_close_matches(str(name), known, 1)
            remedy = f"Did you mean {nearest[0]}?" if nearest else f"The model has {', '.join(known)}."
            raise InputError(f"{name} is neither a parameter nor a state of the model", remedy)
        if not len(values):
            raise InputError(f"no values were given for {name}", "Give at least one.")
    axes = [[(name, exact(value)) for value in values] for name, values in vary.items()]
    return [
        Assignment(
            values={name: value for name, value in choice if name not in model.states},
            history={name: value for name, value in choice if name in model.states},
        )
        for choice in product(*axes)
    ]


def resolve(model: Model, scenario: Assignment, changes: Assignment, needed: set[Symbol]) -> Point:
    """The scenario with these changes, once every value that is needed is a finite number."""
    merged = scenario | changes
    formulas = {name: exact(value) for name, value in merged.values.items()}
    if missing := [str(state) for state in model.states if state not in merged.history]:
        remedy = (
            f"Give it in the scenario, as in initial = {{ {missing[0]} = 1 }}, or with --set {missing[0]}=1."
        )
        raise InputError(f"the start has no value for {', '.join(missing)}", remedy)
    history = {state: exact(merged.history[state]) for state in model.states}
    needed = needed.union(*(path.free_symbols - {t} for path in history.values()))
    try:
        order = list(TopologicalSorter({name: f.free_symbols for name, f in formulas.items()}).static_order())
    except CycleError as cycle:
        chain = " -> ".join(map(str, cycle.args[1]))
        raise InputError(f"values depend on each other: {chain}", "Give one of them a number.") from None
    for name in reversed(order):
        if name in needed and name in formulas:
            needed |= formulas[name].free_symbols
    if missing := sorted(map(str, needed - formulas.keys())):
        remedy = f"Give it in the scenario, or with --set {missing[0]}=VALUE."
        raise InputError(f"no value was given for {', '.join(missing)}", remedy)
    numbers: dict[Symbol, float] = {}
    for name in order:
        if name in formulas and formulas[name].free_symbols <= numbers.keys():
            numbers[name] = float(evaluate(formulas[name], numbers))
            if not math.isfinite(numbers[name]):
                raise InputError(f"the value of {name} is not a finite real number", "Check its formula.")
    shown = {str(name): numbers[name] for name in changes.values if name in numbers}
    shown |= {
        str(x): float(evaluate(history[x], {**numbers, t: 0.0})) for x in changes.history if x in history
    }
    return Point(
        {name: formulas[name] for name in reversed(order) if name in formulas}, numbers, history, shown
    )
