"""The points at which a claim is simulated: drawn from its hypotheses, and moved within them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Hints, Problem, Setting
from itocheck.proofs.search.witness.families import Style, families
from itocheck.proofs.search.witness.hunt import Hunt, Lead
from itocheck.proofs.search.witness.regions import Region
from itocheck.proofs.search.witness.sampling import admissible, near_edge, spread_points
from itocheck.proofs.search.witness.shrink import rounded
from itocheck.proofs.statements import Property
from itocheck.proofs.verdicts import started
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Symbol, t
from itocheck.symbolic.relations import Relation

# Each style that differs in its functions or kernels costs a compilation.
STYLES = (Style(0, "point", 0), Style(1, "spread", 1), Style(2, "point", 1, variant=1))
MOST_SCENARIOS, MOST_BOUNDARIES = 4, 6
JUMPS = (0.3, 0.7, 1.5)
WIDEST = 1e9


@dataclass(frozen=True, eq=False)
class Case:
    """One equation and one start. `shapes` are the functions and kernels, in terms of `numbers`.
    `point` is the same thing exactly, and `lead` its place in the region that it was drawn from."""

    shapes: Assignment
    numbers: Mapping[Symbol, float]
    start: Mapping[Symbol, Expr]
    point: Assignment = field(default_factory=Assignment)
    lead: Lead | None = None

    def from_start(self, values: Mapping[Symbol, float]) -> Case:
        """The same equation from a constant history."""
        return replace(self, start={x: sp.Rational(repr(float(value))) for x, value in values.items()})

    @property
    def witness(self) -> Assignment:
        moving = {x: path for x, path in self.start.items() if path.has(t)}
        present = {x: path.xreplace({t: sp.S.Zero}) for x, path in self.start.items()}
        values = {name: value for name, value in self.point.values.items() if name != t}
        present = {x: sp.S(value.xreplace(values)) for x, value in present.items()}
        return replace(self.point, values=values | present, history=moving)


def _within_reach(case: Case) -> bool:
    return all(1 / WIDEST < abs(number) < WIDEST for number in case.numbers.values() if number)


class Space:
    """The admissible cases of a problem. Callers silence NumPy's warnings."""

    def __init__(self, problem: Problem, watched: Sequence[Expr], budget: Budget) -> None:
        self.problem, self.setting, self.budget = problem, started(problem), budget
        self.start = {} if isinstance(problem.statement, Property) else problem.start
        self.watched = [Relation(part, "==") for part in (*self.setting.model.coefficients, *watched)]
        self.hunt = Hunt((), budget)
        self.regions = self._regions(self.setting, None, STYLES)

    @property
    def single(self) -> bool:
        """Whether nothing is left open but, at most, the start."""
        model = self.setting.model
        unknowns = {name for region in self.regions for name in region.family.unknowns}
        return not (
            unknowns & {*model.parameters} or model.kernels or any(f.member is None for f in model.functions)
        )

    def _regions(self, setting: Setting, fixed: Assignment | None, styles: Sequence[Style]) -> list[Region]:
        with suppress(Unsupported):
            return [
                Region(family, self.hunt.meter) for family in families(setting, self.watched, fixed, styles)
            ]
        return []

    def _case(self, lead: Lead) -> Case | None:
        family, states = lead.region.family, self.setting.model.states
        try:
            point, floats = lead.realise(), lead.region.floats(lead.point[:, None])
            names = {*family.unknowns, *family.template.solved} - {t, *states}
            numbers = {name: float(np.ravel(floats.of(name)[0])[0]) for name in names}
        except (Unsupported, ValueError):
            return None
        start = {x: point.history.get(x, point.values.get(x)) for x in states} | dict(self.start)
        shapes = Assignment(functions=family.template.functions, kernels=family.template.kernels)
        return Case(shapes, numbers, start, point, lead)

    def _cases(self, region: Region, points: np.ndarray) -> list[Case]:
        return [case for point in points.T if (case := self._case(Lead(region, point)))]

    def _drawn(self, regions: Sequence[Region], count: int, moderate: bool) -> list[Case]:
        found = []
        for region in regions:
            with suppress(Unsupported):
                share = -(-count // len(regions))
                found += self._cases(region, spread_points(region, self.hunt, share, moderate))
        return found

    def spread(self, count: int, moderate: bool) -> list[Case]:
        """Sobol points: near 1 if `moderate`, and otherwise across scales and next to the edges."""
        return list(filter(_within_reach, self._drawn(self.regions, count, moderate)))

    def completed(self, scenario: Assignment) -> list[Case]:
        """The scenario, with whatever it leaves open filled in, if it can meet the hypotheses."""
        history = {x: path for x, path in scenario.history.items() if x not in self.start}
        still = {x: path for x, path in history.items() if not path.has(t)}
        values = {name: value for name, value in scenario.values.items() if name not in self.start}
        whole = replace(
            scenario, values=values | still, history={x: history[x] for x in history.keys() - still}
        )
        return self._drawn(self._regions(self.setting, whole, STYLES[:1]), 1, True)

    def offered(self, hints: Hints) -> Iterator[Case]:
        """What the file itself suggests: its witness, the claim's start, and its fullest scenarios."""
        own = Assignment(history=self.problem.start) if self.problem.start and not self.start else None
        scenarios = [] if self.single else sorted(hints.scenarios, key=lambda s: -len(s.values))
        for scenario in filter(None, (hints.witness, own)):
            yield from self.completed(scenario)
        yield from islice(
            (c for s in scenarios[: 3 * MOST_SCENARIOS] for c in self.completed(s)), MOST_SCENARIOS
        )

    def boundaries(self) -> list[Case]:
        """Points at which a hypothesis of the claim holds with equality. Many a claim fails only there."""
        model, found = self.setting.model, []
        relations = [c.relation for c in (*self.problem.setting.given, *model.assume)]
        weak = [r for r in relations if r.sense == ">=" and not r.has(t, *model.states)]
        given = sum(c.relation in weak for c in self.problem.setting.given)
        for relation in weak[: max(given, MOST_BOUNDARIES)]:
            if not self.budget.spent:
                tight = self.setting.assuming(replace(relation, op="=="))
                found += self._drawn(self._regions(tight, None, STYLES[:1]), 2 if len(weak) < 3 else 1, True)
        return found

    def neighbours(self, case: Case, count: int) -> list[Case]:
        """Random moves from a case. One that leaves the region is drawn back to just within its edge."""
        if case.lead is None or not case.lead.point.size:
            return []
        region, random = case.lead.region, self.hunt.random
        here = case.lead.point[:, None].repeat(count, axis=1)
        jumps = random.standard_normal(here.shape) * random.choice(JUMPS, count)
        moves = random.random(here.shape) < random.choice([0.4, 1.0], count)
        moves[random.integers(len(here), size=count), np.arange(count)] = True
        with suppress(Unsupported):
            moved = np.where(moves, here * np.exp(jumps), here)
            moved = np.where(admissible(region, moved), moved, near_edge(region, here, moved))
            for digits in (6, 4, 3, 2):
                moved = np.where(admissible(region, short := rounded(moved, digits)), short, moved)
            found = self._cases(region, moved[:, (moved != here).any(axis=0)])
            return list(filter(_within_reach, found)) if _within_reach(case) else found
        return []
