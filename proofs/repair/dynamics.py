"""A false or open claim about the dynamics: its threshold, its point, or a property that does hold."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import sympy as sp

from itocheck.proofs.repair.bounds import of_claimed_bounds, of_invasion
from itocheck.proofs.repair.clouds import Mask, is_constant, on_parameters
from itocheck.proofs.repair.drafts import Draft, Proposal
from itocheck.proofs.repair.means import exact_averages
from itocheck.proofs.repair.rings import shortest
from itocheck.proofs.repair.selection import simplified
from itocheck.proofs.repair.thresholds import (
    of_boundaries,
    of_definiteness,
    of_families,
    of_linearisation,
    of_lyapunov_functions,
    of_sectors,
)
from itocheck.proofs.repair.wording import listing, strictly
from itocheck.proofs.repair.workshop import Case, guarded
from itocheck.proofs.statements import STABILITIES, Property
from itocheck.symbolic.equilibria import at_rest, equilibria
from itocheck.symbolic.nodes import Call
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Relation

# The costlier sources have their turn only if the quick ones give nothing that can be proved.
SOURCES = (
    (of_sectors,),
    (of_linearisation, of_boundaries, of_definiteness),
    (of_invasion,),
    (of_families,),
    (of_claimed_bounds, of_lyapunov_functions),
)
WEAKER = {
    "ms_exponentially_stable": ("as_exponentially_stable", "asymptotically_stable", "stable"),
    "as_exponentially_stable": ("asymptotically_stable", "stable"),
    "asymptotically_stable": ("stable",),
}
FREED = 5


@dataclass(frozen=True)
class Region:
    """A candidate threshold, and the points of the cloud that meet it."""

    source: str
    conditions: list[Relation]
    inside: Mask


def parameter_givens(case: Case) -> dict[str, list[Relation]]:
    read = {entry: case.relations(entry) for entry in case.draft.given}
    return {entry: found for entry, found in read.items() if all(is_constant(case.model, r) for r in found)}


def bare(case: Case) -> Case:
    """Without its givens on the parameters."""
    return case.shop.open(case.draft.without(*parameter_givens(case)))


def regions(case: Case) -> Iterator[Region]:
    """The candidates for a claim, the widest first within each group of sources."""
    statement, seen = case.problem.statement, set()
    negated = isinstance(statement, Property) and statement.negated
    for group in SOURCES:
        found = []
        for source, relations in (x for method in group for x in guarded(method(case), case.budget, 0.4)):
            for conditions in [strictly([r.negated()]) for r in relations] if negated else [relations]:
                if (inside := case.cloud.holds(conditions)).any() and inside.tobytes() not in seen:
                    seen.add(inside.tobytes())
                    found.append(Region(source, conditions, inside))
        for region in sorted(found, key=lambda region: -region.inside.sum()):
            plain = simplified(on_parameters(case.setting), region.conditions, case.cloud, case.budget)
            yield replace(region, conditions=plain)


def new_thresholds(case: Case) -> Iterator[Proposal]:
    """Each threshold joins the old givens that leave it room. Those that it makes idle are dropped later."""
    free, old = bare(case), parameter_givens(case)
    before = free.cloud.holds(relation for relations in old.values() for relation in relations)
    for region in chain(regions(free), regions(case) if old else ()):
        inside, dropped = free.cloud.holds(region.conditions), list[str]()
        if not region.conditions:
            continue
        if before.any() and inside[before].all():
            # The givens imply this threshold, so it can help only by being easier to argue from.
            if inside[~before].any() and not case.shop.is_refuted(case.draft):
                added = free.phrases(region.conditions)
                yield Proposal(
                    free.draft.assuming(added), f"it holds if {listing(added)}, a weaker condition"
                )
            continue
        for entry, relations in old.items():
            both = inside & free.cloud.holds(strictly(relations))
            inside, dropped = (both, dropped) if both.any() else (inside, [*dropped, entry])
        if not case.shop.counterexamples(case).holds(region.conditions).any():
            added = free.phrases(region.conditions)
            why = f"it holds if {listing(added)}, a condition from {region.source}"
            yield Proposal(case.draft.without(*dropped).assuming(added), why)


def freed_thresholds(case: Case) -> Iterator[Proposal]:
    """A threshold for one of the parameters that the scenario fixes. Those of the noise come first."""
    model = case.claim.model
    noisy, driving = (sp.Tuple(*part).free_symbols for part in (sum(model.diffusion, ()), model.drift))
    fixed = [
        name for name, value in case.claim.scenario.values.items() if name in noisy | driving and value != 0
    ]
    for name in sorted(fixed, key=lambda name: name not in noisy)[:FREED]:
        opened = case.shop.open(replace(case.draft, freed=(name.name,)))
        for proposal in new_thresholds(opened):
            yield replace(proposal, explanation=f"with {name} left open, {proposal.explanation}")


def _property(case: Case) -> Property | None:
    statement = case.problem.statement
    return statement if isinstance(statement, Property) and not statement.negated else None


def weaker_properties(case: Case) -> Iterator[Proposal]:
    name = statement.name if (statement := _property(case)) else ""
    for weaker in WEAKER.get(name, ()):
        other = case.shop.open(case.draft.stating(case.draft.statement.replace(name, weaker, 1)))
        why = f"the weaker property {weaker} takes the place of {name}"
        yield Proposal(other.draft, why)
        yield from (replace(p, explanation=f"{why}; {p.explanation}") for p in new_thresholds(other))


def _moves(case: Case, statement: Property) -> tuple[bool, bool]:
    """Whether the drift, and whether the noise, is plainly not zero at the claim's point."""
    point, model = dict(zip(case.model.states, statement.point, strict=True)), case.model
    parts = (
        [at_rest(x, model).xreplace(point) for x in part] for part in (model.drift, sum(model.diffusion, ()))
    )
    drift, noise = (any(not x.has(Call) and shortest(x) != 0 for x in part) for part in parts)
    return drift, noise


