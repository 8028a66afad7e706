"""Translate SymPy expressions to vector code, computing each shared part once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from itocheck.numeric import elementary
from itocheck.numeric.lanes import Routine, Value
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Symbol, symbol

FUNCTIONS: dict[type, Callable[[Value], Value]] = {
    sp.exp: elementary.exp,
    sp.log: elementary.log,
    expm1: elementary.expm1,
    log1p: elementary.log1p,
    sp.sin: elementary.sin,
    sp.cos: elementary.cos,
    sp.tanh: elementary.tanh,
    sp.sign: elementary.sign,
    sp.Abs: abs,
    sp.re: lambda x: x,  # SymPy writes it in abs(exp(x^p)), and whatever is defined is real
}


def without_cancellation(expression: Expr) -> Expr:
    """Rewrite exp(x) - 1 and log(1 + x), which as written vanish for a state below 1e-16."""
    if not expression.args or not expression.has(sp.exp, sp.log):
        return expression
    parts = [without_cancellation(part) for part in expression.args]
    if isinstance(expression, sp.log) and sp.S.One in sp.Add.make_args(parts[0]):
        return log1p(parts[0] - 1)
    if expression.is_Add:
        for part in parts:
            for growth in sp.Mul.make_args(part):
                if isinstance(growth, sp.exp) and -(factor := part / growth) in parts:
                    return sp.Add(*parts) - part + factor + factor * expm1(growth.args[0])
    return expression if tuple(parts) == expression.args else expression.func(*parts)


class Translator:
    """Emits `expressions` on demand. `leaves` emit what changes along a path. Any part that holds
    none of them is the same for every path and step, and comes from `constant` at run time."""

    def __init__(
        self,
        code: Routine,
        expressions: Sequence[Expr],
        leaves: Mapping[Symbol, Callable[[], Value]],
        constant: Callable[[Expr], Value],
    ) -> None:
        self.code, self.leaves, self.constant = code, leaves, constant
        self.constants: dict[Expr, Symbol] = {}
        hoisted = [self._hoist(without_cancellation(expression)) for expression in expressions]
        shared, results = sp.cse(hoisted, (symbol(f"%shared{n}") for n in range(10**9)), order="none")
        self.definitions, self.results = dict(shared), dict(zip(expressions, results, strict=True))
        self.formulas = {name: formula for formula, name in self.constants.items()}
        self.emitted: dict[Expr, Value] = {}

    def __call__(self, expression: Expr) -> Value:
        return self._emit(self.results[expression])

    def _is_fixed(self, expression: Expr) -> bool:
        return expression.free_symbols.isdisjoint(self.leaves)

    def _hoist(self, expression: Expr) -> Expr:
        if expression.is_Rational or expression in self.leaves:
            return expression
        if self._is_fixed(expression):
            if expression.could_extract_minus_sign() and not (-expression).could_extract_minus_sign():
                return -self._hoist(-expression)
            return self.constants.setdefault(expression, symbol(f"%constant{len(self.constants):04}"))
        parts = expression.args
        if expression.is_Add or expression.is_Mul:
            moving, fixed = sp.sift(parts, lambda part: not self._is_fixed(part), binary=True)
            parts = (*moving, expression.func(*fixed))
        if expression.is_Pow:
            return sp.Pow(*map(self._hoist, parts), evaluate=False)
        return expression.func(*map(self._hoist, parts))

    def _emit(self, expression: Expr) -> Value:
        if expression not in self.emitted:
            self.emitted[expression] = self._translate(expression).broadcast()
        return self.emitted[expression]

    def _translate(self, expression: Expr) -> Value:
        if expression in self.leaves:
            return self.leaves[expression]()
        if expression in self.definitions:
            return self._emit(self.definitions[expression])
        if expression in self.formulas:
            return self.constant(self.formulas[expression])
        if expression.is_Number:
            return self.code.vector(float(expression))
        if expression.is_Add:
            return self._sum(expression.args)
        if expression.is_Mul:
            left, right = self._factors(expression)
            return left * right
        if expression.is_Pow:
            return self._power(*expression.args)
        arguments = [self._emit(part) for part in expression.args]
        if isinstance(expression, sp.Min | sp.Max):
            return reduce(elementary.minimum if expression.func is sp.Min else elementary.maximum, arguments)
        if isinstance(expression, sp.Heaviside):
            return elementary.sign(arguments[0]).times_plus(0.5, 0.5)
        if expression.func not in FUNCTIONS:
            raise Unsupported(f"{expression.func} cannot be simulated")
        return FUNCTIONS[expression.func](*arguments)

    def _factors(self, product: Expr) -> tuple[Value, Value]:
        *others, last = product.args
        return reduce(Value.__mul__, map(self._emit, others)), self._emit(last)

    def _sum(self, terms: Sequence[Expr]) -> Value:
        first, *others = sorted(terms, key=lambda term: bool(term.is_Mul))
        total = self._emit(first)
        for term in others:
            if term.is_Mul and (-term).is_Mul:
                left, right = self._factors(term)
                total = left.times_plus(right, total)
            else:
                total = total + self._emit(term)
        return total

    def _power(self, base: Expr, exponent: Expr) -> Value:
        x = self._emit(base)
        if exponent.is_Rational and exponent.q in (1, 2, 4):
            for _ in range(exponent.q // 2):
                x = x.intrinsic("sqrt")
            return elementary.integer_power(x, exponent.p)
        return elementary.power(x, self._emit(exponent))
