"""A verdict, and the goals that evidence must establish to earn one."""

from __future__ import annotations

from dataclasses import dataclass, field

from itocheck.proofs.checker.core import check
from itocheck.proofs.evidence import Evidence, Goal, require
from itocheck.proofs.findings import Curve, Finding
from itocheck.proofs.goals import Fails, Holds, Impossible, Problem, Satisfiable, Setting
from itocheck.proofs.problems import history_in_domain
from itocheck.proofs.statements import LongRun, Moments
from itocheck.symbolic.substitute import on_history

RIGOROUS = ("proved", "refuted", "vacuous")


@dataclass(frozen=True)
class Verdict:
    """`evidence` follows the order of `goals_for`. `clash` says how a simulation disagrees with it."""

    name: str
    finding: Finding = field(default_factory=Finding)
    evidence: tuple[Evidence, ...] = ()
    curves: tuple[Curve, ...] = ()
    clash: str = ""


def started(problem: Problem) -> Setting:
    """The setting, with the hypothesis that the scenario's start is admissible."""
    setting, start = problem.setting, problem.start
    if not start or not isinstance(problem.statement, (Moments, LongRun)):
        return setting
    model, added = setting.model, []
    for condition in (*model.domain, *setting.given):
        at_start = condition.map(lambda side: on_history(side, model.states, start))
        if at_start != condition:
            added.append(at_start)
    return setting.assuming(*added, *history_in_domain(problem))


def goals_for(name: str, problem: Problem) -> tuple[Goal, ...]:
    require(name in RIGOROUS, f"{name!r} is not a rigorous verdict")
    if name == "proved":
        return Satisfiable(started(problem)), Holds(problem)
    return (Fails(problem),) if name == "refuted" else (Impossible(problem.setting),)


def verify(name: str, problem: Problem, evidence: tuple[Evidence, ...]) -> None:
    """Raise Rejected unless the evidence earns the verdict."""
    goals = goals_for(name, problem)
    require(len(goals) == len(evidence), f"{name} takes {len(goals)} pieces of evidence")
    for goal, part in zip(goals, evidence, strict=True):
        check(goal, part)
