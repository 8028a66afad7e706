"""The grammar of formulas, and messages for what does not fit it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedToken
from lark.lexer import Lexer

from itocheck.symbolic.errors import InputError
from itocheck.symbolic.tokens import fault, tokens

GRAMMAR = r"""
chain: sum (RELATION sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed | power)*
?signed: (PLUS | MINUS) signed -> sign
       | power
?power: atom _POWER signed -> power
      | atom SUPERSCRIPT -> power
      | atom
?atom: NUMBER
     | NAME
     | CALL _OPEN sum (_COMMA sum)* _CLOSE -> call
     | NAME _OPEN_SQUARE sum (_COMMA sum)* _CLOSE_SQUARE -> operator
     | _OPEN sum _CLOSE -> group
%declare NUMBER NAME CALL SUPERSCRIPT RELATION PLUS MINUS TIMES OVER
%declare _POWER _OPEN _CLOSE _OPEN_SQUARE _CLOSE_SQUARE _COMMA
"""

Syntax = Any


class _Ready(Lexer):
    """The tokens are fed to the parser directly."""

    def __init__(self, configuration: Any) -> None:
        pass

    def lex(self, *unused: Any) -> Iterator[Token]:
        return iter(())


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, start="chain", parser="lalr", lexer=_Ready)


def parse(formula: str, is_function: Callable[[str], bool]) -> Tree[Token]:
    """The tree of a chain: its sides, with a RELATION token between each two."""
    found = tokens(formula, is_function)
    if not found:
        raise fault(formula, 0, "the formula is empty", "Write an expression, or remove the entry.")
    parser = _parser().parse_interactive("")
    try:
        for token in found:
            parser.feed_token(token)
        return parser.feed_eof(found[-1])
    except UnexpectedToken as error:
        raise _explain(formula, found, error.token) from None


def position(node: Syntax) -> int:
    while isinstance(node, Tree):
        node = node.children[0]
    return node.start_pos or 0


def decimal_comma(formula: str, start: int = 0) -> InputError | None:
    found = re.compile(r"(?<![\w.])([0-9]+),([0-9]+)").search(formula, start)
    if not found:
        return None
    cause = f"{found[0]} looks like a number with a decimal comma"
    return fault(formula, found.start(2) - 1, cause, f"Write {found[1]}.{found[2]}, with a point.")


def _explain(formula: str, found: list[Token], token: Token) -> InputError:
    at = token.start_pos or 0
    unclosed = []
    for earlier in found if token.type == "$END" else [x for x in found if (x.start_pos or 0) < at]:
        if earlier.type.startswith("_OPEN"):
            unclosed.append(earlier)
        elif earlier.type.startswith("_CLOSE") and unclosed:
            unclosed.pop()
    if token.type == "$END":
        if unclosed:
            return fault(formula, position(unclosed[-1]), "this bracket is never closed", "Add its partner.")
        return fault(formula, at, f"the formula ends after {found[-1]}", "Complete it, or remove that sign.")
    if token.type == "_COMMA":
        remedy = 'Give each formula an entry of its own, as in ["a > 0", "b > 0"].'
        comma = decimal_comma(formula) if formula[at - 1 : at + 2 : 2].isdigit() else None
        return comma or fault(formula, at, "a comma separates only the arguments of a function", remedy)
    if token.type == "_OPEN_SQUARE":
        remedy = "Group with round brackets."
        return fault(formula, at, "square brackets belong to an operator such as L[V] or E[V]", remedy)
    if token.type.startswith("_CLOSE") and not (unclosed and unclosed[-1] + token in ("()", "[]")):
        return fault(formula, at, "this bracket closes nothing", "Remove it, or add its partner.")
    if token.type == "RELATION" and unclosed:
        return fault(
            formula, position(unclosed[-1]), f"this bracket is still open at {token}", "Close it first."
        )
    return fault(formula, at, f"{token} cannot stand here", "Look for a missing or doubled term before it.")
