"""Conditions compared in floating point, on a cloud of sampled points. Nothing here is trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.witness import enclose
from itocheck.proofs.goals import Setting
from itocheck.proofs.search import witness
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Past, Symbol, t
from itocheck.symbolic.relations import Condition, Relation

Column = NDArray[np.float64]
Mask = NDArray[np.bool_]
POINTS = 400
# A sum this small beside its terms counts as zero.
CANCELLED = 1e-12
FUNCTIONS: dict[type, Callable[..., Column]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.Abs: np.abs,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.sign: np.sign,
    sp.Pow: np.power,
    sp.Mul: lambda *parts: reduce(np.multiply, parts),
    sp.Max: lambda *parts: reduce(np.maximum, parts),
    sp.Min: lambda *parts: reduce(np.minimum, parts),
}


class Cloud:
    def __init__(self, points: Sequence[Assignment]) -> None:
        self.points = list(points)
        self.columns: dict[Expr, Column] = {}

    def __len__(self) -> int:
        return len(self.points)

    def values(self, node: Expr) -> Column:
        """NaN where the expression is undefined."""
        if node not in self.columns:
            with np.errstate(all="ignore"):
                self.columns[node] = self._values(node)
        return self.columns[node]

    def _values(self, node: Expr) -> Column:
        if node.is_Number or node.is_NumberSymbol:
            return np.full(len(self), float(node))
        if node.is_Add:
            terms = np.array([self.values(term) for term in node.args])
            total = terms.sum(axis=0)
            return np.where(np.abs(total) <= CANCELLED * np.abs(terms).sum(axis=0), 0.0, total)
        if node.func in FUNCTIONS:
            found = FUNCTIONS[node.func](*map(self.values, node.args))
            return np.where(np.isfinite(found), found, np.nan)
        return np.array([_number(node, point) for point in self.points], dtype=float)

    def holds(self, relations: Iterable[Relation]) -> Mask:
        found = np.ones(len(self), dtype=bool)
        for relation in relations:
            gap = self.values(relation.gap)
            found &= {">": gap > 0, ">=": gap >= 0, "==": gap == 0, "!=": np.abs(gap) > 0}[relation.sense]
        return found

    def sign(self, expression: Expr) -> int:
        """1 or -1 if the expression never takes the other sign, and else 0."""
        column = self.values(expression)
        return int((column > 0).any()) - int((column < 0).any())

    def size(self, expression: Expr) -> Expr:
        """The absolute value, with bars only around the factors that change sign."""
        return sp.Mul(*(self.sign(x) * x or sp.Abs(x) for x in sp.Mul.make_args(expression)))


def _number(node: Expr, point: Assignment) -> float:
    try:
        return float(point.values[node]) if node.is_Symbol else float(enclose(node, point).mid())
    except (KeyError, TypeError, ArithmeticError, Unsupported):
        return float("nan")


def is_constant(model: Model, item: Expr | Relation) -> bool:
    return not (item.free_symbols & {t, *model.states} or item.has(Past))


def on_parameters(setting: Setting) -> Setting:
    """The hypotheses on the parameters alone, without the equations."""
    model = setting.model
    kept = tuple(condition for condition in setting.hypotheses if is_constant(model, condition.relation))
    functions = model.functions if any(condition.relation.has(Call) for condition in kept) else ()
    return Setting(Model(model.parameters, assume=kept, functions=functions, kernels=model.kernels))


def with_variables(setting: Setting, variables: Iterable[Symbol], faces: Iterable[Relation] = ()) -> Setting:
    model = setting.model
    parameters = tuple(dict.fromkeys((*model.parameters, *variables)))
    return Setting(replace(model, parameters=parameters), (*setting.given, *map(Condition, faces)))


def cloud_of(setting: Setting, budget: Budget) -> Cloud:
    return Cloud(witness.sample(setting, POINTS, budget))
