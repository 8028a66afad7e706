"""Expressions in floating point, for a batch of points at once, each value with an error estimate.

The estimate is first order, in units of ROUNDING. It is what keeps cancellation from looking like
a violation. Overflow, underflow and undefined values all become NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from itocheck.proofs.search.witness.quadrature import (
    TAIL,
    Array,
    combine,
    growth_rates,
    panels,
    reading_times,
)
from itocheck.proofs.search.witness.templates import Template
from itocheck.symbolic.assignment import LAG
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol, t

Pair = tuple[Array, Array]
ROUNDING = 1e-15
ZERO: Pair = (np.float64(0), np.float64(0))
ONE: Pair = (np.float64(1), np.float64(0))
LARGEST_BATCH = 4_000_000


@dataclass
class Meter:
    """Work done, in units of about a microsecond. Searches stop by this count, so that they repeat."""

    work: float = 0.0


def exact(value: Array) -> Pair:
    return value, np.abs(value)


class Floats:
    """Evaluates within one scope: the whole batch, an integrand, or the formula of a function."""

    def __init__(self, template: Template, columns: Mapping[Symbol, Array], meter: Meter) -> None:
        self.template, self.columns, self.meter = template, columns, meter
        self.root, self.rank = self, 1
        self.local: dict[Expr, Pair] = {}
        self.known: dict[Expr, Pair] = {}
        self.sizes: dict[Expr, Array] = {}

    def within(self, local: Mapping[Expr, Pair], axes: int = 0, inherit: bool = True) -> Floats:
        inner = Floats(self.template, self.columns, self.meter)
        inner.root, inner.rank = self.root, self.rank + axes
        inner.local = {**self.local, **local} if inherit else dict(local)
        inner.known = dict(inner.local)
        return inner

    def of(self, expr: Expr) -> Pair:
        found = self.known.get(expr)
        if found is None:
            found = self.known[expr] = self._new(expr)
            self.meter.work += (1 + len(expr.args)) * (2 + found[0].size / 300)
        return found

    def size(self, expr: Expr) -> Array:
        """What the value would be if nothing cancelled."""
        if expr not in self.sizes:
            if expr.is_Add or expr.is_Mul:
                self.sizes[expr] = reduce(np.add if expr.is_Add else np.multiply, map(self.size, expr.args))
            elif expr.is_Pow and expr.exp.is_Integer and expr.exp.p > 0:
                self.sizes[expr] = self.size(expr.base) ** expr.exp.p
            else:
                self.sizes[expr] = np.abs(self.of(expr)[0])
        return self.sizes[expr]

    def _new(self, expr: Expr) -> Pair:
        if expr.is_Symbol:
            return self._symbol(expr)
        if operation := _OPERATIONS.get(type(expr)):
            return operation(*map(self.of, expr.args))
        if expr.is_Pow:
            if expr.exp.is_Integer:
                return _whole_power(self.of(expr.base), expr.exp.p)
            return _power(self.of(expr.base), self.of(expr.exp))
        if isinstance(expr, Past):
            return self._past(expr.state, self.of(expr.args[0])[0] - self.root.of(t)[0])
        if isinstance(expr, Call) and expr.name in self.template.functions:
            member = self.template.functions[expr.name]
            arguments = dict(zip(member.variables, map(self.of, expr.args), strict=True))
            return self.within(arguments, inherit=False).of(member.expr)
        if isinstance(expr, Int):
            return self._integral(expr)
        return _constant(expr)

    def _symbol(self, name: Symbol) -> Pair:
        if name in self.columns:
            return exact(self.columns[name])
        if name in self.template.solved:
            return self.root.of(self.template.solved[name])
        if name in self.template.history:
            return self.root._past(name, ZERO[0])
        if name == t:
            return ZERO
        raise Unsupported(f"{name} has no value")

    def _knots(self) -> list[Array]:
        return list(np.cumsum([self.columns[gap] for gap in self.template.gaps], axis=0))

    def _past(self, state: Symbol, time: Array) -> Pair:
        if state in self.template.history:
            return self.within({t: exact(time)}, inherit=False).of(self.template.history[state])
        value, error = self.root.of(state)
        remaining = -time
        for gap, level in zip(self.template.gaps, self.template.levels.get(state, ()), strict=False):
            share = np.minimum(np.maximum(remaining / self.columns[gap], 0), 1)
            earlier = self.root.of(level)
            value, error = (1 - share) * value + share * earlier[0], (1 - share) * error + share * earlier[1]
            remaining = remaining - self.columns[gap]
            self.meter.work += 15 + value.size / 80
        return value, 4 * error

    def _integral(self, node: Int) -> Pair:
        lower, upper = self.of(node.lower)[0], self.of(node.upper)[0]
        kernel, direction = _kernel_of(node)
        if kernel is None:
            return self._quadrature(node, lower, upper, lambda _: {}, 0.0)
        if kernel.name not in self.template.kernels:
            raise Unsupported(f"{kernel.name} has no value")
        distribution = self.template.kernels[kernel.name]
        offset = self.within({node.variable: ZERO}).of(kernel.args[0])[0]
        parts = [ZERO]
        for weight, lag in distribution.masses:
            place = direction * (self.root.of(lag)[0] - offset)
            body = self.within({node.variable: exact(place), kernel: self.root.of(weight)}).of(node.body)
            # A mass at an end of the range must not be lost to rounding.
            blur = 4 * ROUNDING * np.abs(place)
            inside = (np.minimum(lower, upper) <= place + blur) & (place - blur <= np.maximum(lower, upper))
            value = np.where(lower > upper + blur, -body[0], body[0])
            parts.append((np.where(inside, value, 0.0), np.where(inside, body[1], 0.0)))
        for density, *ends in distribution.pieces:
            first, last = [direction * (self.root.of(end)[0] - offset) for end in ends][::direction]

            def weight_at(inner: Floats, density: Expr = density) -> dict[Expr, Pair]:
                return {kernel: inner.within({LAG: inner.of(kernel.args[0])}, inherit=False).of(density)}

            rate = direction * self.root.of(growth_rates(density, LAG)[0])[0]
            start, stop = (np.minimum(np.maximum(limit, first), last) for limit in (lower, upper))
            parts.append(self._quadrature(node, start, stop, weight_at, rate))
        return _sum(*parts)

    def _quadrature(
        self,
        node: Int,
        lower: Array,
        upper: Array,
        weight_at: Callable[[Floats], dict[Expr, Pair]],
        rate: Array,
    ) -> Pair:
        cuts = []
        kernels = tuple(self.template.kernels.items())
        for steepness, offset in (
            reading_times(node.body, node.variable, kernels) if self.template.gaps else ()
        ):
            start = self.root.of(t)[0] - self.of(offset)[0]
            cuts += [(start - knot) / steepness for knot in self._knots()]
        forward, backward = bool(np.isposinf(upper).all()), bool(np.isneginf(lower).all())
        if forward or backward:
            if forward and backward:
                halves = (
                    self._quadrature(node, a, b, weight_at, rate) for a, b in ((lower, 0.0), (0.0, upper))
                )
                return _sum(*halves)
            way = 1 if forward else -1
            growth = reduce(
                np.maximum, (way * (rate + self.of(r)[0]) for r in growth_rates(node.body, node.variable))
            )
            marks = [
                (lower if forward else upper) + way * k / np.where(growth < 0, -growth, np.nan) for k in TAIL
            ]
            lower, upper = (lower, marks[-1]) if forward else (marks[-1], upper)
            cuts += marks[:-1]
        nodes, widths = panels(lower, upper, cuts, self.rank)
        if nodes.size > LARGEST_BATCH:
            raise Unsupported("the integrals are nested too deeply")
        inner = self.within({node.variable: exact(nodes)}, axes=2)
        value, inherited, own = combine(*inner.within(weight_at(inner)).of(node.body), widths)
        self.meter.work += 150 + nodes.size / 30
        # A range that is short beside its ends loses digits.
        blur = (np.abs(lower) + np.abs(upper)) / np.maximum(np.abs(upper - lower), 1e-300)
        return value, inherited + own / ROUNDING + blur * np.abs(value)


@lru_cache(maxsize=4096)
def _kernel_of(node: Int) -> tuple[Density | None, int]:
    kernel = node.kernel
    direction = 1 if kernel is None else slope(kernel.args[0], node.variable)
    if direction not in (1, -1):
        raise Unsupported(f"the integral against {kernel} cannot be evaluated")
    return kernel, int(direction)


@lru_cache(maxsize=4096)
def _constant(expr: Expr) -> Pair:
    if not expr.is_number:
        raise Unsupported(f"{expr} cannot be evaluated")
    return exact(np.float64(float(expr) if expr.is_extended_real else math.nan))


def _sum(*parts: Pair) -> Pair:
    value, error = parts[0]
    for more, more_error in parts[1:]:
        value, error = value + more, error + more_error
    return value, error


def _product(*parts: Pair) -> Pair:
    value, error = parts[0]
    for factor, factor_error in parts[1:]:
        value, error = (
            value * factor,
            error * (np.abs(factor) + ROUNDING * factor_error) + np.abs(value) * factor_error,
        )
    return value, error


def _whole_power(base: Pair, n: int) -> Pair:
    value, error = base
    if n < 0:
        # A denominator that is lost in its own error could be anything.
        value = 1 / np.where(np.abs(value) > 2 * ROUNDING * error, value, np.nan)
        error, n = 2 * error * value * value, -n
    if n == 1:
        return value, error
    if n == 2:
        return value * value, (2 * np.abs(value) + ROUNDING * error) * error
    result = _no_underflow(np.abs(value) ** n, value)
    return np.copysign(result, value) if n % 2 else result, n * (np.abs(value) + ROUNDING * error) ** (
        n - 1
    ) * error


def _power(base: Pair, exponent: Pair) -> Pair:
    size = np.abs(base[0])
    value = _no_underflow(base[0] ** exponent[0], size)
    relative = 1 + np.abs(exponent[0]) * base[1] / size + np.abs(np.log(size)) * exponent[1]
    return value, np.where(size > 0, np.abs(value) * relative, (ROUNDING * base[1]) ** exponent[0] / ROUNDING)


def _no_underflow(value: Array, base: Array) -> Array:
    return np.where((np.abs(value) < 1e-150) & (base != 0), np.nan, value)


def _exp(x: Pair) -> Pair:
    value = _no_underflow(np.exp(x[0]), 1.0)
    return value, value * (1 + x[1])


def _log(x: Pair) -> Pair:
    value = np.log(np.where(x[0] > 2 * ROUNDING * x[1], x[0], np.nan))
    return value, 2 * x[1] / x[0] + np.abs(value)


def _gentle(function: Callable[[Array], Array]) -> Callable[[Pair], Pair]:
    """For a function whose slope is at most 1."""
    return lambda x: (value := function(x[0]), x[1] + np.abs(value))


def _tanh(x: Pair) -> Pair:
    value = np.tanh(x[0])
    return value, x[1] * (1 - value * value) + np.abs(value)


def _extreme(pick: Callable[[Array, Array], Array]) -> Callable[..., Pair]:
    def of_two(a: Pair, b: Pair) -> Pair:
        value = pick(a[0], b[0])
        close = np.abs(a[0] - b[0]) <= ROUNDING * (a[1] + b[1])
        return value, np.where(close, a[1] + b[1], np.where(value == a[0], a[1], b[1]))

    return lambda *parts: reduce(of_two, parts)


def _gamma(x: Pair) -> Pair:
    from scipy.special import gamma

    return exact(np.asarray(gamma(x[0])))


_OPERATIONS: dict[type, Callable[..., Pair]] = {
    sp.Add: _sum,
    sp.Mul: _product,
    sp.exp: _exp,
    sp.log: _log,
    sp.sin: _gentle(np.sin),
    sp.cos: _gentle(np.cos),
    sp.tanh: _tanh,
    sp.Abs: lambda x: (np.abs(x[0]), x[1]),
    sp.sign: lambda x: (np.sign(x[0]), np.where(np.abs(x[0]) < ROUNDING * x[1], 2 / ROUNDING, 1.0)),
    sp.Max: _extreme(np.maximum),
    sp.Min: _extreme(np.minimum),
    sp.gamma: _gamma,
}
