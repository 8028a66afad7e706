"""A script that answers SMT-LIB problems, one JSON line for each, for as long as its parent lives."""

from __future__ import annotations

import json
import os
import sys
import threading
import time
from typing import Any

MEGABYTES = 2048


def _value(number: Any) -> Any:
    if hasattr(number, "approx") and not hasattr(number, "numerator"):
        return [[c.as_string() for c in number.poly()], number.approx(40).as_string()]
    return number.as_string()


def _answer(z3: Any, problem: str, strategy: str, seconds: float) -> dict[str, Any]:
    # A fresh context makes the run independent of the problems before it.
    context = z3.Context()
    try:
        solver = z3.Tactic("qfnra-nlsat" if strategy == "nlsat" else "smt", context).solver()
        solver.set("timeout", max(1, int(1000 * seconds)))
        solver.from_string(problem)
        status = str(solver.check())
        model = solver.model() if status == "sat" else ()
        # z3 may add functions of its own, such as division by zero.
        values = {name.name(): _value(model[name]) for name in model if name.name().startswith("x")}
    except z3.Z3Exception:
        return {"status": "unknown", "model": {}}
    return {"status": status, "model": values}


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def main() -> None:
    import z3

    z3.set_param("memory_max_size", MEGABYTES)
    if os.name == "posix":
        threading.Thread(target=_follow, args=(int(sys.argv[1]),), daemon=True).start()
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(_answer(z3, *json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
