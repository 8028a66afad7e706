"""Runs the examples in the docs.

A toml block that starts with `# NAME.toml` is saved under that name. In a console block each `$` line is
run, and what follows it must be its output, where ... stands for anything. Python blocks share a namespace.
"""

import re
import shlex
from pathlib import Path

import pytest

import itocheck
from itocheck.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = re.compile(r"^```(toml|console|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCKS.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("itocheck.runner.TIMEOUT", 200.0)
    namespace = {}
    for language, block in BLOCKS.findall(page.read_text("utf-8")):
        if language == "python":
            exec(block, namespace)
        elif name := re.match(r"# (\S+\.toml)\n", block):
            Path(name[1]).write_text(block, "utf-8")
        for command, shown in re.findall(r"^\$ itocheck (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            capsys.readouterr()
            status = main(shlex.split(command))
            output, errors = capsys.readouterr()
            assert status in (0, 1), errors
            pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", shown)))
            assert re.fullmatch(pattern, output, re.DOTALL), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    members = [name for kind in (itocheck.Model, itocheck.Result, itocheck.Report) for name in vars(kind)]
    public = [name for name in (*itocheck.__all__, *members) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text)] == []
