"""The order in which the theorems are tried, for each kind of long-run bound."""

from __future__ import annotations

from collections.abc import Iterator

from itocheck.proofs.checker.theorems.goals import Eventually
from itocheck.proofs.checker.theorems.settings import is_pointwise
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.theorems.decay import restarts, small_constant
from itocheck.proofs.search.theorems.extremes import sign
from itocheck.proofs.search.theorems.growth import averages, estimates, exponents, in_the_limit, invasion
from itocheck.proofs.search.theorems.limits import centres, convergence, noises_of, pathwise_limits
from itocheck.proofs.search.theorems.means import mean_bounds
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.terms import is_affine, terms_of


def _sharper(search: Search, goal: Eventually) -> Iterator[Evidence]:
    for value in estimates(search, goal.setting, goal.bound):
        yield step("sharper_bound", value=value)


def _centred(search: Search, goal: Eventually) -> Iterator[Evidence]:
    for centre in centres(search, goal.setting, goal.bound):
        with search.around(centre):
            yield from convergence(search, goal)


def _exponent(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, bound = goal.setting, goal.bound
    upper = bound.op in ("<", "<=")
    if bound.op == "==":
        yield step("long_run_sides")
    if bound.of_mean:
        yield from mean_bounds(search, goal)
    else:
        yield from in_the_limit(search, goal) if upper else ()
        yield from restarts(search, goal) if upper and small_constant(setting, "_slack") else ()
        yield from exponents(search, goal) if bound.op in ("<=", ">=") else ()
        yield from _sharper(search, goal) if bound.op in ("<", ">") else ()
    # A search for decay asks for a negative exponent itself, and has a centre already.
    if upper and not search.centre and sign(search, setting, bound.value) == 1:
        yield from _centred(search, goal)


def _limit(search: Search, goal: Eventually) -> Iterator[Evidence]:
    bound = goal.bound
    mirrored = bound.op in ("==", ">", ">=")
    if mirrored and is_pointwise(bound.subject) and not any(noises_of(goal.setting.model, bound.subject)):
        yield step("long_run_sides")
    yield from pathwise_limits(search, goal) if bound.op == "<=" else ()
    yield from _centred(search, goal)
    yield from [step("long_run_sides")] if mirrored else _sharper(search, goal) if bound.op == "<" else ()
    if bound.op in (">", ">="):
        yield step("unbounded_growth")


def _average(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, op, value = goal.setting, goal.bound.op, goal.bound.value
    if (
        op == "<="
        and sign(search, setting, goal.bound.subject) == -1
        and sign(search, setting, value) is None
    ):
        # Such a bound is trivial for some parameters, and the weights must be found for the others.
        yield step("parameter_cases", value=value)
    if op in ("<", "<="):
        yield from averages(search, goal) if op == "<=" else invasion(search, goal)
    else:
        yield step("long_run_sides")
    yield from _centred(search, goal)
    yield from _sharper(search, goal) if op == "<" else ()
    yield from restarts(search, goal) if op in ("<", "<=") and not search.centre else ()


def _cases(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """Split where the best weights change with the parameters."""
    bound = goal.bound
    if bound.kind != "limit" and bound.op in ("<", "<=") and not bound.of_mean and search.may_labour():
        for value in search.doubts.pop(goal.setting, [])[:1] if not search.splitting else ():
            search.splitting = True
            try:
                yield step("parameter_cases", value=value)
            finally:
                search.splitting = False


def _is_linear_with_memory(goal: Eventually) -> bool:
    """Without a delay, the moment equations do as well."""
    model = goal.setting.model
    degrees = (term.degree for entry in model.drift for term in terms_of(model, entry))
    return model.delayed and is_affine(model, goal.bound.subject) and all(degree <= 1 for degree in degrees)


def eventually(search: Search, goal: Eventually) -> Iterator[Evidence]:
    if goal.bound.of_mean and _is_linear_with_memory(goal):
        yield step("linear_mean")
    if goal.bound.kind == "exponent":
        yield from _exponent(search, goal)
    elif goal.bound.of_mean:
        yield from mean_bounds(search, goal)
        yield from _centred(search, goal)
        yield step("long_run_sides")
    else:
        yield from _limit(search, goal) if goal.bound.kind == "limit" else _average(search, goal)
    yield from _cases(search, goal)
