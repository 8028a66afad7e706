"""Reduce a model, a scheme and some observables to the expressions that a kernel evaluates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import sympy as sp

from itocheck.numeric.convolutions import (
    Accumulated,
    Convolution,
    Convolver,
    Earlier,
    Functional,
    LogNorm,
    Mixture,
    exponential_polynomial,
)
from itocheck.numeric.schemes import SCHEMES, Equations, Step
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Past, Symbol, outermost, symbol, t
from itocheck.symbolic.relations import Relation

LOG_SCALE = symbol("%log_scale")  # the log of the factor by which a path's small states were magnified
ROUNDING = sp.Rational(1, 10**12)
UNDERFLOW = sp.Rational(1, 10**300)  # a decaying state stalls soon below this, so it counts as 0


class Operand(NamedTuple):
    name: Symbol
    signal: int
    lagged: bool


@dataclass(frozen=True)
class Memory:
    """Something that depends on the past of signal number `signal`.

    A `delay` is its value `offset` ago. The others are convolutions over `length` from there on.
    In a `window`, and in an endless `tail`, the weight is exp(-rate * AGE) times the polynomial
    with these `coefficients`. In a `table` it is anything else. A `mixture` is a table of an
    `integrand` in AGE and `operands`, each a signal that is read at the lag or at the present.
    """

    kind: Literal["delay", "window", "tail", "table", "mixture"]
    signal: int
    offset: Expr
    length: Expr = sp.S.Zero
    weight: Expr = sp.S.One
    rate: Expr = sp.S.Zero
    coefficients: tuple[Expr, ...] = ()
    integrand: Expr = sp.S.Zero
    operands: tuple[Operand, ...] = ()

    @property
    def lagged(self) -> set[int]:
        """The signals whose past it reads."""
        return {self.signal, *(operand.signal for operand in self.operands if operand.lagged)}


@dataclass(frozen=True)
class Program:
    """Each signal uses only memories of earlier signals. A path is outside the domain when one of
    `outside` holds. `totals` maps a symbol to its integrand, and `norms` maps the symbol for a
    norm's degree of homogeneity to that norm. No length may be negative."""

    states: tuple[Symbol, ...]
    noises: int
    equations: Equations
    step: Step
    observables: tuple[Expr, ...]
    outside: tuple[Relation, ...]
    signals: tuple[Expr, ...]
    memories: dict[Symbol, Memory]
    totals: dict[Symbol, Expr]
    norms: dict[Symbol, Expr]
    lengths: tuple[Expr, ...]


