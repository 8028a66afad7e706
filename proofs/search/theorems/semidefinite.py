"""Quadratic Lyapunov-Krasovskii functionals for numeric parameters, by a linear matrix inequality."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from itocheck.proofs.checker.theorems.settings import states_in
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import sign
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.terms import centred, terms_of
from itocheck.proofs.search.theorems.weights import by_monomial
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, t
from itocheck.symbolic.substitute import at_time

MOST_UNKNOWNS, DIGITS = 80, 4


def semidefinite_form(search: Search, setting: Setting, block: Sequence[Symbol]) -> Expr | None:
    """z' P z and, for each lag, the integral of z' Q z, where L[V] is a negative form in the present
    and delayed deviations. Each term of higher degree must cancel, or have the right sign."""
    model, chart = setting.model, centred(search.centre)
    rows = [(model.drift[i], *model.diffusion[i]) for i, state in enumerate(model.states) if state in block]
    if any(
        not term.coefficient.is_number
        for row in rows
        for entry in row
        for term in terms_of(model, entry, chart)
    ):
        return None
    z = [state - search.centre[state] for state in block]
    pasts = {node for row in rows for entry in row for node in entry.atoms(Past) if node.state in block}
    times = sorted(
        {node.args[0] for node in pasts if not any(x.name[0] == "#" for x in node.free_symbols)}, key=str
    )
    pairs, time = list(combinations_with_replacement(range(len(z)), 2)), sp.Dummy("u", real=True)
    present = [z[i] * z[j] * (1 if i == j else 2) for i, j in pairs]
    parts = present + [
        Int(at_time(m, model.states, time), time, start, t) for start in times for m in present
    ]
    if len(parts) > MOST_UNKNOWNS:
        return None
    atoms = [*z, *(at_time(entry, model.states, start) for start in times for entry in z)]
    form = np.zeros((len(atoms), len(atoms), len(parts)))
    equal: list[np.ndarray] = []
    at_most: list[np.ndarray] = []
    for monomial, row in by_monomial(setting, [generator(model, part) for part in parts], chart).items():
        numbers = np.array([float(entry) for entry in row])
        if monomial.degree == 2 and all(atom in atoms for atom, _ in monomial.atoms):
            i, j = atoms.index(monomial.atoms[0][0]), atoms.index(monomial.atoms[-1][0])
            form[i, j] = form[j, i] = numbers / len(monomial.atoms)
        elif states_in(model, monomial.monomial) <= set(block):
            side = sign(search, setting, monomial.monomial)
            (at_most if side else equal).append((side or 1) * numbers)
    blocks = [-form]
    for offset in range(0, len(parts), len(pairs)):
        blocks.append(np.zeros((len(z), len(z), len(parts))))
        for index, (i, j) in enumerate(pairs):
            blocks[-1][i, j, offset + index] = blocks[-1][j, i, offset + index] = 1
    weights = _feasible(blocks, equal, at_most)
    return (
        None
        if weights is None
        else sp.Add(*(w * part for w, part in zip(_rounded(weights, equal), parts, strict=True)))
    )


def _feasible(
    blocks: list[np.ndarray], equal: list[np.ndarray], at_most: list[np.ndarray]
) -> np.ndarray | None:
    """Least weights for which each block is at least the identity."""
    import clarabel
    from scipy import sparse

    count = blocks[0].shape[-1]
    rows, right = [*equal, *at_most], [0.0] * (len(equal) + len(at_most))
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(at_most))]
    for block in blocks:
        places = [(i, j) for j in range(len(block)) for i in range(j + 1)]
        rows += [-block[i, j] * (1 if i == j else np.sqrt(2)) for i, j in places]
        right += [-float(i == j) for i, j in places]
        cones.append(clarabel.PSDTriangleConeT(len(block)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost, table = sum(np.trace(block) for block in blocks[1:]), sparse.csc_matrix(np.array(rows))
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)), cost, table, np.array(right), cones, settings
    ).solve()
    return np.array(found.x) if "Solved" in str(found.status) else None


def _rounded(weights: np.ndarray, equal: list[np.ndarray]) -> list[Expr]:
    """Short decimals in a basis of the equalities' null space, so that those hold exactly."""
    exact = [[sp.nsimplify(entry, rational=True) for entry in row] for row in equal]
    basis = sp.Matrix.hstack(*sp.Matrix(exact).nullspace()) if equal else sp.eye(len(weights))
    shares = np.linalg.lstsq(np.array(basis, dtype=float), weights, rcond=None)[0]
    return list(basis * sp.Matrix([sp.Rational(f"{share:.{DIGITS}f}") for share in shares]))
