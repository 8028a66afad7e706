"""The polynomials whose signs may decide whether an expression is non-negative throughout a domain.

This is the projection step of a cylindrical algebraic decomposition, cut down: each variable in turn
leaves the coefficients on its interval, the leading coefficient and the discriminant.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.rings import Polynomial, Ring, irreducible
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.signs import is_undefined

KEPT = 40
READABLE = 24
LARGEST = 150
DISCRIMINANT_TERMS = {2: 60, 3: 16, 4: 9, 5: 5, 6: 5}
End = tuple[Polynomial, Polynomial]


def _distinct(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    found = {str(f): f for entry in polynomials if 0 < len(entry) <= LARGEST for f in irreducible(entry)}
    return sorted(found.values(), key=len)[:KEPT]


def _range_of(atom: Expr) -> list[Expr]:
    if isinstance(atom, (sp.tanh, sp.sin, sp.cos, sp.sign)):
        return [1 - atom, 1 + atom]
    return [atom] if atom.is_Pow or isinstance(atom, (sp.exp, sp.Abs)) else []


def _on_interval(ring: Ring, row: Sequence[Polynomial], index: int, low: End, high: End | None) -> Polynomial:
    """With the variable's values 0 to inf mapped to the interval. Its coefficients are Bernstein's."""
    y, degree = ring.context.gens()[index], len(row) - 1
    above, below = low[0] + low[1] * y, low[1]
    if high is not None:
        above, below = low[0] * high[1] + high[0] * low[1] * y, low[1] * high[1] * (1 + y)
    return sum((entry * above**k * below ** (degree - k) for k, entry in enumerate(row)), 0 * ring.one)


def _shadows(
    ring: Ring, polynomial: Polynomial, index: int, lows: Sequence[End], highs: Sequence[End]
) -> Iterator[Polynomial]:
    row = ring.coefficients(polynomial, index)
    if len(row) == 1:
        yield polynomial
        return
    intervals: list[tuple[End, End | None]] = [(low, high) for low in lows for high in highs]
    for low, high in intervals or [(end, None) for end in (*lows, *highs)]:
        yield from ring.coefficients(_on_interval(ring, row, index, low, high), index)
    if not (lows or highs):
        yield from row
    if len(row) > 2:
        yield row[-1]
        slopes = [k * entry for k, entry in enumerate(row)][1:]
        for end in (end for interval in intervals for end in interval if end):
            yield ring.coefficients(_on_interval(ring, slopes, index, end, None), index)[0]
        if len(polynomial) <= DISCRIMINANT_TERMS.get(len(row) - 1, 0):
            yield polynomial.discriminant(index)


def project(
    expressions: Iterable[Expr],
    variables: Sequence[Symbol],
    faces: Sequence[Expr],
    cloud: Cloud,
    every: bool = False,
) -> list[Expr]:
    """The factors that are left once the variables are eliminated, or those of `every` stage."""
    entries = [entry for entry in expressions if not is_undefined(entry)]
    ring = Ring([*entries, *faces, *variables])
    inner = [atom for atom in ring.atoms if not atom.is_Symbol and atom.has(*variables)]
    bounds = [*faces, *(face for atom in inner for face in _range_of(atom))]
    walls = _distinct(ring.fraction(face)[0] for face in bounds)
    current = _distinct(part for entry in entries for part in ring.fraction(entry))
    stages = [current]
    for variable in (*inner, *reversed(variables)):
        index = ring.atoms.index(variable)
        lows, highs, others = list[End](), list[End](), []
        for wall in walls:
            row = ring.coefficients(wall, index)
            if len(row) == 1:
                others.append(wall)
            elif len(row) == 2:
                side = cloud.sign(ring.expression(wall)) * cloud.sign(ring.expression(row[1]))
                (lows if side > 0 else highs).extend([(-row[0], row[1])] if side else [])
        walls = _distinct([*others, *(a[0] * b[1] - b[0] * a[1] for a in lows for b in highs)])
        current = _distinct(x for entry in current for x in _shadows(ring, entry, index, lows, highs))
        stages.append(current)
    found = {str(entry): entry for stage in (stages if every else stages[-1:]) for entry in stage}
    return [ring.expression(entry) for entry in found.values() if len(entry) <= READABLE]
