"""A normal form under which renamed, shifted and reordered integrals are equal.

Each integrand is a single product, with every factor that is free of the variable pulled out.
Kernels are integrated outermost, in the order of their names, and in their own argument. Plain
integrals run over the lag, as X(t - s), and a plain integral of a plain integral is reduced by parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.model import KernelClass, Model
from itocheck.symbolic.nodes import Density, Expr, Int, Named, Past, Symbol, is_bound_name, t
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.signs import surely_ordered, surely_positive


def normal_form(expression: Expr, model: Model | None = None) -> Expr:
    """Equal to the expression wherever that is defined and the model's assumptions hold."""
    return _normal(expression, _Known(model.kernels, model.assume) if model else _Known())


def covers(integral: Int, kernel: KernelClass, assume: tuple[Condition, ...]) -> bool:
    """Whether the range holds the kernel's whole support."""
    return surely_ordered(integral.lower, kernel.lower, assume) and surely_ordered(
        kernel.upper, integral.upper, assume
    )


def change_variable(integral: Int, sign: Expr, offset: Expr) -> Expr:
    """The same integral in the variable sign*old + offset, where sign is 1 or -1."""
    new = sp.Dummy("s", real=True)
    body = integral.at(sign * (new - offset))
    body = body.xreplace({node: multiply_out(node) for node in body.atoms(Past, Density)})
    ends = [
        sign * end if end.is_infinite else multiply_out(sign * end + offset)
        for end in (integral.lower, integral.upper)
    ]
    return Int(body, new, *ends[:: int(sign)])


def in_kernel_variable(integral: Int) -> Expr:
    """Write an integral against f(t - u) as one against f(s)."""
    kernel = integral.kernel
    if kernel is None or kernel.args[0] == integral.variable:
        return integral
    sign = slope(kernel.args[0], integral.variable)
    if sign not in (1, -1):
        return integral
    return change_variable(integral, sign, multiply_out(kernel.args[0] - sign * integral.variable))


def split_ranges(expression: Expr) -> Expr:
    """Measure each plain integral of a normal form from lag 0, so that adjacent ranges add up.

    This hides signs, so it serves identities only. It leaves alone any integrand that might be
    undefined outside its own range.
    """

    def split(node: Int) -> Expr:
        moving = [part for part in node.body.atoms(sp.Pow, sp.Function) if node.variable in free_in(part)]
        entire = all(
            (part.is_Pow and part.exp.is_Integer and part.exp > 0)
            or isinstance(part, (sp.exp, sp.Abs))
            or (isinstance(part, Past) and part.lag == node.variable)
            for part in moving
        )
        if not entire or node.body.has(Int) or node.lower == 0:
            return node
        variable, body = node.open()
        return Int(body, variable, 0, node.upper) - Int(body, variable, 0, node.lower)

    return multiply_out(expression, split)


@dataclass(frozen=True)
class _Known:
    kernels: tuple[KernelClass, ...] = ()
    assume: tuple[Condition, ...] = ()


def _normal(expression: Expr, known: _Known) -> Expr:
    return multiply_out(expression, lambda node: _normal_integral(node, known))


@lru_cache(maxsize=1 << 14)
def _normal_integral(integral: Int, known: _Known) -> Expr:
    integral = in_kernel_variable(integral)
    variable, body = integral.open()
    lower, upper = _normal(integral.lower, known), _normal(integral.upper, known)
    terms = []
    for term in sp.Add.make_args(_normal(body, known)):
        constant, moving = _split(term, variable)
        piece = Int(moving, variable, lower, upper)
        if isinstance(piece, Int):
            piece = _plain(piece, known) if piece.kernel is None else _against_kernel(piece, known)
        terms += [constant * part for part in sp.Add.make_args(piece)]
    return sp.Add(*terms)


def _split(term: Expr, variable: Symbol) -> tuple[Expr, Expr]:
    factors = sp.Mul.make_args(term)
    moving = [factor for factor in factors if variable in free_in(factor)]
    return sp.Mul(*(factor for factor in factors if factor not in moving)), sp.Mul(*moving)


def _sole_inner(body: Expr) -> tuple[Expr, Int] | None:
    """The body as weight*inner, where it holds one integral and is linear in it."""
    inner = [factor for factor in sp.Mul.make_args(body) if factor.has(Int)]
    return (body / inner[0], inner[0]) if len(inner) == 1 and isinstance(inner[0], Int) else None


def _swapped(outer: Int) -> Expr | None:
    """Fubini, over a rectangle or over the triangle that the inner variable cuts from the outer range."""
    variable, body = outer.open()
    if not (found := _sole_inner(body)):
        return None
    weight, inner = found
    second, inside = inner.open()
    lower, upper = inner.lower, inner.upper
    if variable not in free_in(lower) | free_in(upper):
        return Int(Int(weight * inside, variable, outer.lower, outer.upper), second, lower, upper)
    if outer.kernel is None and (lower, upper) == (variable, outer.upper):
        return Int(Int(weight * inside, variable, outer.lower, second), second, outer.lower, upper)
    if outer.kernel is None and (lower, upper) == (outer.lower, variable):
        return Int(Int(weight * inside, variable, second, outer.upper), second, lower, outer.upper)
    return None


