"""Searchers for functions whose logarithm drifts upward near a point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import ATTRACTING, Point, at_rest, property_of, squared_distance
from itocheck.proofs.checker.converses.growth import variance_of
from itocheck.proofs.checker.converses.instability import linear_part, log_growth
from itocheck.proofs.checker.converses.linearisation import Block, block_of
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Array, all_satisfied, evaluate, rational
from itocheck.proofs.search.converses.geometry import box_about, inner_point, regions, start_conditions
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation

# The degrees, over 2, of the angular corrections to try in each dimension.
TWISTS = {2: (0, 2, 4, 8), 3: (0, 1, 2)}
DIRECTIONS = 400
SMALL = sp.Rational(1, 100)


@lru_cache(maxsize=64)
def linear_blocks(model: Model, point: Point) -> list[Block]:
    """The sets of equations that the linearised drift closes, smallest first, and then all of them."""
    everything = tuple(range(len(point)))
    whole = block_of(model, everything, point)
    reads = [{tap.state for tap in whole.taps if whole.slope(entry, tap) != 0} for entry in whole.drift]
    closures = [{row} for row in everything]
    for _ in everything:
        closures = [rows.union(*(reads[row] for row in rows)) for rows in closures]
    found = sorted(
        {*(tuple(sorted(rows)) for rows in closures), everything}, key=lambda rows: (len(rows), rows)
    )
    return [block_of(model, rows, point) for rows in found]


def departures(
    case: Case, rows: Sequence[int], sides: Sequence[Expr] = (), needed: bool = False
) -> Iterator[Data]:
    """Starts and regions for a theorem on these equations. The sides are positive at the start and, if
    needed, in the region."""
    claim = property_of(case.problem, "stable", ATTRACTING)
    start = inner_point(case, [Relation(side, ">") for side in sides])
    box = {"radii": box_about(case, claim.point, SMALL)} if claim.name == "stable" else {}
    for region in regions(case, rows, sides if needed else (), claim.point if box else ()):
        yield {"start": start, "rows": tuple(rows), **box, **region}


def off_point(case: Case, point: Point, rows: Sequence[int]) -> list[Expr]:
    """A side of the point on which to start, unless the inner point differs from it already."""
    inside = inner_point(case)
    return (
        []
        if any(inside[row] != point[row] for row in rows)
        else [case.model.states[rows[0]] - point[rows[0]]]
    )


def unstable_linearisation(case: Case) -> Iterator[Plan]:
    point = property_of(case.problem, "stable", ATTRACTING).point
    for block in linear_blocks(case.model, point):
        with suppress(*REFUSALS):
            for found, hinted in _growing_forms(case, block):
                shift = {
                    state: state - point[row] for state, row in zip(block.states, block.rows, strict=True)
                }
                formulas = {
                    "quadratic form": found["form"].xreplace(shift),
                    "rate of growth of its log": found["rate"],
                }
                for data in departures(case, block.rows, off_point(case, point, block.rows)):
                    yield Plan("unstable_linearisation", {**data, **found}, formulas, ("chetaev",) * hinted)


def _growing_forms(case: Case, block: Block) -> Iterator[tuple[Data, bool]]:
    states, size, sphere = block.states, len(block.rows), _Sphere(case, block)
    if any(tap.delayed for tap in block.own) or not sphere.second_moments_grow():
        return
    if size == 1:
        system = linear_part(case.problem, block)[0]
        rate = sp.expand((2 * system.drift[0] * states[0] - system.covariance[0][0]) / states[0] ** 2)
        if case.number(rate) > 0:
            yield {"form": states[0] ** 2, "rate": rate, "twist": sp.S.Zero, "power": 0}, False
        return

    if case.probe:
        system, form = linear_part(case.problem, block)[0], squared_distance(states, [sp.S.Zero] * size)
        rate = sp.cancel(log_growth(system, form, sp.S.Zero, 0) / form**2)
        if not rate.has(*states) and case.number(rate) > 0:
            yield {"form": form, "rate": rate, "twist": sp.S.Zero, "power": 0}, False

    offered = {
        name: sp.hessian(h, states).applyfunc(lambda e: at_rest(case.model, e, block.point))
        for name, h in _offered(case).items()
        if name == "chetaev"
    }
    forms = [(h / 2, True) for h in offered.values() if np.all(np.isfinite(case.array(h)))]
    forms += [
        (sp.Matrix(size, size, [rational(x, 4) for x in q.flat]), False) for q in sphere.natural_forms()
    ]
    for power in (0,) if case.probe else TWISTS.get(size, (0,)):
        for matrix, used in forms:
            numbers = case.array(matrix)
            if np.linalg.eigvalsh(numbers)[0] > 0 and (fit := sphere.fitted(numbers, power)):
                form = sp.expand((sp.Matrix([states]) * matrix * sp.Matrix(states))[0])
                yield {"form": form, "twist": fit[0], "power": power, "rate": fit[1]}, used


class _Sphere:
    """A block's linearisation, by differences in floats, at directions all around the point."""

    def __init__(self, case: Case, block: Block) -> None:
        self.states, size = block.states, len(block.rows)
        values = case.floats | {tap.name: case.number(tap.rest) for tap in block.taps}
        step, unit = 1e-7 * (max(abs(values[state]) for state in self.states) or 1e-2), np.eye(size)
        # Column (k, l) is the point moved by half a step along each of the axes k and l.
        moves = step * (unit[:, :, None] + unit[:, None, :]) / 2
        values |= {state: values[state] + move for state, move in zip(self.states, moves, strict=True)}

        def scaled(entry: Expr) -> Array:
            return (evaluate(entry, values) + 0 * unit) / step

        self.drift = np.array([np.diag(scaled(entry)) for entry in block.drift])
        noises = np.array([[scaled(entry) for entry in (*row, sp.S.Zero)] for row in block.diffusion])
        covariance = np.einsum("iwkl,jwkl->ijkl", noises, noises)
        on_axes = np.einsum("ijkk->ijk", covariance)
        self.noise = 2 * covariance - (on_axes[..., :, None] + on_axes[..., None, :]) / 2

    def second_moments_grow(self) -> bool:
        unit = np.eye(len(self.states))
        operator = (
            np.kron(self.drift, unit) + np.kron(unit, self.drift) + self.noise.reshape(unit.size, unit.size)
        )
        return bool(np.linalg.eigvals(operator).real.max() > 0)

    def natural_forms(self) -> list[Array]:
        """The squared length, and the same in the coordinates of the drift's eigenvectors. At a saddle in the
        plane, also in units in which the noise turns the direction as fast as the drift does."""
        forms = [np.eye(len(self.states))]
        vectors = np.linalg.eig(self.drift)[1]
        if np.linalg.cond(vectors) < 1e3:
            form = np.linalg.inv(vectors @ vectors.conj().T).real
            forms.append(np.round((form + form.T) / np.abs(form).max() / 2, 5))
        if len(self.states) == 2 and np.linalg.det(self.drift) < 0:
            for i, j in ((0, 1), (1, 0)):
                if self.drift[i, j] and self.noise[j, j, i, i] > 0:
                    weight = (self.noise[j, j, i, i] / abs(self.drift[i, j])) ** (2 / 3)
                    forms.append(np.diag([weight, 1.0] if i == 0 else [1.0, weight]))
        return forms

    def fitted(self, form: Array, power: int) -> tuple[Expr, Expr] | None:
        """A twist that evens out the growth over all directions, and a rate below its least value."""
        size = len(self.states)
        unit = np.random.default_rng(0).standard_normal((DIRECTIONS * (size - 1) ** 2, size))
        z = (unit / np.linalg.norm(unit, axis=1, keepdims=True)) @ np.linalg.inv(np.linalg.cholesky(form))
        b, a = z @ self.drift.T, np.einsum("ijkl,nk,nl->nij", self.noise, z, z)
        slope = 2 * z @ form
        drift = np.sum(b * slope, axis=1) + np.einsum("nij,ij->n", a, form)
        variance = np.einsum("nij,ni,nj->n", a, slope, slope)
        growth, twist = drift - variance / 2, sp.S.Zero
        if power:
            powers = np.array(
                [
                    np.bincount(c, minlength=size)
                    for c in combinations_with_replacement(range(size), 2 * power)
                ]
            )
            value = np.prod(z[:, None, :] ** powers, axis=2)
            logs = powers / z[:, None, :]
            image = np.einsum("nki,ni->nk", logs, b - power * np.einsum("nij,nj->ni", a, slope))
            image += (
                np.einsum("nki,nij,nkj->nk", logs, a, logs)
                - np.einsum("nki,nii->nk", logs / z[:, None, :], a)
            ) / 2
            image = value * (image + (power * (power + 1) * variance / 2 - power * drift)[:, None])
            scale = np.linalg.norm(value, axis=0)
            solution = np.linalg.lstsq(
                np.column_stack([image / scale, -np.ones(len(z))]), -growth, rcond=1e-9
            )[0]
            weights = [rational(weight, 8) for weight in solution[:-1] / scale]
            growth = growth + image @ np.array(weights, dtype=float)
            twist = sp.Add(
                *(
                    w * sp.Monomial(tuple(map(int, p))).as_expr(*self.states)
                    for w, p in zip(weights, powers, strict=True)
                )
            )
        least = growth.min()
        return (
            (twist, rational(least / 4, 1))
            if least > 1e-5 * np.abs(self.drift).max() + 1e-3 * np.abs(growth).max()
            else None
        )


