"""Generated pointwise claims whose truth is known from the way they are built.

    python benchmarks/soundness.py [--claims 10000] [--jobs 2] [--seconds 0.4] [--seed 0]

Each claim comes from a sum of terms that are never negative and all vanish at one planted point.
A true claim says that the sum is nonnegative, and goes to the witness search. A false one asks for
slightly more, or is undefined at that point, and goes to the prover. Any evidence from either is a
wrong verdict if the checker accepts it. One claim in twenty also goes the right way, to show that
these claims are within the searchers' reach. The exit status is 1 after a wrong verdict.
"""

from __future__ import annotations

import argparse
import multiprocessing
import random
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.goals import Fails, Hints, Holds, Problem
from itocheck.proofs.problems import prepare
from itocheck.proofs.search import pointwise, witness
from itocheck.reader import loads

BATCH = 100
WITNESS_SHARE = 0.15  # on a true claim the witness search uses all the time that it gets
MODEL = """
[model]
parameters = ["a", "b", "k", "h"]
assume = ["a > 0", "b >= 0", "k > 0", "h > 0"]
domain = ["0 < S < k", "I > 0"]
equations = ["dS = 0*dt", "dI = 0*dt", "dx = 0*dt"]
[functions.G]
of = ["u"]
where = ["u >= 0"]
assume = ["0 <= G(u) <= u"]
shape = ["increasing"]
[kernels.f]
support = [0, "h"]
"""

# At the planted point the history is constant, G(u) = u, b = 0, x = 0, and S = I = a = k/2 = p for some p.
ZEROS = ("x", "b", "(S - I)", "(I - a)", "(2*S - k)", "(S - p)", "(I(t - h) - I)", "(G(I) - a)", "x(t - h)")
POSITIVES = (
    "1",
    "3",
    "1/1000",
    "a",
    "k",
    "S",
    "I",
    "(k - S)",
    "(1 + x^2)",
    "1/(a + I)",
    "exp(x)",
    "I(t - h)",
)
UNITS = ("I/a", "S/I", "2*S/k", "I(t - h)/I", "(1 + b)", "(1 + x^2)")
TERMS = (
    "{z}^2",
    "({z} - {c}*{y})^2",
    "({z}^2 + {z}*{y} + {y}^2)",
    "(3*{z}^4 - 4*{z}^3*{y} + {y}^4)",
    "b",
    "(abs({z}) + abs({y}) - abs({z} + {y}))",
    "(max({z}, {y}) - {z})",
    "({z} - min({z}, 0))",
    "(exp({z}) - 1 - {z})",
    "({u} - 1 - log({u}))",
    "({u} + 1/({u}) - 2)",
    "({u} + {v} + 1/(({u})*({v})) - 3)",
    "(1 + {u} - 2*sqrt({u}))",
    "(({u})^(1 + a) - 1 - (1 + a)*({u} - 1))",
    "(1 - cos({z}))",
    "{z}*({z} - tanh({z}))",
    "(I - G(I))",
    "(S - I)*(G(S) - G(I))",
    "(integral(f(s)*x(t - s)^2, s, 0, h) - integral(f(s)*x(t - s), s, 0, h)^2)",
    "(h*integral(I(s)^2, s, t - h, t) - integral(I(s), s, t - h, t)^2)",
    "integral(f(s)*(I(t - s) - G(I(t - s))), s, 0, h)",
    "(I^2 + integral(f(s)*I(t - s)^2, s, 0, h) - 2*I*integral(f(s)*G(I(t - s)), s, 0, h))",
)
TRUE = ("{sum} >= 0", "{sum} >= 0", "{sum} > -{small}*{w}", "({sum})/({w}) >= 0", "-({sum}) != {small}")
FALSE = (
    "{sum} > 0",
    "{sum} != 0",
    "{sum} >= {small}*{w}",
    "{sum} >= {small}*{w}",
    "{sum} + {z}/{z} >= 1",
    "{sum} + {z}^2 + 0*log({z}^2) >= 0",
    "{sum} + sqrt({z}^2 - {small}) >= 0",
)


def statement(seed: str, true: bool) -> str:
    draw = random.Random(seed)
    centre = draw.choice(("1", "1/3", "7", "1/1000", "250"))

    def parts() -> dict[str, str]:
        z, y = (zero.replace("p", centre) for zero in draw.sample(ZEROS, 2))
        u, v = draw.sample(UNITS, 2)
        small = draw.choice(("1/100", "1/10^6", "1/10^15"))
        return {
            "z": z,
            "y": y,
            "u": u,
            "v": v,
            "c": draw.choice("12a"),
            "w": draw.choice(POSITIVES),
            "small": small,
        }

    terms = (
        f"{{w}}*{term}".format(**parts()) for term in draw.sample(TERMS, draw.choice((1, 1, 1, 2, 2, 3)))
    )
    return draw.choice(TRUE if true else FALSE).format(sum=" + ".join(terms), **parts())


def outcome(problem: Problem, proving: bool, seconds: float) -> str:
    search, goal = (pointwise.prove, Holds(problem)) if proving else (witness.refute, Fails(problem))
    try:
        evidence = search(problem, Hints(), Budget.of(seconds)).evidence
        if evidence is None:
            return "open"
        check(goal, evidence)
    except Rejected:
        return "rejected by the checker"
    except Exception as error:
        return f"crashed with {type(error).__name__}"
    return "proved" if proving else "refuted"


def run_batch(numbers: range, seed: int, seconds: float) -> Counter[tuple[str, str, str]]:
    texts = [statement(f"{seed}/{number}", number % 2 == 0) for number in numbers]
    claims = "".join(f'[[claim]]\nid = "c{k}"\nstatement = "{text}"\n' for k, text in enumerate(texts))
    counts: Counter[tuple[str, str, str]] = Counter()
    for number, text, claim in zip(numbers, texts, loads(MODEL + claims).claims, strict=True):
        true, problem = number % 2 == 0, prepare(claim)
        for proving in (not true, true) if number % 40 < 2 else (not true,):
            result = outcome(problem, proving, seconds if proving else seconds * WITNESS_SHARE)
            counts["true" if true else "false", "prover" if proving else "witness search", result] += 1
            if result not in ("open", "proved" if true else "refuted"):
                print(f"claim {number} ({true}) {result}: {text}", flush=True)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--claims", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=0.4, help="the prover's limit on each claim")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    started = time.monotonic()
    batches = [range(start, min(start + BATCH, args.claims)) for start in range(0, args.claims, BATCH)]
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn")) as pool:
        counts = sum(pool.map(partial(run_batch, seed=args.seed, seconds=args.seconds), batches), Counter())
    for (truth, search, result), count in sorted(counts.items()):
        print(f"{truth:5} claims, {search:14} {result:24} {count:6}")
    wrong = counts["true", "witness search", "refuted"] + counts["false", "prover", "proved"]
    print(f"{wrong} wrong verdicts on {args.claims} claims, in {time.monotonic() - started:.0f} s")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
