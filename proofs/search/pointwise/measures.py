"""Nested integrals as one integrand against a product measure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.pointwise.context import infinite
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.nodes import Density, Expr, Int, Symbol, density, symbol


@dataclass(frozen=True)
class Layer:
    """One variable of integration, named after its kernel so that integrals can share it."""

    variable: Symbol
    lower: Expr
    upper: Expr
    kernel: str | None


Measure = tuple[Layer, ...]


@lru_cache(maxsize=4096)
def opened(integral: Int) -> tuple[Measure, Expr]:
    """The layers of an integral in normal form, outermost first, and its integrand without the kernels."""
    layers: list[Layer] = []
    weight, inner = sp.S.One, integral
    while True:
        name = None if inner.kernel is None else inner.kernel.name
        variable = symbol(f"%{name or ''}{sum(layer.kernel == name for layer in layers)}")
        layers.append(Layer(variable, inner.lower, inner.upper, name))
        body = inner.at(variable) / (1 if name is None else density(name, variable))
        nested = [factor for factor in sp.Mul.make_args(body) if isinstance(factor, Int)]
        if len(nested) != 1:
            return tuple(layers), weight * body
        weight, inner = weight * body / nested[0], nested[0]


def is_regular(integral: Int) -> bool:
    """Whether its kernels are plain factors."""
    measure, body = opened(integral)
    return not any(variables_of(measure) & free_in(node) for node in body.atoms(Density))


def variables_of(measure: Measure) -> frozenset[Symbol]:
    return frozenset(layer.variable for layer in measure)


def over(measure: Measure, body: Expr) -> Expr:
    for layer in reversed(measure):
        weight = 1 if layer.kernel is None else density(layer.kernel, layer.variable)
        body = Int(weight * body, layer.variable, layer.lower, layer.upper)
    return body


def is_bounded(measure: Measure) -> bool:
    return all(layer.kernel or not (infinite(layer.lower) or infinite(layer.upper)) for layer in measure)


def joined(measures: Iterable[Measure]) -> Measure | None:
    """One measure that holds all the layers, kernels first, if they agree."""
    layers = list(dict.fromkeys(layer for measure in measures for layer in measure))
    if len(variables_of(tuple(layers))) < len(layers):
        return None
    return tuple(sorted(layers, key=lambda layer: layer.kernel is None))
