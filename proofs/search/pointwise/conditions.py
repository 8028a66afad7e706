"""Guesses at conditions on the constants under which a relation holds for all states.

Nothing here is trusted: the relation is afterwards proved from the conditions.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, product

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ANY, coefficients_in
from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import Fractions, atoms_of, expanded, factors_of, order_of
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.checker.pointwise.reduction import varies
from itocheck.proofs.search.pointwise.bounds import bounds, solved_bounds
from itocheck.proofs.search.pointwise.equalities import rewritten, solved
from itocheck.proofs.search.pointwise.measures import opened, over
from itocheck.proofs.search.pointwise.search import Search
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, symbol, t
from itocheck.symbolic.relations import Relation

MOST_INSTANCES = 32
MOST_CONDITIONS = 300
MOST_PRUNED = 40
# On a half-line a polynomial is nonnegative if its coefficients are, or those of (1 + x) times it, or
# if it is a sum of squares. `separate` settles the mixed terms by coefficients and the others by squares.
# `young` trades the mixed terms for pure powers, which serves above the second degree.
MODES = ("coefficients", "separate", "squares", "polya", "young")
# From the fourth degree on, completing squares can use up the time before Young's inequality is reached.
QUARTIC_MODES = ("coefficients", "separate", "young", "squares", "polya")
Span = tuple[Expr | None, Expr | None]


def coefficients(polynomial: Expr, variable: Expr) -> list[Expr]:
    """Those of 1, x, x^2, ... in an expression whose denominator is free of x."""
    field = Fractions([polynomial, variable])
    numerator, denominator = field.read(polynomial)
    below = field.write(denominator)
    return [field.write(part) / below for part in coefficients_in(numerator, field.atoms.index(variable))]


def essential(search: Search, context: Context, gap: Expr, op: str = ">=") -> Expr:
    """A polynomial with the gap's sign, without squares and the factors that are known to be `op` 0."""
    constant, factors = factors_of(gap)
    kept = [sp.sign(constant)]
    for factor, power in factors:
        if power % 2 or (op == ">" and power > 0):
            sign = next(
                (
                    s
                    for s in (1, -1)
                    if search.side.shows(context, Relation(s * factor, op if power > 0 else ">="))
                ),
                0,
            )
            kept.append((sign or factor) ** (2 - power % 2))
    return expanded(sp.Mul(*kept))


