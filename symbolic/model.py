"""A stochastic differential equation in Itô form, with the classes of its abstract parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from itocheck.symbolic.nodes import Expr, Past, Symbol
from itocheck.symbolic.relations import Condition, Guard, Rewrite

SHAPES = ("increasing", "decreasing", "concave", "convex")


@dataclass(frozen=True)
class FunctionClass:
    """All locally Lipschitz functions of `variables` on `where` that satisfy `assume` and `shape`.

    `variables` are private symbols that occur nowhere else. `assume` holds at every point of
    `where`, and may mention parameters and the function at other points, such as G(0). Once a
    scenario fixes the function, `member` is its formula and no call to it remains outside this
    class; that the member belongs to the class is then a hypothesis on the parameters.
    `examples` are suggestions until their membership is checked.
    """

    name: str
    variables: tuple[Symbol, ...]
    where: tuple[Condition, ...] = ()
    assume: tuple[Condition, ...] = ()
    shape: tuple[str, ...] = ()
    examples: tuple[sp.Lambda, ...] = ()
    member: sp.Lambda | None = None


@dataclass(frozen=True)
class KernelClass:
    """All probability distributions on [lower, upper]."""

    name: str
    lower: Expr
    upper: Expr


@dataclass(frozen=True)
class Model:
    """dX_i = drift[i] dt + sum_k diffusion[i][k] dW_k. `guards[i]` say where equation i is defined."""

    parameters: tuple[Symbol, ...] = ()
    states: tuple[Symbol, ...] = ()
    noises: tuple[str, ...] = ()
    drift: tuple[Expr, ...] = ()
    diffusion: tuple[tuple[Expr, ...], ...] = ()
    guards: tuple[tuple[Guard, ...], ...] = ()
    assume: tuple[Condition, ...] = ()
    domain: tuple[Condition, ...] = ()
    functions: tuple[FunctionClass, ...] = ()
    kernels: tuple[KernelClass, ...] = ()

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        return (*self.drift, *(entry for row in self.diffusion for entry in row))

    @property
    def delayed(self) -> bool:
        return any(coefficient.has(Past) for coefficient in self.coefficients)

    def function(self, name: str) -> FunctionClass:
        return next(function for function in self.functions if function.name == name)

    def kernel(self, name: str) -> KernelClass:
        return next(kernel for kernel in self.kernels if kernel.name == name)

    def map(self, rewrite: Rewrite) -> Model:
        """Rewrite the equations, the hypotheses and the supports. Function classes stay."""
        return replace(
            self,
            drift=tuple(map(rewrite, self.drift)),
            diffusion=tuple(tuple(map(rewrite, row)) for row in self.diffusion),
            guards=tuple(tuple(guard.map(rewrite) for guard in row) for row in self.guards),
            assume=tuple(condition.map(rewrite) for condition in self.assume),
            domain=tuple(condition.map(rewrite) for condition in self.domain),
            kernels=tuple(KernelClass(k.name, rewrite(k.lower), rewrite(k.upper)) for k in self.kernels),
        )
