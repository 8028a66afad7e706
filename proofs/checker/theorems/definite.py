"""Positive definite and proper functions, with Volterra's term g - 1 - log(g) understood."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Definite, Order, Slack
from itocheck.proofs.checker.theorems.regularity import continuous
from itocheck.proofs.checker.theorems.settings import (
    at_point,
    closure,
    constant_from,
    defined,
    degree_of,
    distance_squared,
    expression_from,
    guarded,
    is_pointwise,
    must,
    whole,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Condition, Relation


@dataclass(frozen=True)
class Wells:
    """V is `rest` plus terms b (g - 1 - log g), one for each of the `walls` g, with b > 0 and g > 0.

    Each term is at least b (g - 1)^2/(2 (1 + g)), and `minorant` is V with those in their place.
    Where V is bounded and rest >= 0, each g is bounded and stays away from zero.
    """

    rest: Expr
    walls: tuple[Expr, ...]
    minorant: Expr
    premises: tuple[Premise, ...]


def wells(setting: Setting, function: Expr, data: Data) -> Wells:
    """`wells` lists (h, c, b), where log(h) occurs in V and g = c h."""
    rest, lower, walls, premises = function, sp.S.Zero, [], []
    for entry, factor, depth in data.get("wells", ()):
        inner = expression_from(entry)
        scale, weight = constant_from(setting.model, factor), constant_from(setting.model, depth)
        require(degree_of(setting.model, Condition(Relation(inner, ">"))), "a well needs a polynomial")
        for part in (inner, scale, weight):
            premises += must("a logarithmic well", setting, part, ">")
        walls.append(wall := scale * inner)
        rest -= weight * (wall - 1 - sp.log(inner) - sp.log(scale))
        lower += weight * (wall - 1) ** 2 / (2 * (1 + wall))
    if "rest" in data:
        tidied = expression_from(data["rest"])
        premises += must("V is made of wells", setting, rest, "==", tidied)
        rest = tidied
    return Wells(rest, tuple(walls), rest + lower, tuple(premises))


def kept_away(
    setting: Setting, gauge: Expr, data: Data, slack: Slack
) -> tuple[tuple[Expr, ...], list[Premise]]:
    """Polynomials g > 0 with 1/g <= C gauge."""
    faces, premises = tuple(map(expression_from, data.get("away", ()))), []
    for face in faces:
        require(degree_of(setting.model, Condition(Relation(face, ">"))), "a face must be a polynomial")
        premises += must("a face is open", setting, face, ">")
        premises.append(
            Premise(f"V is infinite where {face} = 0", Order(setting, 1 / face, gauge, Fraction(1), slack))
        )
    return faces, premises


def definite(goal: Definite, data: Data) -> list[Premise]:
    """V tends to +inf at the walls of its wells, and at faces g with 1/g <= C (1 + rest). On the rest of
    the closure it is continuous, zero at the point, and above a minorant that is positive elsewhere."""
    setting, model = whole(goal.setting), goal.setting.model
    require(is_pointwise(goal.function), "the function must depend on the present state alone")
    parts = wells(setting, goal.function, data)
    away, premises = kept_away(setting, 1 + parts.rest, data, Slack(model.states))
    premises += parts.premises
    if parts.walls or away:
        premises += must("V is bounded below", setting, parts.rest, ">=")
    inside = closure(setting, (*parts.walls, *away))
    premises += defined(setting, *goal.point) + continuous(inside, goal.function, parts.rest)
    premises += guarded("V is defined on the closure", inside, goal.guards)
    for wall in (*parts.walls, *away):
        premises += must("V is finite at the point", setting, at_point(model, wall, goal.point), ">")
    premises += must("V vanishes at the point", setting, at_point(model, goal.function, goal.point), "==")
    elsewhere = inside.assuming(Relation(distance_squared(model, goal.point), ">"))
    return premises + must("V is positive elsewhere", elsewhere, parts.minorant, ">")


RULES = (Rule("definite", "positivity on the closure", Definite, definite),)
