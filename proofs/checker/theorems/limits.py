"""Almost sure limits, and the steps that all long-run bounds share."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import sympy as sp

from itocheck.proofs.checker.theorems.definite import kept_away, wells
from itocheck.proofs.checker.theorems.goals import Decay, Dominated, Eventually, Growth, Order, Slack
from itocheck.proofs.checker.theorems.regularity import continuous, smooth
from itocheck.proofs.checker.theorems.settings import (
    at_values,
    closure,
    constant_from,
    defined,
    expression_from,
    has_bounded_memory,
    is_autonomous,
    is_pointwise,
    must,
    noises,
    states_in,
    whole,
    within,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.proofs.statements import Bound
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import MIRRORED, Condition, Relation
from itocheck.symbolic.signs import is_undefined


def bound_of(goal: Eventually, kind: str, op: str, mean: bool | None = False) -> tuple[Expr, Expr]:
    """The subject and the finite value of a bound of this form."""
    bound = goal.bound
    require(
        (bound.kind, bound.op) == (kind, op) and mean in (None, bound.of_mean), "the bound has another form"
    )
    return bound.subject, constant_from(goal.setting.model, bound.value)


def ceiling(label: str, setting: Setting, subject: Expr, value: Expr = sp.S.Zero, op: str = "<=") -> Premise:
    return Premise(label, Eventually(setting, Bound("limit", subject, False, op, value)))


def _like(goal: Eventually, label: str, **changes: object) -> Premise:
    return Premise(label, Eventually(goal.setting, replace(goal.bound, **changes)))  # type: ignore[arg-type]


def sides(goal: Eventually, data: Data) -> list[Premise]:
    """An equality is two bounds, and a lower bound on a limit or an average is an upper one on -f."""
    bound = goal.bound
    if bound.op == "==":
        return [_like(goal, "from above", op="<="), _like(goal, "from below", op=">=")]
    require(bound.op in (">", ">=") and bound.kind != "exponent", "the bound has no other side")
    return [
        _like(goal, "the opposite bound", subject=-bound.subject, op=MIRRORED[bound.op], value=-bound.value)
    ]


def sharper(goal: Eventually, data: Data) -> list[Premise]:
    """A bound follows from a sharper one."""
    bound, value = goal.bound, constant_from(goal.setting.model, data["value"])
    require(bound.op in ("<", "<=", ">", ">="), "only an inequality can be weakened")
    room = must("the constant is good enough", goal.setting, value, bound.op, bound.value)
    return [*room, _like(goal, "the sharper bound", op=bound.op[0] + "=", value=value)]


def shifted(goal: Eventually, data: Data) -> list[Premise]:
    """A constant may move from the subject of a limit or an average to its bound."""
    bound, shift = goal.bound, constant_from(goal.setting.model, data["shift"])
    require(bound.kind != "exponent", "an exponent is not additive")
    moved = _like(
        goal,
        "with the constant moved",
        subject=sp.expand_mul(bound.subject - shift),
        value=bound.value - shift,
    )
    return [*defined(goal.setting, shift), moved]


def by_decay(goal: Eventually, data: Data) -> list[Premise]:
    """What decays exponentially has a negative exponent and, like its time average, tends to zero."""
    bound, setting = goal.bound, goal.setting
    value = constant_from(setting.model, bound.value)
    if bound.kind == "exponent":
        require(bound.op in ("<", "<="), "decay bounds an exponent from above")
        decay = Premise("exponential decay", Decay(setting, bound.subject, bound.of_mean))
        return [*must("the bound is not negative", setting, value, ">="), decay]
    limit = constant_from(setting.model, data["limit"])
    decay = Premise("exponential decay", Decay(setting, bound.subject - limit, bound.of_mean))
    return [
        *must("the limit meets the bound", setting, limit, bound.op, value),
        *defined(setting, limit),
        decay,
    ]


def throughout(goal: Eventually, data: Data) -> list[Premise]:
    """f is at most g + c everywhere, and limsup g <= 0."""
    subject, value = bound_of(goal, "limit", "<=")
    excess = expression_from(data.get("excess", 0))
    premises = must("the bound holds throughout", goal.setting, subject, "<=", value + excess)
    vanishing = [] if excess == 0 else [ceiling("the excess vanishes", goal.setting, excess)]
    return premises + defined(goal.setting, excess) + vanishing


def by_continuity(goal: Eventually, data: Data) -> list[Premise]:
    """If states converge, so does a continuous function of them and of their past, by dominated
    convergence. The function may read other states, if they stay between `bounds`."""
    subject, value = bound_of(goal, "limit", "<=")
    setting, model = whole(goal.setting), goal.setting.model
    limits = {state: constant_from(model, limit) for state, limit in data["limits"]}
    premises, bounded = defined(setting, *limits.values()), set(limits)
    for state, *ends in data.get("bounds", ()):
        bounded.add(state)
        for end, op in zip(ends, (">=", "<="), strict=True):
            premises += must(f"{state} is bounded", setting, state, op, constant_from(model, end))
    require(states_in(model, subject) <= bounded <= set(model.states), "a state is not bounded")
    require(is_autonomous(subject), "the subject depends on t")
    for state, limit in limits.items():
        premises.append(ceiling(f"{state} converges", goal.setting, (state - limit) ** 2))
    faces = closure(setting, curved=False).model.domain
    rest = (Condition(Relation(state, "==", limit)) for state, limit in limits.items())
    reached = within(setting, (*faces, *rest))
    near = (
        reached
        if is_pointwise(subject) and states_in(model, subject) <= set(limits)
        else within(setting, faces)
    )
    there = at_values(subject, limits)
    require(not is_undefined(there), "the subject is undefined in the limit")
    return (
        premises + continuous(near, subject) + must("the limit meets the bound", reached, there, "<=", value)
    )


def differential_inequality(goal: Eventually, data: Data) -> list[Premise]:
    """Let V have no noise, and L[V] <= -k V + u with k > 0 and limsup u <= 0. Then limsup V <= 0, by
    variation of constants along each path."""
    subject, value = bound_of(goal, "limit", "<=")
    setting, model = goal.setting, goal.setting.model
    rate, source = constant_from(model, data["rate"]), expression_from(data.get("input", 0))
    premises = (
        smooth(setting, subject) + must("the rate is positive", setting, rate, ">") + defined(setting, source)
    )
    for entry in dict.fromkeys(noises(model, subject)):
        premises += must("the quantity has no noise", setting, entry, "==")
    premises += must(
        "L[V] <= -k V", setting, generator(model, subject), "<=", source - rate * (subject - value)
    )
    return premises + ([] if source == 0 else [ceiling("the input vanishes", setting, source)])


def unbounded(goal: Eventually, data: Data) -> list[Premise]:
    """A quantity f >= 0 with a positive sample exponent tends to infinity."""
    bound = goal.bound
    require(
        (bound.kind, bound.of_mean) == ("limit", False) and bound.op in (">", ">="), "expected a lower limit"
    )
    growing = _like(goal, "the exponent is positive", kind="exponent", op=">", value=sp.S.Zero)
    return [*must("the quantity's sign", goal.setting, bound.subject, ">="), growing]


def restart(goal: Decay | Eventually | Growth, data: Data) -> list[Premise]:
    """If limsup g < M, almost every path stays below M from some whole time on. With autonomous
    coefficients and a bounded delay it is from then on a solution in the domain cut by g < M."""
    setting, model = goal.setting, goal.setting.model
    if isinstance(goal, Decay):
        single = not (goal.mean or goal.point or goal.known or goal.uniform)
        require(single, "only the far future of each path may matter")
        subjects: tuple[Expr, ...] = (goal.subject,)
    elif isinstance(goal, Eventually):
        require(not goal.bound.of_mean, "only the far future of each path may matter")
        subjects = (goal.bound.subject,)
    else:
        subjects = (goal.level, goal.rate)
    function, level = expression_from(data["function"]), constant_from(model, data["level"])
    require(
        is_pointwise((function, subjects)) and setting == whole(setting), "expected functions of the present"
    )
    require(
        is_autonomous(model.coefficients) and has_bounded_memory(model.coefficients),
        "the delay is not bounded",
    )
    later = within(setting, (*model.domain, Condition(Relation(function, "<", level))))
    return [
        *continuous(setting, *subjects),
        *defined(setting, function, level),
        ceiling(f"in the end {function} < {level}", setting, function, level, "<"),
        Premise("from then on", replace(goal, setting=later)),
    ]


def _at_one_time(model: Model, rate: Expr, settled: dict[Symbol, Expr]) -> Expr:
    """With the limits of the `settled` states put in, and moved to the present if it then reads one time."""
    rest = normal_form(at_values(rate, settled), model)
    pasts = rest.atoms(Past)
    if len({node.lag for node in pasts}) == 1 and not rest.has(Int, *model.states) and is_autonomous(rest):
        return rest.xreplace({node: node.state for node in pasts})
    return rest


def limit_set(goal: Eventually, data: Data) -> tuple[Setting, list[Premise]]:
    """Where the limit points of a path lie, by LaSalle's theorem, and the premises for that."""
    setting, model = whole(goal.setting), goal.setting.model
    function, loss = expression_from(data["V"]), expression_from(data["loss"])
    require(is_autonomous(model.coefficients) and is_pointwise(loss), "LaSalle's theorem needs autonomy")
    parts = wells(setting, function, data)
    gauge = 1 + parts.rest + sp.Add(*parts.walls)
    away, premises = kept_away(setting, gauge, data, Slack())
    premises += [*smooth(setting, function), *parts.premises, *must("V >= 0", setting, parts.rest, ">=")]
    premises.append(Premise("L[V] <= -k w", Dominated(setting, generator(model, function), sp.S.Zero, loss)))
    for state in model.states:
        premises.append(Premise(f"V grows with {state}", Order(setting, state, gauge, Fraction(1))))
    inside = closure(setting, (*parts.walls, *away))
    premises += continuous(inside, loss, *model.coefficients)
    limits = inside.assuming(Relation(loss, "=="))
    for entry in dict.fromkeys(noises(model, function)) if data.get("quiet") else ():
        require(is_pointwise(entry), "the noise of V depends on the past")
        premises += continuous(inside, entry)
        limits = limits.assuming(Relation(entry, "=="))
    settled: dict[Symbol, Expr] = {}
    for entry in data.get("vanishing", ()):
        vanishing = expression_from(entry)
        require(is_pointwise(vanishing) and vanishing.is_polynomial(*model.states), "expected a polynomial")
        premises += must(f"{vanishing} tends to 0", limits, vanishing, "==") + defined(inside, vanishing)
        limits = limits.assuming(Relation(vanishing, "=="))
        for state in model.states:
            if not (state - vanishing).has(*model.states):
                settled[state] = state - vanishing
        for rate in (generator(model, vanishing), *noises(model, vanishing)):
            present = _at_one_time(model, rate, settled)
            if present != 0 and is_pointwise(present) and not is_undefined(present):
                limits = limits.assuming(Relation(present, "=="))
    return limits, premises


