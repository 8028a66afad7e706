"""What a setting says outright, and the signs that follow from it by inspection."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache, reduce

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ALLOWED, ANY, POSITIVE, ZERO, Signs, plus, times
from itocheck.proofs.checker.pointwise.goals import Defined
from itocheck.proofs.evidence import Premise, require
from itocheck.proofs.goals import Obligation, Setting
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.guards import guards_of, unsplit
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Expr, Int, Operator, Past, Symbol, is_bound_name, symbol, t
from itocheck.symbolic.relations import Condition, Guard, Range, Relation

NONNEGATIVE = POSITIVE | ZERO
NEGATIVE = frozenset({-1})
FALSE = Relation(sp.S.Zero, ">")


def infinite(limit: Expr) -> bool:
    return limit in (sp.oo, -sp.oo)


def finite(relation: Relation) -> bool:
    """Whether both sides are real quantities. Only a limit of integration may be infinite."""
    return _real(relation.left) and _real(relation.right)


@lru_cache(maxsize=65536)
def _real(node: Expr) -> bool:
    if isinstance(node, Int):
        return _real(node.body) and all(infinite(end) or _real(end) for end in (node.lower, node.upper))
    if node.args:
        return not isinstance(node, sp.AccumBounds | Operator) and all(map(_real, node.args))
    return bool(node.is_Rational or node.is_Symbol or node in (sp.E, sp.pi))


@lru_cache(maxsize=16384)
def _guards(expression: Expr, functions: tuple[FunctionClass, ...]) -> tuple[Guard, ...]:
    return guards_of(expression, Model(functions=functions) if functions else None)


def consequences(condition: Condition) -> Iterator[Relation]:
    """The relation of a condition that holds, and what follows from its being defined."""
    relation = unsplit(condition.relation, condition.guards)
    yield relation
    own = (*_guards(relation.left, ()), *_guards(relation.right, ()))
    for guard in (*condition.guards, *own):
        for failure in () if guard.ranges else guard.fails:
            if len(failure) == 1 and finite(failure[0]):
                yield unsplit(failure[0].negated(), condition.guards)


def symbols_in(*items: Relation | Guard | Condition) -> set[Symbol]:
    found: set[Symbol] = set()

    def note(expression: Expr) -> Expr:
        found.update(free_in(expression))
        return expression

    for item in items:
        item.map(note)
    return found


def closed(*items: Relation | Expr) -> None:
    """Refuse data that is not a real quantity, or that an integral's variable could capture."""
    for item in items:
        relation = item if isinstance(item, Relation) else Relation(item, "==")
        require(finite(relation), "an expression in the evidence is not a finite real quantity")
        free = free_in(relation.left) | free_in(relation.right)
        require(not any(map(is_bound_name, free)), "an expression in the evidence holds a bound variable")


