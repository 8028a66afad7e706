"""The propositions from which stability theorems are assembled.

Each one speaks of all parameters, functions and kernels that its `setting` admits. A goal about
paths is conditional: it speaks of solutions, from a continuous bounded history, that exist for all
time and meet the setting's hypotheses at every t >= 0. An almost sure statement holds on the event
that they do; a statement about means assumes that they do with probability one. `Confined` and
`Lasting` discharge that condition.

<g> is an average of |g| over the present and the past, against some finite measure on the lags.
Where a gauge g is averaged, it is continuous and bounded on each history.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction

import sympy as sp

from itocheck.proofs.evidence import Goal
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.statements import Bound
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Guard


class Memory(IntEnum):
    """How far <g> may reach: the present alone, lags with an exponential moment, or any lags."""

    NONE = 0
    FADING = 1
    ANY = 2


@dataclass(frozen=True)
class Slack:
    """What the constants of an estimate may depend on, beside the parameters, functions and kernels.

    That is a bound on the `held` states over the whole past, and on t if it is held. With `steps`
    it is also a bound on the path before a fixed positive lag.
    """

    held: tuple[Symbol, ...] = ()
    memory: Memory = Memory.NONE
    steps: bool = False


@dataclass(frozen=True)
class Dominated(Goal):
    """There are C >= 0 and k > 0 with small <= C <large> - k |reserve| at every admissible point."""

    setting: Setting
    small: Expr
    large: Expr
    reserve: Expr = sp.S.Zero
    slack: Slack = Slack()


@dataclass(frozen=True)
class Order(Goal):
    """There is a C with |subject| <= C <gauge>^power at every admissible point. The power is positive."""

    setting: Setting
    subject: Expr
    gauge: Expr
    power: Fraction = Fraction(1)
    slack: Slack = Slack()


@dataclass(frozen=True)
class Gain(Goal):
    """|subject| <= gain <gauge>, where the measure is a probability with an exponential moment."""

    setting: Setting
    subject: Expr
    gauge: Expr
    gain: Expr


@dataclass(frozen=True)
class Confined(Goal):
    """From each history in the domain there is a unique solution, which stays there until it explodes."""

    setting: Setting


@dataclass(frozen=True)
class Lasting(Goal):
    """A solution does not explode while it stays in the domain and the `held` states stay bounded."""

    setting: Setting
    held: tuple[Symbol, ...] = ()


@dataclass(frozen=True)
class Along(Goal):
    """The problem's statement is true of each of its solutions that stays in `setting`."""

    setting: Setting
    problem: Problem


@dataclass(frozen=True)
class Moderate(Goal):
    """subject <= h for a process h >= 0 with E sup h < inf over each bounded interval of time.

    With `uniform`, E sup h^q over [n, n + 1] is bounded in n for some q > 1. Then h/t -> 0 by
    Borel-Cantelli, and the Itô integral of anything below h in size is o(t) by Chow's strong law.
    """

    setting: Setting
    subject: Expr
    uniform: bool = False


@dataclass(frozen=True)
class Decay(Goal):
    """If all of `known` decay, so does the subject.

    f decays if almost every path has a c > 0 for which exp(c t) |f| is bounded on t >= 0 or, with
    `mean`, if some exp(c t) E|f| is bounded. With a `point`, the supremum, taken until the
    solution leaves the domain, also tends to 0 in probability as the history tends to the point.
    With `uniform`, one c serves all paths and all starts.
    """

    setting: Setting
    subject: Expr
    mean: bool = False
    point: tuple[Expr, ...] = ()
    known: tuple[Expr, ...] = ()
    uniform: bool = False


@dataclass(frozen=True)
class Definite(Goal):
    """On the closure of the domain the function is lower semicontinuous, zero at the point and
    positive elsewhere. It tends to +inf at the boundary wherever the guards are not shown to hold."""

    setting: Setting
    function: Expr
    point: tuple[Expr, ...]
    guards: tuple[Guard, ...] = ()


@dataclass(frozen=True)
class Eventually(Goal):
    """The long-run bound holds. A mean whose limit is bounded is finite, and locally bounded in t."""

    setting: Setting
    bound: Bound


@dataclass(frozen=True)
class Growth(Goal):
    """Almost surely limsup (level + the integral of rate over [0, t])/t <= value."""

    setting: Setting
    level: Expr
    rate: Expr
    value: Expr


@dataclass(frozen=True)
class MeanCurve(Goal):
    """From the problem's starts E[subject] is finite and `op` (<=, >= or ==) the curve at all t >= 0."""

    setting: Setting
    problem: Problem
    subject: Expr
    op: str
    curve: Expr
