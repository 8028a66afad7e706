"""Side facts about integrals, each an inequality between integrands that is then integrated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, permutations

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ANY, Signs
from itocheck.proofs.checker.pointwise.context import Context, infinite
from itocheck.proofs.checker.pointwise.fractions import Fractions, atoms_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.search.pointwise.bounds import variants
from itocheck.proofs.search.pointwise.measures import (
    Measure,
    is_bounded,
    is_regular,
    joined,
    opened,
    over,
    variables_of,
)
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import cite, deduce
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.nodes import Call, Expr, Int, Past, symbol
from itocheck.symbolic.relations import Relation

MOST_COMPARED = 12
MOST_GUESSES = 3


def lifted(search: Search, context: Context, measure: Measure, body: Expr, op: str = ">=") -> Relation | None:
    """The sign of the body's integral, if the body is proved to have that sign."""
    fact = Relation(over(measure, body), op)
    if fact.left == 0:
        return fact if context.evident(fact) else None
    return fact if search.apply(WhereDefined(context.setting, fact), "integrate") else None


def integral_facts(
    search: Search,
    context: Context,
    gap: Expr,
    atoms: Sequence[Expr],
    new: Sequence[Expr],
    bounded: bool,
    rich: bool,
) -> Iterator[Relation]:
    """`gap` is the goal's, in canonical form. An integral that only helps it needs no upper bound."""
    integrals = [atom for atom in atoms if isinstance(atom, Int) and is_regular(atom)]
    integrals = sorted(integrals, key=lambda atom: atom not in atoms_of(gap))[:MOST_COMPARED]
    effect = {integral: ANY if rich else _effect(context, gap, integral) for integral in integrals}
    for integral in (atom for atom in integrals if atom in new):
        if closed := closed_form(search, context, integral):
            yield from closed
            continue
        yield from _sign(search.side, context, integral)
        for way in (1, -1) if bounded else ():
            yield from (
                _constant_bounds(search.side, context, integral, way, rich)
                if -way in effect[integral]
                else ()
            )
        if rich and isinstance(opened(integral)[1], Call):
            yield from cite(search, context, "jensen", integral)
    for first, second in permutations(integrals, 2):
        if first in new or second in new:
            yield from _adjacent(search, context, first, second)
            if -1 in effect[first] and 1 in effect[second]:
                yield from _cauchy_schwarz(search.side, context, first, second, rich)
                yield from _comparison(search.side, context, first, second)
    for middle in integrals if rich else ():
        for first, second in combinations(integrals, 2):
            yield from _three_way(search.side, context, middle, first, second)


def _effect(context: Context, gap: Expr, integral: Int) -> Signs:
    """The evident signs of the gap's derivative in an integral that it holds linearly."""
    field = Fractions([gap])
    if integral not in field.atoms:
        return ANY
    (numerator, denominator), index = field.read(gap), field.atoms.index(integral)
    if numerator.degrees()[index] != 1 or denominator.degrees()[index]:
        return ANY
    return context.signs(field.write(numerator.derivative(index)) / field.write(denominator))


def _sign(search: Search, context: Context, integral: Int) -> Iterator[Relation]:
    measure, body = opened(integral)
    for weak, strict in ((">=", ">"), ("<=", "<")):
        if fact := lifted(search, context, measure, body, weak):
            yield lifted(search, context, measure, body, strict) or fact
            return


def _constant_bounds(
    search: Search, context: Context, integral: Int, way: int, rich: bool
) -> Iterator[Relation]:
    """Upper (1) or lower (-1) bounds from the domain, a function's class, and the ends of the range."""
    measure, body = opened(integral)
    if way > 0 and body == 1:
        yield from cite(search, context, "partial_mass", integral)
    guesses = [
        bound
        for bound in variants(context, body, way, measure)
        if bound not in (0, body)
        and not (free_in(bound) & variables_of(measure) if is_bounded(measure) else bound.has(Past))
    ]
    facts = (
        lifted(search, context, measure, way * (bound - body)) for bound in guesses[: MOST_GUESSES + 2 * rich]
    )
    yield from islice(filter(None, facts), MOST_GUESSES)


def _multiples(context: Context, body: Expr, target: Expr, measure: Measure) -> list[Expr]:
    """Guesses at a constant k with body <= k target."""
    moving = variables_of(measure)
    ratios = [variant / target for variant in variants(context, body, 1, measure) if variant != 0]
    exact = [ratio for ratio in ratios if not free_in(ratio) & moving]
    # Weights such as exp(-a s) and exp(-b s) may be in order by a hypothesis.
    weights = (
        r.xreplace({e: sp.S.One for e in r.atoms(sp.exp) if free_in(e) & moving and not e.has(Past)})
        for r in ratios
    )
    return list(dict.fromkeys([*(r for r in weights if not free_in(r) & moving), *exact]))[:MOST_GUESSES]


def _dominated(
    search: Search, context: Context, measure: Measure, body: Expr, target: Expr
) -> Iterator[tuple[Expr, Relation]]:
    for multiple in _multiples(context, body, target, measure):
        if fact := lifted(search, context, measure, multiple * target - body):
            yield multiple, fact


def _common(first: Int, second: Int) -> Measure | None:
    """A measure for comparing the two. Of two plain ranges the first is taken, and cuts do the rest."""
    own, other = opened(first)[0], opened(second)[0]
    if len(own) == len(other) == 1 and own[0].kernel is None and other[0].kernel is None:
        return own
    return joined((own, other))


