"""Telling the kinds of statement apart."""

from __future__ import annotations

import re
from decimal import Decimal

import sympy as sp
from lark import Token, Tree

from itocheck.proofs.statements import Bound, LongRun, Moments, Pointwise, Property, Rounded, Statement
from itocheck.reader.habits import refuse_equation_number
from itocheck.reader.scope import DYNAMIC, Scope, check_kernels, forbid
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.grammar import Syntax
from itocheck.symbolic.guards import tidy
from itocheck.symbolic.language import Formula
from itocheck.symbolic.nodes import (
    Average,
    Exponent,
    Expr,
    Generator,
    Initial,
    Limit,
    Mean,
    Noise,
    outermost,
    t,
)
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import MIRRORED, Guard, Relation
from itocheck.symbolic.tokens import canonical
from itocheck.symbolic.vocabulary import PROPERTIES, closest

LONG_RUN = (Exponent, Average, Limit)
Read = tuple[Statement, tuple[Guard, ...]]


def read_statement(source: str, scope: Scope) -> Read:
    refuse_equation_number(source, scope.names)
    negation = re.match(r"\s*(not\s|¬)(?=\s*\w+\s*\[)", source)
    blanked = " " * negation.end() + source[negation.end() :] if negation else source
    try:
        formula = Formula(blanked, scope.names)
        head = formula.sides[0]
        if (
            not formula.signs
            and isinstance(head, Tree)
            and head.data == "operator"
            and head.children[0] in PROPERTIES
        ):
            return _property(formula, head, scope, negation is not None)
        if not formula.signs or negation:
            formula.value(head)
        if negation:
            raise formula.fault(head, "not goes before a property only", "Reverse the relation instead.")
        return _rounded(formula, scope) if formula.signs == ["~"] else _relations(formula, scope)
    except InputError as error:
        if negation and error.place.text == blanked:
            error.place = type(error.place)(text=source, column=error.place.column)
        raise


def _needs_states(scope: Scope, what: str) -> None:
    if not scope.names.states:
        raise InputError(f"{what} needs a model with equations", "Add equations under [model].")


def _property(formula: Formula, tree: Tree[Token], scope: Scope, negated: bool) -> Read:
    name, arguments = str(tree.children[0]), tree.children[1:]
    _needs_states(scope, name)
    if name == "invariant":
        if arguments != ["domain"]:
            raise formula.fault(
                arguments[0], "only the model's domain can be invariant", "Write invariant[domain]."
            )
        return Property(name, negated=negated), ()
    usage = "positive_definite[V, P]" if name == "positive_definite" else f"{name}[P]"
    if len(arguments) != usage.count(",") + 1:
        raise formula.fault(tree, f"{name} has the wrong number of arguments", f"Write {usage}.")
    written = canonical(arguments[-1]) if isinstance(arguments[-1], Token) else ""
    if written not in scope.names.points:
        nearest = closest(written, scope.names.points)
        remedy = (
            f"Did you mean {nearest}?" if nearest else "Name the point under [points], and use that name."
        )
        raise formula.fault(arguments[-1], f"{written or 'this'} is not a declared point", remedy)
    point = scope.names.points[written]()
    if isinstance(point, InputError):
        raise point
    terms = [*point, *(formula.value(argument) for argument in arguments[:-1])]
    function = terms[-1].expression if len(arguments) == 2 else None
    if function is not None:
        check_kernels(function)
        forbid(function, DYNAMIC, usage, "V is a function of the state.")
    guards = tidy(guard for term in terms for guard in term.guards)
    return Property(name, tuple(term.expression for term in point), function, negated), guards


def _rounded(formula: Formula, scope: Scope) -> Read:
    digits: Syntax = formula.sides[1]
    if isinstance(digits, Tree) and digits.data == "sign":
        digits = digits.children[1]
    if not isinstance(digits, Token) or digits.type != "NUMBER":
        raise formula.fault(
            digits, "~ compares with a number as printed", "Write digits, as in Q ~ 1.28 or Q ~ 5.2e-6."
        )
    value, printed = (formula.value(side) for side in formula.sides)
    check_kernels(value.expression)
    forbid(value.expression, (Mean, *LONG_RUN), "a statement with ~", "State two bounds instead.")
    if value.expression.has(Initial):
        _outside_operators(value.expression, scope)
    tolerance = sp.Integer(10) ** Decimal(str(digits)).as_tuple().exponent / 2
    return Rounded(value.expression, printed.expression, tolerance), value.guards


