"""Exponential decay, block by block: each theorem adds one quantity to those that are known to decay.

`inputs` lists triples (g, j, power) with |g| <= C |known[j]|^power, so g decays too. In the mean that
needs power <= 1, by Jensen's inequality. Almost surely, a state whose deviation decays is also held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.domination import bounded_by
from itocheck.proofs.checker.theorems.goals import Decay, Dominated, Eventually, Gain, Memory, Order, Slack
from itocheck.proofs.checker.theorems.matrices import characteristic, matrix_from, second_moment_matrix
from itocheck.proofs.checker.theorems.regularity import continuous, smooth
from itocheck.proofs.checker.theorems.settings import (
    at_point,
    constant_from,
    defined,
    expression_from,
    is_constant,
    must,
    noises,
    only_at,
    power_from,
    variance,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.statements import Bound
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Symbol, t


def _held_by(model: Model, gauges: Sequence[Expr]) -> tuple[Symbol, ...]:
    """The states whose deviation from a constant, or its square, is among the gauges."""
    bases = [gauge.base if gauge.is_Pow and gauge.exp == 2 else gauge for gauge in gauges]
    return tuple(
        x for x in model.states if any(is_constant(model, base + s * x) for base in bases for s in (1, -1))
    )


def slack_for(goal: Decay, gauges: Sequence[Expr]) -> Slack:
    """A bound on the held states differs from path to path."""
    return Slack(() if goal.mean or goal.uniform else _held_by(goal.setting.model, gauges), Memory.FADING)


def _inputs(goal: Decay, data: Data) -> tuple[Expr, Slack, list[Premise]]:
    """A gauge that decays, the slack that estimates against it may use, and the premises for both."""
    gauges, premises = [], []
    for entry, index, power in data.get("inputs", ()):
        gauge, power = expression_from(entry), power_from(power)
        require(power <= 1 or not goal.mean, "a higher moment need not decay")
        if gauge != goal.known[index] or power != 1:
            premises += defined(goal.setting, gauge)
            premises.append(Premise(f"{gauge} decays", Order(goal.setting, gauge, goal.known[index], power)))
        gauges.append(gauge)
    total = sp.Add(*gauges)
    return total, slack_for(goal, gauges), premises + _small_near_point(goal, total)


def _small_near_point(goal: Decay, *functionals: Expr) -> list[Premise]:
    if not goal.point:
        return []
    there = only_at(goal.setting, goal.point)
    premises = continuous(there, *functionals)
    for functional in functionals:
        premises += must(
            "V vanishes at the point", there, at_point(there.model, functional, goal.point), "=="
        )
    return premises


def _then(goal: Decay, gauge: Expr) -> Premise:
    return Premise("the rest follows", replace(goal, known=(*goal.known, gauge)))


def follows(goal: Decay, data: Data) -> list[Premise]:
    """What is at most C <g>, over lags with an exponential moment, decays if g does."""
    total, slack, premises = _inputs(goal, data)
    return premises + bounded_by(
        "the decaying quantities bound the rest", goal.setting, goal.subject, total, slack
    )


def krasovskii(goal: Decay, data: Data) -> list[Premise]:
    """The Lyapunov-Krasovskii theorem, with an input. Let V >= 0 be smooth, w a gauge, and u decay. If
    L[V] <= C <u> - k |w| and |w| <= C V <= C' <w>, over lags with an exponential moment, w decays.

    Proof. For small c, Fubini's theorem bounds the integral of c exp(c t) V by half that of
    k exp(c t) |w|, and a term from the history. So exp(c t) V + the integral of k exp(c t) |w|/2 is
    non-negative, and a local supermartingale up to the integral of C exp(c t) <u>, which converges.
    Fatou's lemma bounds its mean, the semimartingale convergence theorem its paths, and Ville's
    inequality its supremum in probability.

    With `neutral`, w >= 0 is smooth and L[w] <= C <w + u>, in place of |w| <= C V. The integral of
    exp(c t) w converges as before, and the same argument then applies to w itself.
    With a `floor`, that takes the place of w in |w| <= C V and in the conclusion.
    """
    setting, model = goal.setting, goal.setting.model
    function, gauge = expression_from(data["V"]), expression_from(data["gauge"])
    total, slack, premises = _inputs(goal, data)
    floor = gauge if data.get("neutral") else expression_from(data.get("floor", gauge))
    premises += smooth(setting, function)
    if data.get("neutral") or function == floor:
        premises += must("V >= 0", setting, function, ">=")
    if data.get("neutral"):
        premises += smooth(setting, gauge) + must("w >= 0", setting, gauge, ">=")
        premises.append(
            Premise("L[w] <= C w", Dominated(setting, generator(model, gauge), gauge + total, slack=slack))
        )
    elif function != floor:
        premises.append(Premise("V >= k w", Dominated(setting, -function, sp.S.Zero, floor)))
    premises.append(
        Premise("L[V] <= -k w", Dominated(setting, generator(model, function), total, gauge, slack))
    )
    if function != gauge:
        premises.append(
            Premise("V <= C w, averaged over the delay", Dominated(setting, function, gauge, slack=slack))
        )
    return [*premises, *_small_near_point(goal, function, gauge), _then(goal, floor)]


def small_power(goal: Decay, data: Data) -> list[Premise]:
    """Stabilisation by noise. Let V >= 0 be smooth, with V L[V] - |noise V|^2/2 <= -k (V^2 + |noise V|^2).
    Unless V is `positive`, let L[V] <= C V on bounded sets too. Then V decays almost surely.

    Proof. For p < 2k, L[V^p] <= -p k V^p where V > 0, and the Lyapunov theorem applies to V^p. Once V
    is zero it stays so, since L[V] <= C V.
    """
    require(not goal.mean, "a small power says nothing of the mean")
    setting, model = goal.setting, goal.setting.model
    function = expression_from(data["V"])
    rate, spread = generator(model, function), variance(model, function)
    premises = smooth(setting, function) + stays_at_zero(goal, function, bool(data.get("positive")))
    descent = Dominated(setting, function * rate - spread / 2, sp.S.Zero, function**2 + spread)
    premises.append(Premise("L[V^p] <= -k V^p for small p", descent))
    return [*premises, *_small_near_point(goal, function), _then(goal, function)]


def stays_at_zero(goal: Decay | Eventually, function: Expr, positive: bool) -> list[Premise]:
    """V > 0 throughout, or else V >= 0 and 0 absorbs it."""
    setting, model = goal.setting, goal.setting.model
    if positive:
        return must("V > 0", setting, function, ">")
    absorbing = Dominated(setting, generator(model, function), function, slack=Slack((*model.states, t)))
    return [*must("V >= 0", setting, function, ">="), Premise("V stays at zero", absorbing)]


def negative_exponent(goal: Decay, data: Data) -> list[Premise]:
    """A continuous quantity whose sample exponent is negative decays almost surely."""
    require(
        not (goal.mean or goal.point or goal.uniform), "an exponent speaks of single paths, in the long run"
    )
    gauge = expression_from(data["gauge"])
    negative = Eventually(goal.setting, Bound("exponent", gauge, False, "<", sp.S.Zero))
    return [
        *continuous(goal.setting, gauge),
        Premise(f"the exponent of {gauge} is negative", negative),
        _then(goal, gauge),
    ]


def halanay(goal: Decay, data: Data) -> list[Premise]:
    """A vector Halanay inequality, in the first moment (`order` 1) or the second (2).

    Take smooth coordinates y_i with weights r_i > 0. Split L[y_i] into an own part, couplings e with
    |e| <= g <y_j>, and an input; write G_i for the sum of g r_j over the couplings.

    Order 1: y_i >= 0, the own part is at most -a_i y_i, the input is at most C <u>, and a_i r_i > G_i.
    Order 2: y_i times the own part is at most -a_i y_i^2. The coefficient of each noise k is a sum
    of couplings, with a total G_ik, and of an input. The square of every input is at most C <u>, and
    2 a_i r_i^2 > 2 r_i G_i + sum_k G_ik^2.

    If u decays, so does the sum of y_i^order.

    Proof. By Young's and Jensen's inequalities V_i = (y_i/r_i)^order satisfies
    L[V_i] <= -b_i V_i + sum_j c_ij <V_j> + C <u>, against probability measures, with
    b_i > sum_j c_ij. So diag(b) - c is an M-matrix, and some weights q > 0 make q (diag(b) - c)
    positive. The sum of q_i V_i and of a Krasovskii term for each <V_j> meets the
    Lyapunov-Krasovskii theorem.
    """
    setting, model, order = goal.setting, goal.setting.model, data["order"]
    require(order in (1, 2), "the order is 1 or 2")
    total, slack, premises = _inputs(goal, data)
    coordinates = [expression_from(row["coordinate"]) for row in data["rows"]]
    weights = [constant_from(model, row["weight"]) for row in data["rows"]]

    def split(whole: Expr, part: Data) -> tuple[Expr, Expr]:
        """What the couplings and the input leave, and the couplings' total gain."""
        rest, gains = whole, sp.S.Zero
        for entry, index, bound in part.get("couplings", ()):
            term, gain = expression_from(entry), constant_from(model, bound)
            premises.extend(defined(setting, term, gain))
            premises.append(Premise(f"the gain of {term}", Gain(setting, term, coordinates[index], gain)))
            rest, gains = rest - term, gains + gain * weights[index]
        for entry in part.get("inputs", ()):
            term = expression_from(entry)
            premises.extend(defined(setting, term))
            premises.append(Premise(f"{term} decays", Dominated(setting, term**order, total, slack=slack)))
            rest -= term
        return rest, gains

    for y, r, row in zip(coordinates, weights, data["rows"], strict=True):
        rate = constant_from(model, row["rate"])
        premises += (
            smooth(setting, y) + defined(setting, r, rate) + must("a weight is positive", setting, r, ">")
        )
        own, gains = split(generator(model, y), row["drift"])
        room = rate * r - gains
        if order == 1:
            premises += must(f"{y} >= 0", setting, y, ">=")
            premises += must(f"{y} is damped", setting, own, "<=", -rate * y)
        else:
            premises += must(f"{y} is damped", setting, y * own, "<=", -rate * y**2)
            room *= 2 * r
            for entry, part in zip(noises(model, y), row["noises"], strict=True):
                left, spread = split(entry, part)
                premises += must("the noise is accounted for", setting, left, "==")
                room -= spread**2
        premises += must(f"the damping of {y} outweighs its couplings", setting, room, ">")
    gauge = sp.Add(*(y**order for y in coordinates))
    return [*premises, *_small_near_point(goal, *coordinates), _then(goal, gauge)]


