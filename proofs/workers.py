"""Worker processes that can be killed, so that no task outlives its time or takes the others with it.

A task is a generator function, named as "module:function" so that only workers import it, and its
arguments. Each value that it yields replaces the one before,
so a killed task leaves its last word.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import IO, Any

MEMORY_BYTES = 4 << 30
# Caches only grow, so a worker that has been this large is replaced after its task.
RETIRING_BYTES = 450 << 20
START_SECONDS = 120.0
Task = tuple[str, tuple[Any, ...]]
Messages = queue.Queue[tuple["Worker", str, Any]]


@dataclass(frozen=True)
class Outcome:
    """`lost` says why the task did not finish, and is empty if it did."""

    index: int
    value: Any
    lost: str = ""
    seconds: float = 0.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Worker:
    def __init__(self) -> None:
        # A fixed hash seed makes searches repeatable, and -P keeps the user's folder off the import path.
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "itocheck.proofs.workers"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("ITOCHECK_DEBUG") else subprocess.DEVNULL,
            env={**os.environ, **single, "PYTHONHASHSEED": "0"},
            start_new_session=True,
        )
        self.messages: Messages = queue.Queue()
        self.index, self.value, self.since, self.deadline = -1, None, 0.0, 0.0
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as pipe, contextlib.suppress(Exception):
            while True:
                kind, value = pickle.load(pipe)
                self.messages.put((self, kind, value))
        self.messages.put((self, "lost", "its worker died, perhaps for want of memory"))

    def begin(self, index: int, task: Task, messages: Messages) -> None:
        assert self.process.stdin is not None
        self.messages, self.index, self.value = messages, index, None
        self.since = time.monotonic()
        self.deadline = self.since + START_SECONDS
        try:
            pickle.dump(pickle.dumps(task), self.process.stdin)
            self.process.stdin.flush()
        except OSError:
            messages.put((self, "lost", "its worker could not start"))

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            assert self.process.stdin is not None
            self.process.stdin.close()


_idle: list[Worker] = []
_lock = threading.Lock()


def _hire() -> Worker:
    with _lock:
        while _idle:
            if (worker := _idle.pop()).process.poll() is None:
                return worker
    return Worker()


@atexit.register
def dismiss() -> None:
    with _lock:
        while _idle:
            _idle.pop().kill()


def run_tasks(
    tasks: Sequence[Task], seconds: float, jobs: int | None = None
) -> Generator[Outcome, None, None]:
    """Outcomes in the order in which they come. A task's clock starts once its imports are done."""
    waiting, busy = list(enumerate(tasks))[::-1], list[Worker]()
    messages: Messages = queue.Queue()
    try:
        while waiting or busy:
            while waiting and len(busy) < (jobs or cores()):
                busy.append(_hire())
                busy[-1].begin(*waiting.pop(), messages)
            worker = min(busy, key=lambda candidate: candidate.deadline)
            try:
                worker, kind, value = messages.get(
                    timeout=min(1.0, max(0.0, worker.deadline - time.monotonic()))
                )
            except queue.Empty:
                if time.monotonic() < worker.deadline:
                    continue
                kind, value = "lost", "it ran out of time"
            if worker not in busy:
                continue
            if kind == "started":
                worker.since = time.monotonic()
                worker.deadline = worker.since + seconds
            elif kind == "value":
                worker.value = value
            else:
                outcome = Outcome(worker.index, worker.value, value or "", time.monotonic() - worker.since)
                busy.remove(worker)
                if kind != "done":
                    worker.kill()
                else:
                    _idle.append(worker)
                yield outcome
    finally:
        for worker in busy:
            worker.kill()


def _receive(pipe: IO[bytes], inbox: queue.Queue[bytes]) -> None:
    """The pipe closes when the parent ends, however it ends."""
    with contextlib.suppress(Exception):
        while True:
            inbox.put(pickle.load(pipe))
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _peak_bytes() -> int:
    """0 where Linux's account of it is missing."""
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        return sum(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))
    return 0


def _serve() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    sys.setrecursionlimit(5000)
    gc.set_threshold(100_000)
    # Whatever a library prints must not reach the pipe.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_receive, args=(sys.stdin.buffer, inbox), daemon=True).start()

    def reply(kind: str, value: Any = None) -> None:
        replies.write(pickle.dumps((kind, value)))
        replies.flush()

    while True:
        try:
            name, arguments = pickle.loads(inbox.get())
            function = pkgutil.resolve_name(name)
            reply("started")
            for value in function(*arguments):
                reply("value", value)
            reply("retired" if _peak_bytes() > RETIRING_BYTES else "done")
        except MemoryError:
            reply("lost", "it ran out of memory")
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
            reply("lost", f"itocheck failed on it ({type(error).__name__}: {str(error)[:200]})")


if __name__ == "__main__":
    _serve()
