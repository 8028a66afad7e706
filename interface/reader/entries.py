"""The entries of a TOML document: each knows its place, and faults are collected, not thrown at once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from itocheck.reader.source import STRINGS
from itocheck.symbolic.errors import InputError, InputErrors, Place, Unsupported
from itocheck.symbolic.tokens import canonical
from itocheck.symbolic.vocabulary import closest

Path = tuple[str | int, ...]
PIECES = re.compile(rf"{STRINGS.pattern}|[\[\]{{}},=\n]|[^\s\[\]{{}},=#\"']+", re.DOTALL)


def _key_advice(key: str, allowed: Iterable[str]) -> str:
    if key in ("assume", "assumptions", "hypotheses", "conditions") and "given" in allowed:
        return "A claim's own hypotheses go under given."
    if key in ("parameters", "assume", "noises", "calculus", "domain", "equations") and "claim" in allowed:
        return "Put it under the heading [model]."
    nearest = closest(key, allowed)
    return f"Did you mean {nearest}?" if nearest else f"The keys here are: {', '.join(allowed)}."


class Reported(Exception):
    """What failed depends on a fault that is already on the list."""


@dataclass
class Document:
    name: str
    text: str
    faults: list[InputError] = field(default_factory=list)

    def raise_faults(self) -> None:
        faults, self.faults = list({str(fault): fault for fault in self.faults}.values()), []
        if faults:
            raise InputErrors(sorted(faults, key=lambda fault: fault.place.line))

    @cached_property
    def offsets(self) -> dict[Path, tuple[int, int]]:
        """Where each entry's key and value start. The text is known to be valid TOML."""
        found: dict[Path, tuple[int, int]] = {}
        pieces = [piece for piece in PIECES.finditer(self.text) if piece[0][0] != "#"][::-1]
        counts: dict[Path, int] = {}

        def key(end: str) -> tuple[Path, int]:
            start, parts = pieces[-1].start(), list[str]()
            while (piece := pieces.pop()[0]) != end:
                parts += [piece[1:-1]] if piece[0] in "\"'" else filter(None, piece.split("."))
            return tuple(parts), start

        def value(path: Path, start: int) -> None:
            first = pieces.pop()
            found[path] = (start, first.start())
            index = 0
            while first[0] in "[{" and (following := pieces[-1][0]) not in "]}":
                if following in ",\n":
                    pieces.pop()
                elif first[0] == "[":
                    value((*path, index), pieces[-1].start())
                    index += 1
                else:
                    inner, at = key("=")
                    value(path + inner, at)
            if first[0] in "[{":
                pieces.pop()

        table: Path = ()
        try:
            while pieces:
                if pieces[-1][0] in "\n]":
                    pieces.pop()
                elif pieces[-1][0] == "[":
                    start, many = pieces.pop().start(), pieces[-1][0] == "[" and pieces.pop()
                    name, table = key("]")[0], ()
                    counts.update({name: counts.get(name, -1) + 1} if many else {})
                    for end, part in enumerate(name, 1):
                        found.setdefault((*table, part), (start, start))
                        table += (part, counts[name[:end]]) if name[:end] in counts else (part,)
                        found.setdefault(table, (start, start))
                else:
                    inner, at = key("=")
                    value(table + inner, at)
        except IndexError:
            pass
        return found


@dataclass(frozen=True)
class Entry:
    value: Any
    path: Path
    document: Document = field(compare=False)

    @property
    def present(self) -> bool:
        return self.value is not None

    def fault(self, cause: str, remedy: str = "", *, at_key: bool = False) -> InputError:
        return InputError(cause, remedy, self._place(None, at_key))

    def complain(self, cause: str, remedy: str = "", *, at_key: bool = False) -> None:
        self.document.faults.append(self.fault(cause, remedy, at_key=at_key))

    def _place(self, inner: Place | None, at_key: bool = False) -> Place:
        text, offsets = self.document.text, self.document.offsets
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.path).lstrip(
            "."
        )
        known = next(
            (self.path[:end] for end in range(len(self.path), 0, -1) if self.path[:end] in offsets), None
        )
        if known is None:
            return replace(inner or Place(), file=self.document.name, key=key)
        at = offsets[known][0 if at_key else 1]
        if inner and inner.text:
            start = text.find(inner.text, at, at + len(inner.text) + 12)
            if start < 0:
                return replace(inner, file=self.document.name, line=text.count("\n", 0, at) + 1, key=key)
            at = start + max(inner.column - 1, 0)
        begin, end = text.rfind("\n", 0, at) + 1, (text + "\n").find("\n", at)
        return Place(self.document.name, text.count("\n", 0, at) + 1, at - begin + 1, text[begin:end], key)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Record a fault of this entry and go on after the block."""
        try:
            yield
        except Reported:
            pass
        except InputError as error:
            place = error.place if error.place.file or error.place.key else self._place(error.place)
            self.document.faults.append(InputError(error.cause, error.remedy, place))
        except Unsupported as error:
            self.complain(str(error), "Write it in another way.")
        except RecursionError:
            self.complain("abbreviations and brackets nest too deeply here", "Write it with fewer levels.")

    def __getitem__(self, key: str) -> Entry:
        return Entry(
            self.value.get(key) if isinstance(self.value, dict) else None, (*self.path, key), self.document
        )

    def table(self, allowed: Iterable[str] | None = None) -> dict[str, Entry]:
        """The entries by key. With `allowed` any other key is a fault; without, keys are names."""
        if not isinstance(self.value, dict):
            if self.present:
                self.complain(
                    "a table belongs here", f"Write {self.path[-1]} = {{ name = ... }}, or a [heading]."
                )
            return {}
        found: dict[str, Entry] = {}
        for key in self.value:
            if allowed is not None and key not in allowed:
                self[key].complain(f"{key} is not a key here", _key_advice(key, allowed), at_key=True)
            elif canonical(key) in found:
                self[key].complain(
                    f"{key} is given twice, in letters that look alike", "Keep one.", at_key=True
                )
            else:
                found[canonical(key)] = self[key]
        return found

    def items(self) -> list[Entry]:
        """The entries of a list. One value without brackets counts as a list of one."""
        if not isinstance(self.value, list):
            return [self] if self.present else []
        return [Entry(item, (*self.path, i), self.document) for i, item in enumerate(self.value)]

    def string(self, default: str = "") -> str:
        if self.present and not isinstance(self.value, str):
            self.complain("text belongs here", "Put it in straight quotes.")
        return self.value if isinstance(self.value, str) else default

    def choice(self, options: Iterable[str], what: str) -> str | None:
        """The entry's text if it is one of the options. Any other is a fault."""
        written, options = self.string(), list(options)
        for spelling in (written, canonical(written)):
            if spelling in options:
                return spelling
        if isinstance(self.value, str):
            nearest = closest(written, options)
            remedy = (
                f"Did you mean {nearest}?" if nearest else f"Choose from: {', '.join(options) or 'none'}."
            )
            self.complain(f"{written!r} is not {what}", remedy)
        return None

    def formula(self) -> str:
        """A formula, or a number with the digits that were written."""
        if isinstance(self.value, Decimal) and self.value.is_infinite():
            return "inf" if self.value > 0 else "-inf"
        if isinstance(self.value, bool) or not isinstance(self.value, (str, int, Decimal)):
            cause = "a formula or a number belongs here" if self.present else f"{self.path[-1]} is missing"
            raise self.fault(cause, 'Write one in straight quotes, such as "a + b".')
        return str(self.value)
