"""Starts, faces, boxes and equilibria."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import Point, at_rest, is_affine, moves
from itocheck.proofs.checker.converses.linearisation import upstream
from itocheck.proofs.evidence import Data
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.converses.floats import Cloud, all_satisfied, evaluate, push, rational, wander
from itocheck.proofs.search.converses.plans import Case
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Symbol, symbol, t
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

CLOUD = 96
MOST_EQUILIBRIA = 12


@lru_cache(maxsize=256)
def start_conditions(setting: Setting) -> tuple[Relation, ...]:
    """What a constant start must satisfy."""
    model = setting.model
    relations = (c.relation for c in (*model.domain, *setting.given) if moves(c.relation, model))
    return tuple(r.map(lambda side: at_rest(model, side, model.states).xreplace({t: 0})) for r in relations)


@lru_cache(maxsize=1024)
def _affine(gap: Expr, states: tuple[Symbol, ...]) -> tuple[Expr, tuple[Expr, ...]] | None:
    if not is_affine(gap, states):
        return None
    return sp.S(gap.xreplace(dict.fromkeys(states, sp.S.Zero))), tuple(gap.diff(state) for state in states)


def admits(case: Case, point: Point, extra: Sequence[Relation] = (), slack: float = 0.0) -> bool:
    values = case.floats | {state: case.number(x) for state, x in zip(case.model.states, point, strict=True)}
    return bool(all_satisfied([*start_conditions(case.problem.setting), *extra], values, slack))


def inner_point(case: Case, extra: Sequence[Relation] = ()) -> Point:
    """A start well inside the domain, as a formula in the parameters: one step off a corner."""
    states = case.model.states
    relations = [*start_conditions(case.problem.setting), *extra]
    faces = [(r.sense, face) for r in relations if r.sense != "!=" and (face := _affine(r.gap, states))]
    corner, direction = [], []
    for i in range(len(states)):
        walls = [
            (-c / s[i], case.number(s[i]))
            for _, (c, s) in faces
            if [k for k, a in enumerate(s) if a != 0] == [i]
        ]
        lows, highs = ([place for place, slope in walls if sign * slope > 0] for sign in (1, -1))
        corner.append(_extreme(sp.Max, lows) if lows else _extreme(sp.Min, highs) if highs else sp.S.Zero)
        direction.append(-1 if highs and not lows else 1)
    least, most = [sp.S.Zero], []
    for sense, (constant, slopes) in faces:
        value = constant + sp.Add(*(a * x for a, x in zip(slopes, corner, strict=True)))
        slope = sp.Add(*(a * d for a, d in zip(slopes, direction, strict=True)))
        if slope != 0 and (sense == "==" or case.number(slope) < 0):
            most.append(-value / slope)
        if slope != 0 and (sense == "==" or (case.number(slope) > 0 and case.number(value) < 0)):
            least.append(-value / slope)
    low = _extreme(sp.Max, least)
    step = (low + _extreme(sp.Min, most)) / 2 if most else low + 1
    for factor in (1, sp.Rational(1, 4), 4, sp.Rational(1, 100)):
        point = tuple(x + d * step * factor for x, d in zip(corner, direction, strict=True))
        if admits(case, point, extra):
            return point
    if case.sample and admits(case, case.sample, extra):
        return case.sample
    raise Unsupported("no start was found inside the domain")


def _extreme(pick: type, values: Sequence[Expr]) -> Expr:
    return values[0] if len(set(values)) == 1 else pick(*values)


def earlier_states(states: Sequence[Symbol]) -> tuple[Symbol, ...]:
    return tuple(symbol(f"%before.{state.name}") for state in states)


def cloud_of(case: Case) -> Cloud:
    """Starts of many sizes, the inner point first, each with another as its past. Half lie near a face."""
    return dict(_cloud(case.problem.setting, inner_point(case), tuple(case.floats.items())))


@lru_cache(maxsize=16)
def _cloud(setting: Setting, inside: Point, probe: tuple[tuple[Symbol, float], ...]) -> Cloud:
    states, relations = setting.model.states, start_conditions(setting)
    start = dict(probe) | {state: evaluate(x, dict(probe)) for state, x in zip(states, inside, strict=True)}
    cloud = wander(start, states, relations, CLOUD, seed=0)
    random = np.random.default_rng(0)
    for state in states if relations else ():
        factors = random.choice([1.0, 1.0, 1e3, 1e-3], CLOUD)
        push(cloud, state, factors, relations, random.choice([0.05, 0.002], CLOUD))
    for state, name in zip(states, earlier_states(states), strict=True):
        cloud[state][0] = start[state]
        cloud[name] = np.concatenate([cloud[state][:1], cloud[state][:0:-1]])
    return cloud


def point_in(cloud: Cloud, states: Sequence[Symbol], index: int) -> Point:
    return tuple(rational(cloud[state][index]) for state in states)


def varied_starts(case: Case, count: int) -> list[Point]:
    """The inner point and a few others, unless the scenario fixes the whole start."""
    inner = inner_point(case)
    if case.probe or all(state in case.problem.start for state in case.model.states):
        return [inner]
    cloud = cloud_of(case)
    return list(dict.fromkeys([inner, *(point_in(cloud, case.model.states, k) for k in range(1, count))]))


def box_about(case: Case, point: Point, fraction: Expr) -> Point:
    """Radii that keep each coordinate that is not zero away from zero."""
    if case.probe:
        return tuple(sp.S.One if x == 0 else int(np.sign(case.number(x)) or 1) * x / 2 for x in point)
    sizes = [abs(case.number(x)) for x in point if x != 0]
    return (fraction * rational(min([1.0, *sizes]), 1),) * len(point)


def regions(case: Case, rows: Sequence[int], needed: Sequence[Expr] = (), near: Point = ()) -> Iterator[Data]:
    """Polyhedra with the needed faces that may hold the solution, the largest first. Last, the domain.
    Near a point, only the faces through it matter."""
    states = case.model.states
    walls = [c.relation.gap for c in case.model.domain if c.relation.sense in (">", ">=")]
    walls = [wall for wall in walls if _affine(wall, states) and wall.has(*states)]
    walls = [wall for wall in walls if not near or abs(case.number(at_rest(case.model, wall, near))) < 1e-12]
    relevant = {states[row] for row in upstream(case.model, rows)}
    feeding = [wall for wall in walls if wall.free_symbols & set(states) <= relevant]
    single = [wall for wall in feeding if len(wall.free_symbols & set(states)) == 1]
    options = [tuple(dict.fromkeys((*needed, *more))) for more in ((), single, feeding, walls)]
    yield from ({"faces": faces} for faces in dict.fromkeys(options))
    if walls or (case.model.domain and not near):
        yield {"faces": None}


def walls_of(model: Model, rows: Sequence[int]) -> tuple[Expr, ...]:
    """The affine faces of the domain that bound these states and no others."""
    others = set(model.states) - {model.states[row] for row in rows}
    walls = (c.relation.gap for c in model.domain if c.relation.sense in (">", ">="))
    return tuple(w for w in walls if _affine(w, model.states) and moves(w, model) and not w.has(*others))


@lru_cache(maxsize=64)
def equilibria(
    model: Model, fixed: tuple[tuple[Symbol, Expr], ...] = (), rows: tuple[int, ...] = (), noisy: bool = True
) -> list[Point]:
    """Points where these equations, or all, vanish, as far as factoring and elimination find them. A state
    that they leave open stays a symbol. Without `noisy`, only the drift counts."""
    entries = [
        e
        for row in rows or range(len(model.states))
        for e in (*model.diffusion[row] * noisy, model.drift[row])
    ]
    rested = [at_rest(model, entry, model.states) for entry in entries if entry != 0]
    if any(entry.has(t, Int) for entry in rested):
        return []
    found: list[Point] = []
    for solution in _solutions(rested, model.states, dict(fixed)):
        point = tuple(solution.get(state, state) for state in model.states)
        if point not in found:
            found.append(point)
        if len(found) == MOST_EQUILIBRIA:
            break
    return found


def _solutions(
    equations: Sequence[Expr], states: tuple[Symbol, ...], known: dict[Symbol, Expr]
) -> Iterator[dict[Symbol, Expr]]:
    placed = [sp.S(equation.xreplace(known)) for equation in equations]
    if any(map(is_undefined, placed)):
        return
    left = [top for equation in placed if (top := sp.expand(equation.as_numer_denom()[0])) != 0]
    if not left:
        yield known
        return
    simplest = min(left, key=lambda e: (len(e.free_symbols & set(states)), sp.count_ops(e)))
    # Elimination swells, and far faster with irrational coefficients.
    plain = all(not top.atoms(sp.Function) and top.is_polynomial() for top in left)
    if sp.count_ops(simplest) > (40 if plain else 8) or sum(map(sp.count_ops, left)) > 200:
        return
    for factor in sp.Mul.make_args(sp.factor(simplest)):
        for state, value in _zeros(factor.as_base_exp()[0] if factor.is_Pow else factor, states):
            solved = {name: sp.cancel(sp.S(old.xreplace({state: value}))) for name, old in known.items()}
            if not any(map(is_undefined, solved.values())):
                yield from _solutions(left, states, solved | {state: value})


def _zeros(factor: Expr, states: Sequence[Symbol]) -> list[tuple[Symbol, Expr]]:
    """The roots, with a few of the infinitely many of a sine or a cosine."""
    if not isinstance(factor, sp.sin | sp.cos):
        return roots_in(factor, states)
    angles = (sp.pi * (k + sp.Rational(int(isinstance(factor, sp.cos)), 2)) for k in (0, 1, -1, 2))
    return [root for angle in angles for root in roots_in(factor.args[0] - angle, states)]


def roots_in(factor: Expr, unknowns: Sequence[Symbol]) -> list[tuple[Symbol, Expr]]:
    """Solutions for one unknown in which the factor is linear or, if it holds no other, quadratic."""
    present = [name for name in unknowns if factor.has(name)]
    polynomials = [(name, p) for name in present if (p := factor.as_poly(name)) is not None]
    linear = [(name, p) for name, p in polynomials if p.degree() == 1]
    if linear:
        name, polynomial = min(linear, key=lambda pair: pair[1].LC().has(*unknowns))
        return [(name, -polynomial.nth(0) / polynomial.nth(1))]
    if len(present) == len(polynomials) == 1 and polynomials[0][1].degree() == 2:
        a, b, c = polynomials[0][1].all_coeffs()
        values = [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
        return [(present[0], value) for value in values if not is_undefined(value)]
    return []


def settled(point: Point, states: Sequence[Symbol], inside: Point) -> Point:
    """The point, with the states that it leaves open at their inner values."""
    return tuple(sp.S(x.xreplace(dict(zip(states, inside, strict=True)))) for x in point)
