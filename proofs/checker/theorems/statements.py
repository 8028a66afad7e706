"""From a claim to goals about the solutions in an invariant region, and the stability properties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.constants import dynamic_problem
from itocheck.proofs.checker.theorems.goals import Along, Confined, Decay, Definite, Eventually, Lasting
from itocheck.proofs.checker.theorems.regularity import continuous, history_continuous, smooth
from itocheck.proofs.checker.theorems.settings import (
    at_point,
    constant_from,
    defined,
    degree_of,
    distance_squared,
    expression_from,
    guarded,
    has_bounded_memory,
    history_within,
    is_autonomous,
    is_constant,
    must,
    only_at,
    starts,
    within,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Holds, Obligation, Problem, Setting
from itocheck.proofs.statements import STABILITIES, Bound, LongRun, Property
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.generator import generator
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, outermost
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Guard, Relation


def _property(problem: Problem, *names: str) -> Property:
    statement = problem.statement
    require(
        isinstance(statement, Property) and statement.name in names, "the theorem is about another property"
    )
    assert isinstance(statement, Property)
    for value in statement.point:
        constant_from(problem.setting.model, value)
    return statement


def _variant(problem: Problem, name: str) -> Holds:
    return Holds(replace(problem, statement=replace(_property(problem, *STABILITIES), name=name)))


def _staying(problem: Problem, region: Sequence[Condition]) -> str:
    place = (
        "the domain"
        if tuple(region) == problem.setting.model.domain
        else ", ".join(text(f.relation) for f in region)
    )
    return f", and stay in {place} until they explode" if region else ""


def confinement(problem: Problem, data: Data) -> tuple[Setting, list[Premise]]:
    region: Sequence[Condition] = data["region"]
    require(all(isinstance(face, Condition) for face in region), "a region is a list of conditions")
    setting = within(problem.setting, region)
    staying = Premise(f"solutions are unique{_staying(problem, region)}", Confined(setting))
    paths = (problem.start[state] for state in setting.model.states if state in problem.start)
    regular = history_continuous(within(setting, ()), paths)
    return setting, [*regular, *history_within(problem, region), staying]


def invariant_region(goal: Holds, data: Data) -> list[Premise]:
    """The starts lie in a region that solutions never leave, so the statement may be argued within it."""
    problem = dynamic_problem(goal)
    setting, premises = confinement(problem, data)
    lasting = Premise("solutions do not explode", Lasting(setting))
    return [*premises, lasting, Premise("the statement, within the region", Along(setting, problem))]


def region_in_domain(goal: Along, data: Data) -> list[Premise]:
    """Solutions that stay in a part of the domain stay in the domain."""
    _property(goal.problem, "invariant")
    return [
        Premise(f"the region satisfies {face}", Obligation(goal.setting, face.relation, face.guards))
        for face in goal.problem.setting.model.domain
        if face not in goal.setting.hypotheses
    ]


def equilibrium(goal: Holds, data: Data) -> list[Premise]:
    """The drift and the noise are defined, and vanish, on the history that rests at the point."""
    problem = dynamic_problem(goal)
    point, model = _property(problem, "equilibrium").point, problem.setting.model
    setting = starts(problem)
    guards = [guard for row in model.guards for guard in row]
    guards += [guard for entry in model.coefficients for guard in guards_of(entry, model)]
    resting = [guard.map(lambda side: at_point(model, side, point)) for guard in guards]
    premises = defined(setting, *point) + guarded("the point is defined", setting, problem.guards)
    premises += guarded("the equations are defined at the point", setting, resting)
    for state, drift, row in zip(model.states, model.drift, model.diffusion, strict=True):
        premises += must(f"the drift of {state} vanishes", setting, at_point(model, drift, point), "==")
        for entry in dict.fromkeys(at_point(model, entry, point) for entry in row):
            premises += must(f"the noise of {state} vanishes", setting, entry, "==")
    return premises


def positive_definite(goal: Holds, data: Data) -> list[Premise]:
    """The point lies in the closure of the domain, and V is definite there.

    A point is in the closure if it meets the affine faces weakly and is interior to the others, all
    being affine, or if it lies in the domain itself.
    """
    problem = dynamic_problem(goal)
    statement, model = _property(problem, "positive_definite"), problem.setting.model
    setting, premises = within(problem.setting, model.domain), []
    flat = all(degree_of(model, face) in (0, 1) and face.relation.sense != "!=" for face in model.domain)
    for face in model.domain:
        there = face.map(lambda side: at_point(model, side, statement.point))
        relation = (
            Relation(there.relation.gap, ">=") if flat and face.relation.sense == ">" else there.relation
        )
        premises.append(Premise("the point lies in the closure", Obligation(setting, relation, there.guards)))
    function = expression_from(statement.function)
    return [*premises, Premise("V is definite", Definite(setting, function, statement.point, problem.guards))]


def exponential_stability(goal: Along, data: Data) -> list[Premise]:
    """The squared distance to an equilibrium decays: in the mean, almost surely, or almost surely and
    with a supremum that is small in probability, which is asymptotic stability."""
    statement = _property(goal.problem, *STABILITIES)
    mean = statement.name == "ms_exponentially_stable"
    point = statement.point if statement.name in ("stable", "asymptotically_stable") else ()
    decay = Decay(goal.setting, distance_squared(goal.setting.model, statement.point), mean, point)
    resting = Premise("the point is an equilibrium", _variant(goal.problem, "equilibrium"))
    return [resting, Premise("the distance decays exponentially", decay)]


def stable_and_attractive(goal: Along, data: Data) -> list[Premise]:
    """Asymptotic stability is stability together with almost sure convergence."""
    point = _property(goal.problem, "asymptotically_stable").point
    limit = Bound("limit", distance_squared(goal.setting.model, point), False, "<=", sp.S.Zero)
    return [
        Premise("the point is stable", _variant(goal.problem, "stable")),
        Premise("solutions tend to the point", Eventually(goal.setting, limit)),
    ]


def lyapunov_stability(goal: Holds, data: Data) -> list[Premise]:
    """Lyapunov's theorem. Near an equilibrium, within a region that solutions do not leave, let V be
    smooth with L[V] <= 0, continuous and zero at the point, and at least a definite function W.
    Then the point is stable in probability.

    Proof. Until the distance reaches r, V is a non-negative local supermartingale, so that happens
    with probability at most V(0)/(the least value of W at distance r).

    "Near" is the box with these `radii`, or everywhere. Without V, a decay that is small in
    probability until the solution leaves the box takes its place.
    """
    problem = dynamic_problem(goal)
    point, model = _property(problem, "stable").point, problem.setting.model
    setting, premises = confinement(problem, data)
    premises.insert(0, Premise("the point is an equilibrium", _variant(problem, "equilibrium")))
    box = []
    for state, centre, entry in zip(model.states, point, data.get("radii", ()), strict=False):
        radius = constant_from(model, entry)
        premises += must("the neighbourhood is not empty", setting, radius, ">")
        box += [
            Condition(Relation(state, ">", centre - radius)),
            Condition(Relation(state, "<", centre + radius)),
        ]
    near = within(setting, (*setting.model.domain, *box))
    if "V" not in data:
        decay = Decay(near, distance_squared(model, point), False, point)
        return [*premises, Premise("the distance decays near the point", decay)]
    function, floor = expression_from(data["V"]), expression_from(data["floor"])
    premises += smooth(near, function) + continuous(only_at(setting, point), function)
    premises += must("V vanishes at the point", near, at_point(model, function, point), "==")
    premises += must("V is at least a function of the present", near, function, ">=", floor)
    premises += must("L[V] <= 0", near, generator(model, function), "<=")
    return [*premises, Premise("V is positive definite", Definite(near, floor, point))]


def linearised(model: Model, expression: Expr, point: Sequence[Expr]) -> Expr:
    """The derivative at the resting history, applied to the states as deviations."""
    integrals = {
        node: sp.Dummy(real=True) for node in outermost(expression, Int) if not is_constant(model, node)
    }
    outside = expression.xreplace(integrals)
    names = integrals | {node: sp.Dummy(real=True) for node in outside.atoms(Past)}
    outside = outside.xreplace(names)
    resting = {name: at_point(model, node, point) for node, name in names.items()}
    terms = []
    for node, name in (*names.items(), *zip(model.states, model.states, strict=True)):
        change = node
        if isinstance(node, Int):
            variable, body = node.open()
            change = Int(linearised(model, body, point), variable, node.lower, node.upper)
        terms.append(at_point(model, derivative(outside, name), point).xreplace(resting) * change)
    return sp.Add(*terms)


def _opened(model: Model, guard: Guard) -> Guard:
    """The guard's open part, which passes from a point to its neighbours."""

    def strict(relation: Relation) -> Relation:
        moving = relation.has(Past, *model.states) and relation.sense in (">=", "==")
        return Relation(relation.gap if relation.sense == ">=" else sp.S.Zero, ">") if moving else relation

    return replace(guard, holds=tuple(tuple(map(strict, both)) for both in guard.holds), fails=())


