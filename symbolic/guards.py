"""Where an expression is defined."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, product
from operator import methodcaller

import sympy as sp

from itocheck.symbolic.convergence import convergence_guards, is_improper
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import (
    Call,
    Density,
    Expr,
    Int,
    Operator,
    Past,
    Symbol,
    is_bound_name,
    outermost,
    symbol,
    t,
)
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Alternatives, Guard, Range, Relation, Rewrite
from itocheck.symbolic.signs import is_undefined, truth


def _exactly(why: str, relation: Relation) -> list[Guard]:
    return [Guard(why, ((relation,),), ((relation.negated(),),))]


def power_guards(base: Expr, power: Expr) -> list[Guard]:
    if power.is_Integer:
        return (
            _exactly(f"the denominator {text(base)} must not be 0", Relation(base, "!=")) if power < 0 else []
        )
    why = f"{text(base)} is raised to the power {text(power)}"
    negative, zero = Relation(base, "<"), Relation(base, "==")
    if not power.is_Rational:
        holds = ((Relation(base, ">"),), (Relation(base, ">="), Relation(power, ">")))
        fails = ((zero, Relation(power, "<")), (negative, Relation(sp.sin(sp.pi * power), "!=")))
        return [Guard(why, holds, fails)]
    # Conventions differ on odd roots of negative numbers, so those are neither defined nor undefined.
    outside: Alternatives = ((negative,),) if power.q % 2 == 0 else ()
    if power > 0:
        return [Guard(f"{why}, so it must not be negative", ((Relation(base, ">="),),), outside)]
    return [Guard(f"{why}, so it must be positive", ((Relation(base, ">"),),), (*outside, (zero,)))]


def log_guards(argument: Expr) -> list[Guard]:
    return _exactly(f"the argument of log({text(argument)}) must be positive", Relation(argument, ">"))


def past_guards(time: Expr) -> list[Guard]:
    return [
        Guard(f"the time {text(time)} must not lie in the future", ((Relation(sp.expand(t - time), ">="),),))
    ]


def operator_guard(node: Expr) -> Guard:
    """Keeps an operator on record, since a - a and 0*a erase it. Preparing a claim takes it off again."""
    return Guard("the operator must have a value", ((Relation(node, "==", node),),))


def recorded_operator(guard: Guard) -> Expr | None:
    node = guard.holds[0][0].left if guard.holds and guard.holds[0] else None
    return node if isinstance(node, Operator) and guard == operator_guard(node) else None


def at_time_zero(guards: Iterable[Guard], states: Sequence[Symbol]) -> tuple[Guard, ...]:
    """The guards of what stands in initial[...]. Those that read the state wait for a start."""
    result: list[Guard] = []
    for guard in guards:
        timed = t in symbols_of(guard) and not mentions(guard, Past, Operator, *states)
        result += rewrite_guards([guard], methodcaller("xreplace", {t: sp.S.Zero})) if timed else [guard]
    return tuple(result)


def call_guards(function: FunctionClass, arguments: Iterable[Expr]) -> list[Guard]:
    at = dict(zip(function.variables, arguments, strict=True))
    guards: list[Guard] = []
    for condition in function.where:
        placed = condition.map(lambda side: side.xreplace(at))
        guards += [
            *placed.guards,
            *_exactly(f"{function.name} is defined where {condition}", placed.relation),
        ]
    return guards


def under_integral(
    guards: Iterable[Guard], span: Range, against_kernel: bool, kernels: Sequence[Expr] = ()
) -> list[Guard]:
    """The guards of an integrand, as guards of the integral.

    A kernel may give no weight to the lags at which the integrand is undefined. So against one a
    guard fails only if `kernels` names the densities, and only where each is positive.
    """
    weighted = tuple(Relation(kernel, ">") for kernel in kernels)
    result = []
    for guard in guards:
        if span.variable in symbols_of(guard):
            name = symbol(f"#r{len(guard.ranges) + 1}")
            while name in symbols_of(guard) | free_in(span.lower) | free_in(span.upper):
                name = symbol(name.name + "'")
            fails = () if against_kernel and not weighted else tuple(both + weighted for both in guard.fails)
            guard = replace(guard, holds=_across_jumps(guard.holds, span.variable), fails=fails)
            guard = guard.map(lambda side, name=name: side.xreplace({span.variable: name}))  # type: ignore[misc]
            guard = replace(guard, ranges=(replace(span, variable=name), *guard.ranges))
        result.append(guard)
    return result


def _across_jumps(holds: Alternatives, variable: Symbol) -> Alternatives:
    """A denominator that jumps can tend to 0 without reaching it, as s + 1 - sign(s) does, and the
    integral may then diverge. So no jump may occur, or a strict relation must hold on both sides of it."""
    result: list[tuple[Relation, ...]] = []
    for both in holds:
        strict = [r for r in both if r.sense in (">", "!=") and r.right != sp.oo and r.has(sp.sign)]
        found = {node for r in strict for node in r.gap.atoms(sp.sign) if variable in free_in(node)}
        jumps = sorted((x for x in found if not any(map(is_bound_name, free_in(x)))), key=sp.default_sort_key)
        for kept in with_margins((both,), variable):
            result.append((*kept, *(Relation(jump.args[0], "!=") for jump in jumps)))
        if any(_jumping_integrals(relation.gap, variable) for relation in strict):
            continue
        if 0 < len(jumps) <= 2:
            sides = product((sp.S.NegativeOne, sp.S.Zero, sp.S.One), repeat=len(jumps))
            tables = [dict(zip(jumps, side, strict=True)) for side in sides]
            result += _defined(
                ((*both, *(r.map(methodcaller("xreplace", table)) for table in tables for r in strict)),)
            )
    return tuple(result)


def with_margins(holds: Alternatives, variable: Symbol) -> Alternatives:
    """The alternatives, with strict relations kept clear of equality wherever an integral in them jumps."""
    return tuple(
        (*both, *chain.from_iterable(margins))
        for both in holds
        for margins in product(*(_margins(relation, variable) for relation in both))
    )


def _jumping_integrals(expression: Expr, variable: Symbol) -> list[Int]:
    """The integrals that may jump as the variable moves: a limit passes a point mass, or a sign turns."""

    def jumps(node: Int) -> bool:
        passes = node.kernel is not None and variable in free_in(node.lower) | free_in(node.upper)
        return passes or any(variable in free_in(part) for part in node.atoms(sp.sign))

    return [node for node in outermost(expression, Int) if any(map(jumps, node.atoms(Int)))]


def _margins(relation: Relation, variable: Symbol) -> Alternatives:
    """It is enough that the relation holds without those integrals, and that they only add to it."""
    strict = relation.sense in (">", "!=") and relation.right != sp.oo
    if not strict or not (nodes := _jumping_integrals(relation.gap, variable)):
        return ((),)
    steady = relation.gap.xreplace(dict.fromkeys(nodes, sp.S.Zero))
    ways = (1, -1) if relation.sense == "!=" else (1,)
    return _defined(
        tuple((Relation(way * steady, ">"), Relation(way * (relation.gap - steady), ">=")) for way in ways)
    )


def split_radicands(guards: Iterable[Guard]) -> set[Expr]:
    """SymPy writes sqrt(a^2*b) as abs(a)*sqrt(b), which unlike the root is undefined where a = 0 > b.
    These are the factors b of the guarded roots."""
    bases = {r.left for g in guards for both in g.holds for r in both if (r.op, r.right) == (">=", 0)}
    found = set()
    for base in (base for base in bases if base.is_Mul):
        if any(x.is_extended_nonnegative and not x.is_extended_positive for x in base.args):
            for factor in sp.Mul.make_args(sp.sqrt(base)):
                radicand, power = (sp.S.NegativeOne, sp.S.Half) if factor == sp.I else factor.as_base_exp()
                if not power.is_Integer and not radicand.is_extended_nonnegative:
                    found.add(radicand)
    return found


def unsplit(relation: Relation, guards: Iterable[Guard]) -> Relation:
    """The same relation wherever the guards hold, with a tree that is defined at all those points."""
    radicands = split_radicands(guards)

    def visit(node: Expr) -> Expr:
        if not node.args:
            return node
        if node.is_Pow and node.base in radicands and not node.exp.is_Integer:
            return sp.Abs(visit(node.base)) ** visit(node.exp)
        return node.func(*map(visit, node.args))

    return relation.map(visit) if radicands else relation


def _sides(guard: Guard) -> list[Expr]:
    relations = [relation for both in guard.holds + guard.fails for relation in both]
    sides = [side for relation in relations for side in (relation.left, relation.right)]
    return sides + [part for span in guard.ranges for part in (span.variable, span.lower, span.upper)]


def symbols_of(guard: Guard) -> frozenset[Symbol]:
    return frozenset().union(*map(free_in, _sides(guard)))


def mentions(guard: Guard, *patterns: object) -> bool:
    return any(side.has(*patterns) for side in _sides(guard))


def open_exponent(guard: Guard) -> Expr | None:
    """The exponent, if this is the guard of a power whose exponent is not a number."""
    return power[1] if (power := _symbolic_power(guard)) else None


def tidy(guards: Iterable[Guard]) -> tuple[Guard, ...]:
    """Without repeats, and without those that plainly hold."""
    return tuple(dict.fromkeys(guard for guard in guards if not _plainly(guard.holds)))


def _plainly(alternatives: Alternatives) -> bool:
    return any(all(truth(relation) for relation in both) for both in alternatives)


def plainly_fails(guard: Guard) -> bool:
    return not guard.ranges and _plainly(guard.fails)


def guards_of(expression: Expr, model: Model | None = None) -> tuple[Guard, ...]:
    """Where the tree as it stands is defined. Calls of abstract functions need the model."""
    functions = model.functions if model else ()
    seen: set[Expr] = set()

    def visit(node: Expr) -> list[Guard]:
        if not node.args or node in seen:
            return []
        seen.add(node)
        if isinstance(node, Int):
            variable, body = node.open()
            span = Range(variable, node.lower, node.upper)
            found = visit(node.lower) + visit(node.upper)
            found += under_integral(visit(body), span, node.kernel is not None)
            return found + (convergence_guards(node, functions) if is_improper(node) else [])
        found = [guard for argument in node.args for guard in visit(argument)]
        if node.is_Pow:
            return found + power_guards(*node.args)
        if isinstance(node, sp.log):
            return found + log_guards(node.args[0])
        if isinstance(node, Call) and model:
            return found + call_guards(model.function(node.name), node.args)
        return found + (past_guards(node.args[0]) if isinstance(node, Past) else [])

    return tidy(visit(expression))


def rewrite_guards(guards: Iterable[Guard], rewrite: Rewrite) -> tuple[Guard, ...]:
    """Guards after a substitution, which may settle an exponent or the convergence of a moment."""
    result = []
    for guard in guards:
        new = guard.map(rewrite)
        if power := _symbolic_power(guard):
            renewed = power_guards(*map(rewrite, power))
            may_fail = guard.fails and not any(r.has(Density) for both in guard.fails for r in both)
            new_guards = [replace(g, fails=g.fails if may_fail else (), ranges=new.ranges) for g in renewed]
        else:
            new_guards = [replace(new, holds=tuple(map(_settle_convergence, new.holds)))]
        result += [replace(g, holds=_defined(g.holds), fails=_defined(g.fails)) for g in new_guards]
    return tidy(result)


def _symbolic_power(guard: Guard) -> tuple[Expr, Expr] | None:
    if [len(both) for both in guard.holds] != [1, 2]:
        return None
    base, power = (relation.left for relation in guard.holds[1])
    expected = [] if power.is_Rational else power_guards(base, power)
    return (base, power) if expected and expected[0].holds == guard.holds else None


def _settle_convergence(both: tuple[Relation, ...]) -> tuple[Relation, ...]:
    settled: list[Relation] = []
    for relation in both:
        if (relation.op, relation.right) != ("<", sp.oo) or is_undefined(relation.left):
            settled.append(relation)
            continue
        guards = [
            g for node in relation.left.atoms(Int) if is_improper(node) for g in convergence_guards(node)
        ]
        simple = all(len(g.holds) == 1 and g.holds[0][0].op == ">" for g in guards)
        nested = any(node.body.has(Int) for node in relation.left.atoms(Int))
        if simple and not nested:
            settled += sorted((g.holds[0][0] for g in guards), key=str) or [Relation(sp.S.One, ">")]
        else:
            settled.append(relation)
    return tuple(settled)


def _defined(alternatives: Alternatives) -> Alternatives:
    return tuple(
        both for both in alternatives if not any(is_undefined(r.left) or is_undefined(r.right) for r in both)
    )
