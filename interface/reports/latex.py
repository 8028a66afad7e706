"""The report as one LaTeX file, which pdflatex compiles with the packages of a basic installation."""

from __future__ import annotations

import itertools
import math
import unicodedata
from typing import TYPE_CHECKING

from itocheck.proofs.findings import Curve
from itocheck.reports.content import content
from itocheck.reports.plain_templates import Ready, fill
from itocheck.symbolic.printing import GREEK, spelled
from itocheck.symbolic.typeset import breakable

if TYPE_CHECKING:
    from itocheck.results import Report

SPECIAL = {
    **{sign: f"\\{sign}" for sign in "#$%&{}"},
    **{sign: f"{{{sign}}}" for sign in "[]"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "_": r"\_"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''", "`": "{}`{}"},
    **{
        "*": r"*\allowbreak{}",
        "/": r"/\allowbreak{}",
        "–": "--",
        "—": "---",
        "’": "'",
        "‘": "`",
        "“": "``",
        "”": "''",
    },
    **{
        sign: f"${command}$"
        for sign, command in zip(
            "−≤≥≠±·×∞", ("-", r"\le", r"\ge", r"\ne", r"\pm", r"\cdot", r"\times", r"\infty"), strict=True
        )
    },
    **{
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "Ø": r"\O{}",
        "ł": r"\l{}",
        "Ł": r"\L{}",
        "æ": r"\ae{}",
        "²": "$^2$",
        "³": "$^3$",
    },
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
WIDTH, HEIGHT, SEGMENTS = 260, 90, 40


def _letter(letter: str) -> str:
    if letter in SPECIAL or letter.isascii():
        return SPECIAL.get(letter, letter)
    if (name := spelled(unicodedata.normalize("NFKC", letter))) in GREEK:
        return f"$\\{name}$"
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if base.isascii() and base.isalnum() and all(mark in ACCENTS for mark in marks):
        return "".join(f"\\{ACCENTS[mark]}{{" for mark in marks) + base + "}" * len(marks)
    return f"{{[U+{ord(letter):04X}]}}"


def escape(text: str) -> str:
    return "".join(map(_letter, text))


def _math(latex: str) -> Ready:
    return Ready("\\allowbreak\n".join(f"$\\displaystyle {piece}$" for piece in breakable(latex)))


def _plot(curve: Curve) -> Ready:
    """Drawn with LaTeX's own picture environment, so that the file stands alone."""
    values = [value for value in (*curve.mean, *curve.bound) if math.isfinite(value)]
    if len(curve.t) < 2 or not values:
        return Ready("")
    low, high = min(values), max(values)
    scale = math.log if low > 0 and high > 1e3 * low else float
    span, picks = (scale(high) - scale(low)) or 1.0, range(0, len(curve.t), len(curve.t) // SEGMENTS + 1)
    lines = [
        rf"\begin{{picture}}({WIDTH + 50},{HEIGHT + 22})(-50,-14)",
        rf"\put(0,0){{\framebox({WIDTH},{HEIGHT}){{}}}}",
    ]
    for series, spacing in ((curve.mean, 0.25), (curve.bound, 2.5)):
        points = [
            (WIDTH * curve.t[i] / (curve.t[-1] or 1), HEIGHT * (scale(series[i]) - scale(low)) / span)
            for i in (*picks, -1)
            if series and math.isfinite(series[i])
        ]
        for (a, b), (c, d) in itertools.pairwise(points):
            dots = f"[{1 + int(math.hypot(c - a, d - b) / spacing)}]"
            lines.append(
                rf"\qbezier{dots}({a:.1f},{b:.1f})({(a + c) / 2:.1f},{(b + d) / 2:.1f})({c:.1f},{d:.1f})"
            )
    labels = ((-3, 0, "r", low), (-3, HEIGHT, "r", high), (0, -4, "t", 0), (WIDTH, -4, "t", curve.t[-1]))
    lines += [
        rf"\put({x},{y}){{\makebox(0,0)[{side}]{{\scriptsize {value:.3g}}}}}" for x, y, side, value in labels
    ]
    caption = "$t$" + " (logarithmic vertical scale)" * (scale is not float)
    lines.append(rf"\put({WIDTH // 2},-4){{\makebox(0,0)[t]{{\scriptsize {caption}}}}}")
    return Ready("\n".join([*lines, r"\end{picture}"]))


def render(report: Report) -> str:
    return fill("report.tex.j2", escape, {"math": _math, "plot": _plot}, content(report))
