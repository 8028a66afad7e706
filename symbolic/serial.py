"""Expressions and models as JSON trees. Decoding builds nodes from a fixed table and runs no text."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from itocheck.symbolic import limits
from itocheck.symbolic.assignment import Assignment, Distribution
from itocheck.symbolic.model import FunctionClass, KernelClass, Model
from itocheck.symbolic.nodes import OPERATORS, Call, Density, Expr, Int, Past, call, density, past, symbol
from itocheck.symbolic.relations import Condition, Guard, Range, Relation

CONSTANTS = {"pi": sp.pi, "e": sp.E, "inf": sp.oo, "-inf": -sp.oo}
HEADS: dict[str, Any] = {
    "+": sp.Add,
    "*": sp.Mul,
    "^": sp.Pow,
    "integral": Int,
    "tuple": sp.Tuple,
    "lambda": sp.Lambda,
    **{f.__name__.lower(): f for f in (sp.exp, sp.log, sp.Abs, sp.Min, sp.Max, sp.sign, sp.gamma)},
    **{f.__name__: f for f in (sp.sin, sp.cos, sp.tan, sp.tanh, sp.sinh, sp.cosh, sp.atan)},
    **OPERATORS,
}
HEAD_NAMES = {head: name for name, head in HEADS.items()}
RECORDS = (Assignment, Condition, Distribution, FunctionClass, Guard, KernelClass, Model, Range, Relation)


def _encode_expression(node: Expr) -> Any:
    if node.is_Rational:
        return int(node) if node.is_Integer else ["/", node.p, node.q]
    if type(node) is sp.Symbol and node == symbol(node.name):
        return node.name
    for name, constant in CONSTANTS.items():
        if node is constant:
            return [name]
    if node is sp.S.IdentityFunction:
        return ["lambda", ["tuple", "x"], "x"]
    if isinstance(node, sp.CRootOf):
        return ["root", node.index, *map(int, node.poly.all_coeffs())]
    for kind, name in ((Past, "past"), (Call, "call"), (Density, "density")):
        if isinstance(node, kind):
            return [name, node.name, *map(_encode_expression, node.args)]
    if type(node) not in HEAD_NAMES:
        raise TypeError(f"{type(node).__name__} {node} has no saved form")
    return [HEAD_NAMES[type(node)], *map(_encode_expression, node.args)]


def _decode_expression(tree: Any) -> Expr:
    if type(tree) is int:
        return sp.Integer(tree)
    if isinstance(tree, str):
        return symbol(tree)
    head, *rest = tree
    if head in CONSTANTS:
        return CONSTANTS[head]
    if head in ("past", "call", "density"):
        name, arguments = str(rest[0]), [_decode_expression(part) for part in rest[1:]]
        if head == "past":
            return past(symbol(name), *arguments)
        return call(name, *arguments) if head == "call" else density(name, *arguments)
    parts = [_decode_expression(part) for part in rest]
    if head == "/":
        return sp.Rational(Fraction(*map(int, parts)))
    if head == "root":
        return sp.CRootOf(sp.Poly(list(map(int, parts[1:])), sp.Symbol("x")), int(parts[0]))
    if head in ("^", "gamma") and parts[-1].is_Rational and abs(parts[-1]) > 100 * limits.POWER:
        raise ValueError("a power is too large")
    if head == "^" and parts[1].is_Rational and limits.digits_of_power(*parts) > 100 * limits.NUMBER_DIGITS:
        raise ValueError("a number is too large")
    return HEADS[head](*parts)


def encode(value: Any) -> Any:
    """Lists stand for tuples. Each object has one key, which names its kind."""
    if value is None or isinstance(value, (bool, int, str)):
        return value
    if isinstance(value, sp.Basic):
        return {"expr": _encode_expression(value)}
    if isinstance(value, Fraction):
        return {"fraction": [value.numerator, value.denominator]}
    if isinstance(value, (list, tuple)):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {"map": [[encode(key), encode(item)] for key, item in value.items()]}
    if dataclasses.is_dataclass(value):
        fields = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    raise TypeError(f"{type(value).__name__} has no saved form")


def decode(tree: Any, records: Iterable[type] = ()) -> Any:
    """The inverse of `encode`. `records` are dataclasses to accept beside those of this package."""
    known = {record.__name__: record for record in (*RECORDS, *records)}

    def visit(node: Any) -> Any:
        if node is None or isinstance(node, (bool, int, str)):
            return node
        if isinstance(node, list):
            return tuple(map(visit, node))
        ((kind, content),) = node.items()
        if kind == "expr":
            return _decode_expression(content)
        if kind == "fraction":
            return Fraction(int(content[0]), int(content[1]))
        if kind == "map":
            return {visit(key): visit(item) for key, item in content}
        return known[kind](**{name: visit(item) for name, item in content.items()})

    return visit(tree)
