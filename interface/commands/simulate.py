"""itocheck simulate"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from itocheck.symbolic.errors import InputError, Place

if TYPE_CHECKING:
    from itocheck.numeric import Simulation
    from itocheck.reader import Audit, Scope
    from itocheck.symbolic.assignment import Assignment
    from itocheck.symbolic.nodes import Expr, Symbol

SUMMARY = "estimate the mean of an expression over time by Monte Carlo"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    add("--scenario", metavar="NAME", help="where the values and the start come from")
    add("--observe", metavar="EXPR", action="append", required=True, help="what to average; may be repeated")
    add("--until", metavar="T", type=float, required=True, help="the final time")
    add("--step", metavar="H", type=float, required=True, help="the time step")
    add("--paths", metavar="M", type=float, required=True, help="for each parameter point, such as 1e6")
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers (default 0)")
    add("--set", metavar="NAME=VALUE", help="a parameter, a function, a kernel or a state's start", **several)
    add("--vary", metavar="NAME=FROM:TO:COUNT", help="sweep a parameter or a start", **several)
    add("--scheme", default="euler", help="euler (the default), milstein, tamed or positive")
    add("--records", metavar="N", type=int, default=100, help="intervals between results (default 100)")
    add("--bias", action="store_true", help="estimate the step's error from a run at half the step")
    add("--moments", metavar="P", type=float, help="also give log E|EXPR|^P, with no overflow", **several)
    add("--sample-paths", metavar="K", type=int, default=0, help="add K paths to the JSON, CSV and plot")
    add("--drop", choices=("non_finite", "exited"), help="leave such paths out of the means")
    add("--json", action="store_true", help="print one JSON document and nothing else")
    add("--csv", metavar="OUT", help="write a row for each point and time")
    add("--plot", metavar="OUT.png", help="a .png, .svg or .pdf file")
    add("--plot-kind", choices=("bands", "surface", "heatmap"), help="by default, what suits the sweep")
    add("--threads", metavar="N", type=int, help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--checkpoint", metavar="DIR", help="for finished chunks (default, for a sweep: the cache)")


def run(args: argparse.Namespace) -> int:
    from itocheck.files import check_writable
    from itocheck.numeric import plots, simulate
    from itocheck.numeric.native import cache_directory

    for path in filter(None, (args.csv, args.plot)):
        check_writable(path)
    audit = _load_for(args.source, args.scenario)
    scope = audit.scope(args.scenario)
    settings = _pairs("--set", args.set, "NAME=VALUE, as in --set mu=0.1")
    ranges = _pairs("--vary", args.vary, "NAME=FROM:TO:COUNT, as in --vary mu=0.1:1:10")
    if both := sorted(settings.keys() & ranges.keys()):
        raise InputError(f"{both[0]} is both set and varied", "Keep one of the two.")
    scenario, vary = open_scenario(audit, args.scenario, settings), _axes(scope, ranges)
    if args.plot:
        plots.image_format(args.plot)
        plots.choose_kind(args.plot_kind, sum(len(set(values)) > 1 for values in vary.values()), 1)
    observables = {}
    for source in args.observe:
        with _option("--observe"):
            observables[source] = scope.expression(source)
    with _progress_bar() as progress:
        result = simulate(
            scope.model,
            scenario,
            observables,
            **{key: getattr(args, key) for key in ("until", "step", "paths", "seed", "scheme", "records")},
            **{key: getattr(args, key) for key in ("bias", "moments", "drop", "threads")},
            vary=vary,
            keep=args.sample_paths,
            client=args.scheduler,
            checkpoint=args.checkpoint or (cache_directory("sweeps") if vary else None),
            progress=progress,
        )
    _deliver(result, args)
    return 0


def _deliver(result: Simulation, args: argparse.Namespace) -> None:
    from itocheck.files import write_atomically
    from itocheck.numeric import plots

    if args.csv:
        write_atomically(args.csv, result.to_csv())
    if args.plot:
        write_atomically(args.plot, plots.image(result.plot(kind=args.plot_kind), args.plot))
    if args.json:
        print(result.to_json())
    else:
        from rich.console import Console

        Console(width=None if sys.stdout.isatty() else 200).print(result.table())


def _lineage(table: Any, name: Any) -> dict[str, dict[str, Any]]:
    """An entry of the file after those that it extends."""
    line: dict[str, dict[str, Any]] = {}
    while isinstance(table, dict) and isinstance(name, str) and name not in line:
        if not isinstance(table.get(name), dict):
            break
        line, name = {name: table[name], **line}, table[name].get("extends")
    return line


def _load_for(source: str, scenario: str | None) -> Audit:
    """The audit without its claims and other scenarios, which take seconds to read in a long paper."""
    from itocheck.reader.document import read_audit
    from itocheck.reader.source import clean, decode, parse_toml, read_bytes

    text = clean(decode(read_bytes(source), source))
    data = parse_toml(text, source)
    scenarios = _lineage(data.get("scenarios"), scenario)
    models = {
        k: v for s in scenarios.values() for k, v in _lineage(data.get("models"), s.get("model")).items()
    }
    # An abbreviation may use a constant that a claim chooses. Any fault is left to the full reading.
    with suppress(InputError, AttributeError, TypeError):
        chosen = {name: f"{name} > 0" for claim in data.get("claim", ()) for name in claim.get("choose", ())}
        claims = [{"id": "chosen", "statement": "0 <= 1", "choose": chosen}] if chosen else []
        if data and (scenarios or scenario is None):
            part = {"scenarios": scenarios, "models": models, "claim": claims, "unchecked": []}
            return read_audit({**data, **part}, source, text)
    return read_audit(data, source, text)


def open_scenario(audit: Audit, name: str | None, settings: Mapping[str, str]) -> Assignment:
    """A scenario with `settings` in place of its own values, and with its formulas left as written.

    So when a parameter is set or varied, the values, kernels and starts that mention it follow.
    """
    from itocheck.reader.entries import Document, Entry
    from itocheck.reader.scenarios import SCENARIO_KEYS, read_assignment
    from itocheck.symbolic.assignment import Assignment

    scope, document = audit.scope(name), Document("", "")
    states = {state.name for state in scope.model.states}
    entries: dict[str, Entry] = {}
    start: dict[str, Entry] = {}
    for key, table in _lineage(audit.data.get("scenarios"), name).items():
        written = Entry(table, ("scenarios", key), document)
        entries |= {key: entry for key, entry in written.table().items() if key not in SCENARIO_KEYS}
        start |= written["initial"].table()
    for key, value in settings.items():
        (start if key in states else entries)[key] = Entry(value, (f"--set {key}",), document)
    shapes = {k: e for k, e in entries.items() if k in scope.names.functions or k in scope.names.kernels}
    scenario = read_assignment(shapes, start, scope)
    # The reader writes each value out in terms of the others that it is given, so it gets one at a time.
    for key in (key for key in entries if key not in shapes):
        literal = not isinstance(entries[key].value, str)
        found = read_assignment({key: entries[key]} | ({} if literal else shapes), {}, scope)
        scenario |= Assignment(values=found.values)
    document.raise_faults()
    return scenario


@contextmanager
def _option(flag: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = Place(text=error.place.text, column=error.place.column, key=flag)
        raise InputError(error.cause, error.remedy, place) from None


def _pairs(flag: str, arguments: Sequence[str], form: str) -> dict[str, str]:
    from itocheck.symbolic.tokens import canonical

    found: dict[str, str] = {}
    for argument in arguments:
        name, _, value = (part.strip() for part in argument.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {argument} is incomplete", f"Write {form}.")
        if canonical(name) in found:
            raise InputError(f"{flag} names {name} twice", "Keep one.")
        found[canonical(name)] = value
    return found


def _axes(scope: Scope, ranges: Mapping[str, str]) -> dict[Symbol, list[Expr]]:
    from itocheck.numeric import limits
    from itocheck.symbolic.nodes import symbol

    axes = {}
    for name, span in ranges.items():
        with _option(f"--vary {name}"):
            *ends, written = (part.strip() for part in span.split(":"))
            if len(ends) != 2 or not (written.isascii() and written.isdigit()) or not float(written):
                raise InputError(f"{span} is not a range", "Write FROM:TO:COUNT, as in 0.1:1:10.")
            limits.require_at_most(float(written), limits.POINTS, "parameter points", "Take fewer.")
            first, last = (scope.term(end).expression for end in ends)
            scope.require_constant(first + last, "a range")
            count = int(written)
            axes[symbol(name)] = [
                first + (last - first) * place / max(count - 1, 1) for place in range(count)
            ]
    return axes


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=1)
        yield lambda done: bar.update(task, completed=done)
