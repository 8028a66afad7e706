"""One case on trial: choosing its step and horizon, and confirming a violation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Problem
from itocheck.proofs.statements import Property
from itocheck.proofs.statistics.cases import Case
from itocheck.proofs.statistics.exits import Confinement, explosions
from itocheck.proofs.statistics.inference import CERTAIN
from itocheck.proofs.statistics.probes import sides_of
from itocheck.proofs.statistics.readings import Outcome, Probe, Reading
from itocheck.proofs.statistics.scales import Scales
from itocheck.proofs.statistics.systems import Plan, Run, System
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported

LEAST_STEPS = 1024
LANES = 16  # a run of one path costs as much as one of these many
ATTEMPTS = 4
STRAYS = 0.005
OTHER_STARTS = 7
RUNAWAY = 1e9
EXISTENCE = Confinement(())
STRAYED = "paths leave the region where the equations are defined"


@dataclass(frozen=True)
class Effort:
    """`work` is in path-steps of a small model. `resolution` is the step times the fastest rate.
    `crowd` and `patience` multiply a probe's paths and horizon."""

    work: float
    resolution: float
    least_paths: int
    crowd: int
    patience: float
    z: float


GLANCE = Effort(2.5e7, 0.08, 64, 1, 1, 3.5)
CLOSE = Effort(1.5e8, 0.04, 128, 8, 3, CERTAIN)
DEEP = Effort(5e8, 0.02, 256, 32, 8, CERTAIN)


@dataclass(frozen=True)
class Seen:
    """A reading of one probe at one case, and the run behind it if there was one."""

    probe: Probe
    case: Case
    reading: Reading
    run: Run | None = None


def plan_for(
    probe: Probe, system: System, scales: Scales, until: float, effort: Effort, noise_free: bool
) -> Plan:
    """The horizon is cut short if the effort does not reach it."""
    step = min(effort.resolution / scales.fast, 4 * effort.resolution / scales.peak)
    work = effort.work / (3 * system.cost)
    most = int(work / (LANES if noise_free else effort.least_paths))
    steps = int(np.clip(until / step, LEAST_STEPS, max(most, LEAST_STEPS)))
    paths = (
        1 if noise_free else int(np.clip(work / steps, effort.least_paths, probe.most_paths * effort.crowd))
    )
    records = tuple(probe.records(noise_free))
    return Plan(min(until, steps * step), steps, paths, records, effort is not GLANCE)


def reading_of(probe: Probe, run: Run, z: float) -> Reading:
    """Paths that explode, overflow or stray come first: no mean is taken without them."""
    if isinstance(probe, Confinement):
        return probe.read(run, z)
    if probe.follows_paths:
        if np.isfinite(run.strayed[1]).mean() > STRAYS:
            return Reading(Outcome.OPEN, STRAYED)
        if exploded := int(np.isfinite(explosions(run, 1)).sum()):
            outcome = Outcome.SUSPECT if probe.needs_existence else Outcome.DOUBTFUL
            why = f"{exploded} of {run.plan.paths} paths explode"
            return Reading(outcome, why, (exploded / run.plan.paths) ** 0.25, 1, exploded=True)
        overflows = ~run.finite.all((0, 2)) | ~(run.values < np.inf).all((0, 1, 3))
        if overflows.any():
            lasted = run.t[max(int(np.argmax(overflows)) - 1, 0)] / run.t[-1]
            return Reading(
                Outcome.DOUBTFUL, "some paths have no finite value", 0, 1, stretch=0.4 * lasted or 1.0
            )
    return probe.read(run, z)


