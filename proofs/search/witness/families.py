"""From a setting to families of candidates, simplest first: which functions, kernels and histories to try."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.checker.witness.conditions import needs
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.witness.equalities import solve
from itocheck.proofs.search.witness.members import Member, as_member, members
from itocheck.proofs.search.witness.templates import Template
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, dirac, uniform
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import KernelClass, Model
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Named, Past, Symbol, past, symbol, t
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.substitute import substitute

LATEST_TIME = 1000
# A hinted history that may be unbounded is held constant further back than this.
MEMORY = symbol("%memory")


@dataclass(frozen=True)
class Style:
    """`member` counts through each class's members, and `variant` through the ways to solve equalities."""

    member: int = 0
    kernel: str = "point"
    knots: int = 0
    variant: int = 0


STYLES = (
    Style(),
    Style(0, "point", 1),
    Style(1, "two points", 2),
    Style(0, "point", 2, variant=1),
    Style(0, "spread", 1),
    Style(2, "point", 1, variant=2),
    Style(1, "point", 0),
    Style(3, "point", 3, variant=3),
    Style(0, "two points", 3),
    Style(1, "spread", 2, variant=4),
    Style(2, "decaying", 1),
    Style(1, "point", 4, variant=5),
    *(Style(k, ("point", "two points")[k % 2], 1 + k % 3, k * (k % 2)) for k in range(4, 16)),
)


@dataclass(frozen=True)
class Family:
    """The template's points at which the constraints and the duties of its functions hold."""

    template: Template
    unknowns: tuple[Symbol, ...]
    constraints: tuple[Relation, ...]
    duties: tuple[Obligation, ...] = ()


def families(
    setting: Setting,
    watched: Iterable[Relation] = (),
    fixed: Assignment | None = None,
    styles: Sequence[Style] = STYLES,
) -> Iterator[Family]:
    """Distinct families in which the watched relations have values. `fixed` holds part of each still."""
    model = setting.model
    conditions = setting.hypotheses
    sides = [side for r in (*(c.relation for c in conditions), *watched) for side in (r.left, r.right)]
    guards = [guard for condition in conditions for guard in condition.guards]
    guards += needs([side for c in conditions for side in (c.relation.left, c.relation.right)], model)
    plain = [r for g in guards if len(g.holds) == 1 and not g.ranges for r in g.holds[0] if not r.has(sp.oo)]
    hypotheses = list(dict.fromkeys((*(c.relation for c in conditions), *plain)))
    sides += [side for relation in plain for side in (relation.left, relation.right)]
    named = {node for side in sides for node in side.atoms(Named)}
    used: dict[type, set[str]] = {
        kind: {node.name for node in named if isinstance(node, kind)} for kind in (Call, Density, Past)
    }
    equalities = any(relation.op == "==" for relation in hypotheses)
    seen: list[object] = []
    for style in styles:
        chosen = _members(model, style, used[Call], fixed)
        if chosen is None:
            return
        key = (
            chosen,
            used[Density] and style.kernel,
            used[Past] and style.knots,
            equalities and style.variant,
        )
        if key in seen:
            continue
        family = _family(model, hypotheses, sides, chosen, used, style, fixed or Assignment())
        if family not in seen:
            yield family
        seen += [key, family]


def _members(
    model: Model, style: Style, used: set[str], fixed: Assignment | None
) -> dict[str, Member] | None:
    chosen = {}
    for position, function in enumerate(model.functions):
        if fixed and function.member is None and function.name in fixed.functions:
            formula = fixed.functions[function.name]
            chosen[function.name] = as_member(function, model, formula) or Member(formula)
            continue
        # From the third style on, the functions of one model take different members.
        wanted = style.member + (position if style.member > 1 else 0)
        # A class that nothing mentions needs other members only if the first suits too few parameters.
        found = members(function, model, 1 + wanted if function.name in used or style.member > 1 else 1)
        if not found:
            return None
        chosen[function.name] = found[wanted % len(found)]
    return chosen


