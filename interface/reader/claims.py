"""Reading one claim."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from decimal import Decimal

import sympy as sp

from itocheck.proofs.claims import KINDS, VERDICTS, Claim
from itocheck.proofs.goals import Hints
from itocheck.proofs.statements import Rounded, Statement
from itocheck.reader.entries import Entry, Reported
from itocheck.reader.models import sides
from itocheck.reader.scenarios import read_assignment
from itocheck.reader.scope import DYNAMIC, Scope, forbid
from itocheck.reader.statements import read_statement
from itocheck.symbolic import limits
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import require_generators
from itocheck.symbolic.nodes import Call, Density, Expr, Generator, Initial, Noise, Symbol, outermost, symbol
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.substitute import substitute

CLAIM_KEYS = (
    *("id", "statement", "given", "scenario", "model", "choose", "uses", "expect", "timeout"),
    *("title", "where", "note", "kind"),
    *("lyapunov", "chetaev", "lemmas", "witness", "values"),
)


def statement_sides(statement: Statement) -> Expr:
    found: list[Expr] = []

    def collect(side: Expr) -> Expr:
        found.append(side)
        return side

    statement.map(collect)
    return sp.Tuple(*found)


class ClaimReader:
    def __init__(self, entry: Entry, scope: Scope, scenario: Assignment) -> None:
        self.entry, self.scope, self.scenario = entry, scope, scenario
        self.choose = entry["choose"].table()
        for name, item in self.choose.items():
            if symbol(name) not in scope.choosable:
                item.complain(
                    f"{name} is not a new name", "A chosen constant is declared only here.", at_key=True
                )
        self.chosen = tuple(map(symbol, self.choose))

    def _checked(self, expression: Expr, chosen: tuple[Symbol, ...]) -> Expr:
        self.scope.require_unchosen(expression, chosen)
        if expression.has(Generator, Noise):
            require_generators(substitute(expression, self.scenario, self.scope.model), self.scope.model)
        return expression

    def _conditions(
        self, entry: Entry, chosen: tuple[Symbol, ...], constant: bool = False
    ) -> tuple[Condition, ...]:
        found: list[Condition] = []
        for item in entry.items():
            with item.reading():
                conditions = (
                    self.scope.conditions(item.formula()) if item.formula().strip() or not constant else ()
                )
                self._checked(sides(conditions), chosen)
                if constant:
                    self.scope.require_constant(sides(conditions), "a chosen constant")
                found += conditions
        return tuple(found)

    def _function(self, entry: Entry) -> Expr | None:
        with entry.reading():
            if entry.present:
                expression = self._checked(self.scope.term(entry.formula()).expression, self.chosen)
                forbid(expression, DYNAMIC, "a hint", "Give a function of the state.")
                return expression
        return None

    def _hints(self, scenarios: tuple[Assignment, ...], witness: Assignment | None) -> Hints:
        entry = self.entry
        with entry["witness"].reading():
            if not isinstance(entry["witness"].value, str) and (offered := entry["witness"].table()):
                start = offered.pop("initial").table() if "initial" in offered else {}
                witness = read_assignment(offered, start, self.scope, witness=True)
        values: dict[Symbol, Expr] = {}
        for name, item in entry["values"].table().items():
            if name not in self.choose:
                item.complain(f"{name} is not chosen in this claim", "Declare it under choose.", at_key=True)
            elif (value := self._function(item)) is not None:
                values[symbol(name)] = value
        lemmas = self._conditions(entry["lemmas"], self.chosen)
        return Hints(
            self._function(entry["lyapunov"]),
            self._function(entry["chetaev"]),
            lemmas,
            witness,
            values,
            scenarios,
        )

    def _timeout(self) -> float | None:
        entry = self.entry["timeout"]
        if type(entry.value) in (int, Decimal, str):
            with contextlib.suppress(ValueError, OverflowError):
                if 0 < float(entry.value) <= limits.CLAIM_SECONDS:
                    return float(entry.value)
        if entry.present:
            entry.complain(
                "this is not a time limit", f"Give seconds, above 0 and up to {limits.CLAIM_SECONDS}."
            )
        return None

    def _require_fixed(self, statement: Statement, given: tuple[Condition, ...]) -> None:
        if (
            not isinstance(statement, Rounded)
            or given
            or self.chosen
            or statement.value.has(Generator, Noise)
        ):
            return
        value = substitute(statement.value, self.scenario, self.scope.model)
        started = value.xreplace(
            {node: node.args[0].xreplace(self.scenario.history) for node in value.atoms(Initial)}
        )
        unfixed = sorted(map(str, free_in(started) & set(self.scope.model.parameters)))
        unfixed += [node.name for node in outermost(value, Call, Density)]
        if unfixed:
            cause = f"~ needs a scenario that fixes the value, and {unfixed[0]} is open"
            raise InputError(
                cause, f'Give {unfixed[0]} under [scenarios.NAME], and add scenario = "NAME" to the claim.'
            )

    def read(
        self,
        identifier: str,
        ids: Mapping[str, Entry],
        scenarios: tuple[Assignment, ...],
        witness: Assignment | None,
    ) -> Claim:
        """`witness` is the scenario that the claim names as one, if it does."""
        entry = self.entry
        given = self._conditions(entry["given"], ())
        choices = tuple(c for item in self.choose.values() for c in self._conditions(item, self.chosen, True))
        hints = self._hints(scenarios, witness)
        uses = [
            item.value if item.string() in ids else item.choice(ids, "a claim's id")
            for item in entry["uses"].items()
        ]
        title, where, note = (entry[key].string() for key in ("title", "where", "note"))
        kind, expect = (
            entry["kind"].choice(KINDS, "a kind") or "",
            entry["expect"].choice(VERDICTS, "a verdict"),
        )
        with entry["statement"].reading():
            source = entry["statement"].formula()
            statement, guards = read_statement(source, self.scope)
            self._checked(statement_sides(statement), self.chosen)
            self._require_fixed(statement, given)
            return Claim(
                identifier,
                self.scope.model,
                statement,
                guards,
                given,
                self.scenario,
                self.chosen,
                choices,
                hints,
                uses=tuple(filter(None, uses)),
                text=" ".join(source.split()),
                kind=kind,
                expect=expect,
                timeout=self._timeout(),
                title=title,
                where=where,
                note=note,
            )
        raise Reported
