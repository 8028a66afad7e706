"""Itô's formula for functions and functionals: dV = L[V] dt + sum_k noise[V, W_k] dW_k.

A functional is a smooth function of t, of the present state and of integrals over the past. Once
each plain integral runs over absolute time, the past no longer moves with t, so the integrals have
finite variation and Leibniz's rule gives their derivative.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.guards import guards_of, tidy, under_integral
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import (
    Call,
    Expr,
    Generator,
    Int,
    Noise,
    Past,
    Symbol,
    is_bound_name,
    outermost,
    t,
)
from itocheck.symbolic.normal import change_variable, normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Guard, Range, Relation
from itocheck.symbolic.signs import surely_positive


@lru_cache(maxsize=1 << 12)
def generator(model: Model, functional: Expr) -> Expr:
    """L[V]. Raises InputError, with the reason, if V has none."""
    terms = [time_derivative(functional, model)]
    present = [i for i, state in enumerate(model.states) if state in free_in(functional)]
    for i in present:
        gradient = derivative(functional, model.states[i])
        terms.append(model.drift[i] * gradient)
        for j in (j for j in present if j >= i):
            rows = zip(model.diffusion[i], model.diffusion[j], strict=True)
            covariance = sp.Add(*(a * b for a, b in rows if a != 0 and b != 0))
            if covariance != 0:
                terms.append(covariance * derivative(gradient, model.states[j]) / (2 if i == j else 1))
    return sp.Add(*terms)


def noise(model: Model, functional: Expr, name: str) -> Expr:
    """The coefficient of dW in dV, for the noise of that name."""
    time_derivative(functional, model)
    return _along(model, functional, model.noises.index(name))


@lru_cache(maxsize=1 << 12)
def time_derivative(functional: Expr, model: Model | None = None) -> Expr:
    """The rate of change with the present state held fixed."""
    integrals = [node for node in outermost(functional, Int) if t in free_in(node)]
    names = {node: sp.Dummy(real=True) for node in integrals}
    outside = functional.xreplace(names)
    terms = [derivative(outside, t)]
    for node, name in names.items():
        rate = derivative(_in_absolute_time(normal_form(node, model)), t)
        terms.append(derivative(outside, name) * normal_form(rate, model))
    return sp.Add(*terms).xreplace({name: node for node, name in names.items()})


def _in_absolute_time(expression: Expr) -> Expr:
    def shifted(node: Int) -> Expr:
        if node.kernel is None:
            for time in sorted((past.args[0] for past in node.body.atoms(Past)), key=sp.default_sort_key):
                along, with_time = slope(time, node.variable), slope(time, t)
                if along and with_time and along.is_Rational:
                    node = change_variable(node, sp.S.One, with_time / along * t)
                    break
        variable, body = node.open()
        return Int(_in_absolute_time(body), variable, node.lower, node.upper)

    return expression.xreplace({node: shifted(node) for node in outermost(expression, Int)})


def generator_guards(model: Model, functional: Expr) -> tuple[Guard, ...]:
    """Where V is defined and smooth, and the equations of its present states are defined."""
    return tidy((*guards_of(functional, model), *_ito_guards(model, functional)))


def _ito_guards(model: Model, functional: Expr) -> list[Guard]:
    guards = _smoothness(functional, frozenset((*model.states, t)))
    for state, row in zip(model.states, model.guards, strict=False):
        if state in free_in(functional):
            guards += row
    # Leibniz's rule can weaken the decay of an integrand, or divide by a lag.
    rate = time_derivative(functional, model)
    return guards + [replace(guard, fails=()) for guard in guards_of(rate, model) if rate.has(Int)]


def _smoothness(node: Expr, moving: frozenset[Symbol]) -> list[Guard]:
    """Off these kinks Itô's formula holds. On them nothing is claimed, so no guard can fail."""
    if isinstance(node, Past) or not moving & free_in(node):
        return []
    if isinstance(node, Int):
        variable, body = node.open()
        inside = _smoothness(body, moving - {t})
        ends = _smoothness(node.lower, moving) + _smoothness(node.upper, moving)
        # Integration smooths no kink in time that is the same throughout the range.
        for part in sorted(body.atoms(sp.Pow, sp.Abs, sp.sign, sp.Min, sp.Max), key=sp.default_sort_key):
            if variable not in free_in(part) and not any(map(is_bound_name, free_in(part))):
                ends += _smoothness(part, moving & {t})
        # The integrand's value at a limit is the slope there, so a jump in it is a kink of the integral.
        for end in (end for end in (node.lower, node.upper) if (moving - {t}) & free_in(end)):
            for jump in sorted(body.atoms(sp.sign), key=sp.default_sort_key):
                if variable in free_in(jump) and not any(map(is_bound_name, free_in(jump))):
                    ends += _smoothness(jump.xreplace({variable: end}), moving)
        return ends + under_integral(inside, Range(variable, node.lower, node.upper), True)
    why, parts = f"{text(node)} must be twice differentiable", node.args
    found = []
    if node.is_Pow and (isinstance(node.base, sp.Abs) or not node.exp.is_Integer):
        steep = ((Relation(node.exp, ">", 2),),) if not moving & free_in(node.exp) else ()
        base = node.base.args[0] if isinstance(node.base, sp.Abs) else node.base
        found, parts = [Guard(why, ((Relation(base, "!="),), *steep))], (base, node.exp)
    elif isinstance(node, (sp.Abs, sp.sign)):
        found = [Guard(why, ((Relation(parts[0], "!="),),))]
    elif isinstance(node, (sp.Min, sp.Max)):
        found = [Guard(why, ((Relation(a, "!=", b),),)) for i, a in enumerate(parts) for b in parts[:i]]
    return [guard for part in parts for guard in _smoothness(part, moving)] + found


