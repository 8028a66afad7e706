"""Composite Gauss rules for a batch of integrals, and what a tree tells about where to cut them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, outermost

Array = Any  # A NumPy array or scalar. The last axis runs over the points of a batch.
ORDER = 5
# An infinite range is cut off after these multiples of the integrand's decay time.
TAIL = (1.0, 2.5, 5.0, 9.0, 15.0, 24.0, 40.0)

_roots, _weights = np.polynomial.legendre.leggauss(ORDER)
NODES, WEIGHTS = (_roots + 1) / 2, _weights / 2
# The integrand's highest Legendre coefficient. It vanishes on cubics, and gauges the error on the rest.
NULL_RULE = WEIGHTS * (2 * ORDER - 1) * np.polynomial.legendre.Legendre.basis(ORDER - 1)(_roots)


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
    roughness = np.abs(rule(NULL_RULE, values)).sum(axis=0)
    # A spike between the nodes can be of any size.
    error = np.where(roughness > 1.5 * mass, np.inf, np.maximum(0.2 * roughness - 1e-15 * mass, 0))
    return rule(WEIGHTS, values).sum(axis=0), np.abs(rule(WEIGHTS, errors)).sum(axis=0) + mass, error


@lru_cache(maxsize=4096)
def reading_times(body: Expr, variable: Symbol) -> tuple[tuple[float, Expr], ...]:
    """(slope, offset) of each time at which the integrand reads the past. Inner variables are at limits."""
    lines = ((slope(time, variable), time) for time in sorted(_times(body), key=sp.default_sort_key))
    return tuple(
        (float(rate), time.xreplace({variable: sp.S.Zero}))
        for rate, time in lines
        if rate and rate.is_Rational
    )


def _times(body: Expr) -> set[Expr]:
    times = set()
    for node in outermost(body, Int, Past):
        if isinstance(node, Past):
            times.add(node.args[0])
        else:
            ends = [end for end in (node.lower, node.upper) if not end.is_infinite]
            times |= {time.xreplace({node.variable: end}) for time in _times(node.body) for end in ends}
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
