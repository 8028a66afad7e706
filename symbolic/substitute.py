"""Putting values, functions, kernels and histories into expressions and models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from itocheck.symbolic import limits
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, gamma
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.guards import guards_of, plainly_fails, rewrite_guards, split_radicands, under_integral
from itocheck.symbolic.model import FunctionClass, KernelClass, Model
from itocheck.symbolic.nodes import (
    Call,
    Density,
    Expr,
    Int,
    Past,
    Symbol,
    is_bound_name,
    outermost,
    past,
    put_in,
    t,
)
from itocheck.symbolic.normal import covers, in_kernel_variable, normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Guard, Range, Relation
from itocheck.symbolic.signs import has_odd_root, is_undefined, surely_ordered, surely_positive, truth


def at_time(expression: Expr, states: Sequence[Symbol], time: Expr) -> Expr:
    """The same quantity at another time."""
    moved = expression.xreplace({t: time} | {state: past(state, time) for state in states})
    return moved.xreplace({node: multiply_out(node) for node in moved.atoms(Past)})


def on_history(expression: Expr, states: Sequence[Symbol], history: Mapping[Symbol, Expr]) -> Expr:
    """The value at t = 0. A state that the history omits stays as it is."""
    known = {state: history[state] for state in states if state in history}
    pasts = {
        node: put_in(known[node.state], {t: node.args[0].xreplace({t: 0})})
        for node in expression.atoms(Past)
        if node.state in known
    }
    return expression.xreplace(
        {t: sp.S.Zero} | pasts | {s: path.xreplace({t: sp.S.Zero}) for s, path in known.items()}
    )


def substitute(expression: Expr, assignment: Assignment, model: Model | None = None) -> Expr:
    """Put in values, functions and kernels. The result may be undefined: see signs.is_undefined.

    The model tells which integrals span a kernel's whole support. Without it, that must be plain
    from the numbers.
    """
    if assignment.functions and expression.has(Call):
        expression = expression.replace(
            lambda node: isinstance(node, Call) and node.name in assignment.functions,
            lambda node: _applied(assignment.functions[node.name], node.args),
        )
    if assignment.kernels and expression.has(Density):
        expression = _with_kernels(expression, assignment, model)
    values = dict(assignment.values)
    numbers = [sp.S(value).as_coeff_Mul()[0] for value in values.values()]
    if any(number.is_Rational and max(abs(number.p), number.q) > 10**6 for number in numbers):
        _refuse_huge_powers(expression, values)
    return sp.S(expression.xreplace(values))


def _refuse_huge_powers(expression: Expr, values: dict[Symbol, Expr]) -> None:
    for node in sp.postorder_traversal(expression):
        if node.is_Pow and not (node.exp.is_Rational and abs(node.exp) <= 2):
            base, power = (sp.S(part.xreplace(values)) for part in node.args)
            if power.is_Rational and limits.digits_of_power(base, power) > 100 * limits.NUMBER_DIGITS:
                raise Unsupported(f"with these values {text(node)[:80]} has too many digits to be exact")


def _applied(function: sp.Lambda, arguments: Sequence[Expr]) -> Expr:
    return put_in(function.expr, dict(zip(function.variables, arguments, strict=True)))


def _with_kernels(expression: Expr, assignment: Assignment, model: Model | None) -> Expr:
    supports = Model(assume=model.assume, kernels=model.kernels) if model else None
    fixed = tuple(assignment.kernels.items()), tuple(assignment.values.items())
    found = [node for node in outermost(expression, Int) if node.has(Density)]
    return expression.xreplace({node: _integral_with_kernels(node, *fixed, supports) for node in found})


@lru_cache(maxsize=1 << 12)
def _integral_with_kernels(
    node: Int,
    kernels: tuple[tuple[str, Distribution], ...],
    values: tuple[tuple[Symbol, Expr], ...],
    model: Model | None,
) -> Expr:
    assignment = Assignment(dict(values), kernels=dict(kernels))
    tails = [inner for inner in node.body.atoms(Int) if inner.kernel is not None]
    moving = any(is_bound_name(name) for tail in tails for name in free_in(sp.Tuple(tail.lower, tail.upper)))
    # Fubini takes a kernel's tail outside, where its range is the whole support.
    if moving and (swapped := normal_form(node, model)) != node:
        return _with_kernels(swapped, assignment, model)
    node = in_kernel_variable(node)
    variable, body = node.open()
    body = _with_kernels(body, assignment, model)
    kernel = node.kernel
    if kernel is None or kernel.name not in assignment.kernels:
        return Int(body, variable, node.lower, node.upper)
    weighted = body.xreplace({kernel.func(variable): sp.S.One})
    whole = model is not None and covers(node, model.kernel(kernel.name), model.assume)
    span = Range(variable, -sp.oo, sp.oo) if whole else Range(variable, node.lower, node.upper)
    return _against(assignment.kernels[kernel.name], weighted, span, assignment.values)


def _against(kernel: Distribution, body: Expr, span: Range, values: Mapping[Symbol, Expr]) -> Expr:
    def ordered(a: Expr, b: Expr) -> bool:
        return surely_ordered(a.xreplace(values), b.xreplace(values))

    if not ordered(span.lower, span.upper):
        raise Unsupported("an integral covers a part of a kernel's support that depends on open parameters")
    terms = []
    for weight, lag in kernel.masses:
        if ordered(span.lower, lag) and ordered(lag, span.upper):
            at_lag = body.xreplace({span.variable: lag})
            terms.append(weight * at_lag.xreplace({node: multiply_out(node) for node in at_lag.atoms(Past)}))
        elif not any(surely_positive(gap.xreplace(values)) for gap in (span.lower - lag, lag - span.upper)):
            raise Unsupported(f"it is open whether a point mass at {text(lag)} lies in an integral's range")
    for density, lower, upper in kernel.pieces:
        start = lower if ordered(span.lower, lower) else sp.Min(sp.Max(span.lower, lower), upper)
        end = upper if ordered(upper, span.upper) else sp.Max(sp.Min(span.upper, upper), lower)
        terms.append(Int(density.xreplace({LAG: span.variable}) * body, span.variable, start, end))
    return sp.Add(*terms)


@dataclass(frozen=True)
class Specialiser:
    """An assignment, applied so that nothing undefined is lost or left in an expression."""

    model: Model
    assignment: Assignment

    def __call__(self, expression: Expr) -> Expr:
        return substitute(expression, self.assignment, self.model)

    def guards(self, guards: Iterable[Guard]) -> tuple[Guard, ...]:
        return rewrite_guards(guards, self)

    def guarded(self, expression: Expr, guards: Sequence[Guard]) -> Expr:
        """Where one of the specialised guards fails, the value is of no account."""
        result = self(expression)
        if not is_undefined(result):
            return result
        if any(map(plainly_fails, guards)):
            return sp.S.Zero
        raise Unsupported(f"{text(expression)} has no value for these parameters")

    def conditions(self, conditions: Iterable[Condition]) -> tuple[Condition, ...]:
        kept = []
        for condition in conditions:
            relation, guards = condition.relation.map(self), self.guards(condition.guards)
            sides, fails = sp.Tuple(relation.left, relation.right), any(map(plainly_fails, guards))
            if not fails and is_undefined(sides) and (has_odd_root(sides) or split_radicands(guards)):
                raise Unsupported(f"with these values it is open whether {condition} is defined")
            if fails or is_undefined(sides):
                kept.append(Condition(Relation(sp.S.Zero, ">"), (), str(condition)))
            elif guards or not truth(relation):
                kept.append(Condition(relation, guards, condition.text))
        return tuple(kept)

    def function(self, function: FunctionClass) -> FunctionClass:
        others = {name: body for name, body in self.assignment.functions.items() if name != function.name}
        rest = replace(self, assignment=replace(self.assignment, functions=others))
        member = self.assignment.functions.get(function.name) if function.member is None else function.member

        def formula(body: sp.Lambda) -> sp.Lambda:
            return sp.Lambda(function.variables, rest(_applied(body, function.variables)))

        return replace(
            function,
            where=rest.conditions(function.where),
            assume=rest.conditions(function.assume),
            examples=tuple(e for e in map(formula, function.examples) if not is_undefined(e.expr)),
            member=None if member is None else formula(member),
        )


def specialise(model: Model, assignment: Assignment) -> Model:
    """The model with some parameters, functions and kernels fixed.

    What it takes for them to be admissible joins `assume`, or stays with the function's class.
    """
    fixed = constant_part(model, assignment)
    items = (tuple(table.items()) for table in (fixed.values, fixed.functions, fixed.kernels))
    return _specialised(model, *items, fixed.guards)


@lru_cache(maxsize=256)
def _specialised(model: Model, *parts: Any) -> Model:
    assignment = Assignment(dict(parts[0]), dict(parts[1]), dict(parts[2]), guards=parts[3])
    put = Specialiser(model, assignment)
    values, kernels = put.assignment.values, put.assignment.kernels
    assume = list(model.assume)
    if defined := (*assignment.guards, *(g for value in values.values() for g in guards_of(value, model))):
        assume.append(Condition(Relation(sp.S.One, ">"), defined, "the fixed values are defined"))
    for kernel in model.kernels:
        if kernel.name in kernels:
            assume += _is_distribution(kernels[kernel.name], kernel)
    guards = tuple(put.guards(row) for row in model.guards) or ((),) * len(model.states)
    return replace(
        model,
        parameters=tuple(parameter for parameter in model.parameters if parameter not in values),
        drift=tuple(put.guarded(entry, row) for entry, row in zip(model.drift, guards, strict=True)),
        diffusion=tuple(
            tuple(put.guarded(entry, row) for entry in entries)
            for entries, row in zip(model.diffusion, guards, strict=True)
        ),
        guards=guards,
        assume=put.conditions(assume),
        domain=put.conditions(model.domain),
        functions=tuple(map(put.function, model.functions)),
        kernels=tuple(
            KernelClass(k.name, put(k.lower), put(k.upper)) for k in model.kernels if k.name not in kernels
        ),
    )


def constant_part(model: Model, assignment: Assignment) -> Assignment:
    """The assignment without its time, states and history, once the rest is seen to be constant."""
    moving = {t, *model.states}
    values = {name: value for name, value in assignment.values.items() if name not in moving}
    open_functions = {function.name for function in model.functions if function.member is None}
    functions = {name: body for name, body in assignment.functions.items() if name in open_functions}
    kernels = {k.name: assignment.kernels[k.name] for k in model.kernels if k.name in assignment.kernels}
    parts = [*values.values(), *functions.values()]
    parts += [
        part for kernel in kernels.values() for entry in kernel.masses + kernel.pieces for part in entry
    ]
    private = {variable for function in model.functions for variable in function.variables}
    for part in parts:
        if part.free_symbols & (moving | private) or part.has(Past, Call, Density) or is_undefined(part):
            raise Unsupported(f"{part} is not a constant")
    if not all(name.is_Symbol and not is_bound_name(name) and name not in private for name in values) or any(
        value.has(sp.oo, -sp.oo) and not value.has(Int) for value in values.values()
    ):
        raise Unsupported("only parameters take values, and those are finite")
    return Assignment(values, functions, kernels, {}, assignment.guards)


def _is_distribution(kernel: Distribution, declared: KernelClass) -> list[Condition]:
    """That the kernel is a probability distribution on its declared support."""
    why = f"{declared.name} is a distribution on [{text(declared.lower)}, {text(declared.upper)}]"
    relations, guards, total = [], [], sp.S.Zero

    def at_most(a: Expr, b: Expr) -> None:
        if not surely_ordered(a, b):
            relations.append(
                Relation(sp.S.Zero, ">") if a.is_infinite or b.is_infinite else Relation(a, "<=", b)
            )

    for weight, lag in kernel.masses:
        for a, b in ((sp.S.Zero, weight), (declared.lower, lag), (lag, declared.upper)):
            at_most(a, b)
        guards += [*guards_of(weight), *guards_of(lag)]
        total += weight
    for density, lower, upper in kernel.pieces:
        for a, b in ((declared.lower, lower), (lower, upper), (upper, declared.upper)):
            at_most(a, b)
        guards += [*guards_of(lower), *guards_of(upper)]
        if shape_and_rate := gamma_parameters(Distribution(pieces=((density, lower, upper),))):
            relations += [Relation(value, ">") for value in shape_and_rate]
            total += 1
        else:
            mass = Int(density, LAG, lower, upper)
            signed = [Guard(why, ((Relation(density, ">="),),))]
            guards += [*guards_of(mass), *under_integral(signed, Range(LAG, lower, upper), False)]
            total += normal_form(mass)
    relations.append(Relation(sp.cancel(total) if total.is_rational_function() else total, "==", sp.S.One))
    return [Condition(r, tuple(guards) if r is relations[-1] else (), why) for r in relations]


def gamma_parameters(kernel: Distribution) -> tuple[Expr, Expr] | None:
    factors = sp.Mul.make_args(kernel.pieces[0][0])
    decay = slope(sp.Add(*(factor.args[0] for factor in factors if isinstance(factor, sp.exp))), LAG)
    shape = 1 + sp.Add(*(factor.as_base_exp()[1] for factor in factors if factor.as_base_exp()[0] == LAG))
    return (shape, -decay) if decay and kernel == gamma(shape, -decay) else None
