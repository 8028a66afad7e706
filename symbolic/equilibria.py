"""Constant solutions of the drift, and the reproduction number at a disease-free one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.signs import is_undefined, surely_nonnegative, surely_positive

Point = dict[Symbol, Expr]
# Values, and the equations that are left for the states that are their own values.
Solution = tuple[Point, tuple[Expr, ...]]
# Beyond this many operations an equation is not worth factoring.
LARGEST_EQUATION = 3000


@dataclass(frozen=True)
class Equilibrium:
    """A constant history on which the Itô drift vanishes. None means that the answer is not plain.

    A state that is its own value is free, but for `unsolved`: expressions that must vanish, and that have
    no solution in closed form.
    """

    point: Point
    fixed_by_noise: bool | None
    in_closure: bool | None
    unsolved: tuple[Expr, ...] = ()

    def __getitem__(self, state: Symbol | str) -> Expr:
        return {name.name: value for name, value in self.point.items()}[str(state)]

    def __repr__(self) -> str:
        noise = {True: "fixed by the noise", False: "moved by the noise", None: ""}[self.fixed_by_noise]
        place = {True: "in the domain's closure", False: "outside the domain", None: ""}[self.in_closure]
        values = ", ".join(f"{state} = {text(value)}" for state, value in self.point.items())
        where = "".join(f", where {text(entry)} = 0" for entry in self.unsolved)
        return "; ".join(filter(None, (f"({values}){where}", noise, place)))


def envelopes(function: FunctionClass) -> list[Expr]:
    """The formulas, in the class's variables, at which one of its bounds on the value is attained."""
    value, found = sp.Dummy(real=True), []
    for condition in function.assume:
        gap = condition.relation.gap
        gap = gap.xreplace({node: value for node in gap.atoms(Call) if node.args == function.variables})
        gap = gap.replace(sp.Abs, lambda inside: inside)
        branches = [gap.xreplace({m: part}) for m in gap.atoms(sp.Min, sp.Max) for part in m.args]
        for branch in branches or [gap]:
            polynomial = None if branch.has(Call) else branch.as_poly(value)
            if polynomial is not None and 1 <= polynomial.degree() <= 2:
                found += [root.replace(sp.Abs, lambda inside: inside) for root in sp.roots(polynomial)]
    return sorted(set(found), key=lambda root: (root.could_extract_minus_sign(), sp.default_sort_key(root)))


def steepest_slope(function: FunctionClass) -> Expr | None:
    """The c of a class whose members of one argument lie between 0 or -c x, and c x."""
    if len(function.variables) != 1:
        return None
    x = function.variables[0]
    through_zero = [bound for bound in envelopes(function) if bound.xreplace({x: 0}) == 0]
    slopes = [derivative(bound, x).xreplace({x: 0}) for bound in through_zero]
    rising = [s for s in slopes if s != 0 and not is_undefined(s) and not s.could_extract_minus_sign()]
    return min(rising, key=sp.count_ops, default=None)


def at_rest(expression: Expr, model: Model) -> Expr:
    """The value on a constant history."""
    resting = expression.xreplace({node: node.state for node in expression.atoms(Past)})
    return normal_form(resting, model) if resting.has(Int) else resting


def _vanishes_at_zero(function: FunctionClass) -> bool:
    """Whether the bounds of the class leave its members no other value at 0."""
    zeros = dict.fromkeys(function.variables, sp.S.Zero)
    above = below = False
    for condition in function.assume:
        gap, value = condition.relation.gap.xreplace(zeros), sp.Dummy(positive=True)
        calls = [node for node in gap.atoms(Call) if node.name == function.name and not any(node.args)]
        gaps = [gap.xreplace(dict.fromkeys(calls, side * value)) for side in (1, -1)]
        gaps = [g.replace(sp.Min, lambda *parts: sp.S.Zero if 0 in parts else sp.Min(*parts)) for g in gaps]
        broken = [g.is_negative or (condition.relation.sense == "==" and g.is_nonzero) for g in gaps]
        above, below = above or bool(calls and broken[0]), below or bool(calls and broken[1])
    return above and below


def _at(expression: Expr, point: Mapping[Symbol, Expr], model: Model) -> Expr:
    """All at once, so that x/G(x) at 0 is undefined rather than 0."""
    zeros = {
        node: sp.S.Zero
        for node in expression.atoms(Call)
        if all(argument.xreplace(dict(point)) == 0 for argument in node.args)
        and _vanishes_at_zero(model.function(node.name))
    }
    return expression.xreplace({**point, **zeros})


