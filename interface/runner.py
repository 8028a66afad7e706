"""Running an audit's claims on the workers, and tracing broken steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from itocheck.proofs.claims import Claim
from itocheck.proofs.findings import Finding
from itocheck.proofs.statements import Pointwise, Rounded
from itocheck.proofs.verdicts import Verdict
from itocheck.proofs.workers import Outcome, run_tasks
from itocheck.reader import Audit
from itocheck.results import FAILURES, Report, Result
from itocheck.symbolic.errors import InputError

TIMEOUT = 30.0
Progress = Callable[[int, int], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the verdicts reached so far."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


def steps_of(claim: Claim, claims: Mapping[str, Claim]) -> set[str]:
    """All the claims that the published proof rests on, directly or not."""
    found, pending = {claim.id}, list(claim.uses)
    while pending:
        if (step := pending.pop()) in claims and step not in found:
            found.add(step)
            pending += claims[step].uses
    return found - {claim.id}


def _verdict(outcome: Outcome) -> Verdict:
    verdict = outcome.value or Verdict("undecided", Finding(method=outcome.lost))
    if outcome.lost and outcome.value and verdict.name == "undecided":
        return replace(
            verdict, finding=replace(verdict.finding, notes=(*verdict.finding.notes, outcome.lost))
        )
    return verdict


def run_audit(
    audit: Audit,
    only: Iterable[str] | None = None,
    timeout: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """The steps that a selected claim uses are checked too, but are not listed.

    `timeout` overrides the claims' own limits.
    """
    if timeout is not None and not 0 < timeout <= 1e6:
        raise InputError(
            f"the time limit {timeout} is out of range", "Give it in seconds, above 0 and up to 1e6."
        )
    if not 0 <= seed < 2**63 or (jobs is not None and not 1 <= jobs <= 1024):
        raise InputError(
            "the seed or the number of jobs is out of range", "Give a seed of 0 or more, and 1 job or more."
        )
    claims = {claim.id: claim for claim in audit.claims}
    selected = set(claims) if only is None else {audit.claim(identifier).id for identifier in only}
    needed = selected.union(*(steps_of(claims[name], claims) for name in selected if claims[name].uses))
    # Theorems take longest, so they go first and the cores finish together.
    order = sorted(
        (c for c in audit.claims if c.id in needed),
        key=lambda c: isinstance(c.statement, (Pointwise, Rounded)),
    )
    done: dict[str, Outcome] = {}

    def report(interrupted: bool) -> Report:
        verdicts = {name: _verdict(done[name]) for name in claims if name in done}
        failed = [name for name, verdict in verdicts.items() if verdict.name in FAILURES]
        results = []
        for name in (name for name in verdicts if name in selected):
            steps = steps_of(claims[name], claims)
            broken = [
                s for s in failed if s in steps and not verdicts[s].name == verdicts[name].name == "vacuous"
            ]
            results.append(Result(audit, claims[name], verdicts[name], done[name].seconds, tuple(broken)))
        return Report(audit, tuple(results), seed, interrupted)

    allowed = [timeout or claim.timeout or TIMEOUT for claim in order]
    tasks = [("itocheck.proofs.decide:decide", (*pair, seed)) for pair in zip(order, allowed, strict=True)]
    outcomes = run_tasks(tasks, 1.1 * max(allowed, default=0) + 2, jobs)
    try:
        for outcome in outcomes:
            done[order[outcome.index].id] = outcome
            if progress:
                progress(len(done), len(order))
    except KeyboardInterrupt:
        raise Interrupted(report(True)) from None
    finally:
        outcomes.close()
    return report(False)