def _offered(case: Case) -> dict[str, Expr]:
    """The hints as functions H that vanish at the point: log(H) and a negative power of H stand for H."""
    found = {}
    for name in ("chetaev", "lyapunov"):
        function = getattr(case.hints, name)
        if function is not None and not function.has(*case.problem.chosen):
            core = function.as_coeff_Mul()[1]
            wrapped = isinstance(core, sp.log) or (core.is_Pow and core.exp.is_negative)
            found[name] = core.args[0] if wrapped else function
    return found


def _energies(case: Case, point: Point) -> list[Expr]:
    """The squared distance and, about a centre in the plane, the quadratic and Volterra first integrals."""
    model, found = case.model, [squared_distance(case.model.states, point)]
    if len(point) == 2:
        block = block_of(model, (0, 1), point)
        (a, b), (c, d) = block.transfer(block.drift, sp.S.Zero).tolist()
        if case.number(b * c) < 0 and max(case.number(a), case.number(d)) <= 0 <= case.number(
            a + d
        ) + _noise_size(case, block):
            terms = list(zip((sp.S.One, -b / c), model.states, point, strict=True))
            found.append(sp.Add(*(w * (x - p) ** 2 for w, x, p in terms)))
            if all(case.number(p) > 0 for p in point):
                found.append(sp.Add(*(w * p * (x - p - p * sp.log(x / p)) for w, x, p in terms)))
    return found


