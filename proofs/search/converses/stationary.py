"""Bounds on a stationary mean in one dimension, from exact or approximate solutions of Poisson's equation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import bound_of, is_upper
from itocheck.proofs.checker.converses.feller import Diffusion
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Array, between, evaluate, rational
from itocheck.proofs.search.converses.plans import Case, Plan
from itocheck.symbolic.nodes import Expr, symbol

DEGREES = (2, 5, 8)
# The linear programme starts with one point in FINE of the grid, and takes in those that it misses.
FINE, EXCHANGES = 20, 5
LEVEL = symbol("%level")


def grid_on(lower: float, upper: float, steps: Array, scale: float = 1.0) -> Array:
    """Points of the interval that approach each end geometrically as the steps go to -inf and +inf."""
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) / (1 + np.exp(-steps))
    if np.isfinite(lower) or np.isfinite(upper):
        return lower + scale * np.exp(steps) if np.isfinite(lower) else upper - scale * np.exp(-steps)
    return scale * np.sinh(steps)


def _law(diffusion: Diffusion, lower: float, upper: float) -> tuple[Array, Array]:
    """Points and their stationary weights, by the trapezoid rule."""
    grid = np.unique(grid_on(lower, upper, np.sinh(np.linspace(-4.2, 4.2, 6001))))
    grid = grid[
        (lower + 1e-11 * abs(np.nan_to_num(lower, neginf=0)) < grid)
        & (grid < upper - 1e-11 * abs(np.nan_to_num(upper, posinf=0)))
    ]
    values = {diffusion.variable: grid}
    variance = np.abs(evaluate(sp.factor(diffusion.system.covariance[0][0]), values)) + 0 * grid
    slope = 2 * evaluate(diffusion.system.drift[0], values) / variance
    steps = np.diff(grid) * (slope[1:] + slope[:-1]) / 2
    # Summed outward from the middle, where the huge steps near a repelling end cannot swamp the rest.
    middle = int(
        np.argmin(np.abs(steps) + 1e300 * (np.abs(np.arange(len(steps)) - len(steps) / 2) > len(steps) / 3))
    )
    potential = np.concatenate([-np.cumsum(steps[:middle][::-1])[::-1], [0.0], np.cumsum(steps[middle:])])
    logs = potential - np.log(variance) + np.log(np.gradient(grid))
    weights = np.nan_to_num(np.exp(logs - np.nanmax(logs)))
    return grid, weights / weights.sum()


def stationary_plans(case: Case, data: Data, diffusion: Diffusion) -> Iterator[Plan]:
    bound, y = bound_of(case.problem), diffusion.variable
    subject = diffusion.observable(case.problem)
    if bound.kind == "exponent" and not (bound.of_mean and case.breaks(data["start"], 0.0)):
        return
    grid, weights = _law(diffusion, case.number(data["lower"]), case.number(data["upper"]))
    mean = float(np.nansum(weights * evaluate(subject, {y: grid})))
    claimed = 0.0 if bound.kind == "exponent" else case.claimed(data["start"])
    size = abs(claimed) + float(np.nansum(weights * np.abs(evaluate(subject, {y: grid})))) + 1e-300
    excess = (mean - claimed) * (1 if is_upper(bound) else -1) / size
    if not excess > -1e-3:
        return
    poles = [1 / (y - end.value) for end in diffusion.ends if not end.value.is_infinite]
    top = max((-end.leading(subject)[1] for end in diffusion.ends if end.value.is_infinite), default=0)
    depth = max(sp.degree(part, y) for part in subject.as_numer_denom() if part != 0)
    simple = [
        *(pole**k for pole in poles for k in range(1, 3)),
        *(y**k for k in range(int(max(top, depth)) + 1)),
    ]
    simple = [w for w in simple if all(end.has_no_flux(w) for end in diffusion.ends)]
    if exact := _exact(diffusion, subject, simple):
        formulas = {"component": data["component"], "stationary mean": exact[1]}
        yield Plan("stationary_average", {**data, "gradient": exact[0], "level": exact[1]}, formulas)
    elif excess > 2e-3:
        scale = rational(max(float(np.sum(weights * np.abs(grid - _origin(case, data)))), 1e-9), 1)
        level = between(claimed, claimed + np.sign(mean - claimed) * min(excess, 0.5) * size / 8)
        for degree in DEGREES:
            gradient = _fitted(
                case, data, diffusion, [*simple, *_bumps(data, y, scale, degree)], level, scale
            )
            if gradient is not None:
                formulas = {"component": data["component"], "bound on the stationary mean": level}
                yield Plan("stationary_average", {**data, "gradient": gradient, "level": level}, formulas)


def _origin(case: Case, data: Data) -> float:
    return next((case.number(end) for end in (data["lower"], data["upper"]) if not end.is_infinite), 0.0)


def _image(diffusion: Diffusion, gradient: Expr) -> Expr:
    system = diffusion.system
    return system.drift[0] * gradient + system.covariance[0][0] * gradient.diff(diffusion.variable) / 2


def _exact(diffusion: Diffusion, subject: Expr, basis: list[Expr]) -> tuple[Expr, Expr] | None:
    """A gradient in the span of the basis for which f + L[V] is constant, and that constant."""
    names = [symbol(f"%c{k}") for k in range(len(basis))]
    gradient = sp.Add(*(name * w for name, w in zip(names, basis, strict=True)))
    residual = sp.numer(sp.together(subject - LEVEL + _image(diffusion, gradient)))
    for solution in sp.linsolve(sp.Poly(residual, diffusion.variable).coeffs(), [*names, LEVEL]):
        values = [sp.S(value.xreplace(dict.fromkeys(names, sp.S.Zero))) for value in solution]
        return sp.S(gradient.xreplace(dict(zip(names, values, strict=False)))), values[-1]
    return None


def _bumps(data: Data, y: Expr, scale: Expr, degree: int) -> list[Expr]:
    """Bounded rational functions that span the polynomials of this degree in a compact coordinate."""
    lower, upper = data["lower"], data["upper"]
    if lower.is_infinite and upper.is_infinite:
        return [(y / scale) ** k / (1 + (y / scale) ** 2) ** degree for k in range(2 * degree)]
    near = upper - y if lower.is_infinite else y - lower
    far = scale if lower.is_infinite or upper.is_infinite else upper - y
    return [(near / (near + far)) ** k * (far / (near + far)) ** (degree - k) for k in range(degree + 1)]


def _fitted(
    case: Case, data: Data, diffusion: Diffusion, basis: list[Expr], level: Expr, scale: Expr
) -> Expr | None:
    """A gradient for which f + L[V] stays beyond the level on a grid, by as wide a margin as can be."""
    from scipy.optimize import linprog

    basis = [w for w in basis if all(end.has_no_flux(w) for end in diffusion.ends)]
    steps = np.sinh(np.linspace(-3.3, 3.3, FINE * 150))
    grid = grid_on(case.number(data["lower"]), case.number(data["upper"]), steps, float(scale))
    values, sign = {diffusion.variable: grid}, 1 if is_upper(bound_of(case.problem)) else -1
    subject = diffusion.observable(case.problem)
    slack = sign * evaluate(subject - level, values) + 0 * grid
    columns = np.array([sign * evaluate(_image(diffusion, w), values) + 0 * grid for w in basis]).T
    middle = slice(FINE * 50, FINE * 100)
    units = np.median(np.abs(columns[middle]), axis=0) + 1e-300
    size = np.median(np.abs(slack[middle])) + 1e-300
    rows = np.hstack([columns / units, slack[:, None] / size])
    if not basis or not np.all(np.isfinite(rows)):
        return None
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    cost, used = [0.0] * len(basis) + [-1.0], np.arange(len(grid)) % FINE == 0
    for _ in range(EXCHANGES):
        table = np.hstack([-rows[used, :-1], np.ones((used.sum(), 1))])
        found = linprog(cost, table, rows[used, -1], bounds=[(-1e3, 1e3)] * len(cost))
        if not found.success or found.x[-1] < 1e-7:
            return None
        short = rows[:, :-1] @ found.x[:-1] + rows[:, -1] < found.x[-1] / 2
        if not short.any():
            return sp.Add(
                *(
                    rational(c * size / unit, 10) * w
                    for c, unit, w in zip(found.x, units, basis, strict=False)
                )
            )
        used |= short
    return None
