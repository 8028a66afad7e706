"""Estimates up to a constant. Most theorems need some constant, and none in particular."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated, Gain, Memory, Order, Slack
from itocheck.proofs.checker.theorems.matrices import leading_minors, matrix_from
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.regularity import continuous
from itocheck.proofs.checker.theorems.settings import (
    closure,
    constant_and_rest,
    constant_from,
    defined,
    expression_from,
    guarded,
    is_constant,
    is_pointwise,
    must,
    power_from,
    whole,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.symbolic.nodes import Expr, Int, Past, outermost, t

ONE, ZERO = sp.S.One, sp.S.Zero


def bounded_by(label: str, setting: Setting, subject: Expr, gauge: Expr, slack: Slack) -> list[Premise]:
    """|subject| <= C <gauge>."""
    return (
        [] if subject in (0, gauge) else [Premise(label, Order(setting, subject, gauge, Fraction(1), slack))]
    )


def direct_bound(goal: Dominated, data: Data) -> list[Premise]:
    """small <= C large, for a constant C that the data give. Then small <= |C| |large|."""
    require(goal.reserve == 0, "the rule leaves no reserve")
    scale = constant_from(goal.setting.model, data.get("scale", 0))
    return defined(goal.setting, scale) + must(
        "the bound", goal.setting, goal.small, "<=", scale * goal.large
    )


def margin(goal: Dominated, data: Data) -> list[Premise]:
    """Take constants c_j > 0 and terms m_j >= 0 with |reserve| <= C sum m_j.

    If small + sum c_j m_j <= C' <large>, the goal holds with k = min c_j / C.
    """
    setting = goal.setting
    terms = [(constant_from(setting.model, c), expression_from(m)) for c, m in data["terms"]]
    premises = defined(setting, *(part for term in terms for part in term))
    for rate, term in terms:
        premises += must("the rate is positive", setting, rate, ">") + must(
            "a term's sign", setting, term, ">="
        )
    rest = replace(goal, small=goal.small + sp.Add(*(c * m for c, m in terms)), reserve=ZERO)
    covered = bounded_by(
        "the margin covers", setting, goal.reserve, sp.Add(*(m for _, m in terms)), Slack(goal.slack.held)
    )
    return [*premises, Premise("the bound, with its margin", rest), *covered]


def quadratic_margin(goal: Dominated, data: Data) -> list[Premise]:
    """If small + z' Q z <= C <large> and Q has positive leading minors, the margin is k |z|^2 (Sylvester)."""
    setting = goal.setting
    atoms = sp.Matrix([expression_from(atom) for atom in data["atoms"]])
    form = matrix_from(setting.model, data["form"])
    require(form == form.T, "the form must be symmetric")
    premises = defined(setting, *atoms, *form)
    for minor in leading_minors(form):
        premises += must("the form is positive definite", setting, minor, ">")
    rest = replace(goal, small=goal.small + (atoms.T * form * atoms)[0], reserve=ZERO)
    covered = bounded_by("the margin covers", setting, goal.reserve, atoms.dot(atoms), Slack(goal.slack.held))
    return [*premises, Premise("the bound, with its margin", rest), *covered]


def reversed_margin(goal: Dominated, data: Data) -> list[Premise]:
    """If k |small| <= large, then small <= C large."""
    require(goal.reserve == 0, "the rule leaves no reserve")
    return [
        Premise("the margin", Dominated(goal.setting, -goal.large, ZERO, goal.small, Slack(goal.slack.held)))
    ]


def through(goal: Dominated, data: Data) -> list[Premise]:
    """It is enough to bound something larger."""
    larger = expression_from(data["larger"])
    return [
        *must("a simpler bound", goal.setting, goal.small, "<=", larger),
        Premise("its size", replace(goal, small=larger)),
    ]


def young(goal: Dominated, data: Data) -> list[Premise]:
    """Absorb terms by Young's inequality.

    Each term is a bounded coefficient times factors of order <large>^a |R|^b with a + b = 1 and
    a > 0, where R is the reserve, or any quantity if the goal has none. Such a term is at most
    C <large> + e |R| for every e > 0. So it is enough that what remains is at most -k |R|.

    A coefficient is bounded if it is continuous on a polyhedron that holds the domain, and reads
    only what is held. `bounds` holds further states, by giving each a lower and an upper bound.
    """
    setting, model = goal.setting, goal.setting.model
    reserve = expression_from(data.get("reserve", 0)) if goal.reserve == 0 else goal.reserve
    premises, held = [], list(goal.slack.held)
    for state, *ends in data.get("bounds", ()):
        require(state in model.states, "only states take bounds")
        for end, op in zip(ends, (">=", "<="), strict=True):
            premises += must(f"{state} is bounded", whole(setting), state, op, constant_from(model, end))
        held.append(state)
    slack = replace(goal.slack, held=tuple(held))
    gauges = {"large": (goal.large, slack), "reserve": (reserve, Slack(slack.held)), "bounded": (ONE, slack)}
    coefficients, orders, total = [], {}, ZERO
    for coefficient, factors in data["terms"]:
        coefficients.append(product := expression_from(coefficient))
        powers = dict.fromkeys(gauges, Fraction(0))
        for entry, kind, power in factors:
            factor, (gauge, allowed) = expression_from(entry), gauges[kind]
            powers[kind] += power_from(power)
            product *= factor
            if factor != gauge or power != 1:
                orders[Order(setting, factor, gauge, Fraction(power), allowed)] = factor
        require(
            powers["large"] > 0 and powers["large"] + powers["reserve"] == 1, "a term has the wrong order"
        )
        total += product
    premises += _bounded_coefficients(setting, coefficients, slack) + defined(
        setting, reserve, *orders.values()
    )
    premises += [Premise(f"the size of {factor}", order) for order, factor in orders.items()]
    return [
        *premises,
        Premise("what remains", Dominated(setting, goal.small - total, ZERO, reserve, Slack(slack.held))),
    ]