class Laboratory:
    """Runs the cases of one model. Every run has random numbers of its own."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.model, self.clocked, self.budget = problem.setting.model, sides_of(problem), budget
        self.centre = problem.statement.point if isinstance(problem.statement, Property) else ()
        self.systems: list[tuple[Assignment, System]] = []
        self.random = np.random.default_rng([budget.seed, 1])
        self.paths = 0

    def system(self, case: Case) -> System:
        for shapes, system in self.systems:
            if shapes == case.shapes:
                return system
        self.systems.append((case.shapes, System(self.model, case.shapes, self.clocked)))
        return self.systems[-1][1]

    def run(self, probe: Probe, case: Case, plan: Plan) -> Run:
        self.paths += plan.paths
        seed = int(self.random.integers(2**62))
        return self.system(case).run([case], probe.observables, plan, seed, self.budget)[0]

    def examine(self, probe: Probe, case: Case, effort: Effort, earlier: Run | None = None) -> Seen:
        """Run until the step suits the states that the paths visit, and the horizon suits the reading."""
        try:
            return self._examine(probe, case, effort, earlier)
        except (InputError, Unsupported, np.linalg.LinAlgError) as refusal:
            return Seen(probe, case, Reading(Outcome.OPEN, str(getattr(refusal, "cause", refusal))))

    def _examine(self, probe: Probe, case: Case, effort: Effort, earlier: Run | None) -> Seen:
        system = self.system(case)
        if (placed := probe.placed(system, case, effort is not GLANCE)) is None:
            return Seen(probe, case, Reading(Outcome.OPEN, "no start in the domain was found near the point"))
        noise_free = system.noise_free(case)
        scales = earlier.scales if earlier else system.first_scales(placed)
        wanted = probe.horizon * (effort.patience if probe.long_run else 1)
        # The start says little about the slow rates, so the first run is a short one.
        until = wanted * (scales.memory if earlier else min(scales.memory, max(4 / scales.fast, scales.lag)))
        until = max(until, earlier.plan.until) if earlier else until
        shortened = False
        for _ in range(ATTEMPTS):
            plan = plan_for(probe, system, scales, until, effort, noise_free)
            run = self.run(probe, placed, plan)
            reading, scales = reading_of(probe, run, effort.z), run.scales
            if reading.exploded or (isinstance(probe, Confinement) and reading.outcome == Outcome.SUSPECT):
                break
            reach = plan.step * effort.work / (system.cost * LANES)
            hopeless = probe.long_run and scales.memory > reach
            if plan.step * scales.fast > 2.5 * effort.resolution:
                reading = reading.at_best(Outcome.OPEN, "the equation is too stiff")
            elif reading.stretch < 1:
                until, shortened = plan.until * reading.stretch, True
            elif shortened or reading.outcome == Outcome.FAILED or plan.until < 0.99 * until or hopeless:
                break
            elif reading.stretch > 1 or (plan.until < wanted * scales.memory / 3 and not probe.long_run):
                until = max(plan.until * reading.stretch, wanted * scales.memory)
            else:
                break
        return Seen(probe, case, reading, run)

    def confirmed(self, seen: Seen) -> Seen:
        """A violation counts once it repeats on fresh random numbers at half the step. A long-run one
        must also keep its size over twice the horizon, and be no accident of the start."""
        probe, run, first = seen.probe, seen.run, seen.reading
        assert run is not None
        plan, factor = run.plan, 2 if probe.long_run else 1
        longer = replace(plan, until=plan.until * factor, steps=plan.steps * 2 * factor)
        again = self.run(probe, run.case, longer)
        reading = reading_of(probe, again, CERTAIN)
        if reading.outcome != Outcome.FAILED or reading.effect < 0.7 * first.effect:
            outcome = Outcome.PASSED if reading.outcome == Outcome.PASSED else Outcome.SUSPECT
            reading = reading.at_best(
                outcome, "a violation did not repeat at a shorter step or a longer horizon"
            )
        elif probe.long_run and not again.noise_ended() and not self._from_any_start(probe, run, first):
            reading = reading.at_best(
                Outcome.DOUBTFUL,
                "a violation depends on the start, and noise may end it after a very long time",
            )
        return Seen(probe, seen.case, reading, again)

    def settled(self, seen: Seen, effort: Effort) -> Seen:
        """The fate of exits and explosions as the step shrinks."""
        run = seen.run
        assert run is not None
        probe = seen.probe if isinstance(seen.probe, Confinement) else EXISTENCE
        if probe is not seen.probe:
            until = min(
                run.plan.until, float(np.median((times := explosions(run, 1))[np.isfinite(times)])) * 4
            )
            steps = max(int(run.plan.steps * until / run.plan.until), LEAST_STEPS)
            run = self.run(
                probe,
                run.case,
                replace(run.plan, until=until, steps=steps, records=tuple(probe.records(False))),
            )
            if probe.read(run, effort.z).outcome != Outcome.SUSPECT:
                return replace(seen, reading=Reading(Outcome.OPEN, "explosions did not repeat"))
        reading = probe.settle(
            run, lambda plan: self.run(probe, run.case, plan), 2 * effort.work / run.system.cost
        )
        if probe is not seen.probe and reading.outcome == Outcome.PASSED:
            reading = replace(reading, outcome=Outcome.OPEN)
        return Seen(seen.probe, seen.case, replace(reading, exploded=probe is not seen.probe), run)

    def contraction(self, seen: Seen) -> Reading | None:
        """That paths from near a point tend to it exponentially, in two fresh runs at shorter steps."""
        run = seen.run
        assert run is not None
        for factor in (2, 4):
            plan = replace(run.plan, until=run.plan.until * factor, steps=run.plan.steps * factor**2)
            again = self.run(seen.probe, run.case, replace(plan, paths=min(plan.paths, CLOSE.least_paths)))
            reading = reading_of(seen.probe, again, CERTAIN)
            if reading.outcome != Outcome.PASSED or plan.until < 2 * again.scales.memory:
                return None
        return replace(reading, why="paths that start near the point tend to it exponentially")

    def _from_any_start(self, probe: Probe, run: Run, first: Reading) -> bool:
        """A path may sit in one well for ages, and leave it in the end. Then other starts disagree."""
        sizes = np.median(np.abs(run.states[1]).max(0), axis=-1)
        if sizes[-1] > RUNAWAY * sizes[: len(sizes) // 4].max():
            return True
        plan = replace(run.plan, paths=min(run.plan.paths, 32))
        for case in self._other_starts(run):
            try:
                finer = np.clip(run.system.first_scales(case).peak * plan.step / 0.3, 1, 8)
                other = self.run(probe, case, replace(plan, steps=int(plan.steps * finer)))
            except InputError:
                continue
            reading = reading_of(probe, other, GLANCE.z)
            ratio = reading.effect * reading.side * first.side / (first.effect or np.nan)
            differs = ratio < 0 if reading.outcome == Outcome.OPEN else ratio < 0.5 or ratio > 2
            absorbed = (other.states[1, :, -1] == other.states[1, :, -2]).all(0).mean() > 0.2
            holds = reading.outcome == Outcome.PASSED or reading.leaning < 0 or absorbed
            if (holds or differs) and not other.rebounding:
                return False
        return True

    def _other_starts(self, run: Run) -> list[Case]:
        """Next to the claimed point, next to the faces, mirrored, and far out."""
        system, case = run.system, run.case
        here = np.median(run.states[1, :, -1], axis=-1)[:, None]
        here = (
            here
            if system.inside(case, here)[0] and np.abs(here).max() < 1e30
            else system.present(case)[:, None]
        )
        count = len(here)
        flips = np.where(self.random.random((count, 2)) < 0.5, -2.0, 1.0)
        along = here * np.array([0, -1, 4, 0.5, 2, -3])
        targets = np.hstack([along[:, :3], (here * (1 - np.eye(count)))[:, :4], along[:, 3:], flips * here])
        if self.centre:
            targets = np.hstack([system.at([system.concrete(p) for p in self.centre], case, here).T, targets])
        inside = here.repeat(targets.shape[1], axis=1)
        # Bisection ends at the target, or just within the face that lies on the way to it.
        for _ in range(36):
            good = system.inside(case, middle := (inside + targets) / 2)
            inside, targets = np.where(good, middle, inside), np.where(good, targets, middle)
        chosen: list[np.ndarray] = [here[:, 0]]
        for start in inside.T:
            if all(np.abs(start - other).max() > 0.05 * np.abs(here).max() for other in chosen):
                chosen.append(start)
        return [
            case.from_start(dict(zip(system.states, start, strict=True)))
            for start in chosen[1 : 1 + OTHER_STARTS]
        ]
