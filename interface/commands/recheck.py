"""itocheck recheck"""

from __future__ import annotations

import argparse

SUMMARY = "verify saved certificates, with the checker alone"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a folder that `audit --certificates` wrote")
    parser.add_argument(
        "--timeout", type=float, default=120.0, metavar="SECONDS", help="for each certificate"
    )


def run(args: argparse.Namespace) -> int:
    from itocheck.certificates import recheck
    from itocheck.symbolic.errors import printable

    checks = recheck(args.folder, args.timeout)
    for check in checks:
        print(printable(f"{'ok' if check.ok else 'FAILED':6}  {check.file}: {check.message}"))
    print(f"{sum(check.ok for check in checks)} of {len(checks)} certificates hold.")
    return 0 if all(check.ok for check in checks) else 1