def _comparison(search: Search, context: Context, first: Int, second: Int) -> Iterator[Relation]:
    body, target = opened(first)[1], opened(second)[1]
    if (measure := _common(first, second)) and body != target and body.has(Past) == target.has(Past):
        yield from (fact for _, fact in islice(_dominated(search, context, measure, body, target), 2))
        if target == sp.Abs(body):
            yield from filter(
                None, (lifted(search, context, measure, target + way * body) for way in (1, -1))
            )


def _cauchy_schwarz(
    search: Search, context: Context, first: Int, second: Int, rich: bool
) -> Iterator[Relation]:
    """(int w a)^2 <= (int w) int w a^2 <= k (int w) second. With w = 1 this is Jensen's inequality."""
    (own, body), target = opened(first), opened(second)[1]
    if (
        not (measure := _common(first, second))
        or set(measure) != set(own)
        or first.has(Past) != second.has(Past)
    ):
        return
    weights = [sp.Mul(*(f for f in sp.Mul.make_args(part) if not f.has(Past))) for part in (body, target)]
    shares = [weights[0] ** 2 / weights[1], sp.S.One, weights[0]] if first.has(Past) else [sp.S.One]
    if not rich and any(layer.kernel for layer in own) and weights[0] != weights[1]:
        shares = [sp.S.One]
    for weight in dict.fromkeys(shares):
        if weight == 1 and not is_bounded(own):
            continue
        for multiple, comparison in islice(_dominated(search, context, own, body**2 / weight, target), 1):
            mass = search.canonical(context)(over(own, weight))
            square = mass**2 * body**2 / weight - 2 * mass * body * first + weight * first**2
            if spread := lifted(search, context, own, (mass * body - first) ** 2 if weight == 1 else square):
                positive = (
                    ()
                    if mass.is_Rational
                    else tuple(filter(None, [lifted(search, context, own, weight, ">")]))
                )
                fact = Relation(first**2, "<=", mass * multiple * over(own, target))
                if deduce(search, context, fact, comparison, spread, *positive):
                    yield fact
                    if not rich:
                        return
                elif search.shows(context, Relation(mass, ">=")):
                    yield from (comparison, spread)


def _three_way(search: Search, context: Context, middle: Int, first: Int, second: Int) -> Iterator[Relation]:
    """(int a b)^2 <= int a^2 int b^2. Where both squares integrate to 0, Young's inequality takes over."""
    (measure, cross), (own, left), (other, right) = map(opened, (middle, first, second))
    if middle in (first, second) or not measure == own == other or cross**2 != left * right:
        return
    bodies = [
        left * b**2 - 2 * cross * b * a + right * a**2
        for a, b in ((first, middle), (middle, second), (1, 1), (1, -1))
    ]
    facts = [fact for body in (left, right, *bodies) if (fact := lifted(search, context, measure, body))]
    fact = Relation(middle**2, "<=", first * second)
    yield from facts[-2:]
    if deduce(replace(search, patience=3.0), context, fact, *facts):
        yield fact


def _adjacent(search: Search, context: Context, first: Int, second: Int) -> Iterator[Relation]:
    """Cut the second integral where the range of the first, with the same integrand, ends."""
    if first.kernel is None and first.body == second.body:
        for cut in (first.lower, first.upper):
            inside = Relation(second.lower, "<=", cut), Relation(cut, "<=", second.upper)
            if infinite(cut) or cut in (second.lower, second.upper):
                continue
            if all(end.has(sp.oo) or search.side.shows(context, end) for end in inside):
                yield from cite(search, context, "additivity", second, cut)


def closed_form(search: Search, context: Context, integral: Int) -> list[Relation]:
    """The value of a plain integral without states or abstract functions."""
    if integral.kernel is not None or integral.body.has(Past, Call, Int) or search.depth < 2:
        return []
    variable = symbol("%x")
    body = integral.at(variable)
    if integral.upper == sp.oo:
        rate = slope(
            sp.Add(*(node.args[0] for node in sp.Mul.make_args(body) if isinstance(node, sp.exp))), variable
        )
        power = sp.S(
            next((f.as_base_exp()[1] for f in sp.Mul.make_args(body) if f.as_base_exp()[0] == variable), 0)
        )
        return cite(search, context, "laplace", -rate, power, integral.lower) if rate else []
    if infinite(integral.lower) or (formula := _antiderivative(body, variable)) is None:
        return []
    fact = Relation(
        integral,
        "==",
        formula.xreplace({variable: integral.upper}) - formula.xreplace({variable: integral.lower}),
    )
    return (
        [fact]
        if search.side.derives(context, fact, "primitive", primitive=sp.Lambda(variable, formula))
        else []
    )


def _antiderivative(body: Expr, variable: sp.Symbol) -> Expr | None:
    """Only SymPy's rule-based integrator, and only on short integrands: its others can run for minutes."""
    from sympy.integrals.manualintegrate import manualintegrate

    if sp.count_ops(body) > 8 or body.has(sp.Abs, sp.Max, sp.Min, sp.sign):
        return None
    formula = manualintegrate(body, variable).replace(
        sp.Piecewise, lambda *arms: next((e for e, c in arms if c.has(sp.Ne)), arms[-1][0])
    )
    return None if formula.has(sp.Integral) else multiply_out(formula)
