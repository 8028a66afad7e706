"""Constants that an author may pick: finding formulas for them, and proving that those work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.choice import Pick, resolved, with_values
from itocheck.proofs.checker.pointwise.context import context_of, symbols_in
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.pointwise.conditions import condition_sets
from itocheck.proofs.search.pointwise.prover import first_search, searches
from itocheck.proofs.search.pointwise.search import DEAD_ENDS, Search
from itocheck.proofs.search.pointwise.solving import Solver
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Relation

SOLUTIONS_TRIED = 2


def candidates(
    search: Search, constants: Sequence[Symbol], demands: Sequence[Obligation], obstacles: list[Relation]
) -> Iterator[list[Pick]]:
    context = context_of(demands[0].setting)
    try:
        for conditions in condition_sets(
            search, context, constants, [demand.relation for demand in demands], obstacles
        ):
            solver = Solver(search, context, obstacles=obstacles)
            yield from islice(solver.solutions(conditions, constants), SOLUTIONS_TRIED)
    except DEAD_ENDS:
        return


def _proved(search: Search, demand: Obligation, picks: list[Pick]) -> bool:
    """Prove the demand at the picked values, and leave the evidence in memory."""
    goal = with_values(demand, resolved(picks))
    if symbols_in(demand.relation, *demand.guards).isdisjoint(pick[0] for pick in picks):
        return search.settle(goal) is not None
    data = {"picks": tuple(picks), "relation": demand.relation, "guards": demand.guards}
    try:
        general = premises_of(goal, Evidence("instance", data))[-1].goal
    except Rejected:
        return False
    assert isinstance(general, Obligation)
    # The last pick's conditions were meant to be enough, and the others only distract.
    earlier = range(len(demand.setting.hypotheses), len(general.setting.hypotheses) - len(picks[-1][2]))
    sufficient = (
        search.apply(general, "fewer_hypotheses", dropped=tuple(earlier))
        if earlier
        else search.settle(general)
    )
    return bool((sufficient and search.apply(goal, "instance", **data)) or search.settle(goal))


def choose(
    constants: Sequence[Symbol], demands: Sequence[Obligation], budget: Budget
) -> dict[Symbol, Expr] | None:
    """Values at which every demand is proved."""
    tried: list[list[Pick]] = []
    for search in searches(budget):
        for picks in tuple(tried) or candidates(search, constants, demands, []):
            tried.append(picks)
            if all(_proved(search, demand, picks) for demand in reversed(demands)):
                return {constant: resolved(picks)[constant] for constant in constants}
    return None


def find_constants(
    setting: Setting, constants: Sequence[Symbol], relations: Sequence[Relation], budget: Budget
) -> dict[Symbol, Expr] | None:
    """Formulas in the parameters for which all the relations hold at every admissible point.

    Afterwards `prove_obligation` has each relation, with the formulas put in, in memory.
    """
    demands = [Obligation(setting, relation) for relation in relations]
    values = choose(constants, demands, budget)
    for demand in demands if values else ():
        special = with_values(demand, values or {})
        if special.guards:
            first_search(budget).apply(
                Obligation(setting, special.relation), "more_guards", guards=special.guards
            )
    return values
