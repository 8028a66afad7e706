"""A simulation as JSON, as CSV and as a table for the terminal."""

from __future__ import annotations

import base64
import csv
import html
import io
import json
import math
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from itocheck.numeric import plots

if TYPE_CHECKING:
    from itocheck.numeric.results import Simulation

TABLE_TIMES = 11


def _columns(result: Simulation) -> dict[str, np.ndarray]:
    """Every series with one value for each point, observable and time."""
    columns = {"mean": result.mean, "stderr": result.stderr}
    for name, estimate in (("bias", result.bias), ("extrapolated", result.extrapolated)):
        if estimate is not None:
            columns |= {name: estimate.mean, f"{name}_stderr": estimate.stderr}
    for place, order in enumerate(result.moments):
        columns[f"log_moment_{order:g}"] = result.log_moments.mean[..., place]
        columns[f"log_moment_{order:g}_stderr"] = result.log_moments.stderr[..., place]
    return columns | {"finite": result.finite}


def _listed(array: np.ndarray) -> Any:
    objects = array.astype(object)
    objects[~np.isfinite(array)] = None
    return objects.tolist()


def as_json(result: Simulation) -> str:
    columns = _columns(result)

    def series(point: int, observable: int) -> dict[str, Any]:
        found = {name: _listed(column[point, observable]) for name, column in columns.items()}
        kept = result.values[point, observable]
        return found | ({"sample_paths": _listed(kept.T)} if kept.size else {})

    def run(point: int) -> dict[str, Any]:
        found = {"parameters": result.parameters[point], **series(point, 0)}
        found |= {"left_domain": int(result.left_domain[point]), "non_finite": int(result.non_finite[point])}
        if len(result.names) > 1:
            found["observables"] = [{"name": name, **series(point, n)} for n, name in enumerate(result.names)]
        return found

    document = {"format": 1, "t": result.t.tolist(), "runs": [run(p) for p in range(len(result.parameters))]}
    document |= {"observe": result.names, "varied": result.varied, "notes": result.notes}
    document |= {key: getattr(result, key) for key in ("scheme", "step", "paths", "seed")}
    return json.dumps(document, allow_nan=False)


def _inert(text: str) -> str:
    """A spreadsheet would take text that starts like a formula for one."""
    return "'" + text if text.lstrip()[:1] in tuple("=+-@") or text[:1] in "\t\r" else text


def as_csv(result: Simulation) -> str:
    columns, stream = _columns(result), io.StringIO()
    columns |= {f"path_{path}": result.values[..., path] for path in range(result.values.shape[-1])}
    fixed = ["observable", "t", *columns, "left_domain", "non_finite"]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(
        [*(_inert(f"{name} (parameter)" if name in fixed else name) for name in result.varied), *fixed]
    )
    for (point, values), (observable, name) in product(enumerate(result.parameters), enumerate(result.names)):
        start = [*(values.get(key) for key in result.varied), _inert(name)]
        series = (_listed(column[point, observable]) for column in columns.values())
        for row in zip(result.t.tolist(), *series, strict=True):
            writer.writerow([*start, *row, result.left_domain[point], result.non_finite[point]])
    return stream.getvalue()


def _shown(name: str, value: float) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{float(f'{value:.2g}') if name.endswith('stderr') else value:.6g}"


def _warnings(result: Simulation) -> list[str]:
    total, lines = result.paths * len(result.parameters), []
    if result.left_domain.any():
        lines.append(f"{result.left_domain.sum():,} of {total:,} paths left the domain.")
    if result.non_finite.any():
        lines.append(
            f"{result.non_finite.sum():,} of {total:,} paths became infinite or undefined. If the model "
            "itself does not explode, try a shorter step, or the tamed or the positive scheme."
        )
    for observable, name in enumerate(result.names):
        if lacking := result.paths - int(result.finite[:, observable].min()):
            dropped = (
                "left out" if np.isfinite(result.mean[result.finite < result.paths]).any() else "not finite"
            )
            lines.append(f"At some times {name} is {dropped} on up to {lacking:,} paths of a point.")
    return lines


def as_table(result: Simulation) -> Any:
    from rich import box
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    columns = {name: column for name, column in _columns(result).items() if name != "finite"}
    sweep, last = len(result.parameters) > 1, len(result.t) - 1
    times = [last] if sweep else np.unique(np.rint(np.linspace(0, last, TABLE_TIMES)).astype(int)).tolist()
    counts = {"left domain": result.left_domain, "non-finite": result.non_finite} if sweep else {}
    varied = result.varied if sweep else ()
    parts: list[Any] = []
    for observable, name in enumerate(result.names):
        table = Table(box=box.SIMPLE_HEAD)
        for heading in (*varied, "t", *(key.replace("_", " ") for key in columns), *counts):
            table.add_column(Text(heading), justify="right", overflow="fold")
        for (point, values), time in product(enumerate(result.parameters), times):
            table.add_row(
                *(_shown("", values.get(key, math.nan)) for key in varied),
                f"{result.t[time]:g}",
                *(_shown(key, column[point, observable, time]) for key, column in columns.items()),
                *(f"{count[point]:,}" for count in counts.values()),
            )
        parts += [Text(f"E[{name}]", "bold"), table]
    summary = f"{result.paths:,} paths, {result.scheme} scheme, step {result.step:g}, seed {result.seed}."
    warnings = [Text(line, "yellow") for line in _warnings(result)]
    return Group(*parts, Text(summary), *map(Text, result.notes), *warnings)


def as_text(result: Simulation) -> str:
    from rich.console import Console

    stream = io.StringIO()
    Console(file=stream, width=110, color_system=None, force_jupyter=False).print(as_table(result))
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def as_html(result: Simulation) -> str:
    """For a notebook: the table, and a plot if there is a course or a sweep to show."""
    table = f"<pre>{html.escape(as_text(result))}</pre>"
    if len(result.t) <= 2 and len(result.parameters) == 1:
        return table
    picture = base64.b64encode(plots.image(result.plot(), "plot.png")).decode()
    return f'{table}<img width="600" alt="the simulated means" src="data:image/png;base64,{picture}">'
