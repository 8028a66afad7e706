"""Rules for pointwise statements, and for the constants that their authors may choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, closed, context_of, symbols_in
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.logic import given
from itocheck.proofs.checker.pointwise.reduction import varies
from itocheck.proofs.checker.witness import value_at
from itocheck.proofs.evidence import Data, Premise, require
from itocheck.proofs.goals import Fails, Holds, Impossible, Obligation, Problem, Satisfiable, Setting
from itocheck.proofs.statements import Pointwise
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.guards import rewrite_guards, split_radicands, unsplit
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol, outermost, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Condition, Guard, Relation
from itocheck.symbolic.substitute import Specialiser, constant_part, on_history, specialise

Values = Mapping[Symbol, Expr]
Pick = tuple[Symbol, Expr, tuple[Relation, ...]]  # a constant, its value, and all that is used of that value


def relations_of(problem: Problem) -> tuple[Relation, ...]:
    require(isinstance(problem.statement, Pointwise), "the statement is not pointwise")
    assert isinstance(problem.statement, Pointwise)
    require(
        context_of(problem.setting).names.isdisjoint(constant.name for constant in problem.chosen),
        "a hypothesis mentions a constant that is yet to be chosen",
    )
    return problem.statement.relations


def demands(problem: Problem) -> list[Obligation]:
    """What the statement and the conditions on its constants ask for."""
    first, *others = relations_of(problem)
    return [
        Obligation(problem.setting, first, problem.guards),
        *(Obligation(problem.setting, relation) for relation in others),
        *(Obligation(problem.setting, choice.relation, choice.guards) for choice in problem.choices),
    ]


def with_values(goal: Obligation, values: Values) -> Obligation:
    """The obligation at these values. It keeps every guard that they might cancel."""
    if not values:
        return goal
    context = context_of(goal.setting)

    def put(side: Expr) -> Expr:
        return side.xreplace(values)

    used = symbols_in(goal.relation, *goal.guards)
    own = context.guards(*(values[name] for name in sorted(values, key=str) if name in used))
    guards = rewrite_guards((*goal.guards, *context.guards(goal.relation)), put)
    return Obligation(goal.setting, goal.relation.map(put), tuple(dict.fromkeys((*own, *guards))))


def _constant(context: Context, *values: Expr) -> None:
    closed(*values)
    require(
        not any(varies(context, value) or value.has(Call, Density) for value in values),
        "a constant may depend on the parameters alone",
    )


def statement(goal: Holds, data: Data) -> list[Premise]:
    """`values` gives each chosen constant as a formula in the parameters."""
    problem, values = goal.problem, dict(data["values"])
    require(set(values) == set(problem.chosen), "the values are not those of the chosen constants")
    _constant(context_of(problem.setting), *values.values())
    require(not any(value.has(*values) for value in values.values()), "a value holds a chosen constant")
    count = len(relations_of(problem))
    return [
        Premise("the statement" if i < count else "a condition on the constants", with_values(demand, values))
        for i, demand in enumerate(demands(problem))
    ]


def resolved(picks: Sequence[Pick]) -> dict[Symbol, Expr]:
    """Each constant as a formula without the earlier ones."""
    values: dict[Symbol, Expr] = {}
    for constant, value, _ in picks:
        values[constant] = value.xreplace(values)
    return values


def instance(goal: Obligation, data: Data) -> list[Premise]:
    """A relation that holds for all constants with some properties holds for values that have them.

    `picks` are made in order, and each may use the earlier constants. `relation` and `guards` are
    the goal's, before the values were put in. A value may vary: the general relation covers every
    constant at every point.
    """
    general, picks = Obligation(goal.setting, data["relation"], tuple(data["guards"])), data["picks"]
    closed(general.relation)
    special = with_values(general, resolved(picks))
    require(special.relation == goal.relation, "the values give another relation")
    setting, premises = goal.setting, []
    for k, (constant, value, properties) in enumerate(picks):
        context, later = context_of(setting), [pick[0] for pick in picks[k:]]
        closed(constant, value, *properties)
        require(constant.is_Symbol and constant.name not in context.names, "the constant is not new")
        require(constant not in (pick[0] for pick in picks[:k]), "a constant is picked twice")
        require(not value.has(*later) and constant not in later[1:], "a value holds a later constant")
        require(symbols_in(*properties).isdisjoint(later[1:]), "a property holds a later constant")
        met = [with_values(Obligation(setting, relation), {constant: value}) for relation in properties]
        guards = (*context.guards(value, *(m.relation for m in met)), *(g for m in met for g in m.guards))
        premises += context.definedness(guards)
        open_ = (m.relation for m in met if not given(context, m.relation))
        premises += [Premise("a property of the constant", WhereDefined(setting, r)) for r in open_]
        setting = setting.assuming(*properties)
    # Putting values in can turn convergence into a stronger condition, and narrow the domain of a root.
    context = context_of(goal.setting)
    every = (*general.guards, *context.guards(general.relation))
    limits = [g for g in every if any(r.right == sp.oo for both in g.holds for r in both)]
    put = methodcaller("xreplace", resolved(picks))
    stronger = set(rewrite_guards(limits, put)) - {guard.map(put) for guard in limits}
    own = context.guards(goal.relation) if split_radicands(special.guards) else ()
    return [
        *premises,
        *context.definedness((*goal.guards, *own), set(special.guards) - stronger),
        Premise("for all such constants", replace(general, setting=setting)),
    ]


@dataclass(frozen=True)
class Fixed:
    """A problem with every parameter, function and kernel fixed. `constants` admits the choices."""

    setting: Setting
    relations: tuple[Relation, ...]
    constants: Setting
    guards: tuple[Guard, ...]

    def on(self, history: Values, expression: Expr) -> Expr:
        """The value at t = 0, wherever the expression is defined."""
        model = self.setting.model
        expression = normal_form(expression, model) if expression.has(Int) else expression
        value = on_history(expression, model.states, history)
        return value.xreplace({node: value_at(node) for node in outermost(value, Int) if not free_in(node)})


def fixed(problem: Problem, parameters: Assignment) -> Fixed:
    model, relations = problem.setting.model, relations_of(problem)
    require(set(parameters.values).isdisjoint(problem.chosen), "a chosen constant is not a parameter")
    put = Specialiser(model, constant_part(model, parameters))
    setting = Setting(specialise(model, parameters), put.conditions(problem.setting.given))
    result = Fixed(
        setting,
        tuple(r.map(put) for r in relations),
        Setting(Model(), put.conditions(problem.choices)),
        put.guards(guard for guard in problem.guards if not guard.ranges),
    )
    closed(*result.relations)
    pointwise = (*result.relations, *(condition.relation for condition in setting.hypotheses))
    require(
        symbols_in(*pointwise, *setting.hypotheses) <= {t, *model.states, *problem.chosen, *_ranged(setting)}
        and not any(relation.has(Call, Density) for relation in pointwise),
        "a parameter, a function or a kernel is left open",
    )
    choices = result.constants.given
    require(
        symbols_in(*choices) <= {*problem.chosen, *_ranged(result.constants)}
        and not any(choice.relation.has(Call, Density, Past) for choice in choices),
        "a condition on the constants depends on more than the parameters",
    )
    return result


def _ranged(setting: Setting) -> set[Symbol]:
    return {span.variable for c in setting.hypotheses for guard in c.guards for span in guard.ranges}


def _admissible(problem: Fixed, history: Values, chosen: Sequence[Symbol]) -> list[Premise]:
    """A path in which t stands only in terms max(t, -H) is bounded, and continuous where it is defined."""
    model, context = problem.setting.model, context_of(problem.constants)
    require(set(history) == set(model.states), "a history must give every state")
    require(context_of(problem.setting).timeless_domain, "the domain depends on time")
    time = context.fresh(*(Relation(constant, "==") for constant in chosen))
    earlier = problem.constants.assuming(Relation(time, "<="))
    paths = {state: history[state].xreplace({t: time}) for state in model.states}
    for path in history.values():
        clipped = [
            node for node in path.atoms(sp.Max) if {t} == {part for part in node.args if not part.is_Rational}
        ]
        rest = path.xreplace(dict.fromkeys(clipped, sp.Dummy()))
        require(
            not rest.has(t, sp.sign, Past, Call, Int), "a history is not evidently bounded and continuous"
        )
        require(free_in(path) <= {t, *chosen}, "a history may depend on the constants alone")
    closed(*paths.values())
    premises = context_of(earlier).definedness(context.guards(*paths.values()))
    for condition in model.domain:
        premises.append(
            Premise("the history lies in the domain", with_values(_asked(earlier, condition), paths))
        )
    for condition in problem.setting.given:
        own = context_of(problem.setting).guards(condition.relation)

        def put(side: Expr) -> Expr:
            return on_history(side, model.states, history)

        guards: tuple[Guard, ...] = rewrite_guards((*condition.guards, *own), put)
        relation = condition.relation.map(lambda side: problem.on(history, side))
        premises.append(
            Premise("the point meets a hypothesis", Obligation(problem.constants, relation, guards))
        )
    return premises


def _asked(setting: Setting, condition: Condition) -> Obligation:
    return Obligation(setting, condition.relation, condition.guards)


def no_choice(goal: Fails, data: Data) -> list[Premise]:
    """At admissible `parameters`, whatever constants are chosen, the statement fails at t = 0 on one
    of the `histories`. These may depend on the constants."""
    problem = fixed(goal.problem, data["parameters"])
    premises, instances = [Premise("the parameters are admissible", Satisfiable(problem.setting))], []
    for pairs in data["histories"]:
        history = dict(pairs)
        premises += _admissible(problem, history, goal.problem.chosen)
        start = partial(on_history, states=problem.setting.model.states, history=history)
        guards = [guard.map(start) for guard in problem.guards]
        instances += [unsplit(r.map(partial(problem.on, history)), guards) for r in problem.relations]
    closed(*instances)
    return [
        *premises,
        Premise("no constants serve all the points", Impossible(problem.constants.assuming(*instances))),
    ]
