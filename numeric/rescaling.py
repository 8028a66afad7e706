"""Choose the states to magnify, so that LogNorm follows a path far below underflow.

Suppose the equations of some states vanish, to first order at least, when those states do. Below
1e-30 they are then homogeneous to rounding, so multiplying the states and their history by one
factor multiplies their whole future by it. Degrees are measured at some arbitrary fixed points.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Set
from dataclasses import dataclass
from functools import cache

import numpy as np

from itocheck.numeric.convolutions import AGE
from itocheck.numeric.evaluate import Numbers, evaluate
from itocheck.numeric.program import Memory, Program
from itocheck.numeric.translate import without_cancellation
from itocheck.symbolic.nodes import Expr, Symbol, t

SCALES = np.array([[2.0**-120], [2.0**-150], [2.0**-180], [0]])
SAMPLES = 32


@cache
def _samples(place: int) -> np.ndarray:
    """Values of many sizes, of which the last few are negative for some variables."""
    random = np.random.default_rng(place)
    signs = np.where(np.arange(SAMPLES) < 24, 1, random.choice([-1, 1], SAMPLES))
    return signs * 10 ** random.uniform(-2, 3, SAMPLES)


@dataclass(frozen=True)
class _Degrees:
    """Degrees of homogeneity as the states of `group` tend to zero together."""

    program: Program
    numbers: Numbers
    group: Set[Symbol]

    def __call__(self, expression: Expr) -> float:
        """inf for an expression that vanishes, and NaN for one that is not homogeneous."""
        sizes = abs(np.broadcast_to(self._values(expression), (len(SCALES), SAMPLES)))
        sizes = sizes[:, ~np.isnan(sizes[0]) & (sizes[-2] != 0)]
        with np.errstate(all="ignore"):
            first, second = np.diff(np.log2(sizes[:-1]), axis=0) / np.diff(np.log2(SCALES[:-1]), axis=0)
        degrees = np.where(abs(first - second) < 1e-9, second.round(9), np.nan)
        # An inflow may be too small to show at these scales, but it shows at 0.
        return float(np.where((degrees > 0) & (sizes[-1] > 0), np.nan, degrees).min(initial=math.inf))

    def _values(self, expression: Expr) -> np.ndarray:
        numbers = {**self.numbers, t: np.geomspace(1e-2, 1e6, SAMPLES)}
        program = self.program
        for place, name in enumerate((*program.states, *program.memories, *program.totals)):
            if name in expression.free_symbols:
                size = self._memory(program.memories[name]) if name in program.memories else _samples(place)
                numbers[name] = size * (SCALES if name in self.group else 1) / math.sqrt(7.3 + place)
        return evaluate(without_cancellation(expression), numbers)

    def _memory(self, memory: Memory) -> np.ndarray:
        signals = self.program.signals
        if memory.kind != "mixture":
            return self._values(signals[memory.signal])
        numbers = {
            name: self._values(signals[signal]) / (1 + lagged) for name, signal, lagged in memory.operands
        }
        return evaluate(without_cancellation(memory.integrand), {**self.numbers, **numbers, AGE: 0.1})

    def of_equation(self, state: Symbol) -> float:
        model, row = self.program.equations, self.program.states.index(state)
        return float(np.min([self(entry) for entry in (model.drift[row], *model.diffusion[row])]))

    def closed(self) -> _Degrees:
        """The largest part of the group whose equations vanish with it."""
        kept = {state for state in self.group if self.of_equation(state) >= 1}
        return self if kept == self.group else _Degrees(self.program, self.numbers, kept).closed()

    @property
    def serves(self) -> bool:
        program = self.program
        others = [*map(self.of_equation, program.states), *map(self, program.signals)]
        return all(0 < self(norm) < math.inf for norm in program.norms.values()) and all(
            d >= 0 for d in others
        )


def rescaling_degrees(program: Program, numbers: Numbers) -> dict[Hashable, float]:
    """The degree of each state, signal number and norm's symbol: all 0 if no group of states serves."""
    chosen = _Degrees(program, numbers, set(program.states)).closed()
    for state in program.states:
        if (
            state in chosen.group
            and (smaller := _Degrees(program, numbers, chosen.group - {state}).closed()).serves
        ):
            chosen = smaller
    parts: dict[Hashable, Expr] = (
        {x: x for x in program.states} | dict(enumerate(program.signals)) | program.norms
    )
    if not chosen.serves:
        return dict.fromkeys(parts, 0.0)
    return {key: degree if (degree := chosen(part)) < math.inf else 0.0 for key, part in parts.items()}
