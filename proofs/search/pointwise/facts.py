"""Which hypotheses and which side facts bear on a goal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, permutations

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import Fractions, atoms_of, expanded, order_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.reduction import is_root, varies, with_radicands
from itocheck.proofs.checker.witness import enclose
from itocheck.proofs.search.pointwise.integrals import integral_facts
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import cite, deduce, usable
from itocheck.proofs.search.pointwise.tangents import tangent_facts
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Call, Density, Expr, Past, is_bound_name, t
from itocheck.symbolic.relations import Relation

# How many kinds of facts to gather. BARE takes the hypotheses alone, and NEAR only those that bring in
# no new atom. BOUNDED adds constant bounds on integrals, RICH tangents and shapes, and SHARP takes the
# tangents to second order.
BARE, NEAR, BASIC, BOUNDED, RICH, SHARP = range(6)
ROUNDS = 3
MOST_PAIRED = 6
_OWN_LAWS = {
    sp.Abs: ("magnitude",),
    sp.sign: ("sign",),
    sp.sin: ("circle", "sine"),
    sp.cos: ("circle", "cosine"),
    sp.tanh: ("hyperbolic_tangent",),
}


def links_of(expression: Expr) -> frozenset[object]:
    """What ties a relation to others. Time ties nothing that is only a past value's date."""
    found: set[object] = set(free_in(expression))
    if expression.has(Past, Call, Density):
        found |= {node.func for node in expression.atoms(Past, Call, Density)}
        found -= set() if t in atoms_of(expression) or expression.has(sp.exp) else {t}
    return frozenset(found)


def is_sign_of_symbol(relation: Relation) -> bool:
    return bool(relation.gap.as_coeff_Mul()[1].is_Symbol)


def hypotheses_for(context: Context, relations: Sequence[Relation]) -> list[Relation]:
    """Those that share symbols with the relations, directly or through one another. The signs of
    symbols need no citing."""
    reached = frozenset().union(*(links_of(relation.gap) for relation in relations))
    candidates = {r: links_of(r.gap) for r in context.known if not is_sign_of_symbol(r)}
    if not links_of(relations[0].gap):
        return list(context.known)
    while linked := [links for links in candidates.values() if links & reached and not links <= reached]:
        reached = reached.union(*linked)
    return [relation for relation, links in candidates.items() if links <= reached]


def nodes_in(relations: Iterable[Relation], *kinds: type) -> list[Expr]:
    """Nodes as they were written, at any depth, but for those tied to an integral."""
    found = {node for relation in relations for node in relation.gap.atoms(*kinds)}
    return sorted((node for node in found if not any(map(is_bound_name, free_in(node)))), key=order_of)


def side_facts(
    search: Search, goal: WhereDefined, level: int, seeds: Sequence[Relation] = ()
) -> list[Relation]:
    """Hypotheses and proved facts about the goal's atoms, then about the atoms that those bring in."""
    context = context_of(goal.setting)
    canonical = search.canonical(context)
    facts: dict[Relation, None] = dict.fromkeys(usable(search, goal, seeds))
    seen: list[Expr] = []
    for turn in range(ROUNDS + 1):
        hypotheses = hypotheses_for(context, [goal.relation, *facts])
        if level == NEAR:
            present = frozenset().union(*(atoms_of(relation.gap) for relation in (goal.relation, *facts)))
            hypotheses = [h for h in hypotheses if atoms_of(h.gap) <= present]
        facts |= dict.fromkeys(usable(search, goal, hypotheses))
        relations = [goal.relation, *facts]
        gaps = with_radicands(canonical(relation.gap) for relation in relations)
        if (
            search.depth == 0
            or level == BARE
            or turn == ROUNDS
            or all(a.is_Symbol for gap in gaps for a in atoms_of(gap))
        ):
            break
        atoms = [atom for atom in Fractions(gaps).atoms if not atom.is_Symbol]
        if not (new := [atom for atom in atoms if atom not in seen]):
            break
        found = [
            fact
            for atom in new
            for fact in _own_facts(search, context, atom, len(atoms) <= 4 or level >= RICH)
        ]
        if level < RICH and not any(varies(context, node) for node in goal.relation.gap.atoms(sp.Abs)):
            found = [_squared(search, context, fact) for fact in found]
        found += _orders(search, context, atoms, new, relations if turn == 0 else [], level)
        found += integral_facts(search, context, gaps[0], atoms, new, level >= BOUNDED, level >= RICH)
        if level >= RICH and turn == 0:
            found += tangent_facts(
                search, context, gaps[0], atoms, nodes_in(relations, sp.exp, sp.log), level == SHARP
            )
        if level >= RICH and turn < 2:
            found += _shapes(search, context, [atom for atom in atoms if isinstance(atom, Call)])
        seen += new
        facts |= dict.fromkeys(usable(search, goal, (fact for fact in found if not _idle(context, fact))))
    kept = (fact for fact in facts if fact.gap != 0 or fact.sense in (">", "!="))
    return [fact for fact in kept if not (is_sign_of_symbol(fact) and links_of(goal.relation.gap))]


