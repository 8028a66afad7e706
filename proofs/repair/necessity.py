"""Proofs that a pointwise statement fails wherever a condition on the parameters does.

The proof is a path of states x(e), rational in e and in the parameters. As e falls to 0 the sign of
each face of the domain and of the statement's gap is that of a lowest coefficient, and the checker
proves those signs for all the parameters in question.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import islice

import flint
import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import Cloud, is_constant, on_parameters
from itocheck.proofs.repair.readings import Flat, flatten
from itocheck.proofs.repair.rings import Ring, coefficients_in, lowest_order, roots_in, shortest
from itocheck.proofs.repair.workshop import Workshop, proves
from itocheck.symbolic.equilibria import at_rest
from itocheck.symbolic.guards import symbols_of
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, symbol, t
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.signs import is_undefined

SMALL = symbol("%e")
TRIED, CHECKED, SCREENS = 4000, 4, 12
Path = dict[Symbol, Expr]
# An expression, and whether it must be positive or may vanish.
Test = tuple[Expr, bool]
TRUE = Relation(sp.S.One, ">")


def is_necessary(
    space: Setting, conditions: Sequence[Condition], fails: Callable[[list[Relation]], bool], budget: Budget
) -> bool:
    """`fails(more)` proves that the claim fails wherever these hold too. The complement of a conjunction
    is covered by the cases in which one condition fails and the earlier ones hold."""
    if not all(proves(space, TRUE, budget, condition.guards) for condition in conditions):
        return False
    pending, earlier = [condition.relation for condition in conditions], list[Relation]()
    while pending:
        if (settled := next((r for r in pending if fails([*earlier, r.negated()])), None)) is None:
            return False
        pending.remove(settled)
        earlier.append(settled)
    return True


def fails_throughout(shop: Workshop, setting: Setting, relations: Sequence[Relation]) -> bool:
    """Whether, for all admissible parameters, some admissible history breaks one of the relations."""
    space = on_parameters(setting)
    kinks = sp.Tuple(*(condition.relation.gap for condition in setting.given)).atoms(sp.Abs)
    cloud = shop.cloud(space)
    for relation in relations:
        if len(cloud) and (flat := _realisable(setting, relation, shop.budget)) is not None:
            paths = islice(_paths(flat, relation.sense, cloud), CHECKED)
            if any(_breaks(space, flat, relation.sense, path, shop.budget) for path in paths):
                return True
    decided = {condition.relation.left for condition in setting.given}
    inside = [node.args[0] for node in kinks if is_constant(setting.model, node)]
    kink = min((entry for entry in inside if entry not in decided), key=sp.default_sort_key, default=None)
    return kink is not None and all(
        fails_throughout(shop, setting.assuming(Relation(kink, op)), relations) for op in (">=", "<")
    )


def _realisable(setting: Setting, relation: Relation, budget: Budget) -> Flat | None:
    """The relation in variables for which any values that meet the faces are those of a real history.

    Values at distinct lags can be joined by lines in a convex domain. Otherwise the history is constant.
    """
    model, space = setting.model, on_parameters(setting)
    moving = [condition for condition in setting.hypotheses if not is_constant(model, condition.relation)]
    guards = [guard for condition in moving for guard in condition.guards]
    if relation.sense not in (">", ">=") or relation.has(Call):
        return None
    if any(c.relation.has(Past, Call, t) or c.relation.sense not in (">", ">=") for c in moving):
        return None
    if any(symbols_of(guard) & {t, *model.states} for guard in guards) or not proves(
        space, TRUE, budget, guards
    ):
        return None
    flat = flatten(setting, [relation.gap])
    lags = list(dict.fromkeys(lag for _, lag in flat.copies.values()))
    convex = all((p := c.relation.gap.as_poly(*model.states)) and p.total_degree() <= 1 for c in moving)
    if lags and not (
        convex
        and not any(node.has(Past) for node in relation.gap.atoms(Int))
        and all(lag is not None and is_constant(model, lag) for lag in lags)
        and all(proves(space, Relation(lag, ">"), budget) for lag in lags)
        and all(proves(space, Relation(a, "!=", b), budget) for k, a in enumerate(lags) for b in lags[:k])
    ):
        flat = flatten(setting, [at_rest(relation.gap, model)])
    atoms = Ring([*flat.expressions, *(face.gap for face in flat.faces)]).atoms
    return None if any(not atom.is_Symbol and atom.has(*flat.variables) for atom in atoms) else flat


def _breaks(space: Setting, flat: Flat, sense: str, path: Path, budget: Budget) -> bool:
    """The exact check, which trusts nothing about the path."""
    wanted = [(face.gap, face.sense) for face in flat.faces]
    wanted.append((-flat.expressions[0], ">" if sense == ">=" else ">="))
    premises = []
    for value in path.values():
        if (leading := lowest_order(value, SMALL)) is None:
            return False
        premises.append(Relation(leading[2], "!="))
    for gap, op in wanted:
        along = gap.xreplace(path)
        if is_undefined(along) or (leading := lowest_order(along, SMALL)) is None:
            return False
        order, above, below = leading
        # Where the lowest coefficient may vanish, it must be the only one.
        alone = op == ">=" and shortest(along - above / below * SMALL**order) == 0
        premises += [Relation(below, "!="), Relation(above * below, ">=" if alone else ">")]
    return all(proves(space, premise, budget) for premise in dict.fromkeys(premises))


def _vertices(flat: Flat) -> Iterator[Path]:
    """None of the variables at the vertex of the gap's parabola, then more and more of them."""
    yield {}
    for order in (flat.variables[::-1], flat.variables):
        fixed: Path = {}
        for variable in order:
            row = coefficients_in(flat.expressions[0].xreplace(fixed), variable) or []
            if len(row) == 3:
                vertex = {variable: shortest(-row[1] / (2 * row[2]))}
                fixed = {name: shortest(value.xreplace(vertex)) for name, value in fixed.items()} | vertex
                yield fixed