def _noise_size(case: Case, block: Block) -> float:
    return sum(
        case.number(block.slope(g, tap)) ** 2 for row in block.diffusion for g in row for tap in block.own
    )


def chetaev_function(case: Case) -> Iterator[Plan]:
    """The hints and the natural energies, where samples near the point show the growth that is needed."""
    model, claim = case.model, property_of(case.problem, "stable", ATTRACTING)
    offers: list[tuple[Expr, tuple[str, ...]]] = [(h, (name,)) for name, h in _offered(case).items()]
    if not model.delayed and len(claim.point) <= 3:
        with suppress(*REFUSALS):
            offers += [(energy, ()) for energy in _energies(case, claim.point)]
    for function, used in offers:
        with suppress(*REFUSALS):
            variance = variance_of(model, function)
            parts = [
                at_rest(model, e, model.states) for e in (function, generator(model, function), variance)
            ]
            for radii in (box_about(case, claim.point, SMALL), box_about(case, claim.point, SMALL**2)):
                if (found := _sampled_floor(case, parts, claim.point, radii)) is None:
                    continue
                for data in departures(
                    case, rows_of(model, function), off_point(case, claim.point, range(len(radii)))
                ):
                    for box in [radii] if claim.name == "stable" else [None, radii]:
                        plan = {**data, **found, "function": function, "radii": box}
                        yield Plan("chetaev_function", plan, {"Chetaev function": function}, used)
                break


def _sampled_floor(case: Case, parts: Sequence[Expr], point: Point, radii: Point) -> Data | None:
    """A floor and a power for the motion of log H, if L[log H] >= 0 at admissible samples of the box."""
    random = np.random.default_rng(0)
    shrink = np.resize([1.0, 0.1], DIRECTIONS * 2)
    values = case.floats | {
        state: case.number(centre) + case.number(radius) * shrink * random.uniform(-1, 1, len(shrink))
        for state, centre, radius in zip(case.model.states, point, radii, strict=True)
    }
    height, drift, variance = (evaluate(part, values) + 0 * shrink for part in parts)
    kept = all_satisfied(start_conditions(case.problem.setting), values) & (height > 0)
    growth, motion = (drift / height - variance / height**2 / 2), (drift / height + variance / height**2 / 2)
    if not (kept[::2].any() and kept[1::2].any()) or not np.all(
        growth[kept] >= -1e-7 - 1e-9 * np.abs(motion[kept])
    ):
        return None
    for power in range(4):
        ratio = motion / height**power
        outer, inner = (ratio[k::2][kept[k::2]].min() for k in (0, 1))
        if motion[kept].min() > 1e-25 and inner > outer / 3 > 0:
            return {"floor": rational(min(outer, inner) / 8, 1), "power": power}
    return (
        {"floor": sp.S.One, "power": 0}
        if property_of(case.problem, "stable", ATTRACTING).name == ATTRACTING
        else None
    )
