"""Choose the states to magnify, so that LogNorm follows a path far below underflow.

Suppose the equations of some states vanish, to first order at least, when those states do. Below
1e-30 they are then homogeneous to rounding, so multiplying the states and their history by one
factor multiplies their whole future by it. Degrees are measured at an arbitrary fixed direction.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Set
from dataclasses import dataclass

import numpy as np

from itocheck.numeric.evaluate import Numbers, evaluate
from itocheck.numeric.program import Program
from itocheck.numeric.translate import without_cancellation
from itocheck.symbolic.nodes import Expr, Symbol, t

SCALES = 2.0 ** np.array([-120, -150, -180])


@dataclass(frozen=True)
class _Degrees:
    """Degrees of homogeneity as the states of `group` tend to zero together."""

    program: Program
    numbers: Numbers
    group: Set[Symbol]

    def __call__(self, expression: Expr) -> float:
        """inf for an expression that vanishes, and NaN for one that is not homogeneous."""
        sizes = abs(np.broadcast_to(self._values(expression), 3))
        if not sizes[-1]:
            return math.inf
        with np.errstate(all="ignore"):
            first, second = np.diff(np.log2(sizes)) / np.diff(np.log2(SCALES))
        return round(float(second), 9) if abs(first - second) < 1e-9 else math.nan

    def _values(self, expression: Expr) -> np.ndarray:
        numbers = {**self.numbers, t: 0.7}
        for place, name in enumerate((*self.program.states, *self.program.memories, *self.program.totals)):
            if name in expression.free_symbols:
                memory = self.program.memories.get(name)
                size = self._values(self.program.signals[memory.signal]) if memory else 1
                numbers[name] = (SCALES if name in self.group else size) / math.sqrt(7.3 + place)
        return evaluate(without_cancellation(expression), numbers)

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