def _squared(search: Search, context: Context, fact: Relation) -> Relation:
    """|G(z)| <= k |z| as G(z)^2 <= k^2 z^2, which brings in no further atom."""
    if fact.op != "<=" or not (isinstance(fact.left, sp.Abs) and isinstance(fact.left.args[0], Call)):
        return fact
    square = fact.map(lambda side: side**2)
    sizes = (r for node in nodes_in([fact], sp.Abs) for r in cite(search, context, "magnitude", node.args[0]))
    exact = [relation for relation in sizes if relation.op == "=="]
    return square if not square.has(sp.Abs) and deduce(search, context, square, fact, *exact) else fact


def _idle(context: Context, fact: Relation) -> bool:
    """The sign of an atom reaches the polynomial problem anyway."""
    return len(atoms_of(fact.gap)) <= 1 and not fact.gap.is_Add and context.evident(fact)


def _own_facts(search: Search, context: Context, atom: Expr, thorough: bool) -> Iterator[Relation]:
    if not atom.free_symbols and not atom.has(Call, Density):
        yield from () if is_root(atom) else enclosure(search, context, atom)
    elif isinstance(atom, Past):
        yield from cite(search, context, "past_domain", atom.args[0])
    elif isinstance(atom, Call):
        yield from cite(search, context, "assumption", atom)
        yield from cite(search, context, "sector", atom)
    elif isinstance(atom, sp.Max | sp.Min):
        yield from (fact for fact in cite(search, context, "extreme", atom) if thorough or fact.op != "==")
    else:
        for name in _OWN_LAWS.get(atom.func, ()):
            facts = cite(search, context, name, atom.args[0])
            yield from (fact for fact in facts if thorough or name != "magnitude" or fact.op != "==")


def enclosure(search: Search, context: Context, constant: Expr, digits: int = 9) -> list[Relation]:
    """Rational bounds on either side of a constant."""
    try:
        ball = enclose(constant)
    except Unsupported:
        return []
    if not ball.is_finite() or not 1e-300 < abs(float(ball.mid())) < 1e300:
        return []
    step = sp.Integer(10) ** (int(f"{float(ball.mid()):e}".split("e")[1]) - digits + 1)
    nearest = sp.floor(sp.Rational(float(ball.mid())) / step + sp.S.Half)
    bounds = Relation(constant, ">", (nearest - 1) * step), Relation(constant, "<", (nearest + 1) * step)
    return [bound for bound in bounds if search.derives(context, bound, "constant_enclosure")]


def _pairs(items: Sequence[Expr]) -> Iterator[tuple[Expr, ...]]:
    return combinations(items[:MOST_PAIRED], 2)


def _either_way(search: Search, context: Context, name: str, x: Expr, y: Expr, *rest: Expr) -> list[Relation]:
    """An order law, for whichever order of x and y can be proved."""
    forward = cite(search, context, name, x, y, *rest, first=True)
    if forward and forward[0].op == "<":
        return forward
    return forward + cite(search, context, name, y, x, *rest, first=True)


def _alike(exponentials: list[Expr]) -> list[tuple[Expr, ...]]:
    """Pairs of exponents with one coefficient: exp(-2 a T) is to be compared with exp(-2 b T)."""
    parts = [node.args[0].as_coeff_Mul() for node in exponentials[: 2 * MOST_PAIRED]]
    return [
        (max(k, j, key=abs) * x, max(k, j, key=abs) * y)
        for (k, x), (j, y) in combinations(parts, 2)
        if k * j > 0 and free_in(x) & free_in(y)
    ]