def lasalle(goal: Eventually, data: Data) -> list[Premise]:
    """The stochastic LaSalle theorem. Let V >= 0 be smooth and proper, with L[V] <= -k |w|. Let w and the
    autonomous coefficients be continuous on the closure, off the faces where V is infinite. Then each
    limit point of almost every path has w = 0 and, with `quiet`, noise V = 0. If a polynomial g
    vanishes at all limit points, so do L[g] and its noise, unless they read states without a limit
    at several times.

    Proof. By the semimartingale convergence theorem V converges, and |w| and |noise V|^2 have finite
    integrals. So the path stays in a compact set, on which the coefficients are bounded. Whenever a
    continuous function is far from 0 it then stays so for a fixed time with a fixed probability. By
    Lévy's Borel-Cantelli lemma that cannot happen infinitely often to one whose integral is finite,
    nor to the drift or the noise of a g that converges.
    """
    subject, value = bound_of(goal, "limit", "<=")
    require(is_pointwise(subject), "the subject must be a function of the present")
    limits, premises = limit_set(goal, data)
    return (
        premises
        + continuous(limits, subject)
        + must("the limit set meets the bound", limits, subject, "<=", value)
    )


RULES = (
    Rule("long_run_sides", "each side", Eventually, sides),
    Rule("sharper_bound", "a sharper bound", Eventually, sharper),
    Rule("shifted_bound", "a constant moved across", Eventually, shifted),
    Rule("limit_by_decay", "exponential decay", Eventually, by_decay),
    Rule("bound_throughout", "a bound that holds at all times", Eventually, throughout),
    Rule("limit_by_continuity", "continuity at the limit", Eventually, by_continuity),
    Rule(
        "differential_inequality", "a pathwise differential inequality", Eventually, differential_inequality
    ),
    Rule("unbounded_growth", "exponential growth", Eventually, unbounded),
    Rule("absorbing_set", "an absorbing set", (Decay, Eventually, Growth), restart),
    Rule("lasalle", "the stochastic LaSalle theorem", Eventually, lasalle),
)
