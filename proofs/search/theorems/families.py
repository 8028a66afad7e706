"""The field's families of Lyapunov functions, with weights that make the awkward terms cancel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, combinations_with_replacement, islice

import sympy as sp

from itocheck.proofs.checker.theorems.matrices import second_moment_matrix
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.settings import is_constant, is_pointwise, states_in
from itocheck.proofs.checker.theorems.statements import linearised
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.theorems.extremes import concrete, interval, positive, sign, sign_of_term, size
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.rational import factored, solve_exactly
from itocheck.proofs.search.theorems.terms import (
    centred,
    is_affine,
    over_the_lag,
    present_part,
    simplified,
    terms_of,
    value_at,
)
from itocheck.proofs.search.theorems.weights import (
    Program,
    by_monomial,
    cancelling,
    never_positive,
)
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, t
from itocheck.symbolic.relations import Relation

ZERO, ONE = sp.S.Zero, sp.S.One
MOST_SUBSETS, MOST_REST_POINTS, LARGEST_SYMBOLIC_FORM, LARGEST_FORM = 200, 8, 3, 8
LONGEST_FORM = 600  # operations; the generator of a longer one takes minutes to expand


def heights(search: Search, setting: Setting, states: Sequence[Symbol]) -> list[Expr] | None:
    """Each state's distance from a constant that bounds it on one side."""
    found = []
    for state in states:
        low, high = interval(search, setting, state)
        if low is None and high is None:
            return None
        found.append(state - low if low is not None else high - state)
    return found


def balanced(
    search: Search, setting: Setting, parts: Sequence[Expr], degree: int, optional: Sequence[Expr] = ()
) -> Iterator[Expr]:
    """Sums of the parts, with positive weights, whose generator has no positive term above this degree."""
    every = [*parts, *optional]
    program = Program([*(ONE for _ in every), ZERO])
    for index in range(len(every)):
        program.at_least(index, int(index < len(parts)))
    rows = by_monomial(setting, [*(generator(setting.model, part) for part in every), ZERO])
    for monomial, row in rows.items():
        if monomial.degree > degree and sum(entry != 0 for entry in row) > 1:
            never_positive(search, setting, program, monomial, row)
    for weights in (
        cancelling(search, setting, program) if len(program.at_most + program.equal) > len(every) else ()
    ):
        yield sp.Add(*(weight * part for weight, part in zip(weights, every, strict=True)))


def growth_functions(search: Search, setting: Setting, states: Sequence[Symbol]) -> Iterator[Expr]:
    """Functions V >= 0 that grow with these states: linear where they have a sign, and quadratic."""
    seen = set()
    linear, squares = heights(search, setting, states), [state**2 for state in states]

    def every() -> Iterator[Expr]:
        if linear is not None:
            yield from balanced(search, setting, linear, 1)
            yield sp.Add(*linear)
        yield sp.Add(*squares)
        yield from balanced(search, setting, squares, 2, [state**4 for state in states])

    for function in every():
        if function not in seen:
            seen.add(function)
            yield function


def volterra(state: Symbol, centre: Expr) -> Expr:
    return state - centre - centre * sp.log(state / centre)


def with_memory(search: Search, setting: Setting, function: Expr, centre: Mapping[Symbol, Expr]) -> Expr:
    """Add a Krasovskii term for each delayed reading in a linear or quadratic term of L[V]."""
    model, memories = setting.model, []
    for term in terms_of(model, generator(model, function), centred(centre)):
        if not term.monomial.has(Past) or sign_of_term(search, setting, term) == -1:
            continue
        for atom, power in term.atoms if term.degree <= 2 or len(term.atoms) == 1 else ():
            if atom.has(Past) and len((spread := window(model, atom)).readings) == 1:
                share = size(search, setting, term.coefficient) * power / term.degree
                quantity = spread.readings[0] ** term.degree
                state = min(states_in(model, atom), key=str)
                memories.append(
                    share
                    * over_the_lag(model, atom, quantity, state)
                    * simplified(model, spread.mass) ** (power - 1)
                )
    return function + sp.Add(*memories)


def higher_readings(search: Search, setting: Setting, functional: Expr) -> Expr:
    """The powers above the second that V's integrals read, which the loss must then hold too."""
    model, found = setting.model, set()
    for term in terms_of(model, functional - present_part(functional), centred(search.centre)):
        found |= {
            r for r in window(model, term.monomial).readings if r.is_Pow and r.exp.is_even and r.exp > 2
        }
    return sp.Add(*found)


def fading_form(search: Search, setting: Setting, function: Expr, rate: Expr) -> Expr | None:
    """The functional with Krasovskii terms that fade at this rate, so that L[V] <= -rate V may hold."""
    model = setting.model
    functional = with_memory(search, setting, function, dict.fromkeys(model.states, ZERO))

    def faded(node: Expr) -> Expr:
        if not (isinstance(node, Int) and node.upper == t):
            return node
        time, body = node.open()
        return Int(sp.exp(rate * (time - node.lower)) * body, time, node.lower, t)

    return None if functional == function else functional.replace(lambda node: isinstance(node, Int), faded)


