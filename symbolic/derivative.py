"""Derivatives of real expressions. SymPy's own bring in complex parts and delta functions."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol
from itocheck.symbolic.printing import text


@lru_cache(maxsize=1 << 16)
def free_in(expression: Expr) -> frozenset[Symbol]:
    if isinstance(expression, Int):
        inside = free_in(expression.body) - {expression.variable}
        return inside | free_in(expression.lower) | free_in(expression.upper)
    if expression.is_Symbol:
        return frozenset((expression,))
    return frozenset().union(*map(free_in, expression.args))


def derivative(expression: Expr, wrt: Symbol) -> Expr:
    """The derivative wherever the expression is smooth: away from the kinks of abs, sign, min and max."""
    if wrt not in free_in(expression):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    parts = expression.args
    if expression.is_Add:
        return sp.Add(*(derivative(part, wrt) for part in parts))
    if expression.is_Mul:
        varying = [i for i, part in enumerate(parts) if wrt in free_in(part)]
        return sp.Add(*(sp.Mul(*parts[:i], derivative(parts[i], wrt), *parts[i + 1 :]) for i in varying))
    if expression.is_Pow:
        base, power = parts
        result = power * base ** (power - 1) * derivative(base, wrt) if wrt in free_in(base) else sp.S.Zero
        if wrt in free_in(power):
            result += expression * sp.log(base) * derivative(power, wrt)
        return result
    if isinstance(expression, Int):
        return _leibniz(expression, wrt)
    if isinstance(expression, (sp.Min, sp.Max)):
        first, rest = parts[0], expression.func(*parts[1:])
        side = sp.sign(first - rest) * (1 if isinstance(expression, sp.Max) else -1)
        return ((1 + side) * derivative(first, wrt) + (1 - side) * derivative(rest, wrt)) / 2
    return _outer_derivative(expression) * derivative(parts[0], wrt)


def _outer_derivative(node: Expr) -> Expr:
    if isinstance(node, sp.Abs):
        return sp.sign(node.args[0])
    if isinstance(node, sp.sign):
        return sp.S.Zero
    if isinstance(node, (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)):
        return node.fdiff()
    if isinstance(node, Past):
        raise InputError(
            f"it has no generator: the past state {node.name} enters outside an integral over its time, "
            "and a path has no derivative",
            f"Integrate over the past, as in integral({node.name}(u)^2, u, t - delay, t). "
            "An abstract kernel alone does not smooth it, since it may be a point mass.",
        )
    if isinstance(node, Call):
        raise InputError(
            f"it has no generator: {node.name} is locally Lipschitz, and may have no derivative",
            f"Fix {node.name} in a scenario, or keep it under an integral over the past.",
        )
    raise InputError(f"it has no generator: {text(node)} has no derivative", "Use a smooth function.")


def _leibniz(integral: Int, wrt: Symbol) -> Expr:
    variable, body = integral.open()
    if any(wrt in free_in(node) for node in body.atoms(sp.sign)):
        raise InputError("it has no generator: an integrand jumps", "Split the integral at the jump.")
    result = Int(derivative(body, wrt), variable, integral.lower, integral.upper)
    for limit, sign in ((integral.upper, 1), (integral.lower, -1)):
        if wrt in free_in(limit):
            if isinstance(integral.kernel, Density):
                raise InputError(
                    f"it has no generator: a limit moves in an integral against {integral.kernel.name}, "
                    "which may have point masses",
                    "Integrate against the kernel outermost, over its whole support.",
                )
            result += sign * integral.at(limit) * derivative(limit, wrt)
    return result
