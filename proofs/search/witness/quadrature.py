"""Composite quadrature for a batch of integrals, and what a tree tells about where to cut them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from itocheck.symbolic.assignment import Distribution
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, is_bound_name, outermost

Array = Any  # A NumPy array or scalar. The last axis runs over the points of a batch.
Kernels = tuple[tuple[str, Distribution], ...]
ORDER = 6
# An infinite range is cut off after these multiples of the integrand's decay time.
TAIL = (1.0, 2.5, 5.0, 9.0, 15.0, 24.0, 40.0)

# Lobatto's rule has nodes at the ends, so it notices a thin layer there. They move a hair off any pole.
_legendre = np.polynomial.legendre.Legendre.basis
_roots = np.array([-1 + 1e-15, *_legendre(ORDER - 1).deriv().roots(), 1 - 1e-15])
NODES, WEIGHTS = (_roots + 1) / 2, 1 / (ORDER * (ORDER - 1) * _legendre(ORDER - 1)(_roots) ** 2)
# The integrand's two highest Legendre coefficients. They vanish on cubics, and gauge the error on the rest.
NULL_RULES = [WEIGHTS * (2 * degree + 1) * _legendre(degree)(_roots) for degree in (ORDER - 2, ORDER - 1)]


def panels(lower: Array, upper: Array, cuts: list[Array], rank: int) -> tuple[Array, Array]:
    """The nodes, with two new leading axes (node, panel), and the signed widths of the panels."""
    low, high = np.minimum(lower, upper), np.maximum(lower, upper)
    edges = np.broadcast_arrays(np.zeros((1,) * rank), low, *(np.clip(cut, low, high) for cut in cuts), high)
    ordered = np.sort(np.stack(edges[1:]), axis=0)
    widths = np.diff(ordered, axis=0)
    return ordered[:-1] + np.multiply.outer(NODES, widths), widths * np.sign(upper - lower)


def combine(values: Array, errors: Array, widths: Array) -> tuple[Array, Array, Array]:
    """The integral, its inherited rounding error, and an estimate of the rule's own error."""

    def rule(weights: Array, samples: Array) -> Array:
        full = np.broadcast_to(samples, np.broadcast_shapes(np.shape(samples), (ORDER, *widths.shape)))
        return (weights @ full.reshape(ORDER, -1)).reshape(full.shape[1:]) * widths

    mass = np.abs(rule(WEIGHTS, np.abs(values))).sum(axis=0)
    roughness = sum(np.abs(rule(null, values)).sum(axis=0) for null in NULL_RULES) / 2
    # A spike between the nodes can be of any size.
    error = np.where(roughness > 5 * mass, np.inf, np.maximum(0.2 * roughness - 1e-14 * mass, 0))
    return rule(WEIGHTS, values).sum(axis=0), np.abs(rule(WEIGHTS, errors)).sum(axis=0) + mass, error


@lru_cache(maxsize=4096)
def reading_times(body: Expr, variable: Symbol, kernels: Kernels) -> tuple[tuple[float, Expr], ...]:
    """(slope, offset) of each time at which the integrand reads the past. Inner variables are
    at their limits, or at their kernels' point masses."""
    lines = ((slope(time, variable), time) for time in sorted(_times(body, kernels), key=sp.default_sort_key))
    return tuple(
        (float(rate), time.xreplace({variable: sp.S.Zero}))
        for rate, time in lines
        if rate and rate.is_Rational
    )


def _times(body: Expr, kernels: Kernels) -> set[Expr]:
    times = set()
    for node in outermost(body, Int, Past):
        if isinstance(node, Past):
            times.add(node.args[0])
        else:
            ends = [node.lower, node.upper]
            if (kernel := node.kernel) and kernel.args[0] == node.variable and kernel.name in dict(kernels):
                distribution = dict(kernels)[kernel.name]
                moving = [end for end in ends if any(map(is_bound_name, free_in(end)))]
                ends = [*moving, *(lag for _, lag in distribution.masses)]
                ends += [end for piece in distribution.pieces for end in piece[1:]]
            inner = _times(node.body, kernels)
            times |= {
                time.xreplace({node.variable: end}) for time in inner for end in ends if not end.is_infinite
            }
    return times


@lru_cache(maxsize=4096)
def growth_rates(body: Expr, variable: Symbol) -> tuple[Expr, ...]:
    """For each term of the integrand, the rate of its exponential factor."""
    if isinstance(body, sp.exp):
        rate = slope(body.args[0], variable)
        return (sp.S.Zero if rate is None or body.has(Past) else rate,)
    if variable not in free_in(body) or not (body.is_Add or body.is_Mul):
        return (sp.S.Zero,)
    parts = [growth_rates(part, variable) for part in body.args]
    if body.is_Add:
        return tuple(dict.fromkeys(rate for part in parts for rate in part))
    rates: tuple[Expr, ...] = (sp.S.Zero,)
    for part in parts:
        rates = tuple(dict.fromkeys(a + b for a in rates for b in part))
    return rates
