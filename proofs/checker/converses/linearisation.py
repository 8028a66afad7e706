"""Some of a model's equations near a point, with each delayed quantity as a variable of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from itocheck.proofs.checker.converses.claims import Point, at_rest, degree_of, moves
from itocheck.proofs.evidence import require
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.guards import under_integral
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Density, Expr, Int, Past, Symbol, outermost, symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Guard, Range, Relation
from itocheck.symbolic.signs import is_undefined

RATE = symbol("%rate")
_VALUE = symbol("%value")
# A transform is integrated in closed form for large rates, and continues analytically to the others.
_LARGE_RATE = Model(assume=(Condition(Relation(RATE, ">", sp.Integer(10) ** 30)),))


@dataclass(frozen=True)
class Tap:
    """What the equations read from one state: its present value, its value at a lag, or the integral of
    w(s) g(X(t - s)). To first order, a deviation exp(RATE t) of that state moves it from `rest` by
    `gain` times `transform`. The guards `positive` say that w >= 0."""

    name: Symbol
    node: Expr
    state: int
    rest: Expr
    gain: Expr = sp.S.One
    transform: Expr = sp.S.One
    positive: tuple[Guard, ...] = ()
    linear: bool = True

    @property
    def delayed(self) -> bool:
        return self.node != self.name

    def response(self, model: Model, rate: Expr) -> Expr:
        if rate == RATE:
            return self.gain * normal_form(self.transform, _LARGE_RATE)
        return self.gain * normal_form(sp.S(self.transform.xreplace({RATE: rate})), model)


def _tap(model: Model, node: Expr, name: Symbol, point: Point) -> Tap:
    pasts = node.atoms(Past)
    require(len(pasts) == 1, "an integral reads several past values at once")
    (past,) = pasts
    require(not moves(past.lag, model), "a lag is not constant")
    state, rest = model.states.index(past.state), at_rest(model, node, point)
    if node == past:
        return Tap(name, node, state, rest, transform=sp.exp(-RATE * past.lag))
    require(not node.body.has(Int, *model.states), "an integral does not separate")
    ends = sp.Tuple(node.lower, node.upper)
    require(not ends.has(t, sp.oo, -sp.oo), "the memory is unbounded")
    require(not moves(ends, model), "the limits of an integral depend on the state")
    weight, shape = node.body.xreplace({past: _VALUE}).as_independent(_VALUE, as_Add=False)
    require(not shape.has(node.variable, t) and not weight.has(t), "an integral does not separate")
    gain = sp.S(derivative(shape, _VALUE).xreplace({_VALUE: point[state]}))
    transform = Int(weight * sp.exp(-RATE * past.lag), node.variable, node.lower, node.upper)
    plain = weight.xreplace(dict.fromkeys(weight.atoms(Density), sp.S.One))
    why = "the weight of an integral must not be negative"
    signed = [Guard(why, ((Relation(plain, ">="),),))]
    positive = under_integral(signed, Range(node.variable, node.lower, node.upper), True)
    ordered = Guard(why, ((Relation(node.lower, "<=", node.upper),),))
    return Tap(name, node, state, rest, gain, transform, (*positive, ordered), shape == _VALUE)


@dataclass(frozen=True)
class Block:
    """The autonomous equations number `rows`, written in taps."""

    model: Model
    point: Point
    rows: tuple[int, ...]
    taps: tuple[Tap, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]

    @cached_property
    def own(self) -> tuple[Tap, ...]:
        """The taps that read the block's own states."""
        return tuple(tap for tap in self.taps if tap.state in self.rows)

    @property
    def states(self) -> tuple[Symbol, ...]:
        return tuple(self.model.states[row] for row in self.rows)

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        return (*self.drift, *(entry for row in self.diffusion for entry in row))

    @property
    def is_closed(self) -> bool:
        foreign = [tap.name for tap in self.taps if tap.state not in self.rows]
        return not any(entry.has(*foreign) for entry in self.coefficients)

    @property
    def is_linear(self) -> bool:
        names = [tap.name for tap in self.own]
        affine = self.is_closed and all(degree_of(entry, names) <= 1 for entry in self.coefficients)
        return affine and all(tap.linear for tap in self.own)

    @property
    def is_noise_free(self) -> bool:
        return all(entry == 0 for row in self.diffusion for entry in row)

    def resting(self, expression: Expr, taps: Sequence[Tap] | None = None) -> Expr:
        """The expression with these taps, or all, at rest."""
        value = sp.S(
            expression.xreplace({tap.name: tap.rest for tap in (self.taps if taps is None else taps)})
        )
        require(not is_undefined(value), "a coefficient is not differentiable at the point")
        return value

    def slope(self, expression: Expr, tap: Tap) -> Expr:
        return self.resting(derivative(expression, tap.name)) if expression.has(tap.name) else sp.S.Zero

    def transfer(self, entries: Sequence[Expr], rate: Expr) -> sp.Matrix:
        """Entry (i, j): the first-order change in entries[i] when state j deviates by exp(rate t)."""
        matrix = sp.zeros(len(entries), len(self.rows))
        for tap in self.own:
            for i, entry in enumerate(entries):
                if (slope := self.slope(entry, tap)) != 0:
                    matrix[i, self.rows.index(tap.state)] += slope * tap.response(self.model, rate)
        return matrix

    def covariance(self, i: int, j: int) -> Expr:
        pairs = zip(self.diffusion[i], self.diffusion[j], strict=True)
        return multiply_out(sp.Add(*(a * b for a, b in pairs)))

    def unflattened(self, expression: Expr) -> Expr:
        return sp.S(expression.xreplace({tap.name: tap.node for tap in self.taps}))


@lru_cache(maxsize=256)
def block_of(model: Model, rows: tuple[int, ...], point: Point) -> Block:
    require(
        rows and len(set(rows)) == len(rows) and set(rows) <= set(range(len(model.states))),
        "a row is unknown",
    )

    def normal(entry: Expr) -> Expr:
        return normal_form(entry, model) if entry.has(Int) else entry

    drift = [normal(model.drift[row]) for row in rows]
    diffusion = [[normal(entry) for entry in model.diffusion[row]] for row in rows]
    entries = [*drift, *(entry for row in diffusion for entry in row)]
    nodes = dict.fromkeys(node for entry in entries for node in outermost(entry, Past, Int) if node.has(Past))
    delayed = [_tap(model, node, symbol(f"%tap{k}"), point) for k, node in enumerate(nodes)]
    present = [Tap(state, state, row, point[row]) for row, state in enumerate(model.states)]
    names = {tap.node: tap.name for tap in delayed}

    def flat(entry: Expr) -> Expr:
        value = sp.S(entry.xreplace(names))
        require(not value.has(t), "the equations depend on time")
        return value

    taps = (*present, *delayed)
    return Block(
        model, point, rows, taps, tuple(map(flat, drift)), tuple(tuple(map(flat, row)) for row in diffusion)
    )


def upstream(model: Model, rows: Sequence[int]) -> tuple[int, ...]:
    """These equations and all that they depend on."""
    found = set(rows)
    while True:
        entries = [entry for row in found for entry in (model.drift[row], *model.diffusion[row])]
        read = {name for e in entries for name in (*e.free_symbols, *(node.state for node in e.atoms(Past)))}
        more = {row for row, state in enumerate(model.states) if state in read} - found
        if not more:
            return tuple(sorted(found))
        found |= more
