"""Equalities among the hypotheses, solved for one symbol each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import coefficients_in
from itocheck.proofs.checker.pointwise.context import Context
from itocheck.proofs.checker.pointwise.fractions import Fractions, factored
from itocheck.proofs.search.pointwise.search import Search
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.nodes import Expr, Symbol, t
from itocheck.symbolic.relations import Relation

Pairs = tuple[tuple[Expr, Expr], ...]


def solutions(gap: Expr) -> Iterator[tuple[Symbol, Expr, Expr]]:
    """Each symbol in which the numerator is linear, its value where that vanishes, and its coefficient."""
    field = Fractions([gap])
    numerator = field.read(gap)[0]
    hidden = frozenset().union(*(free_in(atom) for atom in field.atoms if not atom.is_Symbol))
    for i, (atom, degree) in enumerate(zip(field.atoms, numerator.degrees(), strict=False)):
        if atom.is_Symbol and degree == 1 and atom not in hidden:
            constant, rate = map(field.write, coefficients_in(numerator, i))
            yield atom, factored(-constant / rate), factored(rate)


def rewritten(expression: Expr, pairs: Sequence[tuple[Expr, Expr]]) -> Expr:
    for old, new in pairs:
        expression = expression.xreplace({old: new})
    return expression


def solved(search: Search, context: Context, spared: Callable[[Symbol], bool]) -> Pairs:
    """Substitutions to be made in turn. A symbol that is `spared` is solved for only as a last resort,
    and a value with an evident sign is preferred."""
    canonical = search.canonical(context)
    pairs: list[tuple[Expr, Expr]] = []
    for relation in (relation for relation in context.known if relation.op == "=="):
        options = sorted(
            (option for option in solutions(canonical(rewritten(relation.gap, pairs))) if option[0] != t),
            key=lambda o: (
                spared(o[0]),
                len(context.signs(o[1])) > 2,
                sp.count_ops(o[2]),
                sp.count_ops(o[1]),
            ),
        )
        for unknown, value, rate in options[:4]:
            if search.side.shows(context, Relation(rate, "!=")):
                pairs.append((unknown, value))
                break
    return tuple(pairs)
