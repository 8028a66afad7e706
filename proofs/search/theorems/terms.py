"""Expressions as sums of monomials, in coordinates that suit the goal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.theorems.settings import at_values, is_constant, states_in
from itocheck.proofs.search.theorems.rational import factored
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import at_time

# Each entry replaces a state by an affine coordinate in which it occurs.
Chart = tuple[tuple[Symbol, Expr], ...]


@dataclass(frozen=True)
class Term:
    """A constant times powers of atoms, which are coordinates, past values, integrals or functions."""

    coefficient: Expr
    atoms: tuple[tuple[Expr, int], ...]

    @property
    def monomial(self) -> Expr:
        return sp.Mul(*(atom**power for atom, power in self.atoms))

    @property
    def value(self) -> Expr:
        return sp.Mul(self.coefficient, *(atom**power for atom, power in self.atoms))

    @property
    def degree(self) -> int:
        return sum(power for _, power in self.atoms)


def centred(centre: Mapping[Symbol, Expr], states: Iterable[Symbol] | None = None) -> Chart:
    return tuple((x, x - centre[x]) for x in (centre if states is None else states) if centre.get(x, 0) != 0)


@lru_cache(maxsize=1 << 11)
def terms_of(model: Model, expression: Expr, chart: Chart = ()) -> tuple[Term, ...]:
    names = {state: symbol(f"%{state.name}") for state, _ in chart}
    forward: dict[Symbol, Expr] = {}
    for state, coordinate in chart:
        along = slope(coordinate, state)
        forward[state] = (names[state] - sp.expand(coordinate - along * state).xreplace(forward)) / along
    back = {names[state]: coordinate for state, coordinate in chart}
    moving = (*model.states, *names.values(), t)

    def shifted(node: Expr) -> Expr:
        if node in forward:
            return forward[node]
        if isinstance(node, Past) and node.state in forward:
            return at_time(forward[node.state], moving[:-1], node.args[0])
        if isinstance(node, Int):
            variable, body = node.open()
            return Int(shifted(body), variable, node.lower, node.upper)
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
            return node.func(*map(shifted, node.args))
        return node

    def restored(atom: Expr) -> Expr:
        pasts = {
            n: at_time(back[n.state], model.states, n.args[0]) for n in atom.atoms(Past) if n.state in back
        }
        return atom.xreplace(back | pasts)

    expanded = _merged(normal_form(expression, model))
    if chart:
        expanded = normal_form(shifted(expanded), model)
    sums: dict[Expr, list[Expr]] = {}
    for term in sp.Add.make_args(expanded):
        fixed, varying = sp.utilities.iterables.sift(
            sp.Mul.make_args(term), lambda factor: not factor.has(Past, *moving), binary=True
        )
        sums.setdefault(sp.Mul(*varying), []).append(sp.Mul(*fixed))
    found = []
    for monomial in sorted(sums, key=sp.default_sort_key):
        coefficient = sp.Add(*sums[monomial])
        # Sums of plain products cancel by themselves, and fractions do not.
        if coefficient.is_Add and any(power.base.is_Add for power in coefficient.atoms(sp.Pow)):
            coefficient = factored(coefficient)
        if coefficient != 0:
            found.append(Term(coefficient, tuple((restored(atom), n) for atom, n in _atoms(monomial))))
    return tuple(found)


def _merged(expression: Expr) -> Expr:
    """With x^2 x^(p - 2) as x^p."""
    if all(power.exp.is_Number for power in expression.atoms(sp.Pow)):
        return expression
    return sp.Add(*(sp.powsimp(term, combine="exp") for term in sp.Add.make_args(expression)))


def _atoms(monomial: Expr) -> Iterator[tuple[Expr, int]]:
    for factor in sp.Mul.make_args(monomial) if monomial != 1 else ():
        if factor.is_Pow and factor.exp.is_Rational:
            yield factor.base ** sp.Rational(sp.sign(factor.exp), factor.exp.q), abs(factor.exp.p)
        else:
            yield factor, 1


def total(terms: Iterable[Term]) -> Expr:
    return sp.Add(*(term.value for term in terms))


def simplified(model: Model, expression: Expr, chart: Chart = ()) -> Expr:
    return total(terms_of(model, expression, chart))


def is_affine(model: Model, expression: Expr) -> bool:
    if expression.has(Past, t) or is_constant(model, expression):
        return False
    slopes = (slope(expression, state) for state in states_in(model, expression))
    return all(part is not None and is_constant(model, part) for part in slopes)


def chart_of(model: Model, *expressions: Expr) -> Chart:
    """The coordinates in which the expressions are written: the affine bases of their powers."""
    bases = [
        node.base
        for e in expressions
        for node in sp.preorder_traversal(e)
        if node.is_Pow and node.base.is_Add
    ]
    bases += [
        node.args[0] for e in expressions for node in sp.preorder_traversal(e) if isinstance(node, sp.Abs)
    ]
    chart: dict[Symbol, Expr] = {}
    affine = dict.fromkeys(base for base in bases if is_affine(model, base))
    for base in sorted(affine, key=lambda base: len(states_in(model, base))):
        free = [
            x
            for x in model.states
            if x not in chart and base.has(x) and isinstance(slope(base, x), sp.Rational)
        ]
        if free and not any(other.has(free[0]) for other in chart.values()):
            chart[free[0]] = base
    return tuple(chart.items())


def value_at(model: Model, expression: Expr, values: Mapping[Symbol, Expr]) -> Expr | None:
    """On the history that rests at these values, or None where that is undefined."""
    result = at_values(expression, values)
    if is_undefined(result) or result.xreplace(dict.fromkeys(result.atoms(Int), sp.S.One)).has(sp.oo, -sp.oo):
        return None
    return normal_form(result, model) if result.has(Int) else result


def reach(model: Model, states: Iterable[Symbol]) -> tuple[Symbol, ...]:
    """These states, and all that their equations read."""
    found, before = set(states), None
    while found != before:
        before = set(found)
        rows = [
            (model.drift[i], model.diffusion[i]) for i, state in enumerate(model.states) if state in before
        ]
        found |= states_in(model, rows)
    return in_order(model, found)


def in_order(model: Model, states: Iterable[Symbol]) -> tuple[Symbol, ...]:
    chosen = set(states)
    return tuple(state for state in model.states if state in chosen)


def present_part(functional: Expr) -> Expr:
    return functional.xreplace({node: sp.S.Zero for node in functional.atoms(Int) if node.has(Past)})


def over_the_lag(model: Model, term: Expr, quantity: Expr, state: Symbol) -> Expr:
    """Krasovskii's term: the integral of the quantity from each time at which `term` reads the state
    until now, with the term's own weights."""
    if isinstance(term, Int):
        variable, body = term.open()
        return Int(over_the_lag(model, body, quantity, state), variable, term.lower, term.upper)
    factors: Sequence[Expr] = sp.Mul.make_args(term)
    weights = sp.Mul(*(factor for factor in factors if not factor.has(Past, *model.states)))
    for factor in factors:
        times = sorted(
            {node.args[0] for node in factor.atoms(Past) if node.state == state}, key=sp.default_sort_key
        )
        inner = factor.base if factor.is_Pow else factor
        if times and isinstance(inner, Int):
            return weights * over_the_lag(model, inner, quantity, state)
        if times:
            time = sp.Dummy("u", real=True)
            return weights * Int(at_time(quantity, model.states, time), time, times[0], t)
    return sp.S.Zero
