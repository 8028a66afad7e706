"""The time scales of an equation, read from its Jacobians at the states that its paths visit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from itocheck.numeric.evaluate import evaluate
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, outermost, symbol, t

NODES = 41
NEUTRAL = 1e-10  # a rate this far below the fastest belongs to a conserved quantity


@dataclass(frozen=True)
class Scales:
    """`fast` is the rate that a step must resolve nearly everywhere, and `peak` the largest at the
    start. `slow` is the slowest rate of relaxation. `lag` is the reach of the memory."""

    fast: float
    peak: float
    slow: float
    lag: float

    @property
    def memory(self) -> float:
        """About how long the equation remembers its start."""
        return max(1 / self.slow, self.lag / 2)


def frozen(expression: Expr) -> Expr:
    """The value on a constant history."""
    return expression.xreplace({node: node.state for node in expression.atoms(Past)})


def values_at(
    expressions: Sequence[Expr], numbers: Mapping[Symbol, np.ndarray | float], count: int
) -> np.ndarray:
    """[point, expression]."""
    known: dict[Expr, object] = dict(numbers)
    for integral in {node for expression in expressions for node in outermost(expression, Int)}:
        known[integral] = evaluate(integral, known, NODES)
    table = np.zeros((count, len(expressions)))
    for column, expression in enumerate(expressions):
        if expression != 0:
            table[:, column] = evaluate(expression, known, NODES)
    return table


def _radius(matrices: np.ndarray) -> np.ndarray:
    """Of the absolute values, so that it does not depend on the units of the states."""
    return np.abs(np.linalg.eigvals(np.abs(matrices))).max(-1)


class Linearisation:
    """The derivatives of a concrete model's coefficients by the present states and by the past ones."""

    def __init__(self, model: Model, clocked: Sequence[Expr]) -> None:
        self.states = model.states
        self.earlier = tuple(symbol(f"%past.{x}") for x in model.states)
        pasts = sp.Tuple(*model.coefficients).atoms(Past)
        names = {node: self.earlier[model.states.index(node.state)] for node in pasts}
        columns = [model.drift, *zip(*model.diffusion, strict=True)]
        self.shape = (len(columns), 2, len(self.states), len(self.states))
        self.entries = [
            derivative(entry, x)
            for column in ([entry.xreplace(names) for entry in column] for column in columns)
            for group in (self.states, self.earlier)
            for entry in column
            for x in group
        ]
        self.coefficients = [frozen(entry) for column in columns for entry in column]
        self.lags = [lag for entry in model.coefficients for lag in _lags(entry)]
        waves = sp.Tuple(*model.coefficients, *clocked).atoms(sp.sin, sp.cos, sp.exp, sp.tanh)
        rates = (derivative(wave.args[0], t) for wave in waves if not wave.has(Past, Int))
        self.clocks = [rate for rate in rates if rate != 0 and rate.free_symbols <= set(model.parameters)]

    def scales(
        self, numbers: Mapping[Symbol, float], times: np.ndarray, states: np.ndarray, late: int
    ) -> Scales:
        """`states` is [state, point]. The first is the start, and the last `late` are at the horizon."""
        at = {**numbers, t: times, **dict(zip(self.states + self.earlier, [*states, *states], strict=True))}
        table = values_at(self.entries, at, len(times)).reshape(-1, *self.shape)
        table = np.where(np.abs(table) < 1e100, table, 0)
        sizes = np.abs(table).sum(2)
        speeds = _radius(sizes[:, 0]) + (_radius(sizes[:, 1:]) ** 2).sum(1)
        clocks = [rate for clock in self.clocks if (rate := abs(float(evaluate(clock, numbers)))) > 0]
        lags = [abs(float(evaluate(lag, {**numbers, t: 0.0}, NODES))) for lag in self.lags]
        lag = max((lag for lag in lags if np.isfinite(lag)), default=0.0)
        fast = max([float(np.quantile(speeds, 0.85)), float(np.quantile(speeds[-late:], 0.85)), *clocks])
        fast = fast or float(speeds.max()) or (1 / lag if lag else 1.0)
        drift, noises = table[-late:, 0].sum(1), table[-late:, 1:, 0]
        # Multiplicative noise moves the rates as it does in Stratonovich's form. Either form may have a
        # small one by accident, but a slow variable shows in both.
        slow = max(
            _slowest(np.median(m, axis=0), fast) for m in (drift, drift - (noises @ noises).sum(1) / 2)
        )
        slow /= 1 + lag * float(np.median(_radius(table[-late:, 0, 1])))
        sluggish = self._sluggish(sizes, values_at(self.coefficients, at, len(times)), states.T, late)
        return Scales(fast, max(fast, float(speeds[0])), min([slow, sluggish, *clocks]), lag)

    @staticmethod
    def _sluggish(sizes: np.ndarray, coefficients: np.ndarray, states: np.ndarray, late: int) -> float:
        """The least rate at which a state that has not come to rest moves at all. No eigenvalue shows it
        if it is lost in the rounding of faster ones, or if the state drifts with no restoring force."""
        relative = np.abs(coefficients.reshape(len(states), -1, states.shape[1]) / states[:, None])
        loops = np.sqrt(sizes[:, 0] * sizes[:, 0].swapaxes(1, 2)).sum(2)
        rates = np.nan_to_num(
            loops + relative[:, 0] + (relative[:, 1:] ** 2).sum(1), nan=np.inf, posinf=np.inf
        )
        now, once = np.median(rates[-late:], axis=0), np.where(rates < np.inf, rates, 0).max(0)
        return float(np.min(4 * now[now > 1e-6 * once], initial=np.inf))


def _slowest(jacobian: np.ndarray, fast: float) -> float:
    eigenvalues = np.linalg.eigvals(jacobian)
    rates = np.abs([*eigenvalues.real, *eigenvalues])
    return float(np.min(rates[rates > NEUTRAL * fast], initial=fast))


def _lags(expression: Expr) -> list[Expr]:
    """Point delays, the ranges of integrals over the past, and the mean age under endless ones."""
    found = []
    for node in outermost(expression, Int, Past):
        if isinstance(node, Past):
            found.append(node.lag)
        elif node.has(Past):
            ends = [end for end in (node.lower, node.upper) if not end.is_infinite]
            pasts = node.body.atoms(Past)
            found += [past.lag.xreplace({node.variable: end}) for past in pasts for end in ends]
            weight = sp.Mul(*(part for part in sp.Mul.make_args(node.body) if not part.has(Past)))
            if len(ends) < 2 and node.variable in weight.free_symbols and not weight.has(t):
                moments = [Int(weight * node.variable**k, *node.args[1:]) for k in (1, 0)]
                found.append(2 * moments[0] / moments[1])
    states = {past.state for past in expression.atoms(Past)}
    usable = (lag for lag in found if not lag.has(*states))
    return [lag for lag in usable if not any(name.name.startswith("#") for name in lag.free_symbols)]
