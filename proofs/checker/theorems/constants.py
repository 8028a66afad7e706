"""Rules that name a constant: a chosen one, a small margin, a bound on the start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from itocheck.proofs.checker.theorems.goals import (
    Decay,
    Dominated,
    Eventually,
    Growth,
    Lasting,
    Moderate,
)
from itocheck.proofs.checker.theorems.settings import (
    at_start,
    constant_from,
    defined,
    degree_of,
    expression_from,
    expressions_in,
    is_autonomous,
    is_constant,
    is_pointwise,
    must,
    reads_past,
    require_fresh,
    starts,
    states_in,
    within,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Holds, Obligation, Problem, Setting
from itocheck.proofs.problems import specialise_problem
from itocheck.proofs.statements import LongRun, Moments, Property
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import Call, Density, Expr, Initial, Operator, Past, Symbol, symbol, t
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import on_history

PATH_GOALS = (Dominated, Lasting, Moderate, Decay, Eventually, Growth)


def dynamic_problem(goal: Holds, chosen: bool = False) -> Problem:
    """The problem, if it is one for these theorems. A property of the model ignores the scenario's start."""
    problem = goal.problem
    statement = problem.statement
    require(isinstance(statement, Property | Moments | LongRun), "the statement is not about the dynamics")
    require(not (isinstance(statement, Property) and statement.negated), "the statement is a negation")
    require(chosen or not (problem.chosen or problem.choices), "the constants must be chosen first")
    if isinstance(statement, Property):
        return replace(problem, start={})
    present = {state: path.xreplace({t: sp.S.Zero}) for state, path in problem.start.items()}
    return problem if reads_past(problem) else replace(problem, start=present)


def _substituted(problem: Problem, values: Mapping[Any, Expr]) -> Problem:
    def put(expression: Expr) -> Expr:
        result = expression.xreplace(values)
        require(not is_undefined(result), "a value makes the statement undefined")
        return result

    guards = tuple(guard.map(put) for guard in problem.guards)
    return replace(problem, statement=problem.statement.map(put), guards=guards, chosen=(), choices=())


def choose(goal: Holds, data: Data) -> list[Premise]:
    """Pick the author's constants, as functions of the parameters that meet their conditions.

    A value may read a function or a kernel only if the statement and the conditions cannot tell. The
    value for any one member of the class then serves for all.
    """
    problem = dynamic_problem(goal, chosen=True)
    setting = starts(problem)
    values = {name: constant_from(setting.model, value) for name, value in data["values"]}
    require(set(values) == set(problem.chosen), "each chosen constant needs one value")
    mentions = expressions_in(
        (problem.setting.hypotheses, setting.model.coefficients, problem.start, [*values.values()])
    )
    require(
        not any(expression.has(*values) for expression in mentions),
        "a chosen constant is constrained elsewhere",
    )
    require(is_constant(setting.model, problem.choices), "a choice depends on the state")
    if abstract := [name for name, value in values.items() if value.has(Call, Density)]:
        stated = any(part.has(*abstract) for part in expressions_in((problem.statement, problem.guards)))
        tied = any(part.has(Call, Density) for part in expressions_in(problem.choices))
        require(not (stated or tied), "a constant may depend on the parameters alone")
    premises = defined(setting, *values.values())
    for choice in problem.choices:
        met = choice.map(lambda side: side.xreplace(values))
        premises.append(Premise(f"the choice meets {choice}", Obligation(setting, met.relation, met.guards)))
    return [*premises, Premise("the statement, with that choice", Holds(_substituted(problem, values)))]


def _facts(setting: Setting, data: Data) -> tuple[Relation, ...]:
    return tuple(fact.map(lambda side: constant_from(setting.model, side)) for fact in data["facts"])


def _coefficients(polynomials: object, name: Symbol) -> list[Expr]:
    """The parts without the new name, which alone can be undefined in a polynomial."""
    parts, left = [], list(expressions_in(polynomials))
    while left:
        node = left.pop()
        if not node.has(name):
            parts.append(node)
            continue
        whole_power = node.is_Pow and node.exp.is_Integer and node.exp > 0
        require(node.is_Add or node.is_Mul or node.is_Symbol or whole_power, "a fact is not a polynomial")
        left += node.args
    return parts


def _room(setting: Setting, goal: object, data: Data) -> tuple[tuple[Relation, ...], list[Premise]]:
    name, facts = data["name"], _facts(setting, data)
    require_fresh([name], goal)
    require(all(fact.sense == ">" for fact in facts), "only a strict inequality has room")
    premises = defined(setting, *_coefficients(facts, name))
    for fact in facts:
        premises += must("there is room", setting, fact.gap.xreplace({name: sp.S.Zero}), ">")
    return (Relation(name, ">"), *facts), premises


def small_constant(goal: Any, data: Data) -> list[Premise]:
    """Strict inequalities that are polynomial in e and true at e = 0 are true for some e > 0."""
    if isinstance(goal, Holds):
        problem = dynamic_problem(goal)
        facts, premises = _room(starts(problem), goal, data)
        named = Holds(replace(problem, setting=problem.setting.assuming(*facts)))
    else:
        facts, premises = _room(goal.setting, goal, data)
        named = replace(goal, setting=goal.setting.assuming(*facts))
    return [*premises, Premise("with a small constant", named)]


