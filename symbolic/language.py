"""From a formula to a SymPy expression and its guards. No text is ever evaluated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import sympy as sp
from lark import Token, Tree

from itocheck.symbolic import limits
from itocheck.symbolic.convergence import convergence_guards, is_improper
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.grammar import Syntax, decimal_comma, parse, position
from itocheck.symbolic.guards import (
    at_time_zero,
    call_guards,
    log_guards,
    operator_guard,
    past_guards,
    power_guards,
    recorded_operator,
    tidy,
    under_integral,
)
from itocheck.symbolic.kernels import by_kernel
from itocheck.symbolic.nodes import (
    OPERATORS,
    Density,
    Expr,
    Initial,
    Int,
    Noise,
    Past,
    Symbol,
    call,
    density,
    symbol,
    t,
)
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Guard, Range, Relation
from itocheck.symbolic.signs import has_odd_root, is_undefined, surely_nonnegative
from itocheck.symbolic.substitute import at_time
from itocheck.symbolic.tokens import canonical, fault, too_deep
from itocheck.symbolic.vocabulary import BUILT_IN, PROPERTIES, Term, Vocabulary, closest


class Formula:
    """One piece of text. `sides` are its trees, and `signs` the relation tokens between them."""

    def __init__(
        self, source: str, names: Vocabulary, differentials: Mapping[str, Symbol] | None = None
    ) -> None:
        self.source, self.names, self.differentials = source, names, differentials or {}
        chain = parse(source, names.is_function).children
        self.sides: list[Syntax] = chain[::2]
        self.signs: list[Syntax] = chain[1::2]
        self._bound: dict[str, Symbol] = {}
        self._level = 0

    def fault(self, node: Syntax, cause: str, remedy: str = "") -> InputError:
        return fault(self.source, position(node), cause, remedy)

    def term(self) -> Term:
        """The formula as one expression."""
        if self.signs:
            raise self.fault(
                self.signs[0], "an expression belongs here, not a relation", "Keep one side only."
            )
        return self.value(self.sides[0])

    def conditions(self) -> tuple[Condition, ...]:
        """The formula as a chain of relations."""
        if not self.signs:
            raise self.fault(
                self.sides[0], "a relation belongs here", "Compare it to something: < <= > >= == !=."
            )
        for sign in self.signs:
            if sign in ("=", "~"):
                raise self.fault(sign, f"{sign} is not a relation here", "Write == for equality.")
        terms = [self.value(side, infinite=True) for side in self.sides]
        found = []
        for left, sign, right in zip(terms, self.signs, terms[1:], strict=False):
            relation = self._finite(Relation(left.expression, str(sign), right.expression), sign)
            shown = " ".join(self.source.split()) if len(terms) == 2 else text(relation)
            found.append(Condition(relation, tidy(left.guards + right.guards), shown))
        return tuple(found)

    def _finite(self, relation: Relation, sign: Syntax) -> Relation:
        """x < inf says no more than that x is defined, which its guards say."""
        infinite = [side for side in (relation.left, relation.right) if side.is_infinite]
        if not infinite:
            return relation
        if len(infinite) == 2:
            raise self.fault(sign, "both sides are infinite", "Compare a finite quantity.")
        true = relation.sense == "!=" or (relation.sense != "==" and _above(relation))
        if not true and any(map(is_improper, relation.left.atoms(Int) | relation.right.atoms(Int))):
            cause = "a divergent integral is undefined, so it cannot be said to be infinite"
            raise self.fault(sign, cause, "Only its convergence can be stated, as < inf.")
        return Relation(sp.S.One if true else sp.S.Zero, ">")

    def value(self, node: Syntax, infinite: bool = False) -> Term:
        """`infinite` admits inf and -inf as the whole of the node."""
        if infinite and (end := self._infinity(node)) is not None:
            return Term(end)
        self._level += 1
        if self._level > 3 * limits.NESTING:
            raise too_deep(self.source, position(node))
        if isinstance(node, Token):
            result = self._name(node) if node.type == "NAME" else Term(self.number(node))
        else:
            result = getattr(self, f"_{node.data}")(node)
        self._level -= 1
        return result

    def _infinity(self, node: Syntax) -> Expr | None:
        if isinstance(node, Tree) and node.data == "sign":
            inner = self._infinity(node.children[1]) if isinstance(node.children[1], Token) else None
            return -inner if inner is not None and node.children[0] == "-" else inner
        return sp.oo if isinstance(node, Token) and node == "inf" else None

    def _made(
        self, node: Syntax, expression: Expr, parts: Sequence[Term], guards: Iterable[Guard] = ()
    ) -> Term:
        size, depth = 1 + sum(part.size for part in parts), 1 + max(part.depth for part in parts)
        if depth > 2 * limits.NESTING:
            raise too_deep(self.source, position(node))
        if size > limits.EXPRESSION_NODES:
            cause = (
                f"with its abbreviations written out, this has more than {limits.EXPRESSION_NODES:,} parts"
            )
            raise self.fault(
                node, cause, "Use a parameter, with a hypothesis, in place of a large abbreviation."
            )
        if limits.expanded_terms(expression) > limits.EXPANDED_TERMS:
            cause = f"multiplied out, this would have more than {limits.EXPANDED_TERMS:,} terms"
            raise self.fault(node, cause, "Lower the powers, or name the sum as a parameter.")
        own = tidy(guards)
        if own and is_undefined(expression):
            # A guard fails, so no verdict will depend on the value.
            expression = sp.S.Zero
        return Term(
            expression, tuple(dict.fromkeys([*(g for part in parts for g in part.guards), *own])), size, depth
        )

    def number(self, token: Token) -> Expr:
        digits, _, exponent = token.lower().partition("e")
        if (
            len(digits) > limits.NUMBER_DIGITS
            or len(exponent) > 9
            or abs(int(exponent or 0)) > limits.NUMBER_DIGITS
        ):
            raise self.fault(
                token, f"this number has more than {limits.NUMBER_DIGITS:,} digits", "Rescale the model."
            )
        return sp.Rational(Fraction(Decimal(str(token))))

    def _name(self, token: Token) -> Term:
        name = self.names.resolve(token)
        for table in (self._bound, self.names.symbols, self.differentials, {"t": t}):
            if name in table:
                return Term(table[name])
        if name in self.names.abbreviations:
            return self.names.abbreviations[name]()
        if name in ("pi", "π"):
            return Term(sp.pi)
        if self.names.is_function(name):
            raise self.fault(token, f"{name} is a function, and has no argument here", f"Write {name}(...).")
        if name == "inf":
            raise self.fault(
                token, "inf is no number", "Use it only as a limit of an integral or a side of a relation."
            )
        if name in self.names.noises or name in self.names.points:
            kind = "noise" if name in self.names.noises else "point"
            remedy = f"Write d{name} in an equation." if kind == "noise" else f"Use it as in stable[{name}]."
            raise self.fault(token, f"{name} is a {kind}, which has no value in a formula", remedy)
        if (
            self.differentials
            and name.startswith("d")
            and name[1:2].isupper()
            and name[1:] not in self.names.symbols
        ):
            remedy = f'If it is a noise, declare it: noises = ["{name[1:]}"]. {self.names.advice(name)}'
            raise self.fault(token, f"{name} is not declared", remedy)
        raise self.fault(token, f"{name} is not declared", self.names.advice(name))

    def _group(self, node: Tree[Token]) -> Term:
        return self.value(node.children[0])

    def _sign(self, node: Tree[Token]) -> Term:
        inner = self.value(node.children[1])
        return self._made(node, -inner.expression, [inner]) if node.children[0] == "-" else inner

    def _sum(self, node: Tree[Token]) -> Term:
        parts = [self.value(child) for child in node.children[::2]]
        signs = ["+", *node.children[1::2]]
        signed = [
            -x.expression if sign == "-" else x.expression for sign, x in zip(signs, parts, strict=True)
        ]
        return self._made(node, sp.Add(*signed), parts)

    def _product(self, node: Tree[Token]) -> Term:
        parts: list[Term] = []
        factors, guards, sign = [], [], "*"
        previous: tuple[str, Syntax] = (sign, None)
        for child in node.children:
            if isinstance(child, Token) and child.type in ("TIMES", "OVER"):
                sign = str(child)
                continue
            parts.append(self.value(child))
            factor = parts[-1].expression
            if sign == " " and factor not in self.differentials.values():
                self._check_spaced(child, *previous, factor, parts[-2].expression)
            if sign == "/":
                guards += power_guards(factor, sp.S.NegativeOne)
            factors.append(factor ** (-1 if sign == "/" else 1) if factor != 0 else factor)
            sign, previous = " ", (sign, child)
        return self._made(node, sp.Mul(*factors), parts, guards)

    def _check_spaced(self, node: Syntax, sign: str, before: Syntax, right: Expr, left: Expr) -> None:
        """Refuse a product without * where readers would disagree on it."""
        a, b = (text(x) if x.is_Atom or x.is_Function else f"({text(x)})" for x in (left, right))
        if sign == "/":
            cause = f"it is unclear whether {b} stands above or below the line"
            raise self.fault(node, cause, f"Write .../{a}*{b} for above, or .../({a}*{b}) for below.")
        first = node.children[0] if isinstance(node, Tree) and node.data == "power" else node
        if isinstance(first, Token) and first.type == "NUMBER":
            remedy = f"Write {a}*{b} for a product, {a}^{b} for a power, or join the two."
            raise self.fault(node, "a number follows with no sign before it", remedy)
        if isinstance(before, Tree) and before.data == "power":
            base, power = before.children
            euler = base == "e" and not self.names.declares("e") and getattr(power, "data", "") != "group"
            if euler or getattr(power, "data", "") == "sign":
                cause = f"it is unclear whether {b} belongs to the exponent"
                raise self.fault(
                    node, cause, f"Put the exponent in brackets, and write * before {b} if it is a factor."
                )
        timed = isinstance(before, Token) and getattr(node, "data", "") == "group" and slope(right, t) == 1
        if timed and free_in(left) & set(self.names.states):
            cause = f"it is unclear whether {before} is taken at the time {b} or multiplied by it"
            raise self.fault(node, cause, f"Write {before}({text(right)}) or {before}*{b}.")

    def _power(self, node: Tree[Token]) -> Term:
        below, above = node.children
        power = self.value(above)
        if below == "e" and not self.names.declares("e") and "e" not in self._bound:
            return self._made(node, sp.exp(self._modest(node, power.expression)), [power])
        return self._raised(node, self.value(below), power)

    def _modest(self, node: Syntax, argument: Expr) -> Expr:
        """exp(n*log(2)) is evaluated like 2^n."""
        for term in sp.Add.make_args(argument):
            if term.has(sp.log) and abs(term.as_coeff_Mul()[0]) > limits.POWER:
                raise self.fault(node, f"a power is larger than {limits.POWER:,}", "Use a parameter for it.")
        return argument

    def _raised(self, node: Syntax, base: Term, power: Term) -> Term:
        x, n = base.expression, power.expression
        if n.is_Rational:
            inner = [f.exp for f in sp.Mul.make_args(x) if f.is_Pow and f.exp.is_Rational]
            digits = limits.digits_of_power(x, n)
            if abs(n) * max(map(abs, [1, *inner])) > limits.POWER or digits > 2 * limits.NUMBER_DIGITS:
                cause = f"a power is larger than {limits.POWER:,}, or gives a number with thousands of digits"
                raise self.fault(node, cause, "Use a parameter for it.")
            if x.is_Number and has_odd_root(x**n):
                cause = "conventions differ on an odd root of a negative number"
                raise self.fault(node, cause, f"Write the root of {text(-x)}, with the sign that is meant.")
        return self._made(node, _real(x**n), [base, power], power_guards(x, n))

    def _call(self, node: Tree[Token]) -> Term:
        head, *arguments = node.children
        name = self.names.resolve(str(head))
        if name == "integral" and name not in self.names.functions:
            return self._integral(node)
        parts = [self.value(argument) for argument in arguments]
        values = [part.expression for part in parts]
        if name in self.names.functions:
            function = self.names.functions[name]
            self._arity(node, name, len(function.variables))
            return self._made(node, call(name, *values), parts, call_guards(function, values))
        if name in self.names.kernels:
            self._arity(node, name, 1)
            return self._made(node, density(name, multiply_out(values[0])), parts)
        if (
            name in BUILT_IN
            and symbol(name) not in self.names.states
            and name not in self.names.abbreviations
        ):
            return self._built_in(node, name, parts)
        quantity = self._name(Token("NAME", name, position(node)))
        self._arity(node, name, 1)
        return self._at_time(node, quantity, parts[0])

    def _arity(self, node: Tree[Token], name: str, count: int) -> None:
        given = len(node.children) - 1
        if given != count:
            cause = f"{name} takes {count} argument{'s' * (count > 1)}, not {given}"
            usage = "Write integral(body, variable, from, to)." if name == "integral" else "Check the commas."
            comma = decimal_comma(self.source, position(node)) if given > count else None
            raise comma or self.fault(node, cause, usage)

    def _built_in(self, node: Tree[Token], name: str, parts: list[Term]) -> Term:
        if name not in ("min", "max"):
            self._arity(node, name, 1)
        if name == "sqrt":
            return self._raised(node, parts[0], Term(sp.S.Half))
        values = [self._modest(node, x.expression) if name == "exp" else x.expression for x in parts]
        guards = log_guards(values[0]) if name in ("log", "ln") else []
        return self._made(node, _real(BUILT_IN[name](*values)), parts, guards)

    def _at_time(self, node: Tree[Token], quantity: Term, when: Term) -> Term:
        name, time, states = node.children[0], multiply_out(when.expression), set(self.names.states)
        if quantity.expression in self.differentials.values() and time == t:
            return quantity
        product = f"For a product write {name}*({text(when.expression)})."
        if not (free_in(quantity.expression) & (states | {t})):
            raise self.fault(node, f"{name} is a constant, not a function", product)
        if free_in(time) & states or time.has(Past):
            raise self.fault(node, f"the time at which {name} is taken must not depend on the state", product)
        if quantity.expression.has(*OPERATORS.values()) and time != t:
            raise self.fault(
                node, f"{name} holds an operator, so it has no past value", "Write it out instead."
            )
        if slope(time, t) != 1 and not (slope(time, t) == 0 and free_in(time) & set(self._bound.values())):
            remedy = f"Write {name}(t - delay) for a past value, or initial[{name}] for the start. {product}"
            raise self.fault(node, f"{text(time)} is not a constant delay behind t", remedy)
        if time != t and surely_nonnegative(time - t, self.names.assume):
            remedy = f"A delay is subtracted: {name}({text(2 * t - time)})."
            raise self.fault(node, f"{name}({text(time)}) lies in the future", remedy)
        moved = at_time(quantity.expression, self.names.states, time)
        guards = [g.map(lambda side: at_time(side, self.names.states, time)) for g in quantity.guards]
        guards += past_guards(time)
        return self._made(node, moved, [Term(moved, (), quantity.size, quantity.depth), when], guards)

    def _integral(self, node: Tree[Token]) -> Term:
        self._arity(node, "integral", 4)
        _, inside, letter, *ends = node.children
        name = canonical(letter) if isinstance(letter, Token) and letter.type == "NAME" else ""
        if name in ("", "t", "inf") or symbol(name) in self.names.states:
            remedy = "Write integral(body, variable, from, to), with a new letter such as s or u."
            raise self.fault(letter, "this cannot be the variable of integration", remedy)
        lower, upper = (self.value(end, infinite=True) for end in ends)
        variable, outer = sp.Dummy(name, real=True), self._bound
        self._bound = {**outer, name: variable}
        body = self.value(inside)
        self._bound = outer
        if body.expression.has(*OPERATORS.values(), *self.differentials.values()):
            remedy = "Move it outside the integral; for a time average write average[...]."
            raise self.fault(inside, "an operator or a differential stands under the integral", remedy)
        if len({inner.variable for inner in body.expression.atoms(Int)}) >= limits.INTEGRAL_DEPTH:
            raise self.fault(node, f"integrals nest more than {limits.INTEGRAL_DEPTH} deep", "Use fewer.")
        for end, limit in zip(ends, (lower, upper), strict=True):
            if limit.expression.has(Past, *self.names.states) and _dates_the_past(body.expression, variable):
                cause = "the limits of an integral over the past must not depend on the state"
                raise self.fault(end, cause, "Bound the delay by a parameter or a number.")
        span = Range(variable, lower.expression, upper.expression)
        try:
            pieces = by_kernel(body.expression, span)
        except InputError as error:
            raise self.fault(inside, error.cause, error.remedy) from None
        integrals = [piece for piece in pieces if isinstance(piece, Int)]
        kernels = sorted((f for f in body.expression.atoms(Density) if f.has(variable)), key=str)
        guards = under_integral(body.guards, span, bool(kernels), kernels)
        for piece in filter(is_improper, integrals):
            guards += convergence_guards(piece, tuple(self.names.functions.values()))
        unguarded = Term(body.expression, (), body.size, body.depth)
        return self._made(node, sp.Add(*pieces), [unguarded, lower, upper], guards)

    def _operator(self, node: Tree[Token]) -> Term:
        head, *arguments = node.children
        name = {"𝔼": "E", "ℒ": "L"}.get(str(head), canonical(str(head)))
        if name not in OPERATORS:
            nearest = closest(name, [*OPERATORS, *PROPERTIES])
            cause = (
                "a property is a whole statement" if name in PROPERTIES else f"{name}[...] is not an operator"
            )
            hint = (
                f"Did you mean {nearest}[...]?"
                if nearest and nearest != name
                else "Group with round brackets."
            )
            raise self.fault(node, cause, "Give it a claim of its own." if name in PROPERTIES else hint)
        self._arity(node, f"{name}[...]", 2 if name == "noise" else 1)
        inner = self.value(arguments[0])
        if name == "initial":
            dated = at_time_zero(inner.guards, self.names.states)
            wrapped = (g.map(Initial) if recorded_operator(g) is not None else g for g in dated)
            inner = replace(inner, guards=tuple(wrapped))
        if name != "noise":
            return self._applied(node, OPERATORS[name](inner.expression), inner)
        written = canonical(arguments[1]) if isinstance(arguments[1], Token) else ""
        if written not in self.names.noises:
            known = ", ".join(self.names.noises) or "none"
            raise self.fault(arguments[1], "this is not a noise of the model", f"Its noises are: {known}.")
        return self._applied(node, Noise(inner.expression, symbol(written)), inner)

    def _applied(self, node: Syntax, operator: Expr, inner: Term) -> Term:
        return self._made(node, operator, [inner], [operator_guard(operator)])


def _dates_the_past(expression: Expr, variable: Symbol) -> bool:
    """Whether the variable decides at which times the past is read."""
    if any(variable in free_in(node) for node in expression.atoms(Past)):
        return True
    inner = (node for node in expression.atoms(Int) if variable in free_in(node.lower) | free_in(node.upper))
    return any(_dates_the_past(*reversed(node.open())) for node in inner)


def _above(relation: Relation) -> bool:
    larger, smaller = (
        (relation.right, relation.left) if relation.op[0] == "<" else (relation.left, relation.right)
    )
    return larger == sp.oo or smaller == -sp.oo


def _real(expression: Expr) -> Expr:
    """Where its guards hold every part is real, which SymPy cannot always see."""
    if not expression.has(sp.re, sp.im, sp.arg, sp.conjugate):
        return expression
    same = expression.replace(sp.re, lambda x: x).replace(sp.conjugate, lambda x: x)
    return same.replace(sp.im, lambda x: sp.S.Zero).replace(sp.arg, lambda x: sp.pi * (1 - sp.sign(x)) / 2)
