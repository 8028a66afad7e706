"""General facts about functions. A law maps its arguments to implications, each of which is true
wherever the arguments and its conclusion are defined."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, consequences, infinite
from itocheck.proofs.evidence import require
from itocheck.symbolic.model import FunctionClass
from itocheck.symbolic.nodes import Call, Density, Expr, Int, call, density, t
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.substitute import at_time


class Implication(NamedTuple):
    conclusion: Relation
    conditions: tuple[Relation, ...] = ()


Implications = Iterator[Implication]
R = Relation


def _always(*relations: Relation) -> Implications:
    return map(Implication, relations)


def _if(conclusion: Relation, *conditions: Relation) -> Implication:
    return Implication(conclusion, conditions)


def _order(smaller: Expr, larger: Expr, x: Expr, y: Expr, *conditions: Relation) -> Implications:
    """x < y gives smaller < larger, and likewise with <=."""
    return (_if(R(smaller, op, larger), R(x, op, y), *conditions) for op in ("<", "<="))


def exp_tangent(_: Context, x: Expr) -> Implications:
    return _always(R(sp.exp(x), ">=", 1 + x))


def log_tangent(_: Context, u: Expr) -> Implications:
    yield _if(R(sp.log(u), "<=", u - 1), R(u, ">"))


def log_strictly_below(_: Context, u: Expr) -> Implications:
    yield _if(R(sp.log(u), "<", u - 1), R(u, ">"), R(u, "!=", 1))


def log_gap(_: Context, u: Expr) -> Implications:
    """u - 1 - log u is the integral of (v - 1)/v from 1 to u, along which v < 1 + u."""
    yield _if(R(u - 1 - sp.log(u), ">=", (u - 1) ** 2 / (2 * (1 + u))), R(u, ">"))


def exp_order(_: Context, x: Expr, y: Expr) -> Implications:
    return _order(sp.exp(x), sp.exp(y), x, y)


def log_order(_: Context, x: Expr, y: Expr) -> Implications:
    return _order(sp.log(x), sp.log(y), x, y, R(x, ">"))


def power_order(_: Context, x: Expr, y: Expr, p: Expr) -> Implications:
    """In the base."""
    yield from _order(x**p, y**p, x, y, R(x, ">="), R(p, ">"))
    yield from _order(y**p, x**p, x, y, R(x, ">"), R(p, "<"))
    yield _if(R(x**p, "<=", y**p), R(x, "<=", y), R(x, ">"), R(p, ">="))


def exponent_order(_: Context, base: Expr, p: Expr, q: Expr) -> Implications:
    yield _if(R(base**p, "<=", base**q), R(p, "<=", q), R(base, ">=", 1))
    yield _if(R(base**p, ">=", base**q), R(p, "<=", q), R(base, "<=", 1), R(base, ">"))
    yield _if(R(base**p, ">=", base**q), R(p, "<=", q), R(base, "<=", 1), R(base, ">="), R(p, ">"))


def power_step(_: Context, base: Expr, p: Expr, steps: Expr) -> Implications:
    """At a base of 0 both sides vanish, since p >= 0 there."""
    require(steps.is_Integer and steps > 0, "the step must be a positive whole number")
    yield _if(R(base ** (p + steps), "==", base**p * base**steps), R(base, ">"))
    yield _if(R(base ** (p + steps), "==", base**p * base**steps), R(p, ">="))


def bernoulli(_: Context, u: Expr, p: Expr) -> Implications:
    """u^p against its tangent at 1."""
    tangent = 1 + p * (u - 1)
    yield _if(R(u**p, ">=", tangent), R(p, ">=", 1), R(u, ">="))
    yield _if(R(u**p, ">=", tangent), R(p, "<="), R(u, ">"))
    yield _if(R(u**p, "<=", tangent), R(p, ">"), R(p, "<=", 1), R(u, ">="))


def magnitude(_: Context, u: Expr) -> Implications:
    size = sp.Abs(u)
    return _always(R(size, ">=", u), R(size, ">=", -u), R((size - u) * (size + u), "=="))


def sign(_: Context, u: Expr) -> Implications:
    s = sp.sign(u)
    yield from _always(
        R(s * u, "==", sp.Abs(u)), R(s, "<=", 1), R(s, ">=", -1), R((s - 1) * (s + 1) * u, "==")
    )
    yield _if(R(s, "=="), R(u, "=="))


def extreme(_: Context, node: Expr) -> Implications:
    require(isinstance(node, sp.Max | sp.Min), "the argument must be a maximum or a minimum")
    yield from _always(*(R(node, ">=" if isinstance(node, sp.Max) else "<=", part) for part in node.args))
    yield Implication(R(sp.Mul(*(node - part for part in node.args)), "=="))


def circle(_: Context, u: Expr) -> Implications:
    return _always(R(sp.sin(u) ** 2 + sp.cos(u) ** 2, "==", 1))


def sine(_: Context, u: Expr) -> Implications:
    s = sp.sin(u)
    yield from _always(R(s, "<=", 1), R(s, ">=", -1), R(s**2, "<=", u**2), R(u * s, "<=", u**2))
    yield from _always(R(u * s, ">=", u**2 - u**4 / 6))
    yield _if(R(s, "<=", u), R(u, ">="))
    yield _if(R(s, ">"), R(u, ">"), R(u, "<", sp.pi))
    yield _if(R(s, ">="), R(u, ">="), R(u, "<=", sp.pi))
    yield _if(R(u * s, ">="), R(u, ">=", -sp.pi), R(u, "<=", sp.pi))
    yield _if(R(u * s, ">=", 2 * u**2 / sp.pi), R(u, ">=", -sp.pi / 2), R(u, "<=", sp.pi / 2))


def cosine(_: Context, u: Expr) -> Implications:
    c = sp.cos(u)
    yield from _always(R(c, "<=", 1), R(c, ">=", -1), R(c, ">=", 1 - u**2 / 2))
    yield from _always(R(c, "<=", 1 - u**2 / 2 + u**4 / 24))
    yield _if(R(c, "<=", 1 - 2 * u**2 / sp.pi**2), R(u, ">=", -sp.pi), R(u, "<=", sp.pi))
    yield _if(R(c, ">"), R(u, ">", -sp.pi / 2), R(u, "<", sp.pi / 2))
    yield _if(R(c, ">="), R(u, ">=", -sp.pi / 2), R(u, "<=", sp.pi / 2))


def hyperbolic_tangent(_: Context, u: Expr) -> Implications:
    """1/(1 + u^2/3) <= tanh(u)/u <= 1, by two convergents of Lambert's continued fraction."""
    h = sp.tanh(u)
    yield from _always(R(h, "<", 1), R(h, ">", -1), R(h**2, "<=", u**2), R(h**2, "<=", u * h))
    yield from _always(R(u * h, "<=", u**2), R(u * h * (3 + u**2), ">=", 3 * u**2))
    yield _if(R(h, "<=", u), R(u, ">="))
    yield _if(R(h, ">=", u), R(u, "<="))


