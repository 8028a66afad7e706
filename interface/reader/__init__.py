"""The reader of audit files."""

from __future__ import annotations

import os

from itocheck.reader.document import Audit, read_audit
from itocheck.reader.scope import Scope
from itocheck.reader.source import clean, decode, parse_toml, read_bytes

__all__ = ["Audit", "Scope", "load", "loads"]


def load(source: str | os.PathLike[str]) -> Audit:
    """Read a file or a bundled audit. Raises InputError with all of its faults."""
    name = os.fspath(source)
    raw = read_bytes(name)
    return loads(decode(raw, name), name, raw)


def loads(text: str, name: str = "<text>", raw: bytes = b"") -> Audit:
    text = clean(text)
    return read_audit(parse_toml(text, name), name, text, raw)
