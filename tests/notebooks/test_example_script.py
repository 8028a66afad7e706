"""The example passes under pytest, and explains itself when its theorem is made false."""

import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "test_theorem.py"


def run_pytest(folder: Path, source: str, *options: str) -> subprocess.CompletedProcess[str]:
    (folder / EXAMPLE.name).write_text(source, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", "--color=no", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, check=False)


def test_the_example_passes(tmp_path: Path) -> None:
    run = run_pytest(tmp_path, EXAMPLE.read_text(encoding="utf-8"))
    assert run.returncode == 0 and "2 passed" in run.stdout, run.stdout


def test_a_false_claim_fails_with_its_witness(tmp_path: Path) -> None:
    source = EXAMPLE.read_text(encoding="utf-8").replace(" - sigma**2\n", "\n")
    run = run_pytest(tmp_path, source, "-k", "generator_bound")
    assert run.returncode == 1 and "AssertionError: refuted" in run.stdout, run.stdout

    def shown(label: str) -> Fraction:
        found = re.search(rf"^E .*\b{label} (-?[\d/]+)", run.stdout, re.MULTILINE)
        assert found, run.stdout
        return Fraction(found[1])

    a, b, sigma, x = (shown(f"{name} =") for name in ("a", "b", "sigma", "x"))
    assert a > 0 and sigma * x != 0
    assert shown("left side:") > shown("right side:") == -2 * (a - abs(b)) * x**2
