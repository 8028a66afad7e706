"""Generate the kernel that runs one chunk: some blocks of paths, at some parameter points.

A block draws the normals for a few steps (a tile), and then every point takes those steps, so the
points share both the random numbers and their cost. Only positions enter the code: no name, and no
value of a parameter.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import inf, log, nan
from typing import Generic, NamedTuple, TypeVar

from itocheck.numeric import elementary, normals
from itocheck.numeric.frame import Frame, Layout
from itocheck.numeric.lanes import F64, I64, WIDTH, Pointer, Routine, Value, Variable
from itocheck.numeric.memory import Filter, Ring
from itocheck.numeric.native import ENTRY
from itocheck.numeric.program import LOG_SCALE, Program
from itocheck.numeric.schemes import STEP, increment
from itocheck.numeric.translate import Translator
from itocheck.symbolic.nodes import Expr, Symbol, t

Size = TypeVar("Size")
STOP, STEPS_DONE = range(2)  # the places of the control array
SMALLEST, RESTORED, LARGEST = -300, -200, -100  # binary exponents of a rescaled state


class Sizes(NamedTuple, Generic[Size]):
    """The integer arguments of a kernel. `kept` is 1 if `values` has room for every path's observables."""

    points: Size
    input_length: Size
    workspace_length: Size
    lanes: Size
    blocks: Size
    first_path: Size
    paths: Size
    key: Size
    steps: Size
    substeps: Size
    tile: Size
    records: Size
    kept: Size
    drop_exited: Size


@dataclass(frozen=True)
class Kernel:
    source: str
    layout: Layout


def build_kernel(program: Program) -> Kernel:
    writer = _Writer(program)
    return Kernel(writer.write(), writer.layout)


