"""Check stability proofs for stochastic differential equations, with and without delays.

The names in `__all__` are the public interface, and docs/api.md describes them. Submodules are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from itocheck.api import Model, audit, load, loads
    from itocheck.certificates import recheck
    from itocheck.notation import E, L, average, exponent, initial, integral, limit, noise, past, symbols, t
    from itocheck.results import Report, Result
    from itocheck.symbolic.errors import InputError, Unsupported

__all__ = [
    "E",
    "InputError",
    "L",
    "Model",
    "Report",
    "Result",
    "Unsupported",
    "audit",
    "average",
    "exponent",
    "initial",
    "integral",
    "limit",
    "load",
    "loads",
    "noise",
    "past",
    "recheck",
    "symbols",
    "t",
]
_HOMES = {
    **dict.fromkeys(__all__, "notation"),
    **dict.fromkeys(("Model", "audit", "load", "loads"), "api"),
    **dict.fromkeys(("Report", "Result"), "results"),
    **dict.fromkeys(("InputError", "Unsupported"), "symbolic.errors"),
    "recheck": "certificates",
}


def __getattr__(name: str) -> Any:
    # SymPy takes longer to import than `itocheck --help` may take in all.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
