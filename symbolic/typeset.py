"""A formula as LaTeX in the order in which it was written, and LaTeX cut into pieces that can wrap."""

from __future__ import annotations

import re
from collections.abc import Iterator

from lark import Token, Tree

from itocheck.symbolic.grammar import Syntax, parse
from itocheck.symbolic.printing import OPERATOR_SIGNS, RELATION_SIGNS, latex_name
from itocheck.symbolic.vocabulary import BUILT_IN, Vocabulary

SIGNS = RELATION_SIGNS | {"~": r"\approx", "=": "="}
# A bracket or a fraction with more characters than this is opened up, so that a line can break in it.
UNBROKEN = 140


def as_written(formula: str, names: Vocabulary) -> str:
    """The formula must be one that the reader has accepted."""

    def bare(node: Syntax) -> str:
        return show(node.children[0] if getattr(node, "data", "") == "group" else node)

    def show(node: Syntax) -> str:
        if isinstance(node, Token):
            if node.type in ("NUMBER", "SUPERSCRIPT"):
                return re.sub(r"[eE]\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", node)
            return r"\infty" if node == "inf" else latex_name(names.resolve(node))
        first, *rest = node.children
        if node.data in ("chain", "sum", "sign"):
            signs = ("RELATION", "PLUS", "MINUS")
            return " ".join(
                SIGNS.get(x, x) if getattr(x, "type", "") in signs else show(x) for x in node.children
            )
        if node.data == "product":
            return product(node)
        if node.data == "power":
            base = show(first)
            return (f"{{{base}}}" if r"\cdot 10" in base else base) + f"^{{{bare(rest[0])}}}"
        return rf"\left({show(first)}\right)" if node.data == "group" else applied(node, str(first), rest)

    def product(node: Tree[Token]) -> str:
        factors: list[Syntax] = []
        below = False
        for child in node.children:
            if getattr(child, "type", "") in ("TIMES", "OVER"):
                below = child == "/"
            elif below:
                above = (
                    bare(factors[0])
                    if len(factors) == 1 and not isinstance(factors[0], Done)
                    else joined(factors)
                )
                factors, below = [Done(rf"\frac{{{above}}}{{{bare(child)}}}")], False
            else:
                factors.append(child)
        return joined(factors)

    def joined(factors: list[Syntax]) -> str:
        shown = [factor if isinstance(factor, Done) else show(factor) for factor in factors]
        shown[1:] = [rf"\left({x}\right)" if x[0] in "+-" else x for x in shown[1:]]
        # An integral's d s would run into the next factor, and so would two numbers.
        return shown[0] + "".join(
            (r" \cdot " if re.match(r"\{?[\d.]", x) else r" \, ") + x for x in shown[1:]
        )

    def applied(node: Tree[Token], name: str, arguments: list[Syntax]) -> str:
        inside = ", ".join(map(show, arguments))
        if node.data == "operator":
            head = OPERATOR_SIGNS.get(name, r"\mathrm{" + re.sub("[^a-zA-Z]", r"\\;", name) + "}")
            return rf"{head}\left[{inside}\right]"
        if name not in BUILT_IN or names.declares(name):
            return rf"{latex_name(names.resolve(name))}\left({inside}\right)"
        if name == "integral":
            body, variable, lower, upper = map(show, arguments)
            body = rf"\left({body}\right)" if getattr(arguments[0], "data", "") == "sum" else body
            return rf"\int_{{{lower}}}^{{{upper}}} {body}\,d{variable}"
        forms = {"sqrt": rf"\sqrt{{{inside}}}", "abs": rf"\left|{inside}\right|"}
        return forms.get(name, rf"\operatorname{{{name}}}\left({inside}\right)")

    negation = re.match(r"\s*(not\s|¬)(?=\s*\w+\s*\[)", formula)
    lead, formula = (r"\mathrm{not}\; ", formula[negation.end() :]) if negation else ("", formula)
    return lead + show(parse(formula, names.is_function))


class Done(str):
    """LaTeX, among nodes that are still syntax."""


_MARKS = re.compile(r"\\left|\\right(?:\\?.)|\\frac|\\[a-zA-Z]+|\\.|.", re.DOTALL)


def _group_end(marks: list[str], start: int) -> int:
    """The index after the group that opens at `start`."""
    depth = 0
    for at in range(start, len(marks)):
        depth += (marks[at] in ("{", r"\left")) - (marks[at] == "}" or marks[at].startswith(r"\right"))
        if depth == 0:
            return at + 1
    return len(marks)


def _opened(marks: list[str]) -> Iterator[str]:
    at = 0
    while at < len(marks):
        end = _group_end(marks, at)
        if marks[at] == r"\frac":
            middle = _group_end(marks, at + 1)
            end = _group_end(marks, middle)
        whole = "".join(marks[at:end])
        if len(whole) <= UNBROKEN or "".join(marks[at - 1 : at]) in ("^", "_", r"\sqrt"):
            yield whole
        elif marks[at] == r"\frac":
            yield from (
                "(",
                *_opened(marks[at + 2 : middle - 1]),
                ")/(",
                *_opened(marks[middle + 1 : end - 1]),
                ")",
            )
        elif marks[at] == r"\left":
            yield from (
                rf"\Bigl{marks[at + 1]}",
                *_opened(marks[at + 2 : end - 1]),
                rf"\Bigr{marks[end - 1][6:]}",
            )
        elif marks[at - 1 : at] == ["}"] or marks[at + 1] in (r"\left", r"\frac"):
            yield from _opened(marks[at + 1 : end - 1])
        else:
            yield whole
        at = end


def breakable(latex: str) -> list[str]:
    """Pieces that are each valid alone. Each but the first starts with its sign or its integral."""
    pieces = [""]
    for part in _opened(_MARKS.findall(latex)):
        sign = part in ("+", "-", *SIGNS.values()) and len(pieces[-1]) > 24
        if sign or (len(pieces[-1]) > UNBROKEN // 2 and part.startswith((r"\int", r"\Bigl", r"\left("))):
            pieces.append("{}" if sign else "")
        pieces[-1] += part
    return pieces
