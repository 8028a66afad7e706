"""itocheck, z3 alone and cvc5 alone on the same polynomial obligations from the bundled papers.

    python benchmarks/provers.py [PAPER ...] [--only ID ...] [--every N] [--jobs 2] [--seconds 10]

A claim's obligation is the longest polynomial entailment that the pointwise prover asks about, with
atoms for its integrals and functions. It may be true or false. Claims with chosen constants, and
those that come down to an identity or to the signs of coefficients, are left out. itocheck settles
an obligation with checked evidence or an exactly confirmed counter-model, and a solver with `unsat`
or `sat`. A solver's time includes starting its process, so the limit has one second of grace. The
exit status is 1 if two of them disagree.
"""

from __future__ import annotations

import argparse
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra import smtlib
from itocheck.proofs.checker.algebra.systems import system_of
from itocheck.proofs.checker.core import check
from itocheck.proofs.goals import Entailment, Hints
from itocheck.proofs.problems import prepare
from itocheck.proofs.search import algebra, pointwise
from itocheck.proofs.search.pointwise.search import forget
from itocheck.proofs.statements import Pointwise
from itocheck.reader import load

PAPERS = ("kouyate-sirs", "schurz-seirs", "wanduku-extinction", "wanduku-noise")
COLLECTING_SECONDS = 30.0
START_SECONDS = 1.0
# Each reads a problem from standard input, with the solver's default settings.
SOLVERS = {
    "z3": "import sys, z3; s = z3.SolverFor('QF_NRA'); s.from_string(sys.stdin.read()); print(s.check())",
    "cvc5": """import sys, cvc5
s = cvc5.Solver(cvc5.TermManager())
p = cvc5.InputParser(s)
p.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, sys.stdin.read(), "goal")
while not (c := p.nextCommand()).isNull():
    print(c.invoke(s, p.getSymbolManager()), end="")""",
}
Result = tuple[str, float]  # true, false or open, and the seconds taken


def obligations(paper: str, only: list[str], every: int) -> dict[str, Entailment]:
    claims = [c for c in load(paper).claims if isinstance(c.statement, Pointwise) and not c.chosen]
    found = {}
    for claim in [claim for claim in claims if not only or claim.id in only][::every]:
        forget()
        with mock.patch.object(algebra, "prove", wraps=algebra.prove) as asked:
            pointwise.prove(prepare(claim), Hints(), Budget.of(COLLECTING_SECONDS))
        # Of equally long ones the last is taken, since it has the most side facts.
        goals = [call.args[0] for call in reversed(asked.call_args_list)]
        goals = [goal for goal in goals if not (s := system_of(goal)).conclusion.is_evident(s.signs)]
        if goals:
            found[f"{paper} {claim.id}"] = max(goals, key=lambda goal: len(system_of(goal).conclusion.terms))
    return found


def by_itocheck(goal: Entailment, seconds: float) -> str:
    budget = Budget.of(seconds)
    if evidence := algebra.prove(goal, budget.share(0.7)):
        check(goal, evidence)
        return "true (z3)" if any(node.rule == "z3" for node in evidence.walk()) else "true"
    if (values := algebra.counter_model(goal, budget)) is not None:
        relations = (*goal.facts, goal.conclusion.negated())
        if all(sp.Rel(sp.expand(r.gap.xreplace(values)), 0, r.sense) is sp.true for r in relations):
            return "false"
    return "open"


def by_solver(name: str, problem: str, seconds: float) -> str:
    command = [sys.executable, "-P", "-c", SOLVERS[name]]
    try:
        reply = subprocess.run(
            command, input=problem, capture_output=True, text=True, timeout=seconds + START_SECONDS
        )
    except subprocess.TimeoutExpired:
        return "open"
    return {"unsat": "true", "sat": "false"}.get(reply.stdout.strip(), "open")


def contest(goal: Entailment, seconds: float) -> dict[str, Result]:
    entrants = {"itocheck": partial(by_itocheck, goal)}
    entrants |= {name: partial(by_solver, name, smtlib(goal)) for name in SOLVERS}
    results = {}
    for name, entrant in entrants.items():
        started = time.monotonic()
        verdict, taken = entrant(seconds), time.monotonic() - started
        results[name] = (verdict if taken <= seconds + START_SECONDS else "open", taken)
    return results


def summarise(rows: list[dict[str, Result]]) -> bool:
    """Print the totals. Return whether any two verdicts conflict."""
    for name in ("itocheck", *SOLVERS):
        verdicts = [row[name][0] for row in rows]
        true, false = sum(v.startswith("true") for v in verdicts), verdicts.count("false")
        print(
            f"{name:9} settles {true + false} of {len(rows)} ({(true + false) / len(rows):.1%}): "
            f"{true} true, {false} false, in {sum(row[name][1] for row in rows):.0f} s"
        )
    answers = [{verdict.split()[0] for verdict, _ in row.values()} for row in rows]
    missed = sum(
        row["itocheck"][0] == "open" and len(each) > 1 for row, each in zip(rows, answers, strict=True)
    )
    conflicts = sum({"true", "false"} <= each for each in answers)
    print(f"proofs by itocheck that rest on z3: {sum(row['itocheck'][0] == 'true (z3)' for row in rows)}")
    print(f"settled by a solver and not by itocheck: {missed}\ndisagreements: {conflicts}")
    return conflicts > 0


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("papers", nargs="*", default=PAPERS, help="bundled audits or files")
    parser.add_argument("--only", nargs="+", default=[], metavar="ID")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth claim")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--save", type=Path, metavar="DIR", help="write the obligations as SMT-LIB")
    args = parser.parse_args()
    workers = partial(ProcessPoolExecutor, args.jobs, multiprocessing.get_context("spawn"))
    with workers() as pool:
        collected = pool.map(partial(obligations, only=args.only, every=args.every), args.papers)
        names = {goal: name for found in collected for name, goal in found.items()}
    if not names:
        parser.error("these claims leave no polynomial obligation")
    if args.save:
        args.save.mkdir(parents=True, exist_ok=True)
        for goal, name in names.items():
            (args.save / f"{Path(name).name.replace(' ', '_')}.smt2").write_text(smtlib(goal))
    rows = []
    # New processes, so that itocheck remembers nothing from collecting the obligations.
    with workers() as pool:
        for name, row in zip(
            names.values(), pool.map(partial(contest, seconds=args.seconds), names), strict=True
        ):
            cells = (f"{entrant} {verdict:9} {taken:5.2f} s" for entrant, (verdict, taken) in row.items())
            print(f"{name:56}", *cells, sep="  ", flush=True)
            rows.append(row)
    return int(summarise(rows))


if __name__ == "__main__":
    sys.exit(main())
