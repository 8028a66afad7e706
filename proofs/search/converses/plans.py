"""What the searchers for each converse theorem receive, and what they propose."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import History, Point, bound_of, is_upper, with_initial
from itocheck.proofs.evidence import Data, Rejected
from itocheck.proofs.goals import Hints, Problem
from itocheck.proofs.search.converses.floats import Array, all_satisfied, evaluate
from itocheck.proofs.statements import Property
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Symbol

# How a searcher learns that its theorem does not fit.
REFUSALS = (Rejected, Unsupported, InputError, sp.PolynomialError, np.linalg.LinAlgError, OverflowError)
_CHOICES = [0.0, *(sign * 10.0**power for power in (-9, -3, -1, 0, 1, 3, 9) for sign in (1, -1))]


@dataclass(frozen=True)
class Case:
    """A problem to break. Its parameters are either all fixed, or typified by the `probe`. `sample` is a
    start to fall back on. Only a `thorough` search makes attempts that floats cannot screen."""

    problem: Problem
    hints: Hints = field(default_factory=Hints)
    probe: Mapping[Symbol, Expr] = field(default_factory=dict)
    sample: Point = ()
    thorough: bool = False

    @property
    def model(self) -> Model:
        return self.problem.setting.model

    @property
    def floats(self) -> dict[Symbol, float]:
        return {name: evaluate(value, {}) for name, value in self.probe.items()}

    def number(self, expression: Expr) -> float:
        return float(evaluate(expression, self.floats))

    def array(self, matrix: sp.Matrix) -> Array:
        floats = self.floats
        return np.array([[evaluate(entry, floats) for entry in row] for row in matrix.tolist()], dtype=float)

    def history(self, start: Point) -> History:
        fixed = {} if isinstance(self.problem.statement, Property) else self.problem.start
        return {**dict(zip(self.model.states, start, strict=True)), **fixed}

    def choices(self) -> dict[Symbol, Array]:
        """Values of the chosen constants, extreme ones included, along a first axis."""
        chosen = self.problem.chosen
        grid = (
            np.array(list(product(_CHOICES, repeat=len(chosen)))).T
            if len(chosen) <= 3
            else np.ones((len(chosen), 1))
        )
        values = dict(zip(chosen, grid, strict=True))
        allowed = all_satisfied([c.relation for c in self.problem.choices], {**self.floats, **values})
        return {
            name: column[np.broadcast_to(allowed, column.shape)][:, None] for name, column in values.items()
        }

    def claimed(self, start: Point) -> float:
        """The weakest value that the long-run bound can be given."""
        bound = bound_of(self.problem)
        value = with_initial(self.model, bound.value, self.history(start))
        values = np.ravel(evaluate(value, {**self.floats, **self.choices()}))
        weakest = np.nan if not len(values) else np.max(values) if is_upper(bound) else np.min(values)
        return 0.0 if self.problem.chosen and abs(weakest) < 1e-8 else float(weakest)

    def breaks(self, start: Point, level: float, tolerance: float = 1e-9) -> bool:
        """Whether a long-run value of this size goes against the bound. A tie counts if it might."""
        bound, claimed = bound_of(self.problem), self.claimed(start)
        excess = level - claimed if is_upper(bound) else claimed - level
        margin = tolerance * (abs(claimed) + 1e-3)
        return bool(excess > (-margin if bound.op in ("<", ">") or self.problem.chosen else margin))


@dataclass(frozen=True)
class Plan:
    """A rule with its data. `formulas` are for the reader, and `hints` name those that it uses."""

    rule: str
    data: Data = field(default_factory=dict)
    formulas: Mapping[str, Expr] = field(default_factory=dict)
    hints: tuple[str, ...] = ()


Planner = Callable[[Case], Iterable[Plan]]


def plans_of(case: Case, planners: Sequence[Planner]) -> Iterator[Plan]:
    for planner in planners:
        with suppress(*REFUSALS):
            yield from planner(case)


def named_point(model: Model, label: str, point: Sequence[Expr]) -> dict[str, Expr]:
    return {f"{state.name} {label}": value for state, value in zip(model.states, point, strict=True)}
