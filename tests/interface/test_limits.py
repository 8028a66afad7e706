"""Refusals, under a cap on memory and processor time, and tasks that overrun theirs."""

import json
import subprocess
import sys
import textwrap

import pytest

from itocheck.proofs import workers

HEAD = '[model]\nparameters = ["a", "b", "c", "d", "x"]\n'


def claim(statement):
    return f'{HEAD}[[claim]]\nid = "c"\nstatement = "{statement} > 0"\n'


DOUBLING = "".join(f'A{i + 1} = "sin(A{i}) + cos(A{i})"\n' for i in range(60))
CHAIN = "".join(f'A{i} = "A{i + 1} + 1"\n' for i in range(5000))
HOSTILE = [
    ("#" + "x" * 3_000_000, "larger than"),
    (claim("x + " * 20_000 + "x"), "longer than"),
    (claim("(" * 5000 + "x" + ")" * 5000), "levels deep"),
    (claim("-" * 5000 + "x"), "levels deep"),
    (claim("x^" * 5000 + "x"), "levels deep"),
    (claim("9^9^9^9"), "power is larger"),
    (claim("((2^900)^900)^900"), "power is larger"),
    (claim("(x^1000)^1000"), "power is larger"),
    (claim("exp(10^900*log(3))"), "power is larger"),
    (claim("1e999999999"), "digits"),
    (claim("(a + b + c + d + x)^900"), "multiplied out"),
    (claim("integral(" * 8 + "x" + ", s, 0, 1)" * 8), "integrals nest"),
    (f'{HEAD}[define]\nA0 = "x"\n{DOUBLING}', "parts"),
    (f'{HEAD}[define]\nA5000 = "x"\n{CHAIN}', "too deeply"),
    ("title = " + "[" * 5000 + "]" * 5000, "too deeply"),
    (f"{HEAD}[scenarios.s]\na = 1e999999999", "digits"),
    (f"{HEAD}[scenarios.s]\na = {'9' * 9000}", "digits"),
    (f'{HEAD}[scenarios.s]\na = 1e900\nb = "2^a"', "too many digits"),
    ("%PDF-1.7\n", "plain text"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="caps resources as Linux does")
def test_each_limit_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    for index, (text, _) in enumerate(HOSTILE):
        (tmp_path / f"{index}.toml").write_text(text)
    script = f"""
        import contextlib, io, json, resource
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
        from itocheck.cli import main
        for index in range({len(HOSTILE)}):
            with contextlib.redirect_stderr(io.StringIO()) as message:
                status = main(["derive", f"{{index}}.toml", "1"])
            print(json.dumps([status, message.getvalue()]), flush=True)
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], cwd=tmp_path, capture_output=True)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(answers) == len(HOSTILE)
    for (status, message), (_, cause) in zip(answers, HOSTILE, strict=True):
        assert status == 2 and cause in message and len(message) < 20_000


TASKS = """
import os, time
def slow():
    yield "provisional"
    time.sleep(1000)
def greedy():
    yield len(bytearray(64 << 30))
def crash():
    yield os.abort()
def fine():
    print("noise on standard output")
    yield "done"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_a_task_that_overruns_is_lost_alone(tmp_path, monkeypatch):
    (tmp_path / "tasks.py").write_text(TASKS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    workers.dismiss()
    tasks = [(f"tasks:{name}", ()) for name in ("slow", "greedy", "crash", "fine")]
    outcomes = sorted(workers.run_tasks(tasks, 4.0, jobs=2), key=lambda outcome: outcome.index)
    workers.dismiss()
    assert [outcome.value for outcome in outcomes] == ["provisional", None, None, "done"]
    assert [outcome.lost.split()[-1:] for outcome in outcomes] == [["time"], ["memory"], ["memory"], []]
