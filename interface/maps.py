"""Over two parameters: where a claim is made, where it is proved, and where simulation agrees."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from itocheck.files import write_atomically
from itocheck.numeric import plots
from itocheck.numeric.admissibility import check_parameters
from itocheck.numeric.points import exact, resolve
from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.witness import holds_at
from itocheck.proofs.claims import Claim
from itocheck.proofs.goals import Problem
from itocheck.proofs.problems import prepare
from itocheck.proofs.statistics import picture
from itocheck.proofs.statistics.inference import quietly
from itocheck.proofs.statistics.probes import sides_of
from itocheck.proofs.statistics.sweep import sweep
from itocheck.proofs.workers import Task, cores, run_tasks
from itocheck.reader import Audit
from itocheck.simulations import open_scenario
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Density, Expr, Symbol, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.vocabulary import closest

FORMAT = 1
TIMEOUT = 60.0
MOST_CELLS = 10_000
CELL_SECONDS = 6.0
TASKS = "itocheck.proofs.statistics.regions"
Point = Mapping[Symbol, Expr]
Cells = tuple[tuple[bool | None, ...], ...]
Progress = Callable[[int, int], None]


@dataclass(frozen=True, repr=False)
class StabilityMap:
    """Grids are indexed [i][j], for the i-th value of the first parameter and the j-th of the second.

    `allowed` is where the model's assumptions hold, and `claimed` where the claim's `given` does too.
    `proved` is True where the statement is proved without that `given`, False where it is refuted, and
    otherwise None. `simulated` is one simulation's best guess, or None. `conditions` are proved to suffice.
    """

    claim: str
    statement: str
    scenario: str
    axes: Mapping[str, tuple[float, ...]]
    allowed: Cells
    claimed: Cells
    proved: Cells
    simulated: Cells
    conditions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def to_json(self) -> str:
        axes = [{"name": name, "values": values} for name, values in self.axes.items()]
        return json.dumps({"format": FORMAT, **vars(self), "axes": axes})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure, saved if a .png, .svg or .pdf path is given."""
        title = f"{self.claim}: {self.statement}"
        figure = picture.draw(title, self.axes, self.allowed, self.claimed, self.proved, self.simulated)
        if path is not None:
            write_atomically(path, plots.image(figure, os.fspath(path)))
        return figure

    def _repr_png_(self) -> bytes:
        return plots.image(self.plot(), "map.png")

    def __repr__(self) -> str:
        claimed, proved, simulated = (
            np.array(g, object) for g in (self.claimed, self.proved, self.simulated)
        )
        yes, no = (lambda cells: np.equal(cells, True)), (lambda cells: np.equal(cells, False))
        counts = (
            f"Of {claimed.size} points, {yes(claimed).sum()} are claimed, {yes(proved).sum()} proved and "
            f"{no(proved).sum()} refuted. In simulation it holds at {yes(simulated).sum()}, and fails at "
            f"{no(simulated).sum()}."
        )
        wrong = (yes(claimed) & (no(proved) | no(simulated) & ~yes(proved))).sum()
        lines = [
            f"{self.claim}: {self.statement}",
            *picture.sketch(self.axes, self.allowed, self.claimed, self.proved, self.simulated),
            counts,
        ]
        lines += [f"The statement seems to fail at {wrong} of the claimed points."] * bool(wrong)
        lines += [f"Proved where {condition}" for condition in self.conditions]
        return "\n".join([*lines, *(note[0].upper() + note[1:] + "." for note in self.notes)])


