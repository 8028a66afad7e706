"""How often simulation alone contradicts a true claim, and how often it catches one that is false by 10%.

usage: python benchmarks/calibration.py [--true 1000] [--false 200] [--jobs N] [--seed N]

No prover runs. Each claim is a closed form at random parameter values, and four in five of the true
ones are exact ties. The values enter as hypotheses, so the claims of a family share one kernel.
Exit status 0: no more true claims are contradicted than the stated rate allows, at least 90% of the
false ones are caught, and no false one is supported.
"""

import argparse
import json
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing import get_context

import numpy as np
import sympy as sp
from scipy.stats import binom

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Hints
from itocheck.proofs.problems import prepare
from itocheck.proofs.statistics import observe
from itocheck.proofs.statistics.inference import ERROR_RATE
from itocheck.reader import loads
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.relations import Relation


@dataclass(frozen=True)
class Family:
    """With c = 1 the statement's two sides are equal, and its right side grows with c.

    a, b and s are drawn log-uniformly from their ranges. `tame` narrows the range of s for the false
    claims, where heavy tails would hide a 10% error from any sample; the true ones keep the whole range.
    """

    name: str
    equations: tuple[str, ...]
    statement: str
    start: str
    positive: bool = False
    a: tuple[float, float] = (0.3, 3)
    b: tuple[float, float] = (0.3, 3)
    s: tuple[float, float] = (0.2, 2)
    tame: tuple[float, float] | None = None


OU = ("dX = a*(b - X)*dt + s*dW",)
CIR = ("dX = a*(b - X)*dt + s*sqrt(a*b*X)*dW",)
FAMILIES = (
    Family("OU variance", OU, "E[(X - b)^2] ? c*s^2/(2*a)*(1 - exp(-2*a*t))", 'X = "b"'),
    Family("OU average", OU, "average[X^2] ? c*(b^2 + s^2/(2*a))", "X = 2"),
    Family("OU limit of a mean", OU, "limit[E[(X - b)^4]] ? 3*c*(s^2/(2*a))^2", "X = 2"),
    Family("CIR mean", CIR, "E[X] ? exp(-a*t) + c*b*(1 - exp(-a*t))", "X = 1", True, s=(0.2, 1.3)),
    Family("CIR average", CIR, "average[X^2] ? c*b^2*(1 + s^2/2)", "X = 1", True, s=(0.2, 1.3)),
    Family(
        "GBM second moment",
        ("dX = a*X*dt + s*sqrt(a)*X*dW",),
        "E[X^2] ? exp(c*a*(2 + s^2)*t)",
        "X = 1",
        True,
        s=(0.1, 4),
        tame=(0.1, 1),
    ),
    Family("GBM exponent", ("dX = -a*X*dt + s*X*dW",), "exponent[X] ? (c - 2)*(a + s^2/2)", "X = 1", True),
    Family(
        "logistic average",
        ("dX = X*(a*(1 + s^2/2) - b*X)*dt + s*sqrt(a)*X*dW",),
        "average[X] ? c*a/b",
        "X = 1",
        True,
        s=(0.2, 4),
        tame=(0.2, 2),
    ),
    Family("double well", ("dX = (X - X^3)*dt + s*dW",), "average[X^4 - X^2] ? c*s^2/2", "X = 1"),
    Family(
        "oscillator",
        ("dX = Y*dt", "dY = (-a*Y - b*X)*dt + s*dW"),
        "average[X^2] ? c*s^2/(2*a*b)",
        "X = 1, Y = 0",
        a=(0.5, 2),
        b=(0.5, 2),
    ),
    # The stationary variance of dX = -a X(t - T) dt + s dW is s^2 (1 + sin aT)/(2 a cos aT) for aT < pi/2.
    Family(
        "delayed OU",
        ("dX = -a*X(t - b/a)*dt + s*dW",),
        "average[X^2] ? c*s^2*(1 + sin(b))/(2*a*cos(b))",
        "X = 1",
        b=(0.1, 1.1),
    ),
    Family(
        "delay exponent",
        ("dX = -a*exp(-a*b)*X(t - b)*dt",),
        "exponent[X] ? (c - 2)*a",
        "X = 1",
        a=(0.3, 1),
        b=(0.1, 0.8),
    ),
)


@cache
def problem_of(family: Family, op: str):
    text = f"""title = "{family.name}"
        [model]
        parameters = ["a", "b", "s", "c"]
        noises = ["W"]
        domain = {json.dumps(["X > 0"] * family.positive)}
        equations = {json.dumps(family.equations)}
        [scenarios.start]
        initial = {{ {family.start} }}
        [[claim]]
        id = "claim"
        scenario = "start"
        statement = "{family.statement.replace("?", op)}"
    """
    return prepare(loads(text).claims[0])


def trial(task: tuple[int, bool, int]) -> tuple[str, bool, str, float, str]:
    number, true, seed = task
    random, family = np.random.default_rng([seed, number, true]), FAMILIES[number % len(FAMILIES)]
    op = str(random.choice(["<=", ">=", "=="]))
    room = {"<=": 1, ">=": -1, "==": 0}[op]
    slack = 0.02 * room * (random.random() < 0.3) if true else -0.1 * (room or random.choice([-1, 1]))
    ranges = {"a": family.a, "b": family.b, "s": family.s if true else family.tame or family.s}
    values = {name: np.exp(random.uniform(*np.log(span))) for name, span in ranges.items()} | {"c": 1 + slack}
    fixed = [Relation(symbol(name), "==", sp.Rational(f"{value:.3g}")) for name, value in values.items()]
    problem, began = problem_of(family, op), time.process_time()
    problem = replace(problem, setting=problem.setting.assuming(*fixed))
    seen = observe(problem, Hints(), Budget.of(300, int(random.integers(2**31))))
    detail = f"{op} at {', '.join(map(str, fixed))}: {'; '.join(seen.notes[:1])}"
    return family.name, true, seen.verdict, time.process_time() - began, detail


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--true", type=int, default=1000)
    parser.add_argument("--false", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    tasks = [
        (k, true, args.seed) for true, count in ((False, args.false), (True, args.true)) for k in range(count)
    ]
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    tally, seconds = Counter(), Counter()
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
        for name, true, verdict, spent, detail in pool.map(trial, tasks, chunksize=4):
            tally.update([(name, true, verdict), ("all", true, verdict)])
            seconds[true] += spent
            if (verdict == "contradicted") == true:
                print(f"{'true' if true else 'false'} but {verdict}: {name} {detail}", flush=True)
    verdicts = ("supported", "undecided", "contradicted")
    print(
        f"{'':20}{'true claims':^39}{'false by 10%':^39}\n{'':20}" + "".join(f"{v:>13}" for v in verdicts * 2)
    )
    for name in (*(family.name for family in FAMILIES), "all"):
        print(
            f"{name:20}" + "".join(f"{tally[name, true, v]:13}" for true in (True, False) for v in verdicts)
        )
    allowed = int(binom.ppf(0.9, args.true, ERROR_RATE))
    wrong, caught = tally["all", True, "contradicted"], tally["all", False, "contradicted"]
    print(
        f"{wrong} of {args.true} true claims contradicted; an error rate of {ERROR_RATE:g} allows {allowed}"
    )
    print(f"{caught} of {args.false} false claims caught")
    print(f"CPU time: {seconds[True]:.0f} s for the true claims, {seconds[False]:.0f} s for the false")
    return int(wrong > allowed or caught < 0.9 * args.false or tally["all", False, "supported"] > 0)


if __name__ == "__main__":
    sys.exit(main())
