"""The weights of each delay and convolution at one parameter point, and their sums over the history.

A signal is taken to be linear between steps, and the weight is integrated against that line. So a
delay or an end of a support may fall anywhere, and a constant signal gets the weight's full mass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from itocheck.numeric import limits
from itocheck.numeric.convolutions import AGE
from itocheck.numeric.evaluate import Numbers, Rule, evaluate, gauss, tanh_sinh
from itocheck.numeric.program import Memory, Program
from itocheck.numeric.translate import without_cancellation
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr, Int, Symbol, t

Weight = Callable[[np.ndarray], np.ndarray]
NEGLIGIBLE_TAIL = 1e-10
LONGEST_TAIL = 10**5  # steps


@dataclass(frozen=True)
class Taps:
    """Weights by lag, in steps: `edges` at `lags`, and `inner` from lag `first` on.

    For a recursive weight, inner[i] = readout . basis(i), and `inner` is left empty if it is endless.
    """

    lags: np.ndarray
    edges: np.ndarray
    first: int = 1
    inner: np.ndarray = field(default_factory=lambda: np.zeros(0))
    readout: np.ndarray = field(default_factory=lambda: np.zeros(0))
    rate: float = 0.0
    error: float = 0.0  # of the quadrature, relative to the weight's mass

    @property
    def reach(self) -> int:
        return max(int(self.lags.max()), self.first + len(self.inner))

    def without_edges(self) -> Taps:
        first = int(self.lags[0])
        inner = np.bincount(self.lags - first, self.edges)
        inner[self.first - first :][: len(self.inner)] += self.inner
        return replace(self, edges=0 * self.edges, first=first, inner=inner)


def _basis(ages: Any, rate: float, size: int) -> np.ndarray:
    """e_k(age) = age^k exp(-rate * age)/k!, for which e_k(a + b) is the sum of e_j(a) e_(k-j)(b)."""
    return np.stack([ages**k * np.exp(-rate * ages) / math.factorial(k) for k in range(size)], -1)


def _shifted(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The coefficients of w(age + b), from those of w and the basis at b."""
    size = len(coefficients)
    return np.stack([basis[..., : size - j] @ coefficients[j:] for j in range(size)], -1)


def _in_steps(lag: float, step: float) -> float:
    if not math.isfinite(lag) or lag < -1e-9 * step:
        raise InputError(f"a delay is {lag:g}", "A delay must be finite and nonnegative.")
    steps = lag / step
    limits.require_at_most(steps, limits.DELAY_STEPS, "steps in one delay", "Take a longer step.")
    return round(steps) if abs(steps - round(steps)) < 1e-9 else steps


@dataclass(frozen=True)
class _Span:
    """A weight on the lags from `near` to `far`, counted in steps. Its age is 0 at `origin`."""

    weight: Weight
    origin: float
    near: float
    far: float
    step: float

    def hats(self, nodes: np.ndarray, rule: Rule) -> np.ndarray:
        """The integral of the weight against each node's hat function."""
        total = np.zeros(len(nodes))
        for cell in (nodes - 1, nodes):
            start, end = (np.clip(edge, self.near, self.far)[:, None] for edge in (cell, cell + 1))
            along = (end - start) * rule[0]
            hat = 1 - abs(start - nodes[:, None] + along)
            terms = self.weight((start - self.origin + along) * self.step) * hat * (end - start) * rule[1]
            total += np.where(end > start, terms, 0).sum(-1) * self.step
        return total

    def edges(self) -> Taps:
        low = math.floor(self.near)
        high = low if math.isinf(self.far) else max(low, math.ceil(self.far) - 1)
        lags = np.array([low, low + 1, high, high + 1])
        repeated = np.array([False, False, high <= low + 1, high == low])
        weights = np.where(repeated, 0, self.hats(lags, tanh_sinh(161)))
        return Taps(lags, weights, low + 2, np.zeros(max(0, high - low - 2)))


