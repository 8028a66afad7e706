"""The nodes that itocheck adds to SymPy.

Parameters and present states are plain real symbols. They carry no sign assumption, so SymPy
never simplifies on a hypothesis that a certificate does not record.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, TypeAlias

import sympy as sp

Expr: TypeAlias = sp.Expr
Symbol: TypeAlias = sp.Symbol


def symbol(name: str) -> Symbol:
    return sp.Symbol(name, real=True)


t = symbol("t")


class Opaque:
    """SymPy never evaluates the node numerically, and its printers show it as itocheck does."""

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _sympystr(self, printer: Any) -> str:
        from itocheck.symbolic.printing import text

        return text(self)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        from itocheck.symbolic.printing import latex

        shown = rf"\left({latex(self)}\right)" if isinstance(self, Int) else latex(self)
        return shown if exp is None else f"{shown}^{{{exp}}}"


class Named(Opaque, sp.Function):
    """A function that a model declares. Each name gets a subclass of its own."""

    name: ClassVar[str]
    is_real = True

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _rebuild, (type(self).__base__, self.name, self.args)


class Past(Named):
    """A state at an absolute time, such as I(t - T). At time t it becomes the plain symbol."""

    @classmethod
    def eval(cls, time: Expr) -> Expr | None:
        return symbol(cls.name) if time == t else None

    @property
    def state(self) -> Symbol:
        return symbol(self.name)

    @property
    def lag(self) -> Expr:
        return sp.expand(t - self.args[0])


class Call(Named):
    """An abstract function, applied."""


class Density(Named):
    """An abstract kernel, applied. f(s) ds is any probability measure on the support, with or
    without point masses, and an integral against it includes both of its ends."""


@cache
def _subclass(base: type, name: str) -> Any:
    # The prefix keeps a user's name from selecting one of SymPy's printing methods.
    return type(f"{base.__name__}_{name}", (base,), {"name": name})


def _rebuild(base: type, name: str, arguments: tuple[Expr, ...]) -> Expr:
    return _subclass(base, name)(*arguments)


def past(state: Symbol, time: Expr) -> Expr:
    return _subclass(Past, state.name)(time)


def call(name: str, *arguments: Expr) -> Expr:
    return _subclass(Call, name)(*arguments)


def density(name: str, argument: Expr) -> Expr:
    return _subclass(Density, name)(argument)


def is_bound_name(variable: Symbol) -> bool:
    return variable.name.startswith("#")


class Int(Opaque, sp.Expr):
    """Int(body, variable, lower, upper): one definite integral, never evaluated by SymPy.

    The variable is renamed #1, #2, ... by nesting height, so renamed integrals are equal. To work
    inside one, use `at` or `open`; a bare xreplace of the variable would reach other integrals.
    """

    is_real = True
    is_commutative = True
    is_number = False

    def __new__(cls, body: Any, variable: Symbol, lower: Any, upper: Any) -> Any:
        body, lower, upper = (sp.sympify(part, strict=True) for part in (body, lower, upper))
        if body == 0 or (lower == upper and not body.has(Density)):
            return sp.S.Zero
        height = 1 + max((int(inner.variable.name[1:]) for inner in body.atoms(Int)), default=0)
        taken = (body.free_symbols - {variable}) | lower.free_symbols | upper.free_symbols
        while symbol(f"#{height}") in taken:
            height += 1
        bound = symbol(f"#{height}")
        if bound != variable:
            body = body.xreplace({variable: bound})
        return sp.Expr.__new__(cls, body, bound, lower, upper)

    @property
    def body(self) -> Expr:
        return self.args[0]

    @property
    def variable(self) -> Symbol:
        return self.args[1]

    @property
    def lower(self) -> Expr:
        return self.args[2]

    @property
    def upper(self) -> Expr:
        return self.args[3]

    @property
    def free_symbols(self) -> set[Symbol]:
        return (self.body.free_symbols - {self.variable}) | self.lower.free_symbols | self.upper.free_symbols

    @property
    def kernel(self) -> Density | None:
        """The abstract kernel that this integral is taken against, if any."""
        found = [node for node in self.body.atoms(Density) if self.variable in node.free_symbols]
        return min(found, key=sp.default_sort_key, default=None)

    def at(self, value: Expr) -> Expr:
        """The integrand at a value of the variable."""
        return self.body.xreplace({self.variable: value})

    def open(self) -> tuple[Symbol, Expr]:
        """A fresh variable and the integrand written in it."""
        fresh = sp.Dummy("s", real=True)
        return fresh, self.at(fresh)

    def _eval_subs(self, old: Expr, new: Expr) -> Expr | None:
        return self if old == self.variable else None

    def _eval_derivative(self, wrt: Symbol) -> Expr:
        """Leibniz's rule."""
        variable, body = self.open()
        result = Int(body.diff(wrt), variable, self.lower, self.upper)
        for limit, sign in ((self.upper, 1), (self.lower, -1)):
            if wrt in limit.free_symbols:
                result += sign * self.at(limit) * limit.diff(wrt)
        return result


class Operator(Opaque, sp.Function):
    """A bracket operator of the language, such as L[V], before it is expanded."""

    keyword: ClassVar[str]
    is_real = True
    is_number = False


class Generator(Operator):
    keyword = "L"


class Noise(Operator):
    """Noise(V, symbol of W)."""

    keyword = "noise"


class Mean(Operator):
    keyword = "E"


class Initial(Operator):
    keyword = "initial"


class Exponent(Operator):
    keyword = "exponent"


class Average(Operator):
    keyword = "average"


class Limit(Operator):
    keyword = "limit"


OPERATORS: dict[str, Any] = {
    operator.keyword: operator for operator in (Generator, Noise, Mean, Initial, Exponent, Average, Limit)
}
FUNCTIONS: dict[str, Any] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": sp.tanh,
    "sign": sp.sign,
}


def outermost(expression: Expr, *kinds: type) -> list[Expr]:
    """The nodes of these kinds that lie inside no other such node, in a reproducible order."""
    found: set[Expr] = set()
    walk = sp.preorder_traversal(expression)
    for node in walk:
        if isinstance(node, kinds):
            found.add(node)
            walk.skip()
    return sorted(found, key=sp.default_sort_key)


def put_in(expression: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    """Like xreplace, for values that may hold the variable of an enclosing integral."""
    integrals = {}
    for node in outermost(expression, Int):
        variable, body = node.open()
        integrals[node] = Int(put_in(body, values), variable, *(put_in(end, values) for end in node.args[2:]))
    return expression.xreplace({**values, **integrals})
