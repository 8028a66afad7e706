"""Problems for tests, from the audit files in tests/cases or from a few lines of TOML."""

from functools import cache
from pathlib import Path

from itocheck.proofs.problems import hints_for, prepare
from itocheck.reader import load, loads

CASES = Path(__file__).parent / "cases"


@cache
def audit_of(stem):
    return load(CASES / f"{stem}.toml")


def case(stem, identifier):
    claim = audit_of(stem).claim(identifier)
    return prepare(claim), hints_for(claim)


def problem_of(text, identifier=None):
    audit = loads(text)
    claim = audit.claims[0] if identifier is None else audit.claim(identifier)
    return prepare(claim), hints_for(claim)
