"""A map's three grids in one picture: colour for simulation, marks for proof, an outline for the claim."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Cells = Sequence[Sequence[bool | None]]
Axes = Mapping[str, Sequence[float]]
HOLDS, FAILS, UNCLEAR, OUTSIDE = "#bfe0f2", "#f8cfa5", "#ececec", "#ffffff"
PROVED, REFUTED, CLAIMED = "#0b5394", "#b3410b", "#111111"
KEY = "# proved  X refuted  + holds in simulation  - fails in simulation  . unclear  [ ] claimed"


def _edges(values: np.ndarray) -> np.ndarray:
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _is_geometric(values: np.ndarray) -> bool:
    return bool(
        values[0] > 0
        and len(values) > 2
        and values[-1] > 20 * values[0]
        and np.ptp(np.diff(np.log(values))) < 0.3
    )


def _outline(inside: np.ndarray, x: np.ndarray, y: np.ndarray) -> Iterator[list[tuple[float, float]]]:
    padded = np.pad(inside, 1)
    for i, j in np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1]):
        yield [(x[i], y[j]), (x[i], y[j + 1])]
    for i, j in np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1]):
        yield [(x[i], y[j]), (x[i + 1], y[j])]


def draw(title: str, axes: Axes, allowed: Cells, claimed: Cells, proved: Cells, simulated: Cells) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure((7, 6.2), dpi=130, layout="constrained")
    axis = figure.add_subplot()
    centres, edges = [np.array(values, float) for values in axes.values()], []
    for values, set_scale in zip(centres, (axis.set_xscale, axis.set_yscale), strict=True):
        set_scale("log" if _is_geometric(values) else "linear")
        edges.append(np.exp(_edges(np.log(values))) if _is_geometric(values) else _edges(values))
    guesses, verdicts, inside = np.array(simulated, object), np.array(proved, object), np.array(claimed, bool)
    colours = np.select(
        [~np.array(allowed, bool), np.equal(guesses, True), np.equal(guesses, False)], [3, 0, 1], 2
    )
    axis.pcolormesh(*edges, colours.T, cmap=ListedColormap([HOLDS, FAILS, UNCLEAR, OUTSIDE]), vmin=0, vmax=3)
    axis.add_collection(
        LineCollection(
            list(_outline(inside, *edges)),
            colors=CLAIMED,
            linewidths=2.4,
            capstyle="projecting",
            clip_on=False,
            zorder=3,
        )
    )
    key = [
        Patch(
            fill=False,
            edgecolor=CLAIMED,
            linewidth=2.4,
            label="claimed" + ("" if inside.any() else " (nowhere here)"),
        )
    ]
    size = min(40.0, (130 / max(inside.shape)) ** 2)
    for verdict, marker, colour, label in ((True, "o", PROVED, "proved"), (False, "x", REFUTED, "refuted")):
        i, j = np.nonzero(np.equal(verdicts, verdict))
        key.append(
            axis.scatter(
                centres[0][i], centres[1][j], size, colour, marker=marker, linewidths=1.1, label=label
            )
        )
    labels = {HOLDS: "holds in simulation", FAILS: "fails in simulation", UNCLEAR: "simulation unclear"}
    labels |= {} if all(map(all, allowed)) else {OUTSIDE: "outside the model"}
    key += [Patch(facecolor=colour, edgecolor="#999999", label=label) for colour, label in labels.items()]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    for write, label in zip(
        (axis.set_xlabel, axis.set_ylabel, axis.set_title), (*axes, textwrap.fill(title, 70)), strict=True
    ):
        write(label, parse_math=False, usetex=False)
    return figure


def sketch(axes: Axes, allowed: Cells, claimed: Cells, proved: Cells, simulated: Cells) -> list[str]:
    """The same in text."""
    (across, xs), (up, ys) = axes.items()

    def cell(i: int, j: int) -> str:
        guess = {True: "+", False: "-", None: "." if allowed[i][j] else " "}[simulated[i][j]]
        mark = {True: "#", False: "X", None: guess}[proved[i][j]]
        return f"[{mark}]" if claimed[i][j] else f" {mark} "

    rows = [
        f"{ys[j]:>9.4g} |" + "".join(cell(i, j) for i in range(len(xs))).rstrip()
        for j in reversed(range(len(ys)))
    ]
    return [f"{up:>9}", *rows, f"{'':>11}{across} from {xs[0]:.4g} to {xs[-1]:.4g}", KEY]
