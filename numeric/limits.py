"""The largest sizes that a simulation accepts. docs/simulation.md lists them."""

from __future__ import annotations

from itocheck.symbolic.errors import InputError

PATHS = 10**11
STEPS = 10**11
PATH_STEPS = 10**16  # over all parameter points
POINTS = 10**5
RESULTS = 10**7  # points * observables * record times * orders of moments
KEPT_VALUES = 10**8
DELAY_STEPS = 10**6
STORED_VALUES = 3 * 10**6  # for one path, over all its delays
HISTORY_STEPS = 2 * 10**7  # how far back a varying history is integrated
TABLE_ENTRIES = 10**8  # weights and histories, over all parameter points
THREADS = 4096


def require_at_most(amount: float, limit: int, what: str, remedy: str) -> None:
    if not amount <= limit:
        shown = f"{float(amount):.3g}" if amount < 1e300 else "more than 1e+300"
        raise InputError(f"this needs {shown} {what}, and the limit is {limit:.0e}", remedy)
