"""Paths that leave the domain or explode, and whether the equation or the scheme is to blame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from itocheck.numeric import Accumulated
from itocheck.proofs.statistics.readings import Outcome, Probe, Reading, curve
from itocheck.proofs.statistics.systems import Plan, Run, Untruncated
from itocheck.symbolic.nodes import Expr, Initial
from itocheck.symbolic.relations import Relation

ROUNDING = sp.Rational(1, 10**9)
# A path that explodes goes from below this to overflow between two records. One that only grows does not.
HUGE = 1e40
LEAST_EVENTS = 25
REFINEMENT = 4


def _depth(face: Relation) -> Expr:
    """How far a path is beyond a face of the domain."""
    slack = ROUNDING * sp.Add(*map(sp.Abs, sp.Add.make_args(face.gap)))
    if face.sense == "==":
        return sp.Max(sp.Abs(face.gap) - slack, 0)
    return sp.Max(-(face.gap * sp.sign(Initial(face.gap)) if face.sense == "!=" else face.gap) - slack, 0)


@dataclass(frozen=True)
class Breaks:
    """For each path at one step: when it left or exploded, and its depth just after (inf if it exploded)."""

    time: np.ndarray
    depth: np.ndarray

    def count(self, until: float = np.inf, depth: float = 0.0) -> int:
        return int(np.sum(np.isfinite(self.time) & (self.time <= until) & (self.depth > depth)))


def explosions(run: Run, step: int) -> np.ndarray:
    """When each path exploded, or inf."""
    finite, paths = run.finite[step], np.arange(run.plan.paths)
    first = np.argmin(finite, axis=0)
    before = np.abs(run.states[step][:, first - 1, paths]).max(0)
    sudden = ~finite[-1] & (before < HUGE) & ~(run.strayed[step] < run.t[first])
    return np.where(sudden, run.t[first], np.inf)


def _breaks(run: Run, step: int) -> Breaks:
    depths, paths = run.values[step, 0], np.arange(run.plan.paths)
    outside, exploded = (depths > 0) & np.isfinite(depths), explosions(run, step)
    first = np.argmax(outside, axis=0)
    after = np.fmax(depths[first, paths], depths[np.minimum(first + 1, len(run.t) - 1), paths])
    left = outside.any(0)
    return Breaks(
        np.where(left, run.t[first], exploded),
        np.where(left, after, np.where(np.isfinite(exploded), np.inf, 0)),
    )


def _driven_out(run: Run) -> bool:
    """Whether L log|x| is positive far out, where the exploding paths were heading. If it is not,
    they were thrown there by steps that had grown too long for them."""
    paths = np.flatnonzero(np.isfinite(explosions(run, 1)))[:64]
    before = np.argmin(run.finite[1][:, paths], axis=0) - 1
    states = run.states[1][:, before, paths]
    states = states * np.maximum(1, 1e4 * np.abs(run.states[1, :, 0]).max() / np.abs(states).max(0))
    table = run.system.at(run.system.model.coefficients, run.case, states, run.t[before])
    count, norm = len(states), np.linalg.norm(states, axis=0)[:, None]
    unit, noise = states.T / norm, (table[:, count:] / norm).reshape(len(paths), count, -1)
    drift = (unit * table[:, :count] / norm).sum(1)
    rate = drift + (noise**2).sum((1, 2)) / 2 - ((unit[:, :, None] * noise).sum(1) ** 2).sum(1)
    return bool(np.mean(~(rate <= 0)) > 0.8)


class Confinement(Probe):
    """Solutions last, and stay within these faces."""

    horizon, most_paths, long_run = 12.0, 512, False

    def __init__(self, faces: Sequence[Relation]) -> None:
        self.faces = tuple(faces)
        self.observables = (Untruncated(Accumulated(sp.Add(*map(_depth, faces)))) if faces else sp.S.Zero,)

    def records(self, noise_free: bool) -> np.ndarray:
        return np.linspace(0, 1, 49)

    def read(self, run: Run, z: float) -> Reading:
        breaks = _breaks(run, 1)
        if count := breaks.count():
            share = count / run.plan.paths
            # An exit that the scheme causes is rarer, or shallower, at the finer step.
            kept = (
                breaks.count(depth=np.median(_breaks(run, 0).depth[np.isfinite(breaks.time)]) / 1.2) / count
            )
            why = f"{count} of {run.plan.paths} paths leave the domain or explode"
            return Reading(Outcome.SUSPECT, why, share**0.25 * kept, 1 if share > 0.02 and kept > 0.4 else 0)
        if not run.finite[1, -1].all():
            lasted = run.t[np.argmin(run.finite[1].all(-1)) - 1]
            grew = np.nanmax(np.abs(np.where(np.isinf(run.states[1]), np.nan, run.states[1]))) >= HUGE
            if not grew or lasted == 0:
                return Reading(Outcome.DOUBTFUL, "some paths have no finite value")
        return Reading(Outcome.PASSED, "", self._closeness(run), -1)

    def _closeness(self, run: Run) -> float:
        """From -1 to 0: the largest share of its distance to a face, or to infinity, that a path covers
        between two records."""
        states = run.states[1][:, :, :16]
        gaps = run.system.at(
            [run.system.put(face.gap) for face in self.faces], run.case, states.reshape(len(states), -1)
        )
        sizes = 1 / (np.abs(states).max(0) + np.abs(states[:, 0]).max())
        gaps = np.concatenate([gaps.reshape(*sizes.shape, -1), sizes[..., None]], -1)
        return -float(np.clip(np.nanmin(gaps[1:] / gaps[:-1], initial=1), 0, 1))

    def settle(self, first: Run, rerun: Callable[[Plan], Run], most_steps: float) -> Reading:
        """Follow the breaks of a run through steps 4 and 16 times shorter, each on fresh random numbers.

        A true exit keeps its frequency by a fixed time, and its depth. One that the scheme causes
        loses one of them: it gets rarer, later, or shallower.
        """
        plan, seen = first.plan, _breaks(first, 1)
        until = min(plan.until, 1.5 * float(np.quantile(seen.time[np.isfinite(seen.time)], 0.7)))
        share = seen.count(until) / plan.paths
        steps = max(int(plan.steps * until / plan.until), 192)
        wanted = 1 if first.noise_free else min(max(600 / share, 256), 16384)
        paths = int(min(wanted, most_steps / (3 * steps * REFINEMENT**2)))
        if paths < min(wanted, 64):
            return Reading(Outcome.DOUBTFUL, "paths leave or explode, at a step too short to refine")
        runs = [rerun(replace(plan, until=until, steps=steps * REFINEMENT**k, paths=paths)) for k in range(3)]
        levels = [_breaks(run, 1) for run in runs]
        counts = [level.count() for level in levels]
        if counts[2] <= counts[0] / 8:
            return Reading(Outcome.PASSED, "exits that vanish with the step were put down to the scheme")
        doubt = Reading(Outcome.DOUBTFUL, "paths leave the domain or explode, but less so at shorter steps")
        if not counts[1] or min(counts[1:]) < min(LEAST_EVENTS, paths):
            return replace(doubt, why="a few paths leave the domain or explode, too few to judge")
        broken = np.isfinite(levels[1].time)
        depth = min(float(np.quantile(levels[1].depth[broken], 0.5, method="lower")) * 0.7, 1e300)
        by = float(np.median(levels[1].time[broken])) * 1.1 + until / 48
        deep = [level.count(depth=depth) for level in levels]
        early = [level.count(by) for level in levels]
        exploding = np.isinf(levels[2].depth).sum() > counts[2] / 2
        kept = all(_kept(row[1], row[2], paths) for row in (counts, deep, early))
        if not kept or (exploding and not _driven_out(runs[2])):
            return doubt
        broke = levels[2].time <= runs[2].t[:, None]
        what = "explode" if exploding else "leave the domain"
        why = (
            f"of {paths} paths, {counts[0]}, {counts[1]} and {counts[2]} {what} by t = {until:.3g} at steps "
            + ", ".join(f"{run.plan.step / 2:.2g}" for run in runs)
        )
        return Reading(
            Outcome.FAILED,
            why,
            1.0,
            1,
            curves=(curve(f"share of paths that {what}", runs[2].t, 1.0 * broke, 0.0),),
        )


def _kept(before: int, after: int, paths: int) -> bool:
    """Whether a count did not fall, and surely did not halve as an error of order 1/2 would make it."""
    spread = np.sqrt(after * (1 - after / paths) + before * (1 - before / paths) / 4)
    return after >= 0.8 * before and after - before / 2 > 3.5 * spread