def tanh_as_exp(_: Context, u: Expr) -> Implications:
    return _always(R(sp.tanh(u) * (sp.exp(2 * u) + 1), "==", sp.exp(2 * u) - 1))


def slope(_: Context, first: Expr, second: Expr) -> Implications:
    """Two values of sin or cos, whose slopes lie in [-1, 1], or of tanh, whose slope lies in [0, 1]."""
    require(first.func == second.func and first.func in (sp.sin, sp.cos, sp.tanh), "not sin, cos or tanh")
    rise, run = first - second, first.args[0] - second.args[0]
    yield from _always(R(rise**2, "<=", run**2), R(rise * run, "<=", run**2))
    if first.func == sp.tanh:
        yield Implication(R(rise**2, "<=", rise * run))


def past_domain(context: Context, time: Expr) -> Implications:
    """The past lies in the domain."""
    for condition in context.model.domain if context.timeless_domain else ():
        for relation in consequences(condition):
            yield _if(relation.map(lambda side: at_time(side, context.model.states, time)), R(time, "<=", t))


def _class_of(context: Context, *values: Expr) -> FunctionClass:
    require(
        all(isinstance(value, Call) and value.func == values[0].func for value in values), "not one function"
    )
    function = context.model.function(values[0].name)
    require(all(len(value.args) == len(function.variables) for value in values), "wrong number of arguments")
    return function


def assumption(context: Context, value: Call) -> Implications:
    """What the class assumes, at the arguments of one call."""
    function = _class_of(context, value)
    point = dict(zip(function.variables, value.args, strict=True))
    for condition in function.assume:
        for relation in consequences(condition):
            yield Implication(relation.map(lambda side: side.xreplace(point)))


def sector(context: Context, value: Call) -> Implications:
    """Let z h(z) >= 0 for all real z, where h is a polynomial in z and in the function. Then h is continuous,
    so h(0) = 0. It thus has the sign of z, and two such factors have the same sign."""
    function = _class_of(context, value)
    require(len(function.variables) == 1 and not function.where, "not a function on the whole line")
    (z,), (u,), g = function.variables, value.args, sp.Dummy(real=True)
    factors = []
    for relation in (condition.relation for condition in function.assume):
        gap = relation.gap.xreplace({value.func(z): g})
        if relation.sense == ">=" and not gap.has(Call, Int) and gap.is_polynomial(z, g):
            h = sp.expand(gap / z)
            factors += [h.xreplace({z: u, g: value})] if h.has(g) and h.is_polynomial(z, g) else []
    for h in factors:
        yield from (_if(R(h, op), R(u, op)) for op in (">=", "<="))
    yield from _always(*(R(first * second, ">=") for first, second in combinations(factors, 2)))


def _directions(function: FunctionClass, positive: str, negative: str) -> list[int]:
    return [sign for sign, shape in ((1, positive), (-1, negative)) if shape in function.shape]


def congruence(context: Context, first: Expr, second: Expr) -> Implications:
    require(first.func == second.func and isinstance(first, sp.Function), "not one function")
    yield _if(R(first, "==", second), *(R(x, "==", y) for x, y in zip(first.args, second.args, strict=True)))


