"""Converse theorems from a function that is bounded below and drifts downward, after Foster and Lyapunov.

They need no estimate of a martingale. A continuous local martingale either converges or oscillates, so it
cannot tend to +inf.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    TRUE,
    Breaks,
    History,
    at_rest,
    beyond,
    bound_of,
    constants,
    degree_of,
    function_from,
    hypotheses,
    initially,
    is_upper,
    over,
    owed,
    property_of,
    shown,
    start_of,
    throughout,
)
from itocheck.proofs.checker.converses.growth import ito_applies, variance_of
from itocheck.proofs.checker.converses.regions import known_on, region_of, require_continuous, starts_within
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.statements import Property
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Int, Operator, Past, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Relation


def _of_the_present(problem: Problem, function: Expr) -> Expr:
    require(not function.has(Past, Int, Operator, t), "a function reads the past or the time")
    require_continuous(problem.setting.model, [function])
    return function


def _observable(problem: Problem, setting: Setting) -> tuple[Expr, list[Premise]]:
    """The subject of a limit or an average, and that it is continuous in the setting."""
    bound = bound_of(problem)
    require(bound.kind != "exponent", "the claim is about an exponent")
    subject = _of_the_present(problem, bound.subject)
    guards = guards_of(subject, problem.setting.model)
    return subject, owed("the observable is defined in the region", setting, TRUE, guards)


def _confined(problem: Problem, data: Data) -> tuple[Setting, History, Expr, list[Premise]]:
    """A region, a start whose solution stays in it, and the constant C = `ceiling`."""
    history, premises = start_of(problem, data)
    region, ceiling = region_of(problem, {"faces": data["faces"]}), data["ceiling"]
    require(ceiling.is_Rational and ceiling > 0, "the ceiling is not a positive number")
    premises += [*starts_within(problem, region, history), *region.premises]
    return region.whole, history, ceiling, premises


def _bounded_below(setting: Setting, function: Expr, ceiling: Expr) -> list[Premise]:
    """A log with a negative weight gives way to a tangent, log u <= u/2^60 + 42, for the provers' sake."""
    terms = []
    for weight, term in (term.as_coeff_Mul() for term in sp.Add.make_args(function)):
        falls = isinstance(term, sp.log) and weight < 0
        terms.append(weight * (term.args[0] / 2**60 + 42 if falls else term))
    return owed("the function is bounded below", setting, Relation(sp.Add(*terms), ">=", -ceiling))


def _drift_bound(goal: Breaks, data: Data) -> Sequence[Premise]:
    """In the region let W = `function` >= -C and f + L[W] <= `level`. Then the lower time average of f is at
    most the level almost surely, and so is liminf f. If f >= -C, the same holds for E[f]. Against an upper
    bound, let f - L[W] >= level: then the upper average is at least the level. For limsup E[f], let also
    L[W] and L[V] be at most C (1 + V), for some V = `size` >= 0.

    Proof: by Itô's formula the integral of f - level is at most W(0) + C + M(t), and liminf M(t) < inf. For
    means, stop M and pass to the limit, by Fatou's lemma or by monotone convergence. The last premise keeps
    E[W] finite, so the argument can begin after the times at which E[f] may be infinite.
    """
    problem, model, bound = goal.problem, goal.problem.setting.model, bound_of(goal.problem)
    setting, history, ceiling, premises = _confined(problem, data)
    subject, defined = _observable(problem, setting)
    (level,), known = constants(problem, [data["level"]])
    function = function_from(problem, data["function"])
    drift = generator(model, function)
    gap = (subject - level if is_upper(bound) else level - subject) - drift
    premises += defined + known + ito_applies(problem, setting, function)
    premises += _bounded_below(setting, function, ceiling)
    if bound.of_mean:
        premises += owed("the observable is bounded below", setting, Relation(subject, ">=", -ceiling))
    if bound.of_mean and bound.kind == "limit" and is_upper(bound):
        size = _of_the_present(problem, function_from(problem, data["size"]))
        premises += owed("the size is not negative", setting, Relation(size, ">="))
        for term in (drift, generator(model, size)):
            premises += owed("the means stay finite", setting, Relation(term, "<=", ceiling * (1 + size)))
        premises += ito_applies(problem, setting, size)
    label = "the drift of the function holds the observable beyond the level"
    held = shown(label, setting, Relation(normal_form(gap, model), ">="))
    return beyond(problem, history, level) + held + premises