def _factored(expression: Expr) -> Expr:
    marks = {node: sp.Dummy(real=True) for node in expression.atoms(Int, sp.Function)}
    marks |= {node: sp.Dummy(real=True) for node in expression.atoms(sp.Pow) if not node.exp.is_Integer}
    if sp.count_ops(plain := expression.xreplace(marks)) > LARGEST_EQUATION:
        raise Unsupported("the equations for an equilibrium grow too large to solve")
    number, factors = sp.factor(plain).as_coeff_mul()
    sums = [f for f in factors if f.as_base_exp()[0].is_Add and f.as_base_exp()[1] in (1, -1)]
    # -(b - a)/c reads better as (a - b)/c.
    if mixed := [
        f for f in sums if number < 0 and any(x.could_extract_minus_sign() for x in f.as_base_exp()[0].args)
    ]:
        base, power = mixed[0].as_base_exp()
        number, factors = -number, [(-base) ** power, *(f for f in factors if f != mixed[0])]
    product = sp.Mul(*factors)
    whole = sp.Mul(number, product, evaluate=False) if product.is_Add and number != 1 else number * product
    return whole.xreplace({mark: node for node, mark in marks.items()})


def _roots(factor: Expr, unknown: Symbol) -> list[Expr] | None:
    """Where a factor vanishes, if it is of degree 1 or 2 in the unknown or in its exp, log or power."""
    if (polynomial := factor.as_poly(unknown)) is None:
        inner = [n for n in factor.atoms(sp.exp, sp.log, sp.Pow) if unknown in free_in(n)]
        inner = [node for node in inner if not (node.is_Pow and node.exp.is_Integer)]
        mark = sp.Dummy(real=True)
        if len(inner) != 1 or unknown in free_in(outer := factor.xreplace({inner[0]: mark})):
            return None
        node, values = inner[0], _roots(outer, mark)
        if values is None or (node.is_Pow and unknown in free_in(node.exp)):
            return None
        inverse = sp.log if isinstance(node, sp.exp) else sp.exp
        targets = [value ** (1 / node.exp) if node.is_Pow else inverse(value) for value in values]
        found = [_roots(node.args[0] - target, unknown) for target in targets if not is_undefined(target)]
        return None if None in found else [root for roots in found for root in roots or ()]
    if polynomial.degree() == 1:
        return [-polynomial.TC() / polynomial.LC()]
    if polynomial.degree() != 2:
        return None
    a, b, c = polynomial.all_coeffs()
    if b == 0:
        return [sp.sqrt(_factored(-c / a)), -sp.sqrt(_factored(-c / a))]
    return [(-b + side * sp.sqrt(_factored(b**2 - 4 * a * c))) / (2 * a) for side in (1, -1)]


def _ways(
    factor: Expr, unknowns: Sequence[Symbol], inside: set[Symbol]
) -> tuple[int, Symbol, list[Expr]] | None:
    """The cheapest way to solve a factor. Roots, division by unknowns and those `inside` calls cost most."""
    options = []
    for unknown in (unknown for unknown in unknowns if unknown in free_in(factor)):
        if (roots := _roots(factor, unknown)) is not None:
            divides = any(free_in(sp.denom(sp.together(root))) & set(unknowns) for root in roots)
            nested = len(roots) > 1 and any(free_in(root) & set(unknowns) for root in roots)
            cost = (
                8000 * (unknown in inside)
                + 4000 * nested
                + 2000 * divides
                + 1000 * (len(roots) > 1)
                + sp.count_ops(factor)
            )
            options.append((cost, unknown, roots))
    return min(options, key=lambda option: option[0], default=None)


def _solutions(equations: Sequence[Expr], unknowns: Sequence[Symbol], model: Model) -> Iterator[Solution]:
    """By elimination, with a branch for each factor. Parameters are taken to be generic."""
    products = []
    for equation in equations:
        if is_undefined(equation):
            return
        if (numerator := sp.numer(_factored(equation))) != 0:
            bases = [factor.base if factor.is_Pow else factor for factor in sp.Mul.make_args(numerator)]
            products.append([b for b in bases if free_in(b) & set(unknowns) and not isinstance(b, sp.exp)])
    if not products:
        yield {unknown: unknown for unknown in unknowns}, ()
        return
    inside = {name for equation in equations for node in equation.atoms(Call) for name in free_in(node)}
    plans = [(factors, [_ways(factor, unknowns, inside) for factor in factors]) for factors in products]
    factors, ways = min(plans, key=lambda plan: max((way[0] if way else sp.oo for way in plan[1]), default=0))
    others = [sp.Mul(*product) for product in products if product is not factors]
    for factor, way in zip(factors, ways, strict=True):
        if way is None:
            yield {unknown: unknown for unknown in unknowns}, (factor, *others)
            zeros = [x for x in unknowns if x in free_in(factor) and _at(factor, {x: sp.S.Zero}, model) == 0]
            for unknown in zeros:
                yield from _continued(others, unknowns, unknown, sp.S.Zero, model)
            continue
        _, unknown, roots = way
        for root in roots:
            yield from _continued(others, unknowns, unknown, root, model)
        polynomial = factor.as_poly(unknown)
        if polynomial is not None and free_in(polynomial.LC()) & set(unknowns):
            yield from _solutions([polynomial.LC(), _reductum(polynomial), *others], unknowns, model)


