"""itocheck derive"""

from __future__ import annotations

import argparse

SUMMARY = "work out an expression, such as L[V]"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE|PAPER", help="an audit file, or the name of a bundled one")
    parser.add_argument("expression", metavar="EXPR", help='for example "L[V]" or "noise[V, W]"')
    parser.add_argument("--latex", action="store_true", help="print LaTeX")
    parser.add_argument("--scenario", metavar="NAME", help="put in this scenario's values")
    parser.add_argument("--model", metavar="NAME", help="use this variant of the model")


def run(args: argparse.Namespace) -> int:
    from itocheck.reader import load
    from itocheck.symbolic.printing import latex, text

    result = load(args.source).derive(args.expression, args.scenario, args.model)
    print(latex(result) if args.latex else text(result))
    return 0
