"""A verdict from simulation: screen many cases, move towards the worst, and look closely at those."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.findings import Observation
from itocheck.proofs.goals import Hints, Problem
from itocheck.proofs.search import witness
from itocheck.proofs.statements import Pointwise, Property, Rounded
from itocheck.proofs.statistics.cases import Case, Space
from itocheck.proofs.statistics.escapes import Staying
from itocheck.proofs.statistics.exits import Confinement
from itocheck.proofs.statistics.inference import ERROR_RATE, MOST_CONFIRMATIONS, quietly
from itocheck.proofs.statistics.probes import probes_of, sides_of
from itocheck.proofs.statistics.readings import HEAVY, Outcome, Probe
from itocheck.proofs.statistics.systems import OutOfTime
from itocheck.proofs.statistics.trials import CLOSE, DEEP, GLANCE, Laboratory, Seen
from itocheck.symbolic.errors import Unsupported

MODERATE, WIDE, STARTS = 12, 8, 6
ROUNDS, PARENTS, CHILDREN = 3, 2, 3
CLOSE_LOOKS = 5
LEAST_SHARE, RARE = 0.5, 0.12
UNFOLLOWED = "some paths leave or explode, like others that ceased to at shorter steps"
CONFIDENCE = f"{1 - ERROR_RATE:.1%}"


def observe(problem: Problem, hints: Hints, budget: Budget) -> Observation:
    """Supported, contradicted or undecided. Effort goes by counts, so a seed fixes the outcome."""
    if isinstance(problem.statement, (Pointwise, Rounded)):
        count = 0 if problem.chosen else witness.tried(problem, budget)
        method = f"no violation at {count:,} admissible points"
        return Observation("supported", method) if count else Observation("undecided")
    if any(side.has(*problem.chosen) for side in sides_of(problem)):
        return Observation("undecided", notes=("simulation cannot try every value of a chosen constant",))
    try:
        with quietly():
            return _Search(problem, hints, budget).conclude()
    except Unsupported as refusal:
        return Observation("undecided", notes=(str(refusal),))


def _badness(seen: Seen) -> tuple[int, float]:
    outcome = seen.reading.outcome
    return (outcome if outcome >= Outcome.SUSPECT else 0), seen.reading.score


class _Search:
    def __init__(self, problem: Problem, hints: Hints, budget: Budget) -> None:
        self.problem, self.hints, self.budget = problem, hints, budget
        self.probes: list[Probe] = probes_of(problem)
        self.space = Space(problem, sides_of(problem), budget)
        self.laboratory = Laboratory(problem, budget)
        self.seen: dict[tuple[Case, Probe], Seen] = {}
        self.looked: set[tuple[Case, Probe]] = set()
        self.confirmations = 0
        # The cases that stand for the whole region, and those that must be resolved for it to be supported.
        self.typical: list[Case] = []
        self.boundaries: list[Case] = []

    def conclude(self) -> Observation:
        statement = self.problem.statement
        try:
            if isinstance(statement, Property) and statement.negated:
                return self._negation(statement)
            found = self._violation()
        except OutOfTime:
            return self._undecided("simulation ran out of time")
        return self._contradicted(found) if found else self._summary()

    def _violation(self) -> Seen | None:
        space = self.space
        for case in space.offered(self.hints):
            self.typical.append(case)
            if found := self._pursue(self._screen([case]), Outcome.SUSPECT):
                return found
        fixed = space.single and len(space.start) == len(space.setting.model.states)
        moderate = space.spread(1 if fixed else STARTS if space.single else MODERATE, True)
        self.typical += moderate
        if found := self._pursue(self._screen(moderate), Outcome.FAILED):
            return found
        if not fixed:
            self.boundaries = space.boundaries()
            self._screen([*self.boundaries, *space.spread(STARTS if space.single else WIDE, False)])
            for _ in range(ROUNDS):
                parents = self._ranked(self.seen.values())[:PARENTS]
                if (
                    parents
                    and parents[0].reading.outcome == Outcome.FAILED
                    and parents[0].reading.score > 0.2
                ):
                    break
                for parent in parents:
                    self._screen(space.neighbours(parent.case, CHILDREN), [parent.probe])
        return self._pursue(self._obstacles(), Outcome.DOUBTFUL) or self._last_look()

    def _screen(self, cases: Iterable[Case], probes: Sequence[Probe] = ()) -> list[Seen]:
        found = [self.laboratory.examine(p, case, GLANCE) for case in cases for p in probes or self.probes]
        self.seen |= {(seen.case, seen.probe): seen for seen in found}
        return found

    def _ranked(self, seens: Iterable[Seen]) -> list[Seen]:
        fresh = (seen for seen in seens if seen.run and (seen.case, seen.probe) not in self.looked)
        return sorted(fresh, key=_badness, reverse=True)

    def _pursue(self, seens: Iterable[Seen], least: Outcome) -> Seen | None:
        """Look closely at the worst of these. Before the last stage one look is enough."""
        suspects = [seen for seen in self._ranked(seens) if seen.reading.outcome >= least]
        doubts = 0
        for seen in suspects[: CLOSE_LOOKS if least == Outcome.DOUBTFUL else 1]:
            closer = self._look(seen)
            if closer.reading.outcome == Outcome.FAILED:
                return closer
            doubts += closer.reading.outcome >= Outcome.DOUBTFUL
            if doubts > (seen.reading.outcome >= Outcome.SUSPECT):
                break
        return None

    def _last_look(self) -> Seen | None:
        """At the case that comes closest to a violation, where a small one would show."""
        if self._obstacles():
            return None
        unresolved = [s for s in self.seen.values() if s.case in self.boundaries and s.reading.outcome]
        for seen in (*self._ranked(self.seen.values())[:1], *self._ranked(unresolved)[:2]):
            if (closer := self._look(seen)).reading.outcome == Outcome.FAILED:
                return closer
        return None

    def _look(self, seen: Seen) -> Seen:
        """A FAILED reading from here has been confirmed."""
        laboratory, key = self.laboratory, (seen.case, seen.probe)
        self.looked.add(key)
        for effort in (CLOSE, DEEP):
            if not _broken(seen) or effort is DEEP:
                seen = laboratory.examine(seen.probe, seen.case, effort, seen.run)
            if _broken(seen):
                seen = laboratory.settled(seen, effort)
                if seen.reading.outcome == Outcome.DOUBTFUL and effort is CLOSE and self._deep_look_left():
                    continue
                break
            if seen.reading.outcome == Outcome.FAILED:
                self.confirmations += 1
                spent = self.confirmations > MOST_CONFIRMATIONS
                doubted = seen.reading.at_best(Outcome.SUSPECT, "violations were seen, and did not repeat")
                seen = replace(seen, reading=doubted) if spent else laboratory.confirmed(seen)
            vague = self.space.single and seen.reading.outcome == Outcome.OPEN
            if not ((seen.reading.outcome == Outcome.SUSPECT or vague) and self._deep_look_left()):
                break
        if seen.reading.outcome == Outcome.FAILED and not self._admissible(seen.case):
            why = "a violation was seen at a point that was not shown to meet the hypotheses"
            seen = replace(seen, reading=seen.reading.at_best(Outcome.DOUBTFUL, why))
        self.seen[key] = seen
        return seen

    def _deep_look_left(self) -> bool:
        return len(self.looked) <= 2

    def _admissible(self, case: Case) -> bool:
        return witness.certify_point(self.space.setting, case.point, self.budget) is not None

    def _contradicted(self, seen: Seen) -> Observation:
        assert seen.run is not None
        plan = seen.run.plan
        if isinstance(seen.probe, Confinement) or seen.reading.exploded:
            how = "it keeps its frequency, time and depth at shorter steps, on fresh random numbers"
        else:
            longer = " and twice the horizon" * seen.probe.long_run
            paths = f"{plan.paths:,} paths" if plan.paths > 1 else "a path without noise"
            how = f"it repeated on fresh random numbers, at half the step{longer}: "
            how += f"{paths}, step {plan.step / 2:.2g}"
        start = seen.run.case if isinstance(seen.probe, Staying) else seen.case
        method = f"simulation violates it, with {CONFIDENCE} confidence"
        return Observation(
            "contradicted", method, (seen.reading.why, how), start.witness, seen.reading.curves
        )

    @property
    def _effort(self) -> str:
        return f"on {_counted(self.laboratory.paths, 'path')} in all"

    def _outcomes(self) -> dict[Case, Outcome]:
        outcomes: dict[Case, Outcome] = {}
        for (case, _), seen in self.seen.items():
            outcomes[case] = max(seen.reading.outcome, outcomes.get(case, Outcome.PASSED))
        return outcomes

    def _obstacles(self) -> list[Seen]:
        """Heavy tails at a few extreme cases only mean that those need more paths than can be had."""
        found = [seen for seen in self.seen.values() if seen.reading.outcome >= Outcome.DOUBTFUL]
        central = {*self.typical, *self.boundaries}
        heavy = [s for s in found if s.reading.outcome == Outcome.DOUBTFUL and s.reading.why == HEAVY]
        if len(heavy) <= RARE * len(self.seen) and not any(seen.case in central for seen in heavy):
            return [
                seen for seen in found if seen.reading.why != HEAVY or seen.reading.outcome > Outcome.DOUBTFUL
            ]
        return found

    def _summary(self) -> Observation:
        outcomes = self._outcomes()
        if not outcomes:
            return self._undecided("no point that meets the hypotheses was found to simulate")
        obstacles = self._obstacles()
        if obstacles and not self._cleared(obstacles):
            return self._undecided(
                max(obstacles, key=lambda s: ((s.case, s.probe) in self.looked, _badness(s))).reading.why
            )
        reasons = Counter(
            UNFOLLOWED if _broken(seen) else seen.reading.why
            for seen in self.seen.values()
            if seen.reading.outcome
        )
        if any(outcomes[case] == Outcome.OPEN for case in self.boundaries if self._critical(case)):
            return self._undecided("simulation cannot decide where a hypothesis holds with equality")
        typical = [outcomes[case] == Outcome.PASSED for case in self.typical or outcomes]
        if np.mean(typical) < LEAST_SHARE:
            return self._undecided(f"at most points {reasons.most_common(1)[0][0]}")
        passed = sum(outcome == Outcome.PASSED for outcome in outcomes.values())
        notes = (
            [f"{len(outcomes) - passed} more decided nothing, mostly as {reasons.most_common(1)[0][0]}"]
            if reasons
            else []
        )
        notes += dict.fromkeys(
            s.reading.why for s in self.seen.values() if s.reading.why and not s.reading.outcome
        )
        closest = max((s for s in self.seen.values() if not s.reading.outcome), key=_badness)
        method = f"no violation at {_counted(passed, 'simulated point')}, {self._effort}"
        return Observation("supported", method, tuple(notes), None, closest.reading.curves)

    def _cleared(self, obstacles: Sequence[Seen]) -> bool:
        """Exits that were not followed up are put down to the scheme if all the worse ones were."""
        unseen = all(
            (s.case, s.probe) not in self.looked and _broken(s) and not s.reading.leaning for s in obstacles
        )
        return unseen and len(self.looked) >= CLOSE_LOOKS

    def _critical(self, case: Case) -> bool:
        """Whether a case is open although its horizon was ample: nothing there decays or grows."""
        runs = (s.run for s in self.seen.values() if s.case is case and s.reading.outcome and s.run)
        return any(run.plan.until * run.scales.fast > 20 for run in runs)

    def _undecided(self, why: str) -> Observation:
        count = len(self._outcomes())
        broken = (s.reading.why for s in self.seen.values() if _broken(s))
        notes = [f"simulation at {_counted(count, 'point')} decided nothing: {why}" if count else why]
        notes += [f"at one point {note}" for note in list(broken)[:1] if note != why]
        return Observation("undecided", notes=tuple(notes))

    def _negation(self, statement: Property) -> Observation:
        """Supported if the property fails wherever it is tried. Only local stability can be seen to hold."""
        space = self.space
        self.typical = [*space.offered(self.hints), *space.spread(STARTS if space.single else MODERATE, True)]
        self.boundaries = space.boundaries()
        self._screen([*self.typical, *self.boundaries, *space.spread(WIDE, False)])
        for _ in range(ROUNDS):
            for parent in self._ranked(self.seen.values())[-PARENTS:]:
                self._screen(space.neighbours(parent.case, CHILDREN))
        outcomes = self._outcomes()
        holding = [seen for seen in self._ranked(self.seen.values()) if outcomes[seen.case] == Outcome.PASSED]
        if holding and statement.name == "stable":
            return self._stable_at(holding[-1])
        if holding and not space.single:
            return self._undecided("the property held from some of the starts tried")
        failing = [
            seen for seen in self._ranked(self.seen.values()) if seen.reading.outcome >= Outcome.SUSPECT
        ]
        common = (
            space.single
            or np.mean([outcomes[case] >= Outcome.SUSPECT for case in self.typical or outcomes]) >= 0.7
        )
        if not failing or not common or any(outcomes[case] < Outcome.SUSPECT for case in self.boundaries):
            return self._undecided("the property was not seen to fail at all of them")
        if (closer := self._look(failing[0])).reading.outcome != Outcome.FAILED:
            return self._undecided(closer.reading.why or "a failure of the property did not repeat")
        count = len({seen.case for seen in failing})
        method = f"the property fails in simulation at {_counted(count, 'point')}, {self._effort}"
        return Observation("supported", method, (closer.reading.why,), None, closer.reading.curves)

    def _stable_at(self, seen: Seen) -> Observation:
        reading = self.laboratory.contraction(seen)
        if reading is None or not self._admissible(seen.case):
            return self._undecided("the point seemed stable at one of them")
        method = f"simulation violates it, with {CONFIDENCE} confidence"
        return Observation("contradicted", method, (reading.why,), seen.case.witness, reading.curves)


def _broken(seen: Seen) -> bool:
    """Whether paths left or exploded, and it is not yet known why."""
    suspect = seen.reading.outcome == Outcome.SUSPECT
    return suspect and (seen.reading.exploded or isinstance(seen.probe, Confinement))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