def _bounded_coefficients(setting: Setting, coefficients: list[Expr], slack: Slack) -> list[Premise]:
    model, lags = setting.model, set()
    for coefficient in coefficients:
        loose = {node for node in coefficient.atoms(Past) if node.state not in slack.held}
        require(
            not coefficient.has(*set(model.states).difference(slack.held)), "a coefficient is not bounded"
        )
        require(t in slack.held or _untimed(coefficient), "a coefficient depends on t")
        if loose:
            discrete = not any(node.has(*loose) for node in outermost(coefficient, Int))
            require(slack.steps and discrete, "a coefficient reads a past that is not bounded")
            lags |= {node.lag for node in loose}
    premises = continuous(closure(setting, curved=set(model.states) <= set(slack.held)), *coefficients)
    for lag in sorted(lags, key=sp.default_sort_key):
        premises += must("the lag is positive", setting, constant_from(model, lag), ">")
    return premises


def _untimed(expression: Expr) -> bool:
    return not expression.xreplace({node: sp.Dummy() * node.lag for node in expression.atoms(Past)}).has(t)


def order_by_sides(goal: Order, data: Data) -> list[Premise]:
    """For the power p/q, |f|^q <= C gauge^p: bound f^q, and also -f^q if q is odd."""
    p, q = goal.power.numerator, goal.power.denominator
    slack = goal.slack if p == 1 else replace(goal.slack, memory=Memory.NONE)
    return [
        Premise("one side", Dominated(goal.setting, sign * goal.subject**q, goal.gauge**p, slack=slack))
        for sign in ((1, -1) if q % 2 else (1,))
    ]


def order_of_average(goal: Order, data: Data) -> list[Premise]:
    """An average of readings f_i at past times, where |f_i| <= C gauge^a_i and sum a_i = power <= 1.

    Their product is at most C (the sum of the gauge at those times)^power, and Jensen's inequality
    takes the concave power outside the integral. A reading with a_i = 0 is bounded.
    """
    setting = whole(goal.setting)
    spread = window(setting.model, goal.subject)
    powers = [power_from(power) if power else Fraction(0) for power in data["powers"]]
    require(sum(powers) == goal.power <= 1, "the powers must add up to the order, which is at most 1")
    require(is_pointwise(goal.gauge), "only a function of the present state can be averaged")
    plain = is_constant(setting.model, goal.gauge)
    require(plain or goal.slack.memory, "the past is not allowed here")
    fading = spread.fading if goal.slack.memory == Memory.FADING and not plain else ()
    premises = guarded("the delays are admissible", setting, (*spread.guards, *fading))
    premises += continuous(closure(setting) if spread.fading else setting, goal.gauge)
    for reading, power in zip(spread.readings, powers, strict=True):
        order = Order(
            setting, reading, goal.gauge if power else ONE, power or Fraction(1), Slack(goal.slack.held)
        )
        premises += [] if reading == goal.gauge and power == 1 else [Premise(f"the size of {reading}", order)]
    return premises


def gain_of_average(goal: Gain, data: Data) -> list[Premise]:
    """An average of readings f_i, with |f_j| <= c_j gauge for one j and |f_i| <= c_i for the others.

    Its gain is the product of the c_i, of the measure's mass and of the size of its constant factor.
    """
    setting = whole(goal.setting)
    factor, moving = constant_and_rest(setting.model, goal.subject)
    spread = window(setting.model, moving)
    bounds = [constant_from(setting.model, bound) for bound in data["bounds"]]
    require(is_pointwise(goal.gauge), "only a function of the present state can be averaged")
    require(data["carrier"] in range(len(bounds)), "one reading must carry the gauge")
    premises = guarded("the delays are admissible", setting, (*spread.guards, *spread.fading))
    premises += defined(setting, *bounds) + continuous(closure(setting), goal.gauge)
    for index, (reading, bound) in enumerate(zip(spread.readings, bounds, strict=True)):
        gauge = goal.gauge if index == data["carrier"] else ONE
        premises += must("a bound's sign", setting, bound, ">=")
        if data.get("signed"):
            premises += must(f"the sign of {reading}", setting, reading, ">=")
            premises += must(f"the size of {reading}", setting, reading, "<=", bound * gauge)
        else:
            premises += must(f"the size of {reading}", setting, reading**2, "<=", bound**2 * gauge**2)
    total = factor * spread.mass * sp.Mul(*bounds)
    return (
        premises
        + must("the gain", setting, total, "<=", goal.gain)
        + must("the gain", setting, -total, "<=", goal.gain)
    )


RULES = (
    Rule("direct_bound", "a bound with a given constant", Dominated, direct_bound),
    Rule("margin", "a bound with a margin", Dominated, margin),
    Rule("quadratic_margin", "a positive definite margin", Dominated, quadratic_margin),
    Rule("reversed_margin", "a margin, read as a bound", Dominated, reversed_margin),
    Rule("larger_bound", "a larger quantity", Dominated, through),
    Rule("young_absorption", "Young's inequality", Dominated, young),
    Rule("order_by_sides", "a bound on each side", Order, order_by_sides),
    Rule("order_of_average", "Jensen's inequality over the past", Order, order_of_average),
    Rule("gain_of_average", "the gain of a delayed term", Gain, gain_of_average),
)
