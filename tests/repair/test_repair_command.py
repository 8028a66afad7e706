"""The command, the written file and the Repair object."""

import json

import pytest

import itocheck
from itocheck.cli import main
from itocheck.reader import load

AUDIT = """# Kept as it is.
[model]
parameters = ["a", "x", "σ"]

[scenarios.bare_key]
σ = 0.2

[[claim]]
id = "step"
statement = "x^2 >= 0"

[[claim]]
id = "square"  # and this
statement = "(x + a)^2 == x^2 + a^2"
expect = "refuted"
uses = ["step"]
witness = { a = 1, x = 1 }

[[claim]]
id = "hopeless"
statement = "x != x"
"""


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "audit.toml"
    path.write_text(AUDIT)
    return path


def test_the_written_file_keeps_its_comments_and_audits_as_proved(source, capsys):
    out = source.with_name("mended.toml")
    assert main(["repair", str(source), "--only", "square", "--write", str(out), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["status"], report["verdict"]) == ("mended", "refuted")
    assert report["terms"] == [{"was": "", "is": "2*a*x"}]
    assert "# Kept as it is." in out.read_text() and "# and this" in out.read_text()
    claim = load(out).claim("square")
    assert (claim.expect, claim.uses, claim.hints.witness) == (None, (), None)
    assert main(["audit", str(out), "--only", "square", "--strict", "--jobs", "1"]) == 0


def test_a_true_claim_is_left_alone_and_no_repair_writes_nothing(source, capsys):
    out = source.with_name("mended.toml")
    assert main(["repair", str(source), "--only", "hopeless", "--write", str(out)]) == 1
    assert "no repair was found" in capsys.readouterr().out and not out.exists()
    assert main(["repair", str(source), "--only", "step", "--write", str(out)]) == 0
    assert out.read_text() == AUDIT


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "squar"], "Did you mean square?"),
        (["--only", "square", "--timeout", "0"], "out of range"),
        (["--only", "square", "--write", "audit.toml"], "--overwrite-input"),
        (["--only", "square", "--write", "missing/out.toml"], "cannot write"),
    ],
)
def test_bad_input_is_refused(source, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(source.parent)
    assert main(["repair", str(source), *arguments]) == 2
    assert message in capsys.readouterr().err and source.read_text() == AUDIT


def test_a_model_built_in_python_is_mended_shown_and_written(tmp_path):
    model = itocheck.Model(["dX = a*X*dt + s*X*dW"], parameters=["a", "s"], noises=["W"])
    repair = model.with_claim("<b>", "L[X^2] == 2*a*X^2").repair("<b>")
    assert repair and "the Itô term is missing" in repr(repair)
    assert "<mark>" in repair._repr_html_() and "&lt;b&gt;" in repair._repr_html_()
    repair.write(tmp_path / "out.toml")
    assert itocheck.audit(tmp_path / "out.toml", jobs=1)["<b>"].verdict == "proved"
