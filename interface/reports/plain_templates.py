"""Templates for formats that Jinja does not escape by itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from itocheck.symbolic.errors import printable


class Ready(str):
    """Markup that itocheck wrote. Every other value is escaped on its way out."""


def fill(
    template: str, escape: Callable[[str], str], filters: Mapping[str, Any], variables: Mapping[str, Any]
) -> str:
    def finalize(value: object) -> str:
        return value if isinstance(value, Ready) else escape(printable(" ".join(str(value).split())))

    # Braces belong to TeX, so Jinja gets angle brackets.
    templates = Environment(
        "<%",
        "%>",
        "<<",
        ">>",
        "<#",
        "#>",
        trim_blocks=True,
        lstrip_blocks=True,
        loader=PackageLoader("itocheck.reports", "."),
        undefined=StrictUndefined,
        finalize=finalize,
        keep_trailing_newline=True,
    )
    templates.filters |= filters
    return templates.get_template(template).render(variables)
