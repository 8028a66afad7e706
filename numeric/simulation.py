"""Monte Carlo for a model: the entry point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from itocheck.numeric import limits
from itocheck.numeric.chunks import Job, Tally
from itocheck.numeric.estimates import Estimate, estimate, log_moments
from itocheck.numeric.points import exact, grid, resolve
from itocheck.numeric.preparation import check_point, compile_model, prepare_run
from itocheck.numeric.results import Simulation
from itocheck.numeric.schemes import SCHEMES
from itocheck.numeric.sweep import Progress, available_cores, run_job
from itocheck.numeric.timing import real_number, time_grid, whole_number
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Symbol

DROPS = (None, "non_finite", "exited")


def simulate(
    model: Model,
    scenario: Assignment,
    observe: Sequence[Expr] | Mapping[str, Expr],
    *,
    until: float,
    step: float,
    paths: int,
    seed: int = 0,
    points: Sequence[Assignment] | None = None,
    vary: Mapping[Symbol, Sequence[Any]] | None = None,
    scheme: str = "euler",
    records: int | Sequence[float] = 100,
    keep: int = 0,
    bias: bool = False,
    moments: Sequence[float] = (),
    drop: str | None = None,
    threads: int | None = None,
    client: Any = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate the mean of each observable over time, at each parameter point.

    Each of `points`, crossed with the grid `vary`, overrides the scenario's values and history, and
    all share their random numbers. `records` is a number of equal intervals, or a list of times.
    `keep` paths are returned in full. `bias` repeats the run at half the step on the same Wiener
    paths. `moments` are orders p for log E|observable|^p. `drop` leaves "non_finite" or "exited"
    paths out of the means. `client` is a Dask client or a scheduler's address. A run that is
    interrupted resumes from the directory `checkpoint`. `progress` is called with the fraction done.
    """
    times = time_grid(until, step, records)
    paths, seed = whole_number("paths", paths, 1), whole_number("seed", seed, 0)
    keep = min(whole_number("keep", keep, 0), paths)
    threads = available_cores() if threads is None else whole_number("threads", threads, 1)
    orders = tuple(real_number("the order of a moment", order) for order in np.ravel(moments).tolist())
    observables = [exact(item) for item in (observe.values() if isinstance(observe, Mapping) else observe)]
    _check_choices(model, observables, scheme, drop, orders)
    changes = _changes(model, points, vary or {})
    results = len(changes) * len(observables) * len(times.record_steps)
    _check_sizes(paths, len(changes) * times.steps, results * max(1, len(orders)), results * keep, threads)

    varied = {name for change in changes for name in change.values}
    given = {name: exact(value) for name, value in scenario.values.items() if name not in varied}
    compiled = compile_model(
        model, observables, scenario, scheme, {n: v for n, v in given.items() if v.is_number}
    )
    resolved = [resolve(compiled.model, scenario, change, compiled.needed) for change in changes]
    for point in resolved:
        check_point(compiled, point)
    grids = [(times, 2), (times.halved(), 1)] if bias else [(times, 1)]
    runs, remarks = zip(*(prepare_run(compiled, resolved, *pair) for pair in grids), strict=True)
    key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])
    source, noises = compiled.kernel.source, len(model.noises)
    job = Job(source, runs, noises, len(observables), key, paths, keep, orders, drop == "exited")
    tally, resumed = run_job(job, threads, client, checkpoint, progress)

    notes = list(remarks[0])
    if not math.isclose(times.step, step, rel_tol=1e-9):
        notes.append(f"The step was shortened to {times.step:.6g}, which divides the run.")
    if resumed:
        notes.append(f"{resumed} finished chunks were taken from a checkpoint.")
    required = 1 if drop else paths
    first = Simulation(
        t=times.times,
        step=times.step,
        paths=paths,
        seed=seed,
        scheme=scheme,
        names=tuple(map(str, observe)),
        parameters=tuple(
            {str(name): point.numbers[name] for name in model.parameters if name in point.numbers}
            | point.shown
            for point in resolved
        ),
        varied=tuple(dict.fromkeys(name for point in resolved for name in point.shown)),
        moments=orders,
        notes=tuple(notes),
        **_measured(tally, 0, required),
    )
    if not bias:
        return first
    halved = replace(first, step=times.step / 2, **_measured(tally, 1, required))
    return replace(
        first, halved=halved, bias=_mean(tally, 2, required), extrapolated=_mean(tally, 3, required)
    )


def _check_choices(
    model: Model, observables: Sequence[Expr], scheme: str, drop: str | None, orders: Sequence[float]
) -> None:
    if not model.states:
        raise InputError("the model has no equations to simulate", "Give it some.")
    if not observables:
        raise InputError("there is nothing to observe", f"Give an expression, such as {model.states[0]}.")
    if scheme not in SCHEMES:
        raise InputError(f"there is no scheme {scheme!r}", f"Choose one of {', '.join(SCHEMES)}.")
    if drop not in DROPS:
        raise InputError(f"drop is {drop!r}", f"Choose one of {', '.join(map(repr, DROPS))}.")
    if 0 in orders:
        raise InputError("a moment has order 0", "Its order must be positive or negative.")


def _check_sizes(paths: int, steps: int, results: int, kept: int, threads: int) -> None:
    limits.require_at_most(paths, limits.PATHS, "paths", "Take fewer.")
    limits.require_at_most(
        paths * steps, limits.PATH_STEPS, "path-steps", "Take fewer paths, steps or points."
    )
    limits.require_at_most(results, limits.RESULTS, "results", "Record less often, or take fewer points.")
    limits.require_at_most(
        kept, limits.KEPT_VALUES, "values of kept paths", "Keep fewer, or record less often."
    )
    limits.require_at_most(threads, limits.THREADS, "threads", "Take fewer.")


def _changes(
    model: Model, points: Sequence[Assignment] | None, vary: Mapping[Symbol, Sequence[Any]]
) -> list[Assignment]:
    bases, crossings = [Assignment()] if points is None else points, grid(model, vary)
    if not bases:
        raise InputError("the list of points is empty", "Give at least one.")
    if any(point.functions or point.kernels for point in bases):
        raise InputError(
            "points may differ only in their values and histories",
            "Put functions and kernels in the scenario, with parameters for what varies.",
        )
    limits.require_at_most(len(bases) * len(crossings), limits.POINTS, "parameter points", "Take fewer.")
    return [base | crossing for base in bases for crossing in crossings]


def _mean(tally: Tally, run: int, required: int) -> Estimate:
    return estimate(tally.summaries[run].swapaxes(0, 1), required)


def _measured(tally: Tally, run: int, required: int) -> dict[str, Any]:
    mean, finite = _mean(tally, run, required), tally.summaries[run, :, 0]
    return {
        "mean": mean.mean,
        "stderr": mean.stderr,
        "finite": finite.astype(np.int64),
        "left_domain": tally.counts[run, :, 0],
        "non_finite": tally.counts[run, :, 1],
        "log_moments": log_moments(tally.power_sums[run].swapaxes(0, 1), finite, required),
        "values": tally.values[run],
        "exit_time": tally.fates[run, :, 0],
        "exploded": tally.fates[run, :, 1] > 0,
    }