def first_approximation(goal: Holds, data: Data) -> list[Premise]:
    """Stability in the first approximation. Let the coefficients be autonomous, with bounded delays, and
    continuously differentiable near an equilibrium. If the linearised equation is exponentially
    stable in mean square or, without delay, almost surely, the point is stable in probability.

    Proof. For p = 2, or for some small p > 0 since the top Lyapunov exponent is negative, the linear
    equation shrinks the p-th moment of the history's norm to a quarter in some time T. Cut the
    remainder off outside a small ball, so that its Lipschitz constant is small. By Gronwall's lemma
    the cut equation halves that moment in time T, so the moment of its supremum over all time is
    O(|start|^p), and it agrees with the true solution while it stays in the ball.
    """
    problem = dynamic_problem(goal)
    point, model = _property(problem, "stable").point, problem.setting.model
    require(
        is_autonomous(model.coefficients) and has_bounded_memory(model.coefficients),
        "the delay is not bounded",
    )
    there, analytic = only_at(problem.setting, point), []
    for node in sorted(
        {node for entry in model.coefficients for node in sp.preorder_traversal(entry)}, key=str
    ):
        if not node.has(Past, *model.states):
            continue
        require(
            not isinstance(node, Call | sp.Abs | sp.sign | sp.Min | sp.Max),
            "a coefficient is not differentiable",
        )
        if node.is_Pow and not node.exp.is_Integer:
            analytic += must(
                "a power is smooth", there, constant_from(model, at_point(model, node.base, point)), ">"
            )
    opened = [_opened(model, guard) for row in model.guards for guard in row]
    analytic += guarded("the equations are defined near the point", there, opened)
    linear = replace(
        within(problem.setting, ()).model,
        drift=tuple(linearised(model, entry, point) for entry in model.drift),
        diffusion=tuple(tuple(linearised(model, entry, point) for entry in row) for row in model.diffusion),
        guards=((),) * len(model.states),
    )
    name = "ms_exponentially_stable" if model.delayed or data.get("mean") else "as_exponentially_stable"
    decay = Problem(Setting(linear, there.given), Property(name, (sp.S.Zero,) * len(point)))
    return [
        Premise("the point is an equilibrium", _variant(problem, "equilibrium")),
        *continuous(there, *model.coefficients),
        *analytic,
        Premise("the linearised equation is exponentially stable", Holds(decay)),
    ]


