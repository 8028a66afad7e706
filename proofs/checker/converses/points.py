"""Converse theorems that look at a single history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    ATTRACTING,
    TRUE,
    Breaks,
    History,
    Point,
    approach,
    at_rest,
    beyond,
    bound_of,
    constants,
    degree_of,
    equation_guards,
    function_from,
    guards_at,
    hypotheses,
    initially,
    is_affine,
    moves,
    owed,
    point_from,
    property_of,
    relation_of,
    shown,
    squared_distance,
    start_of,
    vanishes,
    with_initial,
)
from itocheck.proofs.checker.converses.growth import ito_applies
from itocheck.proofs.checker.converses.linearisation import upstream
from itocheck.proofs.checker.converses.regions import (
    is_autonomous,
    region_of,
    regularity,
    require_continuous,
    rows_of,
    starts_within,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator, generator_guards, noise
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Density, Expr, Int, Mean, Operator, Past, outermost, symbol, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Guard, Relation

HIGHEST_DERIVATIVE = 3


def _at_time(guards: Sequence[Guard], time: Expr) -> list[Guard]:
    return [guard.map(lambda side: sp.S(side.xreplace({t: time}))) for guard in guards]


def _not_an_equilibrium(goal: Breaks, data: Data) -> Sequence[Premise]:
    """If a coefficient of the equations `rows` is not zero at P at some `time`, P is no equilibrium, and
    so is not stable.

    If those equations are autonomous and continuous, with bounded memory, no solution tends to P either.
    Proof: along one that did, X(t + 1) - X(t) would tend to 0, but its conditional law would tend to the
    normal law whose mean and covariance are the coefficients at P.
    """
    problem, model = goal.problem, goal.problem.setting.model
    claim = property_of(problem, "equilibrium", "stable", "asymptotically_stable", ATTRACTING)
    (time,), premises = constants(problem, [data["time"]])
    require(time.is_Rational and time >= 0, "the time is negative")
    entries = _coefficients(model, data["rows"])
    if claim.name == ATTRACTING:
        require(all(is_autonomous(model, entry) for entry in entries), "the equations depend on time")
        require(not any(entry.has(sp.oo, -sp.oo) for entry in entries), "the memory is unbounded")
        require_continuous(model, entries)
    values = [at_rest(model, entry, claim.point).xreplace({t: time}) for entry in entries]
    values = [value for value in values if value != 0]
    size = values[0] if len(values) == 1 else sp.Add(*(value**2 for value in values))
    guards = _at_time(guards_at(model, equation_guards(model, data["rows"]), claim.point), time)
    label = "the drift or the noise does not vanish at the point"
    return premises + shown(label, hypotheses(problem), Relation(size, "!="), guards)


def _not_positive_definite(goal: Breaks, data: Data) -> Sequence[Premise]:
    """V is not positive definite if it is not zero at P, or is not positive at another `point` that
    starts approach along the segment from `start`."""
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    claim = property_of(problem, "positive_definite")
    point, premises = (claim.point, []) if data["point"] is None else point_from(problem, data["point"])
    value = at_rest(model, claim.function, point).xreplace({t: 0})
    guards = _at_time(
        guards_at(model, (*problem.guards, *guards_of(claim.function, model)), point), sp.S.Zero
    )
    if data["point"] is None:
        return shown("the function is not zero at the point", setting, Relation(value, "!="), guards)
    inside, defined = point_from(problem, data["start"])
    premises += defined + approach(problem, point, inside)
    premises += owed("the two points differ", setting, Relation(squared_distance(point, claim.point), ">"))
    return premises + shown(
        "the function is not positive at another point", setting, Relation(value, "<="), guards
    )


def _resting_solution(goal: Breaks, data: Data) -> Sequence[Premise]:
    """A start at which the coefficients vanish at all times and are locally Lipschitz never moves. Every
    limit and average is then the value at the start, and every exponent is 0, or -inf if that value is 0."""
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    bound = bound_of(problem)
    history, premises = start_of(problem, data)
    point = tuple(history[state] for state in model.states)
    require(not any(value.has(t) for value in point), "the start is not constant")
    guards = equation_guards(model, range(len(point)))
    guards += [guard for entry in model.coefficients for guard in regularity(model, entry, kinks=True)]
    premises += owed("the equations are regular at the start", setting, TRUE, guards_at(model, guards, point))
    for entry in model.coefficients:
        premises += vanishes("the start is an equilibrium", problem, at_rest(model, entry, point))
    value = at_rest(model, bound.subject, point)
    require(not moves(value, model) and not value.has(Operator), "the observable depends on time")
    if bound.kind == "exponent" and value != 0:
        premises += owed("the observable is not zero at the start", setting, Relation(value, "!="))
    level = value if bound.kind != "exponent" else -sp.oo if value == 0 else sp.S.Zero
    return premises + beyond(problem, history, level)


def _exit_through_face(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let h > 0, h >= 0 or h == 0 be the domain's condition number `face`, with h a polynomial. Take a
    history on the boundary, with h = 0 at present, that is a limit of starts. If the coefficient of the
    `noise` in dh is not zero there, or if L[h] points outward, the domain is not invariant. All the
    equations that h depends on, however indirectly, must be continuous there: a force that is infinite at
    a wall turns a velocity round in no time.

    Proof: by continuity, for a short time that does not depend on the start, h has a drift below -c or
    a bounded drift and a quadratic variation above c t. From near enough the face it turns negative with
    positive probability.

    The history is at `point` now and at `before` in the past: the limit of ever steeper ramps, which
    lie in the domain since that is convex, and which no positive lag can tell apart from it. An integral,
    or a lag that may be 0, also reads the ramp, so its equation must be defined all along that.
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    property_of(problem, "invariant")
    face = model.domain[data["face"]].relation
    require(
        face.sense != "!=" and degree_of(face.gap, model.states) < float("inf"), "the face is not polynomial"
    )
    point, premises = point_from(problem, data["point"])
    before, defined = point_from(problem, data["before"])
    inside, also_defined = point_from(problem, data["start"])
    premises += defined + also_defined + approach(problem, point, inside)
    rows = upstream(model, rows_of(model, face.gap))
    require_continuous(model, _coefficients(model, rows))
    needed = equation_guards(model, rows)
    if before != point:
        direct = rows_of(model, face.gap)
        premises += _ramp(problem, _coefficients(model, direct), before, inside)
        # The lags of the face's own equations are shown to be positive.
        lagging = [guard for guard in equation_guards(model, direct) if not guard.ranges]
        premises += _along_ramp(problem, [guard for guard in needed if guard not in lagging], point, before)
    premises += vanishes("the history ends on the face", problem, at_rest(model, face.gap, point))
    if data["noise"] is None:
        entry, label = generator(model, face.gap), f"the drift points out where {text(face.gap)} = 0"
        sense = "!=" if face.sense == "==" else "<"
    else:
        entry, sense = noise(model, face.gap, data["noise"]), "!="
        label = f"the noise {data['noise']} does not vanish where {text(face.gap)} = 0"
    guards = _at_time(guards_at(model, needed, point, before), sp.S.Zero)
    value = at_rest(model, entry, point, before).xreplace({t: 0})
    return premises + shown(label, setting, Relation(value, sense), guards)


def _coefficients(model: Model, rows: Sequence[int]) -> list[Expr]:
    return [entry for row in rows for entry in (model.drift[row], *model.diffusion[row])]


def _ramp(problem: Problem, entries: Sequence[Expr], before: Point, inside: Point) -> list[Premise]:
    """That a past at `before` can be joined to any present, unseen by the coefficients."""
    model = problem.setting.model
    convex = all(
        is_affine(c.relation.gap, model.states) and c.relation.sense != "!=" and not c.guards
        for c in model.domain
    )
    require(convex, "the domain is not a polyhedron")
    require(not any(entry.has(Density) for entry in entries), "an abstract kernel may have mass at lag 0")
    given = tuple(c for c in problem.setting.given if not moves(c.relation, model))
    premises = approach(replace(problem, setting=replace(problem.setting, given=given)), before, inside)
    for entry in entries:
        averaged = {node.variable for node in entry.atoms(Int)}
        for node in sorted(entry.atoms(Past), key=sp.default_sort_key):
            slopes = [slope(node.args[0], variable) for variable in averaged & node.free_symbols]
            require(all(s is not None and s.is_Rational and s != 0 for s in slopes), "a lag is not affine")
            if not slopes:
                premises += owed("the lag is positive", hypotheses(problem), Relation(node.lag, ">"))
    return premises


def _along_ramp(problem: Problem, guards: Sequence[Guard], point: Point, before: Point) -> list[Premise]:
    """That the guards hold wherever on the ramp each lag falls, unless it is a positive number."""
    model, placed = problem.setting.model, []
    shares: dict[Expr, Expr] = {}
    for guard in guards:
        sides = sp.Tuple(*(side for both in guard.holds for r in both for side in (r.left, r.right)))
        averages = [node for node in sides.atoms(Int) if node.has(Past)]
        require(
            not any(guard.ranges or node.has(Density) for node in averages), "an integral may blend the ramp"
        )
        values = {}
        for node in sorted(sides.atoms(Past), key=sp.default_sort_key):
            if not (node.lag.is_number and node.lag.is_positive):
                row = model.states.index(node.state)
                share = shares.setdefault(node.lag, symbol(f"%share{len(shares)}"))
                values[node] = before[row] + share * (point[row] - before[row])
        if values:
            placed.append(replace(guard, fails=()).map(methodcaller("xreplace", values)))
    ranges = (r for s in shares.values() for r in (Relation(s, ">="), Relation(s, "<=", sp.S.One)))
    defined = _at_time(guards_at(model, placed, point, before), sp.S.Zero)
    setting = hypotheses(problem).assuming(*ranges)
    return owed("the equations are defined between the past and the present", setting, TRUE, defined)


def _false_at_start(goal: Breaks, data: Data) -> Sequence[Premise]:
    """At t = 0 every mean is the value at the start."""
    problem, model = goal.problem, goal.problem.setting.model
    history, premises = start_of(problem, data)
    relation = relation_of(problem).map(lambda side: initially(model, without_means(side), history))
    return premises + shown("the relation is false at t = 0", hypotheses(problem), relation.negated())


def without_means(expression: Expr) -> Expr:
    return expression.replace(lambda node: isinstance(node, Mean), lambda node: node.args[0])


def mean_terms(model: Model, relation: Relation, history: History) -> list[tuple[Expr, Expr]]:
    """The pairs (k, V) for which the relation's gap is a function of t plus the sum of k(t) E[V]."""
    gap = with_initial(model, relation.gap, history)
    means = outermost(gap, Mean)
    names = [symbol(f"%mean{k}") for k in range(len(means))]
    flat = gap.xreplace(dict(zip(means, names, strict=True)))
    weights = [slope(flat, name) for name in names]
    require(
        all(k is not None and not k.has(*names) for k in weights), "the relation is not linear in the means"
    )
    require(not flat.has(Past, Operator, *model.states), "a state stands outside the means")
    require(not any(mean.args[0].has(Operator) for mean in means), "a mean holds an operator")
    return [(weight, mean.args[0]) for weight, mean in zip(weights, means, strict=True)]


