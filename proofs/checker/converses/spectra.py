"""Converse theorems from the characteristic matrix of a linearised equation, with or without delays."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import lru_cache, reduce

import sympy as sp
from flint import acb, arb, ctx

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    TRUE,
    Breaks,
    History,
    approach,
    beyond,
    bound_of,
    constants,
    degree_of,
    equation_guards,
    hypotheses,
    initially,
    is_upper,
    over,
    owed,
    point_from,
    property_of,
    shown,
    start_of,
    vanishes,
)
from itocheck.proofs.checker.converses.instability import departure, smooth_block
from itocheck.proofs.checker.converses.linearisation import RATE, Block, block_of, upstream
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.checker.witness import enclose
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem
from itocheck.proofs.statements import Property
from itocheck.symbolic.nodes import Expr, t
from itocheck.symbolic.relations import Relation

BITS = 96
MOST_EVALUATIONS = 40_000


@lru_cache(maxsize=1024)
def _constant(expression: Expr) -> acb:
    return acb(enclose(expression, bits=BITS))


def ball_at(expression: Expr, rate: acb) -> acb:
    """An enclosure of a meromorphic function of RATE. It is not finite near a pole."""
    if expression == RATE:
        return rate
    if not expression.has(RATE):
        return _constant(expression)
    if expression.is_Add or expression.is_Mul:
        return reduce(
            operator.add if expression.is_Add else operator.mul, (ball_at(a, rate) for a in expression.args)
        )
    if isinstance(expression, sp.exp):
        return ball_at(expression.args[0], rate).exp()
    require(expression.is_Pow and expression.exp.is_Integer, "a transform has no closed form")
    return ball_at(expression.base, rate) ** int(expression.exp)


def characteristic_matrix(block: Block, rate: Expr) -> sp.Matrix:
    return rate * sp.eye(len(block.rows)) - block.transfer(block.drift, rate)


def determinant(matrix: sp.Matrix) -> Expr:
    return matrix.det(method="laplace")


def _root_beyond(problem: Problem, data: Data, block: Block, level: Expr, op: str) -> list[Premise]:
    """That a characteristic root has a real part `op` level, where op is > or >=.

    Without data["root"], the determinant is negative, or at most 0, at the level, and tends to +inf along
    the real axis. Otherwise that entry is (x, y, r): on the disc of radius r about x + iy, Newton's map with
    a fixed slope is a contraction into the disc, and so has a fixed point.
    """
    setting, label = hypotheses(problem), "a characteristic root lies to the right"
    if data["root"] is None:
        return shown(
            label, setting, Relation(sp.S.Zero, op, determinant(characteristic_matrix(block, level)))
        )
    real, imaginary, radius = data["root"]
    require(all(part.is_Rational for part in data["root"]) and radius > 0, "the disc is not rational")
    function = determinant(characteristic_matrix(block, RATE))
    with ctx.workprec(BITS):
        centre, size = _constant(real) + _constant(imaginary) * acb(0, 1), _constant(radius).real
        spread = size.union(-size)
        slopes = ball_at(function.diff(RATE), centre + acb(spread, spread))
        contraction = abs(1 - slopes / slopes.mid())
        step = abs(ball_at(function, centre) / slopes.mid())
        require(step + contraction * size < size, "the disc is not shown to hold a root")
    return shown(label, setting, Relation(real - radius, ">", level))


def _resting_block(problem: Problem, data: Data, point: tuple[Expr, ...]) -> tuple[Block, list[Premise]]:
    block = block_of(problem.setting.model, tuple(data["rows"]), point)
    require(block.is_closed, "the block depends on other states")
    label = "the point is an equilibrium of the block"
    return block, [p for entry in block.coefficients for p in vanishes(label, problem, block.resting(entry))]


def _unstable_root(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let the block `rows` be closed, smooth and free of noise, with a characteristic root at P whose real
    part is positive. If starts near P have an interior, P is not stable. Without delays it does not attract.

    Proof: the starts whose solutions stay near P lie on a centre-stable manifold, which is nowhere dense.
    Without delays the flow is a local diffeomorphism, so those that tend to P form a null set.
    """
    problem = goal.problem
    point, _, region, premises = departure(problem, data, thick=True)
    block, resting = _resting_block(problem, data, point)
    require(block.is_noise_free, "the block has noise")
    far = property_of(problem, "stable", ATTRACTING).name == ATTRACTING
    require(not far or not any(tap.delayed for tap in block.own), "a delayed flow need not be invertible")
    premises += resting + smooth_block(problem, block, region, block.drift, far)
    return _root_beyond(problem, data, block, sp.S.Zero, ">") + premises


