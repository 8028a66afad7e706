"""The part of an audit that one claim needs, as data that JSON can hold."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from itocheck.reader.document import Audit
from itocheck.symbolic.tokens import SUPERSCRIPTS, canonical

STATED = ("id", "statement", "given", "scenario", "model", "choose")


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, Decimal):
        return str(float(value) if value.is_infinite() else value)
    return value


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, (dict, list)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _key(name: str) -> str:
    return canonical(name).replace("_", "")


def _words(value: Any) -> set[str]:
    """Every name that the formulas may mention, and some more."""
    words = [w for text in _strings(value) for w in re.findall(rf"[^\W{''.join(SUPERSCRIPTS)}]+", text)]
    return {
        _key(re.sub(start, "", word)) for word in words for start in ("^", "^[0-9]+", "^[0-9]*[eE]?[0-9]+")
    }


def _with_ancestors(table: Mapping[str, Any], name: str) -> list[Any]:
    entries = {canonical(key): entry for key, entry in table.items()}
    line: list[Any] = []
    while name:
        line.insert(0, entries[canonical(name)])
        name = line[0].get("extends", "")
    return line


def merged_scenario(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A scenario as written, with what it inherits."""
    scenario: dict[str, Any] = {}
    for entry in _with_ancestors(data["scenarios"], name):
        scenario |= entry | {"initial": scenario.get("initial", {}) | entry.get("initial", {})}
    return {key: value for key, value in scenario.items() if key not in ("model", "extends")}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def excerpt(audit: Audit, identifier: str) -> dict[str, Any]:
    """An audit of one claim, without its hints, with its variant and its scenario merged in."""
    data = plain(audit.data)
    written = next(claim for claim in _listed(data["claim"]) if str(claim["id"]).strip() == identifier)
    claim = {key: written[key] for key in STATED if key in written and key != "model"}
    model = dict(data.get("model", {}))
    named = {key: dict(data.get(key, {})) for key in ("functions", "kernels", "define", "points")}
    for variant in _with_ancestors(data.get("models", {}), audit.claim_models[identifier]):
        for key, value in variant.items():
            if key in named:
                named[key] |= value
            elif key != "extends":
                model[key] = (
                    _listed(model.get(key, [])) + _listed(value) if key in ("parameters", "assume") else value
                )
    result: dict[str, Any] = {
        "model": model,
        "functions": named["functions"],
        "kernels": named["kernels"],
        "claim": [claim],
    }
    if "scenario" in claim:
        result["scenarios"] = {claim["scenario"]: merged_scenario(data, claim["scenario"])}
    result |= {"define": {}, "points": {}}
    pointed = _words(
        re.findall(
            r"(?:stable|equilibrium|definite)\s*\[.*?(\w+)\s*\]\s*$", str(claim["statement"]), re.DOTALL
        )
    )
    result["points"] = {name: point for name, point in named["points"].items() if _key(name) in pointed}
    pending = _words(result)
    while found := {
        k: v for k, v in named["define"].items() if _key(k) in pending and k not in result["define"]
    }:
        result["define"] |= found
        pending = _words(found)
    return {key: value for key, value in result.items() if value}