def stability_map(
    audit: Audit,
    claim_id: str,
    scenario: str,
    vary: Mapping[str, Sequence[Any]],
    *,
    set: Mapping[str, Any] | None = None,
    timeout: float = TIMEOUT,
    seed: int = 0,
    progress: Progress | None = None,
    jobs: int | None = None,
) -> StabilityMap:
    """The scenario and `set` fix all but the two parameters that vary. `timeout` bounds the whole map,
    and cells that it leaves no time for stay open."""
    if (
        not (math.isfinite(timeout) and 0 < timeout <= 1e6)
        or not 0 <= seed < 2**63
        or (jobs is not None and jobs < 1)
    ):
        raise InputError(
            "the time limit, the seed or the number of jobs is out of range",
            "Give up to 1e6 seconds, a seed of 0 or more, and 1 job or more.",
        )
    budget, written = Budget.of(timeout, seed), audit.claim(claim_id)
    axes = _axes(written.model, vary)
    fixed = _fixed(written, open_scenario(audit, scenario or None, set or {}), axes)
    claim = replace(written, scenario=fixed, hints=replace(written.hints, scenarios=(), witness=None))
    problem = prepare(claim)
    _require_fixed(problem, axes)
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    model = problem.setting.model
    allowed = [_is_allowed(model, point) for point in points]
    if not any(allowed):
        raise InputError(
            "the model's assumptions fail at every point of the grid",
            "Choose other ranges, or another scenario.",
        )
    given = [c for c in problem.setting.given if not _about_the_start(c, model)]
    claimed = [ok and _meets(given, point, model) for ok, point in zip(allowed, points, strict=True)]

    starts = tuple(c for c in problem.setting.given if _about_the_start(c, model))
    bare, done = replace(problem, setting=replace(problem.setting, given=starts)), 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share / 2
        if progress:
            progress(min(round(100 * done), 100), 100)

    cells = [n for n, ok in enumerate(allowed) if ok]
    try:
        with quietly():
            guesses, notes = sweep(bare, [points[n] for n in cells], budget.share(0.6), advance)
    except Unsupported as refusal:
        guesses, notes = [None] * len(cells), [str(refusal)]
    simulated = dict(zip(cells, guesses, strict=True))
    proof = _Proof(claim, model, {n: points[n] for n in cells}, budget, jobs)
    # A proof of the claim as written covers the map only if the map leaves its scenario as it is.
    proof.by_conditions(claim if written.scenario.values.keys() & axes.keys() else written, claimed)
    width = len(next(reversed(axes.values())))
    for _ in proof.by_cells(
        sorted(cells, key=lambda n: _urgency(n, width, claimed[n], simulated[n])), simulated
    ):
        advance(1 / len(cells))
    if untried := len(cells) - len(proof.verdicts):
        notes.append(f"no time was left to try a proof at {untried} of the points")
    if clashes := sum(proof.verdicts.get(n) is True and simulated[n] is False for n in cells):
        notes.append(
            f"simulation disagrees with a proof at {clashes} points: its horizon may be too short there"
        )
    advance(2)

    def grid(value: Callable[[int], bool | None]) -> Cells:
        return tuple(tuple(map(value, range(n, n + width))) for n in range(0, len(points), width))

    return StabilityMap(
        written.id,
        written.text,
        scenario,
        {name.name: tuple(map(float, values)) for name, values in axes.items()},
        grid(allowed.__getitem__),
        grid(claimed.__getitem__),
        grid(proof.verdicts.get),
        grid(simulated.get),
        tuple(proof.conditions),
        tuple(notes),
    )


