"""itocheck simulate, and the forms of its output."""

import csv
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import itocheck
from itocheck.cli import main

AUDIT = """
[model]
parameters = ["a", "b", "h", "t_"]
assume = ["a > 0", "h >= 0"]
noises = ["W"]
domain = ["x > 0"]
equations = ["dx = -a*x*dt + b*x*dW", "dc = dt"]

[functions.G]
of = ["z"]
where = ["z >= 0"]
assume = ["0 <= G(z) <= z"]
shape = ["increasing"]

[kernels.f]
support = [0, "h"]

[define]
age = "integral(f(s)*(c - c(t - s)), s, 0, h)"
V = "k*x^2"

[scenarios.base]
a = 1
h = 2
G = "z/(1 + z)"
f = "uniform(0, h)"
initial = { x = "2*a", c = "t" }

[scenarios.noisy]
extends = "base"
b = "a/2"

[[claim]]
id = "decay"
choose = { k = "k > 0" }
statement = "L[V] <= 0"
"""
BASICS = ["--scenario", "noisy", "--until", "1", "--step", "0.01", "--paths", "1e3", "--records", "2"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "audit.toml").write_text(AUDIT)

    def run(observe, *more, status=0):
        assert main(["simulate", "audit.toml", f"--observe={observe}", *BASICS, *more]) == status
        out, err = capsys.readouterr()
        assert not (out if status else err)
        return json.loads(out, parse_constant=pytest.fail) if "--json" in more else out + err

    return run


def test_json_has_the_documented_shape(command):
    document = command("x", "--json")
    (run,) = document["runs"]
    assert (document["format"], document["t"]) == (1, [0, 0.5, 1])
    assert (run["parameters"]["b"], run["left_domain"], run["non_finite"]) == (0.5, 0, 0)
    assert (run["mean"][0], run["stderr"][0]) == (2, 0)
    assert abs(run["mean"][-1] - 2 * 0.99**100) < 4 * run["stderr"][-1]


def test_what_is_not_finite_is_null(command):
    (run,) = command("log(x - 1)", "--json", "--bias", "--moments", "2", "--sample-paths", "3")["runs"]
    assert run["mean"] == [0, None, None]
    assert np.shape(run["sample_paths"]) == (3, 3)
    assert "not finite on up to" in command("log(x - 1)")


def test_values_kernels_and_starts_follow_what_is_set_or_varied(command):
    runs = command("age", "--observe", "x", "--set", "a=3", "--vary", "h=1:4:2", "--json")["runs"]
    assert [run["parameters"] for run in runs] == [{"a": 3, "b": 1.5, "h": h} for h in (1, 4)]
    assert [run["mean"][-1] for run in runs] == pytest.approx([0.5, 2])
    assert runs[0]["observables"][1]["mean"][0] == 6
    assert command("age", "--set", "h=0", "--json")["runs"][0]["mean"] == [0, 0, 0]
    (run,) = command("age + G(x)", "--set", "f=dirac(h)", "G=z/2", "x=10", "--json")["runs"]
    assert run["mean"][0] == pytest.approx(7)


def test_csv_keeps_a_formula_as_text(command):
    command("-x + max(x, 9)", "--vary", "a=1:2:2", "--csv", "out.csv")
    with open("out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["a"], row["t"], row["mean"]) for row in rows[::3]] == [
        ("1.0", "0.0", "7.0"),
        ("2.0", "0.0", "5.0"),
    ]
    assert {row["observable"] for row in rows} == {"'-x + max(x, 9)"}


def test_an_exponent_is_followed_below_underflow(command):
    (run,) = command("x", "--exponent", "--scheme", "positive", "--until", "2000", "--step", "1", "--json")[
        "runs"
    ]
    assert abs(run["mean"][-1] - (np.log(2) / 2000 - 1.125)) < 4 * run["stderr"][-1] < 0.002


def test_python_takes_the_same_route_and_shows_itself_in_a_notebook():
    options = {"scenario": "noisy", "until": 1, "step": 0.1, "paths": 10}
    model = itocheck.loads(AUDIT)
    result = model.simulate(["x", "age"], set={"a": 0.25}, vary={"h": np.array([1, 3])}, **options)
    np.testing.assert_allclose(result.mean[:, :, 0], [[0.5, 0.5], [0.5, 1.5]])
    assert "E[age]" in repr(result)
    assert "image/png" in result._repr_html_()
    with pytest.raises(itocheck.InputError, match="no option method"):
        model.simulate("x", method="euler", **options)


def test_the_table_shows_brackets_as_they_were_typed(command):
    assert "E[L[x]]" in command("L[x]")


@pytest.mark.parametrize(
    ("more", "name", "signature"),
    [
        (["--sample-paths", "3"], "bands.png", b"\x89PNG"),
        (["--vary", "a=1:2:3", "b=0:1:2"], "heat.svg", b"<?xml"),
        (["--vary", "a=1:2:9"], "surface.pdf", b"%PDF"),
    ],
)
def test_plots_are_written(command, tmp_path, more, name, signature):
    command("x", "--plot", name, *more)
    assert (tmp_path / name).read_bytes().startswith(signature)


def test_a_heat_map_puts_each_point_in_its_place(gbm):
    result = gbm.run("a + 10*s", vary={"a": [2, 1, 3], "s": [1, 2]})
    axis = result.plot().axes[0]
    assert (axis.get_xlabel(), axis.get_ylabel()) == ("a", "s")
    np.testing.assert_array_equal(axis.collections[0].get_array(), [[11, 12, 13], [21, 22, 23]])


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        (["--scenario", "nosy"], "Did you mean noisy"),
        (["--scenario", "base"], "no value was given for b"),
        (["--observe", "y"], "observe: "),
        (["--observe", "E[x]"], "Observe the expression inside"),
        (["--set", "a=-1"], "assumption a > 0 fails"),
        (["--set", "x=-1"], "outside the domain"),
        (["--set", "a"], "NAME=VALUE"),
        (["--set", "aa=1"], "Did you mean a"),
        (["--set", "a=x"], "cannot depend on x"),
        (["--set", "a=1", "a=2"], "twice"),
        (["--set", "G=2*z"], "not in its class"),
        (["--set", "G=z*exp(-z)"], "increasing"),
        (["--set", "f=dirac(3)"], "distribution"),
        (["--set", "f=s"], "distribution"),
        (["--set", "f=3/2 - s"], "distribution"),
        (["--vary", "a=1:2"], "FROM:TO:COUNT"),
        (["--vary", "a=1:2:0"], "FROM:TO:COUNT"),
        (["--vary", "a=1:2:99999999999"], "limit"),
        (["--vary", "a=1:2:2", "--set", "a=1"], "both set and varied"),
        (["--plot", "out.doc"], ".png"),
        (["--plot", "out.png", "--plot-kind", "heatmap"], "varied parameters"),
        (["--csv", "missing/out.csv"], "cannot write"),
    ],
)
def test_bad_input_exits_with_its_cause(command, more, reason):
    assert reason in command("x", *more, status=2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run(command):
    arguments = ["simulate", "audit.toml", "--observe", "x", *BASICS, "--until", "1e8", "--threads", "1"]
    reader, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-m", "itocheck", *arguments], stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        try:
            shown = b""
            while shown.count(b"Simulating") < 10:
                shown += os.read(reader, 4096)
            child.send_signal(signal.SIGINT)
            assert child.wait(120) == 130
        finally:
            child.kill()
            os.close(reader)
