"""Concrete values for what a model leaves open: a scenario, or a witness."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from itocheck.symbolic.nodes import Expr, Symbol, symbol
from itocheck.symbolic.relations import Guard, Rewrite

LAG = symbol("#lag")


@dataclass(frozen=True)
class Distribution:
    """A concrete kernel: point masses (weight, lag), and pieces (density in LAG, lower, upper)."""

    masses: tuple[tuple[Expr, Expr], ...] = ()
    pieces: tuple[tuple[Expr, Expr, Expr], ...] = ()

    def map(self, rewrite: Rewrite) -> Distribution:
        return Distribution(
            tuple((rewrite(weight), rewrite(lag)) for weight, lag in self.masses),
            tuple((rewrite(body), rewrite(lower), rewrite(upper)) for body, lower, upper in self.pieces),
        )


def dirac(lag: Expr) -> Distribution:
    return Distribution(masses=((sp.S.One, lag),))


def uniform(lower: Expr, upper: Expr) -> Distribution:
    return Distribution(pieces=((sp.S.One / (upper - lower), lower, upper),))


def gamma(shape: Expr, rate: Expr) -> Distribution:
    body = rate**shape * LAG ** (shape - 1) * sp.exp(-rate * LAG) / sp.gamma(shape)
    return Distribution(pieces=((body, sp.S.Zero, sp.oo),))


@dataclass(frozen=True)
class Assignment:
    """Values for symbols, functions and kernels, and a history.

    `history` gives a state on t <= 0 as an expression in t, with the present at 0. `guards` say
    where the expressions in `values` are defined.
    """

    values: Mapping[Symbol, Expr] = field(default_factory=dict)
    functions: Mapping[str, sp.Lambda] = field(default_factory=dict)
    kernels: Mapping[str, Distribution] = field(default_factory=dict)
    history: Mapping[Symbol, Expr] = field(default_factory=dict)
    guards: tuple[Guard, ...] = ()

    def __or__(self, other: Assignment) -> Assignment:
        return Assignment(
            {**self.values, **other.values},
            {**self.functions, **other.functions},
            {**self.kernels, **other.kernels},
            {**self.history, **other.history},
            self.guards + other.guards,
        )
