"""itocheck simulate"""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from itocheck.numeric import Simulation

SUMMARY = "estimate the mean of an expression over time by Monte Carlo"
PASSED_ON = (
    "until",
    "step",
    "paths",
    "seed",
    "scheme",
    "records",
    "bias",
    "exponent",
    "moments",
    "drop",
    "threads",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    add("--scenario", metavar="NAME", help="where the values and the start come from")
    add("--observe", metavar="EXPR", action="append", required=True, help="what to average; may be repeated")
    add("--until", metavar="T", type=float, required=True, help="the final time")
    add("--step", metavar="H", type=float, required=True, help="the time step")
    add("--paths", metavar="M", type=float, required=True, help="for each parameter point, such as 1e6")
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers (default 0)")
    add("--set", metavar="NAME=VALUE", help="a parameter, a function, a kernel or a state's start", **several)
    add("--vary", metavar="NAME=FROM:TO:COUNT", help="sweep a parameter or a start", **several)
    add("--scheme", default="euler", help="euler (the default), milstein, tamed or positive")
    add("--records", metavar="N", type=int, default=100, help="intervals between results (default 100)")
    add("--bias", action="store_true", help="estimate the step's error from a run at half the step")
    add("--exponent", action="store_true", help="average log|EXPR|/t instead, far below underflow too")
    add("--moments", metavar="P", type=float, help="also give log E|EXPR|^P, with no overflow", **several)
    add("--sample-paths", metavar="K", type=int, default=0, help="add K paths to the JSON, CSV and plot")
    add("--drop", choices=("non_finite", "exited"), help="leave such paths out of the means")
    add("--json", action="store_true", help="print one JSON document and nothing else")
    add("--csv", metavar="OUT", help="write a row for each point and time")
    add("--plot", metavar="OUT.png", help="a .png, .svg or .pdf file")
    add("--plot-kind", choices=("bands", "surface", "heatmap"), help="by default, what suits the sweep")
    add("--threads", "--jobs", metavar="N", type=int, help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--checkpoint", metavar="DIR", help="for finished chunks (default, for a sweep: the cache)")


def run(args: argparse.Namespace) -> int:
    from itocheck.commands.flags import axis, pairs
    from itocheck.files import check_writable
    from itocheck.numeric import plots
    from itocheck.numeric.native import cache_directory
    from itocheck.simulations import load_scenario, simulate_audit

    for path in filter(None, (args.csv, args.plot)):
        check_writable(path, args.source)
    audit = load_scenario(args.source, args.scenario)
    settings = pairs("--set", args.set, "NAME=VALUE, as in --set mu=0.1")
    ranges = pairs("--vary", args.vary, "NAME=FROM:TO:COUNT, as in --vary mu=0.1:1:10")
    vary = {name: axis(audit.scope(args.scenario), name, span) for name, span in ranges.items()}
    if args.plot:
        plots.image_format(args.plot)
        plots.choose_kind(args.plot_kind, sum(len(set(values)) > 1 for values in vary.values()), 1)
    options = {key: getattr(args, key) for key in PASSED_ON}
    options |= {"keep": args.sample_paths, "client": args.scheduler}
    options["checkpoint"] = args.checkpoint or (cache_directory("sweeps") if vary else None)
    _deliver(simulate_audit(audit, args.scenario, args.observe, settings, vary, **options), args)
    return 0


def _deliver(result: Simulation, args: argparse.Namespace) -> None:
    from itocheck.files import write_atomically
    from itocheck.numeric import plots

    if args.csv:
        write_atomically(args.csv, result.to_csv())
    if args.plot:
        write_atomically(args.plot, plots.image(result.plot(kind=args.plot_kind), args.plot))
    if args.json:
        print(result.to_json())
    else:
        from rich.console import Console

        Console(width=None if sys.stdout.isatty() else 200).print(result.table())
