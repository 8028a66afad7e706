"""What an audit returns."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import Any

import sympy as sp

from itocheck.proofs.claims import VERDICTS, Claim
from itocheck.proofs.findings import Curve
from itocheck.proofs.verdicts import Verdict
from itocheck.reader import Audit
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, uniform
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, symbol, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.substitute import gamma_parameters

FORMAT = 1
FAILURES = ("refuted", "vacuous", "contradicted")


def kernel_text(kernel: Distribution) -> str:
    def piece(density: Expr, lower: Expr, upper: Expr) -> str:
        alone = Distribution(pieces=((density, lower, upper),))
        if found := gamma_parameters(alone):
            return (
                f"exponential({text(found[1])})"
                if found[0] == 1
                else f"gamma({text(found[0])}, {text(found[1])})"
            )
        if alone == uniform(lower, upper):
            return f"uniform({text(lower)}, {text(upper)})"
        return f"({text(density.xreplace({LAG: symbol('s')}))} on [{text(lower)}, {text(upper)}])"

    masses = [
        f"{'' if weight == 1 else text(weight) + '*'}dirac({text(lag)})" for weight, lag in kernel.masses
    ]
    return " + ".join([*masses, *(piece(*entry) for entry in kernel.pieces)])


def witness_entries(witness: Assignment, scenario: Assignment, model: Model) -> dict[str, Expr | str]:
    """A witness with what its scenario fixes. X is a present state, and X(t) its history on t <= 0."""
    values = {name: value.xreplace(witness.values) for name, value in scenario.values.items()} | dict(
        witness.values
    )
    values |= {state: path.xreplace({t: sp.S.Zero}) for state, path in witness.history.items()}
    order = {name: i for i, name in enumerate((*model.parameters, *model.states))}
    entries: dict[str, Expr | str] = {
        name.name: sp.S(values[name])
        for name in sorted(values, key=lambda name: (order.get(name, len(order)), name.name))
    }
    functions = {**scenario.functions, **witness.functions}
    for function in (function for function in model.functions if function.name in functions):
        member = functions[function.name]
        entries[function.name] = member.expr.xreplace(
            dict(zip(member.variables, function.variables, strict=True))
        )
    entries |= {name: kernel_text(kernel) for name, kernel in {**scenario.kernels, **witness.kernels}.items()}
    return entries | {f"{state}(t)": path for state, path in witness.history.items() if path.has(t)}


@dataclass(frozen=True, repr=False)
class Result:
    """The verdict on one claim. It is true if the claim is proved."""

    _audit: Audit
    _claim: Claim
    _verdict: Verdict
    seconds: float = 0.0
    broken_steps: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        return self._claim.id

    @property
    def statement(self) -> str:
        return self._claim.text

    @property
    def verdict(self) -> str:
        return self._verdict.name

    @property
    def method(self) -> str:
        return self._verdict.finding.method

    @property
    def notes(self) -> tuple[str, ...]:
        return self._verdict.finding.notes

    @property
    def formulas(self) -> Mapping[str, Expr]:
        """Labelled expressions, such as the difference of two sides, a chosen constant or the V used."""
        return self._verdict.finding.formulas

    @property
    def premises(self) -> tuple[tuple[str, str], ...]:
        """The premises of the theorem used, each with its status."""
        return self._verdict.finding.premises

    @property
    def conflict(self) -> tuple[str, ...]:
        return self._verdict.finding.conflict

    @property
    def hints(self) -> tuple[str, ...]:
        return self._verdict.finding.hints

    @property
    def curves(self) -> tuple[Curve, ...]:
        return self._verdict.curves

    @property
    def clash(self) -> str:
        """How a simulation disagrees with the proof, if one does."""
        return self._verdict.clash

    @cached_property
    def counterexample(self) -> dict[str, Expr | str] | None:
        witness = self._verdict.finding.witness
        if self.verdict not in ("refuted", "contradicted"):
            return None
        return witness_entries(witness or Assignment(), self._claim.scenario, self._claim.model)

    @property
    def standing(self) -> str:
        """The verdict in words, with what it means for the published proof."""
        if self.verdict in FAILURES:
            return {"refuted": "false", "contradicted": "false in simulation"}.get(
                self.verdict, "true of nothing"
            )
        if self.verdict == "proved":
            return "true, though the published proof has a broken step" if self.broken_steps else "true"
        return "open, with a broken step" if self.broken_steps else "open"

    def passes(self, strict: bool = False) -> bool:
        if self.clash or self._claim.expect is not None:
            return not self.clash and self.verdict == self._claim.expect
        return self.verdict == "proved" if strict else self.verdict not in FAILURES

    def to_dict(self) -> dict[str, Any]:
        claim, witness = self._claim, self.counterexample
        entry: dict[str, Any] = {"id": self.id, "verdict": self.verdict, "method": self.method}
        entry |= {"seconds": round(self.seconds, 3), "broken_steps": list(self.broken_steps)}
        if witness is not None:
            entry["counterexample"] = {
                name: x if isinstance(x, str) else text(x) for name, x in witness.items()
            }
        optional = {
            "standing": self.standing,
            "statement": claim.text,
            **{key: getattr(claim, key) for key in ("title", "where", "kind", "note", "expect")},
            **{key: list(getattr(self, key)) for key in ("notes", "conflict", "hints")},
            "formulas": {label: text(formula) for label, formula in self.formulas.items()},
            "premises": [{"premise": label, "status": status} for label, status in self.premises],
            "curves": [{key: _finite(value) for key, value in vars(curve).items()} for curve in self.curves],
            "clash": self.clash,
        }
        return entry | {key: value for key, value in optional.items() if value}

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        from itocheck.reports.terminal import plain_result

        return plain_result(self)

    def _repr_html_(self) -> str:
        from itocheck.reports.notebook import result_html

        return result_html(self)


def _finite(values: Any) -> Any:
    """JSON has no NaN."""
    return (
        values if isinstance(values, str) else [float(x) if abs(x) < float("inf") else None for x in values]
    )


@dataclass(frozen=True, repr=False)
class Report:
    """The results of an audit, in the file's order. `report["id"]` is one of them."""

    _audit: Audit
    results: tuple[Result, ...]
    seed: int = 0
    interrupted: bool = False
    version: str = field(default_factory=lambda: version("itocheck"))

    @property
    def title(self) -> str:
        return self._audit.title

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __bool__(self) -> bool:
        return self.passes(strict=True)

    def __getitem__(self, identifier: str) -> Result:
        return {result.id: result for result in self.results}[identifier]

    def passes(self, strict: bool = False) -> bool:
        return not self.interrupted and all(result.passes(strict) for result in self.results)

    def counts(self) -> dict[str, int]:
        found = Counter(result.verdict for result in self.results)
        return {verdict: found[verdict] for verdict in VERDICTS if found[verdict]}

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "title": self.title,
            "claims": [result.to_dict() for result in self.results],
            "unchecked": [{"id": identifier, "why": why} for identifier, why in self._audit.unchecked],
            "version": self.version,
            "seed": self.seed,
            "sha256": self._audit.sha256,
            "interrupted": self.interrupted,
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the report as .html, .md, .tex or .json."""
        from itocheck.reports.formats import write_report

        write_report(self, path)

    def write_certificates(self, folder: str | os.PathLike[str]) -> None:
        """Save the evidence for each rigorous verdict, for `itocheck recheck`."""
        from itocheck.certificates import write_certificates

        write_certificates(self, folder)

    def __repr__(self) -> str:
        from itocheck.reports.terminal import plain_report

        return plain_report(self)

    def _repr_html_(self) -> str:
        from itocheck.reports.notebook import report_html

        return report_html(self)
