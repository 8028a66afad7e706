"""Sums of monomials that are never negative, by which a linear program can trade one term for another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from itocheck.proofs.checker.theorems.settings import degree_of, is_pointwise, states_in
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import concrete, interval, sign, supremum
from itocheck.proofs.search.theorems.forcing import is_timed
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.terms import is_affine, terms_of
from itocheck.symbolic.nodes import Call, Expr, Past

MOST_PRODUCTS = 40


def _cancellations(setting: Setting, monomial: Expr, atom: Expr) -> Iterator[Expr]:
    """m D/D - m is zero, as with S/(1 + I) + S I/(1 + I) - S."""
    parts = terms_of(setting.model, atom.base)
    for like in parts:
        rest = monomial / like.monomial
        if not sp.denom(rest / atom).has(*states_in(setting.model, like.monomial)):
            zero = sp.Add(*(part.value * rest for part in parts)) - rest / atom
            yield from (zero, -zero)


def _ranges(search: Search, setting: Setting, monomial: Expr, atom: Expr) -> Iterator[Expr]:
    """A bounded factor, against its bounds."""
    rest = monomial / atom
    if side := sign(search, setting, rest):
        for way in (1, -1):
            top = supremum(search, setting, way * atom)
            yield from () if top is None else [side * (top * rest - way * monomial)]


def _may_be_bounded(search: Search, setting: Setting, atom: Expr) -> bool:
    if atom in setting.model.states:
        return interval(search, setting, atom)[1] is not None
    return not (atom.is_Pow or atom.has(Past, sp.log))


def _of_monomial(search: Search, setting: Setting, monomial: Expr) -> Iterator[Expr]:
    model = setting.model
    for variant in concrete(model, monomial) if monomial.has(Call) else ():
        yield from (
            gap for gap in (variant - monomial, monomial - variant) if search.holds(setting, gap, ">=")
        )
    for atom, _ in terms_of(model, monomial)[0].atoms:
        if atom.is_Pow and atom.exp == -1 and atom.base.is_Add and is_pointwise(atom):
            yield from _cancellations(setting, monomial, atom)
        elif _may_be_bounded(search, setting, atom) and (atom != monomial or not is_affine(model, atom)):
            yield from _ranges(search, setting, monomial, atom)
        if isinstance(atom, sp.sin | sp.cos) and is_timed(model, atom):
            faces = (face.relation for face in model.domain if degree_of(model, face) == 1)
            gaps = [face.gap for face in faces if face.sense in (">", ">=")]
            yield from ((1 + way * atom) * gap for gap in gaps for way in (1, -1))


def products(search: Search, setting: Setting, columns: Sequence[Expr]) -> list[Expr]:
    """For the monomials of these columns. With several states, their plain products are left out."""
    model, found = setting.model, []
    for monomial in dict.fromkeys(term.monomial for column in columns for term in terms_of(model, column)):
        if monomial != 1 and (
            len(model.states) == 1 or not (monomial.is_polynomial() and is_pointwise(monomial))
        ):
            found += search.remember(
                ("products", setting, monomial),
                lambda m=monomial: list(_of_monomial(search, setting, m)),  # type: ignore[misc]
            )
    return list(dict.fromkeys(found))[:MOST_PRODUCTS]