class _Writer:
    def __init__(self, program: Program) -> None:
        self.program, self.layout = program, Layout()
        arrays = ("inputs", "workspace", "streams", "noise", "values", "summaries", "fates")
        self.code = Routine(ENTRY, sizes=I64, record_steps=I64, control=I64, **dict.fromkeys(arrays, F64))
        self.arrays = self.code.arrays
        self.sizes: Sizes[Value] = Sizes(*(self.arrays["sizes"][n] for n in range(len(Sizes._fields))))
        self.first = Frame(
            self.code, self.layout, self.arrays["inputs"], self.arrays["workspace"], self.sizes.lanes
        )
        stepped = (*program.step.states, *program.signals, *program.totals.values())
        stepped += tuple(side for relation in program.outside for side in (relation.left, relation.right))
        self.stepped = set().union(*(expression.free_symbols for expression in stepped))

    def write(self) -> str:
        code, sizes = self.code, self.sizes
        with code.loop(0, sizes.blocks) as block:
            first_path = sizes.first_path + block * sizes.lanes
            normals.seed_streams(code, self.arrays["streams"], sizes.lanes, sizes.key, first_path)
            with self._each_point() as (_, frame):
                self._start(frame)
            recorded = Variable(code.integer(0))
            with code.loop(0, sizes.steps + 1, sizes.tile) as tile_start:
                self._draw()
                before = recorded.get()
                with self._each_point() as (point, frame):
                    recorded.set(before)
                    self._tile(frame, point, block, tile_start, recorded)
                self._report()
            with self._each_point() as (point, frame):
                self._finish(frame, point, block)
        return code.finish()

    @contextmanager
    def _each_point(self) -> Iterator[tuple[Value, Frame]]:
        with self.code.loop(0, self.sizes.points) as point:
            inputs = self.first.inputs + point * self.sizes.input_length
            workspace = self.first.workspace + point * self.sizes.workspace_length
            yield point, replace(self.first, inputs=inputs, workspace=workspace)

    def _filters(self, frame: Frame) -> list[Filter]:
        return [Filter(frame, name, memory) for name, memory in self.program.memories.items()]

    def _start(self, frame: Frame) -> None:
        for state in self.program.states:
            frame.fill(frame.row(state), frame.number("start", state))
        for total in (*self.program.totals, LOG_SCALE):
            frame.fill(frame.row(total), self.code.vector(0))
        frame.fill(frame.row("exit"), self.code.vector(inf))
        for signal in range(len(self.program.signals)):
            Ring(frame, signal).start()
        for memory in self._filters(frame):
            memory.start()

    def _draw(self) -> None:
        """Wiener increments for a tile. With substeps, each is a sum of those that a finer run would use."""
        code, sizes, noise = self.code, self.sizes, self.arrays["noise"]
        scale = (self.first.number("constant", STEP) / sizes.substeps.cast("sitofp", F64)).intrinsic("sqrt")
        rows = sizes.tile * sizes.substeps * self.program.noises
        normals.draw(code, self.arrays["streams"], noise, rows, sizes.lanes, scale)
        length = sizes.lanes * self.program.noises
        with (
            code.when(sizes.substeps > 1),
            code.loop(0, sizes.tile) as step,
            code.loop(0, length, WIDTH) as i,
        ):
            total = Variable(code.vector(0))
            with code.loop(step * sizes.substeps, (step + 1) * sizes.substeps) as fine:
                total.set(total.get() + (noise + (fine * length + i)).load())
            noise[step * length + i] = total.get()

    def _report(self) -> None:
        control, builder = self.arrays["control"], self.code.builder
        done = control[STEPS_DONE] + self.sizes.tile
        builder.store_atomic(done.raw, (control + STEPS_DONE).raw, "monotonic", 8)
        stop = done.wrap(builder.load_atomic((control + STOP).raw, "monotonic", 8))
        with self.code.when(stop > 0, likely=False):
            builder.ret_void()

    def _tile(self, frame: Frame, point: Value, block: Value, start: Value, recorded: Variable) -> None:
        code, sizes = self.code, self.sizes
        lazy = [f for f in self._filters(frame) if f.memory.kind == "table" and f.name not in self.stepped]
        with code.loop(start, (start + sizes.tile).at_most(sizes.steps + 1)) as step:
            for memory in self._filters(frame):
                if memory.name not in [f.name for f in lazy]:
                    memory.prepare(step)
            with code.when(step.equals(self.arrays["record_steps"][recorded.get()]), likely=False):
                for memory in lazy:
                    memory.prepare(step)
                self._record(frame, point, block, step, recorded.get())
                recorded.set(recorded.get() + 1)
            with code.when(step < sizes.steps, likely=True):
                noise = self.arrays["noise"] + (step - start) * sizes.lanes * self.program.noises
                self._advance(frame, step, noise)
        if self.program.norms:
            self._rescale(frame)

    def _evaluate(
        self, frame: Frame, step: Value, lane: Value, expressions: Sequence[Expr], noise: Pointer
    ) -> list[Value]:
        """Store this step's signals, note the paths that are outside the domain, and evaluate."""
        program = self.program
        time = step.cast("sitofp", F64) * frame.number("constant", STEP)

        def stored(name: Symbol) -> Value:
            return (frame.row(name) + lane).load()

        leaves: dict[Symbol, Callable[[], Value]] = {
            t: lambda: time,
            **{name: partial(stored, name) for name in (*program.states, *program.totals, LOG_SCALE)},
            **{memory.name: partial(memory.value, step, lane) for memory in self._filters(frame)},
            **{increment(k): (noise + (frame.lanes * k + lane)).load for k in range(program.noises)},
        }
        sides = [side for relation in program.outside for side in (relation.left, relation.right)]
        everything = [*program.signals, *sides, *expressions]
        value = Translator(self.code, everything, leaves, partial(frame.number, "constant"))
        for number, signal in enumerate(program.signals):
            Ring(frame, number).at(step)[lane] = value(signal)
        results = [value(expression) for expression in expressions]
        if program.outside:
            tests = {"<": Value.__lt__, ">": Value.__gt__, "==": Value.equals}
            outside = reduce(
                operator.or_, (tests[r.op](value(r.left), value(r.right)) for r in program.outside)
            )
            with self.code.when(outside.any(), likely=False):
                earlier = (frame.row("exit") + lane).load()
                frame.row("exit")[lane] = outside.choose(earlier.at_most(time), earlier)
        return results

    def _advance(self, frame: Frame, step: Value, noise: Pointer) -> None:
        program = self.program
        sums = [total + STEP * integrand for total, integrand in program.totals.items()]
        with frame.each_vector() as lane:
            results = self._evaluate(frame, step, lane, [*program.step.states, *sums], noise)
            for name, result in zip((*program.states, *program.totals), results, strict=True):
                frame.row(name)[lane] = result
            for memory in self._filters(frame):
                memory.advance(step, lane)

    def _record(self, frame: Frame, point: Value, block: Value, step: Value, record: Value) -> None:
        sizes, count = self.sizes, len(self.program.observables)

        def place(observable: Value | int) -> Value:
            return (point * count + observable) * sizes.records + record

        def values(observable: Value | int) -> Pointer:
            return (
                self.arrays["values"]
                + (sizes.kept > 0).choose(place(observable) * sizes.blocks + block, observable) * sizes.lanes
            )

        with frame.each_vector() as lane:
            results = self._evaluate(frame, step, lane, self.program.observables, self.arrays["noise"])
            dropped = (frame.row("exit") + lane).load().is_finite() & (sizes.drop_exited > 0)
            unused = (block * sizes.lanes + lane).lane_numbers() >= sizes.paths
            for observable, result in enumerate(results):
                values(observable)[lane] = (dropped | unused).choose(nan, result)
        with self.code.loop(0, count) as number:
            results_each = sizes.points * count * sizes.records
            for part, figure in enumerate(_summary(frame, values(number))):
                self.arrays["summaries"][(sizes.blocks * part + block) * results_each + place(number)] = (
                    figure
                )

    def _rescale(self, frame: Frame) -> None:
        """Magnify the states that vanish together, and all that is remembered of them. See rescaling.py."""
        code, program = self.code, self.program
        with frame.each_vector() as lane:
            parts = (abs((frame.row(x) + lane).load()) * frame.number("degree", x) for x in program.states)
            size, scale = reduce(Value.at_least, parts), (frame.row(LOG_SCALE) + lane).load()
            due = ((size > 0) & (size < 2.0**SMALLEST)) | ((scale > 0) & (size > 2.0**LARGEST))
            with code.when(due.any(), likely=False):
                change = due.choose((RESTORED * log(2) - elementary.log(size)).at_least(-scale), 0)
                frame.row(LOG_SCALE)[lane] = scale + change
                growth = elementary.exp(change)
                for x in program.states:
                    factor = (frame.number("degree", x) > 0).broadcast().choose(growth, 1)
                    frame.row(x)[lane] = (frame.row(x) + lane).load() * factor
                for signal in range(len(program.signals)):
                    factor = elementary.exp(change * frame.number("degree", signal))
                    with code.loop(0, frame.integer("mask", signal) + 1) as place:
                        row = Ring(frame, signal).at(place)
                        row[lane] = (row + lane).load() * factor
                    for memory in self._filters(frame):
                        if memory.memory.signal == signal:
                            memory.rescale(lane, factor)

    def _finish(self, frame: Frame, point: Value, block: Value) -> None:
        """Each path's time of exit, and whether it exploded: no state comes back from inf or NaN."""
        sizes = self.sizes
        exits = self.arrays["fates"] + (point * 2 * sizes.blocks + block) * sizes.lanes
        with frame.each_vector() as lane:
            finite = reduce(
                operator.and_, ((frame.row(x) + lane).load().is_finite() for x in self.program.states)
            )
            exits[lane] = (frame.row("exit") + lane).load()
            exits[sizes.blocks * sizes.lanes + lane] = finite.choose(self.code.vector(0), 1)