def _linear_claim(problem: Problem, data: Data) -> tuple[Block, Expr, int, History, list[Premise]]:
    """A closed linear block, a rate r and a power k. The claim fails if the k-th moment of the deviation
    does not decay faster than exp(k r t). The start is constant; for a property it is an inner one."""
    model, statement = problem.setting.model, problem.statement
    history, premises = start_of(problem, data)
    require(not any(value.has(t) for value in history.values()), "the start is not constant")
    if isinstance(statement, Property):
        claim = property_of(problem, "ms_exponentially_stable", ATTRACTING)
        block, resting = _resting_block(problem, data, claim.point)
        require(claim.name != ATTRACTING or block.is_noise_free, "the claim is about noisy paths")
        inside = tuple(history[state] for state in model.states)
        rate, power = sp.S.Zero, 2
        premises += approach(problem, inside, inside, thick=True)
    else:
        bound = bound_of(problem)
        point, defined = point_from(problem, data["point"])
        (rate,), also_defined = constants(problem, [data["rate"]])
        block, resting = _resting_block(problem, data, point)
        power = data["power"]
        require(len(block.rows) == 1 and power in (1, 2), "the observable is not a scalar or its square")
        require(is_upper(bound) and (bound.of_mean or block.is_noise_free), "the claim is about noisy paths")
        deviation = block.states[0] - point[block.rows[0]]
        factor = sp.cancel(bound.subject / deviation**power)
        require(factor.is_Rational and factor > 0, "the observable is not a power of the deviation")
        if bound.kind == "exponent":
            premises += beyond(problem, history, power * rate)
        else:
            require(bound.kind == "limit" and power == 2, "only a square's limit is decided")
            premises += owed("the rate is positive", hypotheses(problem), Relation(rate, ">"))
        premises += defined + also_defined
    require(block.is_linear, "the block is not linear")
    guards = equation_guards(model, block.rows)
    return (
        block,
        rate,
        power,
        history,
        premises + resting + owed("the equations are defined", over(problem, ()), TRUE, guards),
    )


def _root_of_mean(goal: Breaks, data: Data) -> Sequence[Premise]:
    """The mean of a closed linear block obeys its equation without the noise. If that has a characteristic
    root with real part at least r, the mean from some start in any open set does not decay faster than
    exp(r t), and by Jensen's inequality the second moment does not decay faster than its square.

    A scalar equation from a constant start z has the transform z (s + M(0) - M(s))/(s (s - M(s))). So for
    that very start every root is a pole, if z and M(0) are not zero.
    """
    problem = goal.problem
    block, rate, _, history, premises = _linear_claim(problem, data)
    if not isinstance(problem.statement, Property):
        drift = initially(block.model, block.unflattened(block.drift[0]), history)
        premises += owed("the start excites every mode", hypotheses(problem), Relation(drift, "!="))
    return _root_beyond(problem, data, block, rate, ">=") + premises


def loop_transfers(block: Block, index: int) -> tuple[list[Expr], Expr]:
    """The numerators and the denominator of the transfer functions from a push on one state to its noises."""
    matrix = characteristic_matrix(block, RATE)
    size = len(block.rows)
    cofactors = [
        (-1) ** (index + j) * determinant(matrix.minor_submatrix(index, j)) if size > 1 else 1
        for j in range(size)
    ]
    tops = block.transfer(block.diffusion[index], RATE) * sp.Matrix(cofactors)
    return [top for top in tops if top != 0], determinant(matrix)


def _noise_gain(goal: Breaks, data: Data) -> Sequence[Premise]:
    """In a closed linear block, let state number `index` share no noise with another, and let T_k be the
    transfer function from a push on that state to the coefficient Z_k of its k-th noise. If Z is not zero at
    the start, and the integral of sum |T_k(r + iw)|^2/pi over the `band` of frequencies w > 0 exceeds 1,
    then the second moment does not decay faster than exp(2 r t).

    Proof: otherwise q, the integral of exp(-2 r t) E[sum Z_k^2], is finite and positive. By Itô's isometry
    the transform of Z_k has a variance of at least |T_k|^2 q, so Parseval's identity gives q > q.
    """
    problem, index = goal.problem, data["index"]
    block, rate, power, history, premises = _linear_claim(problem, data)
    require(power == 2 and 0 <= index < len(block.rows), "the claim is not about a second moment")
    own = block.diffusion[index]
    others = [row for i, row in enumerate(block.diffusion) if i != index]
    require(
        all(a == 0 or b == 0 for row in others for a, b in zip(own, row, strict=True)), "a noise is shared"
    )
    size = sp.Add(*(initially(block.model, block.unflattened(entry), history) ** 2 for entry in own))
    premises += owed("the noise is not zero at the start", hypotheses(problem), Relation(size, ">"))
    _require_gain(*loop_transfers(block, index), rate, data["band"], sp.S.One)
    return premises