@dataclass
class _Names:
    """Gives a symbol to each part of an expression that depends on the history."""

    states: tuple[Symbol, ...]
    signals: list[Expr] = field(default_factory=list)
    memories: dict[Memory, Symbol] = field(default_factory=dict)
    totals: dict[Expr, Symbol] = field(default_factory=dict)
    norms: dict[Expr, Symbol] = field(default_factory=dict)

    def replace(self, expression: Expr) -> Expr:
        return expression.xreplace({n: self._name(n) for n in outermost(expression, Past, Functional)})

    def _name(self, node: Expr) -> Expr:
        if isinstance(node, Past):
            return self._memory(Memory("delay", self._signal(node.state), node.lag))
        if isinstance(node, Accumulated):
            integrand = self.replace(node.args[0])
            return self.totals.setdefault(integrand, symbol(f"%total{len(self.totals)}"))
        if isinstance(node, LogNorm):
            norm = _norm([self.replace(part) for part in node.args])
            degree = self.norms.setdefault(norm, symbol(f"%degree{len(self.norms)}"))
            return sp.log(sp.Max(norm - UNDERFLOW, 0, evaluate=False), evaluate=False) - LOG_SCALE * degree
        return self._mixture(node) if isinstance(node, Mixture) else self._convolution(node)

    def _mixture(self, node: Mixture) -> Expr:
        weight, offset, length, integrand = node.args
        operands: dict[Expr, Operand] = {}
        for leaf in outermost(integrand, Past, Functional, sp.Symbol):
            if not leaf.is_Symbol or leaf in (t, *self.states):
                lagged = isinstance(leaf, Earlier)
                signal = self._signal(self.replace(leaf.args[0] if lagged else leaf))
                operands[leaf] = Operand(symbol(f"%operand{len(operands)}"), signal, lagged)
        integrand = integrand.xreplace({leaf: operand.name for leaf, operand in operands.items()})
        parts = tuple(operands.values())
        main = max(parts, key=lambda operand: operand.lagged).signal
        return self._memory(
            Memory("mixture", main, offset, length, weight, integrand=integrand, operands=parts)
        )

    def _convolution(self, node: Convolution) -> Expr:
        weight, offset, length, signal = node.args
        number, terms = self._signal(self.replace(signal)), exponential_polynomial(weight)
        if terms is None:
            return self._memory(Memory("table", number, offset, length, weight))
        total = sp.S.Zero
        for rate in dict.fromkeys(rate for rate, _ in terms):
            degree = max(power for other, power in terms if other == rate)
            coefficients = tuple(terms.get((rate, power), sp.S.Zero) for power in range(degree + 1))
            kind: Literal["tail", "window"] = "tail" if length == sp.oo else "window"
            total += self._memory(Memory(kind, number, offset, length, rate=rate, coefficients=coefficients))
        return total

    def _signal(self, signal: Expr) -> int:
        mixtures = (name for memory, name in self.memories.items() if memory.kind == "mixture")
        if signal.has(LOG_SCALE, *self.totals.values(), *mixtures):
            raise Unsupported("an integrand holds an integral or a norm that has no history of its own")
        if signal not in self.signals:
            self.signals.append(signal)
        return self.signals.index(signal)

    def _memory(self, memory: Memory) -> Symbol:
        if sp.Tuple(memory.offset, memory.length).has(t, *self.states):
            raise Unsupported("a delay that depends on the time or on the state cannot be simulated")
        return self.memories.setdefault(memory, symbol(f"%memory{len(self.memories)}"))


def _norm(parts: Sequence[Expr]) -> Expr:
    if len(parts) == 1:
        return sp.Abs(parts[0])
    # Dividing by the sum of sizes keeps the squares in range.
    size = sp.Add(*map(sp.Abs, parts)) + UNDERFLOW
    return size * sp.sqrt(sp.Add(*(sp.Pow(part / size, 2, evaluate=False) for part in parts)), evaluate=False)


def _violation(relation: Relation, moving: Iterable[Symbol]) -> Relation:
    """When a path has left. One that is on the boundary to within rounding has not."""
    fixed, varying = relation.gap.as_independent(t, *moving, as_Add=True)
    if relation.sense == "!=":
        return Relation(varying, "==", -fixed)
    if relation.sense == "==":
        slack = 1000 * ROUNDING * sp.Add(*map(sp.Abs, sp.Add.make_args(relation.gap)))
        return Relation(sp.Abs(relation.gap), ">", slack)
    bound = fixed + ROUNDING * sp.Abs(fixed)
    return (
        Relation(-varying, ">", bound)
        if varying.could_extract_minus_sign()
        else Relation(varying, "<", -bound)
    )


def build_program(model: Model, observables: Sequence[Expr], scheme: str) -> Program:
    convolver, names = Convolver(model.states), _Names(model.states)

    def lower(expression: Expr) -> Expr:
        return names.replace(convolver.rewrite(expression))

    drift = tuple(map(lower, model.drift))
    diffusion = tuple(tuple(map(lower, row)) for row in model.diffusion) or ((),) * len(drift)
    domain = [condition.relation.map(lower) for condition in model.domain]
    observed = tuple(map(lower, observables))
    memories = {name: memory for memory, name in names.memories.items()}
    floors = [r.gap.as_independent(*model.states, as_Add=True) for r in domain if r.sense in (">", ">=")]
    equations = Equations(
        model.states,
        drift,
        diffusion,
        rough=frozenset(name for name, memory in memories.items() if memory.kind in ("delay", "mixture")),
        positive=frozenset(x for fixed, x in floors if x in model.states and fixed.is_nonpositive),
    )
    return Program(
        model.states,
        len(model.noises),
        equations,
        SCHEMES[scheme](equations),
        observed,
        tuple(_violation(relation, (*model.states, *memories)) for relation in domain),
        tuple(names.signals),
        memories,
        {name: integrand for integrand, name in names.totals.items()},
        {name: norm for norm, name in names.norms.items()},
        tuple(convolver.lengths),
    )
