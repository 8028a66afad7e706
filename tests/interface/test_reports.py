import hashlib
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import itocheck
from itocheck.reader import loads
from itocheck.symbolic.typeset import as_written, breakable

HOSTILE = r"<script>alert(1)</script> \input{/x} $50% & _a_ [bold red]x[/] [a](b) | << 1 >> {{ 2 }} β é 漢"
AUDIT = f"""title = '{HOSTILE}'
source = "\\u001b[2Jerase"
[model]
parameters = ["μ_min", "sigma"]
noises = ["W"]
equations = ["dX = -μ_min*X*dt + sigma*X*dW"]
[scenarios.s]
μ_min = 1
sigma = 0.5
initial = {{ X = 2 }}
[[claim]]
id = '{HOSTILE}'
title = '{HOSTILE}'
note = "\\u001b[2Jerase"
statement = "L[X^2] == -2*μ_min*X^2"
[[claim]]
id = "mean"
scenario = "s"
statement = "E[X^2] <= initial[X^2]*exp(-t)"
uses = ['{HOSTILE}']
[[unchecked]]
id = "u"
why = '{HOSTILE}'
"""


@pytest.fixture(scope="module")
def report():
    return itocheck.loads(AUDIT).audit(seed=7, timeout=200)


def written(report, folder, suffix):
    report.write(folder / f"report.{suffix}")
    text = (folder / f"report.{suffix}").read_text("utf-8")
    assert hashlib.sha256(AUDIT.encode()).hexdigest() in text and "seed 7" in text and report.version in text
    assert "\x1b" not in text and [path.name for path in folder.iterdir()] == [f"report.{suffix}"]
    return text


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_html_stands_alone_and_keeps_text_as_text(report, tmp_path):
    page = Page(written(report, tmp_path, "html"))
    assert {"math", "svg", "img"} <= page.tags and "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert HOSTILE in page.text and "though the published proof has a broken step" in page.text


def test_markdown_keeps_text_as_text(report, tmp_path):
    text = written(report, tmp_path, "md")
    assert "<script>" not in text and "[a](b)" not in text and r"\mathcal{L}" in text


def test_latex_keeps_text_as_text_and_compiles(report, tmp_path):
    text = written(report, tmp_path, "tex")
    assert r"\input" not in text and text.isascii() and r"\begin{picture}" in text
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "report.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_the_terminal_and_notebooks_keep_text_as_text(report):
    assert HOSTILE in repr(report) and "\x1b" not in repr(report)
    for shown in (report, *report):
        assert "math" in Page(shown._repr_html_()).tags - {"script"}


def test_a_formula_is_typeset_in_its_written_order():
    names = loads('[model]\nparameters = ["z", "alpha", "R0"]').scope().names
    shown = as_written("z*(1 - R0)/(2*alpha) - 3*z^(R0 + 1) <= 1e-3", names).replace(r" \, ", " ")
    assert shown == r"\frac{z \left(1 - R_{0}\right)}{2 \alpha} - 3 z^{R_{0} + 1} \le 1 \cdot 10^{-3}"


def test_long_mathematics_breaks_into_balanced_pieces():
    total = " + ".join(rf"x_{{{i}}} \left(a - b\right)" for i in range(40))
    pieces = breakable(rf"\frac{{\left({total}\right)^{{2}}}}{{2}} \le \sqrt{{{total}}}")
    assert len(pieces) > 15
    for piece in pieces:
        assert piece.count("{") == piece.count("}")
        assert len(re.findall(r"\\left", piece)) == len(re.findall(r"\\right", piece))
