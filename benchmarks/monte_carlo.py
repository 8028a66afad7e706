"""The speed of `simulate`, as ratios to plain loops timed in the same run.

    python benchmarks/monte_carlo.py [--quick] [--rows NAME ...] [--threads N] [--cpu-time]

Every simulation goes through the public API with its defaults: 101 record times, and the domain
checked at every step. The diffrax row needs `pip install diffrax`. Exits 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import itocheck
from itocheck.numeric import native, sweep

STEP, STEPS = 0.01, 1000
GRID = {"until": STEP * STEPS, "step": STEP}


@dataclass(frozen=True)
class Case:
    equations: list[str]
    noises: list[str]
    domain: list[str]
    define: dict[str, str]
    values: dict[str, float]
    start: dict[str, float]
    observe: str

    def simulator(self):
        model = itocheck.Model(
            self.equations,
            parameters=list(self.values),
            noises=self.noises,
            domain=self.domain,
            define=self.define,
            scenarios={"bench": self.values | {"initial": self.start}},
        )
        return lambda paths, **more: model.simulate(
            self.observe, scenario="bench", paths=paths, **GRID, **more
        )


POPULATION = Case(
    ["dN = mu*(K - N)*dt + sigma*N*(K - N)*dW"],
    ["W"],
    ["0 < N < K"],
    {},
    {"K": 1000.0, "mu": 0.09, "sigma": 1e-4},
    {"N": 950},
    "(K - N)^2",
)
SEIRS = Case(
    [
        "dS = (-beta*S*I + mu*(K - S) + alpha*I + zeta*R)*dt - g1*dW1 + g4*dW4 + S*g5*dW5",
        "dE = (beta*S*I - (mu + eta)*E)*dt + g1*dW1 - g2*dW2 + E*g5*dW5",
        "dI = (eta*E - (alpha + gamma + mu)*I)*dt + g2*dW2 - g3*dW3 + I*g5*dW5",
        "dR = (gamma*I - (mu + zeta)*R)*dt + g3*dW3 - g4*dW4 + R*g5*dW5",
    ],
    ["W1", "W2", "W3", "W4", "W5"],
    ["S > 0", "E > 0", "I > 0", "R > 0", "S + E + I + R < K"],
    {
        "g1": "s1*S*I*E/K",
        "g2": "s2*E*I/K",
        "g3": "s3*I*R/K",
        "g4": "s4*R*S/K",
        "g5": "s5*(K - S - E - I - R)",
    },
    {"K": 1000.0, "mu": 0.09, "beta": 5e-4, "eta": 0.2, "alpha": 0.05, "gamma": 0.1, "zeta": 0.02}
    | {"s1": 1e-3, "s2": 0.1, "s3": 0.1, "s4": 0.1, "s5": 1e-4},
    {"S": 600, "E": 150, "I": 100, "R": 100},
    "I",
)
KOUYATE = Case(
    [
        "dS = (Lambda - mu1*S - beta*S*J + nu*R)*dt - sigma*S*I*J*dW",
        "dI = (beta*S*J - (mu2 + gamma)*I)*dt + sigma*S*I*J*dW",
        "dR = (gamma*I - (mu3 + nu)*R)*dt",
    ],
    ["W"],
    ["S > 0", "I > 0", "R > 0"],
    {"J": "integral(I(t - s)/(1 + I(t - s))/delay, s, 0, delay)"},
    {"delay": 5.0, "Lambda": 5.0, "mu1": 0.2, "mu2": 0.3, "mu3": 0.2}
    | {"beta": 0.016, "gamma": 0.4, "nu": 0.06, "sigma": 0.03},
    {"S": 15, "I": 8, "R": 1},
    "I",
)
WANDUKU = Case(
    [
        "dS = (B - beta*new - mu*S + alpha*back)*dt - sigma*S*dW1 - sigma_beta*new*dW",
        "dE = (beta*(new - ill) - mu*E)*dt - sigma*E*dW2 + sigma_beta*(new - ill)*dW",
        "dI = (beta*ill - (mu + d + alpha)*I)*dt - sigma*I*dW3 + sigma_beta*ill*dW",
        "dR = (alpha*(I - back) - mu*R)*dt - sigma*R*dW4",
    ],
    ["W", "W1", "W2", "W3", "W4"],
    ["S > 0", "E > 0", "I > 0", "R > 0"],
    {
        "new": "S*integral(exp(-mu_v*s)*I(t - s)/(1 + I(t - s))/h1, s, 0, h1)",
        "ill": "integral(S(t - u)/h2*"
        "integral(exp(-mu_v*s - mu*u)*I(t - s - u)/(1 + I(t - s - u))/h1, s, 0, h1), u, 0, h2)",
        "back": "integral(exp(-mu*r)*I(t - r)/h3, r, 0, h3)",
    },
    {"h1": 2.0, "h2": 1.0, "h3": 4.0, "mu_v": 0.2, "B": 0.1, "beta": 1.5, "mu": 0.1, "d": 0.05}
    | {"alpha": 0.3, "sigma": 0.05, "sigma_beta": 0.1},
    {"S": 0.6, "E": 0.1, "I": 0.2, "R": 0.1},
    "I + E + R",
)


@dataclass(frozen=True)
class Race:
    title: str
    case: Case
    baseline: str
    target: int
    paths: int
    baseline_paths: int
    points: int = 1


RACES = {
    "population": Race("Schurz (1.2), plain loop", POPULATION, "population", 25, 10**6, 30000),
    "diffrax": Race("Schurz (1.2), diffrax", POPULATION, "diffrax", 15, 10**6, 20000),
    "sweep": Race("Schurz (1.2), 16 points", POPULATION, "population", 80, 250000, 30000, 16),
    "seirs": Race("SEIR(S), five noises", SEIRS, "seirs", 15, 200000, 8000),
    "kouyate": Race("Kouyaté, 500-step delay", KOUYATE, "kouyate", 20, 300000, 12000),
    "wanduku": Race("Wanduku, three delays", WANDUKU, "wanduku", 20, 100000, 4000),
}


def timed(run, args):
    def clock():
        return time.process_time() + sum(os.times()[2:4]) if args.cpu_time else time.perf_counter()

    start = clock()
    result = run()
    return clock() - start, result


def fastest(run, args):
    return min((timed(run, args) for _ in range(args.repeats)), key=lambda pair: pair[0])


def verdict(met):
    return "" if met else "  MISSED"


def run_race(race, args, compile_seconds):
    import monte_carlo_baselines as baselines
    import numba

    numba.set_num_threads(min(args.threads, numba.config.NUMBA_NUM_THREADS))
    try:
        plain = (
            baselines.diffrax_population()
            if race.baseline == "diffrax"
            else getattr(baselines, race.baseline)
        )
    except ImportError:
        print(f"{race.title:<27}skipped: diffrax is not installed")
        return True
    paths, few = race.paths // args.divisor, race.baseline_paths // args.divisor
    simulate, values = race.case.simulator(), race.case.values
    vary = {"mu": np.linspace(values["mu"], 1, race.points)} if race.points > 1 else None
    compiling = compile_seconds.setdefault(tuple(race.case.equations), timed(lambda: simulate(1), args)[0])
    plain(few if race.baseline == "diffrax" else 1, STEPS, STEP, **values)
    ours, result = fastest(lambda: simulate(paths, vary=vary, threads=args.threads), args)
    theirs, sample = fastest(lambda: plain(few, STEPS, STEP, **values), args)
    ours, theirs = ours / (paths * race.points * STEPS) * 1e9, theirs / (few * STEPS) * 1e9
    error = np.hypot(result.stderr[0, 0, -1], sample.std() / np.sqrt(few))
    apart = abs(result.mean[0, 0, -1] - sample.mean()) / error
    met = theirs / ours >= race.target and apart < 5
    figures = f"{ours:9.3f}{theirs:10.1f}{theirs / ours:7.0f}{race.target:8}{compiling:9.2f}{apart:8.1f}"
    print(f"{race.title:<27}{figures}{verdict(met)}")
    return met


def measure(args):
    """In a fresh process: the seconds for one simulation, and the peak memory in MB."""
    simulate = POPULATION.simulator()
    simulate(1)
    seconds, _ = timed(lambda: simulate(args.measure, threads=args.threads), args)
    status = Path("/proc/self/status")
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    print(seconds, float(peak) / 1024)


def run_scaling(args):
    sizes, found = (10**6 // args.divisor, 10**7 // args.divisor), []
    for paths in sizes:
        command = [sys.executable, __file__, "--measure", str(paths), "--threads", str(args.threads)]
        command += ["--cpu-time"] * args.cpu_time
        found.append([float(word) for word in subprocess.check_output(command, text=True).split()])
        print(f"{paths:.0e} paths of 1,000 steps: {found[-1][0]:.2f} s, {found[-1][1]:.0f} MB")
    slower, larger = np.divide(found[1], found[0])
    met = slower < 12 and not (larger > 1.1 or found[1][1] > 500)
    print(f"ten times the paths: {slower:.1f} times the time, {larger:.2f} times the memory{verdict(met)}")
    return met


def run_startup(args):
    command = [
        sys.executable,
        "-m",
        "itocheck",
        "simulate",
        "schurz-seirs",
        "--scenario",
        "fig-5.2",
        "--json",
    ]
    command += ["--observe", "(K - N)^2", "--until", "10", "--step", "0.01", "--paths", "1000"]
    # An installed package has its bytecode, whatever this shell says about writing it.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        environment |= {"PYTHONPYCACHEPREFIX": folder, "ITOCHECK_CACHE": folder}
        runs = [timed(lambda: subprocess.check_output(command, env=environment), args)[0] for _ in range(4)]
    seconds = min(runs[1:])
    print(
        f"a cached `itocheck simulate` of a bundled paper: {seconds:.2f} s (target 2){verdict(seconds < 2)}"
    )
    return seconds < 2


def main():
    others = {"scaling": run_scaling, "startup": run_startup}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a fifth of the paths, timed twice")
    parser.add_argument("--rows", nargs="+", choices=[*RACES, *others], default=[*RACES, *others])
    parser.add_argument("--threads", type=int, default=sweep.available_cores())
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine: ratios of CPU time")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    args.divisor, args.repeats = (5, 2) if args.quick else (1, 3)
    if args.measure:
        return measure(args)
    print(f"{native.processor()[0]}, {native.vector_bits()}-bit vectors, {args.threads} threads")
    met = [others[row](args) for row in args.rows if row in others]
    if races := [RACES[row] for row in args.rows if row in RACES]:
        print(
            "\nns per path-step; compile time in seconds; distance between the two means in standard errors"
        )
        print(f"{'':<27}{'itocheck':>9}{'baseline':>10}{'ratio':>7}{'target':>8}{'compile':>9}{'apart':>8}")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["ITOCHECK_CACHE"], compile_seconds = empty, {}
        met += [run_race(race, args, compile_seconds) for race in races]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
