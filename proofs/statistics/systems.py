"""A model made fit to simulate, and one run of it at two step sizes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from itocheck.numeric import LogNorm, simulate
from itocheck.numeric.evaluate import evaluate
from itocheck.proofs.budget import Budget
from itocheck.proofs.statistics.cases import Case
from itocheck.proofs.statistics.scales import Linearisation, Scales, frozen, values_at
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Initial, Int, Symbol, outermost, symbol, t
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.substitute import Specialiser, on_history

VISITED_TIMES, VISITED_PATHS = 8, 12
RESCALED = -130.0  # the simulator may have magnified a state whose log is below this


class Untruncated(sp.Function):
    """Marks an observable that must see a state below zero as it is."""


class OutOfTime(Exception):
    """The budget ran out during a simulation."""


@dataclass(frozen=True)
class Plan:
    """`steps` steps up to `until`, and twice as many. `records` are shares of the horizon."""

    until: float
    steps: int
    paths: int
    records: tuple[float, ...]
    close: bool = False

    @property
    def step(self) -> float:
        return self.until / self.steps


@dataclass(frozen=True, eq=False)
class Run:
    """Arrays start with the axis (step h, step h/2), and end with the paths, which the two share.
    `values` and `states` have the observable or state, and the record, in between. `strayed` is
    when a path reached a place where the equations are undefined."""

    system: System
    case: Case
    plan: Plan
    t: np.ndarray
    values: np.ndarray
    states: np.ndarray
    strayed: np.ndarray
    norms: tuple[int, ...]  # the observables that are logs of norms

    @cached_property
    def numbers(self) -> dict[Symbol, float]:
        return self.system.numbers(self.case)

    def value(self, expression: Expr) -> float:
        """Of an expression in the parameters and the start."""
        return float(evaluate(self.system.concrete(expression), self.system.numbers(self.case)))

    @cached_property
    def finite(self) -> np.ndarray:
        """[step, record, path]."""
        return np.isfinite(self.states).all(1)

    @cached_property
    def scales(self) -> Scales:
        times = np.linspace(0, len(self.t) - 1, VISITED_TIMES + 1).astype(int)[1:]
        paths = np.flatnonzero(self.finite[1, -1])[:VISITED_PATHS]
        if not paths.size:
            return self.system.first_scales(self.case)
        times = np.concatenate([times[:-1], [len(self.t) - 2, len(self.t) - 1]])
        visited = self.states[1][:, times][:, :, paths].reshape(self.states.shape[1], -1)
        return self.system.linearisation.scales(
            self.numbers,
            np.concatenate([[0], self.t[times].repeat(len(paths))]),
            np.hstack([self.states[1, :, 0, :1], visited]),
            2 * len(paths),
        )

    @cached_property
    def noise_free(self) -> bool:
        states = self.states[1]
        return bool(np.all((states == states[..., :1]) | np.isnan(states) & np.isnan(states[..., :1])))

    @cached_property
    def rebounding(self) -> bool:
        """Whether a state is still small, and on its way up. The equation will feel it later."""
        states = np.log(np.median(np.abs(self.states[1]), axis=-1))
        norms = np.median(self.values[1, list(self.norms)], axis=-1)
        if (norms < RESCALED).any():
            states = states[states[:, -1] > RESCALED]
        logs = np.vstack([states, norms])
        halfway, last = logs[:, np.searchsorted(self.t, self.t[-1] / 2)], logs[:, -1]
        usual = np.maximum(logs.max(1), states[:, 0].max(initial=-np.inf))
        return bool(np.any((last > halfway + np.log(5)) & (last < usual - np.log(1000))))

    @cached_property
    def wandering(self) -> bool:
        """Whether the log of a state spreads like a random walk, as it does near a threshold. Then
        neither its extinction nor its stationary law is in sight yet."""
        records = np.searchsorted(self.t, self.t[-1] * np.array([0.25, 0.5, 0.999]))
        logs = np.log(np.abs(self.states[1][:, records]))
        low, middle, high = np.quantile(np.maximum(logs, -800), [0.16, 0.5, 0.84], axis=-1)
        spread = (high - low) / 2
        spreading = (spread[:, 2] > 1.5) & (spread[:, 2] > 1.4 * spread[:, 0]) & (low[:, 2] > RESCALED)
        return bool(np.any(spreading & (np.abs(middle[:, 2] - middle[:, 1]) < 1.5 * spread[:, 2])))

    def noise_ended(self, paths: np.ndarray | slice = np.s_[:]) -> bool:
        """Whether the noise has died out on these paths, so that no rare event can move them again."""
        states = self.states[1][:, :, paths][:, :, :VISITED_PATHS]
        times = self.t.repeat(states.shape[2])
        entries = self.system.model.coefficients[len(states) :]
        sizes = np.abs(self.system.at(entries, self.case, states.reshape(len(states), -1), times))
        late = sizes[times >= 0.9 * self.t[-1]]
        return bool(np.all(late <= 1e-6 * np.nanmax(sizes, axis=0)))


def _is_multiple(expression: Expr, x: Symbol) -> bool:
    base, exponent = expression.as_base_exp()
    if expression == 0 or (base == x and exponent.is_number and exponent >= 1):
        return True
    parts = [_is_multiple(part, x) for part in expression.args]
    return all(parts) if expression.is_Add else expression.is_Mul and any(parts)


class System:
    """The model with these functions and kernels. Parameters stay symbols, so one kernel serves all cases."""

    def __init__(self, model: Model, shapes: Assignment, clocked: Sequence[Expr] = ()) -> None:
        self.put = Specialiser(model, shapes)
        self.states = model.states
        self.observables: dict[Expr, Expr] = {}
        self.initials: dict[Expr, Symbol] = {}
        drift = tuple(map(self.put, model.drift))
        diffusion = tuple(tuple(map(self.put, row)) for row in model.diffusion) or ((),) * len(drift)
        self.faces = [condition.relation.map(self.put) for condition in model.domain]
        names = sp.Tuple(*drift, *diffusion, *clocked).free_symbols - {t, *model.states}
        self.model = Model(tuple(sorted(names, key=str)), model.states, model.noises, drift, diffusion)
        self.linearisation = Linearisation(self.model, clocked)
        # A state that cannot reach zero takes multiplicative steps, unless that would spoil a conserved sum.
        self.logarithmic = [
            x
            for x, rate, row in zip(model.states, drift, diffusion, strict=True)
            if any(face.gap == x and face.sense in (">", ">=") for face in self.faces)
            and all(_is_multiple(entry, x) for entry in (rate, *row))
            and not any(face.has(x) and face.has(*set(model.states) - {x}) for face in self.faces)
        ]
        self.truncated: set[Expr] = set()
        self.floored: dict[Expr, Expr] = {}
        self.model.map(self._truncate)
        # Such a state counts as zero in the whole equation, or its drift could carry it off.
        self.floored = {x: sp.Max(x, 0) for x in model.states if x in self.truncated}
        stepped = self.model.map(self._truncate)
        # The factor 2 keeps the scheme from taking a guard on a state for a reason to step it in logs.
        defined = [2 * gap for gap in dict.fromkeys(self._guarded(model)) if gap not in self.logarithmic]
        domain = tuple(Condition(Relation(gap, ">=")) for gap in (*self.logarithmic, *defined))
        self.stepped = replace(stepped, domain=domain)
        self.cost = 1 + (sp.count_ops(self.model.coefficients) + 6 * len(model.noises)) / 25

    def _truncate(self, expression: Expr) -> Expr:
        """Full truncation: a root of a state that a step took below zero counts as zero."""
        gaps = {face.gap for face in self.faces}
        roots = {
            node
            for node in expression.atoms(sp.Pow)
            if not node.exp.is_integer
            and (node.exp.is_number or node.base in gaps)
            and frozen(node.base).has(*self.states)
            and frozen(node.base) not in self.logarithmic
        }
        self.truncated |= {frozen(node.base) for node in roots}
        return expression.xreplace({node: sp.Max(node.base, 0) ** node.exp for node in roots} | self.floored)

    def _guarded(self, model: Model) -> Iterator[Expr]:
        """What must stay nonnegative for the equations to be defined, a function's `where` included."""
        for guard in (guard for row in model.guards for guard in row if len(guard.holds) == 1):
            bound = {span.variable for span in guard.ranges}
            for relation in (r for r in guard.holds[0] if r.sense in (">", ">=") and not r.has(sp.oo)):
                gap = frozen(self.put(relation.gap))
                usable = gap.has(*self.states) and not gap.free_symbols & bound and not gap.has(Int)
                if usable and gap not in self.truncated:
                    yield gap

    def concrete(self, expression: Expr) -> Expr:
        """With the functions and kernels put in, and a symbol for each initial[...]."""
        expression = self.put(expression)
        for node in outermost(expression, Initial):
            self.initials.setdefault(node, symbol(f"%initial{len(self.initials)}"))
        return expression.xreplace(self.initials)

    def _observable(self, expression: Expr) -> Expr:
        if expression not in self.observables:
            plain = expression.args[0] if isinstance(expression, Untruncated) else None
            known = self.concrete(plain) if plain is not None else self._truncate(self.concrete(expression))
            self.observables[expression] = known
        return self.observables[expression]

    def numbers(self, case: Case) -> dict[Symbol, float]:
        numbers = dict(case.numbers)
        for node, name in self.initials.items():
            inner = node.args[0].replace(Initial, lambda part: part)
            numbers[name] = float(evaluate(on_history(inner, self.states, case.start), numbers))
        return numbers

    def present(self, case: Case) -> np.ndarray:
        return np.array([evaluate(case.start[x], {**case.numbers, t: 0.0}) for x in self.states], float)

    def at(
        self, expressions: Sequence[Expr], case: Case, states: np.ndarray, times: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """[point, expression], on constant histories. `states` is [state, point]."""
        numbers = {**case.numbers, t: times, **dict(zip(self.states, states, strict=True))}
        return values_at([frozen(part) for part in expressions], numbers, states.shape[1])

    def inside(self, case: Case, states: np.ndarray, closed: bool = False) -> np.ndarray:
        """Which of these constant histories lie within the domain, or in its closure."""
        gaps = self.at([face.gap for face in self.faces], case, states)
        level = np.array([face.sense == "==" for face in self.faces], bool)
        apart = np.array([face.sense == "!=" for face in self.faces], bool)
        slack = 1e-12 * np.abs(states).max(0)[:, None]
        return np.all(
            np.where(
                level,
                np.abs(gaps) <= slack,
                np.where(apart, gaps != 0, (gaps > 0) | closed & (gaps >= -slack)),
            ),
            axis=1,
        )

    def noise_free(self, case: Case) -> bool:
        zeros = {name: sp.S.Zero for name, number in case.numbers.items() if number == 0}
        return all(entry.xreplace(zeros) == 0 for row in self.model.diffusion for entry in row)

    def first_scales(self, case: Case) -> Scales:
        return self.linearisation.scales(case.numbers, np.zeros(1), self.present(case)[:, None], 1)

    def run(
        self, cases: Sequence[Case], observables: Sequence[Expr], plan: Plan, seed: int, budget: Budget
    ) -> list[Run]:
        """The cases share their random numbers."""

        def watch(unused: float) -> None:
            if budget.spent:
                raise OutOfTime

        observed = [self._observable(observable) for observable in observables]
        watch(0)
        first = simulate(
            self.stepped,
            Assignment(),
            [*self.states, *observed],
            until=plan.until,
            step=plan.step,
            paths=plan.paths,
            seed=seed,
            points=[Assignment(_finite(self.numbers(case)), history=case.start) for case in cases],
            scheme="positive" if self.logarithmic else "euler",
            records=plan.until * np.array(plan.records),
            keep=plan.paths,
            bias=True,
            threads=1,
            progress=watch,
        )
        assert first.halved is not None
        values = np.stack([first.values, first.halved.values], 1)
        strayed = np.stack([first.exit_time, first.halved.exit_time], 1)
        count = len(self.states)
        norms = tuple(k for k, part in enumerate(observed) if isinstance(part, LogNorm))
        # A norm of several parts is NaN, and not tiny, once their squares underflow.
        for k in (count + k for k in norms if len(observed[k].args) > 1):
            tame = (np.abs(values[:, :, :count]) < 1e100).all(2)
            values[:, :, k][np.isnan(values[:, :, k]) & tame] = -np.inf
        return [
            Run(self, case, plan, first.t, both[:, count:], both[:, :count], exits, norms)
            for case, both, exits in zip(cases, values, strayed, strict=True)
        ]


def _finite(numbers: Mapping[Symbol, float]) -> dict[Symbol, float]:
    return {name: number for name, number in numbers.items() if np.isfinite(number)}
