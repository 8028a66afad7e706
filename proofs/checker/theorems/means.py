"""Bounds on means. A local supermartingale that stays above an integrable variable is a supermartingale,
by Fatou's lemma, so each theorem here asks that what it bounds from above be moderate from below."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import sympy as sp

from itocheck.proofs.checker.theorems.domination import bounded_by
from itocheck.proofs.checker.theorems.goals import (
    Along,
    Dominated,
    Eventually,
    MeanCurve,
    Memory,
    Moderate,
    Order,
    Slack,
)
from itocheck.proofs.checker.theorems.limits import bound_of
from itocheck.proofs.checker.theorems.matrices import hurwitz_conditions, matrix_from
from itocheck.proofs.checker.theorems.regularity import continuous, smooth
from itocheck.proofs.checker.theorems.settings import (
    at_point,
    at_start,
    constant_from,
    defined,
    expression_from,
    expressions_in,
    guarded,
    is_pointwise,
    must,
    noises,
    power_from,
    require_fresh,
    states_in,
    within,
    without_noise,
)
from itocheck.proofs.checker.theorems.statements import linearised
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.proofs.statements import Moments
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Mean, Operator, symbol, t
from itocheck.symbolic.relations import Relation

ONE = sp.S.One


def _integrable_below(setting: Setting, *subjects: Expr) -> list[Premise]:
    return [Premise(f"{f} is integrable from below", Moderate(setting, -f)) for f in dict.fromkeys(subjects)]


def _curve_from(model: Model, value: object) -> Expr:
    curve = expression_from(value)
    require(not states_in(model, curve), "a curve depends on t and the parameters alone")
    return curve


def bounded_above(goal: Moderate, data: Data) -> list[Premise]:
    """What is at most a constant, or a constant on each bounded interval of time, is moderate."""
    slack = Slack(() if goal.uniform else (t,))
    return [Premise("it is bounded", Dominated(goal.setting, goal.subject, ONE, slack=slack))]


def linear_growth(goal: Moderate, data: Data) -> list[Premise]:
    """Let V >= 0 be smooth, and U = 1 + V satisfy L[U] <= C <U> and |noise U| <= C <U>. Then E sup U^n is
    finite on bounded intervals for every n, so what is at most C U^n, or C <U>, is moderate.

    For the uniform kind, L[U] <= C - k V and |noise U| <= C U. Then L[U^q] <= C' - k' U^q for q just
    above 1, so E[U^q] is bounded and what is at most C <U> is uniformly moderate.

    Proof. Itô's formula for the power, then the Burkholder-Davis-Gundy and Gronwall inequalities.
    """
    setting, model = goal.setting, goal.setting.model
    function, power = expression_from(data["V"]), power_from(data.get("power", 1))
    require(power.denominator == 1 and (power == 1 or not goal.uniform), "the power is too high")
    gauge, rate = 1 + function, generator(model, function)
    slack = Slack() if goal.uniform else Slack((t,), Memory.ANY)
    drift = (
        Dominated(setting, rate, ONE, function)
        if goal.uniform
        else Dominated(setting, rate, gauge, slack=slack)
    )
    premises = [
        *smooth(setting, function),
        *must("V >= 0", setting, function, ">="),
        Premise("the drift of V", drift),
    ]
    for entry in dict.fromkeys(noises(model, function)):
        premises += bounded_by("the noise of V grows linearly", setting, entry, gauge, slack)
    size = Dominated(setting, goal.subject, gauge ** int(power), slack=Slack(slack.held, Memory.ANY))
    return [*premises, Premise("V bounds it", size)]


def moments(goal: Along, data: Data) -> list[Premise]:
    """Bound each mean by `curves` (subject, op, curve); the statement must follow from those bounds."""
    setting, statement = goal.setting, goal.problem.statement
    require(isinstance(statement, Moments), "the statement is not about means")
    assert isinstance(statement, Moments)
    means = sorted(
        {node for part in expressions_in(statement) for node in part.atoms(Mean)}, key=sp.default_sort_key
    )
    names = {node: symbol(f"_mean{index + 1}") for index, node in enumerate(means)}
    require_fresh(names.values(), (goal, data))
    known, bounded, premises, values = setting, set(), [], dict(names)
    for entry, op, formula in data["curves"]:
        subject, curve = expression_from(entry), _curve_from(setting.model, formula)
        require(op in ("<=", ">=", "=="), "a curve bounds a mean from one side or both")
        bounded.add(node := Mean(subject))
        premises += defined(setting, subject, curve)
        premises.append(
            Premise(f"E[{subject}] {op} {curve}", MeanCurve(setting, goal.problem, subject, op, curve))
        )
        known = known.assuming(Relation(names[node], op, curve))
        if op == "==":
            values[node] = curve
    require(bounded == set(means), "each mean must be shown to be finite")
    guards = [guard.map(lambda side: side.xreplace(names)) for guard in goal.problem.guards]
    relations = [relation.map(lambda side: side.xreplace(values)) for relation in statement.relations]
    require(
        not any(part.has(Operator) for part in expressions_in((guards, relations))), "an operator remains"
    )
    require(not states_in(setting.model, relations), "a state occurs outside a mean")
    premises += guarded("the statement is defined", known, guards)
    for relation in relations:
        stated = relation.left, relation.op, relation.right
        if not any(
            relation.gap == fact.relation.gap and fact.relation.sense == relation.sense
            for fact in known.given
        ):
            premises += must("the claimed bound follows", known, *stated)
    return premises


def gronwall(goal: MeanCurve, data: Data) -> list[Premise]:
    """Dynkin's formula and Gronwall's lemma. Let f <= V with V smooth and L[V] <= a(t) - k(t) V. If B is
    smooth, V <= B at the start and B' >= a - k B, then E[f] <= B. For a lower bound, apply it to -f.

    Proof. With K the integral of k, exp(K) (V - B) is a local supermartingale that starts at or below zero.
    """
    setting, model = goal.setting, goal.setting.model
    require(goal.op != "==", "an equality needs both sides")
    sign = 1 if goal.op == "<=" else -1
    subject, curve = sign * goal.subject, sign * goal.curve
    function, rate = expression_from(data["V"]), _curve_from(model, data["rate"])
    source = _curve_from(model, data["source"])
    premises = smooth(setting, function) + smooth(setting, curve) + defined(setting, rate, source)
    premises += continuous(setting, rate) if rate.has(t) else []
    premises += must("V bounds the subject", setting, subject, "<=", function)
    premises += must("L[V] <= a - k V", setting, generator(model, function), "<=", source - rate * function)
    premises += must(
        "the bound is a supersolution", setting, derivative(curve, t) + rate * curve, ">=", source
    )
    premises += at_start("the bound holds at the start", goal.problem, function, "<=", curve)
    return premises + _integrable_below(setting, subject)


def both_sides(goal: MeanCurve, data: Data) -> list[Premise]:
    """An equality is two bounds."""
    return [
        Premise(label, replace(goal, op=op)) for label, op in (("from above", "<="), ("from below", ">="))
    ]


def _closed_system(
    setting: Setting, subject: Expr, data: Data
) -> tuple[list[Expr], sp.Matrix, sp.Matrix, list[Premise]]:
    """A basis with L[basis] = matrix (basis, 1), and the row that makes the subject of (basis, 1)."""
    model = setting.model
    basis = [expression_from(entry) for entry in data["basis"]]
    matrix = matrix_from(model, data["matrix"])
    weights = matrix_from(model, [data["weights"]])
    column = sp.Matrix([*basis, 1])
    premises = defined(setting, *matrix, *weights) + must(
        "the subject is a combination", setting, subject, "==", (weights * column)[0]
    )
    for entry, rate in zip(basis, matrix * column, strict=True):
        premises += smooth(setting, entry) + must(
            f"the equation of {entry} is closed", setting, generator(model, entry), "==", rate
        )
        premises += _integrable_below(setting, entry, -entry)
    return basis, matrix, weights, premises


def moment_equations(goal: MeanCurve, data: Data) -> list[Premise]:
    """If L maps a basis of moderate functions affinely to itself, the local martingales in Itô's formula
    are martingales. The means then solve a linear equation, whose solution is unique."""
    setting = goal.setting
    basis, matrix, weights, premises = _closed_system(setting, goal.subject, data)
    curves = [_curve_from(setting.model, entry) for entry in data["curves"]]
    column = sp.Matrix([*curves, 1])
    for entry, curve, rate in zip(basis, curves, matrix * column, strict=True):
        premises += smooth(setting, curve) + must(
            "the curve solves it", setting, derivative(curve, t), "==", rate
        )
        premises += at_start("the curve starts right", goal.problem, entry, "==", curve)
    return premises + must("the curve is the mean", setting, (weights * column)[0], goal.op, goal.curve)


def stationary_moments(goal: Eventually, data: Data) -> list[Premise]:
    """If the matrix of closed moment equations is Hurwitz, the means and their time averages tend
    exponentially to its rest point. If that is zero and the matrix less c is Hurwitz, the exponent of
    a mean is below c."""
    setting, bound = goal.setting, goal.bound
    require(bound.of_mean, "moment equations speak of means")
    value = constant_from(setting.model, bound.value)
    basis, matrix, weights, premises = _closed_system(setting, bound.subject, data)
    rest = sp.Matrix([*(constant_from(setting.model, entry) for entry in data["rest"]), 1])
    premises += defined(setting, *rest)
    for rate in matrix * rest:
        premises += must("the rest point solves the equations", setting, rate, "==")
    square, limit = matrix[:, : len(basis)], (weights * rest)[0]
    if bound.kind == "exponent":
        require(bound.op in ("<", "<="), "the spectrum bounds an exponent from above")
        square -= value * sp.eye(len(basis))
        premises += must("the mean tends to zero", setting, limit, "==")
    else:
        premises += must("the limit meets the bound", setting, limit, bound.op, value)
    for part in hurwitz_conditions(square):
        premises += must("the matrix is Hurwitz", setting, part, ">")
    return premises


def mean_limit(goal: Eventually, data: Data) -> list[Premise]:
    """If f - c <= V and L[V] <= -k V with k > 0, then E[f] <= c + V(0) exp(-k t)."""
    require(goal.bound.kind != "exponent", "expected a limit or an average")
    subject, value = bound_of(goal, goal.bound.kind, "<=", mean=True)
    setting, model = goal.setting, goal.setting.model
    function, rate = expression_from(data["V"]), constant_from(model, data["rate"])
    premises = smooth(setting, function) + must("the rate is positive", setting, rate, ">")
    premises += must("V bounds the subject", setting, subject - value, "<=", function)
    premises += must("L[V] <= a - k V", setting, generator(model, function), "<=", -rate * function)
    return premises + _integrable_below(setting, subject)


def mean_average(goal: Eventually, data: Data) -> list[Premise]:
    """If L[V] + f <= c, the integral of E[f] over [0, t] is at most c t + V(0) - E[V]. So the average of
    E[f] is in the end at most c, if E[V] is bounded below."""
    subject, value = bound_of(goal, "average", "<=", mean=True)
    setting, function = goal.setting, expression_from(data["V"])
    premises = smooth(setting, function) + continuous(setting, subject)
    premises += must("L[V] + f <= c", setting, generator(setting.model, function) + subject, "<=", value)
    below = Premise("E[V] is bounded below", Moderate(setting, -function, True))
    return [*premises, below, *_integrable_below(setting, subject)]


def mean_growth(goal: Eventually, data: Data) -> list[Premise]:
    """Let f >= 0 and V > 0 be moderate, with V <= C f and L[V] >= c V. Then exp(-c t) V is a
    submartingale, so the exponent of E[f] is at least c."""
    subject, value = bound_of(goal, "exponent", ">=", mean=True)
    setting, function = goal.setting, expression_from(data["V"])
    premises = smooth(setting, function) + must("V > 0", setting, function, ">")
    premises += must("the subject's sign", setting, subject, ">=")
    premises += (
        [] if function == subject else [Premise("V <= C f", Order(setting, function, subject, Fraction(1)))]
    )
    premises += must("L[V] >= c V", setting, generator(setting.model, function), ">=", value * function)
    return [*premises, Premise("the mean is finite", Moderate(setting, subject))]


def linear_mean(goal: Eventually, data: Data) -> list[Premise]:
    """Let the drift and f be affine in the history, and the states moderate. Then Itô's integrals are
    martingales and, by Fubini's theorem, the mean of the solution solves the equation without its noise.
    So E[f] is f along a solution of that equation, in the whole space."""
    setting, model, bound = goal.setting, goal.setting.model, goal.bound
    require(bound.of_mean and is_pointwise(bound.subject), "expected the mean of a function of the present")
    anywhere, origin = within(setting, ()), [sp.S.Zero] * len(model.states)
    premises = continuous(anywhere, bound.subject, *model.drift)
    for entry in (bound.subject, *model.drift):
        affine = at_point(model, entry, origin) + linearised(model, entry, origin)
        premises += must("the terms are affine", anywhere, entry, "==", affine)
    premises += _integrable_below(setting, *model.states, *(-state for state in model.states))
    calm = replace(anywhere, model=without_noise(anywhere.model))
    return [*premises, Premise("the mean's own equation", Eventually(calm, replace(bound, of_mean=False)))]


RULES = (
    Rule("bounded_above", "a bounded quantity", Moderate, bounded_above),
    Rule("linear_growth", "moments under linear growth", Moderate, linear_growth),
    Rule("moments", "bounds on each mean", Along, moments),
    Rule("dynkin_gronwall", "Dynkin's formula and Gronwall's lemma", MeanCurve, gronwall),
    Rule("mean_sides", "each side", MeanCurve, both_sides),
    Rule("moment_equations", "closed moment equations", MeanCurve, moment_equations),
    Rule("stationary_moments", "stable moment equations", Eventually, stationary_moments),
    Rule("mean_limit", "Dynkin's formula and Gronwall's lemma, in the limit", Eventually, mean_limit),
    Rule("mean_average", "Dynkin's formula, averaged over time", Eventually, mean_average),
    Rule("linear_mean", "the equation of the mean, for a linear drift", Eventually, linear_mean),
    Rule("mean_growth", "the exponent of a submartingale", Eventually, mean_growth),
)