def _require_gain(tops: Sequence[Expr], bottom: Expr, rate: Expr, band: Sequence[Expr], least: Expr) -> None:
    """The integral of sum |top/bottom|^2/pi at rate + iw, over the band of w, exceeds `least`."""
    low, high = band
    require(low.is_Rational and high.is_Rational and 0 <= low < high, "the band is empty")

    def squared_gain(frequency: acb, analytic: bool) -> acb:
        up, down = (_constant(rate) + acb(0, sign) * frequency for sign in (1, -1))
        total = sum((ball_at(top, up) * ball_at(top, down) for top in tops), acb(0))
        return total / (ball_at(bottom, up) * ball_at(bottom, down) * _constant(least))

    with ctx.workprec(48):
        limits = _constant(low), _constant(high)
        gain = acb.integral(
            squared_gain, *limits, rel_tol=2**-20, abs_tol=2**-20, eval_limit=MOST_EVALUATIONS
        )
        require(gain.real > arb.pi(), f"the gain is not shown to exceed {least}")


def additive_response(problem: Problem) -> tuple[Block, Expr, Expr, list[Expr], Expr]:
    """For an observable a (x - c)^2 + m and linear equations with additive noise: their block, a, m, and the
    numerators and the denominator of the transfer functions from the noises to x."""
    model, subject = problem.setting.model, bound_of(problem).subject
    rows = rows_of(model, subject)
    require(len(rows) == 1 and degree_of(subject, model.states) == 2, "the observable is not a square")
    block = block_of(model, upstream(model, rows), (sp.S.Zero,) * len(model.states))
    additive = all(entry.is_number for row in block.diffusion for entry in row)
    require(additive and block.is_linear, "the block is not linear with additive noise")
    matrix, tops = characteristic_matrix(block, RATE), []
    for column in zip(*block.diffusion, strict=True):
        replaced = matrix.copy()
        replaced[:, block.rows.index(rows[0])] = sp.Matrix(column)
        tops.append(determinant(replaced))
    a, b, c = sp.Poly(subject, model.states[rows[0]]).all_coeffs()
    return block, a, c - b**2 / (4 * a), tops, determinant(matrix)


def _stationary_variance(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let x obey closed linear equations with additive noise, with or without delays, and let T_k be the
    transfer function from the k-th noise to x. If the integral of sum |T_k(iw)|^2/pi over the `band` exceeds
    v = `variance` > 0, then for f = a (x - c)^2 + m with a > 0, E[f] ends above a v + m. And with positive
    probability limsup f exceeds any given number.

    Proof: x(t) is Gaussian, and its variance is the integral up to t of the squared impulse responses. That
    rises to infinity or, by Parseval's identity, to the integral over all w > 0. So each bounded interval
    misses x(t) with a probability that stays away from 0.
    """
    problem, bound, variance = goal.problem, bound_of(goal.problem), data["variance"]
    require(is_upper(bound) and bound.kind != "exponent", "the claim is no upper bound on a limit or average")
    require(bound.of_mean or bound.kind == "limit", "the claim is about the average of a path")
    require(variance.is_Rational and variance > 0, "the variance is not a positive number")
    history, premises = start_of(problem, data)
    block, curvature, least, tops, bottom = additive_response(problem)
    _require_gain(tops, bottom, sp.S.Zero, data["band"], variance)
    guards = equation_guards(block.model, block.rows)
    premises += owed("the equations are defined", over(problem, ()), TRUE, guards)
    premises += owed("the observable is convex", hypotheses(problem), Relation(curvature, ">"))
    return beyond(problem, history, curvature * variance + least if bound.of_mean else sp.oo) + premises


RULES = (
    Rule(
        "stationary_variance",
        "the variance of a linear equation, by Parseval's identity",
        Breaks,
        _stationary_variance,
    ),
    Rule("unstable_root", "a characteristic root in the right half-plane", Breaks, _unstable_root),
    Rule("root_of_mean", "a characteristic root of the equation for the mean", Breaks, _root_of_mean),
    Rule(
        "noise_gain", "the noise feeds back with a gain above 1, by Parseval's identity", Breaks, _noise_gain
    ),
)
