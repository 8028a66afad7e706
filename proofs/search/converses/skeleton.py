"""Where the solution typically lies in the long run, by floats. It ranks the instances of a bound."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from itocheck.proofs.checker.converses.claims import Point, at_rest
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.converses.floats import Array, evaluate
from itocheck.proofs.search.converses.geometry import inner_point, start_conditions
from itocheck.proofs.search.converses.plans import REFUSALS, Case
from itocheck.proofs.statements import LongRun
from itocheck.symbolic.nodes import t

STEPS, NUDGE = 30, 1e-6
# The log of a state that counts as extinct.
EXTINCT = -20.0


def positive_states(setting: Setting) -> list[bool]:
    gaps = {r.gap for r in start_conditions(setting) if r.sense in (">", ">=")}
    return [state in gaps for state in setting.model.states]


@lru_cache(maxsize=128)
def _rest(setting: Setting, start: Point) -> Array:
    """Implicit Euler steps of growing length, on the logs of the positive states, with the delays removed.
    A state without inflow gets its Itô correction, which decides whether it survives."""
    model, logs = setting.model, np.array(positive_states(setting))
    states, unit = model.states, np.eye(len(start))
    drift = [at_rest(model, entry, states) for entry in model.drift]
    place = np.array([evaluate(x, {}) for x in start], dtype=float)
    noises = {
        i: [at_rest(model, entry, states) for entry in row if entry != 0]
        for i, row in enumerate(model.diffusion)
        if logs[i] and evaluate(drift[i], dict(zip(states, place * (1 - unit[i]), strict=True))) == 0
    }
    place, length = np.where(logs, np.log(place), place), 0.0
    nudges = NUDGE * np.hstack([0 * unit[:, :1], unit])
    for _ in range(STEPS):
        near = place[:, None] + nudges
        near[logs] = np.exp(near[logs])
        values = {t: 0.0, **dict(zip(states, near, strict=True))}
        speed = np.array([evaluate(entry, values) + 0 * near[0] for entry in drift])
        speed[logs] /= near[logs]
        for i, row in noises.items():
            speed[i] -= sum((evaluate(entry, values) / near[i]) ** 2 for entry in row) / 2
        slopes = (speed[:, 1:] - speed[:, :1]) / NUDGE
        length = 3 * length or 1 / (np.abs(slopes).max() + np.abs(speed).max() + 1e-9)
        # A longer step would run against a growing mode.
        length = min(length, 0.5 / max(np.linalg.eigvals(slopes).real.max(), 1e-9))
        step = np.linalg.solve(unit / length - slopes, speed[:, 0])
        moved = np.where(logs, np.maximum(place + np.clip(step, -3, 1.5), EXTINCT), place + step)
        place, change = moved, np.abs(moved - place).max()
        if change < 1e-4:
            break
    return np.where(logs, np.exp(place) * (place > EXTINCT), place)


def typical_state(case: Case) -> Array:
    return _rest(case.problem.setting, inner_point(case))


def excess(case: Case) -> float:
    """How far the typical state breaks a claimed limit or average, from -1 to 1. It is -1 if unknown."""
    statement, model, found = case.problem.statement, case.model, [-1.0]
    for bound in statement.bounds if isinstance(statement, LongRun) else ():
        for op in () if bound.kind == "exponent" else ("<=", ">=") if bound.op == "==" else (bound.op,):
            with suppress(*REFUSALS):
                half = replace(case.problem, statement=LongRun((replace(bound, op=op),)))
                start = inner_point(case)
                claimed = replace(case, problem=half).claimed(start)
                observable = at_rest(model, bound.subject, model.states)
                value = evaluate(observable, dict(zip(model.states, typical_state(case), strict=True)))
                if op in ("<", ">") and value == claimed:
                    found.append(1.0)
                # Where both are next to zero, their ratio says nothing.
                size = abs(value) + abs(claimed) + 1e-3
                found.append(np.nan_to_num((value - claimed) * (1 if "<" in op else -1) / size, nan=-1.0))
    return float(max(found))
