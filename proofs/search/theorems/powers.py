"""The strategy for an estimate against a constant: find the highest negative power of each state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated
from itocheck.proofs.checker.theorems.settings import is_constant
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import positive, sign, sign_of_term
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.terms import Term, terms_of
from itocheck.symbolic.nodes import Expr, Past, Symbol

Leader = tuple[Expr, Symbol, Expr]


@dataclass(frozen=True)
class _Power:
    """A term as a factor times powers of states."""

    factor: Expr
    exponents: tuple[tuple[Symbol, Expr], ...]


def _split(setting: Setting, term: Term) -> _Power:
    factor, exponents = term.coefficient, dict[Symbol, Expr]()
    for part in sp.Mul.make_args(term.monomial):
        base, exponent = part.as_base_exp()
        if base in setting.model.states and is_constant(setting.model, exponent):
            exponents[base] = exponents.get(base, sp.S.Zero) + exponent
        else:
            factor *= part
    return _Power(factor, tuple(exponents.items()))


def _leaders(search: Search, setting: Setting, terms: Sequence[Term]) -> list[Leader]:
    """For each state, its highest and its lowest power that have a negative coefficient."""
    best: dict[tuple[Symbol, int], Leader] = {}
    for power in (_split(setting, term) for term in terms):
        if len(power.exponents) != 1 or not is_constant(setting.model, power.factor):
            continue
        state, exponent = power.exponents[0]
        way = sign(search, setting, exponent)
        if way and positive(search, setting, -power.factor) and sign(search, setting, state**exponent) == 1:
            rival = best.get((state, way))
            if rival is None or sign(search, setting, exponent - rival[2]) == way:
                best[state, way] = -power.factor, state, exponent
    return list(best.values())


def _against(
    search: Search, setting: Setting, term: Term, leaders: Sequence[Leader]
) -> tuple[Expr, tuple[tuple[int, Expr], ...]]:
    """A power that no leader covers stays in the factor, which must then be bounded."""
    power = _split(setting, term)
    factor, covered = power.factor, []
    for state, exponent in power.exponents:
        own = (i for i, (_, base, top) in enumerate(leaders) if base == state)
        index = next((i for i in own if sign(search, setting, exponent * leaders[i][2]) == 1), None)
        if index is None:
            factor *= state**exponent
        else:
            covered.append((index, exponent))
    return factor, tuple(covered)


def dominant_powers(search: Search, goal: Dominated) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    constant = any(not term.atoms for term in terms_of(model, goal.large))
    if not constant or goal.small.has(Past) or goal.reserve.has(Past):
        return
    terms = terms_of(model, goal.small)
    if leaders := _leaders(search, setting, terms):
        harmful = [term for term in terms if sign_of_term(search, setting, term) != -1]
        yield step(
            "dominant_powers",
            leaders=tuple(leaders),
            terms=tuple(_against(search, setting, term, leaders) for term in harmful),
            reserve=tuple(_against(search, setting, term, leaders) for term in terms_of(model, goal.reserve)),
        )
