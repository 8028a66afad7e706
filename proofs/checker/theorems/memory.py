"""Reading a delayed term as a weighted average of functions of the state at single times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.guards import guards_of, under_integral
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Density, Expr, Int, Past, Symbol, t
from itocheck.symbolic.relations import Guard, Range, Relation


@dataclass(frozen=True)
class Window:
    """An integral, against a positive measure of this `mass`, of the product of `readings`.

    Each reading is a function of the state, taken at one lag >= 0. All that holds where the `guards`
    do. Where `fading` holds too, the lags have an exponential moment.
    """

    readings: tuple[Expr, ...]
    mass: Expr
    guards: tuple[Guard, ...]
    fading: tuple[Guard, ...]


def window(model: Model, term: Expr) -> Window:
    """The term is a product, and its integrals are in normal form."""
    readings: list[Expr] = []
    guards: list[Guard] = []
    fading: list[Guard] = []

    def under(spans: Sequence[Range], why: str, relation: Relation) -> list[Guard]:
        found = [Guard(why, ((relation,),))]
        for span in reversed(spans):
            found = under_integral(found, span, False)
        return found

    def visit(product: Expr, spans: tuple[Range, ...]) -> tuple[Expr, Expr]:
        """The mass, and the mass against a slowly growing exponential."""
        mass = boosted = sp.S.One
        by_time: dict[Expr, Expr] = {}
        variables = [span.variable for span in spans]
        for factor in _factors(product):
            if not factor.has(Past, t, *model.states):
                if not isinstance(factor, Density):
                    guards.extend(under(spans, "a weight must not be negative", Relation(factor, ">=")))
                mass, boosted = mass * factor, boosted * factor
            elif isinstance(factor, Int):
                variable, body = factor.open()
                for end in (factor.lower, factor.upper):
                    _require_affine(model, end, variables)
                if factor.lower.is_infinite:
                    raise Unsupported("an integral over the past must run over lags")
                inner, grown = visit(body, (*spans, Range(variable, factor.lower, factor.upper)))
                if factor.upper.is_infinite:
                    rate = _decay_rate(body, variable, variables)
                    fading.append(
                        Guard("an infinite delay must fade exponentially", ((Relation(rate, ">"),),))
                    )
                    grown *= sp.exp(rate * variable / 2)
                else:
                    ordered = Relation(factor.lower, "<=", factor.upper)
                    guards.extend(under(spans, "the limits of an integral must be in order", ordered))
                mass *= Int(inner, variable, factor.lower, factor.upper)
                boosted *= Int(grown, variable, factor.lower, factor.upper)
            else:
                lag, reading = _reading(model, factor, variables)
                guards.extend(under(spans, "a lag must not be negative", Relation(lag, ">=")))
                by_time[lag] = by_time.get(lag, sp.S.One) * reading
        readings.extend(by_time.values())
        return mass, boosted

    mass, boosted = visit(term, ())
    fading += guards_of(boosted, model) if fading else ()
    ordered = tuple(sorted(readings, key=sp.default_sort_key))
    return Window(ordered, mass, (*guards, *guards_of(mass, model)), tuple(fading))


def _factors(product: Expr) -> list[Expr]:
    found = []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        found += [base] * int(power) if isinstance(base, Int) and power.is_Integer and power > 0 else [factor]
    return found


def _require_affine(model: Model, expression: Expr, variables: Sequence[Symbol]) -> None:
    slopes = [slope(expression, variable) for variable in variables]
    if expression.has(Past, t, *model.states) or any(s is None or s.has(*variables) for s in slopes):
        raise Unsupported("lags and their limits must be affine in the variables of integration")


def _decay_rate(body: Expr, variable: Symbol, outer: Sequence[Symbol]) -> Expr:
    exponents = [factor.args[0] for factor in sp.Mul.make_args(body) if isinstance(factor, sp.exp)]
    rate = slope(sp.Add(*(exponent for exponent in exponents if not exponent.has(Past))), variable)
    return sp.S.Zero if rate is None or rate.has(*outer) else -rate


def _reading(model: Model, factor: Expr, variables: Sequence[Symbol]) -> tuple[Expr, Expr]:
    pasts = factor.atoms(Past)
    lags = {node.lag for node in pasts} | ({sp.S.Zero} if factor.has(*model.states) else set())
    reading = factor.xreplace({node: node.state for node in pasts})
    if len(lags) != 1 or reading.has(t, Int, *variables):
        raise Unsupported(
            "a delayed term must be a product of weights and of functions of the state at one time"
        )
    lag = lags.pop()
    _require_affine(model, lag, variables)
    return lag, reading