class Context:
    """One setting, read once."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.model = setting, setting.model
        supports = (Relation(k.lower, "<=", k.upper) for k in self.model.kernels if not infinite(k.upper))
        stated = (relation for condition in setting.hypotheses for relation in consequences(condition))
        self.known = dict.fromkeys(r for r in (*stated, *supports, Relation(t, ">=")) if finite(r))
        self._stated: dict[Expr, Signs] = {}
        self._signs: dict[Expr, Signs] = {}
        self._holding: dict[Guard, bool] = {}
        for relation in self.known:
            self._record(relation.gap, ALLOWED[relation.sense])
        for relation in (*self.known, *self.known):
            self._isolate(relation)

    def _record(self, expression: Expr, signs: Signs) -> None:
        for side, allowed in ((expression, signs), (-expression, times(signs, NEGATIVE))):
            if not self._stated.get(side, ANY) <= allowed:
                self._stated[side] = self._stated.get(side, ANY) & allowed
                self._signs.clear()

    def _isolate(self, relation: Relation) -> None:
        """From x - r >= 0 and r > 0, the sign of x."""
        terms = sp.Add.make_args(relation.gap)
        for term in terms if len(terms) <= 6 else ():
            coefficient, variable = term.as_coeff_Mul()
            if variable.is_Symbol:
                rest = (times(self.signs(other), NEGATIVE) for other in terms if other != term)
                self._record(
                    variable, times(reduce(plus, rest, ALLOWED[relation.sense]), self.signs(coefficient))
                )

    def signs(self, expression: Expr) -> Signs:
        """The signs that the expression may have where it is defined."""
        if expression not in self._signs:
            self._signs[expression] = self._inspect(expression) & self._stated.get(expression, ANY)
        return self._signs[expression]

    def _inspect(self, node: Expr) -> Signs:
        if node.is_Rational:
            return frozenset({(node.p > 0) - (node.p < 0)})
        if node.is_Add or node.is_Mul:
            return reduce(plus if node.is_Add else times, map(self.signs, node.args))
        if node in (sp.E, sp.pi) or isinstance(node, sp.exp):
            return POSITIVE
        if node.is_Pow:
            base, exponent = self.signs(node.base), node.exp
            if exponent.is_Integer:
                return times(POSITIVE, base - ZERO if exponent < 0 else base, abs(int(exponent)))
            even_root = exponent.is_Rational and exponent.q % 2 == 0
            return POSITIVE if base == POSITIVE else NONNEGATIVE if even_root or -1 not in base else ANY
        if isinstance(node, sp.Abs):
            return times(POSITIVE, self.signs(node.args[0]), 2)
        if isinstance(node, sp.tanh | sp.sign):
            return self.signs(node.args[0])
        if isinstance(node, sp.Max | sp.Min):
            pick = max if isinstance(node, sp.Max) else min
            return reduce(
                lambda a, b: frozenset(pick(x, y) for x in a for y in b), map(self.signs, node.args)
            )
        if isinstance(node, Past) and self.timeless_domain and -1 not in self.signs(node.lag):
            return self._ungiven.signs(node.state)
        return ANY

    @cached_property
    def timeless_domain(self) -> bool:
        """Whether the domain is one set of states, so that the past lies in the same set."""
        return not any(c.relation.has(t, Past) for c in (*self.model.domain, *self.model.assume))

    @cached_property
    def _ungiven(self) -> Context:
        return context_of(Setting(self.model))

    def evident(self, relation: Relation) -> bool:
        """Whether inspection shows the relation to be true where it is defined."""
        return finite(relation) and self.signs(relation.gap) <= ALLOWED[relation.sense]

    def guards(self, *items: Relation | Expr) -> tuple[Guard, ...]:
        sides = (side for x in items for side in ((x.left, x.right) if isinstance(x, Relation) else (x,)))
        return tuple(dict.fromkeys(guard for side in sides for guard in _guards(side, self.model.functions)))

    def certain(self, relation: Relation) -> bool:
        """Whether inspection shows the relation to be defined and true."""
        return self.evident(relation) and all(map(self.holds, self.guards(relation)))

    def holds(self, guard: Guard) -> bool:
        if guard not in self._holding:
            if guard.ranges:
                inner = self.inside(guard, self.ordered(guard.ranges[0]))
                self._holding[guard] = context_of(inner.setting).holds(inner.guard)
            else:
                self._holding[guard] = any(all(map(self.certain, both)) for both in guard.holds)
        return self._holding[guard]

    def needs(self, label: str, *relations: Relation) -> list[Premise]:
        """The relations as premises, but for those that inspection settles."""
        return [Premise(label, Obligation(self.setting, r)) for r in relations if not self.certain(r)]

    def definedness(self, guards: Iterable[Guard], granted: Iterable[Guard] = ()) -> list[Premise]:
        skipped = set(granted)
        left = (guard for guard in dict.fromkeys(guards) if guard not in skipped and not self.holds(guard))
        return [Premise("definedness", Defined(self.setting, guard)) for guard in left]

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all symbols that the hypotheses constrain."""
        model = self.model
        classes = (c for function in model.functions for c in (*function.where, *function.assume))
        found = symbols_in(*self.setting.hypotheses, *classes) | {t, *model.states}
        for expression in (
            *(limit for kernel in model.kernels for limit in (kernel.lower, kernel.upper)),
            *(function.member for function in model.functions if function.member is not None),
        ):
            found |= expression.free_symbols
        return frozenset(variable.name for variable in found)

    def fresh(self, *items: Relation | Guard | Condition) -> Symbol:
        taken = self.names | {variable.name for variable in symbols_in(*items)}
        return symbol(next(name for k in range(1, len(taken) + 2) if (name := f"_s{k}") not in taken))

    def ordered(self, span: Range | Int) -> bool:
        if span.upper == sp.oo or span.lower == -sp.oo:
            return True
        return self.certain(Relation(span.lower, "<=", span.upper))

    def inside(self, guard: Guard, ordered: bool) -> Defined:
        """The guard at a generic point of its outermost range."""
        span, point = guard.ranges[0], self.fresh(guard)
        rest = Guard(guard.why, guard.holds, guard.fails, guard.ranges[1:])
        between = Relation((point - span.lower) * (span.upper - point), ">=")
        limits = within(point, span.lower, span.upper) if ordered else (between,)
        return Defined(self.setting.assuming(*limits), rest.map(lambda e: e.xreplace({span.variable: point})))


def within(point: Expr, lower: Expr, upper: Expr) -> tuple[Relation, ...]:
    ends = (Relation(point, ">=", lower), Relation(point, "<=", upper))
    return tuple(end for end in ends if not infinite(end.right))


@lru_cache(maxsize=2048)
def context_of(setting: Setting) -> Context:
    return Context(setting)
