"""Evaluate a deterministic expression with NumPy: a constant, a weight or a history."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int

Numbers = Mapping[Expr, Any]
Rule = tuple[np.ndarray, np.ndarray]


def _gamma(x: float) -> float:
    try:
        return math.gamma(x)
    except (ValueError, OverflowError):
        return math.nan


def _folded(combine: Any) -> Callable[..., Any]:
    return lambda *operands: reduce(combine, operands)


OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: _folded(np.add),
    sp.Mul: _folded(np.multiply),
    sp.Min: _folded(np.minimum),
    sp.Max: _folded(np.maximum),
    sp.Pow: np.power,
    sp.exp: np.exp,
    sp.log: np.log,
    expm1: np.expm1,
    log1p: np.log1p,
    sp.Abs: np.abs,
    sp.re: np.real,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.sign: np.sign,
    sp.Heaviside: np.heaviside,
    sp.gamma: np.vectorize(_gamma, otypes=[float]),
}


@cache
def gauss(count: int) -> Rule:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def tanh_sinh(count: int) -> Rule:
    """A rule on [0, 1] that copes with a singularity at 0 and with steep ends."""
    grid, spacing = np.linspace(-5, 3.1, count, retstep=True)
    growth = np.exp(np.pi * np.sinh(grid))
    return growth / (1 + growth), spacing * np.pi * np.cosh(grid) * growth / (1 + growth) ** 2


@cache
def exp_sinh(count: int) -> Rule:
    """A rule on [0, inf)."""
    grid, spacing = np.linspace(-5, 4, count, retstep=True)
    nodes = np.exp(np.pi / 2 * np.sinh(grid))
    return nodes, spacing * np.pi / 2 * np.cosh(grid) * nodes


def _integral(node: Int, numbers: Numbers, nodes: int) -> Any:
    lower, upper = (np.asarray(_value(limit, numbers, nodes))[..., None] for limit in node.args[2:])
    inner = {name: np.asarray(numbers[name])[..., None] for name in node.free_symbols}
    unbounded = np.isinf(lower).any() or np.isinf(upper).any()
    offsets, weights = (exp_sinh if unbounded else tanh_sinh)(nodes)
    if not unbounded:
        start, scale = lower, upper - lower
    elif np.isinf(lower).any():
        start, scale, weights = upper, np.sign(lower), -weights
    else:
        start, scale = lower, np.sign(upper)
    inner[node.variable] = start + scale * offsets
    terms = _value(node.body, inner, min(nodes, 161)) * scale * weights
    if not unbounded:
        return np.where(scale == 0, 0, terms).sum(-1)
    terms = np.where(np.isnan(terms) & (offsets > 100), 0, terms)  # a ratio of two overflows
    converges = np.abs(terms[..., -1]) <= 1e-6 * np.abs(terms).sum(-1)
    return np.where(converges, terms.sum(-1), np.nan)


def _value(expression: Expr, numbers: Numbers, nodes: int) -> Any:
    if expression in numbers:
        return numbers[expression]
    if expression.is_Atom and expression.is_number:
        return np.float64(expression if expression.is_extended_real else np.nan)
    if isinstance(expression, Int):
        return _integral(expression, numbers, nodes)
    if expression.func not in OPERATIONS:
        raise Unsupported(f"{expression} has no numerical value")
    value = OPERATIONS[expression.func](*(_value(part, numbers, nodes) for part in expression.args))
    if expression.is_Mul and expression.has(sp.exp, sp.gamma) and not np.isfinite(value).all():
        # The factors of a density can overflow although it does not.
        logs = sum(_logarithm(factor, numbers, nodes) for factor in expression.args)
        sign = np.where(abs(np.sin(np.imag(logs))) < 1e-9, np.cos(np.imag(logs)), np.nan)
        return np.where(np.isfinite(value), value, sign * np.exp(np.real(logs)))
    return value


def _logarithm(factor: Expr, numbers: Numbers, nodes: int) -> Any:
    """The complex logarithm, found without the factor's value where that could overflow."""
    if factor.is_Rational:
        return math.log(abs(factor.p)) - math.log(factor.q) + 1j * math.pi * (factor.p < 0)
    if isinstance(factor, sp.exp):
        return _value(factor.args[0], numbers, nodes)
    if factor.is_Pow:
        base, exponent = _logarithm(factor.base, numbers, nodes), _value(factor.exp, numbers, nodes)
        return exponent * np.real(base) + 1j * exponent * np.imag(base)
    if isinstance(factor, sp.gamma) and np.all((shape := _value(factor.args[0], numbers, nodes)) > 0):
        return np.vectorize(math.lgamma)(shape)
    return np.log(_value(factor, numbers, nodes) + 0j)


def evaluate(expression: Expr, numbers: Numbers, nodes: int = 2001) -> Any:
    """The value, NaN where undefined. Arrays broadcast, and an integral takes `nodes` nodes."""
    with np.errstate(all="ignore"):
        return _value(expression, numbers, nodes)