def _axes(model: Model, vary: Mapping[str, Sequence[Any]]) -> dict[Symbol, list[Expr]]:
    if len(vary) != 2:
        raise InputError(
            f"a map varies two parameters, not {len(vary)}",
            "Vary two, as in --vary a=0:1:11 --vary b=0:2:11.",
        )
    known, axes = {name.name: name for name in model.parameters}, {}
    for name, values in vary.items():
        if str(name) not in known:
            nearest = closest(str(name), known)
            remedy = f"Did you mean {nearest}?" if nearest else f"The model has {', '.join(known)}."
            raise InputError(f"{name} is not a parameter of the claim's model", remedy)
        # A grid of floats has rounding in its last digits, which would make every exact proof slow.
        numbers = [exact(float(f"{v:.12g}") if isinstance(v, (float, np.floating)) else v) for v in values]
        if not all(v.is_number and v.is_real for v in numbers) or len(set(numbers)) < 2:
            raise InputError(
                f"{name} needs two or more different real numbers", "Give a range, as in 0:1:11."
            )
        axes[known[str(name)]] = sorted(set(numbers), key=float)
    if (count := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise InputError(f"the grid has {count} points, and the limit is {MOST_CELLS}", "Take fewer.")
    return axes


def _fixed(claim: Claim, scenario: Assignment, axes: Mapping[Symbol, Any]) -> Assignment:
    """The claim's own scenario over the map's, with each formula written out in the open parameters."""
    model, both = claim.model, scenario | claim.scenario
    values = {
        name: value for name, value in both.values.items() if name in model.parameters and name not in axes
    }
    for _ in values:
        values = {name: sp.S(value.xreplace(values)) for name, value in values.items()}
    return replace(
        both, values=values, history={x: path for x, path in both.history.items() if x in model.states}
    )


def _require_fixed(problem: Problem, axes: Mapping[Symbol, Any]) -> None:
    model = problem.setting.model
    conditions = (*model.domain, *problem.setting.given)
    parts = sp.Tuple(
        *model.coefficients,
        *sides_of(problem),
        *(c.relation.gap for c in conditions),
        *problem.start.values(),
    )
    names = {name.name for name in parts.free_symbols - {t, *model.states, *axes, *problem.chosen}}
    if missing := sorted(names | {node.name for node in parts.atoms(Call, Density)}):
        raise InputError(
            f"no value was given for {', '.join(missing)}",
            f"Give it in the scenario, or with --set {missing[0]}=VALUE.",
        )


def _is_allowed(model: Model, point: Point) -> bool:
    with suppress(InputError):
        start = Assignment(history=dict.fromkeys(model.states, sp.S.Zero))
        check_parameters(model, resolve(model, start, Assignment(point), set()))
        return True
    return False


def _about_the_start(condition: Condition, model: Model) -> bool:
    return condition.relation.has(t, *model.states)


def _meets(conditions: Sequence[Condition], point: Point, model: Model) -> bool:
    return all(holds_at(condition, Assignment(point), model) for condition in conditions)


def _urgency(cell: int, width: int, claimed: bool, simulated: bool | None) -> tuple[int, int, int]:
    """Claimed cells that seem to fail come first, and a coarse grid comes before a fine one."""
    row, column = divmod(cell, width)
    spacing = (row | column | 8) & -(row | column | 8)
    return not (claimed and simulated is False), -spacing, cell


class _Proof:
    """What the checker accepts, first for whole regions and then cell by cell."""

    def __init__(
        self, claim: Claim, model: Model, points: Mapping[int, Point], budget: Budget, jobs: int | None
    ) -> None:
        self.claim, self.model, self.points, self.budget, self.jobs = claim, model, points, budget, jobs
        self.bare = replace(claim, given=tuple(c for c in claim.given if _about_the_start(c, claim.model)))
        self.verdicts: dict[int, bool | None] = {}
        self.conditions: list[str] = []

    def by_conditions(self, written: Claim, claimed: Sequence[bool]) -> None:
        seconds, seed = self.budget.left / (3 if (self.jobs or cores()) == 1 else 2), self.budget.seed
        tasks: list[Task] = [(f"{TASKS}:synthesised", (self.bare, seconds, seed))]
        tasks += [(f"{TASKS}:as_given", (written, self.claim, seconds, seed))] * any(claimed)
        for outcome in sorted(run_tasks(tasks, seconds + 1, self.jobs), key=lambda outcome: outcome.index):
            for conditions in outcome.value or ():
                on_parameters = [c for c in conditions if not _about_the_start(c, self.model)]
                fresh = [
                    n
                    for n, point in self.points.items()
                    if n not in self.verdicts and _meets(on_parameters, point, self.model)
                ]
                self.verdicts |= dict.fromkeys(fresh, True)
                shown = (
                    " and ".join(text(c.relation) for c in on_parameters) or "the model's assumptions hold"
                )
                self.conditions += [shown] * bool(fresh)

    def by_cells(self, order: Sequence[int], guesses: Mapping[int, bool | None]) -> Iterator[None]:
        cells = [n for n in order if n not in self.verdicts]
        seconds = min(CELL_SECONDS, self.budget.left / 2)
        tasks = [
            (f"{TASKS}:at_point", (self.bare, self.points[n], guesses[n], seconds, self.budget.seed))
            for n in cells
        ]
        with closing(run_tasks(tasks if seconds > 0.2 else [], seconds + 1, self.jobs)) as outcomes:
            for outcome in outcomes:
                self.verdicts[cells[outcome.index]] = outcome.value
                yield
                if self.budget.spent:
                    return
