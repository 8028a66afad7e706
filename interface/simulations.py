"""Simulating a scenario of an audit: what the command and the Python API share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from itocheck.numeric import LogNorm, Simulation, simulate
from itocheck.reader import Audit
from itocheck.reader.document import read_audit
from itocheck.reader.entries import Document, Entry
from itocheck.reader.scenarios import SCENARIO_KEYS, read_assignment
from itocheck.reader.source import clean, decode, parse_toml, read_bytes
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Place
from itocheck.symbolic.nodes import Expr, symbol, t
from itocheck.symbolic.tokens import canonical

OPTIONS = "until step paths seed scheme records keep bias moments drop threads client checkpoint progress"


def simulate_audit(
    audit: Audit,
    scenario: str | None,
    observe: Sequence[str],
    settings: Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]],
    **options: Any,
) -> Simulation:
    """With `exponent`, log|x|/t is observed in place of each x. The options are those of numeric.simulate."""
    exponent = options.pop("exponent", False)
    if unknown := sorted(options.keys() - OPTIONS.split()):
        raise InputError(
            f"a simulation has no option {unknown[0]}", f"It has: {', '.join(OPTIONS.split()[4:])}, exponent."
        )
    if both := sorted(settings.keys() & vary.keys()):
        raise InputError(f"{both[0]} is both set and varied", "Keep one of the two.")
    scope, observables, axes = audit.scope(scenario), dict[str, Expr](), {}
    for source in map(str, observe):
        with reading("observe"):
            found = scope.expression(source)
        observables |= {f"log|{source}|/t": LogNorm(found) / t} if exponent else {source: found}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the values of {name} are not a list", f'Write vary={{"{name}": [0.1, 0.2]}}.')
        axes[symbol(canonical(name))] = values if isinstance(values, Sequence) else list(values)
    fixed = open_scenario(audit, scenario, settings)
    with _progress_bar() as progress:
        options.setdefault("progress", progress)
        return simulate(scope.model, fixed, observables, vary=axes, **options)


@contextmanager
def reading(option: str) -> Iterator[None]:
    """Name the option in a fault of its formula."""
    try:
        yield
    except InputError as error:
        place = Place(text=error.place.text, column=error.place.column, key=option)
        raise InputError(error.cause, error.remedy, place) from None


def _lineage(table: Any, name: Any) -> dict[str, dict[str, Any]]:
    """An entry of the file after those that it extends."""
    line: dict[str, dict[str, Any]] = {}
    while isinstance(table, dict) and isinstance(name, str) and name not in line:
        if not isinstance(table.get(name), dict):
            break
        line, name = {name: table[name], **line}, table[name].get("extends")
    return line


def load_scenario(source: str, scenario: str | None) -> Audit:
    """An audit without its claims and other scenarios, which take seconds to read in a long paper."""
    text = clean(decode(read_bytes(source), source))
    data = parse_toml(text, source)
    scenarios, models = _lineage(data.get("scenarios"), scenario), dict[str, Any]()
    for table in scenarios.values():
        models |= _lineage(data.get("models"), table.get("model"))
    with suppress(InputError, AttributeError, TypeError):  # the full reading reports any fault
        chosen = [canonical(name) for claim in data.get("claim", ()) for name in claim.get("choose", ())]
        if data and (scenarios or scenario is None):
            part = {"scenarios": scenarios, "models": models, "claim": [], "unchecked": []}
            return read_audit({**data, **part}, source, text, choosable=chosen)
    return read_audit(data, source, text)


def open_scenario(audit: Audit, name: str | None, settings: Mapping[str, Any]) -> Assignment:
    """A scenario with `settings` in place of its own values, and with its formulas left as written.

    So when a parameter is set or varied, the values, kernels and starts that mention it follow.
    """

    scope, document = audit.scope(name), Document("", "")
    states = {state.name for state in scope.model.states}
    entries: dict[str, Entry] = {}
    start: dict[str, Entry] = {}
    for key, table in _lineage(audit.data.get("scenarios"), name).items():
        written = Entry(table, ("scenarios", key), document)
        entries |= {key: entry for key, entry in written.table().items() if key not in SCENARIO_KEYS}
        start |= written["initial"].table()
    for key, value in settings.items():
        (start if key in states else entries)[key] = Entry(value, (f"set {key}",), document)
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
def _progress_bar() -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=1)
        yield lambda done: bar.update(task, completed=done)
