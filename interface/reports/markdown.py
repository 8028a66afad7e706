"""The report as Markdown, with its mathematics between dollar signs."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from itocheck.proofs.findings import Curve
from itocheck.reports.content import content
from itocheck.reports.plain_templates import Ready, fill

if TYPE_CHECKING:
    from itocheck.results import Report

ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
ROWS = 6


def escape(text: str) -> str:
    text = re.sub(
        r"[\\`*\[\]|$#~!<>&]|(?<![^\W_])_|_(?![^\W_])", lambda m: ENTITIES.get(m[0], "\\" + m[0]), text
    )
    return re.sub(r"^(\d*)([-+=.)])(?= |$)", r"\1\\\2", text)


def _math(latex: str) -> Ready:
    # A bar would end a table's cell, and an angle would open a tag.
    for sign, command in (("|", r"\vert "), ("<", r"\lt "), (">", r"\gt "), ("*", r"\ast ")):
        latex = latex.replace(sign, command)
    return Ready(f"${latex.strip()}$")


def _rows(curve: Curve) -> list[list[str]]:
    picks = sorted({round(i * (len(curve.t) - 1) / (ROWS - 1)) for i in range(ROWS)}) if curve.t else []
    return [
        [f"{x[i]:.4g}" if x else "" for x in (curve.t, curve.mean, curve.stderr, curve.bound)] for i in picks
    ]


def render(report: Report) -> str:
    return fill("report.md.j2", escape, {"math": _math, "rows": _rows}, content(report))
