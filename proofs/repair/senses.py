"""A false claim about the long run or a mean, read in a weaker sense that keeps its constant or its sign."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from itocheck.proofs.repair.drafts import Draft, Proposal
from itocheck.proofs.repair.thresholds import everywhere
from itocheck.proofs.repair.workshop import Case, seems_true
from itocheck.proofs.search.theorems import Prover
from itocheck.proofs.search.theorems.families import with_memory
from itocheck.proofs.statements import Bound, LongRun, Moments
from itocheck.symbolic.nodes import Initial, Operator, Past
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Relation


def _sole_bound(case: Case) -> tuple[Bound, str, str] | None:
    """The bound, with what stands in its brackets and its value, both as the file writes them."""
    statement, sides = case.problem.statement, case.chain.sides
    if not isinstance(statement, LongRun) or len(sides) != 2:
        return None
    bound = statement.bounds[0]
    own, value = sides if sides[0].strip().startswith(bound.kind) else sides[::-1]
    plain = own.strip().startswith(bound.kind) and own.strip().endswith("]")
    return (bound, own[own.index("[") + 1 : own.rindex("]")], value.strip()) if plain else None


def on_average(case: Case) -> Iterator[Draft]:
    """Where the noise keeps a quantity moving, its time average may have the claimed limit."""
    if (
        (found := _sole_bound(case))
        and found[0].kind == "limit"
        and found[0].value != 0
        and case.model.noises
    ):
        bound, subject, value = found
        yield from () if bound.of_mean else [case.draft.stating(f"average[{subject}] {bound.op} {value}")]


def same_constant(case: Case) -> Iterator[Proposal]:
    for draft in on_average(case):
        yield Proposal(draft, "it holds of the time average")
    if (found := _sole_bound(case)) and found[0].kind == "limit" and found[0].value != 0:
        bound, subject, value = found
        if not bound.of_mean:
            yield Proposal(
                case.draft.stating(f"limit[E[{subject}]] {bound.op} {value}"), "it holds of the mean"
            )


def one_side(case: Case) -> Iterator[Proposal]:
    if (found := _sole_bound(case)) and found[0].op == "==":
        bound, subject, value = found
        for op in ("<=", ">="):
            draft = case.draft.stating(f"{bound.kind}[{subject}] {op} {value}")
            yield Proposal(draft, "one side of the equality holds")


def some_decay(case: Case) -> Iterator[Proposal]:
    if (found := _sole_bound(case)) and found[0].kind == "exponent" and found[0].op in ("<", "<=", "=="):
        bound, subject, _ = found
        if not bound.value.has(Operator, *case.problem.chosen) and (case.cloud.values(bound.value) < 0).all():
            draft = case.draft.stating(f"exponent[{subject}] < 0")
            yield Proposal(draft, "the decay is exponential, but may be slower than claimed")


def with_history(case: Case) -> Iterator[Proposal]:
    """With a delay, a bound from the present start alone lacks Krasovskii's term."""
    statement, model, sides = case.problem.statement, case.model, case.chain.sides
    if not (isinstance(statement, Moments) and model.delayed and len(sides) == 2):
        return
    gap = statement.relations[0].gap
    for node in (node for node in gap.atoms(Initial) if not node.has(Past) and len(gap.atoms(Initial)) == 1):
        origin = dict.fromkeys(model.states, sp.S.Zero)
        functional = with_memory(Prover(case.budget.share(0.2)), everywhere(case), node.args[0], origin)
        bound = f"initial[{text(functional)}]"
        if functional != node.args[0] and sides[0].strip().startswith("E"):
            draft = case.draft.stating(f"{sides[0].strip()} <= {bound}")
            yield Proposal(draft, f"the history counts too: the bound is {bound}")


def is_empty(case: Case) -> bool:
    """Whether each bound holds at every state, so that it says nothing of the dynamics."""
    statement = case.problem.statement
    return isinstance(statement, LongRun) and all(
        bound.kind != "exponent"
        and not bound.value.has(Operator, *case.problem.chosen)
        and seems_true(everywhere(case), Relation(bound.subject, bound.op, bound.value), case.budget)
        for bound in statement.bounds
    )