def monotone(context: Context, first: Call, second: Call) -> Implications:
    moves = [(x, y) for x, y in zip(first.args, second.args, strict=True) if x != y]
    for way in _directions(_class_of(context, first, second), "increasing", "decreasing"):
        yield _if(R(way * first, "<=", way * second), *(R(x, "<=", y) for x, y in moves))
        if len(moves) == 1:
            yield Implication(R(way * (first - second) * (moves[0][0] - moves[0][1]), ">="))


def chord(context: Context, left: Call, middle: Call, right: Call) -> Implications:
    """Three values along one argument: a concave function lies above its chords."""
    function = _class_of(context, left, middle, right)
    moves = [xs for xs in zip(left.args, middle.args, right.args, strict=True) if len(set(xs)) > 1]
    for way in _directions(function, "concave", "convex") if len(moves) == 1 else ():
        x, y, z = moves[0]
        excess = way * ((z - x) * middle - (z - y) * left - (y - x) * right)
        yield _if(R(excess, ">="), R(x, "<=", y), R(y, "<=", z))
        yield Implication(R((y - x) * (z - y) * (z - x) * excess, ">="))


def mean_of(context: Context, integral: Int) -> Callable[[Expr], Expr]:
    """The average, under the integral's own measure, of an expression in its variable."""
    variable, lower, upper, kernel = integral.variable, integral.lower, integral.upper, integral.kernel
    if kernel is None:
        require(not infinite(lower) and not infinite(upper), "an infinite range has no average")
        return lambda body: Int(body, variable, lower, upper) / (upper - lower)
    support = context.model.kernel(kernel.name)
    require((lower, upper) == (support.lower, support.upper), "the range must be the kernel's support")
    return lambda body: Int(density(kernel.name, variable) * body, variable, lower, upper)


def jensen(context: Context, integral: Int) -> Implications:
    """The average of a concave function's values is at most its value at the average."""
    value = integral.body if integral.kernel is None else integral.body / integral.kernel
    function, mean = _class_of(context, value), mean_of(context, integral)
    require(not value.has(Density), "the function's arguments hold a kernel")
    require(sum(integral.variable in x.free_symbols for x in value.args) == 1, "not just one argument varies")
    require(
        all(c.relation.op != "!=" and _affine(c.relation.gap, function) for c in function.where),
        "the function's domain is not evidently convex",
    )
    at_mean = call(
        function.name, *(mean(x) if integral.variable in x.free_symbols else x for x in value.args)
    )
    ordered = () if integral.kernel is not None else (R(integral.lower, "<", integral.upper),)
    for way in _directions(function, "concave", "convex"):
        yield _if(R(way * mean(value), "<=", way * at_mean), *ordered)


def _affine(expression: Expr, function: FunctionClass) -> bool:
    polynomial = expression.as_poly(*function.variables)
    return polynomial is not None and polynomial.total_degree() <= 1


def additivity(_: Context, integral: Int, cut: Expr) -> Implications:
    """Against a kernel this would count a point mass at the cut twice."""
    require(integral.kernel is None, "the integral is taken against a kernel")
    body, variable, lower, upper = integral.args
    return _always(R(integral, "==", Int(body, variable, lower, cut) + Int(body, variable, cut, upper)))


def reversal(_: Context, integral: Int) -> Implications:
    require(integral.kernel is None, "the integral is taken against a kernel")
    body, variable, lower, upper = integral.args
    return _always(R(integral, "==", -Int(body, variable, upper, lower)))


def partial_mass(_: Context, integral: Int) -> Implications:
    require(isinstance(integral.body, Density) and integral.body.args == (integral.variable,), "not a mass")
    yield _if(
        R(integral, "<=", 1),
        *(() if infinite(integral.upper) else (R(integral.lower, "<=", integral.upper),)),
    )


def laplace(_: Context, rate: Expr, power: Expr, start: Expr) -> Implications:
    """The integral of s^n exp(-r s) from a to infinity, by parts."""
    require(power.is_Integer and 0 <= power <= 50, "the power must be a small whole number")
    s = sp.Dummy(real=True)
    terms = (sp.ff(power, k) * start ** (power - k) / rate ** (k + 1) for k in range(power + 1))
    value = sp.exp(-rate * start) * sp.Add(*terms)
    yield _if(R(Int(s**power * sp.exp(-rate * s), s, start, sp.oo), "==", value), R(rate, ">"))


LAWS: dict[str, Callable[..., Implications]] = {
    law.__name__: law
    for law in (
        exp_tangent, log_tangent, log_strictly_below, log_gap, exp_order, log_order,
        power_order, exponent_order, power_step, bernoulli, magnitude, sign, extreme,
        circle, sine, cosine, hyperbolic_tangent, tanh_as_exp, slope,
        past_domain, assumption, sector, congruence, monotone, chord, jensen, additivity, reversal,
        partial_mass, laplace,
    )
}  # fmt: skip


@lru_cache(maxsize=16384)
def implications(context: Context, name: str, arguments: tuple[Expr, ...]) -> tuple[Implication, ...]:
    return tuple(LAWS[name](context, *arguments))