def linear_system(goal: Decay, data: Data) -> list[Premise]:
    """Let dy = A y dt + sum C_k y dW_k. If the characteristic polynomial of the equation for the second
    moments has positive coefficients, |y|^2 decays. The condition is also necessary in mean square.

    Proof. That equation keeps the cone of positive semi-definite matrices, so its rightmost eigenvalue
    is real, and hence negative. The Lyapunov equation then has a positive definite solution, whose
    quadratic form meets the Lyapunov-Krasovskii theorem.
    """
    setting, model = goal.setting, goal.setting.model
    coordinates = sp.Matrix([expression_from(entry) for entry in data["coordinates"]])
    matrices = [matrix_from(model, rows) for rows in data["matrices"]]
    premises = defined(setting, *(entry for matrix in matrices for entry in matrix))
    for index, y in enumerate(coordinates):
        premises += smooth(setting, y)
        for rate, matrix in zip((generator(model, y), *noises(model, y)), matrices, strict=True):
            premises += must("the equation is linear", setting, rate, "==", (matrix * coordinates)[index])
    for coefficient in characteristic(second_moment_matrix(matrices))[1:]:
        premises += must(
            "the second moments' polynomial has positive coefficients", setting, coefficient, ">"
        )
    return [*premises, *_small_near_point(goal, *coordinates), _then(goal, coordinates.dot(coordinates))]


RULES = (
    Rule("linear_system", "the second moments of a linear system", Decay, linear_system),
    Rule("decay_follows", "the remaining states follow", Decay, follows),
    Rule("krasovskii", "the Lyapunov-Krasovskii theorem", Decay, krasovskii),
    Rule("small_power", "Lyapunov's theorem for a small power of V", Decay, small_power),
    Rule("negative_exponent", "a negative sample exponent", Decay, negative_exponent),
    Rule("halanay", "a vector Halanay inequality", Decay, halanay),
)