def _orders(
    search: Search, context: Context, atoms: list[Expr], new: list[Expr], written: list[Relation], level: int
) -> Iterator[Relation]:
    """Monotonicity of exp, log and powers: against their values at 0 or 1, and between pairs."""
    for kind, name, neutral in ((sp.exp, "exp_order", sp.S.Zero), (sp.log, "log_order", sp.S.One)):
        own = [atom for atom in atoms if isinstance(atom, kind)]
        if any(atom in new for atom in own):
            values = list(dict.fromkeys(node.args[0] for node in (*own, *nodes_in(written, kind))))
            values = [value for value in values if value.free_symbols or level >= RICH]
            for value in values:
                yield from _either_way(search, context, name, neutral, value) if value.free_symbols else ()
            rates = _alike(own) if kind is sp.exp else []
            for x, y in dict.fromkeys((*rates, *_pairs(values))):
                if free_in(x) & free_in(y) or (level >= RICH and (x - y).free_symbols):
                    yield from _either_way(search, context, name, x, y)
    powers = [atom for atom in atoms if atom.is_Pow and not is_root(atom)]
    if any(atom in new for atom in powers):
        nodes = [node for node in nodes_in(written, sp.Pow) if not node.exp.is_Rational]
        yield from _powers(search, context, powers, list(dict.fromkeys((*nodes, *powers))), level)
    if level >= RICH:
        waves = [atom for atom in atoms if atom.func in (sp.sin, sp.cos, sp.tanh)]
        for first, second in _pairs(waves):
            yield from cite(search, context, "slope", first, second) if first.func == second.func else ()
        for atom in waves if any(isinstance(atom, sp.exp) for atom in atoms) else ():
            yield from cite(search, context, "tanh_as_exp", atom.args[0]) if atom.func == sp.tanh else ()


def _powers(
    search: Search, context: Context, atoms: list[Expr], nodes: list[Expr], level: int
) -> Iterator[Relation]:
    for first, second in permutations(atoms[:MOST_PAIRED], 2):
        steps = expanded(second.exp - first.exp)
        if first.base == second.base and steps.is_Integer and steps > 0:
            yield from cite(search, context, "power_step", first.base, first.exp, steps, first=True)
    for node in nodes[:MOST_PAIRED]:
        yield from _either_way(search, context, "power_order", node.base, sp.S.One, node.exp)
        if level >= RICH:
            yield from cite(search, context, "bernoulli", node.base, node.exp, first=True)
            for whole in map(sp.Integer, (1, 2)):
                for p, q in ((node.exp, whole), (whole, node.exp)):
                    yield from cite(search, context, "exponent_order", node.base, p, q, first=True)
    numeric = [node for node in nodes if node.base.is_Rational]
    for first, second in _pairs([node for node in nodes if node not in numeric] if len(nodes) > 2 else nodes):
        if first.exp == second.exp:
            yield from _either_way(search, context, "power_order", first.base, second.base, first.exp)
            for x, y in permutations((first.base, second.base)) if level >= RICH else ():
                # Against a sum of n terms the tangent belongs at their mean.
                n = len(y.args) if numeric and y.is_Add else 1
                if n > 1 or not numeric:
                    yield from cite(search, context, "bernoulli", n * x / y, first.exp, first=True)
        elif first.base != second.base and level >= RICH:
            # Young's inequality
            yield from cite(search, context, "bernoulli", first / second, 1 / first.exp, first=True)
        elif first.base == second.base and level >= RICH and not (first.exp - second.exp).is_Integer:
            for p, q in permutations((first.exp, second.exp)):
                yield from cite(search, context, "exponent_order", first.base, p, q, first=True)


def _shapes(search: Search, context: Context, calls: list[Expr]) -> Iterator[Relation]:
    """Congruence, monotonicity and chords between the values of each abstract function."""
    for function in context.model.functions:
        values = [value for value in calls if value.name == function.name][:MOST_PAIRED]
        curved = not {"concave", "convex"}.isdisjoint(function.shape)
        if values and function.shape and len(function.variables) == 1 and len(values) < 4:
            values = list(dict.fromkeys((*values, values[0].func(sp.S.Zero))))
        for first, second in _pairs(values):
            yield from cite(search, context, "congruence", first, second)
            yield from _monotone(search, context, first, second) if function.shape else ()
            if (
                len(first.args) == 2
                and function.shape
                and all(x != y for x, y in zip(first.args, second.args, strict=True))
            ):
                corner = first.func(first.args[0], second.args[1])
                yield from (
                    *_monotone(search, context, first, corner),
                    *_monotone(search, context, corner, second),
                )
        for triple in combinations(values[:4], 3) if curved else ():
            chords = [
                fact for order in permutations(triple) for fact in cite(search, context, "chord", *order)
            ]
            yield from [fact for fact in chords if not fact.left.is_Mul][:1] or chords[:1]


def _monotone(search: Search, context: Context, first: Expr, second: Expr) -> list[Relation]:
    """The order of two values if that of their arguments is known, and else the product form."""
    forward, backward = (
        cite(search, context, "monotone", *pair) for pair in ((first, second), (second, first))
    )
    return [fact for fact in (*forward, *backward) if fact.op == "<="] or forward
