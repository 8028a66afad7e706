"""What a claim can say."""

from __future__ import annotations

from dataclasses import dataclass, replace

from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation, Rewrite
from itocheck.symbolic.vocabulary import PROPERTIES as PROPERTIES
from itocheck.symbolic.vocabulary import STABILITIES as STABILITIES


@dataclass(frozen=True)
class Pointwise:
    """Relations that all hold for every history in the domain."""

    relations: tuple[Relation, ...]

    def map(self, rewrite: Rewrite) -> Pointwise:
        return Pointwise(tuple(relation.map(rewrite) for relation in self.relations))


@dataclass(frozen=True)
class Rounded:
    """`value ~ printed`: they differ by at most `tolerance`, half a unit of the last digit."""

    value: Expr
    printed: Expr
    tolerance: Expr

    def map(self, rewrite: Rewrite) -> Rounded:
        return replace(self, value=rewrite(self.value))


@dataclass(frozen=True)
class Property:
    """One of PROPERTIES. `point` follows the order of the states, and is empty for `invariant`.
    `function` is the V of `positive_definite`. `negated` says that it fails for all parameters."""

    name: str
    point: tuple[Expr, ...] = ()
    function: Expr | None = None
    negated: bool = False

    def map(self, rewrite: Rewrite) -> Property:
        function = None if self.function is None else rewrite(self.function)
        return replace(self, point=tuple(map(rewrite, self.point)), function=function)


@dataclass(frozen=True)
class Moments:
    """Relations in Mean, Initial, t and the parameters, that all hold at every t >= 0."""

    relations: tuple[Relation, ...]

    def map(self, rewrite: Rewrite) -> Moments:
        return Moments(tuple(relation.map(rewrite) for relation in self.relations))


@dataclass(frozen=True)
class Bound:
    """`kind[subject] op value` in the long run; kind is exponent, average or limit.

    < and <= take the limsup, > and >= the liminf, == the limit. With `of_mean` the subject is
    E[subject]; without, the bound holds almost surely. `value` may hold Initial.
    """

    kind: str
    subject: Expr
    of_mean: bool
    op: str
    value: Expr


@dataclass(frozen=True)
class LongRun:
    """Long-run bounds that all hold."""

    bounds: tuple[Bound, ...]

    def map(self, rewrite: Rewrite) -> LongRun:
        return LongRun(
            tuple(replace(b, subject=rewrite(b.subject), value=rewrite(b.value)) for b in self.bounds)
        )


Statement = Pointwise | Rounded | Property | Moments | LongRun