def _relations(formula: Formula, scope: Scope) -> Read:
    conditions = formula.conditions()
    relations = tuple(condition.relation for condition in conditions)
    guards = tidy(guard for condition in conditions for guard in condition.guards)
    whole = sp.Tuple(*(side for relation in relations for side in (relation.left, relation.right)))
    check_kernels(whole)
    written = sp.Tuple(*(formula.value(side, infinite=True).expression for side in formula.sides))
    if written.has(*DYNAMIC) and (sp.oo in written or -sp.oo in written):
        raise InputError(
            "inf cannot bound a mean or a long-run quantity",
            'Bound it by a chosen constant: choose = { C = "C > 0" }.',
        )
    for node in whole.atoms(Generator, Noise, Initial):
        forbid(node.args[0], DYNAMIC, f"{node.keyword}[...]", "Apply it to a function of the state.")
    for node in whole.atoms(Mean):
        forbid(node.args[0], (Mean, *LONG_RUN), "E[...]", "Multiply it out, as in E[X^2] - E[X]^2.")
    if not whole.has(*DYNAMIC):
        return Pointwise(relations), guards
    _needs_states(scope, text(outermost(whole, *DYNAMIC)[0]))
    _outside_operators(whole, scope)
    if not whole.has(*LONG_RUN):
        return Moments(relations), guards
    if all(relation.has(*LONG_RUN) for relation in relations):
        return LongRun(tuple(_bound(relation, scope) for relation in relations)), guards
    raise InputError(
        "a part of this chain says nothing about the long run", "Give that part a claim of its own."
    )


def _outside_operators(whole: Expr, scope: Scope) -> None:
    rest = whole.xreplace({node: sp.Dummy() for node in outermost(whole, *DYNAMIC)})
    remedy = "A state is random at time t: write E[...] for its mean, or initial[...] for its start."
    scope.require_constant(rest, "outside its operators, this statement", remedy, timed=True)


def _bound(relation: Relation, scope: Scope) -> Bound:
    gap = relation.left - relation.right
    found, mark = outermost(gap, *LONG_RUN), sp.Dummy(real=True)
    factor = slope(gap.xreplace({found[0]: mark}), mark) if len(found) == 1 else None
    if factor is None or not factor.is_Rational or factor == 0 or relation.op == "!=":
        remedy = "Write one operator alone on one side, as in average[a*S + I] <= b, with < <= > >= or ==."
        raise InputError("this is not a bound on one long-run quantity", remedy)
    node = found[0]
    value = -gap.xreplace({node: sp.S.Zero}) / factor
    if relation.left == node or relation.right == node:
        other = relation.right if relation.left == node else relation.left
        value = value if other.has(node) else other
    if t in free_in(value.xreplace({start: sp.Dummy() for start in value.atoms(Initial)})) or value.has(Mean):
        raise InputError("a long-run bound cannot depend on t", "Compare with a constant.")
    subject = node.args[0]
    forbid(subject, LONG_RUN, f"{node.keyword}[...]", "Use one long-run operator.")
    of_mean = subject.has(Mean)
    if of_mean:
        # Otherwise limit[X - E[X]] would read as limit[E[X - X]].
        _outside_operators(subject, scope)
    op = relation.op if factor > 0 else MIRRORED[relation.op]
    return Bound(node.keyword, _under_one_mean(subject) if of_mean else subject, of_mean, op, value)


def _under_one_mean(subject: Expr) -> Expr:
    if isinstance(subject, Mean):
        return subject.args[0]
    marks = {node: sp.Dummy(real=True) for node in outermost(subject, Mean)}
    outside = subject.xreplace(marks)
    weights = [slope(outside, mark) for mark in marks.values()]
    if any(weight is None or weight.has(*marks.values()) for weight in weights):
        raise InputError(
            "a long-run operator takes one mean", "Write it as exponent[E[V]], average[E[V]] or limit[E[V]]."
        )
    return subject.xreplace({node: node.args[0] for node in marks})
