"""Evidence is a tree. Each node names a rule, which reduces a goal to premises; its children settle those."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Data = Mapping[str, Any]


class Goal:
    """A proposition."""


class Rejected(Exception):
    """The evidence does not establish the goal. The message says why."""


def require(condition: object, why: str) -> None:
    if not condition:
        raise Rejected(why)


@dataclass(frozen=True)
class Premise:
    """A goal that a rule leaves, under the name that a report gives it."""

    label: str
    goal: Goal


@dataclass(frozen=True)
class Rule:
    """If all of `premises(goal, data)` are true, so is the goal, whatever `data` holds.

    `premises` raises Rejected where the rule does not apply. It does no search, and gives the same
    list in every process and every release, since certificates record only `name` and the data.
    """

    name: str
    title: str
    applies_to: type | tuple[type, ...]
    premises: Callable[[Any, Data], Sequence[Premise]]


@dataclass(frozen=True)
class Evidence:
    """`data` holds only what symbolic.serial can encode."""

    rule: str
    data: Data = field(default_factory=dict)
    parts: tuple[Evidence, ...] = ()

    def walk(self) -> Iterator[Evidence]:
        yield self
        for part in self.parts:
            yield from part.walk()
