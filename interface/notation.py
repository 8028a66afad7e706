"""The file language's own constructs, as SymPy expressions."""

from __future__ import annotations

from typing import Any

import sympy as sp

from itocheck.symbolic import nodes
from itocheck.symbolic.nodes import Expr, Symbol

t = nodes.t


def symbols(names: str) -> Any:
    """Real symbols, as `sympy.symbols(names, real=True)`."""
    return sp.symbols(names, real=True)


def past(state: Symbol, time: Expr) -> Expr:
    """The state at an earlier time: `past(I, t - tau)` is a file's I(t - tau)."""
    return nodes.past(state, time)


def integral(body: Expr, variable: Symbol, lower: Any, upper: Any) -> Expr:
    """A definite integral. `sympy.Integral` is accepted in its place."""
    return nodes.Int(body, variable, lower, upper)


def L(functional: Expr) -> Expr:
    """L[V], left for a model to carry out."""
    return nodes.Generator(functional)


def noise(functional: Expr, name: str | Symbol) -> Expr:
    """noise[V, W], the coefficient of dW in dV."""
    return nodes.Noise(functional, nodes.symbol(str(name)))


def E(quantity: Expr) -> Expr:
    """E[V], the mean at time t."""
    return nodes.Mean(quantity)


def initial(quantity: Expr) -> Expr:
    """initial[V], the value at time 0."""
    return nodes.Initial(quantity)


def exponent(quantity: Expr) -> Expr:
    """exponent[V], log|V|/t in the long run."""
    return nodes.Exponent(quantity)


def average(quantity: Expr) -> Expr:
    """average[V], the time average in the long run."""
    return nodes.Average(quantity)


def limit(quantity: Expr) -> Expr:
    """limit[V], the value in the long run."""
    return nodes.Limit(quantity)
