"""From a model and its parameter points to a kernel and that kernel's inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from itocheck.numeric import limits
from itocheck.numeric.admissibility import check_parameters, check_start
from itocheck.numeric.chunks import Run
from itocheck.numeric.evaluate import evaluate
from itocheck.numeric.filters import Discretisation
from itocheck.numeric.kernel import Kernel, build_kernel
from itocheck.numeric.points import Point
from itocheck.numeric.program import Program, build_program
from itocheck.numeric.rescaling import rescaling_degrees
from itocheck.numeric.schemes import STEP
from itocheck.numeric.timing import TimeGrid
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, dirac, uniform
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Density, Expr, Operator, Symbol, t
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import specialise, substitute


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model with its functions and kernels put in, and the parameters that it still needs."""

    model: Model
    program: Program
    kernel: Kernel
    needed: set[Symbol]


def compile_model(
    model: Model,
    observables: Sequence[Expr],
    scenario: Assignment,
    scheme: str,
    shared: Mapping[Symbol, Expr],
) -> Compiled:
    """`shared` are the values that all points have in common. They go into the equations only if
    a kernel cannot be placed within an integral's range without them."""
    kernels = tuple((name, _simplest(kernel, shared)) for name, kernel in scenario.kernels.items())
    shapes = (tuple(scenario.functions.items()), kernels)
    try:
        return _compiled(model, tuple(observables), scheme, *shapes, ())
    except Unsupported:
        if not scenario.kernels:
            raise
        return _compiled(model, tuple(observables), scheme, *shapes, tuple(shared.items()))


def _simplest(kernel: Distribution, values: Mapping[Symbol, Expr]) -> Distribution:
    """A uniform law of width 0 is a point mass, and a gamma law of whole shape has a recursion."""
    for density, lower, upper in kernel.pieces:
        if kernel == uniform(lower, upper) and (upper - lower).xreplace(values) == 0:
            return dirac(lower)
        powers = [power.exp for power in density.atoms(sp.Pow) if power.base == LAG]
        whole = [power for power in powers if sp.S(power.xreplace(values)).is_Integer]
        shape = {name: values[name] for power in whole for name in power.free_symbols & values.keys()}
        kernel = kernel.map(partial(substitute, assignment=Assignment(shape)))
    return kernel


@lru_cache(maxsize=64)
def _compiled(
    model: Model,
    observables: tuple[Expr, ...],
    scheme: str,
    functions: tuple[tuple[str, sp.Lambda], ...],
    kernels: tuple[tuple[str, Distribution], ...],
    values: tuple[tuple[Symbol, Expr], ...],
) -> Compiled:
    members = {function.name: function.member for function in model.functions if function.member is not None}
    shapes = Assignment(dict(values), dict(functions) | members, dict(kernels))
    observables = tuple(substitute(observable, shapes, model) for observable in observables)
    if functions or kernels:
        model = specialise(model, shapes)
    everything = sp.Tuple(*model.coefficients, *observables, *(c.relation.gap for c in model.domain))
    if abstract := sorted({node.name for node in everything.atoms(Call, Density)}):
        raise InputError(
            f"no formula was given for {', '.join(abstract)}",
            'Give it in the scenario: a function as in G = "x/(1 + x)", a kernel as in f = "uniform(0, 1)".',
        )
    if operators := sorted({node.keyword for node in everything.atoms(Operator)}):
        raise InputError(
            f"{operators[0]}[...] has no value along one path", "Observe the expression inside it."
        )
    if any(map(is_undefined, everything)):
        raise InputError(
            "an equation or an observable is undefined everywhere", "Look for a division by zero."
        )
    program = build_program(model, observables, scheme)
    return Compiled(model, program, build_kernel(program), everything.free_symbols - {t, *model.states})


def check_point(compiled: Compiled, point: Point) -> None:
    check_parameters(compiled.model, point)
    if any(sp.simplify(point.exactly(defect)) != 0 for defect in compiled.program.step.commutators):
        raise InputError(
            "Milstein's scheme is unsound here: the noises do not commute, so it would need Lévy areas",
            "Use the euler scheme.",
        )


def _point_inputs(
    compiled: Compiled, point: Point, grid: TimeGrid
) -> tuple[np.ndarray, int, list[str], float]:
    """A point's packed inputs, the rows that it needs, notes on it, and its error of quadrature."""
    program, layout = compiled.program, compiled.kernel.layout
    numbers: dict[Any, float] = {**point.numbers, STEP: grid.step}
    spans = (evaluate(memory.offset + memory.length, numbers) for memory in program.memories.values())
    notes = check_start(compiled.model, point, max((s for s in spans if 0 <= s < math.inf), default=0.0))
    discrete = Discretisation(program, numbers, point.history, grid.step, grid.until)
    values, rows = discrete.inputs(len(layout.rows))
    if program.norms:
        degrees = rescaling_degrees(program, numbers)
        values |= {("degree", key): degree for key, degree in degrees.items()}
        numbers |= {name: degrees[name] for name in program.norms}
        if not any(degrees.values()):
            notes.append(
                "A norm does not vanish with a closed set of states, so its log is -inf below 1e-300."
            )
    values |= {("start", x): evaluate(path, {**numbers, t: 0.0}) for x, path in point.history.items()}
    values |= {key: evaluate(key[1], numbers) for key in layout.inputs if key[0] == "constant"}
    return layout.pack(values), rows, notes, max((taps.error for taps in discrete.taps.values()), default=0.0)


def prepare_run(
    compiled: Compiled, points: Sequence[Point], grid: TimeGrid, substeps: int
) -> tuple[Run, list[str]]:
    """The inputs of every point at one step size, and what the user should know about them."""
    prepared, entries = [], 0
    for point in points:
        prepared.append(_point_inputs(compiled, point, grid))
        entries += len(prepared[-1][0])
        limits.require_at_most(
            entries, limits.TABLE_ENTRIES, "weights", "Take a longer step or fewer points."
        )
    inputs, rows, remarks, errors = zip(*prepared, strict=True)
    notes = list(dict.fromkeys(note for remark in remarks for note in remark))
    if any(memory.kind in ("table", "mixture") for memory in compiled.program.memories.values()):
        notes.append(
            f"A weight was integrated by quadrature, to about {max(*errors, 1e-16):.0e} of its mass."
        )
    return Run(inputs, max(rows), grid.record_steps, substeps), notes
