"""The command line. Commands import their machinery when they run, so that --help is quick."""

from __future__ import annotations

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from itocheck.symbolic.errors import InputError, Unsupported, printable

COMMANDS = ("audit", "simulate", "derive", "repair", "map", "recheck", "papers", "new")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: object, **also: object) -> None:
        from importlib.metadata import version

        print(f"itocheck {version('itocheck')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="itocheck",
        description="Check stability proofs for stochastic differential equations, with and without delays.",
        epilog="Start with `itocheck new my.toml`, then `itocheck audit my.toml`.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"itocheck.commands.{name}")
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _complain(message: str) -> int:
    print(printable(message), file=sys.stderr)
    return 2


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # SymPy makes many objects and little garbage; collecting them would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    arguments = _parser().parse_args(argv)
    try:
        status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _complain("\n\n".join(f"error: {fault}" for fault in getattr(error, "errors", [error])))
    except Unsupported as refusal:
        return _complain(f"error: {refusal}\n  This is beyond itocheck's methods; state it in another way.")
    except (MemoryError, RecursionError):
        return _complain("error: the input is too large to work on\n  Split it, or use smaller expressions.")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("ITOCHECK_DEBUG"):
            raise
        remedy = (
            "This is a fault in itocheck. Set ITOCHECK_DEBUG=1 for the details, and report it with the file."
        )
        return _complain(f"error: {type(error).__name__}: {error}\n  {remedy}")