def _continued(
    equations: Sequence[Expr], unknowns: Sequence[Symbol], solved: Symbol, root: Expr, model: Model
) -> Iterator[Solution]:
    rest = [unknown for unknown in unknowns if unknown != solved]
    for point, unsolved in _solutions(
        [_at(entry, {solved: root}, model) for entry in equations], rest, model
    ):
        if not is_undefined(value := _at(root, point, model)):
            yield point | {solved: _factored(value)}, unsolved


def _reductum(polynomial: sp.Poly) -> Expr:
    return (polynomial - sp.Poly(sp.LT(polynomial), polynomial.gen)).as_expr()


def _rest_points(model: Model, fixed: Point) -> list[Solution]:
    drift = [at_rest(entry, model) for entry in model.drift]
    if any(t in free_in(entry) for entry in drift):
        raise Unsupported("the drift depends on t, so it has no constant solutions to solve for")
    unknowns = [state for state in model.states if state not in fixed]
    found: list[Solution] = []
    for solved, unsolved in _solutions([_at(entry, fixed, model) for entry in drift], unknowns, model):
        point = {state: (solved | fixed)[state] for state in model.states}
        if (point, unsolved) not in found and not any(
            is_undefined(_at(entry, point, model)) for entry in drift
        ):
            found.append((point, unsolved))
    return sorted(found, key=lambda entry: (len(entry[1]), sp.count_ops(list(entry[0].values()))))


def _in_closure(point: Point, model: Model) -> bool | None:
    gaps = [
        _factored(_at(at_rest(face.relation.gap, model), point, model))
        for face in model.domain
        if face.relation.sense in (">", ">=")
    ]
    if any(surely_positive(-gap, model.assume) for gap in gaps):
        return False
    plain = all(surely_nonnegative(gap, model.assume) for gap in gaps)
    return True if plain and all(face.relation.sense != "==" for face in model.domain) else None


def _fixed_by_noise(point: Point, model: Model) -> bool | None:
    entries = [
        _factored(_at(at_rest(entry, model), point, model)) for row in model.diffusion for entry in row
    ]
    if all(entry == 0 for entry in entries):
        return True
    return False if any(entry != 0 and not entry.has(Call) for entry in entries) else None


def equilibria(model: Model, fixed: Point | None = None) -> list[Equilibrium]:
    """The constant histories on which the drift vanishes for generic parameters, simplest first.

    With `fixed`, only those at which these states have these values.
    """
    if not model.states:
        raise InputError("a model without equations has no equilibria", "Add equations under [model].")
    return [
        Equilibrium(point, None, None, unsolved)
        if unsolved
        else Equilibrium(point, _fixed_by_noise(point, model), _in_closure(point, model))
        for point, unsolved in _rest_points(model, fixed or {})
    ]


def _disease_free(model: Model, infected: Sequence[Symbol]) -> Point:
    found = _rest_points(model, dict.fromkeys(infected, sp.S.Zero))
    points = [point for point, _ in found if _in_closure(point, model) is not False]
    # A host that is absent is of no interest where one is present.
    fewest = min((list(point.values()).count(0) for point in points), default=0)
    points = [point for point in points if list(point.values()).count(0) == fewest]
    if not points:
        cause = f"there is no equilibrium at which {', '.join(map(str, infected))} = 0"
        raise InputError(cause, "Name all the states that carry the infection.")
    if len(points) > 1 or any(free_in(value) & set(model.states) for value in points[0].values()):
        raise InputError("the disease-free equilibrium is not unique, or has no formula", "Give the point.")
    return points[0]


def _steepest(expression: Expr, model: Model, point: Point) -> Expr:
    """Each abstract function gives way to the steepest line that its class allows."""

    def line(node: Expr) -> Expr:
        slope = steepest_slope(model.function(node.name))
        if slope is None or node.args[0].xreplace(point) != 0:
            raise Unsupported(f"the slope of {node.name} at the point is open; fix it by a scenario")
        return slope * node.args[0]

    return expression.replace(lambda node: isinstance(node, Call), line)


def _infects(term: Expr, terms: Sequence[Expr], source: Symbol, infected: Sequence[Symbol]) -> bool:
    """Whether a gain through `source` saturates, as c y does beside -c x y. A transfer does not."""
    crowded = any((-other / term / x).is_Number for other in terms for x in infected)
    return crowded or term.has(Call) or source in free_in(term / source)


