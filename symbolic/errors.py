"""The two ways to refuse: the input is wrong, or it is right and beyond a method."""

from __future__ import annotations

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where a fault lies. Lines and columns count from 1; 0 means unknown."""

    file: str = ""
    line: int = 0
    column: int = 0
    text: str = ""
    key: str = ""


class InputError(ValueError):
    """A fault that the user can mend: its cause, its remedy and, where known, its place."""

    def __init__(self, cause: str, remedy: str = "", place: Place | None = None) -> None:
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place or Place()

    def __str__(self) -> str:
        place = self.place
        position = ":".join(str(part) for part in (place.file, place.line) if part)
        lines = [": ".join(part for part in (position, place.key, self.cause) if part)]
        if place.text:
            start = max(0, place.column - 70)
            lines.append("    " + place.text[start : start + 110].replace("\t", " "))
            if place.column:
                lines.append("    " + " " * (place.column - 1 - start) + "^")
        if self.remedy:
            lines.append("  " + self.remedy)
        return "\n".join(lines)


class InputErrors(InputError):
    """All the faults of one file."""

    def __init__(self, errors: list[InputError]) -> None:
        super().__init__(errors[0].cause, errors[0].remedy, errors[0].place)
        self.errors = errors
        self.args = (errors,)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.errors))


class Unsupported(Exception):
    """A method does not cover this input. The message says why, and ends up under `undecided`."""


def printable(text: str) -> str:
    """A file's text must not steer a terminal, or reverse the direction of what follows."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\ufffd", text)
