"""Reading a model, its variants, its abbreviations and its points."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from itocheck.reader.entries import Entry, Reported
from itocheck.reader.equations import read_equation, state_of
from itocheck.reader.habits import Names
from itocheck.reader.scope import Scope, forbid
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import ito_form
from itocheck.symbolic.guards import guards_of, tidy
from itocheck.symbolic.language import Formula
from itocheck.symbolic.model import SHAPES, FunctionClass, KernelClass, Model
from itocheck.symbolic.nodes import OPERATORS, Call, Expr, Past, symbol, t
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.signs import surely_positive
from itocheck.symbolic.tokens import canonical, is_name
from itocheck.symbolic.vocabulary import Term, closest

ADDED = ("parameters", "assume")
REPLACED = ("noises", "calculus", "domain", "equations")
NAMED = ("functions", "kernels", "define", "points")


@dataclass
class Layers:
    """The entries that make up one model, after inheritance."""

    lists: dict[str, list[Entry]] = field(default_factory=lambda: {key: [] for key in ADDED + REPLACED})
    tables: dict[str, dict[str, Entry]] = field(default_factory=lambda: {key: {} for key in NAMED})

    def under(self, model: Entry, named: Entry) -> Layers:
        lists = {key: self.lists[key] + model[key].items() for key in ADDED}
        lists |= {key: model[key].items() if model[key].present else self.lists[key] for key in REPLACED}
        return Layers(lists, {key: self.tables[key] | named[key].table() for key in NAMED})


def sides(conditions: Iterable[Condition]) -> Expr:
    return sp.Tuple(*(side for c in conditions for side in (c.relation.left, c.relation.right)))


class ModelReader:
    """`choosable` names the constants that claims choose, which abbreviations may use."""

    def __init__(self, layers: Layers, choosable: Iterable[str]) -> None:
        self.lists, self.tables = layers.lists, layers.tables
        self.kinds: dict[str, str] = {"t": "the time", "inf": "infinity", "dt": "a differential"}
        self.done: dict[tuple[str, str], Any] = {}
        self.open: list[tuple[str, str]] = []
        self.functions: dict[str, FunctionClass] = {}
        self.equations = {}
        for entry in self.lists["equations"]:
            with entry.reading():
                self.equations[self._declare(state_of(entry.formula()), "a state", entry)] = entry
        noises = self._declare_all("a noise", ((self._noise(e), e) for e in self.lists["noises"]))
        self.kinds |= {f"d{name}": "a differential" for name in (*self.equations, *noises)}
        self.parameters = self._declare_all(
            "a parameter", ((e.string(), e) for e in self.lists["parameters"])
        )
        for table, kind in (
            ("functions", "a function"),
            ("kernels", "a kernel"),
            ("define", "an abbreviation"),
        ):
            names = self._declare_all(kind, self.tables[table].items(), at_key=True)
            self.tables = self.tables | {table: {name: self.tables[table][name] for name in names}}
        chosen = [name for name in choosable if name not in self.kinds and is_name(name)]
        vocabulary = Names(
            {name: symbol(name) for name in (*self.parameters, *self.equations, *chosen)},
            tuple(map(symbol, self.equations)),
            tuple(noises),
            self.functions,
            frozenset(self.tables["kernels"]),
            {name: partial(self._once, "define", name, self._abbreviation) for name in self.tables["define"]},
            {name: partial(self._once, "points", name, self._point) for name in self.tables["points"]},
        )
        self.scope = Scope(Model(), vocabulary, frozenset(map(symbol, chosen)))

    def _noise(self, entry: Entry) -> str:
        """W, where the list says W(t) or the differential dW."""
        written = entry.string()
        name = written.removesuffix("(t)")
        used = {canonical(word) for e in self.equations.values() for word in re.findall(r"\w+", e.formula())}
        if name.startswith("d") and canonical(name) in used and canonical(f"d{name}") not in used:
            name = name[1:]
        if name == written or not is_name(canonical(name)):
            return written
        entry.complain(
            f"{written} is not the name of a noise", f'Write "{name}" here, and d{name} in equations.'
        )
        return name

    def _declare(self, written: str, kind: str, entry: Entry, at_key: bool = False) -> str:
        name = canonical(written)
        if not is_name(name):
            remedy = "Start it with a letter, and go on with letters, digits and _."
            raise entry.fault(f"{written!r} is not a name", remedy, at_key=at_key)
        if name in self.kinds:
            raise entry.fault(f"{name} is already {self.kinds[name]}", "Use each name once.", at_key=at_key)
        self.kinds[name] = kind
        return name

    def _declare_all(
        self, kind: str, written: Iterable[tuple[str, Entry]], at_key: bool = False
    ) -> list[str]:
        names = []
        for name, entry in written:
            several = re.split(r"[,\s]+", name.strip())
            if not at_key and len(several) > 1 and all(is_name(canonical(part)) for part in several):
                quoted = ", ".join(f'"{part}"' for part in several)
                entry.complain(f"{name!r} is not a name", f"Give each name its own quotes: [{quoted}].")
            else:
                several = [name]
            with entry.reading():
                if at_key or isinstance(entry.value, str):
                    names += [self._declare(part, kind, entry, at_key) for part in several]
        return names

    def _once(self, table: str, name: str, read: Callable[[Entry], Any]) -> Any:
        key, entry = (table, name), self.tables[table][name]
        if key in self.open:
            cycle = " -> ".join([*(other for _, other in self.open[self.open.index(key) :]), name])
            raise entry.fault(
                f"the definition of {name} is cyclic: {cycle}", "Write one of them out.", at_key=True
            )
        if key not in self.done:
            self.open.append(key)
            with entry.reading():
                self.done[key] = read(entry)
            self.open.pop()
        if self.done.setdefault(key, None) is None:
            raise Reported
        return self.done[key]

    def _abbreviation(self, entry: Entry) -> Term:
        return self.scope.term(entry.formula())

    def _point(self, entry: Entry) -> tuple[Term, ...] | InputError:
        """A variant with other states inherits the point all the same, so a misfit counts only on use."""
        coordinates = entry.table()
        if missing := [name for name in self.equations if name not in coordinates]:
            stray = next((name for name in coordinates if name not in self.equations), "")
            remedy = f"Did you mean {missing[0]} for {stray}?" if stray else f"Add {missing[0]} = ... to it."
            return entry.fault(f"the point has no value for the state {missing[0]}", remedy)
        terms = []
        for name in self.equations:
            with coordinates[name].reading():
                term = self.scope.term(coordinates[name].formula())
                self.scope.require_constant(term.expression, "a point")
                terms.append(term)
        if len(terms) < len(self.equations):
            raise Reported
        return tuple(terms)

    def _conditions(
        self, entries: list[Entry], scope: Scope, check: Callable[[Expr], None]
    ) -> tuple[Condition, ...]:
        found: list[Condition] = []
        for entry in entries:
            with entry.reading():
                conditions = scope.conditions(entry.formula())
                forbid(
                    sides(conditions), tuple(OPERATORS.values()), "the model", "Put it under a claim's given."
                )
                scope.require_unchosen(sides(conditions))
                check(sides(conditions))
                found += conditions
        return tuple(found)

    def _function(self, name: str, entry: Entry) -> None:
        local = self.scope.with_symbols(local_names(self.functions[name]))

        def constant(expression: Expr) -> None:
            local.require_constant(expression, f"the class of {name}")

        def no_calls(expression: Expr) -> None:
            constant(expression)
            forbid(expression, (Call,), f"the formula for {name} or its domain", "Write it out.")

        where = self._conditions(entry["where"].items(), local, no_calls)
        self.functions[name] = replace(self.functions[name], where=where)
        shape = tuple(filter(None, (item.choice(SHAPES, "a shape") for item in entry["shape"].items())))
        examples = []
        for item in entry["examples"].items():
            with item.reading():
                body = local.term(item.formula()).expression
                no_calls(body)
                examples.append(sp.Lambda(self.functions[name].variables, body))
        assume = self._conditions(entry["assume"].items(), local, constant)
        self.functions[name] = replace(
            self.functions[name], assume=assume, shape=shape, examples=tuple(examples)
        )

    def _kernel(self, name: str, entry: Entry) -> KernelClass:
        entry.table(("support",))
        ends = entry["support"].items()
        with entry["support"].reading():
            if len(ends) != 2:
                raise InputError(
                    "a support has two ends", 'Write support = [0, "h"] or support = [0, "inf"].'
                )
            formulas = [Formula(end.formula(), self.scope.names) for end in ends]
            terms = [f.term() if f.signs else f.value(f.sides[0], True) for f in formulas]
            # A class keeps only the simplified ends, which may be defined where the written ones are not.
            if any(tidy(term.guards) and not guards_of(term.expression) for term in terms):
                raise InputError(
                    "a denominator or a root cancels in the support", "Write the simplified end."
                )
            lower, upper = (term.expression for term in terms)
            self.scope.require_constant(sp.Tuple(lower, upper), "a support")
            if lower == sp.oo or upper == -sp.oo or surely_positive(lower - upper, self.scope.names.assume):
                raise InputError("the support is empty", "Give the lower end first.")
            return KernelClass(name, lower, upper)
        return KernelClass(name, sp.S.Zero, sp.oo)

    def _in_domain(self, expression: Expr) -> None:
        if t in free_in(expression) or expression.has(Past):
            raise InputError(
                "the domain cannot depend on time", "Write it in the present state; it binds the past too."
            )

    def read(self, own: Iterable[Entry]) -> Scope:
        """Abbreviations and points that are not `own` are inherited, and are read only when used."""
        for name, entry in self.tables["functions"].items():
            entry.table(("of", "where", "assume", "shape", "examples"))
            letters = [canonical(item.string()) for item in entry["of"].items()]
            if not letters or len(set(letters)) < len(letters) or not all(map(is_name, letters)):
                entry["of"].complain(
                    "the arguments need distinct names", 'Write of = ["x"] or of = ["x", "y"].'
                )
                letters = [f"x{i}" for i in range(len(letters) or 1)]
            self.functions[name] = FunctionClass(
                name, tuple(symbol(f"{letter}@{name}") for letter in letters)
            )
        for name, entry in self.tables["functions"].items():
            self._function(name, entry)
        remedy = "Conditions on the states go under domain, or under a claim's given."
        constant = partial(self.scope.require_constant, what="an assumption", remedy=remedy)
        assume = self._conditions(
            self.lists["assume"], self.scope, constant if self.equations else self._in_domain
        )
        self.scope = replace(self.scope, names=replace(self.scope.names, assume=assume))
        rows = [read_equation(entry, self.scope) for entry in self.equations.values()]
        model = Model(
            tuple(map(symbol, self.parameters)),
            self.scope.names.states,
            self.scope.names.noises,
            tuple(row.drift for row in rows),
            tuple(row.diffusion for row in rows),
            tuple(row.guards for row in rows),
            assume,
            self._conditions(self.lists["domain"], self.scope, self._in_domain),
            tuple(self.functions.values()),
            tuple(self._kernel(name, entry) for name, entry in self.tables["kernels"].items()),
        )
        for entry in self.lists["calculus"]:
            spelling = replace(entry, value=entry.string("ito").lower().replace("ô", "o").replace("ō", "o"))
            with entry.reading():
                if spelling.choice(("ito", "stratonovich"), "a calculus") == "stratonovich":
                    model = ito_form(model)
        return replace(self.scope, model=model, definitions=self._read_own({entry.path for entry in own}))

    def _read_own(self, own: set[Any]) -> dict[str, Expr]:
        definitions = {}
        for name, entry in self.tables["define"].items():
            with entry.reading():
                if entry.path in own or ("define", name) in self.done:
                    definitions[name] = self.scope.names.abbreviations[name]().expression
        for name, entry in self.tables["points"].items():
            with entry.reading():
                if entry.path in own:
                    if isinstance(point := self.scope.names.points[name](), InputError):
                        raise point
                    for stray in set(entry.table()) - set(self.equations):
                        nearest = closest(stray, self.equations)
                        remedy = f"Did you mean {nearest}?" if nearest else "Remove it."
                        entry.table()[stray].complain(f"{stray} is not a state", remedy, at_key=True)
        return definitions


def local_names(function: FunctionClass) -> dict[str, Any]:
    """A function's variables under the names that the file gave them."""
    return {variable.name.partition("@")[0]: variable for variable in function.variables}