def _options(flat: Flat, variable: Symbol, matters: bool) -> list[Expr]:
    zeros = {other: sp.S.Zero for other in flat.variables if other != variable}
    ends = [root for face in flat.faces for root in roots_in(face.gap.xreplace(zeros), variable)]
    ends = list(dict.fromkeys(ends))
    zeros_of_gap = [r for r in roots_in(flat.expressions[0], variable) if not r.has(*flat.variables)]
    middles = (
        [(ends[0] + ends[1]) / 2] if len(ends) > 1 else [end + 1 for end in ends] or [sp.S.One, sp.S.Zero]
    )
    near = [
        end + side * SMALL**k for k in ((3, 1, 2) if matters else (3, 1)) for end in ends for side in (1, -1)
    ]
    if not matters:
        return [*near[:2], *middles] if ends else middles[:1]
    beside = [root + side * SMALL for root in zeros_of_gap for side in (1, -1)]
    return list(dict.fromkeys([*middles, *near, 1 / SMALL, -1 / SMALL, SMALL, -SMALL, -sp.S.One, *beside]))


def _paths(flat: Flat, sense: str, cloud: Cloud) -> Iterator[Path]:
    """Paths that break the statement at some sampled parameters, for one tiny e."""
    for vertex in _vertices(flat):
        gap = flat.expressions[0].xreplace(vertex)
        faces = [face.gap.xreplace(vertex) for face in flat.faces]
        free = [name for name in flat.variables if name not in vertex]
        options = [_options(flat, name, gap.has(name)) for name in free]
        if any(map(is_undefined, (gap, *faces))):
            continue
        screen = _Screen(Ring([gap, *faces, *free, *(x for row in options for x in row)]), cloud)
        tests = [*((face, True) for face in faces), (-gap, sense == ">=")]
        for path in screen.paths(dict(zip(free, options, strict=True)), tests):
            yield path | {name: value.xreplace(path) for name, value in vertex.items()}


class _Screen:
    """Rational arithmetic at a few points of a cloud, since floats would lose the lowest orders."""

    def __init__(self, ring: Ring, cloud: Cloud) -> None:
        self.ring, self.effort = ring, TRIED
        table = np.nan_to_num(np.array([cloud.values(atom) for atom in ring.atoms]).T[:SCREENS])
        self.rows = [[flint.fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in table]
        for row in self.rows if SMALL in ring.atoms else ():
            row[ring.atoms.index(SMALL)] = flint.fmpq(1, 10**40)

    def value(self, expression: Expr, row: list[flint.fmpq]) -> flint.fmpq:
        top, bottom = self.ring.fraction(expression)
        return top(*row) / bottom(*row)

    def passes(self, path: Path, tests: Sequence[Test], rows: int = SCREENS) -> bool:
        for row in self.rows[:rows]:
            try:
                for name, value in path.items():
                    row[self.ring.atoms.index(name)] = self.value(value, row)
                if not all((x := self.value(e, row)) > 0 or (x == 0 and not strict) for e, strict in tests):
                    return False
            except ZeroDivisionError:
                return False
        return True

    def paths(self, options: dict[Symbol, list[Expr]], tests: Sequence[Test]) -> Iterator[Path]:
        """Depth first, with each test made as soon as its variables have values."""
        names = list(options)
        last = [max((k for k, name in enumerate(names) if test[0].has(name)), default=0) for test in tests]

        def extend(path: Path) -> Iterator[Path]:
            if len(path) == len(names):
                yield from [path] if self.passes(path, tests) else []
                return
            name = names[len(path)]
            due = [test for test, k in zip(tests, last, strict=True) if k == len(path)]
            for value in options[name]:
                self.effort -= 1
                if self.effort > 0 and self.passes({name: value}, due, 1):
                    yield from extend(path | {name: value})

        return extend({})
