"""The report in a terminal: a line for each claim, and the evidence under each that is not proved."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.text import Text

from itocheck.reports.outline import sections
from itocheck.symbolic.errors import printable
from itocheck.symbolic.printing import text

if TYPE_CHECKING:
    from itocheck.results import Report, Result

COLOURS = {
    "proved": "green",
    "refuted": "red",
    "vacuous": "magenta",
    "supported": "cyan",
    "contradicted": "red",
}
LONGEST_FORMULA = 600
INDENT = " " * 14


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    hidden = not sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=hidden) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _clipped(value: object) -> str:
    shown = value if isinstance(value, str) else text(value)
    return shown if len(shown) <= LONGEST_FORMULA else shown[:LONGEST_FORMULA] + " ... (whole in --json)"


def _evidence(result: Result) -> Iterator[str]:
    if result._claim.title:
        yield result.statement
    yield result.method
    if witness := result.counterexample:
        yield "at " + ", ".join(f"{name} = {_clipped(value)}" for name, value in witness.items())
    if result.conflict:
        yield "these cannot hold together: " + "; ".join(result.conflict)
    yield from (f"{label}: {_clipped(formula)}" for label, formula in result.formulas.items())
    yield from (f"[{status}] {label}" for label, status in result.premises)
    yield from result.notes
    if result._claim.note:
        yield f"note: {result._claim.note}"


def _lines(result: Result, width: int, verbose: bool) -> Iterator[Text]:
    claim = result._claim

    def line(content: str, style: str = "") -> Text:
        return Text(INDENT + printable(" ".join(content.split())), style)

    head = Text.assemble((f"{result.verdict:12}", f"bold {COLOURS.get(result.verdict, 'yellow')}"), "  ")
    name, title = (printable(" ".join(part.split())) for part in (claim.id, claim.title or claim.text))
    yield head + Text.assemble((f"{name:{width}}", "bold"), "  ", title)
    if result.clash:
        yield line(
            f"CLASH: a simulation disagrees with this proof. Trust neither. {result.clash}",
            "bold white on red",
        )
    if claim.expect not in (None, result.verdict):
        yield line(f"expected {claim.expect}", "bold red")
    if verbose or result.verdict != "proved":
        yield from (line(content) for content in _evidence(result) if content)
    elif result.curves:
        yield from map(line, result.notes)
    if result.hints:
        yield line(f"hints used, and checked: {', '.join(result.hints)}", "dim")
    if result.broken_steps:
        lead = (
            "its published proof has broken steps" if result.standing.startswith("false") else result.standing
        )
        yield line(f"{lead}: {', '.join(result.broken_steps)}", "yellow")


def _report_lines(report: Report, verbose: bool) -> Iterator[Text]:
    if report.title:
        yield Text(printable(report.title), "bold")
    width = min(28, max((len(result.id) for result in report), default=0))
    for heading, results in sections(report):
        if heading:
            yield Text(f"\n{heading}", "bold underline")
        for result in results:
            yield from _lines(result, width, verbose)
    if report._audit.unchecked and len(report) == len(report._audit.claims):
        yield Text("\nNot checked", "bold underline")
        yield from (
            Text(printable(f"{name}: {' '.join(why.split())}")) for name, why in report._audit.unchecked
        )
    counts = ", ".join(f"{count} {verdict}" for verdict, count in report.counts().items()) or "No claims"
    yield Text(f"\n{counts}{', before the interruption' if report.interrupted else ''}.", "bold")


def print_report(report: Report, verbose: bool = False) -> None:
    console = Console(soft_wrap=True)
    for line in _report_lines(report, verbose):
        console.print(line)


def plain_result(result: Result) -> str:
    return "\n".join(line.plain for line in _lines(result, 0, True))


def plain_report(report: Report) -> str:
    return "\n".join(line.plain for line in _report_lines(report, False))
