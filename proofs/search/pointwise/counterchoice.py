"""Parameters at which no choice of the constants works, and a few points that show it."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.choice import Fixed, demands, fixed
from itocheck.proofs.checker.pointwise.context import FALSE, context_of, finite
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Fails, Hints, Impossible, Obligation, Problem, Satisfiable
from itocheck.proofs.search import algebra, witness
from itocheck.proofs.search.pointwise.choosing import candidates
from itocheck.proofs.search.pointwise.conditions import span_of
from itocheck.proofs.search.pointwise.facts import BASIC, side_facts
from itocheck.proofs.search.pointwise.prover import first_search
from itocheck.proofs.search.pointwise.search import DEAD_ENDS, Search
from itocheck.proofs.search.pointwise.steps import reduced
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.substitute import constant_part

SAMPLED_PARAMETERS = 12
POOL = 60
TRIAL_CONSTANTS = 400
ROUNDS = 25
History = dict[Symbol, Expr]
Array = Any


def _parameter_points(problem: Problem, hints: Hints, search: Search) -> Iterator[Assignment]:
    """The hint, then points at which an attempt to solve for the constants broke down, then samples."""
    setting, budget = problem.setting, search.budget
    if hints.witness is not None:
        yield witness.find_point(setting, budget.share(0.2), hints).witness or hints.witness
    obstacles: list[Relation] = []
    next(
        candidates(replace(search, budget=budget.share(0.3)), problem.chosen, demands(problem), obstacles),
        None,
    )
    telling = [
        obstacle
        for obstacle in dict.fromkeys(obstacles)
        if obstacle.free_symbols and not search.side.shows(context_of(setting), obstacle)
    ][:6]
    for group in ([telling] if len(telling) > 1 else []) + [[obstacle] for obstacle in telling]:
        # A clear violation takes fewer points to show than one on the edge.
        for broken in dict.fromkeys(
            (tuple(Relation(r.gap, "<") for r in group), tuple(r.negated() for r in group))
        ):
            if point := witness.find_point(setting.assuming(*broken), budget.share(0.1, 1.0)).witness:
                yield point
                break
    if point := witness.find_point(setting, budget.share(0.2)).witness:
        yield point
    yield from witness.sample(setting, SAMPLED_PARAMETERS, budget.share(0.2))


def _path(lags: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """The broken line through values at increasing lags, constant before the last."""
    if len(set(values)) == 1:
        return values[0]
    clipped = [sp.Max(t, -lag) if lag else sp.S.Zero for lag in lags]
    rises = ((v - w) / (b - a) for (a, b), (v, w) in zip(pairwise(lags), pairwise(values), strict=True))
    return values[0] + sp.Add(
        *(rise * (far - near) for rise, (near, far) in zip(rises, pairwise(clipped), strict=True))
    )


@dataclass
class _Game:
    """One side picks constants, the other a history on which the statement fails for them."""

    search: Search
    problem: Fixed
    constants: tuple[Symbol, ...]
    trials: Array = field(init=False)
    histories: list[History] = field(default_factory=list)
    instances: list[list[Relation]] = field(default_factory=list)
    tests: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        generator = np.random.default_rng(self.search.budget.seed)
        shape = (len(self.constants), TRIAL_CONSTANTS)
        trials = 10 ** (generator.normal(size=shape) * generator.choice([0.4, 1, 3], size=shape))
        trials *= generator.choice([1, 1, -1], size=shape)
        self.trials = trials[
            :, self._test([choice.relation for choice in self.problem.constants.given])(trials)
        ]
        gaps = [normal_form(relation.gap, self.problem.setting.model) for relation in self.problem.relations]
        lags = {node.lag for gap in gaps for node in gap.atoms(Past)}
        ends = {end for gap in gaps for node in gap.atoms(Int) for end in (node.lower, node.upper)}
        knots = sorted({sp.S.Zero} | {lag for lag in lags | ends if lag.is_Rational and lag > 0})
        near = (
            {x for a, b in pairwise(knots) for x in (a + (b - a) / 16, b - (b - a) / 16)} if ends else set()
        )
        self.lags = sorted({*knots, *near})

    def _test(self, relations: Sequence[Relation]) -> Any:
        """A function from trial constants to whether all the relations hold there, in floats."""
        gaps = sp.lambdify(self.constants, [relation.gap for relation in relations], "numpy", dummify=True)
        compare = {">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal}

        def holds(trials: Array) -> Array:
            result = np.ones(trials.shape[1], dtype=bool)
            with np.errstate(all="ignore"):
                for relation, gap in zip(relations, gaps(*trials), strict=True):
                    result &= compare[relation.sense](np.asarray(gap, dtype=float), 0)
            return result

        return holds

    def add(self, values: dict[Symbol, list[Expr]]) -> bool:
        """Take up the history with these values at the lags, if it seems admissible."""
        setting = self.problem.setting
        history = {state: _path(self.lags, path) for state, path in values.items()}
        if history in self.histories:
            return False
        points = [{state: path[k] for state, path in values.items()} for k in range(len(self.lags))]
        domain = [condition.relation for condition in setting.model.domain]
        required = [Relation(r.gap.xreplace(at), r.sense) for at in points for r in domain]
        try:
            required += [c.relation.map(lambda side: self.problem.on(history, side)) for c in setting.given]
            required = list(dict.fromkeys(required))
            if any(
                context_of(self.problem.constants).evident(r.negated()) or not finite(r) for r in required
            ):
                return False
            instances = [r.map(lambda side: self.problem.on(history, side)) for r in self.problem.relations]
        except Unsupported:
            return False
        if (
            not all(finite(r) and not r.has(Int) for r in (*instances, *required))
            or not self._test(required)(self.trials).all()
        ):
            return False
        self.histories.append(history)
        self.instances.append(instances)
        self.tests.append(self._test(instances))
        return True

    def fill(self, scale: Expr) -> None:
        """Histories near the ends of each state's range, by a distance of about 1/scale, and within it."""
        context, generator = context_of(self.problem.setting), random.Random(self.search.budget.seed)
        states, options = context.model.states, {}
        for state in states:
            low, high = span_of(self.search, context, state)
            if low is not None and high is not None:
                shares = (
                    1 / (scale * len(states)),
                    1 - 1 / scale,
                    sp.Rational(1, len(states) + 1),
                    1 / (scale**2 * len(states)),
                )
                options[state] = [low + (high - low) * share for share in shares]
            else:
                sizes = [sp.S.One, scale, 1 / scale, sp.Integer(2), scale**2]
                free = [sp.S.Zero, *sizes[:4], *(-size for size in sizes[:4])]
                options[state] = (
                    [low + x for x in sizes]
                    if low is not None
                    else free
                    if high is None
                    else [high - x for x in sizes]
                )
        goal = len(self.histories) + POOL // 2
        for _ in range(4 * POOL):
            if len(self.histories) >= goal or self.search.budget.spent or not self.survivors().size:
                break
            flat = generator.random() < 0.3
            self.add(
                {
                    x: [generator.choice(options[x])] * len(self.lags)
                    if flat
                    else generator.choices(options[x], k=len(self.lags))
                    for x in states
                }
            )

    def survivors(self) -> Array:
        trials = self.trials
        for test in self.tests:
            trials = trials[:, test(trials)]
        return trials

    def answer(self, trial: Array) -> bool:
        """Look for a history against these constants."""
        values = {c: sp.Rational(str(float(f"{x:.6g}"))) for c, x in zip(self.constants, trial, strict=True)}
        for relation in self.problem.relations:
            goal = Obligation(self.problem.setting, relation.map(lambda side: side.xreplace(values)))
            if point := witness.violates(goal, self.search.budget.share(0.2, 1.0)):
                paths = {
                    x: point.history.get(x, point.values.get(x, sp.S.One)) for x in goal.setting.model.states
                }
                return self.add(
                    {
                        x: [_rational(path.xreplace({t: -lag})) for lag in self.lags]
                        for x, path in paths.items()
                    }
                )
        return False

    def cover(self) -> list[int]:
        """Few histories that defeat all the trial constants."""
        table, chosen = np.array([test(self.trials) for test in self.tests]), []
        while self.tests and table.shape[1]:
            chosen.append(int(table.sum(axis=1).argmin()))
            table = table[:, table[chosen[-1]]]
        return chosen

    def play(self) -> list[History] | None:
        context = context_of(self.problem.constants)
        inverses = (c**-2 for c in self.constants if 0 not in context.signs(c))
        scales = [sp.Integer(10), 2 + sp.Add(*(c**2 for c in self.constants), *inverses)]
        for turn in range(ROUNDS):
            if self.search.budget.spent:
                return None
            alive = self.survivors()
            if alive.size and turn in (0, 2):
                self.fill(scales[turn > 0])
            elif alive.size:
                median = alive[:, np.argsort(alive[0])[alive.shape[1] // 2]]
                if not self.answer(median) and turn > 2:
                    return None
            if self.survivors().size:
                continue
            chosen = self.cover()
            setting = self.problem.constants.assuming(*(r for k in chosen for r in self.instances[k]))
            if self.search.settle(Impossible(setting)):
                return [self.histories[k] for k in chosen]
            goal = WhereDefined(setting, FALSE)
            problem = reduced(self.search, goal, side_facts(self.search, goal, BASIC))[0]
            if (
                model := algebra.counter_model(problem.entailment, self.search.budget.share(0.2, 1.0))
            ) is None:
                return None
            self.trials = np.column_stack([self.trials, [float(model.get(c, 1)) for c in self.constants]])
        return None


def _rational(value: Expr) -> Expr:
    return value if value.is_Rational else sp.Rational(f"{float(value):.6g}")


def _evidence(
    problem: Problem, parameters: Assignment, histories: list[History], search: Search
) -> Evidence | None:
    data = {"parameters": parameters, "histories": tuple(tuple(history.items()) for history in histories)}
    parts = []
    for premise in premises_of(Fails(problem), Evidence("no_choice", data)):
        goal = premise.goal
        part = (
            witness.find_point(goal.setting, search.budget).evidence
            if isinstance(goal, Satisfiable)
            else search.settle(goal)
        )
        if part is None:
            return None
        parts.append(part)
    return Evidence("no_choice", data, tuple(parts))


def refute_choice(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence that at some admissible parameters no constants make the statement true."""
    search, model, seen = first_search(budget), problem.setting.model, []
    with suppress(*DEAD_ENDS):
        for point in _parameter_points(problem, hints, search):
            values = {name: value for name, value in point.values.items() if name not in problem.chosen}
            with suppress(*DEAD_ENDS):
                parameters = constant_part(model, replace(point, values=values))
                if parameters in seen or budget.spent:
                    continue
                seen.append(parameters)
                game = _Game(
                    replace(search, budget=budget.share(0.4)), fixed(problem, parameters), problem.chosen
                )
                histories = game.play()
                if histories is not None and (evidence := _evidence(problem, parameters, histories, search)):
                    return _finding(evidence, parameters, histories)
    return Finding(notes=("no parameters were found at which every choice of the constants fails",))


def _finding(evidence: Evidence, parameters: Assignment, histories: list[History]) -> Finding:
    points = (
        "; ".join(f"{state} = {text(path)}" for state, path in history.items()) for history in histories
    )
    notes = tuple(f"history {k} (t <= 0): {point}" for k, point in enumerate(points, 1))
    method = f"at these parameters every choice of the constants fails on one of {len(histories)} histories"
    if len(histories) < 2:
        method = "at these parameters " + (
            "every choice of the constants fails on one history"
            if histories
            else "no constants meet their conditions"
        )
    return Finding(evidence, method, notes, witness=parameters)
