"""itocheck new"""

from __future__ import annotations

import argparse

SUMMARY = "write a commented audit to start from"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file that does not exist yet")


def run(args: argparse.Namespace) -> int:
    import shlex
    from importlib import resources

    from itocheck.files import write_new

    write_new(args.file, resources.files("itocheck.commands").joinpath("starter.toml").read_bytes())
    print(f"Wrote {args.file}. Check it with: itocheck audit {shlex.quote(args.file)}")
    return 0
