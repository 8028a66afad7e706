"""Rules that hold for any relation: definedness, lemmas, cases, and the step to polynomials."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.pointwise.canonical import normal_integral
from itocheck.proofs.checker.pointwise.context import FALSE, Context, closed, context_of, finite
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.checker.pointwise.reduction import Reduction, reduction
from itocheck.proofs.evidence import Data, Premise, require
from itocheck.proofs.goals import Impossible, Obligation, Setting
from itocheck.symbolic.nodes import Expr, Int, outermost
from itocheck.symbolic.relations import Condition, Relation

Conditional = Obligation | WhereDefined | Defined | Converges | Impossible


def says_finite(relation: Relation) -> bool:
    return relation.op == "<" and relation.right == sp.oo and finite(Relation(relation.left, "=="))


def defined_and_true(goal: Obligation, _: Data) -> list[Premise]:
    context, relation = context_of(goal.setting), goal.relation
    require(finite(relation) or says_finite(relation), "a side is not a finite real quantity")
    premises = context.definedness((*goal.guards, *context.guards(relation)))
    if says_finite(relation) or given(context, relation):
        return premises
    return [*premises, Premise("the relation", WhereDefined(goal.setting, relation))]


def more_guards(goal: Obligation | WhereDefined, data: Data) -> list[Premise]:
    own = goal.guards if isinstance(goal, Obligation) else ()
    return [Premise("with further guards", Obligation(goal.setting, goal.relation, (*own, *data["guards"])))]


def given(context: Context, relation: Relation) -> bool:
    return relation in context.known or context.evident(relation)


def inspection(goal: WhereDefined, _: Data) -> list[Premise]:
    require(given(context_of(goal.setting), goal.relation), "the relation is neither assumed nor evident")
    return []


def guard_alternative(goal: Defined, data: Data) -> list[Premise]:
    require(not goal.guard.ranges, "the guard lies under an integral")
    premises = []
    for relation in goal.guard.holds[data["index"]]:
        if says_finite(relation):
            premises.append(Premise("convergence", Converges(goal.setting, relation.left)))
        else:
            premises += context_of(goal.setting).needs("definedness", relation)
    return premises


def guard_on_range(goal: Defined, data: Data) -> list[Premise]:
    context, span = context_of(goal.setting), goal.guard.ranges[0]
    ordered = context.ordered(span)
    order = [] if ordered or not data["ordered"] else [Relation(span.lower, "<=", span.upper)]
    inner = context.inside(goal.guard, ordered or bool(order))
    require(not any(end.is_infinite for end in (span.lower, span.upper)) or ordered, "the range is reversed")
    return [*context.needs("the order of the limits", *order), Premise("definedness of the integrand", inner)]


def law(goal: WhereDefined, data: Data) -> list[Premise]:
    """One implication of one of `laws.LAWS`."""
    context, arguments = context_of(goal.setting), tuple(data["arguments"])
    closed(*arguments)
    conclusion, conditions = implications(context, data["name"], arguments)[data["index"]]
    require(conclusion == goal.relation, "the law concludes something else")
    return [
        *context.definedness(context.guards(*arguments), context.guards(conclusion)),
        *context.needs("a condition of the law", *conditions),
    ]


def reduce_goal(goal: WhereDefined, data: Data) -> Reduction:
    context, signs = context_of(goal.setting), set(data["signs"])
    return reduction(context, data["facts"], goal.relation, lambda r: r in signs or context.certain(r))


def needs_guards(context: Context, fact: Relation) -> bool:
    """A hypothesis is defined, but the terms into which its integrals are split might not be."""
    return fact not in context.known or any(
        not isinstance(normal_integral(node, context.model), Int) for node in outermost(fact.gap, Int)
    )


def polynomial(goal: WhereDefined, data: Data) -> list[Premise]:
    """`facts` imply the relation as polynomials in atoms. `signs` serve to clear denominators and to
    split logs, powers and absolute values."""
    context, facts = context_of(goal.setting), data["facts"]
    closed(goal.relation, *facts, *data["signs"])
    guarded = context.guards(*(fact for fact in facts if needs_guards(context, fact)))
    premises = [
        *context.needs("a sign", *data["signs"]),
        *context.definedness(guarded, context.guards(goal.relation)),
        *(
            Premise("a side fact", WhereDefined(goal.setting, fact))
            for fact in facts
            if not given(context, fact)
        ),
    ]
    entailment = reduce_goal(goal, data).entailment
    if entailment.conclusion.left.is_Rational and context.evident(entailment.conclusion):
        return premises
    return [*premises, Premise("the polynomial inequality", entailment)]


def weighted_sum(goal: WhereDefined, data: Data) -> list[Premise]:
    """The gap is a sum of weights times the gaps of facts. The first term gives any strictness."""
    context, terms, sense = context_of(goal.setting), data["terms"], goal.relation.sense
    closed(*(part for term in terms for part in term))
    require(sense in (">", ">=") and all(fact.op != "!=" for _, fact in terms), "not a sum of inequalities")
    require(sense == ">=" or terms[0][1].sense == ">", "the first fact is not strict")
    identity = Relation(goal.relation.gap, "==", sp.Add(*(weight * fact.gap for weight, fact in terms)))
    guards = context.guards(identity, *(part for term in terms for part in term))
    premises = context.definedness(guards, context.guards(goal.relation))
    for k, (weight, fact) in enumerate(terms):
        if fact.op != "==":
            premises += context.needs("the sign of a weight", Relation(weight, sense if k == 0 else ">="))
        if not given(context, fact):
            premises.append(Premise("a term of the sum", WhereDefined(goal.setting, fact)))
    return [*premises, Premise("the sum", WhereDefined(goal.setting, identity))]


def lemma(goal: Conditional, data: Data) -> list[Premise]:
    relation = data["relation"]
    closed(relation)
    return [
        Premise("a lemma", Obligation(goal.setting, relation)),
        Premise("given the lemma", replace(goal, setting=goal.setting.assuming(relation))),
    ]


def cases(goal: Conditional, data: Data) -> list[Premise]:
    context, relation = context_of(goal.setting), data["relation"]
    closed(relation)
    branches = (replace(goal, setting=goal.setting.assuming(r)) for r in (relation, relation.negated()))
    return [
        *context.definedness(context.guards(relation)),
        *(Premise("a case", branch) for branch in branches),
    ]


def each_branch(goal: WhereDefined, data: Data) -> list[Premise]:
    """A minimum, a maximum or an absolute value equals one of its branches."""
    node, context = data["node"], context_of(goal.setting)
    closed(node)
    require(isinstance(node, sp.Max | sp.Min | sp.Abs), "not a minimum, a maximum or an absolute value")
    branches = (node.args[0], -node.args[0]) if isinstance(node, sp.Abs) else node.args
    return [
        *context.definedness(context.guards(node), context.guards(goal.relation)),
        *(Premise("a branch", Obligation(goal.setting, replaced(goal.relation, node, b))) for b in branches),
    ]


def replaced(relation: Relation, old: Expr, new: Expr) -> Relation:
    return relation.map(lambda side: side.xreplace({old: new}))


def without(setting: Setting, dropped: tuple[int, ...]) -> Setting:
    """The setting less some of its `hypotheses`, by position."""
    model = setting.model

    def kept(conditions: tuple[Condition, ...], start: int) -> tuple[Condition, ...]:
        return tuple(condition for i, condition in enumerate(conditions, start) if i not in dropped)

    return Setting(
        replace(model, assume=kept(model.assume, 0), domain=kept(model.domain, len(model.assume))),
        kept(setting.given, len(model.assume) + len(model.domain)),
    )


def fewer_hypotheses(goal: Conditional, data: Data) -> list[Premise]:
    return [Premise("with fewer hypotheses", replace(goal, setting=without(goal.setting, data["dropped"])))]


def equals_for_equals(goal: WhereDefined, data: Data) -> list[Premise]:
    """Each pair (old, new) is put in turn, at any depth."""
    relation, premises = goal.relation, []
    for old, new in data["pairs"]:
        closed(old, new)
        premises.append(Premise("an equality", Obligation(goal.setting, Relation(old, "==", new))))
        relation = replaced(relation, old, new)
    return [*premises, Premise("the rewritten relation", Obligation(goal.setting, relation))]


def contradiction(goal: Conditional, _: Data) -> list[Premise]:
    return [Premise("the hypotheses conflict", WhereDefined(goal.setting, FALSE))]
