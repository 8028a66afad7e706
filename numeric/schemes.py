"""One step of each scheme, as an expression in the states, STEP and the Wiener increments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr, Symbol, symbol

STEP = symbol("%h")


def increment(noise: int) -> Symbol:
    return symbol(f"%dW{noise}")


@dataclass(frozen=True)
class Equations:
    """A model in which whatever depends on the history is a symbol.

    `rough` are those of them that move like a Wiener path: point delays, and integrals that hold the
    present. `positive` are the states that the domain keeps at or above zero.
    """

    states: tuple[Symbol, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    rough: frozenset[Symbol]
    positive: frozenset[Symbol]


@dataclass(frozen=True)
class Step:
    """The next states. The scheme is sound only if each of `commutators` vanishes."""

    states: tuple[Expr, ...]
    commutators: tuple[Expr, ...] = ()


def _change(drift: Expr, row: tuple[Expr, ...]) -> Expr:
    return STEP * drift + sp.Add(*(entry * increment(k) for k, entry in enumerate(row)))


def euler(model: Equations) -> Step:
    """Euler-Maruyama: strong order 1/2, weak order 1."""
    rows = zip(model.states, model.drift, model.diffusion, strict=True)
    return Step(tuple(x + _change(drift, row) for x, drift, row in rows))


def milstein(model: Equations) -> Step:
    """Strong and weak order 1, for smooth noises that commute, so that no Lévy area is needed."""
    entries = sp.Tuple(*(entry for row in model.diffusion for entry in row))
    if entries.has(*model.rough):
        raise InputError(
            "Milstein's scheme is unsound here: a noise term holds a delayed state", "Use the euler scheme."
        )
    if any(kink.has(*model.states) for kink in entries.atoms(sp.Abs, sp.Min, sp.Max, sp.sign)):
        raise InputError(
            "Milstein's scheme is unsound here: a noise term is not smooth in the states",
            "Use the euler scheme.",
        )

    def along(j: int, entry: Expr) -> Expr:
        return sp.Add(*(row[j] * entry.diff(x) for x, row in zip(model.states, model.diffusion, strict=True)))

    states, commutators = [], []
    for state, row in zip(euler(model).states, model.diffusion, strict=True):
        state += sp.Add(*(along(k, entry) * (increment(k) ** 2 - STEP) / 2 for k, entry in enumerate(row)))
        for j, k in combinations(range(len(row)), 2):
            state += along(j, row[k]) * increment(j) * increment(k)
            commutators.append(along(j, row[k]) - along(k, row[j]))
        states.append(state)
    return Step(tuple(states), tuple(c for c in commutators if c != 0 and sp.expand(c) != 0))


def tamed(model: Equations) -> Step:
    """Euler's change times c = 1/(1 + h q), with q = (|f|^2 + |g|^2)/(1 + |x|^2). Orders 1/2 and 1.

    If 2 x.f + |g|^2 <= K (1 + |x|^2), a step multiplies E[1 + |x|^2] by at most 1 + (K + 1/4) h,
    because c <= 1 and c^2 h q <= 1/4. So the second moment stays bounded where Euler's explodes.
    """
    coefficients = (*model.drift, *(entry for row in model.diffusion for entry in row))
    size = 1 + sp.Add(*(x**2 for x in model.states))
    factor = size / (size + STEP * sp.Add(*(sp.Pow(c, 2, evaluate=False) for c in coefficients if c != 0)))
    rows = zip(model.states, model.drift, model.diffusion, strict=True)
    return Step(tuple(x + factor * _change(drift, row) for x, drift, row in rows))


def _rate_and_rest(expression: Expr, x: Symbol) -> tuple[Expr, Expr]:
    """a and b with expression = a * x + b, found without dividing by x."""
    base, exponent = expression.as_base_exp()
    if base == x and exponent.is_number and exponent >= 1:
        return x ** (exponent - 1), sp.S.Zero
    parts = [_rate_and_rest(part, x) for part in expression.args if expression.is_Add or expression.is_Mul]
    if expression.is_Add:
        return sp.Add(*(rate for rate, _ in parts)), sp.Add(*(rest for _, rest in parts))
    rate, rest, others = sp.S.Zero, sp.S.One, list(expression.args)
    for part_rate, part_rest in parts:
        others.pop(0)
        rate, rest = rate + rest * part_rate * sp.Mul(*others), rest * part_rest
    return (rate, rest) if parts else (sp.S.Zero, expression)


def positive(model: Equations) -> Step:
    """For dx = (a x + b) dt + x c.dW, the step x exp((a - |c|^2/2) h + c.dW) + b h. Orders 1/2 and 1.

    It is positive whenever the inflow b is nonnegative, and exact for geometric Brownian motion.
    States that the domain does not keep positive take Euler's step.
    """
    if not model.positive:
        raise InputError(
            "the positive scheme needs a state that the domain keeps positive",
            'Declare one, as in domain = ["x > 0"], or use the tamed scheme.',
        )
    states = list(euler(model).states)
    for i, x in enumerate(model.states):
        if x not in model.positive:
            continue
        rate, inflow = _rate_and_rest(model.drift[i], x)
        noises = [_rate_and_rest(entry, x) for entry in model.diffusion[i]]
        if any(sp.expand(rest) != 0 for _, rest in noises):
            raise InputError(
                f"the positive scheme is unsound here: the noise on {x} is not a multiple of {x}, "
                "so the true solution may reach zero",
                "Use the euler or the tamed scheme, which count the paths that leave the domain.",
            )
        volatility = tuple(entry for entry, _ in noises)
        exponent = _change(rate - sp.Add(*(entry**2 for entry in volatility)) / 2, volatility)
        states[i] = x * sp.exp(exponent) + STEP * inflow
    return Step(tuple(states))


SCHEMES: dict[str, Callable[[Equations], Step]] = {
    "euler": euler,
    "milstein": milstein,
    "tamed": tamed,
    "positive": positive,
}
