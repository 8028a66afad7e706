"""A search, told as a reader wants it: the theorem, its premises, V and the rates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from itocheck.proofs.checker.core import RULES
from itocheck.proofs.checker.theorems.goals import Along, Decay, Eventually, Growth, MeanCurve
from itocheck.proofs.evidence import Evidence, Goal
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Holds
from itocheck.proofs.search.theorems.comparison import functional_of
from itocheck.proofs.search.theorems.prover import REFUSALS, Attempt, Search, key_of
from itocheck.symbolic.nodes import Expr

# Goals whose own premises are the premises that a reader would name.
OPENED = (Holds, Along, Decay, Eventually, Growth, MeanCurve)
THEOREMS = (
    *("first_approximation", "lyapunov_stability", "lasalle", "krasovskii", "halanay", "linear_system"),
    *("small_power", "dynkin_gronwall", "moment_equations", "stationary_moments", "mean_limit"),
    *("mean_average", "mean_growth", "supermartingale_exponent", "strong_law", "subexponential"),
    *("persistence", "linear_mean", "ultimate_bound", "some_envelope", "some_constants"),
    *("differential_inequality", "limit_by_continuity", "bound_throughout", "definite"),
)
INVARIANCE = ("inward_faces", "log_barriers", "khasminskii")


def _is_opened(goal: Goal) -> bool:
    resting = isinstance(goal, Holds) and getattr(goal.problem.statement, "name", "") == "equilibrium"
    return isinstance(goal, OPENED) and not resting


def _attempts(search: Search, goal: Goal, seen: set[object]) -> Iterator[tuple[Goal, Attempt]]:
    attempt = search.attempts.get(key_of(goal))
    if attempt is not None and key_of(goal) not in seen:
        seen.add(key_of(goal))
        yield goal, attempt
        for premise in attempt.premises:
            yield from _attempts(search, premise.goal, seen) if _is_opened(premise.goal) else ()


def _premises(search: Search, goal: Goal, seen: set[object]) -> Iterator[tuple[str, str]]:
    seen.add(key_of(goal))
    attempt = search.attempts.get(key_of(goal))
    for premise, status in zip(attempt.premises, attempt.statuses, strict=True) if attempt else ():
        if _is_opened(premise.goal) and key_of(premise.goal) in search.attempts:
            yield from () if key_of(premise.goal) in seen else _premises(search, premise.goal, seen)
        else:
            yield premise.label.replace("**", "^"), status


def _formulas(goal: Goal, step: Evidence) -> Iterator[tuple[str, Expr]]:
    data = step.data
    if step.rule == "halanay" and isinstance(goal, Decay):
        # The proof does not rest on this formula, so it is left out where it cannot be built.
        with suppress(*REFUSALS):
            function = functional_of(goal, data)
            yield from () if function is None else [("V", function)]
    yield from [("V", data["V"])] if data.get("V", 0) != 0 and step.rule != "log_exponent" else ()
    yield from [("w", data["gauge"])] if step.rule == "krasovskii" else ()
    yield from [("w", data["loss"])] if step.rule == "lasalle" else ()
    yield from ((label, data[key]) for key, label in (("rate", "k"), ("source", "a")) if key in data)
    if step.rule == "sharper_bound":
        yield "proved bound", data["value"]
    if step.rule == "chosen_for_theorem":
        yield from ((name.name, value) for name, value in data["values"])


def finding(search: Search, goal: Holds, evidence: Evidence | None, hints: Hints) -> Finding:
    worst: dict[str, str] = {}
    for label, status in _premises(search, goal, set()):
        worst[label] = status if worst.get(label, "proved") == "proved" else worst[label]
    formulas: dict[str, Expr] = {}
    steps = [(inner, attempt.step) for inner, attempt in _attempts(search, goal, set())]
    for label, formula in dict.fromkeys(pair for inner, step in steps for pair in _formulas(inner, step)):
        names = (label if count == 1 else f"{label} ({count})" for count in range(1, len(formulas) + 2))
        formulas[next(name for name in names if name not in formulas)] = formula
    rules = [node.rule for node in evidence.walk()] if evidence else [step.rule for _, step in steps]
    named = (
        [rule for rule in THEOREMS if rule in rules]
        or [rule for rule in INVARIANCE if rule in rules]
        or rules[:1]
    )
    method = "; ".join(RULES[rule].title for rule in named[:2])
    premises = tuple(worst.items())
    if evidence is None:
        missing = next((label for label, status in premises if status != "proved"), "")
        note = (
            f"no theorem applied; the first one tried lacks: {missing}" if missing else "no theorem applied"
        )
        return Finding(None, method, (note,), formulas=formulas, premises=premises)
    return Finding(evidence, method, formulas=formulas, premises=premises, hints=_used(evidence, hints))


def _used(evidence: Evidence, hints: Hints) -> tuple[str, ...]:
    nodes, used = list(evidence.walk()), []
    values = {
        name: value
        for node in nodes
        if node.rule == "chosen_for_theorem"
        for name, value in node.data["values"]
    }
    if hints.lyapunov is not None:
        hint = hints.lyapunov.xreplace(values)
        functions = [node.data["V"] for node in nodes if isinstance(node.data.get("V"), sp.Expr)]
        used += (
            ["lyapunov"] if any(hint == V or V.has(hint) and not hint.is_Symbol for V in functions) else []
        )
    used += (
        ["values"]
        if values and all(hints.values.get(name) == value for name, value in values.items())
        else []
    )
    used += ["lemmas"] if hints.lemmas and any(node.rule == "lemma" for node in nodes) else []
    return tuple(used)
