"""Existence, uniqueness, invariance and non-explosion."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Confined, Dominated, Lasting, Memory, Order, Slack
from itocheck.proofs.checker.theorems.regularity import (
    continuous,
    equations_defined,
    lipschitz,
    locally_lipschitz,
    smooth,
)
from itocheck.proofs.checker.theorems.settings import (
    closure,
    constant_from,
    degree_of,
    expression_from,
    must,
    noises,
    power_from,
    variance,
    whole,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Setting
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import t
from itocheck.symbolic.relations import Relation


def _faces(setting: Setting, degree: float) -> list[Relation]:
    degrees = [degree_of(setting.model, face) for face in setting.model.domain]
    require(all(d is not None and d <= degree for d in degrees), "a face of the domain has the wrong shape")
    return [face.relation for face, d in zip(setting.model.domain, degrees, strict=True) if d]


def inward_faces(goal: Confined, data: Data) -> list[Premise]:
    """Let the domain be a polyhedron, each face open or closed, on whose closure the coefficients are
    locally Lipschitz. If on each face g = 0 the noise of g vanishes and L[g] >= 0, the solution is
    unique and stays in the domain until it explodes.

    Proof. Extend the coefficients by the projection onto the closure; they stay locally Lipschitz.
    By Hoffman's bound a history can be moved by O(g) so that its present lies on the face. So on
    bounded sets L[g] >= -C g and |noise g| <= C g, and -log g - C' t is a local supermartingale that
    is bounded below: a g that starts positive stays so. Starts on a closed face are limits of
    such starts, and solutions depend continuously on them.

    With `rough`, for one state, no delay and closed faces, the noise may be continuous with only its
    square locally Lipschitz. It is then Hölder of order 1/2, the solution is unique by Yamada and
    Watanabe, and beyond a face the extended equation has no noise and points inward.
    """
    setting = whole(goal.setting)
    model, closed, faces = setting.model, closure(setting), _faces(setting, 1)
    require(all(face.sense != "!=" for face in faces), "the domain is not convex")
    premises = equations_defined(setting)
    if data.get("rough"):
        require(len(model.states) == 1 and not model.delayed, "rough noise needs one state and no delay")
        require(all(face.sense == ">=" for face in faces), "rough noise may reach the boundary")
        squares = [sp.expand(entry**2) for entry in model.diffusion[0]]
        premises += continuous(closed, *model.diffusion[0]) + locally_lipschitz(
            closed, *model.drift, *squares
        )
    else:
        premises += locally_lipschitz(closed, *model.coefficients)
    for face in faces:
        on_face = closed.assuming(Relation(face.gap, "=="))
        op = "==" if face.sense == "==" else ">="
        premises += must(f"the drift does not point out of {face}", on_face, generator(model, face.gap), op)
        for entry in dict.fromkeys(noises(model, face.gap)):
            premises += must(f"the noise vanishes on the face of {face}", on_face, entry, "==")
    return premises


def barriers(goal: Confined, data: Data) -> list[Premise]:
    """Let the domain be open, with polynomial faces g > 0 or g != 0, and the coefficients locally
    Lipschitz inside it. If L[-log |g|] is bounded above on bounded sets, for each face, the solution
    is unique and stays in the domain until it explodes. This holds Feller's condition for a
    square-root diffusion.

    Proof. Until it leaves the domain or a bounded set, -log |g| - C t is a local supermartingale
    that is bounded below, so it cannot tend to +inf. And g^2 L[-log |g|] = |noise g|^2/2 - g L[g].
    """
    setting = whole(goal.setting)
    model, premises = setting.model, lipschitz(setting)
    for face in _faces(setting, float("inf")):
        require(face.sense in (">", "!="), "a barrier needs an open face")
        push = variance(model, face.gap) / 2 - face.gap * generator(model, face.gap)
        barrier = Dominated(setting, push, face.gap**2, slack=Slack((*model.states, t)))
        premises.append(Premise(f"-log({face.gap}) is a barrier", barrier))
    return premises


def bounded_states(goal: Lasting, data: Data) -> list[Premise]:
    """States that lie between constants throughout the domain do not explode."""
    model, premises = goal.setting.model, []
    for state, *ends in data["bounds"]:
        for end, op in zip(ends, (">=", "<="), strict=True):
            premises += must(f"{state} is bounded", goal.setting, state, op, constant_from(model, end))
    return premises + _others(goal, [state for state, *_ in data["bounds"]])


def khasminskii(goal: Lasting, data: Data) -> list[Premise]:
    """Khasminskii's test. Let V >= 0 be smooth, with |x| <= C (1 + V)^power for each of `states`,
    and L[V] <= C <1 + V> while time and the held states are bounded. Then these states do not explode.

    Proof. Stop where V reaches n. By Dynkin's formula the running maximum m of E[V] satisfies
    m(t) <= C + C (the integral of m), so Gronwall's lemma bounds it whatever n is.

    With `log` the premise is L[log(1 + V)] <= C instead, in which noise can prevent explosion. With
    `steps`, C may depend on the path before a positive lag: argue on one such interval after another.
    """
    setting, model = goal.setting, goal.setting.model
    function = expression_from(data["V"])
    gauge, rate = 1 + function, generator(model, function)
    slack = Slack((*goal.held, t), Memory.ANY, bool(data.get("steps")))
    growth = Dominated(setting, rate, gauge, slack=slack)
    if data.get("log"):
        present = replace(slack, memory=Memory.NONE)
        growth = Dominated(setting, gauge * rate - variance(model, function) / 2, gauge**2, slack=present)
    premises = smooth(setting, function) + must("V >= 0", setting, function, ">=")
    for state in data["states"]:
        size = Order(setting, state, gauge, power_from(data.get("power", 1)), Slack((*goal.held, t)))
        premises.append(Premise(f"V grows with {state}", size))
    return [*premises, Premise("L[V] <= C (1 + V)", growth), *_others(goal, data["states"])]


def _others(goal: Lasting, settled: list[sp.Symbol]) -> list[Premise]:
    states = goal.setting.model.states
    require(all(state in states for state in settled), "expected states")
    held = tuple(state for state in states if state in goal.held or state in settled)
    return [] if held == states else [Premise("the other states do not explode", Lasting(goal.setting, held))]


RULES = (
    Rule("inward_faces", "invariance, face by face", Confined, inward_faces),
    Rule("log_barriers", "invariance, by logarithmic barriers", Confined, barriers),
    Rule("bounded_states", "the domain is bounded", Lasting, bounded_states),
    Rule("khasminskii", "Khasminskii's test for non-explosion", Lasting, khasminskii),
)
