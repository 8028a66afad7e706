"""Searchers for the theorems on closed moment equations."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import bound_of, degree_of, is_upper, relation_of, with_initial
from itocheck.proofs.checker.converses.components import Subsystem
from itocheck.proofs.checker.converses.linearisation import upstream
from itocheck.proofs.checker.converses.moments import (
    Moment,
    closed_subsystem,
    final_value,
    moment_of,
    second_moment_polynomial,
)
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Array, between, evaluate, rational, satisfied
from itocheck.proofs.search.converses.geometry import inner_point, regions, varied_starts
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan
from itocheck.symbolic.nodes import Expr, Mean, Past, outermost, symbol, t

STARTS = 4
LARGEST_SPECTRUM = 5
DOUBLINGS = 24


def _systems(case: Case, rows: list[int]) -> Iterator[tuple[Data, Subsystem]]:
    """The states that these depend on, or else their total, if the moment equations are closed there."""
    model = case.model
    states, feeding = model.states, upstream(model, rows)
    entries = [entry for row in feeding for entry in model.diffusion[row]]
    options = [(sp.Add(*(states[row] for row in rows)),)] if len(rows) > 1 else []
    if all(degree_of(model.drift[row], states) <= 1 for row in feeding) and not any(
        e.has(Past) for e in entries
    ):
        options = [tuple(states[row] for row in feeding)]
    for forms in options:
        with suppress(*REFUSALS):
            system = closed_subsystem(model, forms)
            restricted = any(function.where for function in model.functions)
            yield (
                {"forms": forms, **(list(regions(case, rows))[-2:][0] if restricted else {"faces": ()})},
                system,
            )


def _array(matrix: object) -> Array:
    return np.array([[float(entry) for entry in row] for row in matrix.tolist()])  # type: ignore[attr-defined]


def _curve(moment: Moment, first: float) -> Array:
    """The mean at the times first * 2^k and 3 * first * 2^k, for a first time that is short."""
    step = _array(moment.matrix) * first
    flow = term = np.eye(len(step))
    for k in range(1, 12):
        term = term @ step / k
        flow = flow + term
    weights, start, values = _array(moment.weights), _array(moment.start), []
    for _ in range(DOUBLINGS):
        values += [(weights @ flow @ start).item(), (weights @ flow @ flow @ flow @ start).item()]
        flow = flow @ flow
    return np.array(values)


def mean_at_time(case: Case) -> Iterator[Plan]:
    model, relation = case.model, relation_of(case.problem)
    means = outermost(relation.gap, Mean)
    names = {mean: symbol(f"%mean{k}") for k, mean in enumerate(means)}
    for data, system in _systems(case, rows_of(model, *means)):
        for start in varied_starts(case, STARTS):
            history = case.history(start)
            terms = {mean: _timed_terms(with_initial(model, mean.args[0], history)) for mean in means}
            moments = {
                part: moment_of(system, part, history) for pairs in terms.values() for _, part in pairs
            }
            speed = max(
                (np.abs(_array(moment.matrix)).sum(axis=1).max() for moment in moments.values()), default=1
            )
            first = sp.Integer(2) ** -int(np.ceil(np.log2(max(speed, 1e-3))) + 6)
            times = [factor * first * 2**k for k in range(DOUBLINGS) for factor in (1, 3)]
            values = {t: np.array(times, dtype=float), **case.choices()}
            curves = {part: _curve(moment, float(first)) for part, moment in moments.items()}
            values |= {
                names[m]: sum(evaluate(k, values) * curves[part] for k, part in terms[m]) for m in means
            }
            flat = relation.map(lambda side: side.xreplace(names)).map(
                partial(with_initial, model, history=history)
            )
            left, right = evaluate(flat.left, values), evaluate(flat.right, values)
            sizes = np.abs(left) + np.abs(right)
            hits = (
                satisfied(flat.negated(), values) & (np.abs(left - right) > 1e-6 * sizes) & (sizes > 1e-100)
            )
            hits = np.all(
                np.atleast_2d(hits & (sizes < 1e100) & (np.abs(left - right) > 1e-9 * sizes.flat[0])), axis=0
            )
            for k in np.flatnonzero(hits)[[0, -1]] if hits.any() else ():
                yield Plan("mean_at_time", {**data, "start": start, "time": times[k]}, {"t": times[k]})


def _timed_terms(observable: Expr) -> list[tuple[Expr, Expr]]:
    """The observable as a sum of functions of time, each times a function of the state."""
    if not observable.has(t):
        return [(sp.S.One, observable)]
    return [term.as_independent(t, as_Add=False)[::-1] for term in sp.Add.make_args(sp.expand(observable))]


def mean_in_long_run(case: Case) -> Iterator[Plan]:
    bound = bound_of(case.problem)
    for data, system in () if case.probe else _systems(case, rows_of(case.model, bound.subject)):
        noisy = any(entry != 0 for row in system.covariance for entry in row)
        if noisy and not bound.of_mean and bound.kind == "exponent":
            continue
        for start in varied_starts(case, 2):
            moment = moment_of(system, bound.subject, case.history(start))
            if bound.kind != "exponent":
                with suppress(*REFUSALS):
                    limit = final_value(moment)
                    if case.breaks(start, float(limit)):
                        yield Plan("mean_in_long_run", {**data, "start": start}, {"long-run mean": limit})
                continue
            poles = [float(root.real.mid()) for root, _ in moment.transform()[1].complex_roots()]
            top, claimed = max(poles, default=-np.inf), case.claimed(start)
            if case.breaks(start, top):
                exact = rational(round(top, 13)) if poles else sp.S.Zero
                apart = [between(claimed, top)] if poles and abs(top - claimed) > 1e-12 else []
                for level in (exact, *apart, rational(claimed)):
                    name = "the exponent is at least" if is_upper(bound) else "the exponent is at most"
                    yield Plan("mean_in_long_run", {**data, "start": start, "level": level}, {name: level})


def second_moment_spectrum(case: Case) -> Iterator[Plan]:
    size = len(case.model.states)
    blocks = sorted({upstream(case.model, [row]) for row in range(size)}, key=lambda rows: (len(rows), rows))
    for data, system in (found for rows in blocks for found in _systems(case, list(rows))):
        if len(system.variables) > (2 if case.probe else LARGEST_SPECTRUM):
            continue
        with suppress(*REFUSALS):
            coefficients, _ = second_moment_polynomial(case.problem, system)
            for index in reversed(range(1, len(coefficients))):
                if case.number(coefficients[index]) <= 0:
                    formulas = {"coefficient of the characteristic polynomial": coefficients[index]}
                    yield Plan(
                        "second_moment_spectrum",
                        {**data, "index": index, "start": inner_point(case)},
                        formulas,
                    )
