"""The strategy for a whole claim: choose its constants, find an invariant region, and pick a theorem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.constants import dynamic_problem
from itocheck.proofs.checker.theorems.goals import Along, Definite
from itocheck.proofs.checker.theorems.settings import (
    at_start,
    expressions_in,
    is_constant,
    whole,
    within,
)
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Holds, Obligation, Problem, Setting
from itocheck.proofs.search.theorems.choices import choices, numbers
from itocheck.proofs.search.theorems.decay import small_constant, with_room
from itocheck.proofs.search.theorems.existence import existence
from itocheck.proofs.search.theorems.extremes import positive
from itocheck.proofs.search.theorems.families import energies, poles_of, wells_of
from itocheck.proofs.search.theorems.margins import fresh
from itocheck.proofs.search.theorems.means import moments
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.regions import Region, absorbing, invariant_region
from itocheck.proofs.search.theorems.terms import present_part
from itocheck.proofs.statements import STABILITIES, Moments, Pointwise, Property
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Initial, Mean, Past, Symbol, symbol
from itocheck.symbolic.relations import Relation


def holds(search: Search, goal: Holds) -> Iterator[Evidence]:
    if goal.problem.chosen:
        yield from () if isinstance(goal.problem.statement, Pointwise) else choices(search, goal)
        yield from existence(search, goal.problem)
        return
    problem = dynamic_problem(goal)
    yield from numbers(search, problem)
    statement = problem.statement
    if not isinstance(statement, Property):
        yield from _about_paths(search, problem)
    elif statement.name in ("equilibrium", "positive_definite"):
        yield step(statement.name)
    elif statement.name == "invariant":
        region = invariant_region(search, problem)
        enough = region is not None and _implies(search, problem, region)
        yield step("invariant_region", region=region if enough else problem.setting.model.domain)
    elif statement.name == "stable" and not search.settle(_resting(problem, statement)):
        yield step("lyapunov_stability", region=())
    else:
        with search.around(dict(zip(problem.setting.model.states, statement.point, strict=True))):
            yield from (
                _stability(search, goal) if statement.name == "stable" else _about_paths(search, problem)
            )


def _resting(problem: Problem, statement: Property) -> Holds:
    return Holds(replace(problem, statement=replace(statement, name="equilibrium")))


def _implies(search: Search, problem: Problem, region: Region) -> bool:
    setting = within(problem.setting, region)
    return all(
        f in region or search.holds(setting, f.relation.gap, f.relation.sense)
        for f in problem.setting.model.domain
    )


def _about_paths(search: Search, problem: Problem) -> Iterator[Evidence]:
    statement = problem.statement
    nodes = {node for part in expressions_in((statement, problem.guards)) for node in part.atoms(Initial)}
    named = any(name.name.endswith("(0)") for c in problem.setting.given for name in c.relation.free_symbols)
    fixed = set(problem.start) == set(problem.setting.model.states)
    if nodes or (isinstance(statement, Moments) and not named and not fixed):
        ordered = enumerate(sorted(nodes, key=sp.default_sort_key), 1)
        signed = [
            symbol(f"_initial{index}")
            for index, node in ordered
            if node.has(Past)
            and not fixed
            and search.accepts(at_start("", problem, node.args[0], ">=", sp.S.Zero))
        ]
        yield step("initial_values", nonnegative=tuple(signed))
        return
    region = invariant_region(search, problem)
    yield step("invariant_region", region=problem.setting.model.domain if region is None else region)
    about_means = getattr(statement, "name", "").startswith("ms") or any(
        e.has(Mean) for e in expressions_in(statement)
    )
    if (
        region is not None
        and about_means
        and not problem.start
        and (name := fresh(problem, "cap")).name == "_cap"
    ):
        for function, level in absorbing(search, within(problem.setting, region))[:1]:
            yield step("capped_start", name=name, function=function, least=level)


def _descends(search: Search, setting: Setting, function: Expr | None) -> bool:
    if function is None or is_constant(setting.model, function):
        return False
    try:
        return not search.violated(Obligation(setting, Relation(generator(setting.model, function), "<=")))
    except InputError:
        return False


def _lyapunov(
    search: Search, setting: Setting, region: Region, function: Expr, radii: tuple[Expr, ...]
) -> Iterator[Evidence]:
    if radii or _descends(search, setting, function):
        yield step("lyapunov_stability", region=region, V=function, floor=present_part(function), radii=radii)


def _stability(search: Search, goal: Holds) -> Iterator[Evidence]:
    problem, hint = goal.problem, search.hints.lyapunov
    model, region = problem.setting.model, invariant_region(search, problem)
    if region is None:
        yield step("first_approximation")
        return
    setting = within(problem.setting, region)
    radius = small_constant(setting, "_radius")
    if radius is not None:
        yield step("lyapunov_stability", region=region, radii=(radius,) * len(model.states))
        return
    offered = [] if hint is None or is_constant(model, hint) else [hint]
    for function in offered:
        yield from _lyapunov(search, setting, region, function, ())
    routes = [step("lyapunov_stability", region=region), step("first_approximation")]
    if absorbing(search, setting):
        # The totals are bounded only near the point, so the global routes are of no use.
        yield routes[1]
        yield from _small_box(search, goal, setting)
    yield from routes
    functions = list(dict.fromkeys([*offered, *energies(search, setting, search.centre)]))
    for function in functions:
        yield from _lyapunov(search, setting, region, function, ())
    for size in (sp.Rational(1, 2), sp.Rational(1, 1000)):
        for function in functions:
            yield from _lyapunov(
                search, setting, region, function, _radii(search, setting, search.centre, size)
            )
    yield from _small_box(search, goal, setting)


def _small_box(search: Search, goal: Holds, setting: Setting) -> Iterator[Evidence]:
    problem, name = goal.problem, symbol("_radius")
    facts = with_room(
        search, setting, name, lambda room: Holds(replace(problem, setting=problem.setting.assuming(*room)))
    )
    if facts is not None:
        yield step("small_constant", name=name, facts=tuple(facts))


def _radii(search: Search, setting: Setting, centre: Mapping[Symbol, Expr], size: Expr) -> tuple[Expr, ...]:
    return tuple(size * value if positive(search, setting, value) else size for value in centre.values())


def along(search: Search, goal: Along) -> Iterator[Evidence]:
    statement = goal.problem.statement
    if isinstance(statement, Moments):
        yield from moments(search, goal)
    elif not isinstance(statement, Property):
        yield step("long_run")
    elif statement.name in STABILITIES:
        rules = ["exponential_stability", "stable_and_attractive"]
        hint = search.hints.lyapunov
        split = absorbing(search, goal.setting) or (hint is not None and hint.has(sp.log))
        possible = statement.name == "asymptotically_stable" and search.settle(
            _resting(goal.problem, statement)
        )
        yield from map(step, rules[:1] if not possible else rules[::-1] if split else rules)
    else:
        yield step("region_in_domain")


def definite(search: Search, goal: Definite) -> Iterator[Evidence]:
    setting = whole(goal.setting)
    wells = wells_of(search, setting, goal.function)
    yield step("definite", **wells, away=poles_of(search, setting, goal.function))
    if wells:
        yield step("definite")
