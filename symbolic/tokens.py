"""Cutting a formula into tokens, as people type and paste it. Columns refer to the original text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator

from lark import Token

from itocheck.symbolic import limits
from itocheck.symbolic.errors import InputError, Place

SUPERSCRIPTS = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+", strict=True))
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₒₓₕₖₗₘₙₚₛₜᵢⱼᵣᵤᵥᵦᵧᵨᵩᵪ"
# Greek and Cyrillic letters that print exactly like Latin ones.
LOOK_ALIKES = str.maketrans(
    "ΑΒΕΖΗΙΚΜΝΟΡΤΥΧοАВЕКМНОРСТХІЅаеорсухіѕј", "ABEZHIKMNOPTYXoABEKMHOPCTXISaeopcyxisj"
)
SIGNS = {
    **dict.fromkeys(("-", "−", "–", "‐", "‑", "‒", "—", "﹣"), ("MINUS", "-")),
    **dict.fromkeys(("*", "·", "×", "⋅", "∗", "∙", "•"), ("TIMES", "*")),
    **dict.fromkeys(("/", "÷", "∕", "⁄"), ("OVER", "/")),
    **dict.fromkeys(("^", "**", "ˆ"), ("_POWER", "^")),
    **dict.fromkeys(("<=", "≤", "⩽", "≦"), ("RELATION", "<=")),
    **dict.fromkeys((">=", "≥", "⩾", "≧"), ("RELATION", ">=")),
    **dict.fromkeys(("!=", "≠"), ("RELATION", "!=")),
    **dict.fromkeys(("~", "≈", "∼"), ("RELATION", "~")),
    **{sign: ("RELATION", sign) for sign in ("<", ">", "==", "=")},
    "+": ("PLUS", "+"),
    "(": ("_OPEN", "("),
    ")": ("_CLOSE", ")"),
    "[": ("_OPEN_SQUARE", "["),
    "]": ("_CLOSE_SQUARE", "]"),
    ",": ("_COMMA", ","),
    "∞": ("NAME", "inf"),
    "√": ("NAME", "sqrt"),
}
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
LATEX_FIX = r"Write plain text: \frac{a}{b} is (a)/(b), \beta is beta, x^{2} is x^2, \sigma_{1} is sigma_1."
STRAYS = {
    **dict.fromkeys("\\${}", ("this looks like LaTeX", LATEX_FIX)),
    **dict.fromkeys(
        '“”„‘’"',
        ("a quotation mark stands inside the formula", 'Use straight quotes, "...", around it only.'),
    ),
    **dict.fromkeys(
        "'′", ("a prime is not part of a name", "Write x_p for x', and equations as dx = ...*dt.")
    ),
    "|": ("bars do not mark an absolute value", "Write abs(x) for |x|."),
    "∫": ("the integral sign needs its limits", "Write integral(body, variable, from, to)."),
    **dict.fromkeys(
        "∘°",
        (
            "a circle marks Stratonovich's integral",
            'Write * here, and calculus = "stratonovich" under [model].',
        ),
    ),
    **dict.fromkeys("½⅓⅔¼¾", ("a fraction stands as one character", "Write (1/2) for ½.")),
    **dict.fromkeys(
        "∧∨", ("a wedge is not an operator", "Write min(a, b) for a ∧ b, and max(a, b) for a ∨ b.")
    ),
    **dict.fromkeys("⟨⟩", ("angle brackets mark no average", "Write average[x] for the time average of x.")),
    "→": ("an arrow is not a relation", "Write limit[x] == 0 for x → 0."),
    "∈": ("sets cannot be written", "Write 0 < x < 1 for x ∈ (0, 1)."),
    "%": ("there is no percent sign", "Write 0.05 for 5%."),
    ".": ("a stray full stop", "Write * for a product, and a number as 0.5."),
    **dict.fromkeys(";&", ("one entry holds one formula", 'Give each its own entry: ["a > 0", "b > 0"].')),
}


def canonical(name: str) -> str:
    """One spelling for names that look the same: σ₁ is σ_1, and the micro sign is μ."""
    name = "".join(letter for letter in name.strip() if unicodedata.category(letter) != "Cf")
    name = re.sub(f"_?([{SUBSCRIPTS}]+)", r"_\1", name)
    return unicodedata.normalize("NFKC", name).translate(LOOK_ALIKES)


def _in_name(letter: str) -> bool:
    return (
        letter not in SUPERSCRIPTS
        and letter not in SIGNS
        and (f"a{letter}".isidentifier() or letter in SUBSCRIPTS)
    )


def is_name(name: str) -> bool:
    return bool(name) and name[0].isalpha() and all(map(_in_name, name))


def fault(formula: str, position: int, cause: str, remedy: str = "") -> InputError:
    return InputError(cause, remedy, Place(text=formula, column=position + 1))


def _scan(formula: str) -> Iterator[Token]:
    at = 0
    while at < len(formula):
        letter, end = formula[at], at + 1
        plain = unicodedata.normalize("NFKC", letter) if "！" <= letter <= "～" else letter
        pair = formula[at : at + 2]
        if letter.isspace() or unicodedata.category(letter) == "Cf":
            pass
        elif pair in ("=<", "=>", "<>", "<<", ">>"):
            raise fault(formula, at, f"{pair} is not a relation", "Use one of < <= > >= == !=.")
        elif pair in SIGNS or plain in SIGNS:
            sign = pair if pair in SIGNS else plain
            end = at + len(sign)
            yield Token(*SIGNS[sign], at, end_pos=end)
        elif number := NUMBER.match(formula, at):
            end = number.end()
            yield Token("NUMBER", number[0].replace("−", "-"), at, end_pos=end)
        elif letter in SUPERSCRIPTS:
            while end < len(formula) and formula[end] in SUPERSCRIPTS:
                end += 1
            power = "".join(SUPERSCRIPTS[digit] for digit in formula[at:end])
            if not re.fullmatch(r"[-+]?[0-9]+", power):
                raise fault(
                    formula, at, "this superscript is not a whole number", "Write the power with ^(...)."
                )
            yield Token("SUPERSCRIPT", power, at, end_pos=end)
        elif letter.isalpha() and _in_name(letter):
            while end < len(formula) and _in_name(formula[end]):
                end += 1
            yield Token("NAME", formula[at:end], at, end_pos=end)
        elif letter in "\b\f\a":
            raise fault(formula, at, "this looks like LaTeX", LATEX_FIX)
        else:
            name = unicodedata.name(letter, f"U+{ord(letter):04X}").lower()
            raise fault(
                formula, at, *STRAYS.get(letter, (f"{letter!r} ({name}) has no meaning here", "Remove it."))
            )
        at = end


def tokens(formula: str, is_function: Callable[[str], bool]) -> list[Token]:
    """A name opens a call if a bracket touches it, or if it can be nothing but a function."""
    if len(formula) > limits.EXPRESSION_CHARACTERS:
        cause = f"the formula is longer than {limits.EXPRESSION_CHARACTERS:,} characters"
        raise fault(formula, 0, cause, "Split it into abbreviations under [define].")
    # TOML reads the \b of \beta, the \t of \tau and the \f of \frac as control characters.
    if eaten := re.search(r"\x08eta|\x0crac|\t(?:au|heta|imes)\b|\r(?:ho|ight)\b", formula):
        raise fault(formula, eaten.start(), "this looks like LaTeX", LATEX_FIX)
    found, depth = list(_scan(formula)), 0
    for token, following in zip(found, found[1:], strict=False):
        if token.type == "NAME" and following.type == "_OPEN":
            token.type = "CALL" if token.end_pos == following.start_pos or is_function(token) else "NAME"
        depth += token.type.startswith("_OPEN") - token.type.startswith("_CLOSE")
        if depth > limits.NESTING:
            raise too_deep(formula, token.start_pos or 0)
    return found


def too_deep(formula: str, position: int) -> InputError:
    cause = f"the formula nests more than {limits.NESTING} levels deep"
    return fault(formula, position, cause, "Write it with fewer levels of brackets, signs and powers.")
