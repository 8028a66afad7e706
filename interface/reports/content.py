"""What a written report says, whatever its format. Fields named as math hold LaTeX; all others are text."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from itocheck.proofs.claims import Claim
from itocheck.proofs.problems import prepare
from itocheck.proofs.statements import Pointwise
from itocheck.reader import Audit
from itocheck.reader.claims import statement_sides
from itocheck.reader.excerpt import merged_scenario
from itocheck.reports.outline import sections
from itocheck.reports.pictures import curve_names
from itocheck.results import FAILURES, Report, Result
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Generator, Int, Noise
from itocheck.symbolic.printing import RELATION_SIGNS, equations, latex, latex_name
from itocheck.symbolic.readable import readable
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.tokens import canonical
from itocheck.symbolic.typeset import as_written
from itocheck.symbolic.vocabulary import Vocabulary

LONGEST_MATH = 12_000
MEANINGS = {
    "proved": "true for all parameters, functions, kernels and histories that meet the hypotheses",
    "refuted": "false or undefined at a witness that meets every hypothesis",
    "vacuous": "the hypotheses cannot hold together",
    "supported": "sampling or simulation found no violation, which is not a proof",
    "contradicted": "simulation violates it beyond sampling and step error, which is not a disproof",
    "undecided": "none of these in the time allowed",
}


@dataclass(frozen=True)
class Item:
    """One claim. `comparison` pairs what itocheck derives with what is claimed of it, both as math."""

    result: Result
    claim: Claim
    anchor: str
    statement_math: str
    given_math: list[str]
    choose_math: list[str]
    setting: str
    comparison: list[tuple[str, str]]
    witness_math: list[str]
    formulas_math: list[tuple[str, str]]


@dataclass(frozen=True)
class ModelText:
    name: str
    rows_math: list[tuple[str, list[str]]]


def _math(expression: Any) -> str:
    shown = latex(expression)
    return shown if len(shown) <= LONGEST_MATH else r"\mathrm{(too\;long\;to\;show;\;see\;the\;JSON\;report)}"


def _value(formula: Any) -> str:
    """An exact number with its decimal, so that two sides can be compared at a glance."""
    if isinstance(formula, sp.Rational):
        hard = formula.q > 10
    else:
        hard = isinstance(formula, sp.Expr) and formula.is_number and not formula.has(sp.Float, Int)
    if hard and formula.is_real:
        return rf"{_math(formula)} \approx {sp.latex(formula.evalf(6))}"
    return _math(formula)


def _condition(condition: Condition, names: Vocabulary) -> str:
    with contextlib.suppress(InputError):
        return as_written(condition.text, names)
    return _math(condition.relation)


@lru_cache(maxsize=256)
def _derived(side: Expr, model: Model) -> str:
    return _math(readable(side, model))


def _comparison(claim: Claim) -> list[tuple[str, str]]:
    if not isinstance(claim.statement, Pointwise) or not statement_sides(claim.statement).has(
        Generator, Noise
    ):
        return []
    with contextlib.suppress(InputError, Unsupported):
        problem, rows = prepare(claim), []
        assert isinstance(problem.statement, Pointwise)
        for written, worked in zip(claim.statement.relations, problem.statement.relations, strict=True):
            if written.has(Generator, Noise):
                left, right = (
                    _derived(side, problem.setting.model) if as_printed.has(Generator, Noise) else _math(side)
                    for as_printed, side in ((written.left, worked.left), (written.right, worked.right))
                )
                rows.append((left, f"{RELATION_SIGNS[written.op]} {right}"))
        return rows
    return []


def witness_math(result: Result) -> list[str]:
    variables = {function.name: function.variables for function in result._claim.model.functions}
    entries = []
    for name, value in (result.counterexample or {}).items():
        head = latex_name(name.removesuffix("(t)")) + "(t)" * name.endswith("(t)")
        if name in variables:
            head += f"({', '.join(map(latex, variables[name]))})"
        if not isinstance(value, str):
            entries.append(f"{head} = {_math(value)}")
            continue
        try:
            entries.append(f"{head} = {as_written(value, Vocabulary())}")
        except InputError:
            entries.append(rf"{head} = \mathrm{{(see\;the\;JSON\;report)}}")
    return entries


def _written(audit: Audit) -> dict[str, Mapping[str, Any]]:
    claims = audit.data.get("claim", [])
    return {str(claim["id"]).strip(): claim for claim in (claims if isinstance(claims, list) else [claims])}


def item_of(result: Result, anchor: str, written: Mapping[str, Any]) -> Item:
    claim, audit = result._claim, result._audit
    variant = audit.claim_models[claim.id]
    names = audit.scopes[variant].names
    setting = [f"model {variant}"] * bool(variant) + [f"scenario {written.get('scenario')}"] * (
        "scenario" in written
    )
    given = written.get("given", [])
    return Item(
        result,
        claim,
        anchor,
        as_written(claim.text, names),
        # From the file, since the parts of a chain have their abbreviations written out.
        [as_written(str(source), names) for source in (given if isinstance(given, list) else [given])],
        [_condition(condition, names) for condition in claim.choices] or list(map(latex, claim.chosen)),
        ", ".join(setting),
        _comparison(claim),
        witness_math(result),
        [(label, _value(formula)) for label, formula in result.formulas.items()],
    )


def single_item(result: Result) -> Item:
    return item_of(result, "", _written(result._audit)[result.id])


def _equality(key: str, value: object, names: Vocabulary, suffix: str = "") -> str:
    """An entry of the file, whose key may be pasted, as R₀ is."""
    return f"{latex_name(canonical(key))}{suffix} = {as_written(str(value), names)}"


def _scenario_math(audit: Audit, name: str, names: Vocabulary) -> list[str]:
    values = merged_scenario(audit.data, name)
    start = values.pop("initial")
    return [_equality(key, value, names) for key, value in values.items()] + [
        _equality(key, value, names, r"(t \le 0)") for key, value in start.items()
    ]


def _model_text(audit: Audit, name: str, scenarios: Iterable[str]) -> ModelText:
    scope, base = audit.scopes[name], audit.scopes[""].model if name else Model()
    model, names = scope.model, scope.names
    tables = audit.data["models"].get(name, {}) if name else audit.data
    functions = []
    for function in (function for function in model.functions if function not in base.functions):
        head = f"{latex_name(function.name)}({', '.join(map(latex, function.variables))})"
        functions.append(r",\; ".join([head, *(rf"\mathrm{{{shape}}}" for shape in function.shape)]))
        functions += [_condition(condition, names) for condition in (*function.where, *function.assume)]
    definitions = [_equality(key, source, names) for key, source in tables.get("define", {}).items()]
    points = [
        latex_name(canonical(key)) + r":\; " + r",\; ".join(_equality(x, v, names) for x, v in point.items())
        for key, point in tables.get("points", {}).items()
    ]
    rows = {
        "Equations, in Itô form": [
            line for line in equations(model, True) if line not in equations(base, True)
        ],
        "Assumptions": [_condition(c, names) for c in model.assume if c not in base.assume],
        "Domain": [_condition(c, names) for c in model.domain] if model.domain != base.domain else [],
        "Functions": functions,
        "Kernels and their supports": [
            rf"{latex_name(k.name)}:\; [{latex(k.lower)}, {latex(sp.S(k.upper))}]"
            for k in model.kernels
            if k not in base.kernels
        ],
        "Points": points,
        "Abbreviations": definitions,
        **{f"Scenario {key}": _scenario_math(audit, key, names) for key in scenarios},
    }
    return ModelText(name, [(label, lines) for label, lines in rows.items() if lines])


def content(report: Report) -> dict[str, Any]:
    """The variables of the templates."""
    audit, written = report._audit, _written(report._audit)
    items = {r.id: item_of(r, f"claim-{i}", written[r.id]) for i, r in enumerate(report, 1)}
    variants: dict[str, dict[str, None]] = {"": {}}
    for result in report:
        scenarios = variants.setdefault(audit.claim_models[result.id], {})
        if "scenario" in written[result.id]:
            scenarios[written[result.id]["scenario"]] = None
    groups = [(heading or "Claims", [items[r.id] for r in results]) for heading, results in sections(report)]
    failing = [
        (f"{heading}: those that fail", [item for item in group if item.result.verdict in FAILURES])
        for heading, group in groups[1:]
    ]
    return {
        "report": report,
        "audit": audit,
        "title": report.title or audit.name or "Audit",
        "items": items,
        "sections": groups,
        "summary": [(heading, group) for heading, group in (*groups[:1], *failing) if group],
        "models": [_model_text(audit, name, scenarios) for name, scenarios in variants.items()],
        "clashes": [result for result in report if result.clash],
        "meanings": MEANINGS,
        "curve_names": curve_names,
    }
