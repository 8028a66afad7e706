"""The worker's side of a repair: it reads each draft as the written file would be read."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from itocheck.proofs.budget import Budget
from itocheck.proofs.claims import Claim
from itocheck.proofs.repair.drafts import Draft, Mending
from itocheck.proofs.repair.search import repair
from itocheck.reader import Scope
from itocheck.reader.document import read_audit
from itocheck.reader.entries import Reported
from itocheck.reader.excerpt import plain
from itocheck.revisions import entry_of, lineage, revise, unused_name
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr, Symbol, symbol
from itocheck.symbolic.tokens import canonical


def _needed(data: Mapping[str, Any], variant: str, identifier: str) -> dict[str, Any]:
    """The audit without the other claims, and without the variants and scenarios that this one cannot see."""
    entry, models, scenarios = entry_of(data, identifier), data.get("models", {}), data.get("scenarios", {})

    def model_of(scenario: str) -> str:
        named = (scenarios[key].get("model") for key in reversed(lineage(scenarios, scenario)))
        return canonical(next(filter(None, named), ""))

    seen = [name for name in scenarios if model_of(name) == canonical(variant)] + [entry.get("scenario", "")]
    kept = {key for name in seen for key in lineage(scenarios, name)}
    variants = {key for name in (variant, *map(model_of, kept)) for key in lineage(models, name)}
    return {key: value for key, value in data.items() if key != "unchecked"} | {
        "claim": [entry],
        "models": {name: table for name, table in models.items() if name in variants},
        "scenarios": {name: table for name, table in scenarios.items() if name in kept},
    }


class AuditDesk:
    def __init__(
        self, data: Mapping[str, Any], variant: str, choosable: Sequence[str], identifier: str
    ) -> None:
        self.data, self.variant, self.choosable, self.id = data, variant, choosable, identifier
        self.needed = _needed(plain(data), variant, identifier)
        self._names: dict[str, str] = {}

    @cached_property
    def scope(self) -> Scope:
        return read_audit(self.needed | {"claim": []}, choosable=self.choosable).scope(model=self.variant)

    @property
    def stratonovich(self) -> bool:
        models = self.needed["models"]
        layers = [self.needed.get("model", {}), *(models[key] for key in lineage(models, self.variant))]
        return [layer["calculus"] for layer in layers if "calculus" in layer][-1:] == ["stratonovich"]

    @cached_property
    def definitions(self) -> Mapping[str, Expr]:
        """A variant inherits abbreviations that may mean nothing in it."""
        found = {}
        for name, read in self.scope.names.abbreviations.items():
            with suppress(InputError, Reported):
                found[name] = read().expression
        return found

    def claim(self, draft: Draft) -> Claim:
        target = copy.deepcopy(self.needed)
        revise(target, self.data, self.variant, self.id, draft)
        return read_audit(target, choosable=self.choosable).claims[0]

    def term(self, source: str, *extra: Symbol) -> Expr:
        return self.scope.with_symbols({name.name: name for name in extra}).term(source).expression

    def written(self, source: str) -> Expr:
        return self.term(source, *map(symbol, self.scope.names.abbreviations))

    def fresh(self, stem: str) -> str:
        if stem not in self._names:
            self._names[stem] = unused_name(self.data, stem)
        return self._names[stem]


def search(
    data: Mapping[str, Any],
    variant: str,
    choosable: Sequence[str],
    claim: Claim,
    draft: Draft,
    seconds: float,
    seed: int,
) -> Iterator[Mending]:
    return repair(claim, draft, AuditDesk(data, variant, choosable, claim.id), Budget.of(seconds, seed))
