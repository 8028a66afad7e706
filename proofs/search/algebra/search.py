"""The recursive search: reduce a goal without loss, then try methods from cheap to dear."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain, islice

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.algebra import positivity, reductions, relevance, steps, tactics
from itocheck.proofs.search.algebra.coordinates import Change, Frame, eliminations, frames
from itocheck.proofs.search.algebra.facts import is_inequality, system_key
from itocheck.proofs.search.algebra.falsifying import (
    Untrue,
    breaking_point,
    has_broken_premise,
    is_plausible,
    sample_for,
)
from itocheck.proofs.search.algebra.identities import Target, by_cancellation
from itocheck.proofs.search.algebra.sampling import Sample, sample_of
from itocheck.proofs.search.algebra.solver import GLANCE_SECONDS, LONG_SECONDS, by_z3, by_z3_at_length
from itocheck.proofs.search.algebra.steps import BY_SIGNS, Step

STEPS_AT_ONE_GOAL = 4
MOST_SUSPECTS = 24
FEW_FACTS = 10
MOST_ALTERNATIVES = 3
LONG_CONCLUSION = 10  # terms
SHORT_CONCLUSION = 20  # terms

Method = Callable[[Target, Sample, Budget], Evidence | None]


class Effort(IntEnum):
    """GREEDY commits to the first plausible way to take a goal apart. QUICK uses small programmes and
    no solver. THOROUGH adds large ones and a glance by z3."""

    GREEDY = 1
    QUICK = 2
    THOROUGH = 3
    FULL = 4


SUBGOALS = {Effort.QUICK: 40, Effort.THOROUGH: 12}  # how many the tactics may visit from one goal


@dataclass
class Search:
    """What one call of the prover has learnt so far."""

    budget: Budget
    parameters: frozenset[int]
    proved: dict[Hashable, Evidence] = field(default_factory=dict)
    failed: dict[Hashable, int] = field(default_factory=dict)
    untrue: set[Hashable] = field(default_factory=set)
    tried: set[Hashable] = field(default_factory=set)
    allowance: int | None = None

    @property
    def exhausted(self) -> bool:
        return self.budget.spent or (self.allowance is not None and self.allowance <= 0)

    def attempt(self, system: System, effort: Effort) -> Evidence | None:
        try:
            return self.settle(system, effort)
        except Untrue:
            return None

    def settle(self, system: System, effort: Effort) -> Evidence | None:
        """Evidence, or None if none was found. Raises Untrue if there is none to find."""
        if system.conclusion.is_evident(system.signs):
            return BY_SIGNS
        key = system_key(system)
        if key in self.untrue:
            raise Untrue
        if key in self.proved or self.failed.get(key, 0) >= effort or self.exhausted:
            return self.proved.get(key)
        # Marked beforehand, so that a goal never waits for itself.
        before, self.failed[key] = self.failed.get(key, 0), Effort.FULL
        try:
            found = reductions.by_division(system) or self._select(system, effort)
        except Untrue:
            self.untrue.add(key)
            raise
        self.failed[key] = before if self.exhausted else effort
        if found:
            self.proved[key] = found
        return found

    def take(self, step: Step, effort: Effort) -> Evidence | None:
        parts = []
        for premise in step.premises:
            part = premise if isinstance(premise, Evidence) else self.settle(premise, effort)
            if part is None:
                return None
            parts.append(part)
        return step.evidence(parts)

    def venture(self, step: Step, effort: Effort) -> Evidence | None:
        try:
            return self.take(step, effort)
        except Untrue:
            return None

    def _select(self, system: System, effort: Effort) -> Evidence | None:
        """Set aside the idle facts. Those unlinked to the conclusion matter only if they conflict."""
        binding = relevance.binding(system)
        start = system.conclusion.variables or (
            system.facts[binding[0]].variables if binding else frozenset()
        )
        linked = relevance.connected(system, binding, start)
        if len(linked) == len(system.facts):
            return self._reduce(system, effort)
        unlinked = [index for index in binding if index not in linked]
        if not unlinked:
            return self.take(steps.selection(system, linked), effort)
        found = self.venture(steps.selection(system, linked), effort)
        if found is None:
            conflict = self.venture(steps.selection(steps.absurd(system), unlinked), effort)
            if conflict is not None:
                return steps.from_conflict(system, conflict)
            if breaking_point(system, hard=False) is not None:
                raise Untrue
        return found

    def _reduce(self, system: System, effort: Effort) -> Evidence | None:
        if step := reductions.with_negatives_reflected(system):
            return self.take(step, effort)
        if is_inequality(system.conclusion) and (found := by_cancellation(Target(system, self.parameters))):
            return found
        if step := reductions.with_facts_cancelled(system) or self._elimination(system):
            return self.take(step, effort)
        if breaking_point(system, hard=False) is not None:
            raise Untrue
        if not system.conclusion.variables:
            return self._conflict(system, effort)
        if step := reductions.without_signed_factors(system):
            # A cancelled factor that can vanish may hide all the points where the rest is negative.
            if (found := self.venture(step, effort)) or not self._has_untrue_premise(step):
                return found
        elif is_inequality(system.conclusion):
            lossless = reductions.splits(system, reductions.separable_variables(system))
            step = next(lossless, None) if system.conclusion.sense == ">=" else None
            if step := step or reductions.with_a_bound_absorbed(system):
                if has_broken_premise(step, hard=False):
                    raise Untrue
                return self.take(step, effort)
        if self.allowance is not None:
            self.allowance -= 1 + len(system.conclusion.terms) // SHORT_CONCLUSION
        return self._climb(system, effort)

    def _has_untrue_premise(self, step: Step) -> bool:
        return any(system_key(premise) in self.untrue for premise in step.goals)

    def _elimination(self, system: System) -> Step | None:
        for change, evident in eliminations(system)[:2]:
            x, numerator, denominator = change.variable, change.numerator, change.denominator
            factors = [1] if evident else [sample_for(system).side(denominator), denominator]
            for factor in factors:
                if factor and (
                    positive := self.attempt(system.asking(Fact(factor * denominator, ">")), Effort.QUICK)
                ):
                    equation = Fact(factor * (denominator * system.ring.variables[x] - numerator), "==")
                    change = Change(x, factor * numerator, factor * denominator)
                    return steps.substitution(system, change, positive, system.asking(equation))
        return None

    def _climb(self, system: System, effort: Effort) -> Evidence | None:
        """The methods for a goal that no reduction simplifies."""
        with suppress(Untrue):  # which says only that the facts are consistent
            if not sample_for(system).size and (found := self._conflict(system, Effort.QUICK)):
                return found
        if found := self._by_alternatives(system, effort):
            return found
        step = self._dissection(system)
        if step and ((found := self.venture(step, Effort.GREEDY)) or effort == Effort.GREEDY):
            return found
        views = _Views(
            frames(system, self.parameters) if is_inequality(system.conclusion) else iter([Frame(system)])
        )
        if found := self._identity(islice(views, 1), positivity.narrowly):
            return found
        if any(
            breaking_point(view.system, hard=True) is not None for view in (Frame(system), *islice(views, 1))
        ):
            raise Untrue
        for count, method in (
            (2, positivity.narrowly),
            (1, positivity.by_squares),
            (None, positivity.narrowly),
        ):
            if found := self._identity(islice(views, count), method):
                return found
        if effort <= Effort.QUICK:
            return self._tactics(views, Effort.QUICK)
        unchecked = by_z3(system, self.budget, GLANCE_SECONDS)
        short = len(system.conclusion.terms) <= SHORT_CONCLUSION
        found = (
            ((self._tactics(views, Effort.QUICK) or self._contraposition(system)) if short else None)
            or self._identity(islice(views, 1), positivity.widely)
            or (None if short else self._tactics(views, Effort.QUICK))
            or self._identity(islice(views, 2 if unchecked else 3), positivity.widely)
            or self._identity(islice(views, 3), positivity.by_squares)
            or unchecked
        )
        if found or effort == Effort.THOROUGH:
            return found
        return self._tactics(views, Effort.THOROUGH) or by_z3_at_length(system, self.budget)

    def _dissection(self, system: System) -> Step | None:
        """A long conclusion is mostly a sum of short ones, weighted by polynomials in the parameters."""
        sample = sample_for(system)
        if (
            len(system.conclusion.terms) >= LONG_CONCLUSION
            and is_inequality(system.conclusion)
            and sample.size
        ):
            proposals = tactics.by_removing_a_parameter(system, sample, self.parameters)
            for step in islice((step for step in proposals if is_plausible(step, system)), STEPS_AT_ONE_GOAL):
                if not has_broken_premise(step, hard=True):
                    return step
        return None

    def _by_alternatives(self, system: System, effort: Effort) -> Evidence | None:
        """Do without the equalities that list alternatives, or else go through a few of their cases."""
        products = tactics.product_equalities(system)
        if not products:
            return None
        step = steps.selection(system, [index for index in range(len(system.facts)) if index not in products])
        if not has_broken_premise(step, hard=True):
            return self.venture(step, min(effort, Effort.QUICK))
        if len(products) > MOST_ALTERNATIVES:
            return None
        return self.take(next(tactics.by_roots_of_an_equality(system)), min(effort, Effort.QUICK))

    def _identity(self, views: Iterator[Frame] | Sequence[Frame] | _Views, method: Method) -> Evidence | None:
        for frame in views:
            system = frame.system
            if system.conclusion.is_evident(system.signs):
                return steps.out_of(frame, BY_SIGNS)
            key = (method, system_key(system))
            if key in self.tried or self.budget.spent or not is_inequality(system.conclusion):
                continue
            target = Target(system, self.parameters)
            found = by_cancellation(target) if frame.changes else None
            if found := found or method(target, sample_for(system), self.budget):
                return steps.out_of(frame, found)
            self.tried.add(key)
        return None

    def _tactics(self, views: _Views, effort: Effort) -> Evidence | None:
        """Try a few plausible steps. All the goals under the outermost call share one allowance."""
        outermost = self.allowance is None
        try:
            for frame in islice(views, 3 if outermost else 1):
                if outermost:
                    self.allowance = SUBGOALS[effort]
                sample = sample_for(frame.system)
                plausible = (
                    step for step in self._proposals(frame.system, sample) if is_plausible(step, frame.system)
                )
                for step in islice(plausible, STEPS_AT_ONE_GOAL):
                    if found := self.venture(step, effort):
                        return steps.out_of(frame, found)
                    if self.exhausted:
                        break
            return None
        finally:
            if outermost:
                self.allowance = None

    def _proposals(self, system: System, sample: Sample) -> Iterator[Step]:
        yield from chain(tactics.by_factors(system, sample), tactics.by_inequalities(system, sample))
        yield from tactics.by_roots_of_an_equality(system)
        if not is_inequality(system.conclusion) or not sample.size:
            return
        if system.conclusion.sense == ">":
            if not self.attempt(system.asking(Fact(system.conclusion.poly, ">=")), Effort.QUICK):
                yield from tactics.by_parameter_monomials(system, self.parameters)
                return
            yield from tactics.by_vanishing(system)
        yield from tactics.by_parameter_monomials(system, self.parameters)
        # Discriminants come first when a variable of either sign makes them exact.
        bounds = tactics.by_bounds(system, sample, self.parameters)
        discriminants = tactics.by_discriminant(system, sample, self.parameters)
        unsigned = any(-1 in system.signs[variable] for variable in system.conclusion.variables)
        yield from chain(discriminants, bounds) if unsigned else chain(bounds, discriminants)
        yield from tactics.by_a_vanishing_factor(system)

    def _conflict(self, system: System, effort: Effort) -> Evidence | None:
        """Show that the facts conflict, by refuting one of them from the others."""
        suspects: list[tuple[int, Step]] = []
        for index in range(len(system.facts))[::-1][:MOST_SUSPECTS]:
            keep = [other for other in range(len(system.facts)) if other != index]
            refutation = steps.selection(system.asking(system.facts[index].negated()), keep)
            if len(suspects) < 3 and sample_of(system.signs, [system.facts[other] for other in keep]).size:
                suspects.append((index, refutation))
                if found := self.take(refutation, Effort.QUICK):
                    return tactics.by_conflict(system, index).evidence([found])
        if effort <= Effort.QUICK:
            return None
        for index, refutation in suspects[:1]:
            if found := self.take(refutation, effort):
                return tactics.by_conflict(system, index).evidence([found])
        return by_z3(
            system, self.budget, GLANCE_SECONDS if suspects or effort < Effort.FULL else LONG_SECONDS
        )

    def _contraposition(self, system: System) -> Evidence | None:
        """Suppose that the conclusion fails, and refute a fact."""
        step = steps.cases(system, system.conclusion)
        holds, fails = step.goals
        if len(system.facts) > FEW_FACTS or not (given := self.attempt(holds, Effort.QUICK)):
            return None
        conflict = self.settle(steps.absurd(fails), Effort.QUICK)
        return conflict and step.evidence([given, steps.from_conflict(fails, conflict)])


class _Views:
    """Frames that are computed when first needed, and can be gone through again."""

    def __init__(self, source: Iterator[Frame]) -> None:
        self._source, self._seen = source, list[Frame]()

    def __iter__(self) -> Iterator[Frame]:
        yield from self._seen
        for frame in self._source:
            self._seen.append(frame)
            yield frame
