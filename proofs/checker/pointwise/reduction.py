"""From relations between expressions to an entailment between polynomials in their atoms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from itocheck.proofs.checker.algebra.polynomials import ANY, Poly, Signs
from itocheck.proofs.checker.pointwise.canonical import Canonical, Oracle
from itocheck.proofs.checker.pointwise.context import FALSE, Context
from itocheck.proofs.checker.pointwise.fractions import Fractions, atoms_of, order_of
from itocheck.proofs.goals import Entailment
from itocheck.symbolic.nodes import Expr, Past, Symbol, symbol, t
from itocheck.symbolic.relations import Relation

_OPS: dict[Signs, str] = {
    frozenset(signs): op
    for signs, op in (
        ((1,), ">"),
        ((0, 1), ">="),
        ((0,), "=="),
        ((-1, 0), "<="),
        ((-1,), "<"),
        ((-1, 1), "!="),
    )
}


@dataclass(frozen=True)
class Reduction:
    """An entailment, and the atom that each of its symbols stands for."""

    entailment: Entailment
    atoms: Mapping[Symbol, Expr]


def is_root(atom: Expr) -> bool:
    return bool(atom.is_Pow and atom.exp.is_Rational)


def with_radicands(expressions: Iterable[Expr]) -> list[Expr]:
    """The expressions, and whatever stands under a root in them."""
    found = list(expressions)
    for expression in found:
        roots = sorted(filter(is_root, atoms_of(expression)), key=order_of)
        found += [root.base for root in roots if root.base not in found]
    return found


def cleared(field: Fractions, canonical: Canonical, gap: Expr, sense: str) -> tuple[Poly, list[Poly]]:
    """A polynomial that is `sense` 0 just where the gap is, and the factors of the denominator."""
    numerator, denominator = field.read(gap)
    constant, factors = denominator.factor()
    numerator = numerator / constant
    for factor, power in factors:
        if power % 2 and sense in (">", ">=") and not numerator.is_zero():
            numerator = numerator * (canonical.sign_of(field.write(factor)) or factor)
    return numerator, [factor for factor, _ in factors]


def reduction(context: Context, facts: Sequence[Relation], conclusion: Relation, known: Oracle) -> Reduction:
    """At a point where all the relations are defined, each is equivalent to its polynomial form.

    To the facts are added: that denominators are not zero, the equation of each root, and the
    evident sign of each atom.
    """
    canonical = Canonical(context.model, known)
    relations = (*facts, conclusion)
    gaps = [canonical(relation.gap) for relation in relations]
    field = Fractions(with_radicands(gaps))
    names = _names(context, field.atoms)
    forms, divisors = [], []
    for relation, gap in zip(relations, gaps, strict=True):
        numerator, factors = cleared(field, canonical, gap, relation.sense)
        forms.append(Relation(field.write(numerator, names), relation.sense))
        divisors += factors
    added = []
    for factor in divisors:
        if 0 in context.signs(field.write(factor)):
            added.append(Relation(field.write(factor, names), "!="))
    for name, atom in zip(names, field.atoms, strict=True):
        signs = context.signs(atom)
        if is_root(atom) and atom.exp > 0 and not atom.exp.is_Integer:
            above, below = (field.write(poly, names) ** atom.exp.p for poly in field.read(atom.base))
            added.append(Relation(name**atom.exp.q * below - above, "=="))
            if -1 in signs and known(Relation(atom.base, ">=")):
                signs -= {-1}
        if signs != ANY:
            added.append(Relation(name, _OPS[signs]) if signs else FALSE)
    atoms = dict(zip(names, field.atoms, strict=True))
    parameters = frozenset(name for name, atom in atoms.items() if not varies(context, atom))
    return Reduction(Entailment(tuple(dict.fromkeys((*added, *forms[:-1]))), forms[-1], parameters), atoms)


def varies(context: Context, expression: Expr) -> bool:
    """Whether the expression depends on the history or on time."""
    return not expression.free_symbols.isdisjoint((t, *context.model.states)) or expression.has(Past)


def _names(context: Context, atoms: Sequence[Expr]) -> tuple[Symbol, ...]:
    taken = {atom.name for atom in atoms if atom.is_Symbol}
    spare = (name for k in range(1, 2 * len(atoms) + 1) if (name := f"_a{k}") not in taken)
    return tuple(atom if atom.is_Symbol else symbol(next(spare)) for atom in atoms)
