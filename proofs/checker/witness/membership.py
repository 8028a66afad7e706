"""That a witness's functions, kernels and history are real members of their classes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.witness.conditions import (
    NO_MODEL,
    PAST,
    holds_at,
    holds_over,
    needs,
    true_over,
    unmet,
)
from itocheck.proofs.checker.witness.evaluation import instantiate, value_at
from itocheck.proofs.checker.witness.inert import infinite
from itocheck.proofs.checker.witness.ranges import bounded
from itocheck.proofs.checker.witness.signs import sign
from itocheck.proofs.evidence import Premise, require
from itocheck.proofs.goals import Obligation, Setting
from itocheck.symbolic.assignment import LAG, Assignment, Distribution
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.model import FunctionClass, KernelClass, Model
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol, past, symbol, t
from itocheck.symbolic.relations import Condition, Range, Relation

_CONTINUOUS = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.Abs, sp.Min, sp.Max)
_KINKS = (sp.Abs, sp.Min, sp.Max)


def is_formula(expr: Expr, variables: set[Symbol]) -> bool:
    """Whether the expression is built from these variables and real numbers by continuous operations."""
    if expr.is_Symbol:
        return expr in variables
    if expr.is_Rational or expr in (sp.pi, sp.E) or (isinstance(expr, sp.CRootOf) and expr.is_real):
        return True
    if isinstance(expr, sp.gamma):
        return bool(expr.args[0].is_Rational)
    if isinstance(expr, Int) and not expr.free_symbols:
        limits = all(infinite(end) or is_formula(end, set()) for end in (expr.lower, expr.upper))
        return limits and is_formula(expr.body, {expr.variable})
    return isinstance(expr, _CONTINUOUS) and all(is_formula(part, variables) for part in expr.args)


def require_number(value: Expr, what: str) -> None:
    real = is_formula(value, set()) and unmet(needs((value,)), Assignment()) is None
    require(real, f"{what} is not shown to be a real number")


def require_kernel(kernel: KernelClass, point: Assignment) -> None:
    """The masses and densities are not negative, lie within the support, and add up to 1."""
    name = kernel.name
    require(name in point.kernels, f"the witness has no kernel {name}")
    distribution: Distribution = point.kernels[name]
    facts = [Relation(weight, ">=") for weight, _ in distribution.masses]
    numbers = [number for mass in distribution.masses for number in mass]
    spans = [(lag, lag) for _, lag in distribution.masses]
    total = sp.Add(*(weight for weight, _ in distribution.masses))
    for density, lower, upper in distribution.pieces:
        numbers += [lower] if upper == sp.oo else [lower, upper]
        facts += [] if upper == sp.oo else [Relation(lower, "<", upper)]
        spans.append((lower, upper))
        total += Int(density, LAG, lower, upper)
    for number in numbers:
        require_number(number, f"a weight or lag of {name}")
    for lower, upper in spans:
        require(upper != sp.oo or kernel.upper == sp.oo, f"{name} reaches beyond its support")
        facts.append(Relation(kernel.lower, "<=", lower))
        facts += [] if kernel.upper == sp.oo else [Relation(upper, "<=", kernel.upper)]
    require(all(holds_at(fact, point) for fact in facts), f"{name} is not a distribution within its support")
    for density, lower, upper in distribution.pieces:
        signed = is_formula(density, {LAG}) and holds_over(
            Condition(Relation(density, ">=")), (Range(LAG, lower, upper),), point, NO_MODEL
        )
        require(signed, f"the density of {name} is not shown to be defined and not negative")
    require(holds_at(Relation(total, "==", 1), point), f"the total mass of {name} is not shown to be 1")


def has_density(kernel: Density, box: tuple[Range, ...], point: Assignment) -> bool:
    """Whether the witness's kernel has a positive density at its argument, throughout the box."""
    lag = kernel.args[0]
    for density, lower, upper in point.kernels[kernel.name].pieces:
        facts = [Relation(lag, ">=", lower), Relation(density.xreplace({LAG: lag}), ">")]
        facts += [] if upper == sp.oo else [Relation(lag, "<=", upper)]
        if all(true_over(fact, box, point) for fact in facts):
            return True
    return False


def require_history(model: Model, point: Assignment) -> None:
    """The history is continuous and bounded, ends at the present values, and stays in the domain."""
    for state, path in point.history.items():
        require(
            state in model.states and is_formula(path, {t}), f"the history of {state} is not a formula in t"
        )
        moved = path.xreplace({t: PAST.variable})
        # 0^0 aside, which `needs` excludes, these operations are continuous where they are defined.
        defined = holds_over(Condition(Relation(moved, "==", moved)), (PAST,), Assignment(), NO_MODEL)
        require(
            defined and bounded(instantiate(moved), PAST),
            f"the history of {state} is not shown to be bounded",
        )
        if state in point.values:
            jump = value_at(path - point.values[state], Assignment())
            require(sign(jump) == 0, f"the history of {state} does not end at its present value")
    earlier = {state: past(state, t + PAST.variable) for state in point.history}
    for condition in model.domain:
        require(not condition.relation.has(t, Past), "the domain depends on time")
        then = condition.map(lambda side: side.xreplace(earlier))
        require(holds_over(then, (PAST,), point, model), f"the history is not shown to satisfy {condition}")


