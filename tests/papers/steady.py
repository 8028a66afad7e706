"""Checks that each verdict in verdicts.json is still reached, and that its certificate rechecks.

The file holds the rigorous verdicts on the bundled audits; `benchmarks/audits.py --record` rewrites it.
This takes minutes, so .ci/papers runs it and pytest does not.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from itocheck import recheck
from itocheck.proofs.verdicts import RIGOROUS
from itocheck.reader import load
from itocheck.runner import run_audit

# Generous, so that a slow machine changes nothing.
TIMEOUT = 300


def faults_in(paper, recorded):
    audit = load(paper)
    # Without `uses`, the open steps of a theorem are left out too.
    claims = tuple(replace(audit.claim(name), uses=()) for name in recorded)
    report = run_audit(replace(audit, claims=claims), timeout=TIMEOUT)
    # Searches divide their time, so a busy moment can cost a verdict. A changed verdict gets no second try.
    if missed := [result.id for result in report if result.verdict not in RIGOROUS]:
        again = {r.id: r for r in run_audit(replace(audit, claims=claims), missed, TIMEOUT / 3, jobs=1)}
        report = replace(report, results=tuple(again.get(result.id, result) for result in report))
    faults = [
        f"{r.id} was {recorded[r.id]}, and is now: {r}"
        for r in report
        if r.verdict != recorded[r.id] or r.clash
    ]
    with tempfile.TemporaryDirectory() as folder:
        report.write_certificates(folder)
        checks = recheck(folder, TIMEOUT)
    print(f"{paper}: {report.counts()}; {sum(check.ok for check in checks)} certificates hold", flush=True)
    return faults + [f"{check.file}: {check.message}" for check in checks if not check.ok]


if __name__ == "__main__":
    verdicts = json.loads(Path(__file__).with_name("verdicts.json").read_text())
    faults = [
        f"{paper}: {fault}"
        for paper in sys.argv[1:] or verdicts
        for fault in faults_in(paper, verdicts[paper])
    ]
    sys.exit("\n".join(faults) or 0)