def _false_after_start(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let the claim read E[U] >= 0, with U smooth near the start and, for small t, at most a multiple of
    W = `ceiling` >= 0 in a region that the solution cannot leave, where L[W] <= `growth` W. If U, L[U], ...
    vanish at the start until the one of order n = `order`, which is negative, then E[U] < 0 for small t > 0.

    Proof: the solution leaves a neighbourhood of the start by time t with probability o(t^n). That adds at
    most o(t^n) to E[U], as exp(-growth t) W is a supermartingale. Until then Dynkin's formula applies n
    times. No integrability is needed. Without noise the solution does not leave at all, and W is not needed.
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    relation, order = relation_of(problem), data["order"]
    require(
        relation.sense in (">", ">=") and 1 <= order <= HIGHEST_DERIVATIVE, "the claim is not an inequality"
    )
    history, premises = start_of(problem, data)
    terms = mean_terms(model, relation, history)
    observable = without_means(with_initial(model, relation.gap, history))
    require_continuous(model, model.coefficients)
    guards = [*regularity(model, observable), *generator_guards(model, observable)]
    guards += equation_guards(model, range(len(model.states)))
    if order > 1:
        plain = not model.delayed and not observable.has(Past) and not model.functions
        require(plain, "higher derivatives need an equation without delays or abstract functions")
        guards += [guard for entry in model.coefficients for guard in regularity(model, entry)]
    placed = [replace(guard, fails=()).map(lambda side: initially(model, side, history)) for guard in guards]
    premises += owed("Itô's formula applies near the start", setting, TRUE, placed)
    derivative = observable
    for _ in range(order):
        premises += vanishes("the bound is tight at t = 0", problem, initially(model, derivative, history))
        derivative = generator(model, derivative)
    label = "the mean crosses the bound just after t = 0"
    premises += shown(label, setting, Relation(initially(model, derivative, history), "<"))
    if all(entry == 0 for row in model.diffusion for entry in row):
        return premises
    region = region_of(problem, data)
    ceiling, early = (
        function_from(problem, data["ceiling"]),
        region.whole.assuming(Relation(t, "<=", sp.S.One)),
    )
    defined = owed("the ceiling is not negative", early, Relation(ceiling, ">="))
    if moves(ceiling, model):
        require(not ceiling.has(Past, t), "the ceiling reads the past or the time")
        slow = Relation(generator(model, ceiling), "<=", sp.Integer(data["growth"]) * ceiling)
        defined += owed("the ceiling grows slowly", early, slow) + ito_applies(problem, early, ceiling)
    for (weight, subject), sign in zip(terms, data["signs"], strict=True):
        require(sign in (1, -1), "a sign is 1 or -1")
        at_zero = regularity(model, weight)
        sure = Relation(sign * weight.xreplace({t: 0}), ">")
        premises += owed("the mean enters with this sign", setting, sure, _at_time(at_zero, sp.S.Zero))
        premises += shown(
            "the observable is bounded on one side", early, Relation(sign * subject, "<=", ceiling)
        )
    return [*premises, *defined, *starts_within(problem, region, history), *region.premises]


RULES = (
    Rule("not_equilibrium", "the point is not an equilibrium", Breaks, _not_an_equilibrium),
    Rule("not_definite", "the function is not positive definite", Breaks, _not_positive_definite),
    Rule("resting_solution", "a solution that rests at another equilibrium", Breaks, _resting_solution),
    Rule("exit_through_face", "exit through a face of the domain", Breaks, _exit_through_face),
    Rule("false_at_start", "the bound fails at t = 0", Breaks, _false_at_start),
    Rule(
        "false_after_start",
        "the bound fails just after t = 0, by Dynkin's formula",
        Breaks,
        _false_after_start,
    ),
)
