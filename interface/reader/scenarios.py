"""Reading values for parameters, functions, kernels and the start: a scenario, or an offered witness."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from itocheck.reader.entries import Entry
from itocheck.reader.models import local_names
from itocheck.reader.scope import Scope, forbid
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, dirac, gamma, uniform
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.guards import plainly_fails, symbols_of
from itocheck.symbolic.language import Formula
from itocheck.symbolic.model import KernelClass
from itocheck.symbolic.nodes import Call, Density, Expr, Symbol, symbol, t
from itocheck.symbolic.relations import Guard
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import substitute
from itocheck.symbolic.tokens import fault
from itocheck.symbolic.vocabulary import Term, closest

FAMILIES = {"dirac": 1, "uniform": 2, "exponential": 1, "gamma": 2}
SCENARIO_KEYS = ("initial", "model", "extends")


def read_assignment(
    entries: Mapping[str, Entry], start: Mapping[str, Entry], scope: Scope, witness: bool = False
) -> Assignment:
    """A witness may also give the time and the present states."""
    model = scope.model
    valued = [p.name for p in (*model.parameters, *((t, *model.states) if witness else ()))]
    values, functions, kernels, history = {}, {}, {}, {}
    guards: list[Guard] = []

    def constant(term: Term, timed: bool = False) -> Expr:
        scope.require_constant(term.expression, "a fixed value", timed=timed)
        scope.require_unchosen(term.expression)
        if failed := next(filter(plainly_fails, term.guards), None):
            raise InputError(f"this is undefined: {failed.why}", "Correct the value.")
        guards.extend(g for g in term.guards if symbols_of(g) <= set(model.parameters))
        return term.expression

    for name, entry in entries.items():
        with entry.reading():
            if name in valued:
                values[symbol(name)] = constant(scope.term(entry.formula()))
            elif name in scope.names.functions:
                function = model.function(name)
                body = constant(scope.with_symbols(local_names(function)).term(entry.formula()))
                forbid(body, (Call, Density), f"the formula for {name}", "Write it out.")
                functions[name] = sp.Lambda(function.variables, body)
            elif name in scope.names.kernels:
                arguments = _kernel_arguments(entry.formula(), scope)
                kernels[name] = _kernel(
                    arguments[0], [constant(term) for term in arguments[1]], model.kernel(name)
                )
            else:
                raise _unknown(
                    name, entry, scope, [*valued, *scope.names.functions, *scope.names.kernels, "initial"]
                )
    for name, entry in start.items():
        with entry.reading():
            if symbol(name) not in model.states:
                nearest = closest(name, map(str, model.states))
                remedy = f"Did you mean {nearest}?" if nearest else "Only states have a start."
                raise entry.fault(f"{name} is not a state", remedy, at_key=True)
            history[symbol(name)] = constant(scope.term(entry.formula()), timed=True)
    return _closed(Assignment(values, functions, kernels, history, tuple(guards)), entries, scope)


def _unknown(name: str, entry: Entry, scope: Scope, known: list[str]) -> InputError:
    if symbol(name) in scope.model.states:
        return entry.fault(
            f"{name} is a state", f"Give its start as initial = {{ {name} = ... }}.", at_key=True
        )
    if name in scope.names.abbreviations:
        return entry.fault(
            f"{name} is an abbreviation", "Fix the parameters that it is made of.", at_key=True
        )
    nearest = closest(name, known)
    remedy = f"Did you mean {nearest}?" if nearest else "Declare it under parameters, or remove it."
    return entry.fault(f"{name} is not a parameter, a function or a kernel", remedy, at_key=True)


def _kernel_arguments(source: str, scope: Scope) -> tuple[str, list[Term]]:
    formula = Formula(source, scope.with_symbols({"s": LAG}).names)
    family = re.match(r"\s*(\w+)\s*\(", source)
    if not family or family[1] not in FAMILIES:
        if family and not scope.names.is_function(family[1]) and not scope.names.declares(family[1]):
            remedy = "Use dirac(T), uniform(a, b), exponential(rate), gamma(shape, rate), or a density in s."
            raise formula.fault(formula.sides[0], f"{family[1]} is not a kind of kernel", remedy)
        inner = re.search(r"\b(dirac|uniform|exponential)\s*\(", source)
        if inner and not scope.names.declares(inner[1]):
            remedy = "Give one kind of kernel alone, or a density in s."
            raise fault(source, inner.start(), "a scenario cannot scale or mix kernels", remedy)
        return "density", [formula.term()]
    formula = Formula(re.sub(r"(\s+)\(", r"(\1", source, count=1), scope.names)
    tree = formula.sides[0]
    if getattr(tree, "data", "") != "call" and scope.names.declares(family[1]):
        return "density", [Formula(source, scope.with_symbols({"s": LAG}).names).term()]
    if formula.signs or getattr(tree, "data", "") != "call" or len(tree.children) != 1 + FAMILIES[family[1]]:
        remedy = (
            "Use dirac(T), uniform(a, b), exponential(rate) or gamma(shape, rate), with nothing around it."
        )
        raise formula.fault(tree, f"{family[1]} takes {FAMILIES[family[1]]} argument(s)", remedy)
    return family[1], [formula.value(argument) for argument in tree.children[1:]]


def _kernel(family: str, arguments: list[Expr], declared: KernelClass) -> Distribution:
    if family == "density":
        return Distribution(pieces=((arguments[0], declared.lower, declared.upper),))
    if family == "dirac" or (family == "uniform" and arguments[0] == arguments[1]):
        return dirac(arguments[0])
    if family == "uniform":
        return uniform(*arguments)
    if any(value.is_nonpositive for value in arguments) or (
        len(arguments) == 2 and (arguments[0] - 1000).is_positive
    ):
        raise InputError(
            "a shape or a rate is out of range", "Make both positive, and the shape at most 1,000."
        )
    return gamma(sp.S.One, *arguments) if family == "exponential" else gamma(*arguments)


def _closed(assignment: Assignment, entries: Mapping[str, Entry], scope: Scope) -> Assignment:
    """Write each value in the parameters that stay open."""
    written = assignment.values
    parts = replace(assignment, values={})
    needs = {name: substitute(value, parts, scope.model) for name, value in written.items()}
    values: dict[Symbol, Expr] = {}
    try:
        for name in TopologicalSorter(
            {k: free_in(v) & set(written) for k, v in needs.items()}
        ).static_order():
            values[name] = substitute(needs[name], Assignment(values))
            if is_undefined(values[name]) or values[name].has(Call, Density):
                cause = f"{name} has no value, given the others"
                raise entries[name.name].fault(
                    cause, "Look for a division by 0, or a function that is left open."
                )
    except CycleError as error:
        cycle = " -> ".join(map(str, error.args[1]))
        raise entries[error.args[1][0].name].fault(
            f"the values are cyclic: {cycle}", "Give one a number."
        ) from None

    def put(expression: Expr) -> Expr:
        return substitute(substitute(expression, parts, scope.model), Assignment(values))

    return Assignment(
        {name: values[name] for name in written},
        {name: sp.Lambda(body.variables, put(body.expr)) for name, body in assignment.functions.items()},
        {name: _narrowed(kernel.map(put)) for name, kernel in assignment.kernels.items()},
        {state: put(path) for state, path in assignment.history.items()},
        assignment.guards,
    )


def _narrowed(kernel: Distribution) -> Distribution:
    """uniform(0, h) at h = 0 is a point mass."""
    collapsed = [lower for density, lower, upper in kernel.pieces if lower == upper and density == sp.zoo]
    return dirac(collapsed[0]) if collapsed else kernel
