"""itocheck papers"""

from __future__ import annotations

import argparse
import sys

SUMMARY = "list the bundled audits, or print one"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the audit whose file to print")


def run(args: argparse.Namespace) -> int:
    import tomllib

    from itocheck.reader.source import bundled
    from itocheck.symbolic.errors import InputError

    papers = bundled()
    if args.name is None:
        for name, file in papers.items():
            print(f"{name:20} {tomllib.loads(file.read_text('utf-8'))['title']}")
    elif args.name in papers:
        sys.stdout.write(papers[args.name].read_text("utf-8"))
    else:
        raise InputError(f"no bundled audit is named {args.name!r}", f"Choose from: {', '.join(papers)}.")
    return 0
