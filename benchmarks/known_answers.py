"""Audits a folder of files against its answers.toml, and exits 1 on a wrong verdict.

python benchmarks/known_answers.py tests/cases
"""

import sys
import tomllib
from collections import Counter
from pathlib import Path

import itocheck

RIGOROUS = {"proved": "true", "refuted": "false", "vacuous": "vacuous"}
STATISTICAL = {"supported": "true", "contradicted": "false"}


def grade(verdict: str, truth: str) -> str:
    if verdict in RIGOROUS:
        return "rigorous" if RIGOROUS[verdict] == truth else "wrong"
    if verdict in STATISTICAL:
        return "statistical" if STATISTICAL[verdict] == truth else "misleading"
    return "undecided"


def main(folder: Path) -> int:
    tally: Counter[str] = Counter()
    for stem, answers in tomllib.loads((folder / "answers.toml").read_text("utf-8")).items():
        for result in itocheck.audit(folder / f"{stem}.toml"):
            truth = answers[result.id]["truth"]
            tally[mark := grade(result.verdict, truth)] += 1
            if mark != "rigorous":
                print(f"{mark}: {stem} {result.id} is {truth}, and came out {result.verdict}", flush=True)
    print(dict(tally))
    return int(tally["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
