"""Tangent lines of exp and log, at the points that a goal suggests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import exp

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import atoms_of, factored, order_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.reduction import Reduction, is_root
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import cite, summed
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Relation

MOST_POINTS = 8


def log_coefficients(gap: Expr) -> dict[Expr, Expr]:
    """The coefficient of each log in a canonical expression, or nothing unless it is linear in them."""
    logs = sorted((atom for atom in atoms_of(gap) if isinstance(atom, sp.log)), key=order_of)
    zero = dict.fromkeys(logs, sp.S.Zero)
    try:
        base = gap.xreplace(zero)
        found = {log: factored(gap.xreplace(zero | {log: sp.S.One}) - base) for log in logs}
        linear = factored(gap - base - sp.Add(*(log * b for log, b in found.items()))) == 0
    except (TypeError, ValueError):
        return {}
    return {log: b for log, b in found.items() if b != 0} if linear and not base.has(sp.zoo, sp.nan) else {}


def merged_logs(gap: Expr) -> list[tuple[Expr, Expr]]:
    """The logs of a canonical expression as terms b log u, with those of proportional coefficients joined."""
    groups: dict[Expr, dict[Expr, sp.Rational]] = {}
    for log, coefficient in log_coefficients(gap).items():
        unit = next((b for b in groups if factored(coefficient / b).is_Rational), coefficient)
        groups.setdefault(unit, {})[log.args[0]] = factored(coefficient / unit)
    merged = []
    for unit, powers in groups.items():
        scale = abs(sp.gcd(list(powers.values())))
        if all(abs(power / scale) <= 6 for power in powers.values()):
            merged.append((unit * scale, sp.Mul(*(u ** (power / scale) for u, power in powers.items()))))
    return merged


def at_one(search: Search, context: Context, u: Expr, sharp: bool = False) -> Iterator[Relation]:
    """1 - 1/u <= log u <= u - 1, or with `sharp` their second-order forms."""
    for value in (u, 1 / u):
        yield from cite(search, context, "log_gap" if sharp else "log_tangent", value)


def by_tangent(goal: WhereDefined, search: Search) -> Evidence | None:
    """Replace each joined log by the tangent bound that the sign of its coefficient calls for."""
    context, sense = context_of(goal.setting), goal.relation.sense
    canonical = search.canonical(context)
    gap, terms = canonical(goal.relation.gap), []
    for coefficient, u in merged_logs(gap)[:MOST_POINTS] if sense in (">", ">=") else ():
        way = canonical.sign_of(coefficient)
        facts = cite(search, context, "log_tangent", u**-way) if way and u.free_symbols else []
        terms += [(way * coefficient, fact) for fact in facts]
    rest = Relation(factored(canonical(gap - sp.Add(*(weight * fact.gap for weight, fact in terms)))), sense)
    if terms and not rest.has(sp.log) and search.shows(context, rest):
        summed(search, context, goal.relation, [(sp.S.One, rest), *terms])
    return search.known(goal)


def tangent_facts(
    search: Search, context: Context, gap: Expr, atoms: Sequence[Expr], written: Sequence[Expr], sharp: bool
) -> Iterator[Relation]:
    logs = [atom.args[0] for atom in atoms if isinstance(atom, sp.log)]
    exps = [atom.as_base_exp()[1] for atom in atoms if isinstance(atom, sp.exp) or atom == sp.E]
    points = [node.args[0] for node in written if isinstance(node, sp.log)] if logs else []
    points += [u for _, u in merged_logs(gap)] if logs else []
    if len(logs) <= 3:
        points += [x / y for x, y in combinations(logs, 2)]
    if sp.E in atoms or sp.exp(-1) in atoms:
        points += [u * scale for u in points[:2] for scale in (sp.E, 1 / sp.E)]
    points += [atom for atom in atoms if atom.is_Pow and not is_root(atom) and atom.base in logs]
    distinct: dict[Expr, None] = {}
    for u in map(factored, points):
        if u.free_symbols and 1 / u not in distinct:
            distinct[u] = None
    for u in list(distinct)[:MOST_POINTS]:
        yield from at_one(search, context, u, sharp)
    slopes = [node.args[0] for node in written if isinstance(node, sp.exp)] + exps if exps else []
    slopes += [x - y for x, y in combinations(exps[:3], 2)]
    slopes += [x + 1 for x in exps[:2] if sp.E in atoms] + [x - 1 for x in exps[:2] if sp.exp(-1) in atoms]
    slopes += [x - sp.log(u) for x in exps[:2] for u in logs[:2]]
    for x in [x for x in dict.fromkeys(slopes) if x.free_symbols][:MOST_POINTS]:
        if sharp:
            yield from at_one(search, context, sp.exp(x), sharp)
        yield from (*cite(search, context, "exp_tangent", x), *cite(search, context, "exp_tangent", -x))


def cuts(
    search: Search, context: Context, problem: Reduction, model: dict[Symbol, Expr]
) -> Iterator[Relation]:
    """Tangents that exclude a point at which the atoms take values that exp and log do not give."""
    values = {atom: model[name] for name, atom in problem.atoms.items() if name in model}
    for atom, value in values.items():
        if not isinstance(atom, sp.exp | sp.log) or not atom.free_symbols:
            continue
        inside = atom.args[0].xreplace(values)
        if not (inside.is_number and inside.is_finite):
            continue
        u, level, logarithm = (
            (atom, value, inside) if isinstance(atom, sp.exp) else (atom.args[0], inside, value)
        )
        touch = exp(max(-30.0, min(30.0, float(logarithm))))
        if abs(touch - float(level)) > 1e-4 * touch:
            for point in dict.fromkeys(_smooth_number(x) for x in (touch, float(level)) if 1e-13 < x < 1e13):
                yield from at_one(search, context, u / point)


def _smooth_number(value: float) -> sp.Rational:
    """A nearby 2^i 3^j, so that all tangents together bring in just two constants."""
    target = sp.log(value, 2).evalf()
    powers = ((round(float(target) - j * 1.584962500721156), j) for j in range(-6, 7))
    return min(
        (sp.Integer(2) ** i * sp.Integer(3) ** j for i, j in powers), key=lambda r: abs(float(r) / value - 1)
    )
