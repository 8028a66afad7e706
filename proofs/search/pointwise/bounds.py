"""Guesses at bounds on a factor of an integrand. Whoever uses one proves it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context
from itocheck.proofs.checker.pointwise.fractions import atoms_of
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.search.pointwise.measures import Measure, variables_of
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.nodes import Call, Expr, Past
from itocheck.symbolic.relations import Relation

MOST_VARIANTS = 48
_UNKNOWN = sp.Dummy(real=True)


def solved_bounds(context: Context, atom: Expr, relation: Relation, way: int) -> Iterator[Expr]:
    """Upper (`way` 1) or lower (-1) bounds on an atom from a relation in it, its square or its size."""
    for form, root in ((sp.Abs(atom), 1), (atom, 1), (atom, 2)):
        if not relation.has(form):
            continue
        gap = multiply_out(relation.gap.xreplace({form: _UNKNOWN}))
        gap = gap.xreplace({_UNKNOWN**2: _UNKNOWN}) if root == 2 else gap
        rate = slope(gap, _UNKNOWN)
        if not rate or relation.sense == "!=" or (form != atom and atom in atoms_of(gap)):
            continue
        bound = multiply_out(-gap.xreplace({_UNKNOWN: sp.S.Zero}) / rate)
        signs = context.signs(rate) - {0}
        if root == 2 or form != atom:
            if signs == {-1}:
                yield way * (sp.sqrt(bound) if root == 2 else bound)
        elif relation.sense == "==" or signs == {-way}:
            yield bound
        return


def _direct(context: Context, factor: Expr, way: int, measure: Measure) -> Iterator[Expr]:
    if isinstance(factor, Past | Call):
        name, argument = (
            ("past_domain", factor.args[0]) if isinstance(factor, Past) else ("assumption", factor)
        )
        for relation, _ in implications(context, name, (argument,)):
            if isinstance(factor, Past):
                # In S + I + R <= N the other past states only help.
                terms = sp.Add.make_args(relation.gap)
                relation = Relation(sp.Add(*(x for x in terms if x.atoms(Past) <= {factor})), relation.sense)
            yield from solved_bounds(context, factor, relation, way) if relation.has(factor) else ()
        if isinstance(factor, Call) and len(factor.args) == 1:
            for shape, turn in (("increasing", 1), ("decreasing", -1)):
                if shape in context.model.function(factor.name).shape:
                    yield from map(factor.func, bounds(context, factor.args[0], way * turn, measure))
    elif factor.func in (sp.sin, sp.cos, sp.tanh, sp.sign):
        yield from (sp.Integer(way), *((factor.args[0],) if factor.func in (sp.sin, sp.tanh) else ()))
    elif isinstance(factor, sp.Abs):
        yield from (sp.Abs(bound) for bound in bounds(context, factor.args[0], way, measure))
    elif factor.is_Pow and factor.exp.is_Rational:
        turn = 1 if factor.exp > 0 else -1
        inner = bounds(context, factor.base, way * turn, measure)
        if factor.exp.is_even and way * turn > 0:
            inner = [*inner, *bounds(context, factor.base, -1, measure)]
        yield from (bound**factor.exp for bound in inner if bound != 0)
    elif factor.is_Add or isinstance(factor, sp.exp):
        pasts = [node for node in factor.atoms(Past) if free_in(node) & variables_of(measure)]
        yield factor.xreplace(dict.fromkeys((*pasts, *variables_of(measure)), sp.S.Zero))
        for node in pasts if len(pasts) == 1 else ():
            yield from (factor.xreplace({node: bound}) for bound in bounds(context, node, 1, measure))
    if not factor.has(Past):
        for end in ("lower", "upper"):
            yield factor.xreplace({layer.variable: getattr(layer, end) for layer in measure})


@lru_cache(maxsize=4096)
def bounds(context: Context, factor: Expr, way: int, measure: Measure, steps: int = 2) -> list[Expr]:
    """Candidates, each perhaps still in the variables of the measure."""
    found = [
        b
        for b in _direct(context, factor, way, measure)
        if not b.has(sp.oo, -sp.oo, sp.nan, sp.zoo, sp.AccumBounds)
    ]
    for bound in list(found) if steps > 1 else ():
        constant, moving = bound.as_independent(*variables_of(measure), as_Add=False)
        if moving != 1 and not moving.is_Mul:
            found += [constant * further for further in bounds(context, moving, way, measure, steps - 1)]
    return list(dict.fromkeys(found))


@lru_cache(maxsize=1024)
def variants(context: Context, body: Expr, way: int, measure: Measure) -> list[Expr]:
    """The integrand with some of its factors replaced by their bounds, the least changed first."""
    factors = sp.Mul.make_args(body)
    moving = variables_of(measure)
    options = [[f, *(bounds(context, f, way, measure)[:4] if free_in(f) & moving else ())] for f in factors]
    picks = sorted(islice(product(*(range(len(o)) for o in options)), 50 * MOST_VARIANTS), key=sum)
    found = (
        sp.Mul(*(option[i] for option, i in zip(options, pick, strict=True)))
        for pick in picks[: 4 * MOST_VARIANTS]
    )
    return list(dict.fromkeys(found))