def _bends(model: Model, functional: Expr) -> list[Guard]:
    """A kink of an integrand at a noisy limit is a jump in the second derivative. Itô's formula survives
    that, so the theorems may pass over it, but L[V] has no one value there."""
    noisy = frozenset(
        x for x, row in zip(model.states, model.diffusion, strict=True) if any(g != 0 for g in row)
    )
    guards: list[Guard] = []
    for node in outermost(functional, Int):
        if noisy & free_in(node):
            variable, body = node.open()
            guards += under_integral(_bends(model, body), Range(variable, node.lower, node.upper), True)
            for end in (end for end in (node.lower, node.upper) if noisy & free_in(end)):
                guards += _smoothness(node.at(end), noisy) + _bends(model, end)
    return guards


def expand_operators(model: Model, expression: Expr) -> tuple[Expr, tuple[Guard, ...]]:
    """Carry out every L and noise, innermost first. The guards are those that Itô's formula adds."""
    guards: list[Guard] = []

    def carry_out(node: Expr) -> Expr:
        functional = visit(node.args[0])
        with _naming(functional):
            guards.extend(_ito_guards(model, functional))
            if isinstance(node, Generator):
                guards.extend(_bends(model, functional))
                return generator(model, functional)
            return noise(model, functional, node.args[1].name)

    def visit(node: Expr) -> Expr:
        return node.xreplace({found: carry_out(found) for found in outermost(node, Generator, Noise)})

    return visit(expression), tidy(guards)


def require_generators(expression: Expr, model: Model) -> None:
    """Raise InputError if L or noise is applied to a functional that has no generator."""
    for node in outermost(expression, Generator, Noise):
        if node.args[0].has(Past, Call, Generator, Noise):
            expand_operators(model, node)


@contextmanager
def _naming(functional: Expr) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        shown = textwrap.shorten(text(functional), 80, placeholder=" ...")
        raise InputError(error.cause.replace("it has", f"{shown} has", 1), error.remedy) from error


def ito_form(model: Model) -> Model:
    """The Itô form of a model whose equations were written in Stratonovich's sense."""
    for node in (node for row in model.diffusion for entry in row for node in entry.atoms(Past)):
        if not _never_present(node, model):
            cause = (
                f"the noise holds {text(node)}, whose delay may be 0, so the Stratonovich correction is open"
            )
            raise InputError(cause, "Assume that the delay is positive, or write the equations in Itô form.")
    drifts, guards = [], []
    for drift, row, own in zip(model.drift, model.diffusion, model.guards, strict=True):
        with _naming(sp.Add(*row)):
            correction = sp.Add(*(_along(model, entry, k) for k, entry in enumerate(row))) / 2
        added = [guard for entry in row for guard in _smoothness(entry, frozenset(model.states))]
        drifts.append(drift + correction)
        guards.append(tidy([*own, *added, *(replace(g, fails=()) for g in guards_of(correction, model))]))
    return replace(model, drift=tuple(drifts), guards=tuple(guards))


def _along(model: Model, functional: Expr, column: int) -> Expr:
    rows = zip(model.states, model.diffusion, strict=True)
    return sp.Add(*(row[column] * derivative(functional, state) for state, row in rows if row[column] != 0))


def _never_present(node: Past, model: Model) -> bool:
    """A positive lag, or one that a plain integral averages over, has no covariation with dW."""
    integrals = [found for row in model.diffusion for entry in row for found in entry.atoms(Int)]
    binders = [found for found in integrals if found.variable in free_in(node) and found.body.has(node)]
    if binders:
        return all(found.kernel is None for found in binders) and any(
            (rate := slope(node.lag, found.variable)) is not None
            and (surely_positive(rate, model.assume) or surely_positive(-rate, model.assume))
            for found in binders
        )
    return surely_positive(node.lag, model.assume)
