"""itocheck map"""

from __future__ import annotations

import argparse

SUMMARY = "over two parameters, show where a claim is claimed, proved and stable in simulation"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    add("--only", metavar="ID", required=True, help="the claim")
    add("--scenario", metavar="NAME", default="", help="where the other values and the start come from")
    add(
        "--vary",
        metavar="NAME=FROM:TO:COUNT",
        nargs="+",
        action="extend",
        required=True,
        help="each of two parameters",
    )
    add(
        "--set",
        metavar="NAME=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="a parameter, a function, a kernel or a state's start",
    )
    add("--plot", metavar="OUT.png", help="a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print one JSON document and nothing else")
    add("--timeout", type=float, metavar="SECONDS", help="for the whole map (default 60)")
    add("--seed", type=int, default=0, metavar="N", help="of sampling and simulation")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")


def run(args: argparse.Namespace) -> int:
    from itocheck.commands.flags import axis, pairs
    from itocheck.files import check_writable
    from itocheck.maps import TIMEOUT, stability_map
    from itocheck.numeric.plots import image_format
    from itocheck.reader import load
    from itocheck.reports.terminal import progress_bar

    if args.plot:
        check_writable(args.plot)
        image_format(args.plot)
    ranges = pairs("--vary", args.vary, "NAME=FROM:TO:COUNT, as in --vary mu=0.1:1:10")
    settings = pairs("--set", args.set, "NAME=VALUE, as in --set mu=0.1")
    audit = load(args.source)
    scope = audit.scope(model=audit.claim_models[audit.claim(args.only).id])
    vary = {name: axis(scope, name, span) for name, span in ranges.items()}
    timeout = TIMEOUT if args.timeout is None else args.timeout
    with progress_bar("Mapping") as progress:
        options = {"set": settings, "seed": args.seed, "jobs": args.jobs, "progress": progress}
        result = stability_map(audit, args.only, args.scenario, vary, timeout=timeout, **options)
    print(result.to_json() if args.json else result, flush=True)
    if args.plot:
        result.plot(args.plot)
    return 0
