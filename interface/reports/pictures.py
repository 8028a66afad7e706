"""The pictures in an HTML report: a mean against its bound, and the graph of a proof's steps."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from itocheck.proofs.findings import Curve
from itocheck.reports.outline import kind_of

if TYPE_CHECKING:
    from itocheck.reports.content import Item

ROW, GAP, LETTER, LONGEST_LABEL = 26, 46, 7.0, 30


def curve_names(curve: Curve) -> tuple[str, str]:
    """What was simulated, and what it is drawn against. A cross-check's label names both."""
    subject, _, reference = curve.label.partition("], and ")
    return (subject + "]", reference) if reference else (subject, "claimed bound")


def curve_figure(curve: Curve) -> Any:
    import numpy as np
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.0, 2.8), layout="constrained")
    axes = figure.subplots()
    subject, reference = curve_names(curve)
    mean, error = np.array(curve.mean, float), np.array(curve.stderr, float)
    axes.fill_between(curve.t, mean - 2 * error, mean + 2 * error, alpha=0.25, linewidth=0)
    axes.plot(curve.t, mean, label="simulated, ± 2 standard errors")
    if curve.bound:
        axes.plot(curve.t, curve.bound, "--", color="black", label=reference)
    values = np.array([value for value in (*mean, *curve.bound) if np.isfinite(value)])
    if values.size and values.min() > 0 and values.max() > 1e3 * values.min():
        axes.set_yscale("log")
    axes.set_xlabel("t")
    axes.set_title(subject[:80], fontsize=10, parse_math=False)
    axes.legend(fontsize=8, frameon=False)
    return figure


def curve_image(curve: Curve) -> str:
    """A data URI."""
    buffer = io.BytesIO()
    curve_figure(curve).savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


@dataclass(frozen=True)
class Box:
    item: Item
    label: str
    x: float
    y: float
    width: float


@dataclass(frozen=True)
class Graph:
    root: Item
    boxes: list[Box]
    edges: list[tuple[Box, Box]]
    width: float
    height: float


def _graph(root: Item, items: Mapping[str, Item], roots: list[str]) -> Graph:
    """Each step stands to the right of its first user. One with a graph of its own is not followed."""
    columns, placed = [[root.claim.id]], {root.claim.id}
    while True:
        users = [name for name in columns[-1] if name == root.claim.id or name not in roots]
        following = [s for name in users for s in items[name].claim.uses if s in items and s not in placed]
        if not following:
            break
        columns.append(list(dict.fromkeys(following)))
        placed.update(following)
    boxes, x, height = {}, 1.0, ROW * max(map(len, columns))
    for column in columns:
        width = 14 + LETTER * (2 + min(LONGEST_LABEL, max(map(len, column))))
        for row, name in enumerate(column):
            y = (height - ROW * len(column)) / 2 + ROW * row + 2
            boxes[name] = Box(items[name], name[:LONGEST_LABEL], x, y, width)
        x += width + GAP
    edges = [(box, boxes[step]) for box in boxes.values() for step in box.item.claim.uses if step in boxes]
    return Graph(root, list(boxes.values()), edges, x - GAP + 14, height)


def step_graphs(items: Mapping[str, Item]) -> list[Graph]:
    """One graph for each theorem, and for each other claim that uses some and is used by none."""
    used = {step for item in items.values() for step in item.claim.uses}
    roots = [name for name, item in items.items() if name not in used or kind_of(item.result) == "theorem"]
    graphs = [_graph(items[name], items, roots) for name in roots]
    return sorted(
        (graph for graph in graphs if graph.edges), key=lambda g: kind_of(g.root.result) != "theorem"
    )
