"""Ways to change a goal that side facts alone do not settle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.pointwise.calculus import smooth_in
from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import atoms_of, order_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.witness import admissible, holds_at
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Obligation
from itocheck.proofs.search import algebra, witness
from itocheck.proofs.search.pointwise.equalities import solved
from itocheck.proofs.search.pointwise.facts import BASIC, RICH, hypotheses_for, nodes_in, side_facts
from itocheck.proofs.search.pointwise.search import DEAD_ENDS, Search
from itocheck.proofs.search.pointwise.steps import cite, from_facts, reduced, usable
from itocheck.proofs.search.pointwise.tangents import cuts
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.nodes import Call, Expr, Int, outermost, symbol
from itocheck.symbolic.relations import Relation

MOST_BRANCHES = 8
MOST_ORDERS = 2
REFINEMENTS = 8


def looks_false(goal: WhereDefined, search: Search) -> bool:
    """Whether sampling finds a violation, so that no more effort is due."""

    def test() -> bool:
        try:
            point = witness.violates(Obligation(goal.setting, goal.relation), search.budget.share(0.3, 1.0))
            if point is None:
                return False
            admissible(goal.setting, point)
            return holds_at(goal.relation.negated(), point, goal.setting.model)
        except DEAD_ENDS:
            return False

    return search.once(goal, test)


def by_sides(goal: WhereDefined, search: Search) -> Evidence | None:
    """!= from one strict inequality, and == from two weak ones."""
    context, relation = context_of(goal.setting), goal.relation
    if relation.op == "!=":
        sides = (replace(relation, op=op) for op in (">", "<"))
        side = next((side for side in sides if search.shows(context, side)), None)
        return from_facts(search, goal, [side]) if side else None
    both = [replace(relation, op=op) for op in (">=", "<=")]
    if relation.op == "==" and all(search.nested.shows(context, side) for side in both):
        return from_facts(search, goal, both)
    return None


def by_equalities(goal: WhereDefined, search: Search) -> Evidence | None:
    """Use the equalities inside functions and integrals, where the polynomial provers cannot."""
    context = context_of(goal.setting)
    atoms = [atom for atom in atoms_of(search.canonical(context)(goal.relation.gap)) if not atom.is_Symbol]
    hidden = frozenset().union(*(atom.free_symbols for atom in atoms))
    pairs = solved(search, context, lambda unknown: unknown not in hidden)
    if not any(old in hidden for old, _ in pairs):
        return None
    return search.nested.apply(goal, "equals_for_equals", pairs=pairs)


def by_each_branch(goal: WhereDefined, search: Search) -> Evidence | None:
    """A gap that grows with a minimum, or falls with a maximum, is least on one of its branches."""
    context, name = context_of(goal.setting), symbol("%m")
    for node in nodes_in([goal.relation], sp.Max, sp.Min, sp.Abs)[:MOST_BRANCHES]:
        general = goal.relation.gap.xreplace({node: name})
        rate = derivative(general, name).xreplace({name: node}) if smooth_in(general, name) else None
        if rate and context.signs(rate) <= {0, 1 if isinstance(node, sp.Min) else -1}:
            return search.apply(goal, "each_branch", node=node)
    return None


def _branches(gap: Expr) -> Iterator[Relation]:
    for node in nodes_in([Relation(gap, "==")], sp.Abs, sp.sign, sp.Max, sp.Min):
        if isinstance(node, sp.Max | sp.Min):
            yield from (Relation(node.args[0], ">=", other) for other in node.args[1:])
        else:
            yield from (
                Relation(node.args[0], op) for op in ((">=",) if isinstance(node, sp.Abs) else (">", "<"))
            )


def _open(context: Context, splits: Iterator[Relation]) -> list[Relation]:
    decided = (context.known.__contains__, context.evident)
    return [
        r for r in dict.fromkeys(splits) if not any(test(x) for test in decided for x in (r, r.negated()))
    ]


def by_branches(goal: WhereDefined, search: Search) -> Evidence | None:
    """Cases on each abs, sign, min and max, first in the goal and then in the hypotheses."""
    context = context_of(goal.setting)
    canonical = search.canonical(context)
    relations = (goal.relation, *hypotheses_for(context, [goal.relation]))
    splits = _open(context, (split for relation in relations for split in _branches(canonical(relation.gap))))
    for split in splits if len(splits) <= MOST_BRANCHES else ():
        # Showing that the split is defined must not lead to the same split again.
        if all(search.side.settle(premise.goal) for premise in context.definedness(context.guards(split))):
            return search.apply(goal, "cases", relation=split)
    return None


def by_order(goal: WhereDefined, search: Search) -> Evidence | None:
    """Cases on the order of two arguments of a function with a shape, or of two bases of one power."""
    context = context_of(goal.setting)
    atoms = sorted(atoms_of(search.canonical(context)(goal.relation.gap)), key=order_of)
    pairs = [
        (x, y)
        for i, first in enumerate(atoms)
        for second in atoms[:i]
        if first.func == second.func
        and (isinstance(first, Call) or (first.is_Pow and first.exp == second.exp))
        for x, y in zip(first.args, second.args, strict=True)
        if x != y
    ]
    pairs += [(atom.base, sp.S.One) for atom in atoms if atom.is_Pow and not atom.exp.is_Rational]
    pairs += [(atom.args[0], sp.S.Zero) for atom in atoms if isinstance(atom, Call)]
    for split in _open(context, (Relation(x, op, y) for x, y in pairs[:MOST_ORDERS] for op in ("<", ">"))):
        if not any(search.side.shows(context, case) for case in (split, split.negated())):
            return search.apply(goal, "cases", relation=split)
    return None


def by_orientation(goal: WhereDefined, search: Search) -> Evidence | None:
    """An integral up to a state, as in a potential energy, may run either way."""
    context = context_of(goal.setting)
    for node in outermost(goal.relation.gap, Int):
        forward = Relation(node.lower, "<=", node.upper)
        if node.kernel or not forward.has(*context.model.states) or search.side.shows(context, forward):
            continue
        if not search.side.shows(context, forward.negated()):
            return search.apply(goal, "cases", relation=forward)
        for fact in cite(search, context, "reversal", node):
            return search.apply(goal, "equals_for_equals", pairs=((fact.left, fact.right),))
    return None


def by_degenerate(goal: WhereDefined, search: Search) -> Evidence | None:
    """Set apart the case in which a base of a power, or the length of a range, is zero."""
    context, relations = context_of(goal.setting), [goal.relation]
    sizes = [node.base for node in nodes_in(relations, sp.Pow) if not node.exp.is_Rational]
    sizes += [node.upper - node.lower for node in nodes_in(relations, Int) if node.kernel is None]
    for size in sizes:
        if context.signs(size) == {0, 1}:
            return search.apply(goal, "cases", relation=Relation(size, "=="))
    return None


def by_refinement(goal: WhereDefined, search: Search) -> Evidence | None:
    """Add tangents of exp and log where the polynomial problem has a spurious counterexample."""
    context = context_of(goal.setting)
    tangents: list[Relation] = []
    if not nodes_in([goal.relation, *hypotheses_for(context, [goal.relation])], sp.exp, sp.log):
        return None
    facts = usable(search, goal, side_facts(search, goal, RICH))
    for _ in range(REFINEMENTS):
        problem = reduced(search, goal, facts)[0]
        if len(problem.atoms) > 8:
            return None
        model = algebra.counter_model(problem.entailment, search.budget.share(at_most=search.patience))
        if model is None:
            return from_facts(search, goal, facts)
        if not (new := [fact for fact in cuts(search, context, problem, model) if fact not in tangents]):
            return None
        tangents += new
        facts = usable(search, goal, [*facts, *side_facts(search, goal, BASIC, tangents)])
    return None
