"""The propositions that evidence can establish."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from itocheck.proofs.evidence import Goal
from itocheck.proofs.statements import Statement
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Condition, Guard, Relation


@dataclass(frozen=True)
class Entailment(Goal):
    """For all real values of the symbols, the facts imply the conclusion.

    Every side is a polynomial with rational coefficients. The conclusion 0 > 0 says that the facts
    conflict. `parameters` only tells searchers which symbols act as coefficients.
    """

    facts: tuple[Relation, ...]
    conclusion: Relation
    parameters: frozenset[Symbol] = field(default=frozenset(), compare=False)


@dataclass(frozen=True)
class Setting:
    """The admissible points: parameters, functions, kernels, a time t >= 0 and a continuous bounded
    history in the domain, that satisfy the model's assumptions and `given`.

    The domain binds the present and the whole past; `given` binds only what it names. A symbol
    that is neither a state nor t counts as a parameter, whether or not the model lists it.
    """

    model: Model
    given: tuple[Condition, ...] = ()

    @property
    def hypotheses(self) -> tuple[Condition, ...]:
        return (*self.model.assume, *self.model.domain, *self.given)

    def assuming(self, *more: Relation | Condition) -> Setting:
        added = tuple(Condition(item) if isinstance(item, Relation) else item for item in more)
        return replace(self, given=self.given + added)


@dataclass(frozen=True)
class Obligation(Goal):
    """At every admissible point the guards hold and the relation is true.

    The relation's own denominators, logs and roots must be defined too; `guards` adds those that
    simplification has erased.
    """

    setting: Setting
    relation: Relation
    guards: tuple[Guard, ...] = ()


@dataclass(frozen=True)
class Satisfiable(Goal):
    """There is an admissible point."""

    setting: Setting


@dataclass(frozen=True)
class Impossible(Goal):
    """There is no admissible point."""

    setting: Setting


@dataclass(frozen=True)
class Problem:
    """A claim made ready: its scenario is substituted, and L and noise are expanded.

    `start` is the scenario's history on t <= 0; a state that it omits starts anywhere in the
    domain. In a dynamic statement, a `given` that names a state restricts the start only.
    `chosen` are constants that may be picked as functions of the parameters, subject to `choices`.
    `guards` say where the statement is defined.
    """

    setting: Setting
    statement: Statement
    guards: tuple[Guard, ...] = ()
    start: Mapping[Symbol, Expr] = field(default_factory=dict)
    chosen: tuple[Symbol, ...] = ()
    choices: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Holds(Goal):
    """The statement is true wherever the hypotheses hold, which may be nowhere."""

    problem: Problem


@dataclass(frozen=True)
class Fails(Goal):
    """The hypotheses hold somewhere, and the statement is false or undefined there."""

    problem: Problem


@dataclass(frozen=True)
class Hints:
    """What a file offers the searchers. None of it is trusted.

    `lyapunov` and `chetaev` are functions or functionals. `lemmas` are relations to prove first,
    in order, and then use. `witness` is a candidate, whole or partial. `values` are candidates
    for the chosen constants. `scenarios` are the file's own, as starting points for a search.
    `steps` are the relations of the pointwise claims under `uses`, which may suggest a rate.
    """

    lyapunov: Expr | None = None
    chetaev: Expr | None = None
    lemmas: tuple[Condition, ...] = ()
    witness: Assignment | None = None
    values: Mapping[Symbol, Expr] = field(default_factory=dict)
    scenarios: tuple[Assignment, ...] = ()
    steps: tuple[Relation, ...] = ()
