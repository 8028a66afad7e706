"""Expressions as text that the file language reads back, and as LaTeX."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Density, Expr, Int, Named, Operator, Past, Symbol, symbol, t
from itocheck.symbolic.relations import Relation

RELATION_SIGNS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne"}
OPERATOR_SIGNS = {"L": r"\mathcal{L}", "E": r"\mathbb{E}"}
SMALL_GREEK = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi varpi "
    "rho varrho sigma varsigma tau upsilon phi varphi chi psi omega"
)
CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = frozenset(f"{SMALL_GREEK} {CAPITAL_GREEK}".split())


def spelled(name: str) -> str:
    """The name with its Greek letters spelt out: σ_1 is sigma_1."""

    def word(letter: str) -> str:
        found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(letter, ""))
        if not found:
            return letter
        english = found[2].lower().replace("lamda", "lambda")
        return english if found[1] == "SMALL" else english.capitalize()

    return "".join(map(word, name))


class _Binding:
    """Gives each variable of integration a letter that nothing near it uses."""

    letters: dict[Symbol, str]
    taken: set[str]

    def start(self, expression: Expr) -> None:
        self.letters = {}
        self.taken = {node.name for node in expression.atoms(sp.Symbol, Named)}

    def name_of(self, node: Symbol) -> str:
        return self.letters.get(node) or ("s" if node.name.startswith("#") else node.name)

    def bound_parts(self, node: Int) -> tuple[str, str, str, str]:
        show = self._print  # type: ignore[attr-defined]
        lower, upper, before = show(node.lower), show(node.upper), self.letters
        absolute = t in node.lower.free_symbols | node.upper.free_symbols
        choices = [*("uvwsrq" if absolute else "srquvw"), *(f"s_{i}" for i in range(1, len(self.taken) + 9))]
        letter = next(c for c in choices if c not in self.taken and c not in before.values())
        self.letters = {**before, node.variable: letter}
        factors = sorted(sp.Mul.make_args(node.body), key=lambda factor: not isinstance(factor, Density))
        if len(factors) > 1 and isinstance(factors[0], Density):
            body = self.weighted(factors[0], sp.Mul(*factors[1:]))  # type: ignore[attr-defined]
        else:
            body = show(node.body)
        variable = show(node.variable)
        self.letters = before
        return body, variable, lower, upper

    def time_of(self, node: Expr) -> str:
        """t - T rather than -T + t."""
        show = self._print  # type: ignore[attr-defined]
        time = node.args[0]
        if not time.is_Add:
            return show(time)
        terms = sorted(time.as_ordered_terms(), key=lambda term: (term != t, term.could_extract_minus_sign()))
        signed = [f" - {show(-x)}" if x.could_extract_minus_sign() else f" + {show(x)}" for x in terms[1:]]
        return show(terms[0]) + "".join(signed)


class _Text(_Binding, StrPrinter):
    printmethod = "_itocheck_text"
    RENAMED = {"Abs": "abs", "Min": "min", "Max": "max"}

    def weighted(self, kernel: Expr, rest: Expr) -> str:
        shown = self._print(rest)
        return f"{self._print(kernel)}*" + (f"({shown})" if rest.is_Add or shown.startswith("-") else shown)

    def _print_Symbol(self, node: Symbol) -> str:
        return self.name_of(node)

    _print_Dummy = _print_Symbol

    def _print_Int(self, node: Int) -> str:
        return f"integral({', '.join(self.bound_parts(node))})"

    def _print_Function(self, node: Expr) -> str:
        inside = self.time_of(node) if isinstance(node, Past) else self.stringify(node.args, ", ")
        if isinstance(node, Operator):
            return f"{node.keyword}[{inside}]"
        name = node.name if isinstance(node, Named) else node.func.__name__
        return f"{name if isinstance(node, Named) else self.RENAMED.get(name, name)}({inside})"

    _print_LatticeOp = _print_Limit = _print_Operator = _print_Named = _print_Function

    def _print_Add(self, node: Expr, order: Any = None) -> str:
        if t in node.args and len(node.args) == 2:
            return self.time_of(sp.Tuple(node))
        return super()._print_Add(node, order)

    def _print_Pow(self, node: Expr, rational: bool = False) -> str:
        return super()._print_Pow(node, rational).replace("**", "^")

    def _print_Exp1(self, node: Expr) -> str:
        return "exp(1)"

    def _print_Infinity(self, node: Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, node: Expr) -> str:
        return "-inf"

    def _print_Lambda(self, node: Expr) -> str:
        return self._print(node.expr)


def latex_name(name: str) -> str:
    """Only letters and digits of the name get through, so a name cannot carry a TeX command."""

    def word(part: str) -> str:
        part = re.sub(r"[^A-Za-z0-9]", "?", part)
        if part in GREEK:
            return f"\\{part}"
        return part if len(part) <= 1 or part.isdigit() else rf"\mathit{{{part}}}"

    head, *scripts = [part for part in spelled(name).split("_") if part] or ["?"]
    if found := re.fullmatch(r"(\D+)(\d+)", head):
        head, scripts = found[1], [found[2], *scripts]
    starred = len(head) > 4 and head.endswith("star")
    shown = word(head[:-4] if starred else head)
    shown += f"_{{{','.join(map(word, scripts))}}}" if scripts else ""
    return f"{{{shown}^{{*}}}}" if starred else shown


class _Latex(_Binding, LatexPrinter):
    printmethod = "_itocheck_latex"

    def weighted(self, kernel: Expr, rest: Expr) -> str:
        return f"{self._print(kernel)} {self.parenthesize(rest, PRECEDENCE['Mul'], strict=True)}"

    def _print_Symbol(self, node: Symbol, style: str = "plain") -> str:
        return latex_name(self.name_of(node))

    def _print_constant(self, node: Expr) -> str:
        """SymPy prints these through the method whose name `printmethod` replaces."""
        return node._latex(self)

    _print_Infinity = _print_NegativeInfinity = _print_Pi = _print_constant

    def _print_Int(self, node: Int) -> str:
        body, variable, lower, upper = self.bound_parts(node)
        body = rf"\left({body}\right)" if node.body.is_Add else body
        return rf"\int_{{{lower}}}^{{{upper}}} {body}\,d{variable}"

    def _print_Pow(self, node: Expr) -> str:
        if isinstance(node.base, Int) and node.exp.is_Integer and node.exp > 0:
            return rf"\left({self._print(node.base)}\right)^{{{node.exp}}}"
        return super()._print_Pow(node)

    def _print_Add(self, node: Expr, order: Any = None) -> str:
        if t in node.args and len(node.args) == 2:
            return self.time_of(sp.Tuple(node))
        return super()._print_Add(node, order)

    def _print_Function(self, node: Expr, exp: str | None = None) -> str:
        if not isinstance(node, (Named, Operator)):
            return super()._print_Function(node, exp)
        inside = self.time_of(node) if isinstance(node, Past) else ", ".join(map(self._print, node.args))
        if isinstance(node, Named):
            shown = rf"{latex_name(node.name)}\left({inside}\right)"
        else:
            head = OPERATOR_SIGNS.get(node.keyword, rf"\mathrm{{{node.keyword}}}")
            shown = rf"{head}\left[{inside}\right]"
        return shown if exp is None else f"{shown}^{{{exp}}}"

    _print_Limit = _print_Operator = _print_Named = _print_Function

    def _print_Lambda(self, node: Expr) -> str:
        return self._print(node.expr)


def _shown(printer: Any, expression: Expr) -> str:
    expression = sp.sympify(expression, strict=True)
    private = {
        name: symbol(name.name.partition("@")[0]) for name in expression.atoms(sp.Symbol) if "@" in name.name
    }
    if private and not {name.name for name in private.values()} & {
        s.name for s in expression.atoms(sp.Symbol)
    }:
        expression = expression.xreplace(private)
    printer.start(expression)
    return printer.doprint(expression)


def text(value: Expr | Relation) -> str:
    if isinstance(value, Relation):
        return f"{text(value.left)} {value.op} {text(value.right)}"
    return _shown(_Text({"full_prec": False}), value)


def latex(value: Expr | Relation) -> str:
    if isinstance(value, Relation):
        return f"{latex(value.left)} {RELATION_SIGNS[value.op]} {latex(value.right)}"
    return _shown(_Latex(), value)


def equations(model: Model, typeset: bool = False) -> list[str]:
    """The model in Itô form, a line for each state."""
    lines = []
    for state, drift, row in zip(model.states, model.drift, model.diffusion, strict=True):
        terms = []
        for name, factor in zip(("t", *model.noises), (drift, *row), strict=True):
            if factor != 0 or (name == "t" and all(entry == 0 for entry in row)):
                negative = not factor.is_Add and factor.could_extract_minus_sign()
                shown = (latex if typeset else text)(-factor if negative else factor)
                shown = (rf"\left({shown}\right)" if typeset else f"({shown})") if factor.is_Add else shown
                step = rf"\,d{latex_name(name)}" if typeset else f"*d{name}"
                terms.append(f"{'-' if negative else '+'} {shown}{step}")
        lines.append(f"d{latex(state) if typeset else state} = {' '.join(terms).removeprefix('+ ')}")
    return lines