def _family(
    model: Model,
    hypotheses: list[Relation],
    sides: list[Expr],
    chosen: Mapping[str, Member],
    used: Mapping[type, set[str]],
    style: Style,
    fixed: Assignment,
) -> Family:
    constraints = list(hypotheses)
    kernels = {}
    for kernel in model.kernels:
        kind = style.kernel if kernel.name in used[Density] else "unused"
        given = fixed.kernels.get(kernel.name)
        kernels[kernel.name], more = (given, _supported(given, kernel)) if given else _kernel(kernel, kind)
        constraints += more
    history = {state: _bounded(path) for state, path in fixed.history.items() if state in model.states}
    if any(path.has(MEMORY) for path in history.values()):
        then = {state: past(state, t - MEMORY) for state in history}
        constraints += [
            Relation(MEMORY, ">"),
            *(c.relation.map(lambda x: x.xreplace(then)) for c in model.domain),
        ]
    moving = [
        s
        for s in model.states
        if s not in history and (s.name in used[Past] or _shares_domain(s, model, used))
    ]
    gaps = tuple(symbol(f"%gap.{k}") for k in range(style.knots if moving else 0))
    levels = {s: tuple(symbol(f"%{s.name}.{k}") for k in range(len(gaps))) for s in moving if gaps}
    constraints += [Relation(gap, ">") for gap in gaps] + _in_domain(model, levels, len(gaps))
    functions = {name: member.formula for name, member in chosen.items()}
    duties = tuple(duty for member in chosen.values() for duty in member.duties)
    hidden = {name for formula in functions.values() for name in formula.free_symbols}
    hidden |= {
        name
        for d in kernels.values()
        for part in (*d.masses, *d.pieces)
        for x in part
        for name in x.free_symbols
    }
    hidden |= {name for path in history.values() for name in path.free_symbols}
    constraints += [relation for member in chosen.values() for relation in member.equalities]
    names = {*model.parameters, *model.states, *hidden, *(level for row in levels.values() for level in row)}
    names |= {name for r in constraints for name in r.free_symbols} | {n for x in sides for n in free_in(x)}
    names |= {name for value in fixed.values.values() for name in value.free_symbols}
    names -= {t, LAG, *history}
    if t in fixed.values or any(_depends_on_time(side, frozenset({t})) for side in sides):
        names.add(t)
        constraints += [Relation(t, ">=")] + ([Relation(t, "<=", LATEST_TIME)] if used[Past] else [])
    solved = {name: value for name, value in fixed.values.items() if name in names and value != name}
    concrete = Assignment(functions=functions, kernels=kernels)
    equal = [_spelled_out(r.gap, concrete, model).xreplace(solved) for r in constraints if r.op == "=="]
    solvable = names - set(solved) - set(gaps)
    if any(gap.has(Call, Density) for gap in equal):
        solvable -= hidden
    if any(gap.has(Past) for gap in equal):
        solvable -= {t, *model.states} if gaps or len(solvable) > len(model.states) else set()
    more_solved, left = solve(equal, solvable, model.states, style.variant)
    solved |= more_solved
    constraints = [r for r in constraints if r.op != "=="] + [Relation(gap, "==") for gap in left]
    settled = frozenset(function.name for function in model.functions if function.member is not None)
    template = Template(solved, functions, kernels, history, gaps, levels, settled)
    return Family(
        template, tuple(sorted(names - set(solved), key=str)), tuple(dict.fromkeys(constraints)), duties
    )


def _spelled_out(gap: Expr, concrete: Assignment, model: Model) -> Expr:
    try:
        return substitute(gap, concrete, model)
    except Unsupported:
        return gap


def _shares_domain(state: Symbol, model: Model, used: Mapping[type, set[str]]) -> bool:
    """Whether an equality of the domain makes the state move when a delayed one does."""
    tied = (c.relation.free_symbols for c in model.domain if c.relation.op == "==")
    return any(state in names and any(name.name in used[Past] for name in names) for names in tied)


def _in_domain(model: Model, levels: Mapping[Symbol, tuple[Symbol, ...]], knots: int) -> list[Relation]:
    """The domain's conditions at each knot and, unless they are linear, halfway between knots."""
    constraints = []
    for relation in (condition.relation for condition in model.domain if condition.relation.has(*levels)):
        linear = relation.gap.is_polynomial(*levels) and sp.total_degree(relation.gap, *levels) <= 1
        for k in range(knots):
            places = [{state: row[k] for state, row in levels.items()}]
            if relation.op == "!=":
                constraints.append(Relation(relation.gap * relation.gap.xreplace(places[0]), ">"))
            elif not linear and relation.op != "==":
                places.append(
                    {state: (row[k] + (row[k - 1] if k else state)) / 2 for state, row in levels.items()}
                )
            constraints += [
                Relation(relation.left.xreplace(p), relation.op, relation.right.xreplace(p)) for p in places
            ]
    return constraints


def _kernel(kernel: KernelClass, kind: str) -> tuple[Distribution, list[Relation]]:
    lag, other, weight, scale = (
        symbol(f"%{kernel.name}.{role}") for role in ("lag", "other", "weight", "width")
    )
    lower, upper = kernel.lower, kernel.upper
    more = []
    if kind == "unused":
        distribution = dirac(lower)
    elif kind == "point":
        distribution = dirac(lag)
    elif kind == "two points":
        distribution = Distribution(masses=((weight, lag), (1 - weight, other)))
        more = [Relation(weight, ">"), Relation(weight, "<", 1), Relation(lag, "<", other)]
    elif upper != sp.oo:
        distribution = uniform(lower, upper) if kind == "spread" else uniform(lag, other)
    elif kind == "spread":
        distribution = uniform(lower, lower + scale)
    else:
        distribution = Distribution(pieces=((sp.exp((lower - LAG) / scale) / scale, lower, sp.oo),))
        more = [Relation(scale, ">")]
    return distribution, more + _supported(distribution, kernel)


def _supported(distribution: Distribution, kernel: KernelClass) -> list[Relation]:
    spans = [(lag, lag) for _, lag in distribution.masses] + [piece[1:] for piece in distribution.pieces]
    relations = [Relation(lower, "<", upper) for _, lower, upper in distribution.pieces]
    relations += [
        Relation(a, "<=", b) for low, high in spans for a, b in ((kernel.lower, low), (high, kernel.upper))
    ]
    return [relation for relation in relations if relation.left != relation.right and relation.right != sp.oo]


def _bounded(path: Expr) -> Expr:
    grows = path.is_polynomial(t) or path.has(sp.exp, sp.log)
    return path.xreplace({t: sp.Max(t, -MEMORY)}) if grows else path


def _depends_on_time(expr: Expr, absolute: frozenset[Symbol]) -> bool:
    """Whether t may matter other than as the origin of the lags. `absolute` variables move with t."""
    if isinstance(expr, Past):
        return not absolute & free_in(expr)
    if isinstance(expr, Int):
        moves = {bool(absolute & free_in(end)) for end in (expr.lower, expr.upper) if not end.is_infinite}
        return len(moves) > 1 or _depends_on_time(
            expr.body, absolute | {expr.variable} if True in moves else absolute
        )
    return expr in absolute or any(_depends_on_time(part, absolute) for part in expr.args)