def _next_generation(model: Model, infected: Sequence[Symbol], point: Point) -> tuple[sp.Matrix, sp.Matrix]:
    """F and V. A term of an infected state's drift is a transfer or a loss if it is a linear gain from
    another infected state, or a loss through the state itself. Every other term is an infection."""
    healthy, size = set(model.states) - set(infected), len(infected)
    new, moved = sp.zeros(size), sp.zeros(size)
    for i, state in enumerate(infected):
        terms = sp.Add.make_args(multiply_out(at_rest(model.drift[model.states.index(state)], model)))
        for term in terms:
            for j, source in enumerate(infected):
                if source not in free_in(term):
                    continue
                rate = derivative(_steepest(term, model, point), source).xreplace(point)
                if is_undefined(rate):
                    raise Unsupported(f"{text(term)} has no derivative at the disease-free point")
                if i == j:
                    infection = bool(term.has(Call)) or not term.could_extract_minus_sign()
                else:
                    infection = bool(free_in(term) & healthy) or _infects(term, terms, source, infected)
                if infection:
                    new[i, j] += rate
                else:
                    moved[i, j] -= rate
    return new, moved


def _spectral_radius(matrix: sp.Matrix) -> Expr:
    """Of a non-negative matrix, block by block."""
    radii = []
    for block in matrix.strongly_connected_components():
        part = matrix.extract(block, block)
        coefficients = [_factored(entry) for entry in part.charpoly(sp.Dummy()).all_coeffs()[1:]]
        present = [k for k, entry in enumerate(coefficients, 1) if entry != 0]
        if len(present) == 1:
            radii.append((-coefficients[present[0] - 1]) ** sp.Rational(1, present[0]))
        elif present == [1, 2] and len(block) == 2:
            below = sp.denom(_factored(part.trace()))
            a, b, c, d = (_factored(entry * below) for entry in part)
            radii.append((a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / (2 * abs(below)))
        elif present == [1, 2]:
            radii.append((sp.sqrt(coefficients[0] ** 2 - 4 * coefficients[1]) - coefficients[0]) / 2)
        elif present:
            raise Unsupported(
                f"R0 is the root of a polynomial of degree {present[-1]}, with no simple formula"
            )
    return sp.Max(*radii) if radii else sp.S.Zero


def reproduction_number(
    model: Model, infected: Sequence[Symbol], point: Mapping[Symbol, Expr] | Sequence[Expr] | None = None
) -> Expr:
    """The spectral radius of the next-generation matrix F V^-1 of the drift, on constant histories.

    `point` is the disease-free equilibrium, where it is not unique. For an abstract incidence
    0 <= G(x) <= c x the slope at 0 is taken to be c, so that the number bounds that of every member.
    """
    strangers = [str(state) for state in infected if state not in model.states]
    if strangers or not infected or len(set(infected)) < len(infected):
        cause = f"{strangers[0]} is not a state" if strangers else "name each infected state, once"
        raise InputError(cause, f"The states are: {', '.join(map(str, model.states)) or 'none'}.")
    rest = _disease_free(model, infected) if point is None else _given_point(model, infected, point)
    new, moved = _next_generation(model, infected, rest)
    marks = {node: sp.Dummy(real=True) for node in sp.Tuple(*new, *moved).atoms(Int)}
    new, moved = new.xreplace(marks), moved.xreplace(marks)
    if new.is_zero_matrix:
        raise Unsupported("no term of these states' drift is a new infection")
    if (determinant := _factored(moved.det(method="berkowitz"))) == 0:
        raise Unsupported("the infected never leave these states, so R0 is infinite")
    radius = _spectral_radius((new * moved.adjugate() / determinant).applyfunc(_factored))
    signs = {
        node: node.args[0] for node in radius.atoms(sp.Abs) if surely_nonnegative(node.args[0], model.assume)
    }
    return radius.xreplace(signs).xreplace({mark: node for node, mark in marks.items()})


def _given_point(
    model: Model, infected: Sequence[Symbol], point: Mapping[Symbol, Expr] | Sequence[Expr]
) -> Point:
    values = dict(point) if isinstance(point, Mapping) else dict(zip(model.states, point, strict=False))
    if set(values) != set(model.states) or len(point) != len(values):
        raise InputError("the point does not match the states", "Give one value for each state.")
    rest = {state: sp.sympify(value, strict=True) for state, value in values.items()}
    drift = [_at(at_rest(entry, model), rest, model) for entry in model.drift]
    if any(rest[state] != 0 for state in infected) or any(_factored(entry) != 0 for entry in drift):
        remedy = "Give a point at which the drift and the infected states vanish."
        raise InputError("the point is not a disease-free equilibrium", remedy)
    return rest
