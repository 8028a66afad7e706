"""Vector code for delays and convolutions. filters.py computes the numbers that it reads.

Each signal has a ring of its latest values. A memory is a few single values from that ring (its
edges) plus a weighted sum over the lags between them. For a weight that is a polynomial times an
exponential, the sum follows from a few moments that one recursion updates.

A running sum that subtracts what leaves its window keeps the rounding error of everything that
ever passed through, which swamps a decaying signal and can turn it negative. So nothing is
subtracted here. Time is cut into epochs as long as the window; the moments restart in each, and one
pass at its start tabulates what the previous epoch has left to give at each of its steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from itocheck.numeric.convolutions import AGE
from itocheck.numeric.frame import Frame
from itocheck.numeric.lanes import Pointer, Value, Variable
from itocheck.numeric.program import Memory
from itocheck.numeric.translate import Translator
from itocheck.symbolic.nodes import Symbol


@dataclass(frozen=True)
class Ring:
    frame: Frame
    signal: int

    def at(self, step: Value) -> Pointer:
        frame = self.frame
        return frame.row_at(frame.integer("ring", self.signal) + (step & frame.integer("mask", self.signal)))

    def start(self) -> None:
        frame = self.frame
        with frame.code.loop(0, frame.integer("reach", self.signal) + 1) as lag:
            frame.fill(self.at(-lag), frame.table("history", self.signal)[lag])


@dataclass(frozen=True)
class Filter:
    frame: Frame
    name: Symbol
    memory: Memory

    @property
    def orders(self) -> range:
        return range(len(self.memory.coefficients))

    def _signal(self, step: Value) -> Pointer:
        return Ring(self.frame, self.memory.signal).at(step)

    def _inner(self, step: Value) -> Pointer:
        """The newest value between the edges."""
        return self._signal(step - self.frame.integer("first", self.name))

    def _moment(self, order: int) -> Pointer:
        return self.frame.row("moment", self.name, order)

    def _leftover(self, phase: Value) -> Pointer:
        return self.frame.row_at(self.frame.integer("leftovers", self.name) + phase)

    def _phase(self, step: Value) -> Value:
        return step % self.frame.integer("count", self.name)

    def start(self) -> None:
        if self.memory.kind == "tail":
            for order in self.orders:
                self.frame.fill(self._moment(order), self.frame.table("moments", self.name)[order])

    def prepare(self, step: Value) -> None:
        """The work that must come before `value`. It reads no value of the present step."""
        if self.memory.kind == "table":
            self._sum_table(step)
        elif self.memory.kind == "window":
            with self.frame.code.when(self._phase(step).equals(0), likely=False):
                self._begin_epoch(step)

    def _sum_table(self, step: Value) -> None:
        frame, total = self.frame, self.frame.row("sum", self.name)
        frame.fill(total, frame.code.vector(0))
        with frame.code.loop(0, frame.integer("count", self.name)) as age:
            weight, row = frame.table("weights", self.name)[age], self._inner(step - age)
            with frame.each_vector() as lane:
                total[lane] = (row + lane).load().times_plus(weight, (total + lane).load())

    def _begin_epoch(self, step: Value) -> None:
        frame, count = self.frame, self.frame.integer("count", self.name)
        self._clear_moments()
        with frame.code.loop(0, count) as age:
            phase = count - 1 - age
            basis = frame.table("basis", self.name) + age * len(self.orders)
            readout = frame.table("readouts", self.name) + phase * len(self.orders)
            row, leftover = self._inner(step - age), self._leftover(phase)
            with frame.each_vector() as lane:
                signal, total = (row + lane).load(), frame.code.vector(0)
                for order in self.orders:
                    moment = signal.times_plus(basis[order], (self._moment(order) + lane).load())
                    self._moment(order)[lane] = moment
                    total = moment.times_plus(readout[order], total)
                leftover[lane] = total
        self._clear_moments()

    def _clear_moments(self) -> None:
        for order in self.orders:
            self.frame.fill(self._moment(order), self.frame.code.vector(0))

    def value(self, step: Value, lane: Value) -> Value:
        frame, kind = self.frame, self.memory.kind
        if kind == "mixture":
            return self._mixture(step, lane)
        terms = [
            (
                self._signal(step - frame.integer("lag", self.name, edge)),
                frame.number("edge", self.name, edge),
            )
            for edge in range({"delay": 2, "tail": 2}.get(kind, 4))
        ]
        terms += [(self._moment(order), frame.number("readout", self.name, order)) for order in self.orders]
        total = frame.code.vector(-0.0)
        if kind in ("table", "window"):
            row = frame.row("sum", self.name) if kind == "table" else self._leftover(self._phase(step))
            total = (row + lane).load()
        for row, weight in terms:
            total = (row + lane).load().times_plus(weight, total)
        return total

    def _mixture(self, step: Value, lane: Value) -> Value:
        frame, integrand, total = self.frame, self.memory.integrand, Variable(self.frame.code.vector(0))
        with frame.code.loop(0, frame.integer("count", self.name)) as place:
            earlier = step - frame.integer("first", self.name) - place
            leaves: dict[Symbol, Callable[[], Value]] = {
                name: (Ring(frame, signal).at(earlier if lagged else step) + lane).load
                for name, signal, lagged in self.memory.operands
            }
            leaves[AGE] = lambda: frame.table("ages", self.name)[place]
            value = Translator(frame.code, [integrand], leaves, partial(frame.number, "constant"))(integrand)
            total.set(value.times_plus(frame.table("weights", self.name)[place], total.get()))
        return total.get()

    def advance(self, step: Value, lane: Value) -> None:
        """Bring the moments to the next step."""
        moments = [(self._moment(order) + lane).load() for order in self.orders]
        for order in self.orders:
            total = (self._inner(step + 1) + lane).load() if order == 0 else self.frame.code.vector(-0.0)
            for lower in range(order + 1):
                total = moments[lower].times_plus(self.frame.number("shift", self.name, order - lower), total)
            self._moment(order)[lane] = total

    def rescale(self, lane: Value, factor: Value) -> None:
        for order in self.orders:
            self._moment(order)[lane] = (self._moment(order) + lane).load() * factor
        if self.memory.kind == "window":
            with self.frame.code.loop(0, self.frame.integer("count", self.name)) as phase:
                self._leftover(phase)[lane] = (self._leftover(phase) + lane).load() * factor
