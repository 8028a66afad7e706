"""Results and reports in Jupyter."""

from __future__ import annotations

from typing import TYPE_CHECKING

from itocheck.reports.content import single_item
from itocheck.reports.html import environment
from itocheck.reports.outline import sections

if TYPE_CHECKING:
    from itocheck.results import Report, Result

# A longer report shows a line for each claim; report["id"] then shows the rest.
DETAILED = 12


def result_html(result: Result) -> str:
    return environment().get_template("notebook.html.j2").render(items=[single_item(result)], report=None)


def report_html(report: Report) -> str:
    results = [result for _, group in sections(report) for result in group]
    items = [single_item(result) for result in results] if len(results) <= DETAILED else []
    return environment().get_template("notebook.html.j2").render(items=items, report=report, results=results)
