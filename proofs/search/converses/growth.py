"""Searchers for lower bounds that hold throughout a region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import Point, at_rest, bound_of, degree_of, is_upper
from itocheck.proofs.checker.converses.growth import upper_bound_of, variance_of
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.search.converses.floats import Array, Cloud, all_satisfied, between, evaluate, rational
from itocheck.proofs.search.converses.geometry import (
    CLOUD,
    cloud_of,
    earlier_states,
    inner_point,
    point_in,
    regions,
    start_conditions,
)
from itocheck.proofs.search.converses.plans import Case, Plan
from itocheck.proofs.statements import Property
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Int, Past, outermost, past, symbol, t

NEAR_POINTS = 3000
# The share of a delayed state's square that is counted at the lags in place of the present.
DELAYED_SHARE = sp.Rational(1, 2)


def _on_jumps(case: Case, expression: Expr, cloud: Cloud) -> Array:
    """The values on histories that jump from one point of the cloud to another."""
    states = case.model.states
    size = len(cloud[states[0]])
    return evaluate(
        at_rest(case.model, expression, states, earlier_states(states)), {t: 0.0, **cloud}
    ) + np.zeros(size)


def proportional_growth(case: Case) -> Iterator[Plan]:
    model, bound = case.model, upper_bound_of(case.problem)
    if case.probe or bound.subject.has(t, Past) or not (bound.of_mean or bound.kind == "exponent"):
        return
    stability, start = isinstance(case.problem.statement, Property), inner_point(case)
    claimed = case.claimed(start) if bound.kind == "exponent" and not stability else 0.0
    cloud = cloud_of(case)
    for function in dict.fromkeys([bound.subject, *sp.Add.make_args(bound.subject)][: 1 + len(model.states)]):
        height, variance = (_on_jumps(case, e, cloud) for e in (function, variance_of(model, function)))
        kept = height > 0
        if not kept.any() or not np.max(variance[kept] / height[kept] ** 2) < 1e6:
            continue
        rates = _on_jumps(case, generator(model, function), cloud) / height
        least = np.min((rates - (not bound.of_mean) * variance / height**2 / 2)[kept])
        tie = abs(least - claimed) < 1e-9 and (
            bound.op == "<" or case.problem.chosen or bound.kind != "exponent"
        )
        if not (least > claimed + 1e-9 or tie):
            continue
        rate = rational(claimed) if tie or stability else between(claimed, claimed + (least - claimed) / 8)
        ceiling = rational(10 * np.max(variance[kept] / height[kept] ** 2) + 1, 1)
        opening = start if kept[0] else point_in(cloud, model.states, int(np.argmax(kept)))
        data = {"function": function, "rate": rate, "ceiling": ceiling, "start": opening}
        for region in regions(case, rows_of(model, function)):
            yield Plan(
                "proportional_growth", {**data, **region}, {"function": function, "its rate of growth": rate}
            )


def _about(case: Case, centre: Point) -> Cloud:
    """Admissible points at all distances from the centre, each with another as its past."""
    states, random, far = case.model.states, np.random.default_rng(0), cloud_of(case)
    scale = max(abs(case.number(x)) for x in (*centre, *inner_point(case))) or 1.0
    reach = scale * 10 ** random.uniform(-4, 0.5, NEAR_POINTS)
    near = {
        x: case.number(c) + reach * random.standard_normal(NEAR_POINTS)
        for x, c in zip(states, centre, strict=True)
    }
    kept = all_satisfied(start_conditions(case.problem.setting), near) & (reach > 0)
    order = np.argsort(reach[kept])
    cloud = {x: np.concatenate([near[x][kept][order], far[x]]) for x in states}
    others = np.clip(
        np.arange(len(order) + CLOUD) + random.integers(-200, 200, len(order) + CLOUD),
        0,
        len(order) + CLOUD - 1,
    )
    return cloud | {name: cloud[x][others] for name, x in zip(earlier_states(states), states, strict=True)}


def _memory(case: Case, centre: Point) -> Expr:
    """A functional whose derivative moves a share of each delayed state's squared deviation to its lags."""
    model, time, terms = case.model, symbol("%time"), []
    nodes = {
        node
        for entry in model.coefficients
        for node in outermost(entry, Past, Int)
        if len(node.atoms(Past)) == 1
    }
    for node in sorted(nodes, key=sp.default_sort_key):
        (read,) = node.atoms(Past)
        square = Int(
            (past(read.state, time) - centre[model.states.index(read.state)]) ** 2, time, read.args[0], t
        )
        if isinstance(node, Int):
            variable = symbol("%lag")
            square = Int(square.xreplace({node.variable: variable}), variable, node.lower, node.upper) / (
                node.upper - node.lower
            )
        terms.append(-square * DELAYED_SHARE / len(nodes))
    return sp.Add(*terms)


