"""Sample exponents and time averages, from Itô's formula and the strong law for martingales."""

from __future__ import annotations

import sympy as sp

from itocheck.proofs.checker.theorems.decay import stays_at_zero
from itocheck.proofs.checker.theorems.goals import (
    Dominated,
    Eventually,
    Growth,
    Memory,
    Moderate,
    Order,
    Slack,
)
from itocheck.proofs.checker.theorems.limits import bound_of, ceiling
from itocheck.proofs.checker.theorems.regularity import continuous, smooth
from itocheck.proofs.checker.theorems.settings import (
    constant_from,
    defined,
    expression_from,
    must,
    noises,
    power_from,
    variance,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.proofs.statements import Bound
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation

ZERO = sp.S.Zero


def strong_law(goal: Growth, data: Data) -> list[Premise]:
    """Let W be smooth, with L[W] + rate <= value + u, where the time average of u is in the end at most
    0, and let level <= W + h with h = o(t). If the martingale part of W is o(t), Itô's formula gives
    the bound.

    The martingale is o(t) if its integrand is uniformly moderate. With `absorbed` the premise is
    instead L[W] + rate - u <= C - k |noise W|^2. By the exponential martingale inequality it is then
    at most e (C' t + the integral of the slack in the first inequality) + o(t) for every e > 0.
    With an `auxiliary` U >= 0 it is L[U] <= C - k (|noise W|^2 + |noise U|^2). The same inequality,
    for U, then shows that the quadratic variation of W is O(t).
    """
    setting, model = goal.setting, goal.setting.model
    function, source = expression_from(data["V"]), expression_from(data.get("input", 0))
    excess = expression_from(data.get("excess", 0))
    drift = generator(model, function) + goal.rate - source
    premises = smooth(setting, function) + continuous(setting, goal.rate, source) + defined(setting, excess)
    premises += must("L[V] + f <= c", setting, drift, "<=", goal.value)
    premises += must("V bounds the level", setting, goal.level, "<=", function + excess)
    if excess != 0:
        premises.append(Premise("the rest of V is o(t)", Moderate(setting, excess, True)))
    if data.get("absorbed"):
        absorbed = Dominated(setting, drift, sp.S.One, variance(model, function))
        premises.append(Premise("the drift absorbs the martingale", absorbed))
    elif "auxiliary" in data:
        other = expression_from(data["auxiliary"])
        spread = variance(model, function) + variance(model, other)
        premises += smooth(setting, other) + must("U >= 0", setting, other, ">=")
        premises.append(
            Premise(
                "the martingale's variation is O(t)",
                Dominated(setting, generator(model, other), sp.S.One, spread),
            )
        )
    else:
        for entry in dict.fromkeys(entry for entry in noises(model, function) if entry != 0):
            premises += [
                Premise("the martingale is o(t)", Moderate(setting, s * entry, True)) for s in (1, -1)
            ]
    averaged = Eventually(setting, Bound("average", source, False, "<=", ZERO))
    return premises + ([] if source == 0 else [Premise("the input vanishes on average", averaged)])


def time_average(goal: Eventually, data: Data) -> list[Premise]:
    """A time average is the growth of an integral.

    With `log` = k > 0, for f > 0 and a >= 0: if k log f + the integral of f is at most a t + o(t), the
    average of f is in the end at most a. If it is at least a t + o(t), the average is at least a.

    Proof. Write F for the integral of f. Then k (exp(F/k))' = f exp(F/k) is at most, or at least,
    exp((a t + o(t))/k). Integrate, and take logarithms.

    For the upper bound f may vanish, if it then stays at zero.
    """
    subject, value = bound_of(goal, "average", "<=")
    setting, level, premises = goal.setting, ZERO, []
    if "log" in data:
        weight, sign = constant_from(setting.model, data["log"]), -1 if data.get("lower") else 1
        level = sign * weight * sp.log(sign * subject)
        premises += must("the weight is positive", setting, weight, ">")
        positive = sign == -1 or not data.get("may_vanish")
        premises += stays_at_zero(goal, sign * subject, positive) + continuous(setting, subject)
        if not positive:
            premises += smooth(setting, subject)
            setting = setting.assuming(Relation(subject, ">"))
        premises += must("the bound is not negative", goal.setting, value, ">=") if sign == 1 else []
    return [*premises, Premise("the growth of the integral", Growth(setting, level, subject, value))]


def persistence(goal: Eventually, data: Data) -> list[Premise]:
    """Persistence in the mean, by invasion. Let f > 0 and r > 0. Let log f + the integral of g be at least
    r t + o(t), by the strong law, where g <= C <f> over lags with an exponential moment. Then the time
    average of f is in the end positive.

    Proof. By Fubini's theorem the integral of g is at most C' times that of f, and a constant from the
    history. The lemma of `time_average` puts the average at r/C' or above.
    """
    subject, value = bound_of(goal, "average", "<")
    setting, rare = goal.setting, -subject
    rate, crowding = constant_from(setting.model, data["rate"]), expression_from(data["crowding"])
    require(value == 0, "the theorem gives no level")
    premises = must("the quantity is positive", setting, rare, ">") + continuous(setting, rare)
    premises += defined(setting, rate) + must("it grows where it is rare", setting, rate, ">")
    small = Dominated(setting, crowding, rare, slack=Slack(memory=Memory.FADING))
    premises.append(Premise("the rest vanishes with it", small))
    return premises + strong_law(Growth(setting, -sp.log(rare), -crowding, -rate), data)


def average_of_limit(goal: Eventually, data: Data) -> list[Premise]:
    """The time average of a locally bounded quantity is in the end at most its limsup."""
    subject, value = bound_of(goal, "average", "<=")
    return [*continuous(goal.setting, subject), ceiling("the limit", goal.setting, subject, value)]


def _size(setting: Setting, subject: Expr, function: Expr, data: Data) -> tuple[Expr, list[Premise]]:
    power = power_from(data.get("power", 1))
    order = Premise("V bounds the subject", Order(setting, subject, function, power))
    return sp.Rational(power.numerator, power.denominator), [] if subject == function and power == 1 else [
        order
    ]


def log_exponent(goal: Eventually, data: Data) -> list[Premise]:
    """If |f| <= C V^p, the exponent of f is at most p times the growth of log V. A path on which V
    ever vanishes stays at zero, and has the exponent -inf."""
    subject, value = bound_of(goal, "exponent", "<=")
    setting, function, positive = goal.setting, expression_from(data["V"]), bool(data.get("positive"))
    power, premises = _size(setting, subject, function, data)
    premises += smooth(setting, function) + stays_at_zero(goal, function, positive)
    alive = setting if positive else setting.assuming(Relation(function, ">"))
    return [*premises, Premise("the growth of log V", Growth(alive, sp.log(function), ZERO, value / power))]


def lower_exponent(goal: Eventually, data: Data) -> list[Premise]:
    """If 0 < V <= C |f|^p, the exponent of f is at least -1/p times the growth of -log V."""
    subject, value = bound_of(goal, "exponent", ">=")
    setting, function = goal.setting, expression_from(data["V"])
    power, premises = _size(setting, function, subject, data)
    growth = Growth(setting, -sp.log(function), ZERO, -value * power)
    return [*premises, *must("V > 0", setting, function, ">"), Premise("the growth of -log V", growth)]


def subexponential(goal: Eventually, data: Data) -> list[Premise]:
    """What is uniformly moderate in size is o(t), so its exponent is at most 0."""
    subject, value = bound_of(goal, "exponent", "<=", mean=None)
    sizes = [Premise("the subject is o(t)", Moderate(goal.setting, side * subject, True)) for side in (1, -1)]
    return must("the bound is not negative", goal.setting, value, ">=") + sizes


def supermartingale_exponent(goal: Eventually, data: Data) -> list[Premise]:
    """Let V >= 0 be smooth, with L[V] <= c V and |f| <= C V^p. Then exp(-c t) V is a non-negative
    supermartingale, so the exponent of f is at most p c: almost surely, and in the mean if p <= 1."""
    subject, value = bound_of(goal, "exponent", "<=", mean=None)
    setting, function = goal.setting, expression_from(data["V"])
    power, premises = _size(setting, subject, function, data)
    premises += must("Jensen's inequality applies", setting, power, "<=", 1) if goal.bound.of_mean else []
    premises += smooth(setting, function) + must("V >= 0", setting, function, ">=")
    return premises + must(
        "L[V] <= c V", setting, generator(setting.model, function), "<=", value / power * function
    )


RULES = (
    Rule("strong_law", "Itô's formula and the strong law for martingales", Growth, strong_law),
    Rule("time_average", "a time average", Eventually, time_average),
    Rule("persistence", "persistence in the mean, by invasion", Eventually, persistence),
    Rule("average_of_limit", "the average of a quantity with a limit", Eventually, average_of_limit),
    Rule("log_exponent", "the sample exponent from log V", Eventually, log_exponent),
    Rule("lower_exponent", "the sample exponent from -log V", Eventually, lower_exponent),
    Rule("subexponential", "bounded moments and the Borel-Cantelli lemma", Eventually, subexponential),
    Rule(
        "supermartingale_exponent", "the exponent of a supermartingale", Eventually, supermartingale_exponent
    ),
)
