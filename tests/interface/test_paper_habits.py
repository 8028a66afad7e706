"""What people carry over from a paper gets one message, which shows the fix."""

import pytest

import itocheck
from itocheck.cli import main

AUDIT = """[model]
parameters = ["a", "b"]
noises = ["W"]
domain = ["X > 0"]
equations = ["dX = -a*X*dt + b*X*dW"]
[define]
V = "X^2"
"R₀" = "b/a"
[scenarios.s]
a = 0.25
b = 1
initial = { X = 2 }
[[claim]]
id = "c"
scenario = "s"
statement = "L[V] == (b^2 - 2*a)*V"
"""


def faults(old, new):
    assert old in AUDIT
    with pytest.raises(itocheck.InputError) as caught:
        itocheck.loads(AUDIT.replace(old, new))
    return caught.value.errors


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("L[V]", "LV", 16, "write L[V]"),
        ("L[V]", "L(V)", 16, "write L[...]"),
        ("L[V]", "EV", 16, "write E[V]"),
        ("L[V]", "dV", 16, "noise[V, W]"),
        ("L[V]", "limsup X", 16, "exponent[X]"),
        ("*dW", "*dW (2.1)", 5, "equation's number"),
        ("*V", "*V  (12)", 16, "equation's number"),
        ("X^2", "X^2 (3.1)", 7, "equation's number"),
        ("X > 0", "X > 1 (4)", 4, "equation's number"),
        ("dX = -a*X*dt + b*X*dW", "dX(t)/dt = -a*X", 5, "dX = (...)*dt"),
        ("dX = -a*X*dt + b*X*dW", "X' = -a*X", 5, "dX = (...)*dt"),
        ('["W"]', '["dW"]', 3, 'Write "W"'),
        ('["W"]', '["W(t)"]', 3, 'Write "W"'),
        ('["a", "b"]', '"a, b"', 2, '["a", "b"]'),
        ('["a", "b"]', "[a, b]", 2, "each entry in quotes"),
        ("V =", "V(X) =", 7, "Write V alone"),
        ("V =", "X* =", 7, "Xstar"),
        ("X = 2", "X(0) = 2", 12, "Write X alone"),
        ("scenarios.s", "scenarios.Example 1", 9, '[scenarios."Example 1"]'),
        ("[[claim]]", "[[claims]]", 13, "Did you mean claim?"),
        ("[model]", "[Model]", 1, "Did you mean model?"),
        ('id = "c"', 'id = "c"\nassume = ["a > 0"]', 15, "under given"),
    ],
)
def test_one_slip_gives_one_message(old, new, line, message):
    [fault] = faults(old, new)
    assert fault.place.line == line and message in str(fault)


def test_a_spaced_argument_is_no_equation_number():
    assert itocheck.loads(AUDIT).derive("sqrt (4)") == 2


def test_faults_of_syntax_come_together():
    found = faults("a = 0.25\nb = 1", "a = 0,25\nb = 1/2\nc = “a”")
    assert [fault.place.line for fault in found] == [10, 11, 12]


@pytest.mark.parametrize("right", [-itocheck.symbols("x"), (0, 1, 2)])
def test_python_equations_take_a_pair(right):
    with pytest.raises(itocheck.InputError, match=r"\(drift, diffusion\)"):
        itocheck.Model({"x": right})


def test_an_output_never_replaces_the_input(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(AUDIT, "utf-8")
    sizes = ["--until", "1", "--step", "0.5", "--paths", "2", "--jobs", "1"]
    assert main(["simulate", str(path), "--scenario", "s", "--observe", "X", *sizes, "--csv", str(path)]) == 2
    assert path.read_text("utf-8") == AUDIT


def test_a_report_shows_pasted_names_and_the_scenario(tmp_path):
    itocheck.loads(AUDIT).audit(jobs=1).write(tmp_path / "r.md")
    text = (tmp_path / "r.md").read_text("utf-8")
    assert "R_{0} = " in text and "Scenario s" in text and "a = 0.25" in text


def test_a_report_gives_the_sides_in_decimals_too(tmp_path):
    itocheck.loads(AUDIT).with_claim("d", "a/30 > 1", scenario="s").audit("d", jobs=1).write(
        tmp_path / "r.md"
    )
    assert r"\frac{1}{120} \approx 0.00833333" in (tmp_path / "r.md").read_text("utf-8")
