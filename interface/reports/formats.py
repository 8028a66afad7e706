"""The formats in which a report can be saved. Each names a module with `render(report) -> str`."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from itocheck.files import check_writable, write_atomically
from itocheck.symbolic.errors import InputError, Place

if TYPE_CHECKING:
    from itocheck.results import Report

FORMATS = {".html": "html", ".htm": "html", ".md": "markdown", ".tex": "latex", ".json": ""}


def check_report_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        remedy = "End its name in .html, .md, .tex or .json."
        raise InputError("the report's format is unknown", remedy, Place(os.fspath(path)))
    check_writable(path)


def write_report(report: Report, path: str | os.PathLike[str]) -> None:
    check_report_path(path)
    module = FORMATS[Path(path).suffix.lower()]
    content = (
        importlib.import_module(f"itocheck.reports.{module}").render(report) if module else report.to_json()
    )
    write_atomically(path, content)