def long_run(goal: Along, data: Data) -> list[Premise]:
    """Each bound holds, and its subject is defined along the paths."""
    statement = goal.problem.statement
    require(isinstance(statement, LongRun), "the statement is not about the long run")
    assert isinstance(statement, LongRun)
    premises = guarded("the statement is defined", goal.setting, goal.problem.guards)
    for bound in statement.bounds:
        value = constant_from(goal.setting.model, bound.value)
        premises += defined(goal.setting, expression_from(bound.subject), value)
        premises.append(Premise(f"the {bound.kind} of {bound.subject}", Eventually(goal.setting, bound)))
    return premises


RULES = (
    Rule("invariant_region", "an invariant region", Holds, invariant_region),
    Rule("region_in_domain", "the region lies in the domain", Along, region_in_domain),
    Rule("equilibrium", "the coefficients vanish", Holds, equilibrium),
    Rule("positive_definite", "positive definiteness", Holds, positive_definite),
    Rule("exponential_stability", "exponential stability", Along, exponential_stability),
    Rule("stable_and_attractive", "stability and convergence", Along, stable_and_attractive),
    Rule("lyapunov_stability", "Lyapunov's stability theorem", Holds, lyapunov_stability),
    Rule("first_approximation", "stability in the first approximation", Holds, first_approximation),
    Rule("long_run", "each long-run bound", Along, long_run),
)