@dataclass(frozen=True)
class _Elimination:
    search: Search
    context: Context
    constants: frozenset[Symbol]
    spans: dict[Symbol, Span]
    mode: str
    obstacles: list[Relation]

    def run(self, gap: Expr, sense: str) -> list[Relation]:
        """Conditions without the variables. Those that no constant can influence are left to the proof."""
        pending, seen, found = [(gap, "==" if sense == "==" else ">=")], set(), []
        if self.mode == "separate" and sense != "==":
            pending = [(part, ">=") for part in self._separated(essential(self.search, self.context, gap))]
        if self.mode == "young" and sense != "==":
            pending = [(self._unmixed(essential(self.search, self.context, gap)), ">=")]
        while pending:
            gap, op = pending.pop()
            gap = (
                essential(self.search, self.context, gap, ">" if op == "==" else ">=")
                if gap.has(*self.constants)
                else gap
            )
            if gap.free_symbols and not gap.has(*self.constants, *self.spans):
                self.obstacles.append(Relation(gap, op))
            if (gap, op) in seen or not gap.has(*self.constants):
                continue
            seen.add((gap, op))
            if len(seen) > MOST_CONDITIONS or self.search.budget.spent:
                raise Unsupported("too many conditions on the constants")
            options = {x: coefficients(gap, x) for x in self.spans if x in free_in(gap)}
            if not options:
                found.append(Relation(gap, op))
                continue
            x = min(
                options, key=lambda x: (len(options[x]), None in self.spans[x], sp.count_ops(options[x][-1]))
            )
            pending += (
                [(part, op) for part in options[x]] if op == "==" else self._without(gap, x, options[x])
            )
        return found

    def _separated(self, gap: Expr) -> list[Expr]:
        """The coefficients of products of several positive variables, and the sum of the other terms."""
        groups: dict[Expr, Expr] = {}
        for term in sp.Add.make_args(gap):
            coefficient, monomial = term.as_independent(*self.spans, as_Add=False)
            if len(monomial.free_symbols) < 2 or -1 in self.context.signs(monomial):
                coefficient, monomial = term, sp.S.One
            groups[monomial] = groups.get(monomial, sp.S.Zero) + coefficient
        if len(groups) == 1:
            raise Unsupported("there are no mixed terms")
        return list(groups.values())

    def _unmixed(self, gap: Expr) -> Expr:
        """A lower bound, by |x^i y^j| <= (i |x|^n + j |y|^n)/n with n = i + j."""
        terms = []
        for term in sp.Add.make_args(gap):
            coefficient, monomial = term.as_independent(*self.spans, as_Add=False)
            powers = monomial.as_powers_dict()
            degree = sum(powers.values())
            if len(powers) < 2:
                terms.append(term)
            elif -1 in self.context.signs(term):
                if degree % 2 and any(-1 in self.context.signs(x) for x in powers):
                    raise Unsupported("an odd power has no sign")
                size = sp.Mul(
                    *(
                        f if -1 not in self.context.signs(f) else abs(f)
                        for f in coefficient.as_ordered_factors()
                    )
                )
                terms += [-size * power * x**degree / degree for x, power in powers.items()]
        return sp.Add(*terms)

    def _without(self, gap: Expr, x: Symbol, parts: list[Expr]) -> list[tuple[Expr, str]]:
        lower, upper = self.spans[x]
        if lower is None and upper is None:
            if len(parts) == 2:
                return [(parts[1], "=="), (parts[0], ">=")]
            if len(parts) == 3:
                return _quadratic(parts)
            if not any(parts[1::2]):
                return self._on_half_line(parts[::2])
            mirrored = [part * (-1) ** k for k, part in enumerate(parts)]
            return self._on_half_line(parts) + self._on_half_line(mirrored)
        if (
            self.mode in ("separate", "squares")
            and len(parts) == 3
            and parts[1] != 0
            and self._may_be_convex(parts[2])
        ):
            return _quadratic(parts)
        if lower is None or upper is None:
            return self._on_half_line(
                coefficients(gap.xreplace({x: upper - x if lower is None else lower + x}), x)
            )
        # Bernstein's coefficients
        moved = (
            part * (lower + upper * x) ** k * (1 + x) ** (len(parts) - 1 - k) for k, part in enumerate(parts)
        )
        return [(part, ">=") for part in coefficients(sp.Add(*moved), x)]

    def _may_be_convex(self, lead: Expr) -> bool:
        return 1 in self.context.signs(lead)

    def _on_half_line(self, parts: list[Expr]) -> list[tuple[Expr, str]]:
        """In the mode `squares`, take out lead x^(n-2) (x - r)^2 with an r that leaves the rest monic."""
        if self.mode == "polya":
            return [(a + b, ">=") for a, b in pairwise((sp.S.Zero, *parts, sp.S.Zero))]
        if (
            self.mode in ("coefficients", "young")
            or len(parts) < 3
            or all(-1 not in self.context.signs(p) for p in parts[1:-1])
        ):
            return [(part, ">=") for part in parts]
        if len(parts) == 3:
            return _quadratic(parts)
        *lower, second, first, lead = parts
        return [(lead, ">="), *self._on_half_line([*lower, second - (1 - first) ** 2 / (4 * lead), sp.S.One])]


def _quadratic(parts: list[Expr]) -> list[tuple[Expr, str]]:
    c, b, a = parts
    return [(part, ">=") for part in (a, c, *([4 * a * c - b**2] if b != 0 else []))]


