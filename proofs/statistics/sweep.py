"""The best guess of one simulation at each point of a grid, with random numbers shared by all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Problem
from itocheck.proofs.problems import specialise_problem
from itocheck.proofs.statements import Property
from itocheck.proofs.statistics.cases import Case, Space
from itocheck.proofs.statistics.probes import probes_of, sides_of
from itocheck.proofs.statistics.readings import Outcome, Probe, Reading
from itocheck.proofs.statistics.scales import Scales
from itocheck.proofs.statistics.systems import OutOfTime, Plan, Run, System
from itocheck.proofs.statistics.trials import GLANCE, STRAYED, plan_for, reading_of
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.nodes import Expr, Symbol

WORK = 2e9
PILOTS, TOGETHER = 9, 16
RESOLUTION, COARSEST = 0.15, 0.6


def sweep(
    problem: Problem,
    points: Sequence[Mapping[Symbol, Expr]],
    budget: Budget,
    advance: Callable[[float], None],
) -> tuple[list[bool | None], list[str]]:
    """At each point, whether the statement seems to hold, with notes. Nothing here is confirmed.

    The problem's functions and kernels are fixed, and the points fix its parameters.
    """
    probes, system = probes_of(problem), System(problem.setting.model, Assignment(), sides_of(problem))
    cases = dict(_cases(problem, system, points, budget))
    guesses: list[list[bool | None]] = [[None] * len(probes) for _ in points]
    notes, strayed = [], set()
    try:
        for k, probe in enumerate(probes):
            placed = {n: moved for n, case in cases.items() if (moved := probe.placed(system, case, False))}
            if not placed:
                continue
            plan = _plan(probe, system, list(placed.values()), WORK / len(probes), budget)
            notes.append(
                f"simulated with {plan.paths} paths to t = {plan.until:.3g}, at step {plan.step / 2:.2g}"
            )
            for n, run in zip(placed, _runs(probe, system, list(placed.values()), plan, budget), strict=True):
                if run is not None:
                    reading = reading_of(probe, run, GLANCE.z)
                    guesses[n][k] = _guess(reading, run)
                    strayed |= {n} if reading.why == STRAYED else set()
                advance(1 / (len(probes) * len(placed)))
    except OutOfTime:
        notes.append("the simulation ran out of time")
    if strayed:
        notes.append(f"at {len(strayed)} of the points, {STRAYED}")
    verdicts = [False if False in row else None if None in row else True for row in guesses]
    negated = isinstance(problem.statement, Property) and problem.statement.negated
    return [verdict if verdict is None else verdict != negated for verdict in verdicts], notes


def _guess(reading: Reading, run: Run) -> bool | None:
    if not reading.exploded and run.plan.step * run.scales.fast > COARSEST:
        return None
    if reading.outcome in (Outcome.PASSED, Outcome.FAILED):
        return reading.outcome == Outcome.PASSED
    return reading.leaning < 0 if reading.leaning else None


def _cases(
    problem: Problem, system: System, points: Sequence[Mapping[Symbol, Expr]], budget: Budget
) -> Iterator[tuple[int, Case]]:
    """Where the scenario's start is missing or unfit, a sampled one serves, for as long as it is fit."""
    own, spare = isinstance(problem.statement, Property), None
    for n, point in enumerate(points):
        numbers = {name: float(value) for name, value in point.items()}
        for start in (problem.start, spare):
            case = Case(Assignment(), numbers, start or {})
            if (
                len(case.start) == len(system.states)
                and system.inside(case, system.present(case)[:, None], not own)[0]
            ):
                yield n, case
                break
        else:
            with suppress(Unsupported):
                instance = specialise_problem(problem, Assignment(point))
                for found in [] if budget.spent else Space(instance, (), budget).spread(1, True)[:1]:
                    spare = {**found.start, **({} if own else problem.start)}
                    yield n, Case(Assignment(), numbers, spare)


def _runs(
    probe: Probe, system: System, cases: Sequence[Case], plan: Plan, budget: Budget
) -> Iterator[Run | None]:
    """A few cases at a time, to bound the memory. One seed gives them all the same random numbers."""
    for first in range(0, len(cases), TOGETHER):
        group = cases[first : first + TOGETHER]
        try:
            yield from system.run(group, probe.observables, plan, budget.seed, budget)
        except InputError:
            if len(group) == 1:
                yield None
            else:
                for case in group:
                    yield from _runs(probe, system, [case], plan, budget)


def _plan(probe: Probe, system: System, cases: Sequence[Case], work: float, budget: Budget) -> Plan:
    """A step for nearly the fastest of a few pilot cases, and a horizon for a rather slow one."""
    pilots = [cases[k] for k in sorted({*np.linspace(0, len(cases) - 1, PILOTS).astype(int)})]
    noise_free = all(map(system.noise_free, cases))
    effort = replace(
        GLANCE, work=min(work / len(cases), 1.5e7), resolution=RESOLUTION, least_paths=probe.most_paths // 8
    )
    found = [system.first_scales(case) for case in pilots]
    for patience in (0.3, 3.0 if probe.long_run else 1.0):
        columns = np.array([[s.fast, s.peak, -s.slow, s.lag] for s in found])
        fast, peak, slow, lag = map(float, np.quantile(columns, 0.9, axis=0))
        scales = Scales(fast, peak, -float(np.median(columns[:, 2])) / 2 - slow / 2, lag)
        plan = plan_for(probe, system, scales, patience * probe.horizon * scales.memory, effort, noise_free)
        if patience < 1:
            runs = _runs(probe, system, pilots, replace(plan, paths=min(plan.paths, 16)), budget)
            found = [run.scales for run in runs if run] or found
    return plan