def true_equilibria(case: Case) -> Iterator[Draft]:
    """The claim at each equilibrium of the drift, those nearest in form to the claimed point first."""
    statement = _property(case)
    if (
        statement is None
        or statement.name not in ("equilibrium", *STABILITIES)
        or not _moves(case, statement)[0]
    ):
        return

    def distance(values: tuple[sp.Expr, ...]) -> int:
        pairs = list(zip(values, statement.point, strict=True))
        return sum(3 * ((a == 0) != (b == 0)) + (shortest(a - b) != 0) for a, b in pairs)

    points = [
        tuple(found.point.values()) for found in equilibria(case.model) if found.in_closure is not False
    ]
    head, name = re.split(r"\s*\[\s*", case.draft.statement.rstrip("] \n"), maxsplit=1)
    name = case.desk.fresh(f"{name}_mended")
    for point in sorted((p for p in points if is_constant(case.model, sp.Tuple(*p))), key=distance)[:2]:
        values = tuple(
            (x.name, case.formula(value)) for x, value in zip(case.model.states, point, strict=True)
        )
        yield replace(case.draft, statement=f"{head}[{name}]", points=((name, values),))


def fluctuations(case: Case) -> Iterator[Draft]:
    """Where only the drift vanishes at a point, what can be true is that solutions move about it."""
    statement = _property(case)
    if statement is None or not statement.point or statement.function is not None:
        return
    if _moves(case, statement) != (False, True):
        return
    pairs = list(zip(case.model.states, statement.point, strict=True))
    distance = sp.Add(*((state - value) ** 2 for state, value in pairs))
    if statement.name == "equilibrium":
        centred = [
            (x, value) for x, value in pairs if any(v == value for v, _ in exact_averages(case.model, x))
        ]
        if len(pairs) == 1 and centred:
            yield case.draft.stating(f"average[{centred[0][0]}] == {case.formula(centred[0][1])}")
    for kind in ("limit", "average"):
        yield case.draft.stating(f"{kind}[E[{text(distance)}]] <= 0")
