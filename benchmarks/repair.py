"""Mend each false claim of the case files, audit each written file, and print the share and the times.

python benchmarks/repair.py [--folder DIR | --variations] [STEM ...]
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

from itocheck.reader import load
from itocheck.repairs import repair_claim
from itocheck.runner import run_audit

TESTS = Path(__file__).parents[1] / "tests"
LIMIT = 60.0


def false_claims(folder: Path) -> Iterator[tuple[Path, str]]:
    """The soundness traps are left out: most of them have nothing true near them."""
    answers = tomllib.loads((folder / "answers.toml").read_text())
    for stem, claims in answers.items():
        for identifier, answer in claims.items():
            if answer["truth"] != "true" and not stem.endswith("traps"):
                yield folder / f"{stem}.toml", identifier


def variations() -> Iterator[tuple[Path, str]]:
    for path in sorted((TESTS / "repair" / "cases").glob("*.toml")):
        yield from ((path, claim.id) for claim in load(path).claims)


def measure(path: Path, identifier: str, out: Path) -> tuple[bool, float]:
    start = time.perf_counter()
    repair = repair_claim(load(path), identifier)
    seconds, verdict = time.perf_counter() - start, "-"
    if repair:
        repair.write(out)
        verdict = run_audit(load(out), [identifier], jobs=1)[identifier].verdict
    print(
        f"{path.stem:24}{identifier:17}{repair.status:10}{verdict:10}{seconds:5.1f} s  {repair.explanation}",
        flush=True,
    )
    return verdict == "proved" and seconds < LIMIT, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stems", nargs="*", metavar="STEM", help="only these files")
    parser.add_argument(
        "--variations", action="store_true", help="the claims under tests/repair/cases instead"
    )
    parser.add_argument(
        "--folder", type=Path, default=TESTS / "cases", help="of files and their answers.toml"
    )
    args = parser.parse_args()
    claims = variations() if args.variations else false_claims(args.folder)
    with tempfile.TemporaryDirectory() as folder:
        results = [
            measure(path, identifier, Path(folder) / "mended.toml")
            for path, identifier in claims
            if path.stem in args.stems or not args.stems
        ]
    if not results:
        parser.error("no file has such a name")
    good, times = sum(ok for ok, _ in results), [seconds for _, seconds in results]
    print(
        f"{good} of {len(results)} ({good / len(results):.0%}) are mended in under {LIMIT:.0f} s and proved."
    )
    print(f"Median {statistics.median(times):.1f} s, longest {max(times):.1f} s.")


if __name__ == "__main__":
    main()
