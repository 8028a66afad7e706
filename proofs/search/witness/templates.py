"""A family of candidate witnesses: an assignment whose formulas still hold unknown numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from itocheck.proofs.checker.witness import value_at
from itocheck.symbolic.assignment import Assignment, Distribution
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Symbol, t


@dataclass(frozen=True)
class Template:
    """`solved` symbols follow from the others. A state in `levels` has a piecewise linear history:
    going back by each of `gaps` in turn, it reaches each of its levels, and then stays constant.
    `settled` names the functions that a scenario has fixed, which are no part of a witness."""

    solved: Mapping[Symbol, Expr] = field(default_factory=dict)
    functions: Mapping[str, sp.Lambda] = field(default_factory=dict)
    kernels: Mapping[str, Distribution] = field(default_factory=dict)
    history: Mapping[Symbol, Expr] = field(default_factory=dict)
    gaps: tuple[Symbol, ...] = ()
    levels: Mapping[Symbol, tuple[Symbol, ...]] = field(default_factory=dict)

    settled: frozenset[str] = frozenset()

    def realise(self, numbers: Mapping[Symbol, Expr]) -> Assignment:
        """The member of the family at exact numbers. The family's own unknowns are left out of it."""
        values, waiting = dict(numbers), dict(self.solved)
        while waiting:
            point, before = self._at(values), len(waiting)
            for name, formula in list(waiting.items()):
                try:
                    values[name] = value_at(formula, point)
                    del waiting[name]
                except Unsupported:
                    continue
            if len(waiting) == before:
                raise Unsupported("an equality has no solution at this point")
        point = self._at(values)
        named = {name: value for name, value in values.items() if not name.name.startswith("%")}
        named |= {state: value_at(state, point) for state in self.history}
        functions = {name: member for name, member in point.functions.items() if name not in self.settled}
        return Assignment(named, functions, point.kernels, point.history)

    def _at(self, values: Mapping[Symbol, Expr]) -> Assignment:
        constants = {name: value for name, value in values.items() if name != t}

        def put(expr: Expr) -> Expr:
            return sp.S(expr.xreplace(constants))

        history = {state: put(path) for state, path in self.history.items()}
        for state, levels in self.levels.items():
            path = _polyline([put(level) for level in (state, *levels)], list(map(put, self.gaps)))
            if path.free_symbols:
                history[state] = path
        functions = {
            name: sp.Lambda(member.variables, put(member.expr)) for name, member in self.functions.items()
        }
        return Assignment(values, functions, {name: k.map(put) for name, k in self.kernels.items()}, history)


def _polyline(levels: list[Expr], gaps: list[Expr]) -> Expr:
    """The last level plus a ramp that starts at each knot."""
    slopes = [(later - earlier) / gap for later, earlier, gap in zip(levels, levels[1:], gaps, strict=False)]
    bends = [later - earlier for later, earlier in zip(slopes, [*slopes[1:], 0], strict=True)]
    ramps = (bend * sp.Max(0, t + sp.Add(*gaps[: k + 1])) for k, bend in enumerate(bends) if bend != 0)
    return levels[-1] + sp.Add(*ramps)