def _sector_edges(context: Context, value: Call) -> list[Expr]:
    """The two lines between which a sector condition keeps a function."""
    if len(value.args) != 1 or context.model.function(value.name).where:
        return []
    sides = (fact.conclusion.left for fact in implications(context, "sector", (value,)) if fact.conditions)
    lines = (coefficients(side, value) for side in dict.fromkeys(sides))
    edges = [-line[0] / line[1] for line in lines if len(line) == 2]
    return edges if len(edges) == 2 else []


def _extremes(context: Context, atom: Expr, constants: frozenset[Symbol]) -> list[Expr]:
    """Polynomial stand-ins for an atom, between which its values lie."""
    if isinstance(atom, Int) and atom.has(Past):
        measure, body = opened(atom)
        moving = sp.Mul(*(factor for factor in sp.Mul.make_args(body) if factor.has(Past)))
        return [over(measure, body / moving) * moving]
    inside = atom.args[0] if atom.args else atom
    if isinstance(atom, sp.exp) and atom.has(*constants) and not varies(context, atom):
        return [1 + inside, 1 / (1 - inside)]
    if not varies(context, atom):
        return [atom]
    if isinstance(atom, Call):
        sides = (
            sorted(bounds(context, atom, way, (), 1), key=lambda b: not varies(context, b))[:1]
            for way in (1, -1)
        )
        return (
            [
                b.replace(sp.Abs, lambda u: u if varies(context, u) else sp.Abs(u))
                for side in sides
                for b in side
            ]
            or _sector_edges(context, atom)
            or [atom]
        )
    if (
        isinstance(atom, sp.exp)
        and atom.has(Past, *context.model.states)
        and (signs := context.signs(inside)) != ANY
    ):
        return [sp.S.Zero, 1 / (1 - inside)] if 1 not in signs else [atom]
    if isinstance(atom, sp.log):
        return [inside - 1]
    if isinstance(atom, sp.Max | sp.Min):
        return list(atom.args)
    return {sp.tanh: [sp.S.Zero, inside], sp.sin: [inside, -inside], sp.cos: [sp.S.One, -sp.S.One]}.get(
        atom.func, [atom]
    )


def _instances(search: Search, context: Context, gap: Expr, constants: frozenset[Symbol]) -> list[Expr]:
    found = [gap]
    for _ in range(2):
        atoms = sorted(frozenset().union(*map(atoms_of, found)), key=order_of)
        options = {
            atom: values for atom in atoms if (values := _extremes(context, atom, constants)) != [atom]
        }
        choices = list(islice(product(*options.values()), MOST_INSTANCES))
        found = [g.xreplace(dict(zip(options, choice, strict=True))) for g in found for choice in choices]
        found = [search.canonical(context)(g) if g.has(Int) else g for g in dict.fromkeys(found)][
            :MOST_INSTANCES
        ]
    for size in sorted(
        {atom for g in found for atom in atoms_of(g) if isinstance(atom, sp.Abs)}, key=order_of
    ):
        if varies(context, size) and not size.args[0].is_Add:
            found = [g.xreplace({size: size, size.args[0]: way * size}) for g in found for way in (1, -1)]
    return list(dict.fromkeys(found))[:MOST_INSTANCES]


def span_of(search: Search, context: Context, atom: Expr) -> Span:
    """Bounds in the parameters on a state, at present or in the past, or on another varying atom."""
    subject = atom.state if isinstance(atom, Past) else atom
    ends = []
    for way, op in ((-1, ">="), (1, "<=")):
        found = (
            b
            for r in context.known
            if subject in atoms_of(r.gap)
            for b in solved_bounds(context, subject, r, way)
        )
        guesses = [b.xreplace(dict.fromkeys((t, *context.model.states), sp.S.Zero)) for b in found]
        proved = (
            b
            for b in (*guesses, sp.S.Zero)
            if not b.has(sp.zoo, sp.nan) and search.side.shows(context, Relation(subject, op, b))
        )
        ends.append(next(proved, None))
    return ends[0], ends[1]


