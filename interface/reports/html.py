"""One HTML file with no script and no outside resource. Mathematics is MathML, which browsers typeset."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from itocheck.reports.content import content
from itocheck.reports.pictures import curve_image, step_graphs
from itocheck.symbolic.errors import printable
from itocheck.symbolic.typeset import breakable

if TYPE_CHECKING:
    from itocheck.results import Report


@lru_cache(maxsize=1 << 12)
def mathml(latex: str) -> Markup:
    """Only itocheck's own LaTeX comes here, in which a user's names are letters and digits."""
    pieces = (convert(piece) for piece in breakable(latex))
    return Markup(
        " ".join(pieces).replace(
            ' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"', ' displaystyle="true"'
        )
    )


@cache
def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("itocheck.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"math": mathml, "image": curve_image}
    return templates


def render(report: Report) -> str:
    variables = content(report)
    page = (
        environment().get_template("report.html.j2").render(variables, graphs=step_graphs(variables["items"]))
    )
    return printable(page)
