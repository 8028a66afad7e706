"""Show that hypotheses can hold together, by a point that meets them all."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Satisfiable, Setting
from itocheck.proofs.search.witness.algebraic import algebraic_point
from itocheck.proofs.search.witness.confirm import confirm
from itocheck.proofs.search.witness.families import families
from itocheck.proofs.search.witness.hunt import Hunt
from itocheck.symbolic.assignment import Assignment

NO_HINTS = Hints()
# Work for each family, and how many families, in a first pass and then in a second.
PASSES = ((20_000, 3), (100_000, 6))
QUICK_SECONDS = 2.0
SOLVER_SECONDS = 3.0
_found: dict[tuple[Setting, int], Finding] = {}


def find_point(setting: Setting, budget: Budget, hints: Hints = NO_HINTS) -> Finding:
    """Evidence of Satisfiable(setting). The point is the finding's witness.

    With at most two seconds it makes a quick pass, without the solver.
    """
    key = (setting, budget.seed)
    if key in _found:
        return _found[key]
    hunt = Hunt((), budget, hints.scenarios)
    with np.errstate(all="ignore"):
        for point, hinted in _points(setting, hunt, hints):
            try:
                evidence = confirm(Satisfiable(setting), "point", {"witness": point}, budget)
            except Rejected as refusal:
                hunt.obstacle = str(refusal)
                continue
            finding = Finding(
                evidence, "a point that meets every hypothesis", witness=point, hints=("witness",) * hinted
            )
            return finding if hinted else _found.setdefault(key, finding)
    notes = ["no point was found that meets every hypothesis", hunt.obstacle or missing_member(setting)]
    return Finding(notes=tuple(filter(None, notes)))


def certify_point(setting: Setting, point: Assignment, budget: Budget) -> Evidence | None:
    """Evidence of Satisfiable(setting) at this very point."""
    try:
        return confirm(Satisfiable(setting), "point", {"witness": point}, budget)
    except Rejected:
        return None


def missing_member(setting: Setting) -> str:
    """Why no family could be built, if none could."""
    if next(families(setting), None) is None:
        return "no member was found for a class of functions; list one under its `examples`"
    return ""


def _points(setting: Setting, hunt: Hunt, hints: Hints) -> Iterator[tuple[Assignment, bool]]:
    """Candidates, each with whether it comes from the hint."""
    (work, count), (more_work, more) = PASSES
    thorough = hunt.budget.left > QUICK_SECONDS
    for point, _ in hunt.candidates(islice(families(setting), count), work):
        yield point, False
    for fixed in (hints.witness, *hints.scenarios):
        for point, _ in hunt.candidates(islice(families(setting, fixed=fixed), 2), work / 5) if fixed else ():
            yield point, fixed is hints.witness
    if not thorough:
        return
    family = next(families(setting), None)
    if family and not hunt.budget.spent:
        solved = algebraic_point(setting, family, (), hunt.budget.share(0.3, SOLVER_SECONDS))
        yield from [(solved, False)] if solved else []
    later = list(islice(families(setting), more))
    for point, _ in hunt.candidates(later, more_work * min(1, 3 / max(len(later), 1))):
        yield point, False
