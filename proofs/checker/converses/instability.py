"""Instability by a function whose logarithm drifts upward, after Chetaev and Khasminskii.

Each theorem refutes stability from a region that is known near the point only, and almost sure
convergence from a region that holds the solution for as long as it exists.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    FRACTION,
    TRUE,
    Breaks,
    Point,
    approach,
    at_rest,
    constants,
    equation_guards,
    function_from,
    guards_at,
    hypotheses,
    over,
    owed,
    point_from,
    property_of,
    shown,
    squared_distance,
    vanishes,
)
from itocheck.proofs.checker.converses.components import Subsystem
from itocheck.proofs.checker.converses.growth import ito_applies, variance_of
from itocheck.proofs.checker.converses.linearisation import Block, block_of
from itocheck.proofs.checker.converses.regions import (
    Region,
    is_autonomous,
    known_on,
    ray_within,
    region_of,
    regularity,
    require_continuous,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.generator import generator
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Past
from itocheck.symbolic.relations import Relation


def departure(
    problem: Problem, data: Data, thick: bool = False
) -> tuple[Point, Point, Region, list[Premise]]:
    """The point, a start from which admissible starts run to it, and a region that holds their solutions."""
    claim = property_of(problem, "stable", ATTRACTING)
    inside, premises = point_from(problem, data["start"])
    region = region_of(problem, data, claim.point, local=claim.name == "stable")
    premises += approach(problem, claim.point, inside, thick) + ray_within(
        problem, region, claim.point, inside
    )
    return claim.point, inside, region, [*premises, *region.premises]


def smooth_block(
    problem: Problem, block: Block, region: Region, entries: Sequence[Expr], far: bool
) -> list[Premise]:
    """That the entries, written in taps, are smooth at the point and, with `far`, in all the region."""
    model = block.model
    guards = [guard for entry in entries for guard in regularity(model, block.unflattened(entry))]
    at_point = guards_at(model, (*guards, *equation_guards(model, block.rows)), block.point)
    premises = owed("the coefficients are smooth at the point", hypotheses(problem), TRUE, at_point)
    if far:
        premises += owed("the coefficients are smooth in the region", region.whole, TRUE, guards)
    return premises + known_on(problem, region.whole if far else region.near, block.rows)


def _chetaev_function(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let H = `function` be continuous at P, vanish there, and be positive at starts that approach P. Where
    H > 0 in the box, let H be smooth and L[log H] >= 0.

    If also L[log H] + sum noise[log H]^2 >= `floor` H^`power` with floor > 0, then P is not stable. Without
    that, solutions still do not tend to P, if the box is everything, or if H > 0 off P and there is no delay.

    Proof: while the solution stays near P, log H is a local submartingale that is bounded above. So it
    never reaches -inf, and converges, as do its compensator and its quadratic variation. The first fact
    excludes convergence to P, and the second excludes staying near P for ever.
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    point, inside, region, premises = departure(problem, data)
    function = function_from(problem, data["function"])
    require(
        is_autonomous(model, function) and not function.has(sp.oo, -sp.oo), "the function depends on time"
    )
    require_continuous(model, [function])
    guards = guards_at(model, guards_of(function, model), point)
    premises += owed(
        "the function vanishes at the point", setting, Relation(at_rest(model, function, point), "=="), guards
    )
    ray = tuple(a + FRACTION * (b - a) for a, b in zip(point, inside, strict=True))
    along = setting.assuming(Relation(FRACTION, ">"), Relation(FRACTION, "<=", sp.S.One))
    premises += owed(
        "the function is positive at the starts", along, Relation(at_rest(model, function, ray), ">")
    )
    premises += owed("the function is defined in the region", region.near, TRUE, guards_of(function, model))
    positive = region.near.assuming(Relation(function, ">"))
    premises += ito_applies(problem, positive, function)
    variance = variance_of(model, function)
    growth = function * generator(model, function) - variance / 2
    premises += shown("L[log H] >= 0 near the point", positive, Relation(growth, ">="))
    if property_of(problem, "stable", ATTRACTING).name == "stable":
        (floor,), defined = constants(problem, [data["floor"]])
        require(isinstance(data["power"], int) and data["power"] >= 0, "the power is not a natural number")
        moving = Relation(growth + variance, ">=", floor * function ** (2 + data["power"]))
        premises += defined + owed("the floor is positive", setting, Relation(floor, ">"))
        return premises + shown("log H keeps moving near the point", positive, moving)
    if data.get("radii") is not None:
        require(
            not model.delayed and not function.has(Past), "a delayed solution may reach the point from afar"
        )
        off = region.near.assuming(Relation(squared_distance(model.states, point), ">"))
        premises += shown("the function is positive definite near the point", off, Relation(function, ">"))
    return premises


def linear_part(problem: Problem, block: Block) -> tuple[Subsystem, list[Expr], list[Premise]]:
    """The linearised block, whose states stand for their deviations, and the entries that must be smooth.
    The premises say that the drift, and the covariance with its gradient, vanish when the block rests."""
    require(not any(tap.delayed for tap in block.own), "the block has delays")
    states, size = block.states, len(block.rows)
    premises = []
    for entry in block.drift:
        premises += vanishes("the block can rest at the point", problem, block.resting(entry, block.own))
    entries, quadratic = list(block.drift), sp.zeros(size, size)
    for i in range(size):
        for j in range(i, size):
            entry = block.covariance(i, j)
            entries.append(entry)
            slopes = [derivative(entry, state) for state in states]
            for part in (entry, *slopes):
                premises += vanishes(
                    "the noise vanishes when the block rests", problem, block.resting(part, block.own)
                )
            pairs = (
                (x, y, slope) for x, slope in zip(states, slopes, strict=True) for y in states if slope != 0
            )
            quadratic[i, j] = quadratic[j, i] = sp.Add(
                *(block.resting(derivative(s, y)) * x * y / 2 for x, y, s in pairs)
            )
    drift = tuple(block.transfer(block.drift, sp.S.Zero) * sp.Matrix(states))
    covariance = tuple(tuple(quadratic[i, :]) for i in range(size))
    return Subsystem(block.model, states, states, {}, drift, covariance), entries, premises


def log_growth(system: Subsystem, form: Expr, twist: Expr, power: int) -> Expr:
    """H^(m + 2) L[log H + p/H^m], for H = form, p = twist and m = power."""

    def bracket(f: Expr, g: Expr) -> Expr:
        rows = zip(system.covariance, system.variables, strict=True)
        return sp.Add(
            *(
                a * f.diff(x) * g.diff(y)
                for row, x in rows
                for a, y in zip(row, system.variables, strict=True)
            )
        )

    drift, variance = system.generator(form), bracket(form, form)
    total = form**power * (form * drift - variance / 2) + form**2 * system.generator(twist)
    return sp.expand(
        total
        - power * form * (bracket(twist, form) + twist * drift)
        + power * (power + 1) * twist * variance / 2
    )


def _unstable_linearisation(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let the block `rows` have no delays in its own states z = X - P, be smooth, and rest whenever z = 0.
    Let H = `form` be a positive definite quadratic form in z, and p = `twist` homogeneous of degree 2 m,
    m = `power`. If V = log H + p/H^m has L[V] >= `rate` > 0 for the linearised block, then P is not stable,
    and no solution with z != 0 tends to P.

    Proof: the derivatives of V are homogeneous, so the true L[V] is at least rate/2 near P. There V is
    bounded above, with a martingale part whose integrand is bounded, so the solution cannot stay. Smooth
    coefficients that vanish at z = 0 keep z away from 0 in finite time.
    """
    problem, setting = goal.problem, hypotheses(goal.problem)
    point, inside, region, premises = departure(problem, data)
    block = block_of(problem.setting.model, tuple(data["rows"]), point)
    system, entries, resting = linear_part(problem, block)
    everything = len(block.rows) == len(point)
    far = property_of(problem, "stable", ATTRACTING).name == ATTRACTING and not everything
    premises += resting + smooth_block(problem, block, region, entries, far)
    offset = squared_distance([inside[row] for row in block.rows], [point[row] for row in block.rows])
    premises += owed("the block does not start at rest", setting, Relation(offset, ">"))
    form, twist, power = (
        function_from(problem, data["form"]),
        function_from(problem, data["twist"]),
        data["power"],
    )
    require(isinstance(power, int) and power >= 0, "the power is not a natural number")
    for polynomial, degree in ((sp.Poly(form, *block.states), 2), (sp.Poly(twist, *block.states), 2 * power)):
        require(
            polynomial.is_zero or {sum(m) for m in polynomial.monoms()} == {degree},
            "a form is not homogeneous",
        )
        premises += constants(problem, polynomial.coeffs())[1]
    hessian = sp.hessian(form, block.states)
    for size in range(1, len(block.rows) + 1):
        premises += owed("the form is positive definite", setting, Relation(hessian[:size, :size].det(), ">"))
    (rate,), defined = constants(problem, [data["rate"]])
    slack = sp.expand(log_growth(system, form, twist, power) - rate * form ** (power + 2))
    growth = shown("the linearisation grows at that rate", over(problem, ()), Relation(slack, ">="))
    return [
        *shown("the rate of growth is positive", setting, Relation(rate, ">")),
        *growth,
        *defined,
        *premises,
    ]


RULES = (
    Rule("chetaev_function", "instability by a Chetaev-Khasminskii function", Breaks, _chetaev_function),
    Rule("unstable_linearisation", "instability of the linearisation", Breaks, _unstable_linearisation),
)
