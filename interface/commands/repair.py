"""itocheck repair"""

from __future__ import annotations

import argparse
import sys

SUMMARY = "find and prove what is true in place of a claim that fails"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    parser.add_argument("--only", required=True, metavar="ID", help="the claim to mend")
    parser.add_argument("--write", metavar="OUT.toml", help="save the audit with the mended claim")
    parser.add_argument("--overwrite-input", action="store_true", help="let --write name the input file")
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="for the whole search (default 55)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of sampling")


def run(args: argparse.Namespace) -> int:
    from itocheck.files import check_writable
    from itocheck.reader import load
    from itocheck.repairs import TIMEOUT, refuse_input, repair_claim

    audit = load(args.source)
    if args.write is not None:
        check_writable(args.write)
        if not args.overwrite_input:
            refuse_input(audit, args.write, "Name another file, or add --overwrite-input.")
    timeout = TIMEOUT if args.timeout is None else args.timeout
    repair = repair_claim(audit, args.only, timeout=timeout, seed=args.seed)
    print(repair.to_json() if args.json else repair, flush=True)
    if repair and args.write is not None:
        repair.write(args.write, overwrite_input=args.overwrite_input)
        print(f"Wrote {args.write}.", file=sys.stderr)
    return 0 if repair else 1
