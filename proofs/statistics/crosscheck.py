"""A proved bound on means, simulated: the symbolic and the numeric layer check each other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from itocheck.numeric import Accumulated
from itocheck.proofs.budget import Budget
from itocheck.proofs.findings import Observation
from itocheck.proofs.goals import Hints, Problem
from itocheck.proofs.statements import Moments
from itocheck.proofs.statistics.cases import Case, Space
from itocheck.proofs.statistics.inference import CERTAIN, quietly
from itocheck.proofs.statistics.means import Excess, MeanRelation, at_every_time
from itocheck.proofs.statistics.probes import sides_of
from itocheck.proofs.statistics.readings import Outcome, Reading, curve, shortened, worst
from itocheck.proofs.statistics.systems import OutOfTime, Run
from itocheck.proofs.statistics.trials import CLOSE, LEAST_STEPS, Laboratory, reading_of
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Relation

EFFORT = replace(CLOSE, work=1e8, crowd=4)
MOST_SCENARIOS = 12
PROMPT = 0.15  # of the fastest time scale
LOCAL = "E[V] departs from Dynkin's formula as a strict local martingale would"


class WithDynkin(MeanRelation):
    """The relation, and for each of its means that V minus the integral of LV keeps its mean.

    That difference is only a local martingale, and a strict one loses mean. But it loses none at first,
    while a wrong LV shows at once. So a drift that Fatou's lemma allows is a clash only if it is prompt.
    """

    def __init__(self, relation: Relation, model: Model) -> None:
        super().__init__(relation)
        self.subjects = []
        for subject in self.observables:
            with suppress(InputError, Unsupported):
                self.observables += (subject, Accumulated(generator(model, subject)))
                self.subjects.append(subject)

    def read(self, run: Run, z: float) -> Reading:
        bound = super().read(run, z)
        identities = [self._identity(run, k, z) for k in range(len(self.subjects))]
        curves = tuple(item for reading in (bound, *identities) for item in reading.curves)
        return replace(worst([bound, *identities]), curves=curves)

    def _identity(self, run: Run, k: int, z: float) -> Reading:
        place = len(self.names) + 2 * k
        values, integral = run.values[:, place], run.values[:, place + 1]
        predicted = values[:, :1] + integral
        size = (np.abs(values[1]) + np.abs(values[1, :1]) + np.abs(integral[1])).mean(-1) + 1e-300
        subject = self.subjects[k]
        name, readings = shortened(text(subject)), []
        for sign in (1, -1):
            reading, record = at_every_time(run, Excess(sign * (values - predicted), size), z)
            if reading.outcome == Outcome.FAILED:
                now, told = values[1, record], predicted[1, record].mean()
                why = f"at t = {run.t[record]:.3g}, E[{name}] is {now.mean():.4g}, "
                why += f"but Dynkin's formula gives {told:.4g}"
                calm = subject.is_polynomial(*run.system.states) or now.std() < PROMPT * abs(values[1, 0, 0])
                prompt = calm and run.t[record] * run.scales.peak <= 2 * PROMPT
                clash = prompt or run.noise_free or np.all(sign * values[1] >= 0)
                reading = replace(reading, why=why) if clash else reading.at_best(Outcome.DOUBTFUL, LOCAL)
            readings.append(reading)
        label = f"E[{name}], and Dynkin's formula"
        return replace(worst(readings), curves=(curve(label, run.t, values[1], predicted[1].mean(-1)),))


def _scenarios(problem: Problem, hints: Hints, space: Space) -> Iterator[Case]:
    """The claim's own scenario, or the file's that fix the most."""
    if space.single:
        yield from space.completed(Assignment())
    scenarios = sorted(hints.scenarios, key=lambda s: -len(s.values) - len(s.history))
    for scenario in [*scenarios[:MOST_SCENARIOS], *[Assignment()] * bool(problem.start)]:
        yield from space.completed(scenario)


def cross_check(problem: Problem, hints: Hints, budget: Budget) -> Observation:
    """Supported, with curves; contradicted, for a clash; undecided, without notes if no scenario serves."""
    model, statement = problem.setting.model, problem.statement
    at_hand = problem.start or not model.parameters or any(s.values for s in hints.scenarios)
    if not (at_hand and isinstance(statement, Moments)) or any(
        s.has(*problem.chosen) for s in sides_of(problem)
    ):
        return Observation("undecided")
    with quietly(), suppress(OutOfTime, Unsupported):
        if case := next(_scenarios(problem, hints, Space(problem, sides_of(problem), budget)), None):
            return _checked(problem, statement, case, Laboratory(problem, budget))
    return Observation("undecided")


def _checked(problem: Problem, statement: Moments, case: Case, laboratory: Laboratory) -> Observation:
    readings, paths = [], 0
    probes = [WithDynkin(relation, problem.setting.model) for relation in statement.relations]
    for probe in probes:
        seen = laboratory.examine(probe, case, EFFORT)
        if seen.run and seen.reading.why == LOCAL:
            brief = replace(seen.run.plan, until=PROMPT / seen.run.scales.peak, steps=LEAST_STEPS)
            early = laboratory.run(probe, case, brief)
            if (reading := reading_of(probe, early, CERTAIN)).outcome == Outcome.FAILED:
                seen = replace(seen, reading=reading, run=early)
        seen = laboratory.confirmed(seen) if seen.reading.outcome == Outcome.FAILED else seen
        readings.append(seen.reading)
        paths = seen.run.plan.paths if seen.run else paths
    reading, curves = worst(readings), tuple(item for reading in readings for item in reading.curves)
    if reading.outcome == Outcome.FAILED:
        return Observation(
            "contradicted", "simulation clashes with the proof", (reading.why,), case.witness, curves
        )
    if reading.outcome != Outcome.PASSED:
        return Observation(
            "undecided", "", (f"a simulation could not check the proof: {reading.why}",), None, curves
        )
    identity = ", and with Dynkin's formula" * any(probe.subjects for probe in probes)
    note = f"a simulation of {paths:,} path{'s' * (paths > 1)} agrees with the bound{identity}"
    return Observation("supported", "simulation agrees with the proof", (note,), case.witness, curves)
