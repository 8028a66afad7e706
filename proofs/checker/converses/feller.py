"""Converse theorems for a component Y that is a one-dimensional diffusion with rational coefficients.

They rest on the classification by scale and speed. On an interval where the variance is positive, or
where it is zero and the drift is not, Y tends to each attracting end with positive probability, and to
one of them almost surely. If neither end attracts, Y visits every point at arbitrarily late times, and
time averages follow the speed measure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.checker.converses.boundaries import Cases, End
from itocheck.proofs.checker.converses.charts import Chart, scalar_system
from itocheck.proofs.checker.converses.claims import (
    TRUE,
    Breaks,
    History,
    approach,
    at_rest,
    beyond,
    bound_of,
    constants,
    function_from,
    hypotheses,
    initially,
    is_affine,
    is_formula,
    is_upper,
    over,
    owed,
    property_of,
    relation_of,
    shown,
    start_of,
    vanishes,
    with_initial,
)
from itocheck.proofs.checker.converses.components import Subsystem
from itocheck.proofs.checker.converses.regions import known_on, rows_of
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem, Setting
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Mean, Symbol, outermost, symbol, t
from itocheck.symbolic.relations import Relation


@dataclass(frozen=True)
class Diffusion:
    """A component on an interval that holds its start. `interval` is a setting for functions of Y."""

    system: Subsystem
    ends: tuple[End, End]
    history: History
    interval: Setting
    cases: Cases
    regular: tuple[Premise, ...]

    @property
    def variable(self) -> Symbol:
        return self.system.variables[0]

    @property
    def premises(self) -> list[Premise]:
        """To be read last, since each question about an end adds to them."""
        return [*self.cases.premises, *self.regular]

    def observable(self, problem: Problem) -> Expr:
        bound = bound_of(problem)
        bare = bound.kind == "exponent" and not bound.of_mean and isinstance(bound.subject, sp.Abs)
        subject = self.system.restate(bound.subject.args[0] if bare else bound.subject)
        require(subject.is_rational_function(self.variable), "the observable is not a rational function")
        return subject


def _between(value: Expr, lower: Expr, upper: Expr) -> list[Relation]:
    return [Relation(value, op, end) for op, end in ((">", lower), ("<", upper)) if not end.is_infinite]


def diffusion_of(problem: Problem, data: Data) -> Diffusion:
    """The `component` between `lower` and `upper`, from `start`. The `probe` selects among cases.

    An infinite end is reached only by explosion, so the log of a state must not reach -inf."""
    model, setting = problem.setting.model, hypotheses(problem)
    component = function_from(problem, data["component"])
    system = scalar_system(model, component)
    (y,), (drift,), ((variance,),) = system.variables, system.drift, system.covariance
    lower, upper = data["lower"], data["upper"]
    _, premises = constants(problem, [end for end, far in ((lower, -sp.oo), (upper, sp.oo)) if end != far])
    history, admissible = start_of(problem, data)
    for relation in _between(initially(model, component, history), lower, upper):
        premises += owed("the component starts in the interval", setting, relation)
    interval = over(problem, ()).assuming(*_between(y, lower, upper))
    guards = [guard for entry in (drift, variance) for guard in guards_of(entry, model)]
    moving = Relation(drift, "!=") if variance == 0 else Relation(variance, ">")
    premises += owed("the component is a regular diffusion on the interval", interval, moving, guards)
    premises += known_on(problem, over(problem, _between(component, lower, upper)), rows_of(model, component))
    cases = Cases(problem, data.get("probe", {}))
    ends = End(cases, y, drift, variance, lower, 1), End(cases, y, drift, variance, upper, -1)
    if isinstance(system, Chart) and system.change:
        (state,) = system.change
        premises += owed(
            "the state starts positive", setting, Relation(initially(model, state, history), ">")
        )
        if isinstance(component, sp.log):
            require(lower != -sp.oo or not ends[0].is_reached(), "the state reaches 0")
        else:
            require(not lower.is_infinite, "a power is not negative")
            premises += owed("a power is not negative", setting, Relation(lower, ">="))
    return Diffusion(system, ends, history, interval, cases, (*admissible, *premises))


def _feller_exit(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Feller's test: an `end` at which the scale function s is finite and (s - s(end)) m is integrable is
    reached in finite time with positive probability. If it is infinite, the solution explodes. If the
    domain's condition number `face` fails there, the solution leaves the domain."""
    problem = goal.problem
    property_of(problem, "invariant")
    diffusion = diffusion_of(problem, data)
    end = diffusion.ends[data["end"]]
    require(end.is_reached(), "the end is not reached in finite time")
    if end.value.is_infinite:
        return diffusion.premises
    require(not isinstance(diffusion.system, Chart), "the component is not linear")
    face = problem.setting.model.domain[data["face"]].relation
    gap = diffusion.system.restate(face.gap).xreplace({diffusion.variable: end.value})
    outside = shown(
        "the end lies outside the domain", hypotheses(problem), Relation(gap, face.sense).negated()
    )
    return outside + diffusion.premises


