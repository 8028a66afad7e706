"""Saving evidence, and checking it again with no search. docs/certificates.md gives the layout."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from itocheck.files import check_writable, write_atomically
from itocheck.proofs.checker.algebra import System, smtlib
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.evidence import Evidence, Goal, Rejected, require
from itocheck.proofs.goals import Entailment, Problem
from itocheck.proofs.problems import prepare
from itocheck.proofs.verdicts import RIGOROUS, goals_for, verify
from itocheck.proofs.workers import run_tasks
from itocheck.reader.document import read_audit
from itocheck.reader.excerpt import excerpt
from itocheck.symbolic.errors import InputError, Place, Unsupported
from itocheck.symbolic.serial import decode, encode

if TYPE_CHECKING:
    from itocheck.results import Report

FORMAT = 1
LARGEST = 200_000_000
WRITING_SECONDS = 300.0


@dataclass(frozen=True)
class Recheck:
    file: str
    ok: bool
    message: str


def _tree(evidence: Evidence) -> dict[str, Any]:
    data = {key: encode(value) for key, value in evidence.data.items()}
    return {"rule": evidence.rule, "data": data, "parts": [_tree(part) for part in evidence.parts]}


def _evidence(tree: dict[str, Any]) -> Evidence:
    data = {key: decode(value) for key, value in tree["data"].items()}
    return Evidence(tree["rule"], data, tuple(map(_evidence, tree["parts"])))


def digest(certificate: dict[str, Any]) -> str:
    """It catches accidents. A forger can redo it, and then meets the checker."""
    content = {key: value for key, value in certificate.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _problem(certificate: dict[str, Any]) -> Problem:
    """The claim is read again from its text, so L[V] is derived anew."""
    return prepare(read_audit(certificate["audit"]).claim(certificate["id"]))


def _solver_problems(goal: Goal, evidence: Evidence) -> Iterator[str]:
    if evidence.rule == "z3":
        assert isinstance(goal, (Entailment, System))
        yield smtlib(goal)
    elif any(node.rule == "z3" for node in evidence.walk()):
        for premise, part in zip(premises_of(goal, evidence), evidence.parts, strict=True):
            yield from _solver_problems(premise.goal, part)


def _smtlib(certificate: dict[str, Any], evidence: tuple[Evidence, ...]) -> list[str]:
    if not any(node.rule == "z3" for part in evidence for node in part.walk()):
        return []
    pairs = zip(goals_for(certificate["verdict"], _problem(certificate)), evidence, strict=True)
    return list(dict.fromkeys(text for goal, part in pairs for text in _solver_problems(goal, part)))


def _stem(identifier: str) -> str:
    """A file name of its own for each id, on file systems that ignore case too."""
    stem = re.sub(r"[^A-Za-z0-9_.-]+", "_", identifier)[:80].strip(".-")
    if stem == identifier.lower() == identifier and not re.match(
        r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", stem
    ):
        return stem
    return f"{stem}_{hashlib.sha256(identifier.encode(errors='replace')).hexdigest()[:8]}"


def files_for(certificate: dict[str, Any], evidence: tuple[Evidence, ...]) -> Iterator[dict[str, str]]:
    stem = _stem(certificate["id"])
    files = {f"{stem}.{i}.smt2": text for i, text in enumerate(_smtlib(certificate, evidence), 1)}
    certificate |= {"rests_on_z3": list(files), "evidence": [_tree(part) for part in evidence]}
    certificate["sha256"] = digest(certificate)
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, indent=None if key == 'evidence' else 1)}"
        for key, value in certificate.items()
    ]
    yield files | {f"{stem}.json": "{\n" + ",\n".join(lines) + "\n}\n"}


def prepare_folder(folder: str | os.PathLike[str]) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make this folder: {error.strerror}", "Name another.", Place(str(folder))
        ) from None
    check_writable(Path(folder) / "certificate.json")


def write_certificates(report: Report, folder: str | os.PathLike[str]) -> None:
    prepare_folder(folder)
    results = [result for result in report if result.verdict in RIGOROUS]
    tasks = []
    for result in results:
        head = {"format": FORMAT, "itocheck": version("itocheck"), "id": result.id, "verdict": result.verdict}
        head |= {
            "method": result.method,
            "source_sha256": report._audit.sha256,
            "audit": excerpt(report._audit, result.id),
        }
        tasks.append((f"{__name__}:files_for", (head, result._verdict.evidence)))
    failures = []
    for outcome in run_tasks(tasks, WRITING_SECONDS):
        failures += [f"{results[outcome.index].id}: {outcome.lost}"] if outcome.lost else []
        for name, content in (outcome.value or {}).items():
            write_atomically(Path(folder) / name, content)
    if failures:
        raise Unsupported(f"some certificates could not be written: {'; '.join(failures)}")


def check_certificate(content: str | bytes) -> str:
    """What the certificate establishes. Raises Rejected, whatever is wrong with it."""
    try:
        certificate = json.loads(content)
        require(isinstance(certificate, dict) and "evidence" in certificate, "this is not a certificate")
        require(
            certificate.get("format") == FORMAT, f"this release reads certificates of format {FORMAT} only"
        )
        require(certificate["sha256"] == digest(certificate), "it has changed since it was written")
        evidence = tuple(map(_evidence, certificate["evidence"]))
        verify(certificate["verdict"], _problem(certificate), evidence)
    except Rejected:
        raise
    except (InputError, Unsupported) as refusal:
        raise Rejected(f"its claim cannot be read: {refusal}") from None
    except Exception as error:
        raise Rejected(f"it is malformed ({type(error).__name__}: {str(error)[:200]})") from None
    solver = any(node.rule == "z3" for part in evidence for node in part.walk())
    return f"{certificate['id']} is {certificate['verdict']}" + (", and a step rests on z3" if solver else "")


def check_file(path: Path) -> Iterator[Recheck]:
    try:
        require(
            path.is_file() and path.stat().st_size <= LARGEST, f"it is no file of at most {LARGEST:,} bytes"
        )
        yield Recheck(path.name, True, check_certificate(path.read_bytes()))
    except (Rejected, OSError) as rejection:
        yield Recheck(path.name, False, str(rejection))


def recheck(folder: str | os.PathLike[str], timeout: float = 120.0) -> list[Recheck]:
    """Verify each certificate in the folder. `timeout` is for one of them."""
    paths = [Path(folder)] if Path(folder).is_file() else sorted(Path(folder).glob("*.json"))
    if not paths:
        remedy = "Write them with `itocheck audit FILE --certificates DIR`."
        raise InputError("there are no certificates here", remedy, Place(str(folder)))
    outcomes = run_tasks([(f"{__name__}:check_file", (path.resolve(),)) for path in paths], timeout)
    found = [outcome.value or Recheck(paths[outcome.index].name, False, outcome.lost) for outcome in outcomes]
    return sorted(found, key=lambda check: check.file)
