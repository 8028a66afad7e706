"""Searchers for paths that noise drives past every level, and for paths that escape for good."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import ATTRACTING, at_rest, bound_of, is_upper
from itocheck.proofs.checker.converses.linearisation import upstream
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Cloud, between, evaluate, rational
from itocheck.proofs.search.converses.foster import CEILING, samples, sizes, values_on
from itocheck.proofs.search.converses.geometry import admits, earlier_states, inner_point, walls_of
from itocheck.proofs.search.converses.plans import Case, Plan
from itocheck.proofs.search.converses.skeleton import positive_states
from itocheck.proofs.statements import Property
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, t

SAMPLES, MOST_STATES = 600, 4
SMALL = sp.Rational(1, 10**4)
# How far out a set to escape to begins, in units of the largest coordinate of the point and the start.
REACHES = (10, 1000)


def large_excursions(case: Case) -> Iterator[Plan]:
    """For an observed state with an additive or a proportional noise."""
    model, bound = case.model, bound_of(case.problem)
    if case.probe or bound.kind != "limit" or bound.of_mean:
        return
    start = inner_point(case)
    for row in rows_of(model, bound.subject):
        state, rows = model.states[row], upstream(model, [row])
        faces = walls_of(model, rows)
        logarithmic = state in faces
        strengths = [entry / state if logarithmic else entry for entry in model.diffusion[row]]
        steady = [
            (name, g) for name, g in zip(model.noises, strengths, strict=True) if g.is_number and g != 0
        ]
        if not steady or (logarithmic and not is_upper(bound) and not case.breaks(start, 0.0)):
            continue
        cloud = samples(case, np.array([case.number(x) for x in start]), faces, SAMPLES)
        far, low = float(CEILING), is_upper(bound) and logarithmic
        behind = cloud | {state: np.full(SAMPLES, 1 / far if low else -far if is_upper(bound) else far)}
        ahead = 1 / far**2 if logarithmic and not is_upper(bound) else far * (1 if is_upper(bound) else -1)
        reached = values_on(case, bound.subject, cloud | {state: np.full(SAMPLES, ahead)})
        if not np.all(reached > 1e9 if is_upper(bound) else reached < (1e-12 if logarithmic else -1e9)):
            continue
        name, strength = steady[0]
        sign = 1 if (case.number(strength) > 0) == is_upper(bound) else -1
        data = {"row": row, "logarithmic": logarithmic, "noise": name, "sign": sign, "ceiling": CEILING}
        stretch = far / np.abs([cloud[model.states[k]] for k in rows]).max(axis=0)
        large = {x: column * stretch for x, column in cloud.items()}
        for size in sizes([model.states[k] for k in rows], faces):
            function = size - SMALL * sp.log(state) if low else size
            drift = multiply_out(generator(model, function))
            if all(np.all(values_on(case, drift, points) < 0) for points in (behind, large)):
                plan = {**data, "size": size, "function": function, "start": start, "faces": faces}
                yield Plan("large_excursions", plan, {"restless state": state, "function": function})
                break


def escape(case: Case) -> Iterator[Plan]:
    """For a far corner at which every state moves outward."""
    model, statement, states = case.model, case.problem.statement, case.model.states
    if (
        case.probe
        or len(states) > MOST_STATES
        or (case.problem.start and not isinstance(statement, Property))
    ):
        return
    if not isinstance(statement, Property) and (bound_of(case.problem).of_mean or not case.thorough):
        return
    point = statement.point if isinstance(statement, Property) else ()
    scale = rational(max(1.0, *(abs(case.number(x)) for x in (*point, *inner_point(case)))), 1)
    options = ((1,) if positive else (1, -1) for positive in positive_states(case.problem.setting))
    corners = np.array(list(product(*options)))
    values = {t: 0.0, **dict(zip(states, corners.T * 1e4 * float(scale), strict=True))}
    outward = [
        evaluate(at_rest(model, b, states), values) * corners[:, i] > 0 for i, b in enumerate(model.drift)
    ]
    for signs, reach in product(corners[np.all(outward, axis=0)][:2].tolist(), REACHES):
        sides = [sign * state for sign, state in zip(signs, states, strict=True)]
        start = tuple(sign * reach * scale * 2 * len(states) for sign in signs)
        for walls, function in _sets(sides, reach * scale) if admits(case, start) else ():
            cloud = _within(case, walls, float(reach * scale))
            drift = values_on(case, generator(model, function), cloud)
            if len(drift) and np.all(drift < 0) and (more := _consequence(case, function, cloud)) is not None:
                data = {"walls": walls, "function": function, "start": start, **more}
                yield Plan("escape", data, {"supermartingale": function})


def _sets(sides: Sequence[Expr], radius: Expr) -> Iterator[tuple[list[Expr], Expr]]:
    """A corner, the outside of a ball and the inside of a hyperbola, each with its function."""
    yield [side - radius for side in sides], sp.Add(*(radius / side for side in sides))
    if len(sides) > 1:
        square, volume = sp.Add(*(side**2 for side in sides)), sp.Mul(*sides)
        yield [square - radius**2], radius**2 / square
        yield [volume - radius ** len(sides), *sides], radius ** len(sides) / volume


def _within(case: Case, walls: Sequence[Expr], radius: float) -> Cloud:
    states, random = case.model.states, np.random.default_rng(0)
    shape = (len(states), SAMPLES * 2 ** len(states))
    points = (
        radius
        * random.choice([1, -1], shape)
        * 10 ** (3 * random.standard_normal(shape) ** 3 / 4).clip(-8, 8)
    )
    values = dict(zip(states, points, strict=True))
    points = points[:, np.all([evaluate(wall, values) >= 0 for wall in walls], axis=0)]
    return dict(zip((*states, *earlier_states(states)), (*points, *np.roll(points, 1, axis=1)), strict=True))


def _consequence(case: Case, function: Expr, cloud: Cloud) -> Data | None:
    """What the rule needs to know for this kind of claim, if staying in the set seems to break it."""
    statement = case.problem.statement
    if not isinstance(statement, Property):
        bound, start = bound_of(case.problem), inner_point(case)
        values = values_on(case, bound.subject, cloud)
        nearest, claimed = float(values.min() if is_upper(bound) else values.max()), case.claimed(start)
        level = between(claimed, claimed + (nearest - claimed) / 100)
        return {"level": level} if case.breaks(start, nearest) else None
    if statement.name == ATTRACTING:
        return {}
    height, drift = (values_on(case, e, cloud) for e in (function, generator(case.model, function)))
    for power in range(1, len(case.model.states) + 1):
        ratios = (-drift) ** power / height ** (power - 1)
        if ratios[height < 1e-6].min(initial=np.inf) > ratios[height > 1e-3].min(initial=np.inf) / 10:
            return {"power": power, "rate": rational(ratios.min() / 1000, 1)}
    return None