def _repelling_end(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If the point lies at an `end` that does not attract, the component reaches the middle of the interval
    almost surely, from however near that end it starts. So the point is not stable."""
    problem, model = goal.problem, goal.problem.setting.model
    point = property_of(problem, "stable").point
    diffusion = diffusion_of(problem, data)
    end = diffusion.ends[data["end"]]
    require(not end.value.is_infinite and not end.attracts(), "the end attracts")
    require(not isinstance(diffusion.system, Chart), "the component is not linear")
    offset = at_rest(model, diffusion.system.forms[0], point) - end.value
    inside = tuple(diffusion.history[state] for state in model.states)
    premises = vanishes("the point lies at the end", problem, offset) + approach(problem, point, inside)
    return premises + diffusion.premises


def _attracting_end(goal: Breaks, data: Data) -> Sequence[Premise]:
    """With positive probability the component tends to an attracting `end`. A rational f(Y) ~ c u^j then
    tends, with its average, to its value at that end. If the end is never reached, the exponent of f is j
    times the limit of L[log u], since the martingale part of log u has a bounded integrand. If the end is
    infinite and is reached, the solution explodes, which refutes the bounds that f breaks on its way.

    The means of a bounded f have the same limit, if the other end does not attract. And if Y - Y(P) has
    the exponent 0 on these paths, its second moment cannot decay exponentially, for then Borel-Cantelli
    would give it a negative exponent along the integers.
    """
    problem = goal.problem
    diffusion = diffusion_of(problem, data)
    end, other = diffusion.ends[data["end"]], diffusion.ends[1 - data["end"]]
    require(data["end"] in (0, 1) and end.attracts(), "the end does not attract")
    bound, subject = bound_of(problem), diffusion.observable(problem)
    premises: list[Premise] = []
    order = end.leading(subject)[1]
    require(order < float("inf"), "the observable is zero")
    if end.is_reached():
        require(end.value.is_infinite and order < 0, "the solution is not known beyond the end")
        level = sp.oo if bound.kind == "exponent" else end.limit(subject)
    elif bound.kind == "exponent":
        level = int(order) * end.rate()
        if bound.of_mean:
            require(is_upper(bound), "paths bound the exponent of a mean from below only")
            positive_only = isinstance(diffusion.system, Chart) and diffusion.system.change
            require(not (positive_only and other.attracts()), "the state may not stay positive")
            everywhere = over(problem, ())
            premises += owed("the observable is not negative", everywhere, Relation(subject, ">="))
    else:
        level = end.limit(subject)
        if bound.of_mean:
            require(
                not other.attracts() and min(order, other.leading(subject)[1]) >= 0, "the mean may differ"
            )
            premises += owed("the observable is bounded", diffusion.interval, TRUE, guards_of(subject))
    return beyond(problem, diffusion.history, level) + premises + diffusion.premises


def _recurrent(problem: Problem, data: Data) -> Diffusion:
    diffusion = diffusion_of(problem, data)
    require(not any(end.attracts() for end in diffusion.ends), "an end attracts")
    require(diffusion.system.covariance[0][0] != 0, "the component has no noise")
    return diffusion


def _recurrence(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If neither end attracts, the component returns to `visited` at arbitrarily late times. So the limsup
    and liminf of f enclose its value there, and those of log|f|/t enclose 0, if that value is not zero."""
    problem, setting = goal.problem, hypotheses(goal.problem)
    diffusion, bound = _recurrent(problem, data), bound_of(problem)
    require(not bound.of_mean and bound.kind != "average", "recurrence alone decides no average or mean")
    (visited,), premises = constants(problem, [data["visited"]])
    for relation in _between(visited, diffusion.ends[0].value, diffusion.ends[1].value):
        premises += owed("the level lies in the interval", setting, relation)
    level = sp.S(diffusion.system.restate(bound.subject).xreplace({diffusion.variable: visited}))
    if bound.kind == "exponent":
        premises += owed("the observable is not zero at that level", setting, Relation(level, "!="))
        level = sp.S.Zero
    return beyond(problem, diffusion.history, level) + premises + diffusion.premises


def _recurrence_to_end(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If neither end attracts, the component comes arbitrarily near each `end` at arbitrarily late times. So
    the limsup and liminf of f enclose its limit there."""
    problem = goal.problem
    diffusion, bound = _recurrent(problem, data), bound_of(problem)
    require(not bound.of_mean and bound.kind == "limit", "the claim is not about the limit of a path")
    level = diffusion.ends[data["end"]].limit(diffusion.observable(problem))
    return beyond(problem, diffusion.history, level) + diffusion.premises


def _null_recurrence(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let neither end attract, and the speed measure be infinite at one `end` only. If f is continuous, has
    a finite limit there and is integrable near the other end, its time average tends to that limit, by the
    ratio ergodic theorem."""
    problem = goal.problem
    diffusion, bound = _recurrent(problem, data), bound_of(problem)
    require(
        data["end"] in (0, 1) and not bound.of_mean and bound.kind == "average", "the claim is no average"
    )
    end, other = diffusion.ends[data["end"]], diffusion.ends[1 - data["end"]]
    subject = diffusion.observable(problem)
    require(not end.integrates(sp.S.One), "the speed measure is finite")
    require(other.integrates(sp.S.One) and other.integrates(subject), "the other end has weight")
    require(end.leading(subject)[1] >= 0, "the observable is unbounded")
    premises = owed("the observable is continuous", diffusion.interval, TRUE, guards_of(subject))
    return beyond(problem, diffusion.history, end.limit(subject)) + premises + diffusion.premises


def _stationary_average(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let neither end attract and the speed measure be finite, with stationary law pi. The time averages of
    f and of its mean tend to pi(f), by the ergodic and the renewal theorem, and their limsup and liminf
    enclose it. Let w = `gradient` have w/s' -> 0 at both ends, so that pi(b w + a w'/2) = 0. Then
    f + b w + a w'/2 >= `level` gives pi(f) >= level, and likewise for <=.

    The part of f that works against this bound must be integrable. An exponent is decided too: a mean
    whose average is not zero does not decay.
    """
    problem = goal.problem
    diffusion, bound = _recurrent(problem, data), bound_of(problem)
    y, subject, gradient = diffusion.variable, diffusion.observable(problem), data["gradient"]
    (level,), premises = constants(problem, [data["level"]])
    plain = gradient.free_symbols <= {y, *problem.setting.model.parameters} and is_formula(gradient)
    require(plain and gradient.is_rational_function(y), "the gradient is not a rational function")
    sign = 1 if is_upper(bound) else -1
    for end in diffusion.ends:
        require(end.integrates(sp.S.One), "the speed measure is infinite")
        require(end.has_no_flux(gradient), "the flux does not vanish at an end")
        helps = end.integrates(subject) or diffusion.cases.test(
            "the sign", sign * end.leading(subject)[0], ">"
        )
        require(helps, "the observable is not integrable")
    corrected = (
        subject
        + diffusion.system.drift[0] * gradient
        + diffusion.system.covariance[0][0] * gradient.diff(y) / 2
    )
    slack = sp.cancel(sign * (corrected - level))
    guards = (*guards_of(subject), *guards_of(gradient))
    premises += shown(
        "the stationary mean lies beyond the level", diffusion.interval, Relation(slack, ">="), guards
    )
    if bound.kind == "exponent":
        require(is_upper(bound), "an average bounds an exponent from below only")
        premises += owed("the stationary mean is positive", hypotheses(problem), Relation(level, ">"))
        level = sp.S.Zero
    return beyond(problem, diffusion.history, level) + premises + diffusion.premises


def _strict_local_martingale(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let Y live on (l, inf), never reach l and have the drift k (Y - l). Then M = exp(-k t) (Y - l) is a
    positive local martingale. If the diffusion with the further drift a/(Y - l) explodes, M is strict, and
    E[M] < M(0) at some time. So a relation fails if it is false for every such mean.

    Proof: were M a martingale, it would be the density of a law under which Y has that drift, and which is
    absolutely continuous up to each time, though Y explodes under it and not under the original one.
    """
    problem, model = goal.problem, goal.problem.setting.model
    diffusion = diffusion_of(problem, data)
    (low, high), y, system = diffusion.ends, diffusion.variable, diffusion.system
    drift, variance = system.drift[0], system.covariance[0][0]
    require(not isinstance(system, Chart), "the component is not linear")
    require(
        not low.value.is_infinite and high.value == sp.oo and not low.is_reached(), "Y does not live on a ray"
    )
    require(is_affine(drift, [y]) and variance != 0, "the drift is not affine")
    premises = vanishes("the drift vanishes at the lower end", problem, drift.xreplace({y: low.value}))
    tilted = End(diffusion.cases, y, drift + variance / (y - low.value), variance, sp.oo, -1)
    require(tilted.is_reached(), "the local martingale is a true one")
    mean = symbol("%mean")
    relation = relation_of(problem).map(lambda side: with_initial(model, side, diffusion.history))
    subjects = {node: system.restate(node.args[0]) for node in outermost(relation.gap, Mean)}
    require(
        all(is_affine(subject, [y]) for subject in subjects.values()), "a mean is not that of the component"
    )
    gap = relation.gap.xreplace({node: subject.xreplace({y: mean}) for node, subject in subjects.items()})
    require(not gap.has(Mean, *model.states), "a state stands outside the means")
    start = initially(model, system.forms[0], diffusion.history)
    formal = low.value + (start - low.value) * sp.exp(drift.diff(y) * t)
    smaller = over(problem, ()).assuming(Relation(mean, "<", formal), Relation(mean, ">", low.value))
    label = "the relation is false once the mean falls short"
    return premises + shown(label, smaller, Relation(gap, relation.sense).negated()) + diffusion.premises


RULES = (
    Rule("feller_exit", "Feller's test", Breaks, _feller_exit),
    Rule("repelling_end", "the scale function is infinite at the point", Breaks, _repelling_end),
    Rule(
        "attracting_end",
        "convergence to an end at which the scale function is finite",
        Breaks,
        _attracting_end,
    ),
    Rule("recurrence", "recurrence of a one-dimensional diffusion", Breaks, _recurrence),
    Rule("recurrence_to_end", "recurrence to an end of the interval", Breaks, _recurrence_to_end),
    Rule("null_recurrence", "null recurrence of a one-dimensional diffusion", Breaks, _null_recurrence),
    Rule("stationary_average", "the ergodic theorem in one dimension", Breaks, _stationary_average),
    Rule("strict_local_martingale", "a strict local martingale", Breaks, _strict_local_martingale),
)
