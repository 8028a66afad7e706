"""itocheck audit"""

from __future__ import annotations

import argparse

SUMMARY = "give a verdict on each claim of an audit"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    parser.add_argument("--only", nargs="+", action="extend", metavar="ID", help="only these claims")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="for each claim (default: its own, or 30)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of sampling and simulation")
    parser.add_argument("--strict", action="store_true", help="exit 0 only if all is proved or as expected")
    parser.add_argument(
        "--report", action="append", default=[], metavar="OUT", help="a .html, .md or .tex file"
    )
    parser.add_argument("--certificates", metavar="DIR", help="save the evidence, for `itocheck recheck`")
    parser.add_argument("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")
    parser.add_argument(
        "--verbose", "-v", action="store_true", help="show the evidence under proved claims too"
    )


def run(args: argparse.Namespace) -> int:
    from itocheck.certificates import prepare_folder
    from itocheck.files import check_writable
    from itocheck.reader import load
    from itocheck.reports.formats import check_report_path
    from itocheck.reports.terminal import print_report, progress_bar
    from itocheck.runner import Interrupted, run_audit

    for path in args.report:
        check_report_path(path)
        check_writable(path, args.source)
    audit = load(args.source)
    if args.certificates is not None:
        prepare_folder(args.certificates)
    try:
        with progress_bar("Checking claims") as progress:
            report = run_audit(audit, args.only, args.timeout, args.seed, args.jobs, progress)
    except Interrupted as interruption:
        report = interruption.report
    if args.json:
        print(report.to_json(), flush=True)
    else:
        print_report(report, args.verbose)
    if report.interrupted:
        raise KeyboardInterrupt
    for path in args.report:
        report.write(path)
    if args.certificates is not None:
        report.write_certificates(args.certificates)
    return 0 if report.passes(args.strict) else 1
