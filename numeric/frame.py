"""Where a kernel finds the inputs and the working memory of one parameter point."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from itocheck.numeric.lanes import I64, WIDTH, Pointer, Routine, Value

PADDING = 8  # a cache line between rows, so that they do not compete for the same cache sets


@dataclass(frozen=True)
class Layout:
    """Numbers the inputs, and the rows that hold one value for each path, as the code first uses them."""

    inputs: dict[tuple[Hashable, ...], int] = field(default_factory=dict)
    rows: dict[Hashable, int] = field(default_factory=dict)

    def pack(self, values: Mapping[Hashable, Any]) -> np.ndarray:
        """One point's inputs. A table goes at the end, and its place holds its position."""
        head, tables = np.empty(len(self.inputs)), []
        position = len(head)
        for key, place in self.inputs.items():
            if np.ndim(values[key]):
                head[place] = position
                tables.append(np.ravel(values[key]))
                position += tables[-1].size
            else:
                head[place] = values[key]
        return np.concatenate([head, *tables])


@dataclass(frozen=True)
class Frame:
    code: Routine
    layout: Layout
    inputs: Pointer
    workspace: Pointer
    lanes: Value

    def number(self, *key: Hashable) -> Value:
        return self.inputs[self.layout.inputs.setdefault(key, len(self.layout.inputs))]

    def integer(self, *key: Hashable) -> Value:
        return self.number(*key).cast("fptosi", I64)

    def table(self, *key: Hashable) -> Pointer:
        return self.inputs + self.integer(*key)

    def row(self, *key: Hashable) -> Pointer:
        return self.row_at(self.layout.rows.setdefault(key, len(self.layout.rows)))

    def row_at(self, index: Value | int) -> Pointer:
        return self.workspace + (self.lanes + PADDING) * index

    def each_vector(self) -> AbstractContextManager[Value]:
        return self.code.loop(0, self.lanes, WIDTH)

    def fill(self, row: Pointer, value: Value) -> None:
        with self.each_vector() as lane:
            row[lane] = value.broadcast()
