"""Regions that solutions cannot leave, and the regularity of coefficients on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    TRUE,
    History,
    Point,
    at_rest,
    equation_guards,
    function_from,
    hypotheses,
    is_affine,
    moves,
    over,
    owed,
    point_from,
    throughout,
)
from itocheck.proofs.evidence import Data, Premise, require
from itocheck.proofs.goals import Holds, Problem, Setting
from itocheck.proofs.statements import Property
from itocheck.symbolic.convergence import convergence_guards, is_improper
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.guards import guards_of, under_integral
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Guard, Range, Relation


def regularity(model: Model, expression: Expr, kinks: bool = False) -> list[Guard]:
    """Open conditions under which the expression is smooth in the history or, if kinks are allowed,
    locally Lipschitz. Its memory must be bounded."""

    def away(*relations: Relation) -> list[Guard]:
        return [Guard("the coefficients must be regular", ((relation,),)) for relation in relations]

    def visit(node: Expr) -> list[Guard]:
        if isinstance(node, Past) or not moves(node, model):
            return []
        if isinstance(node, Int):
            require(not (node.lower + 2 * node.upper).has(sp.oo, -sp.oo, sp.nan), "the memory is unbounded")
            # The integrand's own jumps and kinks would be those of a derivative, and are not visited.
            ends = sp.Tuple(node.lower, node.upper)
            require(not ends.has(Past, *model.states), "the limits of an integral depend on the state")
            variable, body = node.open()
            inside = under_integral(visit(body), Range(variable, node.lower, node.upper), True)
            return visit(node.lower) + visit(node.upper) + inside
        found = [guard for part in node.args for guard in visit(part)]
        if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
            return found + away(Relation(node.args[0], ">"))
        if (
            (node.is_Pow and node.exp < 0)
            or isinstance(node, sp.sign)
            or (isinstance(node, sp.Abs) and not kinks)
        ):
            return found + away(Relation(node.args[0], "!="))
        if isinstance(node, sp.Min | sp.Max) and not kinks:
            return found + away(
                *(Relation(a, "!=", b) for i, a in enumerate(node.args) for b in node.args[:i])
            )
        smooth = sp.Symbol | sp.Add | sp.Mul | sp.Pow | sp.exp | sp.sin | sp.cos | sp.tanh
        lipschitz = kinks and isinstance(node, sp.Abs | sp.Min | sp.Max | Call)
        require(isinstance(node, smooth) or lipschitz, f"{text(node)} is not known to be regular")
        return found

    return visit(expression)


def require_continuous(model: Model, expressions: Iterable[Expr]) -> None:
    """Each is continuous on the set where it is defined."""
    for expression in expressions:
        jumps = [node for node in expression.atoms(sp.sign, sp.Heaviside) if moves(node, model)]
        jumps += [
            node for node in expression.atoms(sp.Pow) if moves(node.exp, model) and moves(node.base, model)
        ]
        jumps += [
            node
            for node in expression.atoms(Int)
            if node.kernel is not None and moves(sp.Tuple(node.lower, node.upper), model)
        ]
        jumps += [node for node in expression.atoms(Int) if moves(node, model) and _undominated(model, node)]
        require(not jumps, "a coefficient may be discontinuous")


def _undominated(model: Model, integral: Int) -> bool:
    """Whether no envelope bounds its tail. The integral of x/(1 + s x)^2 over s > 0 jumps at x = 0."""
    guards = convergence_guards(integral, model.functions) if is_improper(integral) else []
    return any(guard.holds == ((Relation(integral, "<", sp.oo),),) for guard in guards)


def is_autonomous(model: Model, expression: Expr) -> bool:
    if expression.has(Int):
        expression = normal_form(expression, model)
    # Each past value gets a name of its own, so that t*(x(t - 1) - x(t - 2)) does not cancel.
    names = {node: sp.Dummy() for node in expression.atoms(Past)}
    return not any(part.has(t) for part in (*(node.lag for node in names), expression.xreplace(names)))


def known_on(problem: Problem, setting: Setting, rows: Iterable[int]) -> list[Premise]:
    """That these equations call no function beyond the set on which its class defines it."""
    model = problem.setting.model
    if not any(function.where for function in model.functions):
        return []
    return owed("the equations are defined in the region", setting, TRUE, equation_guards(model, rows))


def rows_of(model: Model, *expressions: Expr) -> list[int]:
    """The equations of the states whose present values occur."""
    return [row for row, state in enumerate(model.states) if any(e.has(state) for e in expressions)]


@dataclass(frozen=True)
class Region:
    """Histories of the solution lie in `whole` for as long as it exists or, if the region is local, for
    as long as it stays in the box. `near` is the part of `whole` in the box."""

    whole: Setting
    near: Setting
    faces: tuple[Expr, ...]
    premises: tuple[Premise, ...]


def region_of(problem: Problem, data: Data, centre: Point = (), local: bool = False) -> Region:
    """The region of data["faces"], with the box of data["radii"] about the centre.

    Without a list of faces it is the domain, whose invariance is then a premise. Otherwise it is the
    open polyhedron on which the listed affine functions h are positive, by this lemma.

    Let L[h] and noise[h] be locally Lipschitz on histories in the closed polyhedron, with L[h] >= 0 and
    noise[h] = 0 whenever h = 0 at present. Then a solution whose start lies in the open polyhedron stays
    there until it explodes. Proof: on bounded sets the distance to a face is at most a multiple of h
    (Hoffman's bound), so L[h] >= -C h and |noise[h]| <= C h, and log h cannot reach -inf in finite time.
    """
    model = problem.setting.model
    box, premises = _box(problem, data.get("radii"), centre)
    if data["faces"] is None:
        invariance = Problem(problem.setting, Property("invariant"))
        premises.append(Premise("the domain is invariant", Holds(invariance)))
        return Region(over(problem, model.domain), over(problem, (*model.domain, *box)), (), tuple(premises))
    faces = tuple(function_from(problem, face) for face in data["faces"])
    closed = over(problem, (*(Relation(face, ">=") for face in faces), *(box if local else ())))
    for face in faces:
        require(is_affine(face, model.states), "a face is not affine")
        drift = multiply_out(generator(model, face))
        noises = [multiply_out(noise(model, face, name)) for name in model.noises]
        guards = [*guards_of(face, model), *equation_guards(model, rows_of(model, face))]
        guards += [guard for entry in (drift, *noises) for guard in regularity(model, entry, kinks=True)]
        premises += owed(f"the coefficients of {text(face)} are locally Lipschitz", closed, TRUE, guards)
        touching = closed.assuming(Relation(face, "=="))
        where = f"where {text(face)} = 0"
        for entry, sense, label in (
            (drift, ">=", "the drift points inward"),
            *((g, "==", "the noise vanishes") for g in noises),
        ):
            value = _on_face(model, entry, face)
            premises += owed(f"{label} {where}", touching, Relation(value, sense))
    opened = [Relation(face, ">") for face in faces]
    return Region(over(problem, opened), over(problem, (*opened, *box)), faces, tuple(premises))


def _on_face(model: Model, expression: Expr, face: Expr) -> Expr:
    """The expression with one state eliminated by face = 0, which settles most premises on sight."""
    for state in model.states:
        slope = face.diff(state)
        if slope.is_Rational and slope != 0:
            return multiply_out(sp.S(expression.xreplace({state: sp.expand(state - face / slope)})))
    return expression


def _box(
    problem: Problem, radii: Sequence[Expr] | None, centre: Point
) -> tuple[list[Relation], list[Premise]]:
    if radii is None:
        return [], []
    sizes, premises = point_from(problem, radii)
    box = []
    for state, middle, radius in zip(problem.setting.model.states, centre, sizes, strict=True):
        premises += owed("the neighbourhood is not empty", hypotheses(problem), Relation(radius, ">"))
        box += [Relation(state, ">=", middle - radius), Relation(state, "<=", middle + radius)]
    return box, premises


def starts_within(problem: Problem, region: Region, history: History) -> list[Premise]:
    label = "the start lies in the region"
    return [
        p
        for face in region.faces
        for p in throughout(label, problem, Condition(Relation(face, ">")), history)
    ]


def ray_within(problem: Problem, region: Region, target: Point, inside: Point) -> list[Premise]:
    """That the segment from the target, which is left out, to the inner point lies in the region."""
    model, premises = problem.setting.model, []
    for face in region.faces:
        for point, sense in ((target, ">="), (inside, ">")):
            relation = Relation(at_rest(model, face, point), sense)
            premises += owed("the starts lie in the region", hypotheses(problem), relation)
    return premises


def bounded_near(problem: Problem, data: Data, point: Point) -> list[Premise]:
    """That the coefficients are bounded while the present state is near the point, up to terms that grow
    at most linearly with finitely many past values. data["ceiling"] is the constant, if there are delays."""
    model = problem.setting.model
    rows = range(len(model.states))
    require(all(is_autonomous(model, entry) for entry in model.coefficients), "the equations depend on time")
    if not model.delayed:
        require_continuous(model, model.coefficients)
        guards = [
            replace(g, fails=()).map(lambda e: at_rest(model, e, point)) for g in equation_guards(model, rows)
        ]
        return owed("the equations are defined at the point", hypotheses(problem), TRUE, guards)
    region = region_of(problem, {"faces": None} if data["confined"] else {"faces": ()})
    close = [Relation((x - p) ** 2, "<=", sp.S.One) for x, p in zip(model.states, point, strict=True)]
    setting = region.whole.assuming(*close)
    pasts = {node for entry in model.coefficients for node in entry.atoms(Past)}
    lagged = [node for node in pasts if node.lag.free_symbols <= set(model.parameters)]
    ceiling = sp.Integer(data["ceiling"]) * sp.Add(1, *(node**2 for node in lagged))
    premises = [*region.premises, *known_on(problem, setting, rows)]
    for entry in model.coefficients:
        if entry != 0:
            premises += owed(
                "a coefficient grows at most linearly", setting, Relation(entry**2, "<=", ceiling)
            )
    return premises
