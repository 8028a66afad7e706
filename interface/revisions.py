"""An audit with one claim rewritten, as data and as text."""

from __future__ import annotations

import contextlib
import copy
import re
from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from itocheck.proofs.repair.drafts import Draft
from itocheck.reader import Audit
from itocheck.reader.excerpt import plain
from itocheck.reader.source import parse_toml, quote_keys
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.tokens import canonical

# These speak of the claim as it was, or of its published proof.
STALE = ("expect", "witness", "chetaev", "uses")


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def entry_of(data: Mapping[str, Any], identifier: str) -> Any:
    return next(claim for claim in listed(data["claim"]) if str(claim["id"]).strip() == identifier)


def draft_of(audit: Audit, identifier: str) -> Draft:
    entry = entry_of(audit.data, identifier)
    return Draft(str(entry["statement"]), tuple(map(str, listed(entry.get("given", [])))))


def lineage(table: Mapping[str, Any], name: str) -> list[str]:
    """The keys of an entry and of those that it extends, the oldest first."""
    keys, line = {canonical(key): key for key in table}, list[str]()
    while name:
        line.insert(0, keys[canonical(name)])
        name = table[line[0]].get("extends", "")
    return line


def unused_name(data: Mapping[str, Any], stem: str) -> str:
    words = {canonical(word).replace("_", "") for word in re.findall(r"\w+", repr(plain(data)))}
    names = (f"{stem}{k or ''}" for k in range(len(words) + 1))
    return next(name for name in names if canonical(name).replace("_", "") not in words)


def revise(
    target: MutableMapping[str, Any], data: Mapping[str, Any], variant: str, identifier: str, draft: Draft
) -> None:
    """Put the draft into `target`, which is a copy of `data` or a TOML document with the same content."""
    entry = entry_of(target, identifier)
    for key in STALE:
        entry.pop(key, None)
    if str(entry["statement"]) != draft.statement:
        entry["statement"] = draft.statement
    if not draft.given:
        entry.pop("given", None)
    elif listed(entry.get("given")) != list(draft.given):
        entry["given"] = list(draft.given)
    for name, values in draft.points:
        home = target["models"][lineage(data["models"], variant)[-1]] if variant else target
        home.setdefault("points", {})[name] = dict(values)
    if draft.freed:
        merged: dict[str, Any] = {}
        for key in lineage(data["scenarios"], entry["scenario"]):
            own = plain(data["scenarios"][key])
            merged |= own | {"initial": merged.get("initial", {}) | own.get("initial", {})}
        name = unused_name(data, re.sub(r"\W", "_", str(entry["scenario"])) + "_mended")
        kept = {k: v for k, v in merged.items() if canonical(k) not in (*draft.freed, "extends") and v != {}}
        target["scenarios"][name], entry["scenario"] = kept, name


def revised_text(audit: Audit, identifier: str, draft: Draft, why: str) -> str:
    """The file keeps its comments and its layout, provided that it then reads back as it should."""
    old, variant = draft_of(audit, identifier), audit.claim_models[identifier]
    if draft == old and audit.claim(identifier).expect in (None, "proved"):
        return audit.text or tomlkit.dumps(plain(audit.data))
    before = " ".join(old.statement.split()) + (f", given {', '.join(old.given)}" if old.given else "")
    note = f"Mended by itocheck repair: {why}. It read: {before}."

    def revised(target: Any) -> Any:
        revise(target, audit.data, variant, identifier, draft)
        if draft != old:
            entry = entry_of(target, identifier)
            entry["note"] = f"{note} Its note was: {entry['note']}" if "note" in entry else note
        return target

    wanted = revised(copy.deepcopy(plain(audit.data)))
    with contextlib.suppress(TOMLKitError, InputError, LookupError):
        text = tomlkit.dumps(revised(tomlkit.parse(quote_keys(audit.text))))
        if plain(parse_toml(text, audit.name)) == wanted:
            return text
    return tomlkit.dumps(wanted)
