"""Synthesis of weighted linear and quadratic functionals, through the vector Halanay inequality."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from itocheck.proofs.checker.theorems.goals import Decay, Dominated, Slack
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.settings import noises, states_in
from itocheck.proofs.evidence import Data, Evidence
from itocheck.proofs.search.theorems.estimates import gain_plan
from itocheck.proofs.search.theorems.extremes import sign, sign_of_term, supremum, typical
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import factored, solve_exactly
from itocheck.proofs.search.theorems.terms import Chart, Term, over_the_lag, terms_of, total
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Past, Symbol

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class Inputs:
    """What is known to decay, as the rules take it: the states, the triples, their total and the slack."""

    states: tuple[Symbol, ...]
    triples: tuple[tuple[Expr, int, object], ...]
    total: Expr
    slack: Slack


@dataclass
class Part:
    """A drift or a noise, as couplings (term, coordinate, gain), inputs, and what is left."""

    couplings: list[tuple[Expr, int, Expr]] = field(default_factory=list)
    inputs: list[Expr] = field(default_factory=list)
    own: list[Term] = field(default_factory=list)

    def gains(self, size: int) -> list[Expr]:
        return [sp.Add(*(gain for _, index, gain in self.couplings if index == j)) for j in range(size)]

    def data(self) -> dict[str, object]:
        return {"couplings": tuple(self.couplings), "inputs": tuple(self.inputs)}


@dataclass(frozen=True)
class Row:
    coordinate: Expr
    rate: Expr
    drift: Part
    noises: tuple[Part, ...]


@dataclass(frozen=True)
class _Block:
    search: Search
    goal: Decay
    states: tuple[Symbol, ...]
    coordinates: tuple[Expr, ...]
    order: int
    inputs: Inputs
    chart: Chart

    def is_input(self, term: Term) -> bool:
        setting = self.goal.setting
        return bool(states_in(setting.model, term.monomial) & set(self.inputs.states)) and bool(
            self.search.settle(
                Dominated(setting, term.value**self.order, self.inputs.total, slack=self.inputs.slack)
            )
        )

    def couple(self, term: Expr, carriers: Sequence[int]) -> tuple[Expr, int, Expr] | None:
        for index in carriers:
            if plan := gain_plan(self.search, self.goal.setting, term, self.coordinates[index]):
                return term, index, plan[0]
        return None

    def split(self, expression: Expr, own: int | None) -> Part | None:
        """`own` is the coordinate whose drift this is, and None for a noise."""
        setting, model, part = self.goal.setting, self.goal.setting.model, Part()
        groups: dict[tuple[Expr, tuple[int, ...]], list[Term]] = {}
        # A bounded share such as S/N would be torn apart by centring S.
        shares = (term for term in terms_of(model, expression) if sp.denom(term.monomial).has(*self.states))
        part.inputs += [term.value for term in shares if self.is_input(term)]
        for term in terms_of(model, expression - sp.Add(*part.inputs), self.chart):
            delayed = sp.Mul(*(atom**power for atom, power in term.atoms if atom.has(Past)))
            read = [states_in(model, part) for part in (delayed, term.monomial)]
            carriers = tuple(
                dict.fromkeys(j for states in read for j, x in enumerate(self.states) if x in states)
            )
            harmless = own is not None and self.order == 1 and sign_of_term(self.search, setting, term) == -1
            if self.is_input(term) and not harmless:
                part.inputs.append(term.value)
            elif own is not None and (harmless or self._is_own(term, own)):
                part.own.append(term)
            elif carriers:
                groups.setdefault((delayed, carriers), []).append(term)
            else:
                return None
        for (delayed, carriers), terms in groups.items():
            joined = sp.factor_terms(sp.Add(*(term.value / delayed for term in terms))) * delayed
            found = [self.couple(joined, carriers)] if len(terms) > 1 else [None]
            if None in found:
                found = [self.couple(term.value, carriers) for term in terms]
            if None in found:
                return None
            part.couplings += [coupling for coupling in found if coupling]
        return part

    def _is_own(self, term: Term, own: int) -> bool:
        setting, state = self.goal.setting, self.states[own]
        if self.coordinates[own] in dict(term.atoms):
            if not term.monomial.has(Past):
                return True
            return self.order == 2 and sign(self.search, setting, self.coordinates[own] * term.value) == -1
        if term.monomial.has(Past) or states_in(setting.model, term.monomial) != {state}:
            return False
        return self.order == 1 or self.search.holds(setting, self.coordinates[own] * term.value, "<=")

    def row(self, index: int) -> Row | None:
        setting, model, y = self.goal.setting, self.goal.setting.model, self.coordinates[index]
        drift = self.split(generator(model, y), index)
        if drift is None:
            return None
        parts = [self.split(entry, None) for entry in noises(model, y)] if self.order == 2 else []
        if None in parts:
            return None
        own, scale = total(drift.own), y ** (self.order - 1)
        related = [
            term
            for term in drift.own
            if term.monomial.has(self.states[index]) and not term.monomial.has(Past)
        ]
        ratio = sp.Add(*(term.value / y for term in related))
        growth = supremum(
            self.search,
            setting,
            ratio,
            lambda c: self.search.holds(setting, scale * own, "<=", c * scale * y),
        )
        if growth is None:
            linear = sp.Add(*(term.coefficient for term in related if term.atoms == ((y, 1),)))
            growth = linear if self.search.holds(setting, scale * own, "<=", linear * scale * y) else None
        return None if growth is None else Row(y, -growth, drift, tuple(part for part in parts if part))


def comparisons(
    search: Search, goal: Decay, states: Sequence[Symbol], order: int, inputs: Inputs
) -> Iterator[Evidence]:
    """Steps that show the deviations of these states to decay, in the first or the second moment."""
    chart = []
    for state in (*states, *inputs.states):
        side = sign(search, goal.setting, state - search.centre[state])
        if side is None and order == 1 and state in states:
            return
        chart.append((state, (side or 1) * (state - search.centre[state])))
    coordinates = tuple(y for _, y in chart[: len(states)])
    block = _Block(
        search, goal, tuple(states), coordinates, order, inputs, tuple(c for c in chart if c[0] != c[1])
    )
    rows = []
    for index in range(len(states)):
        if (row := block.row(index)) is None:
            return
        rows.append(row)
    for weights in _weights(search, goal, rows):
        data = [
            {
                "coordinate": row.coordinate,
                "weight": weight,
                "rate": row.rate,
                "drift": row.drift.data(),
                "noises": tuple(part.data() for part in row.noises),
            }
            for row, weight in zip(rows, weights, strict=True)
        ]
        yield step("halanay", order=order, rows=tuple(data), inputs=inputs.triples)


def _weights(search: Search, goal: Decay, rows: Sequence[Row]) -> Iterator[list[Expr]]:
    size = len(rows)
    if size == 1:
        yield [ONE]
        return
    couplings = sp.diag(*(row.rate for row in rows)) - sp.Matrix([row.drift.gains(size) for row in rows])
    spreads = [[part.gains(size) for part in row.noises] for row in rows]
    if not couplings.free_symbols and all(gain.is_number for row in spreads for part in row for gain in part):
        yield from _numeric_weights(search, goal, couplings, spreads)
    crossed = any(
        gain != 0 for i, row in enumerate(spreads) for part in row for j, gain in enumerate(part) if i != j
    )
    own = sp.diag(*(sp.Add(*(part[i] ** 2 for part in row)) / 2 for i, row in enumerate(spreads)))
    ones = sp.ones(size, 1)
    if crossed and couplings.is_diagonal():
        squares = sp.Matrix(
            [[sp.Add(*(part[j] ** 2 for part in row)) for j in range(size)] for row in spreads]
        )
        if solved := solve_exactly(2 * couplings - squares, ones, cleared=True):
            yield [sp.sqrt(entry) for entry in solved]
    if crossed:
        yield [ONE] * size
    if solved := solve_exactly(couplings - own, ones, cleared=True):
        yield solved


def _numeric_weights(
    search: Search, goal: Decay, couplings: sp.Matrix, spreads: list[list[list[Expr]]]
) -> Iterator[list[Expr]]:
    """Iterate the monotone map whose strict supersolutions are the weights, and round."""
    value, size = typical(search, goal.setting)[0], couplings.rows
    matrix = np.array([[value(entry) for entry in row] for row in couplings.tolist()])
    gains = np.array([[[value(gain) for gain in part] for part in row] for row in spreads]).reshape(
        size, -1, size
    )
    rates, weights = np.diag(matrix), np.ones(size)
    if not (rates > 0).all():
        return
    for _ in range(300):
        pull, spread = rates * weights - matrix @ weights, ((gains @ weights) ** 2).sum(axis=1)
        weights = (
            weights + (pull + np.sqrt(pull**2 + 2 * rates * spread)) / (2 * rates) + 1e-6 * weights.max()
        )
        weights /= weights.max()
    for digits in (2, 8):
        yield [sp.Rational(f"{weight:.{digits}g}") for weight in weights]


def functional_of(goal: Decay, data: Data) -> Expr | None:
    """The Lyapunov-Krasovskii functional that the proof of the Halanay inequality builds."""
    model, order, rows = goal.setting.model, data["order"], data["rows"]
    size = len(rows)
    matrix, memories = sp.zeros(size), [ZERO] * size
    for i, row in enumerate(rows):
        matrix[i, i] += order * row["rate"]
        for part in (row["drift"], *row["noises"]):
            spread = sp.Add(*(gain * rows[j]["weight"] for _, j, gain in part["couplings"]))
            for term, j, gain in part["couplings"]:
                ratio = row["weight"] / rows[j]["weight"]
                share = gain * (
                    spread / rows[j]["weight"] if part is not row["drift"] else ratio ** (order - 1)
                )
                matrix[i, j] -= share
                matrix[i, i] -= gain / ratio if order == 2 and part is row["drift"] else 0
                if term.has(Past):
                    y = rows[j]["coordinate"]
                    moving = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor.has(Past)))
                    state = next(iter(states_in(model, y)))
                    mass = total(terms_of(model, window(model, moving).mass))
                    memories[i] += factored(share / mass) * over_the_lag(model, moving, y**order, state)
    weights = solve_exactly(matrix.T, sp.ones(size, 1), cleared=True) if size > 1 else [ONE]
    if weights is None:
        return None
    return sp.Add(
        *(
            q * (row["coordinate"] ** order + memory)
            for q, row, memory in zip(weights, rows, memories, strict=True)
        )
    )