def _large_excursions(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let x be the state number `row`. Let H be x or, if `logarithmic`, log x against an upper bound, and
    minus that against a lower one. In the region let V = `size` >= 0, and let B = `sign` times the `noise`
    have a coefficient of at least 1/C in dH. Let its coefficient in dV, L[V], -L[H] and the variance of H be
    at most C (1 + V). Let W = `function` >= -C, with L[W] <= -1/C wherever V >= C, and wherever x lies beyond
    C on the side on which H falls (below 1/C, for log x). Then limsup H = inf almost surely. So an observable
    that is at least x/C - C has no upper bound, and one that is at most C x, or x/C + C, falls to 0, or -inf.

    Proof: W brings the solution back to a set where V and -H are bounded, at arbitrarily late times. From
    there, give B the drift R/d for a time d, by Girsanov's theorem. E[V] stays below a bound that does not
    depend on d <= 1, so for small d, H rises by R/C - 1 with probability 1/2. By Cauchy and Schwarz it
    does so under the true law with probability exp(-R^2/d)/4, and by Lévy's lemma infinitely often.
    """
    problem, model, bound = goal.problem, goal.problem.setting.model, bound_of(goal.problem)
    require(bound.kind == "limit" and not bound.of_mean, "the claim is not about the limit of a path")
    require(data["sign"] in (1, -1) and data["noise"] in model.noises, "the noise is unknown")
    setting, history, ceiling, premises = _confined(problem, data)
    subject, defined = _observable(problem, setting)
    state, logarithmic = model.states[data["row"]], data["logarithmic"]
    size, function = (_of_the_present(problem, function_from(problem, data[k])) for k in ("size", "function"))
    height = (1 if is_upper(bound) else -1) * (sp.log(state) if logarithmic else state)
    if is_upper(bound):
        level, follows = sp.oo, Relation(subject, ">=", state / ceiling - ceiling)
        behind = Relation(state, "<=", 1 / ceiling if logarithmic else -ceiling)
    else:
        level = sp.S.Zero if logarithmic else -sp.oo
        follows = Relation(subject, "<=", ceiling * state if logarithmic else state / ceiling + ceiling)
        behind = Relation(state, ">=", ceiling)
    found = beyond(problem, history, level) + owed("the observable follows the state", setting, follows)
    push, side_effect = (data["sign"] * noise(model, f, data["noise"]) for f in (height, size))
    found += shown("a noise drives the state everywhere", setting, Relation(push, ">=", 1 / ceiling))
    back = Relation(generator(model, function), "<=", -1 / ceiling)
    for far in (behind, Relation(size, ">=", ceiling)):
        found += shown("the solution keeps returning", setting.assuming(far), back)
    for term in (side_effect, generator(model, size), -generator(model, height), variance_of(model, height)):
        bounded = Relation(term, "<=", ceiling * (1 + size))
        found += owed("the size bounds the coefficients", setting, bounded)
    found += owed("the size is not negative", setting, Relation(size, ">="))
    found += _bounded_below(setting, function, ceiling)
    smooth = [p for f in (height, size, function) for p in ito_applies(problem, setting, f)]
    return found + smooth + defined + premises


def _escape(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let K be the set where the polynomials `walls` are at least 0. On K let W = `function` be positive with
    L[W] <= 0, and at least 1 where a wall is 0. From a start in K with W < 1 the solution stays in K for as
    long as it exists, with positive probability. So it does not tend to a point at which the first wall is
    negative, and breaks a bound on a path if the observable is beyond the `level` throughout K. If also
    (-L[W])^n >= c W^(n - 1), for n = `power` and c = `rate` > 0, it explodes.

    Proof: W is a supermartingale until it meets a wall, which has a probability of at most W(0). With the
    last premise L[W^(1/n)] is below a negative constant, so the time spent in K has a finite mean.
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    walls = [function_from(problem, wall) for wall in data["walls"]]
    require(all(degree_of(wall, model.states) < float("inf") for wall in walls), "a wall is no polynomial")
    function = _of_the_present(problem, function_from(problem, data["function"]))
    history, premises = start_of(problem, data)
    inside, drift = over(problem, (Relation(wall, ">=") for wall in walls)), generator(model, function)
    if not isinstance(problem.statement, Property):
        bound = bound_of(problem)
        require(not bound.of_mean, "the claim is about a mean")
        subject, defined = _observable(problem, inside)
        (level,), known = constants(problem, [data["level"]])
        broken = Relation(subject, ">=" if is_upper(bound) else "<=", level)
        premises += defined + known + beyond(problem, history, level)
        premises += owed("the observable breaks the bound in the set", inside, broken)
    elif property_of(problem, "invariant", ATTRACTING).name == ATTRACTING:
        outside = Relation(at_rest(model, walls[0], problem.statement.point), "<")
        premises += owed("the point lies outside the set", setting, outside)
    else:
        power, rate = data["power"], data["rate"]
        require(
            isinstance(power, int) and power > 0 and rate.is_Rational and rate > 0, "the rate is not positive"
        )
        fast = Relation((-drift) ** power, ">=", rate * function ** (power - 1))
        premises += shown("the solution cannot last in the set", inside, fast)
    premises += shown("the function is a supermartingale in the set", inside, Relation(drift, "<="))
    premises += owed("the function is positive", inside, Relation(function, ">"))
    premises += owed(
        "it starts below 1", setting, Relation(initially(model, function, history), "<", sp.S.One)
    )
    for wall in walls:
        premises += owed("the walls are defined", setting, TRUE, guards_of(wall, model))
        premises += throughout("the start lies in the set", problem, Condition(Relation(wall, ">")), history)
        touching = inside.assuming(Relation(wall, "=="))
        premises += owed("it is at least 1 on the walls", touching, Relation(function, ">=", sp.S.One))
    known_everywhere = known_on(problem, inside, range(len(model.states)))
    return premises + ito_applies(problem, inside, function) + known_everywhere


RULES = (
    Rule("drift_bound", "a Foster-Lyapunov bound on a time average", Breaks, _drift_bound),
    Rule("large_excursions", "noise drives a recurrent state past every level", Breaks, _large_excursions),
    Rule("escape", "escape to a set that the solution need never leave", Breaks, _escape),
)
