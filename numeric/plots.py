"""Plots of a simulation: bands over time, and surfaces and heat maps over a sweep."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from itocheck.symbolic.errors import InputError

if TYPE_CHECKING:
    from itocheck.numeric.results import Simulation

KINDS = ("bands", "surface", "heatmap")
FORMATS = ("png", "svg", "pdf")
MOST_LABELS, MOST_PATHS = 8, 20
LOG_RANGE = 1e3  # positive values that span more than this get a logarithmic scale
LARGEST = 1e150  # Matplotlib's axes overflow well before a float does


class Sheet(NamedTuple):
    """Heights over two axes, as [y, x]."""

    x: np.ndarray
    y: np.ndarray
    heights: np.ndarray
    labels: tuple[str, str, str]


def image_format(path: str | Path) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell the format of the plot {path}", "End its name in .png, .svg or .pdf.")
    return suffix


def choose_kind(kind: str | None, axes: int, points: int) -> str:
    """`axes` is the number of quantities that vary."""
    if kind is None:
        return "heatmap" if axes == 2 else "surface" if axes == 1 and points > MOST_LABELS else "bands"
    if kind not in KINDS:
        raise InputError(f"there is no plot of kind {kind!r}", f"Choose one of {', '.join(KINDS)}.")
    if kind != "bands" and axes not in (1, 2):
        raise InputError(f"a {kind} needs one or two varied parameters, not {axes}", "Plot bands instead.")
    return kind


def _axes_of(result: Simulation) -> dict[str, np.ndarray]:
    axes = {
        name: np.array([point.get(name, np.nan) for point in result.parameters]) for name in result.varied
    }
    return {name: values for name, values in axes.items() if len(np.unique(values)) > 1}


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < LARGEST, values, np.nan)


def _is_wide(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() / LOG_RANGE > values.min())


def _bands(axis: Any, result: Simulation, observable: int) -> None:
    from matplotlib import colormaps

    varied, count = _axes_of(result), len(result.parameters)
    means, errors = _drawable(result.mean[:, observable]), _drawable(result.stderr[:, observable])
    for point, (mean, error) in enumerate(zip(means, errors, strict=True)):
        colour = f"C{point}" if count <= MOST_LABELS else colormaps["viridis"](point / count)
        label = ", ".join(f"{name} = {values[point]:.4g}" for name, values in varied.items())
        named = count <= MOST_LABELS or point in (0, count - 1)
        axis.plot(result.t, mean, color=colour, label=label if named else None)
        axis.fill_between(result.t, mean - 1.96 * error, mean + 1.96 * error, color=colour, alpha=0.25, lw=0)
        if result.values.size:
            paths = _drawable(result.values[point, observable, :, :MOST_PATHS])
            axis.plot(result.t, paths, color=colour, alpha=0.3, lw=0.5)
    axis.set(xlabel="t", ylabel=f"E[{result.names[observable]}], with 95% band")
    if _is_wide(means):
        axis.set_yscale("log")
    if varied:
        axis.legend(fontsize="small")


def _sheet(result: Simulation, observable: int) -> Sheet:
    """The mean over time and one parameter, or over two parameters at the last time."""
    varied, means = _axes_of(result), _drawable(result.mean[:, observable])
    title, names = f"E[{result.names[observable]}]", list(varied)
    y, rows = np.unique(varied[names[-1]], return_inverse=True)
    if len(varied) == 1:
        heights = np.empty((len(y), len(result.t)))
        heights[rows] = means
        return Sheet(result.t, y, heights, ("t", names[0], title))
    x, columns = np.unique(varied[names[0]], return_inverse=True)
    heights = np.full((len(y), len(x)), np.nan)
    heights[rows, columns] = means[:, -1]
    return Sheet(x, y, heights, (names[0], names[1], f"{title} at t = {result.t[-1]:g}"))


def _heatmap(axis: Any, sheet: Sheet) -> None:
    norm = "log" if _is_wide(sheet.heights) else "linear"
    mesh = axis.pcolormesh(sheet.x, sheet.y, sheet.heights, shading="nearest", norm=norm)
    axis.set(xlabel=sheet.labels[0], ylabel=sheet.labels[1])
    axis.figure.colorbar(mesh, ax=axis, label=sheet.labels[2])


def _surface(axis: Any, sheet: Sheet) -> None:
    if np.isfinite(sheet.heights).any():
        axis.plot_surface(*np.meshgrid(sheet.x, sheet.y), sheet.heights, cmap="viridis")
    axis.set(xlabel=sheet.labels[0], ylabel=sheet.labels[1], title=sheet.labels[2])
    axis.set_box_aspect(None, zoom=0.9)


def draw(result: Simulation, kind: str | None) -> Any:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    kind, count = choose_kind(kind, len(_axes_of(result)), len(result.parameters)), len(result.names)
    with rc_context({"text.usetex": False}):
        figure = Figure((7, 4.6 * count), dpi=130, layout="constrained")
        for observable in range(count):
            axis = figure.add_subplot(
                count, 1, observable + 1, projection="3d" if kind == "surface" else None
            )
            if kind == "bands":
                _bands(axis, result, observable)
            else:
                (_surface if kind == "surface" else _heatmap)(axis, _sheet(result, observable))
    for axis in figure.axes:
        for label in (axis.title, axis.xaxis.label, axis.yaxis.label):
            label.set_parse_math(False)
    return figure


def image(figure: Any, path: str | Path) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=image_format(path))
    return stream.getvalue()


def plot(result: Simulation, path: str | Path | None, kind: str | None) -> Any:
    figure = draw(result, kind)
    if path is not None:
        Path(path).write_bytes(image(figure, path))
    return figure