def _summary(frame: Frame, values: Pointer) -> tuple[Value, Value, Value]:
    """The count, mean and root mean square deviation of the finite values, with no overflow."""
    code = frame.code
    count, total, squares = (Variable(code.vector(0)) for _ in range(3))

    def add_up(centre: Value, scale: Value, checked: bool) -> None:
        with frame.each_vector() as lane:
            value = (values + lane).load()
            deviation = value.times_plus(scale, -(centre * scale))
            if checked:
                deviation = value.is_finite().choose(deviation, 0)
                count.set(value.is_finite().choose(count.get() + 1, count.get()))
            total.set(total.get() + deviation)
            squares.set(deviation.times_plus(deviation, squares.get()))

    def scale_for(size: Value) -> Value:
        return elementary.power_of_two(-elementary.binary_exponent(size).at_least(-1000).at_most(1000))

    # Nearly always all the values are finite, and the first is a good enough measure of the others.
    centre, scale = Variable(values[0]), Variable(scale_for(values[0]))
    size = Variable(frame.lanes.cast("sitofp", F64))
    add_up(centre.get(), scale.get(), checked=False)
    with code.when(~squares.get().fold(Value.__add__).is_finite(), likely=False):
        low, high = Variable(code.vector(inf)), Variable(code.vector(-inf))
        with frame.each_vector() as lane:
            value = (values + lane).load()
            value = value.is_finite().choose(value, nan)
            low.set(low.get().at_most(value))
            high.set(high.get().at_least(value))
        least, most = low.get().fold(Value.at_most), high.get().fold(Value.at_least)
        centre.set((least > 0).choose(least, most.at_most(0)))  # the point of the range nearest to 0
        scale.set(scale_for(abs(least).at_least(abs(most))))
        total.set(code.vector(0))
        squares.set(code.vector(0))
        add_up(centre.get(), scale.get(), checked=True)
        size.set(count.get().fold(Value.__add__))
    shift, second = (part.get().fold(Value.__add__) / size.get() for part in (total, squares))
    deviation = (second - shift * shift).at_least(0).intrinsic("sqrt")
    return size.get(), centre.get().times_plus(scale.get(), shift) / scale.get(), deviation / scale.get()