def _against_kernel(integral: Int, known: _Known) -> Expr:
    kernel = integral.kernel
    assert kernel is not None
    for declared in known.kernels:
        if declared.name == kernel.name and covers(integral, declared, known.assume):
            if integral.body == kernel and kernel.args[0] == integral.variable:
                return sp.S.One
            variable, body = integral.open()
            integral = Int(body, variable, declared.lower, declared.upper)
    found = _sole_inner(integral.body)
    inner = found[1].kernel if found else None
    if inner is not None and inner.name < kernel.name and (swapped := _swapped(integral)) is not None:
        return _normal(swapped, known)
    return integral


def _plain(integral: Int, known: _Known) -> Expr:
    variable, body = integral.open()
    found = _sole_inner(body)
    if found and found[1].kernel is not None and (swapped := _swapped(integral)) is not None:
        return _normal(swapped, known)
    if (shifted := _in_lag(integral, known)) is not None:
        return shifted
    weight, inner = found or (body, sp.S.One)
    primitive = _primitive(weight, variable, known)
    if primitive is None or (found and (inner.kernel is not None or variable in free_in(inner.body))):
        return integral
    if found and (inner.lower.has(sp.sign) or inner.upper.has(sp.sign)):
        # A jump is no part of the derivative.
        return integral
    ends = []
    for end in (integral.lower, integral.upper):
        if not end.is_infinite:
            ends.append((primitive * inner).xreplace({variable: end}))
        elif _is_tame(inner) and surely_positive(-sp.sign(end) * _rate(weight, variable), known.assume):
            ends.append(sp.S.Zero)
        else:
            return integral
    rest = Int(primitive * derivative(inner, variable), variable, integral.lower, integral.upper)
    return _normal(ends[1] - ends[0] - rest, known)


def _is_tame(inner: Expr) -> bool:
    """Whether an inner integral, if any, grows no faster than a power: a history is bounded."""
    if not isinstance(inner, Int):
        return True
    plain = inner.body.xreplace({node: sp.Dummy() for node in inner.body.atoms(Past)})
    parts = (plain, inner.lower, inner.upper)
    return all(not part.has(sp.Function, Int, sp.oo, -sp.oo) and part.is_polynomial() for part in parts)


def _in_lag(integral: Int, known: _Known) -> Expr | None:
    """The integral with one past state at exactly t - s, or None if it is so already."""
    variable, body = integral.open()
    changes = set()
    for node in body.atoms(Past):
        lag = node.lag
        if (sign := slope(lag, variable)) in (1, -1):
            inner = {name: 0 for name in free_in(lag) if is_bound_name(name) and name not in free_in(body)}
            changes.add((sign, multiply_out((lag - sign * variable).xreplace(inner))))
    if not changes:
        return None

    def simplicity(change: tuple[Expr, Expr]) -> tuple[int, object]:
        # The other lags, seen from this one, do not depend on the variable in use.
        sign, offset = change
        others = [multiply_out(other - way * sign * offset) for way, other in changes]
        key = sp.Tuple(*sorted(others, key=sp.default_sort_key))
        return sum(other.could_extract_minus_sign() for other in others), sp.default_sort_key(key)

    best = min(sorted(changes, key=lambda c: (c != (1, 0), sp.default_sort_key(c))), key=simplicity)
    return None if best == (1, 0) else _normal(change_variable(integral, *best), known)


def _rate(weight: Expr, variable: Symbol) -> Expr:
    exponents = [factor.args[0] for factor in sp.Mul.make_args(weight) if isinstance(factor, sp.exp)]
    return slope(sp.Add(*exponents), variable) or sp.S.Zero


def _primitive(weight: Expr, variable: Symbol, known: _Known) -> Expr | None:
    """An antiderivative of s^k*exp(r*s), where r is zero or has an obvious sign."""
    if weight.has(Named, Int, t):
        return None
    rate = _rate(weight, variable)
    growth = multiply_out(sp.exp(rate * variable))
    base, power = (weight / growth).as_base_exp() if weight != growth else (variable, sp.S.Zero)
    if base != variable or not (power.is_Integer and power >= 0):
        return None
    if rate == 0:
        return variable ** (power + 1) / (power + 1)
    if not (surely_positive(rate, known.assume) or surely_positive(-rate, known.assume)):
        return None
    terms = [sp.ff(power, j) * variable ** (power - j) / (-rate) ** j for j in range(int(power) + 1)]
    return growth * sp.Add(*terms) / rate
