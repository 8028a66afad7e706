"""Reading a whole audit."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from itocheck.proofs.claims import Claim
from itocheck.proofs.statements import Pointwise
from itocheck.reader.claims import CLAIM_KEYS, ClaimReader
from itocheck.reader.consistency import check_member, check_scenario
from itocheck.reader.entries import Document, Entry, Reported
from itocheck.reader.models import ADDED, NAMED, REPLACED, Layers, ModelReader
from itocheck.reader.scenarios import SCENARIO_KEYS, read_assignment
from itocheck.reader.scope import Scope
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import expand_operators
from itocheck.symbolic.guards import plainly_fails
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.readable import readable
from itocheck.symbolic.substitute import Specialiser, specialise
from itocheck.symbolic.vocabulary import closest

FORMAT = 1
TOP_KEYS = ("format", "title", "source", "model", "models", *NAMED, "scenarios", "claim", "unchecked")


@dataclass(frozen=True)
class Audit:
    """An audit file, read. The main model is the variant named "". `data` is `text`, parsed."""

    title: str
    source: str
    claims: tuple[Claim, ...]
    unchecked: tuple[tuple[str, str], ...]
    scopes: Mapping[str, Scope]
    scenarios: Mapping[str, Assignment]
    scenario_models: Mapping[str, str]
    claim_models: Mapping[str, str]
    name: str = ""
    sha256: str = ""
    text: str = field(default="", repr=False)
    data: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def claim(self, identifier: str) -> Claim:
        return _pick({claim.id: claim for claim in self.claims}, identifier, "claim")

    def scenario(self, name: str) -> Assignment:
        return _pick(self.scenarios, name, "scenario")

    def scope(self, scenario: str | None = None, model: str | None = None) -> Scope:
        """The scope of a variant, named directly or through one of its scenarios."""
        if model is None:
            model = "" if scenario is None else _pick(self.scenario_models, scenario, "scenario")
        return _pick(self.scopes, model, "model")

    def derive(self, formula: str, scenario: str | None = None, model: str | None = None) -> Expr:
        """The formula with its abbreviations, L and noise worked out, arranged for reading."""
        scope = self.scope(scenario, model)
        fixed = Assignment() if scenario is None else self.scenario(scenario)
        term = scope.term(formula)
        put = Specialiser(scope.model, fixed)
        if failed := next(filter(plainly_fails, put.guards(term.guards)), None):
            raise InputError(f"the expression is undefined: {failed.why}", "Correct it, or its scenario.")
        special = specialise(scope.model, fixed)
        return readable(expand_operators(special, put(term.expression))[0], special)


def _pick(table: Mapping[str, Any], name: str, what: str) -> Any:
    if name not in table:
        nearest, names = closest(name, table), [key for key in table if key]
        listing = (
            f"It has: {', '.join(names[:30])}{', ...' * (len(names) > 30)}."
            if names
            else f"It has no {what}s."
        )
        raise InputError(
            f"the audit has no {what} {name!r}", f"Did you mean {nearest}?" if nearest else listing
        )
    return table[name]


def _lineage(name: str, table: Mapping[str, Entry], what: str) -> list[Entry]:
    """An entry after those that it extends."""
    line = [table[name]]
    while (parent := line[0]["extends"].choice(table, what)) is not None:
        if table[parent] in line:
            line[0]["extends"].complain(f"{parent} extends itself", "Break the cycle.")
            break
        line.insert(0, table[parent])
    return line


class _AuditReader:
    def __init__(self, root: Entry, choosable: Iterable[str]) -> None:
        self.root = root
        self.claims = root["claim"].items()
        chosen = [*choosable, *(name for claim in self.claims for name in claim["choose"].table())]
        root["model"].table(ADDED + REPLACED)
        base = Layers().under(root["model"], root)
        self.scopes = {"": self._scope(base, root, chosen)}
        variants = root["models"].table()
        for name, entry in variants.items():
            entry.table((*ADDED, *REPLACED, *NAMED, "extends"))
            layers = base
            for ancestor in _lineage(name, variants, "a model"):
                layers = layers.under(ancestor, ancestor)
            self.scopes[name] = self._scope(layers, entry, chosen)
        self.written = root["scenarios"].table()
        if self.written and not any(
            isinstance(e.value, dict) for k, e in self.written.items() if k != "initial"
        ):
            root["scenarios"].complain("the scenario has no name", "Write the heading as [scenarios.NAME].")
            self.written = {}
        self.scenarios: dict[tuple[str, str], Assignment | None] = {}

    def _scope(self, layers: Layers, own: Entry, chosen: list[str]) -> Scope:
        scope = ModelReader(layers, chosen).read(item for key in NAMED for item in own[key].table().values())
        for function in scope.model.functions:
            for example in function.examples:
                with layers.tables["functions"][function.name]["examples"].reading():
                    check_member(function, example)
        return scope

    def model_of(self, scenario: str) -> str:
        names = [self._model_key(entry) for entry in _lineage(scenario, self.written, "a scenario")]
        return next(filter(None, reversed(names)), "")

    def _model_key(self, entry: Entry) -> str:
        return entry["model"].choice(filter(None, self.scopes), "a model") or ""

    def scenario(self, name: str, model: str) -> Assignment:
        if (name, model) not in self.scenarios:
            self.scenarios[name, model] = None
            scope, values, start = self.scopes[model], dict[str, Entry](), dict[str, Entry]()
            for entry in _lineage(name, self.written, "a scenario"):
                values |= {key: item for key, item in entry.table().items() if key not in SCENARIO_KEYS}
                start |= entry["initial"].table()
            with self.written[name].reading():
                faults = len(self.root.document.faults)
                assignment = read_assignment(values, start, scope)
                if faults == len(self.root.document.faults):
                    check_scenario(scope.model, assignment)
                    self.scenarios[name, model] = assignment
        if (found := self.scenarios[name, model]) is None:
            raise Reported
        return found

    def identifiers(self, entries: list[Entry], taken: Mapping[str, Entry]) -> dict[str, Entry]:
        found: dict[str, Entry] = {}
        for entry in entries:
            written = entry["id"].value
            name = str(written) if type(written) is int else entry["id"].string().strip()
            if not name:
                if written is None or isinstance(written, str):
                    entry.complain("the id is missing", 'Add id = "NAME".')
            elif name in found or name in taken:
                entry["id"].complain(f"the id {name!r} is used twice", "Give each claim its own.")
            else:
                found[name] = entry
        return found

    def claim(self, name: str, entry: Entry, ids: Mapping[str, Entry], model: str) -> Claim:
        scenario = Assignment()
        if (chosen := entry["scenario"].choice(self.written, "a scenario")) is not None:
            scenario = self.scenario(chosen, model)
        elif entry["scenario"].present:
            raise Reported
        others = tuple(a for (_, variant), a in self.scenarios.items() if a is not None and variant == model)
        offered = (
            entry["witness"].choice(self.written, "a scenario")
            if isinstance(entry["witness"].value, str)
            else None
        )
        witness = None if offered is None else self.scenario(offered, model)
        return ClaimReader(entry, self.scopes[model], scenario).read(name, ids, others, witness)

    def claim_model(self, entry: Entry) -> str:
        scenario = entry["scenario"].choice(self.written, "a scenario")
        return self._model_key(entry) or ("" if scenario is None else self.model_of(scenario))


def _with_steps(claims: list[Claim]) -> tuple[Claim, ...]:
    """Offer each theorem the relations of its steps, where they speak of the same equations."""
    by_id = {claim.id: claim for claim in claims}

    def offered(claim: Claim) -> Claim:
        used = [
            by_id[name]
            for name in claim.uses
            if name in by_id and by_id[name].model.drift == claim.model.drift
        ]
        steps = [
            r for step in used if isinstance(step.statement, Pointwise) for r in step.statement.relations
        ]
        return replace(claim, hints=replace(claim.hints, steps=tuple(steps)))

    return tuple(claim if isinstance(claim.statement, Pointwise) else offered(claim) for claim in claims)


def read_audit(
    data: Mapping[str, Any], name: str = "", text: str = "", raw: bytes = b"", choosable: Iterable[str] = ()
) -> Audit:
    """`choosable` names constants that abbreviations may use although no claim chooses them."""
    document = Document(name, text)
    root = Entry(dict(data), (), document)
    version = root["format"].value
    if version is not None and str(version) != str(FORMAT):
        remedy = (
            "Upgrade itocheck." if type(version) is int and version > FORMAT else f"Write format = {FORMAT}."
        )
        raise root["format"].fault(f"this release reads format {FORMAT}, not {version}", remedy)
    if not data:
        raise root.fault("the file is empty", "Start from the one that `itocheck new FILE` writes.")
    root.table(TOP_KEYS)
    if "model" not in data:
        # Without its model, every name in the file would be reported as undeclared.
        document.raise_faults()
    reader = _AuditReader(root, choosable)
    scenario_models = {key: reader.model_of(key) for key in reader.written}
    scenarios, claims = {}, []
    for key, entry in reader.written.items():
        with entry.reading():
            scenarios[key] = reader.scenario(key, scenario_models[key])
    for entry in reader.claims:
        entry.table(CLAIM_KEYS)
    for entry in root["unchecked"].items():
        entry.table(("id", "why", "title", "where"))
    ids = reader.identifiers(reader.claims, {})
    left_out = reader.identifiers(root["unchecked"].items(), ids)
    claim_models, usable = {key: reader.claim_model(entry) for key, entry in ids.items()}, ids | left_out
    for key, entry in ids.items():
        with entry.reading():
            claims.append(reader.claim(key, entry, usable, claim_models[key]))
    title, source = root["title"].string(), root["source"].string()
    unchecked = tuple((key, entry["why"].string()) for key, entry in left_out.items())
    document.raise_faults()
    return Audit(
        *(
            title,
            source,
            _with_steps(claims),
            unchecked,
            reader.scopes,
            scenarios,
            scenario_models,
            claim_models,
        ),
        name=name,
        sha256=hashlib.sha256(raw or (text or repr(data)).encode(errors="replace")).hexdigest(),
        text=text,
        data=data,
    )