def neutral_form(
    search: Search, setting: Setting, state: Symbol, centre: Mapping[Symbol, Expr]
) -> Expr | None:
    """For feedback that is itself delayed: the square of x plus the feedback still under way."""
    model, z = setting.model, state - centre[state]
    terms = terms_of(model, generator(model, state), centred(centre))
    delayed = [
        x
        for x in terms
        if x.degree == 1 and x.monomial.has(Past) and window(model, x.monomial).readings == (z,)
    ]
    if not delayed:
        return None
    pending = sp.Add(*(term.coefficient * over_the_lag(model, term.monomial, z, state) for term in delayed))
    return with_memory(search, setting, (z + pending) ** 2, centre)


def energies(search: Search, setting: Setting, centre: Mapping[Symbol, Expr]) -> Iterator[Expr]:
    """Functions that vanish at the centre alone, each with the Krasovskii terms that its generator needs."""
    seen = set()
    for function in _energies(search, setting, centre):
        if function not in seen:
            seen.add(function)
            yield with_memory(search, setting, function, centre) if setting.model.delayed else function


def _energies(search: Search, setting: Setting, centre: Mapping[Symbol, Expr]) -> Iterator[Expr]:
    """Volterra's functions, linear and quadratic ones, and a quartic energy."""
    model = setting.model
    deviations = [state - centre[state] for state in model.states]
    squares = [deviation**2 for deviation in deviations]
    shapes = []
    for state, deviation in zip(model.states, deviations, strict=True):
        if positive(search, setting, centre[state]) and positive(search, setting, state):
            shapes.append(volterra(state, centre[state]))
        else:
            side = sign(search, setting, deviation)
            shapes.append(side * deviation if side else deviation**2)
    for parts, optional in ((shapes, []), (squares, []), (squares, [square**2 for square in squares])):
        program = Program([*(ONE for _ in (*parts, *optional)), ZERO])
        for index in range(len(parts) + len(optional)):
            program.at_least(index, int(index < len(parts)))
        columns = [generator(model, part) for part in (*parts, *optional)]
        for monomial, row in by_monomial(setting, [*columns, ZERO], centred(centre)).items():
            if len(states_in(model, monomial.monomial)) > 1 and sum(entry != 0 for entry in row) > 1:
                never_positive(search, setting, program, monomial, row)
        for weights in islice(cancelling(search, setting, program), 1):
            yield sp.Add(*(weight * part for weight, part in zip(weights, (*parts, *optional), strict=True)))
        if not optional:
            yield sp.Add(*parts)
    if len(shapes) > 1 and all(is_affine(model, shape) for shape in shapes):
        yield from islice(balanced(search, setting, shapes, 0), 3)
    if len(model.states) == 1 and None not in (ends := interval(search, setting, model.states[0])):
        shares = [
            (model.states[0] - end) / (centre[model.states[0]] - end)
            for end in ends
            if end != centre[model.states[0]]
        ]
        yield from (share - 1 - sp.log(share) for share in shares)


def linear_part(model: Model, expression: Expr, centre: Mapping[Symbol, Expr]) -> Expr | None:
    """The linearisation in the deviations, written as the states, with each function at its steepest."""
    point = [centre.get(state, ZERO) for state in model.states]
    for variant in concrete(model, expression)[::-1] if expression.has(Call) else [expression]:
        try:
            if (found := linearised(model, variant, point)) != 0 or not expression.has(Call):
                return found
        except (Rejected, InputError):
            continue
    return None


def linear_matrices(
    model: Model, states: Sequence[Symbol], centre: Mapping[Symbol, Expr]
) -> list[sp.Matrix] | None:
    """The Jacobians of the drift and of each noise, if they read no past and are small enough to solve."""
    rows = [model.states.index(state) for state in states]
    columns = [
        [model.drift[i] for i in rows],
        *([model.diffusion[i][k] for i in rows] for k in range(len(model.noises))),
    ]
    matrices = []
    for column in columns:
        linear = [linear_part(model, entry, centre) for entry in column]
        if any(entry is None or entry.has(Past, t) for entry in linear):
            return None
        matrices.append(sp.Matrix([[slope(entry, state) for state in states] for entry in linear]))
    largest = LARGEST_SYMBOLIC_FORM if any(matrix.free_symbols for matrix in matrices) else LARGEST_FORM
    return matrices if len(states) <= largest else None


