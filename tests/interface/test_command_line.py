import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from itocheck.cli import main

AUDIT = """title = "Decay"
[model]
parameters = ["a", "sigma"]
assume = ["a > 0"]
noises = ["W"]
equations = ["dX = -a*X*dt + sigma*X*dW"]
[[claim]]
id = "right"
statement = "L[X^2] == (sigma^2 - 2*a)*X^2"
[[claim]]
id = "wrong"
statement = "L[X^2] <= -2*a*X^2"
[[claim]]
id = "rests"
given = ["sigma^2 <= a"]
statement = "L[X^2] <= -a*X^2"
uses = ["middle"]
[[claim]]
id = "middle"
statement = "a > 0"
uses = ["wrong", "right", "quoted"]
[[claim]]
id = "empty"
given = ["sigma > 1", "a + 1 < 1"]
statement = "X > 0"
expect = "vacuous"
[[unchecked]]
id = "quoted"
why = "a textbook result"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "a.toml").write_text(AUDIT)
    return str(tmp_path / "a.toml")


def test_json_holds_verdicts_witnesses_and_broken_steps(file, capsys):
    from fractions import Fraction

    assert main(["audit", file, "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    claims = {claim["id"]: claim for claim in report["claims"]}
    assert [claim["verdict"] for claim in claims.values()] == [
        "proved",
        "refuted",
        "proved",
        "proved",
        "vacuous",
    ]
    assert (report["format"], report["unchecked"]) == (1, [{"id": "quoted", "why": "a textbook result"}])
    point = {name: Fraction(value) for name, value in claims["wrong"]["counterexample"].items()}
    assert point["a"] > 0 and point["sigma"] * point["X"] != 0
    assert claims["rests"]["broken_steps"] == ["wrong"]
    assert sorted(claims["empty"]["conflict"]) == ["a + 1 < 1", "a > 0"]


def test_only_lists_its_claims_and_still_finds_their_broken_steps(file, capsys):
    assert main(["audit", file, "--only", "rests", "empty", "--strict"]) == 0
    shown = capsys.readouterr().out
    assert "true, though the published proof has a broken step: wrong" in shown and "refuted" not in shown


def test_a_missed_expectation_fails(file):
    Path(file).write_text(AUDIT.replace('id = "right"', 'id = "right"\nexpect = "refuted"'))
    assert main(["audit", file, "--only", "right"]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["audit", "{}", "--only", "rihgt"], "Did you mean right?"),
        (["audit", "schurz-seir"], "Did you mean schurz-seirs?"),
        (["audit", "{}", "--timeout", "nan"], "time limit"),
        (["audit", "{}", "--report", "out.pdf"], ".html"),
        (["audit", "{}", "--report", "{}/x/out.html"], "cannot write"),
        (["derive", "{}", "L[X(t - 1)]"], "no generator"),
        (["derive", "{}", "1/0"], "undefined"),
        (["new", "{}"], "left as it is"),
        (["recheck", "{}.missing"], "no certificates"),
        (["papers", "other"], "Choose from"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(file, capsys, arguments, message):
    assert main([argument.format(file) for argument in arguments]) == 2
    captured = capsys.readouterr()
    assert message in captured.err and not captured.out
    assert Path(file).read_text() == AUDIT


def test_derive(file, capsys):
    assert main(["derive", file, "L[log(X)]"]) == main(["derive", file, "noise[X^2, W]", "--latex"]) == 0
    assert capsys.readouterr().out.splitlines() == ["-a - sigma^2/2", r"2 X^{2} \sigma"]


def test_the_starter_file_is_proved_as_it_is(tmp_path):
    assert main(["new", str(tmp_path / "my.toml")]) == 0
    assert main(["audit", str(tmp_path / "my.toml"), "--strict", "--timeout", "200"]) == 0


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "itocheck", "--help"], capture_output=True, text=True
    )
    assert "audit" in done.stdout
    assert not {line.split()[-1] for line in done.stderr.splitlines()} & {"sympy", "numpy", "rich"}


def descendants(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        found += map(int, path.read_text().split())
    return found


def alive(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and status.read_text().split()[2] != "Z"


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the workers through /proc")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_audit_leaves_no_worker(tmp_path, how):
    hard = '[[claim]]\nid = "hard{0}"\nstatement = "sin(exp(a*sigma + {0}))^2 + cos(a + sigma)^4 > 0"\n'
    (tmp_path / "a.toml").write_text(AUDIT + "".join(map(hard.format, range(400))))
    command = [sys.executable, "-m", "itocheck", "audit", str(tmp_path / "a.toml"), "--json"]
    handle_interrupts = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=handle_interrupts
    ) as audit:
        while not (workers := descendants(audit.pid)):
            time.sleep(0.05)
        time.sleep(1)
        os.kill(audit.pid, how)
        out, err = audit.communicate(timeout=120)
    if how == signal.SIGINT:
        assert (audit.returncode, json.loads(out)["interrupted"], err) == (130, True, b"Interrupted.\n")
    for _ in range(1200):
        if not any(map(alive, workers)):
            break
        time.sleep(0.05)
    assert not any(map(alive, workers))
