"""A paper's notation, where the file language differs from it."""

from __future__ import annotations

import re

from itocheck.symbolic.tokens import canonical, fault
from itocheck.symbolic.vocabulary import PROPERTIES, Vocabulary

OPERATORS = {"L": "the generator", "E": "the mean"}
LONG_RUN = "Write limit[X], average[X], or exponent[X] for log|X|/t. <= takes the limsup, and >= the liminf."
EQUATION_NUMBER = re.compile(r"(?<=[\w)\].,])\s+(\([1-9A-Z][0-9]*(?:\.[0-9]+)*\))\s*\Z")


class Names(Vocabulary):
    """For LV the nearest declared name is V, and taking that advice would change the claim."""

    def advice(self, name: str) -> str:
        head, rest = name[:1], name[1:]
        if name in ("lim", "limsup", "liminf"):
            return LONG_RUN
        if name in PROPERTIES:
            return f"Write {name}[...], with square brackets."
        applied = rest in self.abbreviations or any(rest == state.name for state in self.states)
        if self.states and head in OPERATORS and not self.declares(head) and (applied or not rest):
            remedy = f"For {OPERATORS[head]} write {head}[{rest or '...'}], with square brackets."
            return remedy if rest else f"{remedy} Otherwise declare {head} under parameters or [define]."
        if head == "d" and rest in self.abbreviations and not self.declares(head):
            return (
                f"Write L[{rest}] for the coefficient of dt in {name}, and noise[{rest}, W] for that of dW."
            )
        return super().advice(name)


def refuse_equation_number(source: str, names: Vocabulary) -> None:
    """A pasted (2.1) would otherwise multiply the last term."""
    if (found := EQUATION_NUMBER.search(source[-200:])) and not found[1][1:-1].isidentifier():
        start = max(0, len(source) - 200)
        word = re.search(r"\w*\Z", source[start : start + found.start()])
        if not (word and names.is_function(canonical(word[0]))):
            remedy = f"Remove it, or write *{found[1]} for a product."
            raise fault(source, start + found.start(1), f"{found[1]} looks like an equation's number", remedy)