def lyapunov_form(model: Model, states: Sequence[Symbol], centre: Mapping[Symbol, Expr]) -> Expr | None:
    """The quadratic form whose generator, for the linearised equation, is a multiple of -|x|^2.

    It is positive definite if that equation is exponentially stable in mean square.
    """
    matrices = linear_matrices(model, states, centre)
    if matrices is None:
        return None
    pairs = list(combinations_with_replacement(range(len(states)), 2))
    identity = sp.Matrix([int(i == j) for i, j in pairs])
    entries = solve_exactly(-second_moment_matrix(matrices), identity, cleared=True)
    if entries is None or sum(map(sp.count_ops, entries)) > LONGEST_FORM:
        return None
    z = [state - centre[state] for state in states]
    return sp.Add(
        *(entry * (1 if i == j else 2) * z[i] * z[j] for entry, (i, j) in zip(entries, pairs, strict=True))
    )


def rest_points(model: Model) -> Iterator[dict[Symbol, Expr]]:
    """Zeros of the drift: some states vanish, and the rest solve linear equations. Fewest survivors first."""
    drifts = {
        x: value_at(model, f, {y: y for y in model.states})
        for x, f in zip(model.states, model.drift, strict=True)
    }
    if any(drift is None or drift.has(t) for drift in drifts.values()):
        return
    subsets = (alive for count in range(len(drifts) + 1) for alive in combinations(model.states, count))
    for alive in islice(subsets, MOST_SUBSETS):
        zeros = {state: ZERO for state in model.states if state not in alive}
        values = {state: value_at(model, drift, zeros) for state, drift in drifts.items()}
        rates = {state: value for state, value in values.items() if value is not None}
        if len(rates) < len(values):
            continue
        rates = {x: f.xreplace({c: ZERO for c in f.atoms(Call) if not any(c.args)}) for x, f in rates.items()}
        if any(simplified(model, rates[state]) != 0 for state in zeros):
            continue
        if (solution := _linear_zero(model, {state: rates[state] for state in alive})) is not None:
            yield zeros | solution


def known_rest_points(search: Search, model: Model) -> list[dict[Symbol, Expr]]:
    return search.remember(("rest points", model), lambda: list(islice(rest_points(model), MOST_REST_POINTS)))


def may_die(search: Search, setting: Setting, state: Symbol) -> bool:
    """Not if it can invade each rest point without it. Some may be unknown, so a second round asks anyway."""
    model = setting.model
    points = [point for point in known_rest_points(search, model) if point[state] == 0]
    if search.thorough or not points:
        return True
    growth = value_at(model, generator(model, sp.log(state)), {x: x for x in model.states})
    rates = (
        None if growth is None else value_at(model, simplified(model, growth), point) for point in points
    )
    return any(
        rate is None or rate.has(Call) or not search.violated(Obligation(setting, Relation(rate, "<=")))
        for rate in rates
    )


def _linear_zero(model: Model, rates: Mapping[Symbol, Expr]) -> dict[Symbol, Expr] | None:
    rows = []
    for state, rate in rates.items():
        terms = terms_of(model, rate)
        if terms and all(state in dict(term.atoms) for term in terms):
            terms = terms_of(model, simplified(model, rate) / state)
        if any(term.degree > 1 or (term.atoms and term.monomial not in rates) for term in terms):
            return None
        found = {term.monomial: term.coefficient for term in terms}
        rows.append([found.get(column, ZERO) for column in (*rates, ONE)])
    if not rows:
        return {}
    system = sp.Matrix(rows)
    values = solve_exactly(system[:, :-1], -system[:, -1])
    return None if values is None or ZERO in values else dict(zip(rates, values, strict=True))


def wells_of(search: Search, setting: Setting, function: Expr) -> dict[str, object]:
    """V as a rest and Volterra's wells, one for each logarithm that it subtracts."""
    model, found, rest = setting.model, [], function
    terms = terms_of(model, function)
    linear = {term.monomial: term.coefficient for term in terms if term.degree == 1}
    for term in terms:
        if isinstance(term.monomial, sp.log) and not term.monomial.has(Past, t):
            inner = term.monomial.args[0]
            state = next(iter(states_in(model, inner))) if len(states_in(model, inner)) == 1 else None
            along = None if state is None else slope(inner, state)
            depth = -term.coefficient
            scale = factored(linear[state] / (depth * along)) if along and state in linear else ONE
            if not positive(search, setting, scale):
                scale = ONE
            found.append((inner, scale, depth))
            rest -= depth * (scale * inner - 1 - sp.log(inner) - sp.log(scale))
    if not found:
        return {}
    plain = rest.xreplace(dict.fromkeys(hidden := [n for n in rest.atoms(Int) if n.has(Past)], ZERO))
    return {
        "wells": tuple(found),
        "rest": simplified(model, plain) + (sp.expand(rest - plain, deep=False) if hidden else 0),
    }


def poles_of(search: Search, setting: Setting, function: Expr) -> tuple[Expr, ...]:
    """The faces at which V has a pole."""
    bases = {node.base for node in function.atoms(sp.Pow) if node.exp.is_negative and is_pointwise(node)}
    moving = sorted((base for base in bases if not is_constant(setting.model, base)), key=sp.default_sort_key)
    return tuple(base for base in moving if any(base == face.relation.gap for face in setting.model.domain))