def vanishing_slack(goal: Eventually, data: Data) -> list[Premise]:
    """An upper bound that holds for every small e > 0, and is polynomial in e, holds at e = 0."""
    setting, bound = goal.setting, goal.bound
    require(bound.op == "<=", "only a weak upper bound passes to the limit")
    facts, premises = _room(setting, goal, data)
    value, name = constant_from(setting.model, data["value"]), data["name"]
    premises += defined(setting, *_coefficients(value, name))
    limit = value.xreplace({name: sp.S.Zero})
    premises += must(
        "the bound in the limit", setting, limit, "<=", constant_from(setting.model, bound.value)
    )
    return [
        *premises,
        Premise("for each small constant", Eventually(setting.assuming(*facts), replace(bound, value=value))),
    ]


def parameter_cases(goal: Eventually, data: Data) -> list[Premise]:
    """A constant is positive, or it is not."""
    value = constant_from(goal.setting.model, data["value"])
    cases = (replace(goal, setting=goal.setting.assuming(Relation(value, op))) for op in (">", "<="))
    return [*defined(within(goal.setting, ()), value), *(Premise("a case", case) for case in cases)]


def fixed_parameters(goal: Holds, data: Data) -> list[Premise]:
    """Put in the numbers to which the hypotheses fix some parameters."""
    problem = dynamic_problem(goal)
    setting, values = within(problem.setting, ()), dict(data["values"])
    require(set(values) <= set(setting.model.parameters), "expected parameters")
    require(all(isinstance(value, sp.Rational) for value in values.values()), "expected numbers")
    premises = [
        p for name, value in values.items() for p in must(f"{name} is fixed", setting, name, "==", value)
    ]
    fixed = specialise_problem(problem, Assignment(values))
    return [*premises, Premise("the statement, at those values", Holds(fixed))]


def capped_start(goal: Holds, data: Data) -> list[Premise]:
    """A history is bounded, so a polynomial g stays below some M on it. It is therefore enough to prove
    the statement on the domain cut by g < M, for every M above `least`.

    Stability is local, and invariance passes to the union of the cut domains.
    """
    problem = dynamic_problem(goal)
    setting, name = problem.setting, data["name"]
    function, least = expression_from(data["function"]), constant_from(setting.model, data["least"])
    require_fresh([name], (goal, function, least))
    cap = Condition(Relation(function, "<", name))
    require(degree_of(setting.model, cap), "the cap must be a polynomial in the states")
    statement, premises = problem.statement, defined(starts(problem), function, least)
    if isinstance(statement, Property) and statement.point:
        require(statement.function is None, "positive definiteness is no property of solutions")
        centre = function.xreplace(dict(zip(setting.model.states, statement.point, strict=True)))
        premises += must("the cap holds the point", starts(problem), centre, "<=", least)
    cut = replace(setting, model=replace(setting.model, domain=(*setting.model.domain, cap)))
    capped = replace(problem, setting=cut.assuming(Relation(name, ">", least)))
    return [*premises, Premise(f"from starts with {function} < M, for any large M", Holds(capped))]


def initial_values(goal: Holds, data: Data) -> list[Premise]:
    """Treat the start as parameters, which only restrict the start.

    Each state x gets a constant x0 == x, of which the domain and the givens are true. `initial[V]`
    is then V(x0) or, for a functional, one more constant. `facts` about those are proved at t = 0.
    """
    problem = dynamic_problem(goal)
    require(not isinstance(problem.statement, Property), "stability is a property of all starts together")
    setting, model = starts(problem), problem.setting.model
    names = {state: symbol(f"_{state.name}(0)") for state in model.states}
    values = {state: problem.start[state].xreplace({t: sp.S.Zero}) for state in problem.start}
    nodes = {
        node for part in expressions_in((problem.statement, problem.guards)) for node in part.atoms(Initial)
    }
    added: list[Relation | Condition] = [Relation(names[x], "==", x) for x in model.states if x not in values]
    added += [
        condition.map(lambda side: side.xreplace(names | values))
        for condition in setting.hypotheses
        if is_pointwise(condition) and not is_constant(model, condition)
    ]
    frozen, meaning, premises = {}, {}, []
    for index, node in enumerate(sorted(nodes, key=sp.default_sort_key)):
        quantity = node.args[0]
        require(not quantity.has(Operator), "initial[...] holds another operator")
        if not quantity.has(Past):
            frozen[node] = quantity.xreplace(names | values | {t: sp.S.Zero})
            premises += defined(setting.assuming(Relation(t, "==")), quantity)
        elif states_in(model, quantity) <= set(values):
            frozen[node] = on_history(quantity, model.states, problem.start)
            premises += defined(setting, frozen[node])
        else:
            require(is_autonomous(quantity), "initial[...] of a functional must not depend on t")
            frozen[node] = symbol(f"_initial{index + 1}")
            meaning[frozen[node]] = quantity
            premises += defined(setting, quantity)
            added.append(Relation(frozen[node], "==", quantity))
    require_fresh([*names.values(), *meaning], goal)
    for name in data.get("nonnegative", ()):
        premises += at_start("the initial value's sign", problem, meaning[name], ">=", sp.S.Zero)
        added.append(Relation(name, ">="))
    named = replace(_substituted(problem, frozen), setting=problem.setting.assuming(*added))
    return [*premises, Premise("the statement, for each start", Holds(named))]


RULES = (
    Rule("chosen_for_theorem", "a choice of the constants", Holds, choose),
    Rule("small_constant", "a small enough constant", (Holds, *PATH_GOALS), small_constant),
    Rule("vanishing_slack", "a slack that tends to zero", Eventually, vanishing_slack),
    Rule("parameter_cases", "two cases", Eventually, parameter_cases),
    Rule("fixed_parameters", "the parameters are numbers", Holds, fixed_parameters),
    Rule("capped_start", "each start is bounded", Holds, capped_start),
    Rule("initial_values", "the start as parameters", Holds, initial_values),
)
