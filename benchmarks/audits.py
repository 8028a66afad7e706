"""The bundled audits at the default settings: verdicts, time and memory. Then how the reader scales.

python benchmarks/audits.py [PAPER ...] [--scaling] [--record] [--keep DIR]
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import psutil

from itocheck.proofs.statements import Pointwise, Rounded
from itocheck.proofs.verdicts import RIGOROUS
from itocheck.reader import load
from itocheck.reader.source import bundled

RECORD = Path(__file__).parents[1] / "tests" / "papers" / "verdicts.json"


def run(*arguments: str) -> tuple[str, float, float]:
    """The output of a command, its wall time, and the peak megabytes of it and its workers together."""
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, "-m", "itocheck", *arguments], stdout=output)
        while True:
            try:
                process.wait(0.25)
                break
            except psutil.TimeoutExpired:
                try:
                    peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(True))))
                except psutil.NoSuchProcess:
                    continue
        seconds = time.perf_counter() - start
        output.seek(0)
        return output.read(), seconds, peak / 1e6


def kind(statement: Any) -> str:
    if isinstance(statement, Pointwise):
        return "identities" if all(r.op == "==" for r in statement.relations) else "inequalities"
    return "numbers" if isinstance(statement, Rounded) else "dynamic"


def paper(name: str, keep: Path | None) -> dict[str, str]:
    reports = [f"--report={keep / name}.{suffix}" for suffix in ("html", "tex")] if keep else []
    output, seconds, megabytes = run("audit", name, "--json", *reports)
    if keep:
        (keep / f"{name}.json").write_text(output)
    verdicts = {claim["id"]: claim["verdict"] for claim in json.loads(output)["claims"]}
    rigorous = {key: verdict for key, verdict in verdicts.items() if verdict in RIGOROUS}
    kinds = {claim.id: kind(claim.statement) for claim in load(name).claims}
    settled = Counter(kinds[key] for key in rigorous)
    shares = ", ".join(
        f"{key} {settled[key]}/{count}" for key, count in sorted(Counter(kinds.values()).items())
    )
    print(f"{name}: {seconds:.0f} s, {megabytes:.0f} MB, {dict(Counter(verdicts.values()))}")
    print(f"  rigorous: {shares}", flush=True)
    return rigorous


def ring(states: int, claims: int) -> str:
    """Coupled delayed populations, and claims that are true and false in turn."""
    equations = [
        f"dx{i} = x{i}*(r - x{i} - c*x{(i + 1) % states}(t - tau))*dt + x{i}*(s*dW + s*x{i}*dW{i})"
        for i in range(states)
    ]
    terms = " + ".join(f"x{i} - log(x{i}) + c*integral(x{i}(u)^2, u, t - tau, t)" for i in range(states))
    lines = [
        '[model]\nparameters = ["r", "c", "s", "tau"]\nassume = ["r > 0", "c > 0", "tau > 0"]',
        f"noises = {['W', *(f'W{i}' for i in range(states))]}\nequations = {equations}",
        f"domain = {[f'x{i} > 0' for i in range(states)]}",
        f'[define]\nV = "{terms} + ({" + ".join(f"x{i}" for i in range(states))})^2"',
    ]
    lines += [
        f'[[claim]]\nid = "c{i}"\nstatement = "L[{i + 1}*x0] <= {i + 1}*r^2/{4 + i % 2}"'
        for i in range(claims)
    ]
    return "\n".join(lines)


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file, times = Path(folder) / "ring.toml", []
        for claims in (30, 300):
            file.write_text(ring(2, claims))
            times.append(run("audit", str(file), "--json")[1])
        print(f"30 claims {times[0]:.1f} s, 300 claims {times[1]:.1f} s, ratio {times[1] / times[0]:.1f}")
        file.write_text(ring(40, 0))
        print(f"L[V] for 40 states: {run('derive', str(file), 'L[V]')[1]:.1f} s")
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "itocheck", "--help"], capture_output=True, check=True)
    print(f"--help: {time.perf_counter() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", default=list(bundled()))
    parser.add_argument(
        "--scaling", action="store_true", help="measure only how the reader and the runner scale"
    )
    parser.add_argument("--record", action="store_true", help="save the rigorous verdicts for CI to hold")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="save the reports here")
    arguments = parser.parse_args()
    if arguments.scaling:
        return scaling()
    verdicts = {name: paper(name, arguments.keep) for name in arguments.papers}
    if arguments.record:
        before = json.loads(RECORD.read_text()) if RECORD.exists() else {}
        RECORD.write_text(json.dumps(before | verdicts, indent=1) + "\n")


if __name__ == "__main__":
    main()
