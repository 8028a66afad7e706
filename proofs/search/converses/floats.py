"""Quick floating-point values of expressions, and clouds of points that satisfy inequalities."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int, Symbol
from itocheck.symbolic.relations import Relation

Array = NDArray[Any]
Values = Mapping[Symbol, Any]
Cloud = dict[Symbol, Array]

# The standard deviation of a cloud's coordinates, in decades. Points take these in turn.
SPREADS = (0.3, 0.5, 1.0, 0.4, 0.7, 1.6)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FOLDS: dict[type, Callable[[Any, Any], Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: np.power,
    sp.Min: np.minimum,
    sp.Max: np.maximum,
}
_FUNCTIONS: dict[type, Callable[[Any], Any]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
}


@lru_cache(maxsize=1 << 13)
def _compiled(node: Expr) -> Callable[[Values], Any]:
    if node.is_Symbol:
        return lambda values: values.get(node, np.nan)
    if node.is_Atom or isinstance(node, sp.CRootOf):
        number = np.float64(node) if node.is_extended_real else np.nan
        return lambda values: number
    if isinstance(node, Int):
        body, lower, upper = map(_compiled, (node.body, node.lower, node.upper))

        def integral(values: Values) -> Any:
            low, half = lower(values), (upper(values) - lower(values)) / 2
            places = (low + half * (1 + x) for x in _NODES)
            return half * sum(
                w * body({**values, node.variable: x}) for w, x in zip(_WEIGHTS, places, strict=True)
            )

        return integral
    parts = [_compiled(part) for part in node.args]
    if fold := _FOLDS.get(type(node)):
        return lambda values: reduce(fold, (part(values) for part in parts))
    if function := _FUNCTIONS.get(type(node)):
        return lambda values: function(parts[0](values))
    return lambda values: np.nan


def evaluate(expression: Expr, values: Values) -> Any:
    """NaN where it is undefined, or holds an abstract part or an unknown symbol."""
    return _compiled(sp.S(expression))(values)


def satisfied(relation: Relation, values: Values, slack: float = 0.0) -> Any:
    """Sides that agree within the slack, relatively, count as true if it is positive, else as false."""
    left, right = evaluate(relation.left, values), evaluate(relation.right, values)
    gap = right - left if relation.op in ("<", "<=") else left - right
    margin = slack * np.nan_to_num(np.abs(left) + np.abs(right) + 1e-3, posinf=0)
    if relation.sense == "==":
        return np.abs(gap) <= np.maximum(margin, 1e-12 * np.abs(left))
    if relation.sense == "!=":
        return np.abs(gap) > -margin
    return gap + margin > 0 if relation.sense == ">" else gap + margin >= 0


def all_satisfied(relations: Sequence[Relation], values: Values, slack: float = 0.0) -> Any:
    return reduce(operator.and_, (satisfied(relation, values, slack) for relation in relations), np.True_)


def short(values: Array, digits: int) -> Array:
    """Rounded to this many significant digits."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(values == 0, 1, np.abs(values)))))
    return np.round(values * scale) / scale


def rational(value: float, digits: int = 12) -> Expr:
    """A simple fraction that agrees with the float to rounding, or else its leading digits."""
    if not np.isfinite(value):
        raise Unsupported("a value is not finite")
    simple = Fraction(float(value)).limit_denominator(10_000)
    if digits < 12 or abs(simple - value) > 1e-13 * abs(value):
        simple = Fraction(f"{value:.{digits - 1}e}")
    return sp.Rational(simple.numerator, simple.denominator)


def between(near: float, far: float) -> Expr:
    """A short decimal about halfway between two different numbers."""
    middle = (near + far) / 2
    options = (rational(middle, digits) for digits in range(1, 16))
    return next((x for x in options if abs(float(x) - middle) < abs(far - near) / 4), rational(middle))


def wander(
    start: Values, names: Sequence[Symbol], relations: Sequence[Relation], size: int, seed: int
) -> Cloud:
    """Points near and far, reached from an admissible one by changing a coordinate at a time."""
    random = np.random.default_rng(seed)
    cloud = {name: np.full(size, value, dtype=float) for name, value in start.items()}
    spreads = np.resize(SPREADS, size)
    for sweep in range(4):
        for name in (names[k] for k in random.permutation(len(names))):
            factor = 10 ** (spreads * random.standard_normal(size)) * random.choice([1, 1, -1], size)
            relative = (random.random(size) < (0.3 if sweep else 1)) & (cloud[name] != 0)
            proposal = short(np.where(relative, cloud[name] * factor, factor), 1 if sweep < 3 else 2)
            _accept(cloud, name, proposal, relations)
    return cloud


def _accept(cloud: Cloud, name: Symbol, proposal: Array, relations: Sequence[Relation]) -> None:
    concerned = [relation for relation in relations if name in _symbols(relation)]
    cloud[name] = np.where(all_satisfied(concerned, {**cloud, name: proposal}, -1e-12), proposal, cloud[name])


@lru_cache(maxsize=1024)
def _symbols(relation: Relation) -> frozenset[Symbol]:
    return frozenset(relation.free_symbols)


def push(cloud: Cloud, name: Symbol, factors: Array, relations: Sequence[Relation], nearness: Array) -> None:
    """Scale one coordinate towards these factors. Where an inequality stops it, stop short of that edge
    by the fraction `nearness`; elsewhere leave it."""
    concerned = [relation for relation in relations if name in _symbols(relation)]
    good, bad = np.zeros(len(factors)), np.log(factors)
    blocked = ~all_satisfied(concerned, {**cloud, name: cloud[name] * factors})
    for _ in range(18):
        middle = (good + bad) / 2
        inside = all_satisfied(concerned, {**cloud, name: cloud[name] * np.exp(middle)})
        good, bad = np.where(inside, middle, good), np.where(inside, bad, middle)
    target = cloud[name] * np.exp(good - np.sign(bad) * nearness)
    rounded = np.where(nearness > 0.01, short(target, 3), short(target, 5))
    _accept(cloud, name, np.where(blocked, rounded, cloud[name]), concerned)
