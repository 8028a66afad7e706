"""Halanay's condition for the nonlinear equation, from bounds on its functions that hold everywhere."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.readings import flatten, with_members
from itocheck.proofs.repair.rings import shortest
from itocheck.symbolic.equilibria import envelopes
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Symbol
from itocheck.symbolic.relations import Relation


def _height(node: Expr, model: Model) -> Expr:
    """A constant that bounds a function."""
    if not isinstance(node, Call):
        return sp.S.One
    function = model.function(node.name)
    flat = [bound for bound in envelopes(function) if bound != 0 and not bound.has(*function.variables)]
    if not flat:
        raise Unsupported(f"{node.name} has no bound")
    return flat[0]


def _linear(term: Expr, variables: Sequence[Symbol], model: Model) -> tuple[Expr, Symbol]:
    """(c, y) with |term| <= |c y|. A function is bounded by a line, or beside a deviation by a constant."""
    curved = term.atoms(Call, sp.tanh, sp.sin)
    lines = with_members(term.xreplace({n: n.args[0] for n in curved if not isinstance(n, Call)}), model)
    constant, moving = lines.as_independent(*variables, as_Add=False)
    if moving not in variables:
        lines = term.xreplace({node: _height(node, model) for node in curved})
        constant, moving = lines.as_independent(*variables, as_Add=False)
    if moving not in variables:
        raise Unsupported(f"{term} has no linear bound")
    return constant, moving


def dominance(setting: Setting, point: Sequence[Expr], cloud: Cloud) -> list[Relation]:
    """For each state, twice its damping exceeds twice the gain of its drift plus that of each noise, squared.

    Inputs from states that it does not feed back into are left out, since weights make them small. The
    list is empty if no function multiplies a state, since linearisation then gives a wider condition.
    """
    model, size = setting.model, len(point)
    flat = flatten(setting, model.coefficients)
    owner = {x: i for i, x in enumerate(model.states)}
    owner |= {name: owner[state] for name, (state, _) in flat.copies.items()}
    shift = {name: name + point[i] for name, i in owner.items()}
    rows = [*range(size), *(i for i in range(size) for _ in model.noises)]
    products = False
    damping, gains = [sp.S.Zero] * size, [[sp.S.Zero] * size for _ in rows]
    for k, (i, entry) in enumerate(zip(rows, flat.expressions, strict=True)):
        for term in sp.Add.make_args(multiply_out(entry.xreplace(shift))) if entry != 0 else ():
            constant, moving = _linear(term, list(owner), model)
            products |= term.has(Call) and term.xreplace(dict.fromkeys(term.atoms(Call), 1)).has(*owner)
            if k < size and term == constant * model.states[i]:
                damping[i] -= constant
            else:
                gains[k][owner[moving]] += cloud.size(constant)
    own = [[gain for gain, row in zip(gains, rows, strict=True) if row == i] for i in range(size)]
    pattern = sp.Matrix(size, size, lambda i, j: int(any(gain[j] != 0 for gain in own[i])))
    found = []
    for block in pattern.strongly_connected_components() if products else ():
        for i in block:
            drift, *noises = (sp.factor_terms(sp.Add(*(gain[j] for j in block))) for gain in own[i])
            load = sp.Add(2 * drift, *(noise**2 for noise in noises))
            found.append(Relation(load, "<", 2 * shortest(damping[i])))
    return found
