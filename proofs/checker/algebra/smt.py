"""Entailments as SMT-LIB problems, and z3's answers to them."""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from itocheck.proofs.checker.algebra.systems import Fact, System, as_stated
from itocheck.proofs.evidence import Data, Premise, require
from itocheck.proofs.goals import Entailment

STRATEGIES = ("nlsat", "smt")
CHECK_SECONDS = 120.0
START_SECONDS = 60.0
GRACE_SECONDS = 0.5
REMEMBERED = 4096


def smtlib(goal: Entailment | System) -> str:
    """A QF_NRA problem that is unsatisfiable exactly when the goal is true."""
    system = as_stated(goal)
    facts = (*system.facts, system.conclusion.negated())
    used = sorted(frozenset().union(*(fact.variables for fact in facts)))
    lines = [
        "(set-logic QF_NRA)",
        *(f"(declare-const x{i} Real) ; {system.ring.symbols[i].name!a}" for i in used),
        *(f"(assert {_formula(fact)})" for fact in (*system.sign_facts(used), *facts)),
        "(check-sat)",
    ]
    return "\n".join(lines) + "\n"


def _formula(fact: Fact) -> str:
    terms = []
    for powers, coefficient in fact.terms:
        factors = [f"x{i}" for i, power in powers for _ in range(power)]
        terms.append(
            _apply("*", factors if coefficient == 1 and factors else [_number(coefficient), *factors])
        )
    operator = {"==": "=", "!=": "distinct"}.get(fact.sense, fact.sense)
    return f"({operator} {_apply('+', terms or ['0.0'])} 0.0)"


def _apply(operator: str, arguments: list[str]) -> str:
    return arguments[0] if len(arguments) == 1 else f"({operator} {' '.join(arguments)})"


def _number(value: Any) -> str:
    size = f"{abs(value.p)}.0" if value.q == 1 else f"(/ {abs(value.p)}.0 {value.q}.0)"
    return f"(- {size})" if value < 0 else size


@dataclass(frozen=True)
class Answer:
    """`status` is sat, unsat or unknown. `model` gives variable i as "p/q", or as the coefficients
    of a polynomial, lowest first, and a rational close to the root that is meant."""

    status: str
    model: dict[int, Any] = field(default_factory=dict)


class _Solver:
    """z3 in a process of its own, because it can overrun its time limit."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self.replies: queue.Queue[str] = queue.Queue()
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("z3_worker.py")), str(self.owner)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        threading.Thread(target=self._listen, daemon=True).start()
        self.ready = False

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as lines:
            for line in lines:
                self.replies.put(line)
        self.replies.put("")

    def ask(self, problem: str, strategy: str, seconds: float) -> Answer:
        assert self.process.stdin is not None
        reply = None
        try:
            self.ready = self.ready or bool(self.replies.get(timeout=START_SECONDS))
            self.process.stdin.write(json.dumps([problem, strategy, seconds]) + "\n")
            self.process.stdin.flush()
            reply = json.loads(self.replies.get(timeout=seconds + GRACE_SECONDS))
        except (queue.Empty, OSError, ValueError):
            return Answer("unknown")
        finally:
            # Also on an interrupt: a late reply must never be taken for the next problem's.
            if reply is None:
                self.stop()
        return Answer(reply["status"], {int(name[1:]): value for name, value in reply["model"].items()})

    @property
    def usable(self) -> bool:
        return self.owner == os.getpid() and self.process.poll() is None

    def stop(self) -> None:
        if self.owner == os.getpid() and self.process.stdin is not None:
            self.process.kill()
            self.process.wait()
            with contextlib.suppress(OSError):
                self.process.stdin.close()


_solver: _Solver | None = None
_lock = threading.Lock()
_answers: dict[tuple[str, str], Answer] = {}


def solve(problem: str, seconds: float, strategy: str = STRATEGIES[0]) -> Answer:
    """z3's answer. Definite answers are remembered, so checking what was just found costs nothing."""
    global _solver
    with _lock:
        if (problem, strategy) in _answers:
            return _answers[problem, strategy]
        if seconds <= 0:
            return Answer("unknown")
        if _solver is None or not _solver.usable:
            _solver = _Solver()
        answer = _solver.ask(problem, strategy, seconds)
        if answer.status != "unknown":
            if len(_answers) >= REMEMBERED:
                del _answers[next(iter(_answers))]
            _answers[problem, strategy] = answer
        return answer


@atexit.register
def _stop() -> None:
    if _solver is not None:
        _solver.stop()


def by_z3(goal: Entailment | System, data: Data) -> list[Premise]:
    """z3 finds the facts and the negated conclusion unsatisfiable. This rule trusts it."""
    strategy = data.get("strategy", STRATEGIES[0])
    require(strategy in STRATEGIES, f"{strategy!r} is not a strategy for z3")
    status = solve(smtlib(goal), CHECK_SECONDS, strategy).status
    require(status == "unsat", f"z3 answers {status}, where unsat is needed")
    return []
