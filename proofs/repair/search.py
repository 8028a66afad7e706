"""The order in which repairs are tried. Each is a guess until the audit's checker proves its text."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.claims import Claim
from itocheck.proofs.decide import decide
from itocheck.proofs.goals import Hints, Holds
from itocheck.proofs.repair import bounds, dynamics, hypotheses, inequalities, senses
from itocheck.proofs.repair.clouds import is_constant, on_parameters, with_variables
from itocheck.proofs.repair.drafts import Desk, Draft, Mending, Proposal
from itocheck.proofs.repair.identities import corrections, is_zero
from itocheck.proofs.repair.necessity import fails_throughout, is_necessary
from itocheck.proofs.repair.numbers import right_digits
from itocheck.proofs.repair.wording import listing
from itocheck.proofs.repair.workshop import Case, Workshop, guarded
from itocheck.proofs.search import converses
from itocheck.proofs.statements import LongRun, Moments, Pointwise, Property, Rounded
from itocheck.symbolic.relations import Relation

Strategy = Callable[[Case], Iterator[Proposal]]
# The audit gives a claim 30 s, and so does a trial, unless the search has more than its usual time.
USUAL_SECONDS, TRIAL_SECONDS, TIDY_SECONDS = 50.0, 30.0, 10.0
# A claim without givens is likelier to ask for some than to be true.
FIRST_SHARE, BARE_SHARE = 0.4, 0.16


def _identities(case: Case) -> Iterator[Proposal]:
    """Each false equation of a chain in turn."""
    false = [
        index
        for index, relation in enumerate(inequalities.relations_of(case))
        if relation.op == "==" and not case.problem.chosen and not is_zero(relation.gap, case.model)
    ]
    for proposal in corrections(case, false[0]) if false else ():
        yield proposal
        if len(false) > 1 and proposal.draft != case.draft:
            later = next(corrections(case.shop.open(proposal.draft), false[1]))
            why = f"{proposal.explanation}; {later.explanation}"
            yield Proposal(later.draft, why, proposal.terms + later.terms)


def _at_other_points(case: Case) -> Iterator[Proposal]:
    for draft in dynamics.true_equilibria(case):
        point = ", ".join(f"{state} = {value}" for state, value in draft.points[0][1])
        yield from _restarted(case, draft, f"the drift does not vanish at the point, but at ({point})")
    for draft in dynamics.fluctuations(case):
        yield from _restarted(
            case, draft, "the noise does not vanish at the point, so solutions move about it"
        )


def _restarted(case: Case, draft: Draft, why: str) -> Iterator[Proposal]:
    """A changed claim as it is, and then with each repair of its own."""
    other = case.shop.open(draft)
    other = case.shop.open(draft.assuming(hypotheses.definedness(other)))
    yield Proposal(other.draft, why)
    for strategy in chain.from_iterable(_tiers(other)):
        yield from (replace(p, explanation=f"{why}; {p.explanation}") for p in strategy(other))


def _tiers(case: Case) -> Sequence[Sequence[Strategy]]:
    """The first tier with a proved proposal wins. Within one, the smallest change does."""
    statement = case.problem.statement
    if isinstance(statement, Rounded):
        return [[right_digits]]
    if isinstance(statement, Pointwise):
        drastic: list[Proposal] = []
        return [
            [_identities],
            [hypotheses.strict_givens],
            [inequalities.weak_signs],
            [inequalities.parameter_conditions, partial(inequalities.best_constants, drastic=drastic)],
            [inequalities.inside_integrals],
            [inequalities.state_conditions],
            [lambda case: iter(drastic), inequalities.missing_terms],
            [inequalities.reversal],
        ]
    thresholds: list[list[Strategy]] = [[hypotheses.strict_givens], [dynamics.new_thresholds]]
    if not case.shop.is_refuted(case.draft):
        # An open claim may well be true, and then a wider threshold serves better than a narrower one.
        thresholds.reverse()
    if isinstance(statement, Property):
        moved: list[list[Strategy]] = [[_at_other_points]] if not case.draft.points else [[_fluctuations]]
        return [*moved, *thresholds, [dynamics.freed_thresholds], [dynamics.weaker_properties]]
    constants: list[list[Strategy]] = [
        [bounds.mean_constants if isinstance(statement, Moments) else bounds.long_run_constants]
    ]
    # A comparison with 0 is about a sign, which another constant would lose.
    qualitative = isinstance(statement, LongRun) and (
        case.problem.chosen
        or any(b.value == 0 and not (b.of_mean and b.op == "<=") for b in statement.bounds)
    )
    order = [*thresholds, *constants] if qualitative else [*constants, [senses.one_side], *thresholds]
    last: list[list[Strategy]] = [[senses.some_decay], [senses.with_history], [dynamics.freed_thresholds]]
    return [[senses.same_constant], [_averaged], *order, *last]


def _averaged(case: Case) -> Iterator[Proposal]:
    for draft in senses.on_average(case):
        for proposal in islice(bounds.long_run_constants(case.shop.open(draft)), 2):
            yield replace(proposal, explanation=f"of the time average, {proposal.explanation}")


def _fluctuations(case: Case) -> Iterator[Proposal]:
    for draft in dynamics.fluctuations(case):
        yield from _restarted(case, replace(draft, points=()), "the noise does not vanish there")


class _Search:
    def __init__(self, shop: Workshop, original: Case, verdict: str) -> None:
        self.shop, self.budget, self.original, self.verdict = shop, shop.budget, original, verdict
        self.patience = max(1.0, self.budget.left / USUAL_SECONDS)

    def is_proved(self, draft: Draft, seconds: float = TRIAL_SECONDS) -> bool:
        seconds *= self.patience
        return self.shop.verdict(draft, min(seconds, 0.9 * self.budget.left)).name == "proved"

    def first(self, proposals: Iterator[Proposal]) -> Proposal | None:
        for proposal in guarded(proposals, self.budget):
            if self.has_point(proposal.draft) and self.is_proved(proposal.draft):
                return proposal
        return None

    def has_point(self, draft: Draft) -> bool:
        if not self.shop.has_room(draft, self.original):
            return False
        kept = draft.statement == self.original.draft.statement
        return kept or not next(guarded(map(senses.is_empty, [self.shop.open(draft)]), self.budget), False)

    def change(self, proposal: Proposal) -> int:
        old, new = self.original.draft, proposal.draft
        added = sum(len(entry) for entry in new.given if entry not in old.given)
        return added + (max(0, len(new.statement) - len(old.statement)) + 12) * (
            new.statement != old.statement
        )

    def repairs(self, case: Case) -> list[Proposal]:
        """Proved proposals, the best first."""
        needed = next(guarded(map(hypotheses.definedness, [case]), self.budget), [])
        why = f"the statement is defined only if {listing(needed)}" if needed else ""
        if needed:
            case = self.shop.open(case.draft.assuming(needed))
            if found := self.first(iter([Proposal(case.draft, why)])):
                return [found]
        for tier in _tiers(case):
            proved = [found for strategy in tier if (found := self.first(strategy(case)))]
            if proved:
                joined = [
                    replace(p, explanation="; ".join(filter(None, (why, p.explanation)))) for p in proved
                ]
                return sorted(joined, key=self.change)
        return []

    def consistent(self) -> list[Proposal]:
        def why(draft: Draft) -> str:
            dropped = [entry for entry in self.original.draft.given if entry not in draft.given]
            return f"{listing(dropped)} cannot hold with the other hypotheses"

        parts = list(guarded(hypotheses.consistent_parts(self.original), self.budget))
        if found := self.first(Proposal(draft, why(draft)) for draft in parts[:4]):
            return [found]
        for draft in parts:
            if proved := self.repairs(self.shop.open(draft)):
                return [replace(p, explanation=f"{why(draft)}; {p.explanation}") for p in proved]
        return []

    def record(self, status: str, proposal: Proposal) -> Mending:
        method = self.shop.verdict(proposal.draft, 0).finding.method
        return Mending(status, self.verdict, proposal.draft, proposal.explanation, method, proposal.terms)

    def trimmed(
        self, mending: Mending, candidates: Sequence[str], told: bool = False
    ) -> Generator[Mending, None, Mending]:
        """Without each of these givens that the proof can do without. If `told`, that is the explanation."""
        idle: list[str] = []
        for entry in candidates:
            shorter = mending.draft.without(entry)
            if shorter != mending.draft and self.budget.left > 2 and self.is_proved(shorter, TIDY_SECONDS):
                idle.insert(0, entry)
                why = f"the proof never needs {listing(idle)}" if told else mending.explanation
                method = self.shop.verdict(shorter, 0).finding.method
                yield (mending := replace(mending, draft=shorter, method=method, explanation=why))
        return mending

    def mend(self) -> Iterator[Mending]:
        proved = self.consistent() if self.verdict == "vacuous" else self.repairs(self.original)
        if not proved:
            return
        best, old = proved[0], self.original.draft
        mending = replace(self.record("mended", best), alternatives=tuple(p.draft for p in proved[1:]))
        yield mending
        if set(best.draft.given) - set(old.given):
            idle = [*old.given[::-1], *(entry for entry in best.draft.given if "!=" in entry)]
            mending = yield from self.trimmed(mending, idle)
        yield from self.with_necessity(mending, best)

    def weaken(self) -> Iterator[Mending]:
        old = self.original.draft
        mending = yield from self.trimmed(Mending("weakened", self.verdict, old), old.given[::-1], told=True)
        if found := self.first(hypotheses.weaker_givens(self.shop.open(mending.draft))):
            why = "; ".join(filter(None, (mending.explanation, found.explanation)))
            yield (mending := self.record("weakened", replace(found, explanation=why)))
            mending = yield from self.trimmed(mending, mending.draft.given[::-1])
            yield from self.with_necessity(mending, found)

    def with_necessity(self, mending: Mending, proposal: Proposal) -> Iterator[Mending]:
        def sharp() -> Iterator[bool]:
            yield proposal.is_best(self.budget) if proposal.is_best else self.is_necessary(mending.draft)

        if next(guarded(sharp(), self.budget), False):
            yield replace(mending, necessary=True)

    def is_necessary(self, draft: Draft) -> bool:
        """Whether the claim fails wherever the other hypotheses hold and the added ones do not."""
        added = [entry for entry in draft.given if entry not in self.original.draft.given]
        case, base = self.shop.open(draft), self.shop.open(draft.without(*added))
        conditions = [c for c in case.setting.given if c not in base.setting.given]
        if not conditions or not all(is_constant(case.model, c.relation) for c in conditions):
            return False
        return is_necessary(on_parameters(base.setting), conditions, partial(self.fails, base), self.budget)

    def fails(self, case: Case, more: list[Relation]) -> bool:
        problem, statement = case.problem, case.problem.statement
        setting = case.setting.assuming(*more)
        if isinstance(statement, Pointwise):
            free = with_variables(setting.assuming(*problem.choices), problem.chosen)
            return fails_throughout(self.shop, free, statement.relations)
        if not isinstance(statement, Property) or statement.negated:
            return False
        opposite = replace(problem, setting=setting, statement=replace(statement, negated=True))
        evidence = converses.prove_negation(opposite, Hints(), self.budget.share(0.4, TIDY_SECONDS)).evidence
        if evidence is not None:
            check(Holds(opposite), evidence)
        return evidence is not None


def repair(claim: Claim, draft: Draft, desk: Desk, budget: Budget) -> Iterator[Mending]:
    """Outcomes for a claim and its text, each better than the one before. The last one counts."""
    verdict = next(decide(claim, (FIRST_SHARE if draft.given else BARE_SHARE) * budget.left, budget.seed))
    holds = verdict.name == "proved"
    notes = () if holds else verdict.finding.notes
    yield Mending(
        "unchanged" if holds else "unmended", verdict.name, draft, method=verdict.finding.method, notes=notes
    )
    shop = Workshop(desk, budget)
    shop.remember(draft, verdict)
    for original in guarded(map(shop.open, [draft]), budget):
        search = _Search(shop, original, verdict.name)
        yield from search.weaken() if holds else search.mend()