def pruned(
    search: Search, context: Context, kept: Sequence[Relation], found: Sequence[Relation]
) -> list[Relation]:
    """Without those that the others imply, the longest going first."""
    left = sorted((r for r in dict.fromkeys(found) if r not in kept), key=lambda r: len(r.left.args))
    quick = replace(search.side, patience=0.2)
    for relation in left[::-1] if len(left) <= MOST_PRUNED else ():
        others = [r for r in left if r != relation]
        if quick.shows(context_of(context.setting.assuming(*kept, *others)), relation):
            left = others
    return [*kept, *left]


def condition_sets(
    search: Search,
    context: Context,
    constants: Sequence[Symbol],
    relations: Sequence[Relation],
    obstacles: list[Relation],
) -> Iterator[list[Relation]]:
    """Lists of relations in the constants and the parameters, each a guess at a sufficient one.
    Conditions on the parameters alone go to `obstacles`."""
    unknown = frozenset(constants)
    plain = [
        r
        for r in relations
        if r.has(*unknown) and all(a.is_Symbol or not a.has(*unknown) for a in atoms_of(r.gap))
    ]
    stated = [r for r in plain if not varies(context, r.gap)]
    inner = context_of(context.setting.assuming(*(r for r in stated if len(free_in(r.gap) & unknown) == 1)))
    pairs = solved(search, context, lambda name: name in context.model.states)
    gaps = {
        r: search.canonical(inner)(rewritten(r.gap, pairs))
        for r in relations
        if r.has(*unknown) and r not in stated
    }
    growths = {
        a.args[0] for gap in gaps.values() for a in atoms_of(gap) if isinstance(a, sp.exp) and a.has(*unknown)
    }
    stated += [
        Relation(u, "<", 1)
        for u in sorted(growths, key=order_of)
        if not varies(context, u) and 1 in inner.signs(u)
    ]
    instances = [(g, r.sense) for r, gap in gaps.items() for g in _instances(search, inner, gap, unknown)]
    atoms = sorted({a for g, _ in instances for a in atoms_of(g) if varies(context, a)}, key=order_of)
    field_atoms = Fractions([sp.Add(*atoms)]).atoms
    names = {atom: atom if atom.is_Symbol else symbol(f"%z{k}") for k, atom in enumerate(field_atoms)}
    spans = {name: span_of(search, inner, atom) for atom, name in names.items()}
    ranges = (
        Relation(x, op, end)
        for x, span in spans.items()
        for op, end in zip((">=", "<="), span, strict=True)
        if end is not None
    )
    inner = context_of(inner.setting.assuming(*stated, *ranges))
    seen = []
    powers = (power for gap, _ in instances for power in gap.atoms(sp.Pow))
    quartic = any(power.base in names and power.exp.is_Integer and power.exp >= 4 for power in powers)
    for mode in QUARTIC_MODES if quartic else MODES:
        elimination = _Elimination(search, inner, unknown, spans, mode, obstacles)
        try:
            found = [
                (c, sense)
                for gap, sense in instances
                for c in elimination.run(_named(gap, atoms, names), sense)
            ]
        except Unsupported:
            continue
        strict = [Relation(c.left, ">") if c.op == ">=" and sense in (">", "!=") else c for c, sense in found]
        for conditions in (strict, [c for c, _ in found]):
            if (conditions := pruned(search, context, stated, conditions)) not in seen:
                seen.append(conditions)
                yield conditions


def _named(gap: Expr, atoms: Sequence[Expr], names: dict[Expr, Expr]) -> Expr:
    field = Fractions([gap, *atoms])
    numerator, denominator = (
        field.write(poly, tuple(names.get(a, a) for a in field.atoms)) for poly in field.read(gap)
    )
    return numerator / denominator