@dataclass(frozen=True)
class Discretisation:
    """A program's memories at one point. `history` gives each state on t <= 0."""

    program: Program
    numbers: Numbers
    history: Mapping[Symbol, Expr]
    step: float
    until: float

    @cached_property
    def taps(self) -> dict[Symbol, Taps]:
        if any(evaluate(length, self.numbers) < 0 for length in self.program.lengths):
            raise InputError(
                "a nested integral runs backwards", "Put its lower limit first, and change its sign."
            )
        with np.errstate(all="ignore"):
            found = {name: self._taps(memory) for name, memory in self.program.memories.items()}
        if not all(
            np.isfinite([*taps.edges, taps.inner.sum(), *taps.readout]).all() for taps in found.values()
        ):
            raise InputError(
                "the weight in an integral over the past is undefined or infinite", "Check its density."
            )
        return found

    def _span(self, memory: Memory, weight: Weight, length: float) -> _Span:
        offset = float(evaluate(memory.offset, self.numbers))
        origin = _in_steps(offset, self.step)
        end = length if length == math.inf else _in_steps(offset + length, self.step)
        return _Span(weight, origin, min(origin, end), max(origin, end), self.step)

    def _taps(self, memory: Memory) -> Taps:
        if memory.kind == "delay":
            lag = _in_steps(float(evaluate(memory.offset, self.numbers)), self.step)
            return Taps(np.array([math.floor(lag), math.ceil(lag)]), np.array([1 - lag % 1, lag % 1]))
        length = float(evaluate(memory.length, self.numbers))
        if memory.kind == "mixture":
            return self._table(memory, length).without_edges()
        return self._table(memory, length) if memory.kind == "table" else self._recursion(memory, length)

    def _recursion(self, memory: Memory, length: float) -> Taps:
        rate, size = float(evaluate(memory.rate, self.numbers)), len(memory.coefficients)
        if memory.kind == "tail" and not rate > 0:
            raise InputError("an integral over the whole past diverges", "Its weight must decay.")
        coefficients = math.copysign(1, length) * np.array(
            [evaluate(c, self.numbers) * math.factorial(k) for k, c in enumerate(memory.coefficients)]
        )
        span = self._span(memory, lambda ages: _basis(ages, rate, size) @ coefficients, length)
        taps = span.edges()
        if memory.kind == "window" and not len(taps.inner):
            return replace(taps, inner=np.zeros(1), readout=np.zeros(size))
        parts = (replace(span, weight=_basis_function(rate, k)) for k in range(size))
        smoothed = np.concatenate([part.hats(np.array([taps.first]), tanh_sinh(161)) for part in parts])
        readout = _shifted(coefficients, smoothed)
        inner = _basis(np.arange(len(taps.inner)) * self.step, rate, size) @ readout
        return replace(taps, inner=inner, readout=readout, rate=rate)

    def _table(self, memory: Memory, length: float) -> Taps:
        def weight(ages: np.ndarray, nodes: int = 121) -> np.ndarray:
            parts = np.array_split(ages, 1 + ages.size // 512 if memory.weight.has(Int) else 1)
            values = [
                evaluate(memory.weight, {**self.numbers, AGE: part}, nodes) + 0 * part for part in parts
            ]
            return math.copysign(1, length) * np.concatenate(values)

        beyond = lost = 0.0
        if length == math.inf:
            length, beyond, lost = self._truncation(memory)
        span = self._span(memory, weight, length)
        taps = span.edges()
        nodes = taps.first + np.arange(len(taps.inner))
        inner = span.hats(nodes, gauss(5))
        rough = replace(span, weight=lambda ages: weight(ages, 81))
        error = abs(rough.hats(nodes, gauss(3)) - inner).sum() + lost
        error += abs(rough.hats(taps.lags, tanh_sinh(81)) - span.hats(taps.lags, tanh_sinh(161))).sum()
        edges = taps.edges + np.array([0, 0, 0, beyond])
        return replace(
            taps, edges=edges, inner=inner, error=error / (abs(inner).sum() + abs(edges).sum() or 1)
        )

    def _truncation(self, memory: Memory) -> tuple[float, float, float]:
        """Where to cut an endless weight, the mass that moves to that lag, and how much is misplaced."""

        def mass(weight: Expr, start: float) -> float:
            return float(evaluate(Int(weight, AGE, sp.Float(start), sp.oo), self.numbers))

        size = sp.Abs(memory.weight, evaluate=False)
        total, cut = mass(size, 0), 4 * self.step
        if not math.isfinite(total):
            raise InputError("an integral over the whole past diverges", "Its weight must be integrable.")
        steady = memory.kind == "table" and self._is_steady(memory.signal)
        while (rest := mass(size, cut)) > NEGLIGIBLE_TAIL * total and cut < LONGEST_TAIL * self.step:
            if steady and cut > self.until:  # all that lies beyond meets the constant history
                return cut, mass(memory.weight, cut), 0.0
            cut *= 1.25
        return cut, mass(memory.weight, cut), rest

    def _is_steady(self, signal: int) -> bool:
        """Whether a signal is constant before the start."""
        names, memories = self.program.signals[signal].free_symbols, self.program.memories
        return (
            t not in names
            and not any(self.history[x].has(t) for x in names & self.history.keys())
            and all(self._is_steady(inner) for n in names & memories.keys() for inner in memories[n].lagged)
        )

    def _past(self, signal: int, count: int) -> Any:
        """A signal at the first `count` lags before the start, or one number if it is steady."""
        expression = self.program.signals[signal]
        numbers = {**self.numbers, t: -self.step * np.arange(count)}
        for name in expression.free_symbols:
            if name in self.history:
                numbers[name] = evaluate(self.history[name], numbers)
            elif name in self.program.memories:
                numbers[name] = self._past_memory(name, count)
        return evaluate(without_cancellation(expression), numbers)

    def _past_memory(self, name: Symbol, count: int) -> Any:
        memory, taps = self.program.memories[name], self.taps[name]
        if self._is_steady(memory.signal):
            tail = taps.readout @ self._steady_moments(taps) if memory.kind == "tail" else 0
            return self._past(memory.signal, 1) * (taps.edges.sum() + taps.inner.sum() + tail)
        inner = self._tail_basis(taps) @ taps.readout if memory.kind == "tail" else taps.inner
        past = self._past(memory.signal, count + max(taps.reach, taps.first + len(inner)))
        total = sum(
            weight * past[lag : lag + count] for lag, weight in zip(taps.lags, taps.edges, strict=True)
        )
        if len(inner):
            total = total + _correlate(past[taps.first : taps.first + count + len(inner) - 1], inner)
        return total

    def _steady_moments(self, taps: Taps) -> np.ndarray:
        """The sum of the basis over all steps: the fixed point of the recursion under a unit signal."""
        shift, moments = _basis(self.step, taps.rate, len(taps.readout)), list[float]()
        for order in range(len(shift)):
            inflow = (order == 0) + sum(shift[order - lower] * moments[lower] for lower in range(order))
            moments.append(inflow / -math.expm1(-taps.rate * self.step))
        return np.array(moments)

    def _tail_basis(self, taps: Taps) -> np.ndarray:
        count = (40 + 4 * len(taps.readout)) / taps.rate / self.step
        remedy = "Take a longer step, or a constant history."
        limits.require_at_most(count, limits.HISTORY_STEPS, "steps of history", remedy)
        return _basis(np.arange(math.ceil(count)) * self.step, taps.rate, len(taps.readout))

    def _initial_moments(self, signal: int, taps: Taps) -> np.ndarray:
        if self._is_steady(signal):
            return self._past(signal, 1) * self._steady_moments(taps)
        basis = self._tail_basis(taps)
        return self._past(signal, taps.first + len(basis))[taps.first :] @ basis

    def inputs(self, free_row: int) -> tuple[dict[Hashable, Any], int]:
        """What memory.py reads, with rings laid out from `free_row` on, and the rows used in all."""
        values: dict[Hashable, Any] = {}
        for signal in range(len(self.program.signals)):
            readers = (name for name, memory in self.program.memories.items() if signal in memory.lagged)
            reach = max((self.taps[name].reach for name in readers), default=0)
            size = 1 << reach.bit_length()
            values["history", signal] = np.broadcast_to(self._past(signal, reach + 1), reach + 1)
            values |= {("ring", signal): free_row, ("mask", signal): size - 1, ("reach", signal): reach}
            free_row += size
        for name, memory in self.program.memories.items():
            taps = self.taps[name]
            values["first", name], values["count", name] = taps.first, len(taps.inner)
            values["weights", name] = taps.inner
            shift = _basis(self.step, taps.rate, len(taps.readout) or 1)
            arrays = {"lag": taps.lags, "edge": taps.edges, "readout": taps.readout, "shift": shift}
            for key, entries in arrays.items():
                values.update({(key, name, place): entry for place, entry in enumerate(entries)})
            if memory.kind == "mixture":
                length = evaluate(memory.length, self.numbers)
                lags = (taps.first + np.arange(len(taps.inner))) * self.step
                values["ages", name] = np.clip(
                    lags - evaluate(memory.offset, self.numbers), min(0, length), max(0, length)
                )
            if memory.kind == "tail":
                values["moments", name] = self._initial_moments(memory.signal, taps)
            if memory.kind == "window":
                basis = _basis(np.arange(len(taps.inner)) * self.step, taps.rate, len(taps.readout))
                values["basis", name], values["readouts", name] = basis, _shifted(taps.readout, basis)
                values["leftovers", name] = free_row
                free_row += len(basis)
        limits.require_at_most(
            free_row, limits.STORED_VALUES, "past values for each path", "Take a longer step."
        )
        return values, free_row


def _basis_function(rate: float, order: int) -> Weight:
    return lambda ages: _basis(ages, rate, order + 1)[..., order]


def _correlate(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if (len(signal) - len(weights)) * len(weights) < 10**9:
        return np.correlate(signal, weights)
    from scipy.signal import fftconvolve

    return fftconvolve(signal, weights[::-1], "valid")