def function_premises(function: FunctionClass, model: Model, point: Assignment) -> list[Premise]:
    """What makes the point's member locally Lipschitz on `where`, with the class's bounds and shape.

    `point.functions` holds every member, also those that a scenario has fixed.
    """
    name, variables = function.name, function.variables
    member = point.functions[name]
    require(len(member.variables) == len(variables), f"{name} has the wrong number of arguments")
    values = {key: value for key, value in point.values.items() if key not in variables}

    def with_members(side: Expr) -> Expr:
        return side.replace(lambda node: isinstance(node, Call), lambda node: _applied(point, node))

    def concrete(side: Expr) -> Expr:
        result = with_members(side).xreplace(values)
        require(not result.has(sp.nan, sp.zoo, sp.I), f"{name} or its class is undefined")
        return result

    def guarded(condition: Condition) -> Condition:
        relation = condition.relation
        guards = (*condition.guards, *needs((relation.left, relation.right), model))
        return Condition(relation, guards, condition.text).map(concrete)

    formula = member.expr.xreplace(dict(zip(member.variables, variables, strict=True)))
    require(is_formula(formula, {*variables, *values}), f"{name} is not a continuous formula")
    # Leaving a condition's guards out of a hypothesis only widens it.
    where = tuple(Condition(condition.relation.map(concrete)) for condition in function.where)
    region = Setting(Model(parameters=variables), where)
    premises = [
        Premise(f"{name} is locally Lipschitz", Obligation(region, relation.map(concrete)))
        for relation in dict.fromkeys(_lipschitz(formula, set(variables), values))
    ]
    for condition in function.assume:
        bound = guarded(condition)
        premises.append(
            Premise(f"{name} satisfies {condition}", Obligation(region, bound.relation, bound.guards))
        )
    for shape in function.shape:
        premises += [Premise(f"{name} is {shape}", goal) for goal in _shape(shape, concrete(formula), region)]
    return premises


def _applied(point: Assignment, node: Call) -> Expr:
    member = point.functions[node.name]
    return member.expr.xreplace(dict(zip(member.variables, node.args, strict=True)))


def _lipschitz(formula: Expr, variables: set[Symbol], values: dict[Symbol, Expr]) -> Iterator[Relation]:
    """Where these hold, each operation is locally Lipschitz in its arguments, and so is their composition."""
    for node in sp.postorder_traversal(formula):
        if isinstance(node, sp.log):
            yield Relation(node.args[0], ">")
        elif node.is_Pow and not (node.exp.is_Integer and node.exp >= 0):
            exponent = node.exp.xreplace(values)
            if exponent.is_Integer and exponent != 0:
                yield from [Relation(node.base, "!=")] if exponent < 0 else []
            else:
                gentle = exponent.is_Rational and exponent > (1 if node.base.free_symbols & variables else 0)
                yield Relation(node.base, ">=" if gentle else ">")


def _shape(shape: str, formula: Expr, region: Setting) -> list[Obligation]:
    """Monotone means in each argument, and concave or convex means jointly."""
    variables = region.model.parameters
    monotone, sense = (
        shape in ("increasing", "decreasing"),
        ">=" if shape in ("increasing", "convex") else "<=",
    )
    if isinstance(formula, (sp.Min, sp.Max) if monotone else sp.Max if shape == "convex" else sp.Min):
        parts = [(part, region) for part in formula.args]
        if all(
            part.is_polynomial(*variables) and sp.total_degree(part, *variables) <= 1 for part, _ in parts
        ):
            return [goal for part in parts for goal in _shape(shape, *part)]
    convex = all(_is_half_space(condition.relation, variables) for condition in region.given)
    smooth = not formula.has(*_KINKS) and all(
        node.exp.is_Integer or not node.base.free_symbols for node in formula.atoms(sp.Pow)
    )
    if convex and smooth and monotone:
        return [Obligation(region, Relation(sp.factor(derivative(formula, x)), sense)) for x in variables]
    if convex and monotone and len(variables) == 1:
        # A Lipschitz function is the integral of its derivative, which this formula gives almost everywhere.
        return [Obligation(region, Relation(derivative(formula, variables[0]), sense))]
    if convex and smooth and len(variables) == 1:
        return [Obligation(region, Relation(sp.factor(formula.diff(variables[0], 2)), sense))]
    others = tuple(symbol(f"{x.name}'") for x in variables)
    weight = symbol("%weight")
    second = dict(zip(variables, others, strict=True))
    pair = region.assuming(*(c.map(lambda side: side.xreplace(second)) for c in region.given))
    pair = replace(pair, model=Model(parameters=(*variables, *others)))
    if monotone:
        ordered = pair.assuming(*(Relation(x, "<=", y) for x, y in second.items()))
        return [Obligation(ordered, Relation(formula.xreplace(second), sense, formula))]
    # On a convex set, midpoints are enough for a continuous function.
    share = sp.S.Half if convex else weight
    between = {x: share * x + (1 - share) * y for x, y in second.items()}
    if not convex:
        inside = (c.map(lambda side: side.xreplace(between)) for c in region.given)
        pair = pair.assuming(Relation(weight, ">="), Relation(weight, "<=", 1), *inside)
    chord = share * formula + (1 - share) * formula.xreplace(second)
    return [Obligation(pair, Relation(chord, sense, formula.xreplace(between)))]


def _is_half_space(relation: Relation, variables: tuple[Symbol, ...]) -> bool:
    gap = relation.gap
    return (
        relation.op != "!=" and bool(gap.is_polynomial(*variables)) and sp.total_degree(gap, *variables) <= 1
    )
