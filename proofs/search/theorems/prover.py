"""Backtracking over the theorems: each kind of goal has a strategy, which proposes steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sympy.polys.polyerrors import BasePolynomialError

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.checker.theorems.goals import Dominated
from itocheck.proofs.checker.theorems.settings import is_constant, must
from itocheck.proofs.checker.witness import holds_at
from itocheck.proofs.evidence import Evidence, Goal, Premise, Rejected
from itocheck.proofs.goals import Hints, Obligation, Setting
from itocheck.proofs.search import pointwise
from itocheck.proofs.search.witness import violates
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Call, Expr, Int, Symbol, outermost
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.signs import truth

Value = TypeVar("Value")
Strategy = Callable[["Search", Any], Iterator[Evidence]]

# The rules whose conditions on the parameters are thresholds, which a lenient search may assume.
THRESHOLDS = frozenset(
    {
        "halanay",
        "linear_system",
        "margin",
        "persistence",
        "quadratic_margin",
        "sharper_bound",
        "stationary_moments",
    }
)
# A guess may be beyond a method, or undefined, which SymPy reports in these ways.
REFUSALS = (
    Rejected,
    Unsupported,
    TypeError,
    ValueError,
    ArithmeticError,
    NotImplementedError,
    BasePolynomialError,
)
ASSUMED = "assumed"
USUAL_LIMIT, DEEPEST_ESTIMATE = 30, 7
SECONDS_FOR_A_PROBE, SECONDS_FOR_CONSTANTS, SECONDS_FOR_A_PREMISE = 1.8, 4.0, 10.0


def step(rule: str, **data: object) -> Evidence:
    return Evidence(rule, data)


@dataclass(frozen=True)
class Attempt:
    """A step, with its premises and the status of each: proved, refuted or open."""

    step: Evidence
    premises: tuple[Premise, ...]
    statuses: tuple[str, ...]

    @property
    def missing(self) -> str:
        """The label of the premise at which the attempt stopped."""
        return next(
            (p.label for p, status in zip(self.premises, self.statuses, strict=True) if status != "proved"),
            "",
        )


@dataclass
class Search:
    """One search, with all that it has learnt.

    `centre` is the point around which expressions are expanded. `lenient` accepts a threshold without
    proof; the outcome is then no evidence, and only tells which thresholds a proof would need. `doubts`
    are constants of unknown sign on which an argument foundered.
    """

    strategies: Mapping[type, Strategy]
    budget: Budget
    hints: Hints = field(default_factory=Hints)
    centre: Mapping[Symbol, Expr] = field(default_factory=dict)
    lenient: Callable[[Obligation], bool] | None = None
    known: dict[Hashable, Any] = field(default_factory=dict)
    outcomes: dict[Hashable, Evidence | None] = field(default_factory=dict)
    attempts: dict[Hashable, Attempt] = field(default_factory=dict)
    doubts: dict[Setting, list[Expr]] = field(default_factory=dict)
    latest: Attempt | None = None
    thorough: bool = False
    postponed: bool = False
    splitting: bool = False
    depth: int = 0

    @contextmanager
    def around(self, centre: Mapping[Symbol, Expr]) -> Iterator[None]:
        outer, self.centre = self.centre, centre
        try:
            yield
        finally:
            self.centre = outer

    @contextmanager
    def aside(self, share: float) -> Iterator[None]:
        """A question by the way gets a part of the time. If that runs out, it is asked again later."""
        outer, self.budget = self.budget, self.budget.share(share)
        try:
            yield
        finally:
            self.postponed |= self.budget.spent
            self.budget = outer

    def may_labour(self) -> bool:
        """Costly guesses wait for a second round, in case another theorem needs none."""
        self.postponed = True
        return self.thorough

    def settle_in_rounds(self, goal: Goal) -> Evidence | None:
        evidence = self.settle(goal)
        if evidence is None and self.postponed and not self.budget.spent:
            self.thorough, self.outcomes = True, {key: found for key, found in self.outcomes.items() if found}
            evidence = self.settle(goal)
        return evidence

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    def violated(self, goal: Obligation) -> bool:
        if not goal.guards and (plain := truth(goal.relation)) is not None:
            return not plain
        return self.remember(("violated", goal), lambda: _is_broken(goal, self.budget))

    def discharge(self, goal: Obligation, patience: float) -> Evidence | None:
        """`patience` is in seconds of the default limit, and grows with a longer one."""
        evidence, allowed = self.known.get(goal, (None, 0.0))
        seconds = patience * max(1, self.budget.left / USUAL_LIMIT)
        if evidence is None and allowed < patience and not self.budget.spent:
            plain = not goal.guards and context_of(goal.setting).certain(goal.relation)
            if plain or goal.guards or not self.violated(goal):
                lemmas = _zeros(goal) or self.hints.lemmas
                evidence = pointwise.prove_obligation(goal, self.budget.share(0.5, seconds), lemmas)
            self.known[goal] = evidence, 0.0 if self.budget.spent else patience
        return evidence

    def holds(self, setting: Setting, left: Any, op: str, right: Any = 0) -> bool:
        """A quick probe, on which a strategy bases its guess."""
        if (plain := truth(Relation(left, op, right))) is not None:
            return plain
        return self.accepts(must("", setting, left, op, right))

    def constants(
        self, setting: Setting, names: Sequence[Symbol], wanted: Sequence[Relation]
    ) -> dict[Symbol, Expr] | None:
        def find() -> dict[Symbol, Expr] | None:
            return pointwise.find_constants(
                setting, names, wanted, self.budget.share(0.3, SECONDS_FOR_CONSTANTS)
            )

        return self.remember(("constants", setting, tuple(wanted)), find)

    def accepts(self, premises: list[Premise]) -> bool:
        return all(
            self.discharge(p.goal, SECONDS_FOR_A_PROBE)
            if isinstance(p.goal, Obligation)
            else self.settle(p.goal)
            for p in premises
        )

    def settle(self, goal: Goal) -> Evidence | None:
        if isinstance(goal, Obligation):
            return self.discharge(goal, SECONDS_FOR_A_PREMISE)
        key = key_of(goal)
        if key not in self.outcomes and self.depth < DEEPEST_ESTIMATE:
            self.outcomes[key] = None  # A goal cannot be its own premise.
            with self._estimating() if isinstance(goal, Dominated) else nullcontext():
                self.outcomes[key] = self._first_success(goal)
        return self.outcomes.get(key)

    @contextmanager
    def _estimating(self) -> Iterator[None]:
        """One estimate must leave time for other theorems."""
        with self.aside(1.0 if self.depth else 0.7 if self.thorough else 0.35):
            self.depth += 1
            try:
                yield
            finally:
                self.depth -= 1

    def _first_success(self, goal: Goal) -> Evidence | None:
        try:
            for proposal in self.strategies[type(goal)](self, goal):
                if self.budget.spent:
                    break
                if evidence := self.apply(goal, proposal):
                    return evidence
        except REFUSALS:
            pass
        return None

    def apply(self, goal: Goal, proposal: Evidence) -> Evidence | None:
        """Settle the premises of a step. One that comes with its parts is complete already."""
        if proposal.parts:
            return proposal
        self.latest = None
        try:
            premises = tuple(premises_of(goal, proposal))
        except Rejected:
            return None
        parts, statuses = [], ["open"] * len(premises)
        for index, premise in enumerate(premises):
            part = self._assume(proposal, premise.goal) or self.settle(premise.goal)
            if part is None:
                false = isinstance(premise.goal, Obligation) and self.known.get(("violated", premise.goal))
                statuses[index] = "refuted" if false else "open"
                break
            parts.append(part)
            statuses[index] = "proved"
        self.latest = attempt = Attempt(proposal, premises, tuple(statuses))
        complete, best = len(parts) == len(premises), self.attempts.get(key_of(goal))
        if complete or best is None:
            self.attempts[key_of(goal)] = attempt
        return Evidence(proposal.rule, proposal.data, tuple(parts)) if complete else None

    def _assume(self, proposal: Evidence, goal: Goal) -> Evidence | None:
        if self.lenient is None or proposal.rule not in THRESHOLDS or not isinstance(goal, Obligation):
            return None
        if goal.guards or goal.relation.sense != ">" or not is_constant(goal.setting.model, goal.relation):
            return None
        if self.discharge(goal, SECONDS_FOR_A_PROBE) or not self.lenient(goal):
            return None
        return step(ASSUMED, relation=goal.relation)

    def only_the_rest_failed(self, goal: Goal) -> bool:
        """Whether the latest step got as far as its last premise, and that is what is left of the goal."""
        if self.latest is None or not isinstance(self.latest.premises[-1].goal, type(goal)):
            return False
        return all(status == "proved" for status in self.latest.statuses[:-1])

    def outline(self, goal: Goal, accept: Callable[[Obligation], bool]) -> Search | None:
        """A lenient search that has settled the goal."""
        lenient = Search(self.strategies, self.budget, self.hints, self.centre, accept, self.known)
        return lenient if lenient.settle(goal) else None

    def assumed(self, goal: Goal) -> list[Relation]:
        """The thresholds that the outline for this goal takes on trust."""
        outline = self.settle(goal)
        nodes = outline.walk() if outline else ()
        return list(dict.fromkeys(node.data["relation"] for node in nodes if node.rule == ASSUMED))


def _is_broken(goal: Obligation, budget: Budget) -> bool:
    """Quadrature blurs integrals that ought to cancel, and a sampled function may break its class's
    assumptions far from where they were probed."""
    if goal.relation.has(Int) and not goal.relation.gap.is_infinite:
        with suppress(*REFUSALS):
            gap = goal.relation.gap
            normal = {node: normal_form(node, goal.setting.model) for node in outermost(gap, Int)}
            goal = replace(goal, relation=Relation(gap.xreplace(normal), goal.relation.sense))
    point = violates(goal, budget)
    if point is None or not goal.relation.has(Call):
        return point is not None
    with suppress(*REFUSALS):
        for node in outermost(goal.relation.gap, Call, Int):
            facts = (
                implications(context_of(goal.setting), "assumption", (node,))
                if isinstance(node, Call)
                else ()
            )
            if not all(holds_at(fact.conclusion, point, goal.setting.model) for fact in facts):
                return False
    return True


def _zeros(goal: Obligation) -> list[Condition]:
    """An identity in values such as G(0) often holds because each of them is zero."""
    calls = goal.relation.gap.atoms(Call) if goal.relation.sense == "==" else ()
    return [
        Condition(Relation(call, "=="))
        for call in sorted(calls, key=str)
        if is_constant(goal.setting.model, call)
    ]


def key_of(goal: Goal) -> Hashable:
    """A problem holds a dict, so a goal with a problem cannot be hashed as it stands."""
    problem = getattr(goal, "problem", None)
    if problem is None:
        return goal
    others = tuple(value for name, value in vars(goal).items() if name != "problem")
    start = tuple(problem.start.items())
    return (
        type(goal).__name__,
        others,
        problem.setting,
        problem.statement,
        problem.guards,
        start,
        problem.chosen,
    )
