"""Reading the values of --set and --vary."""

from __future__ import annotations

from collections.abc import Sequence

from itocheck.numeric import limits
from itocheck.reader import Scope
from itocheck.simulations import reading
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.tokens import canonical


def pairs(flag: str, arguments: Sequence[str], form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for argument in arguments:
        name, _, value = (part.strip() for part in argument.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {argument} is incomplete", f"Write {form}.")
        if canonical(name) in found:
            raise InputError(f"{flag} names {name} twice", "Keep one.")
        found[canonical(name)] = value
    return found


def axis(scope: Scope, name: str, span: str) -> list[Expr]:
    with reading(f"vary {name}"):
        *ends, written = (part.strip() for part in span.split(":"))
        if len(ends) != 2 or not (written.isascii() and written.isdigit()) or not float(written):
            raise InputError(f"{span} is not a range", "Write FROM:TO:COUNT, as in 0.1:1:10.")
        limits.require_at_most(float(written), limits.POINTS, "parameter points", "Take fewer.")
        first, last = (scope.term(end).expression for end in ends)
        for end in (first, last):
            scope.require_constant(end, "a range")
    count = int(float(written))
    return [first + (last - first) * place / max(count - 1, 1) for place in range(count)]