def noise_floor(case: Case) -> Iterator[Plan]:
    """For a squared distance to a point where a state has noise: a multiple of that state's square."""
    model, bound, states = case.model, upper_bound_of(case.problem), case.model.states
    if case.probe or bound.kind != "average" or degree_of(bound.subject, states) != 2:
        return
    hessian = sp.hessian(bound.subject, states)
    if not np.linalg.eigvalsh(case.array(hessian))[0] > 0:
        return
    origin = (sp.S.Zero,) * len(states)
    centre = tuple(
        -hessian.LUsolve(sp.Matrix([at_rest(model, bound.subject.diff(x), origin) for x in states]))
    )
    start, cloud, memory = inner_point(case), _about(case, centre), _memory(case, centre)
    claimed = case.claimed(start)
    base = _on_jumps(case, bound.subject + generator(model, memory), cloud)
    for state, middle, row in zip(states, centre, model.diffusion, strict=True):
        if not any(case.number(at_rest(model, entry, centre)) for entry in row):
            continue
        # Each noise's square is replaced by its tangent at half its value at the centre.
        excesses = [entry - at_rest(model, entry, centre) / 2 for entry in row if entry.has(*states, Past)]
        pull = generator(model, (state - middle) ** 2) - sp.Add(*(excess**2 for excess in excesses))
        weights = np.geomspace(1e-6, 1e3, 46)
        floors = np.min(base + np.outer(weights, _on_jumps(case, pull, cloud)), axis=1)
        if not floors.max() > 1.3 * claimed >= 0:
            continue
        # The smallest weight that leaves room makes the inequality easiest.
        enough = min(floors.max() * 0.99, 4 * claimed + floors.max() / 50)
        root = rational(np.sqrt(weights[np.argmax(floors > enough)]), 2)
        function = root**2 * (state - middle) ** 2 + memory
        level = between(
            claimed, claimed + min(0.1 * claimed, floors.max() / 10) if claimed else floors.max() / 100
        )
        sizes = [_on_jumps(case, e, cloud).max() for e in (function - memory, variance_of(model, function))]
        data = {
            "function": function,
            "squares": [root * excess for excess in excesses],
            "level": level,
            "ceiling": rational(1e4 * (1 + max(sizes)), 1),
            "start": start,
        }
        for region in list(regions(case, rows_of(model, function)))[-2:][:1]:
            yield Plan(
                "noise_floor", {**data, **region}, {"function": function, "the average is at least": level}
            )


def no_settling(case: Case) -> Iterator[Plan]:
    """For a lower bound on a limit, in a bounded domain where a noise vanishes only with the observable."""
    model, bound, start = case.model, bound_of(case.problem), inner_point(case)
    if case.probe or bound.kind != "limit" or bound.of_mean or is_upper(bound) or not case.breaks(start, 0.0):
        return
    cloud = cloud_of(case)
    reach = max(np.abs(cloud[state]).max() for state in model.states)
    faces = [region for region in regions(case, range(len(start))) if region["faces"]][-1:]
    parts = bound.subject.args if isinstance(bound.subject, sp.Min) else (bound.subject,)
    for row, state in enumerate(model.states):
        variance = variance_of(model, state)
        if (
            variance != 0
            and any(part.has(state) for part in parts)
            and np.all(_on_jumps(case, variance, cloud) > 0)
        ):
            data = {"row": row, "level": sp.S.Zero, "ceiling": rational(1e6 * reach, 1), "start": start}
            bounded = (region for region in faces if len(region["faces"]) > len(start))
            yield from (
                Plan("no_settling", {**data, **region}, {"restless state": state}) for region in bounded
            )
