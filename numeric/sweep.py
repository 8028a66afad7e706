"""Run a job's chunks on threads or on a Dask cluster, saving the finished ones if asked."""

from __future__ import annotations

import io
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from itocheck.numeric import native
from itocheck.numeric.chunks import Chunk, Job, Tally, chunks_of, empty_tally, merge, run_chunk
from itocheck.numeric.kernel import STEPS_DONE, STOP
from itocheck.symbolic.errors import InputError

Progress = Callable[[float], None]
Submit = Callable[[Chunk, np.ndarray], Future[Tally | None]]
POLL_SECONDS = 0.1
CONNECT_SECONDS = 10


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _on_threads(job: Job, threads: int) -> Iterator[tuple[Submit, int]]:
    native.load(job.source)
    with ThreadPoolExecutor(threads) as executor:
        yield (lambda chunk, control: executor.submit(run_chunk, chunk, control)), threads


@contextmanager
def _on_cluster(client: Any) -> Iterator[tuple[Submit, int]]:
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        # Dask gives the chunks of a worker that dies to another one.
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield (lambda chunk, _: executor.submit(run_chunk, chunk)), max(4, sum(client.nthreads().values()))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask", 'Install it with: pip install "itocheck[cluster]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}", remedy) from None


@dataclass(frozen=True)
class Checkpoint:
    """Finished chunks, in a folder named by a hash of all that determines them."""

    folder: Path

    def _path(self, chunk: Chunk) -> Path:
        return (
            self.folder / f"{chunk.first_point}-{chunk.first_path}-{chunk.job.points}-{chunk.job.paths}.chunk"
        )

    def load(self, chunk: Chunk) -> Tally | None:
        content = native.read_sealed(self._path(chunk))
        if content is None:
            return None
        stream = io.BytesIO(content)
        return Tally(*(np.load(stream) for _ in Tally._fields))

    def save(self, chunk: Chunk, tally: Tally) -> None:
        stream = io.BytesIO()
        for array in tally:
            np.save(stream, array)
        try:
            with suppress(FileNotFoundError):  # a twin of this run has just finished, and cleared the folder
                native.write_sealed(self._path(chunk), stream.getvalue())
        except OSError as error:
            raise _unwritable(self.folder, error) from None

    def clear(self) -> None:
        with suppress(OSError):
            for path in self.folder.glob("*.chunk*"):
                path.unlink()
            self.folder.rmdir()


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot keep checkpoints in {folder}: {error.strerror}", "Choose another directory.")


def _open_checkpoint(directory: str | Path, job: Job) -> Checkpoint:
    folder = Path(directory, job.fingerprint())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(Path(directory), error) from None
    return Checkpoint(folder)


@dataclass
class _Task:
    chunk: Chunk
    control: np.ndarray
    future: Future[Tally | None]
    resumed: bool

    @property
    def work_done(self) -> float:
        job = self.chunk.job
        share = self.control[STEPS_DONE] * self.chunk.lanes / (job.paths * max(job.steps, 1))
        return self.chunk.work * min(1.0, share)


def run_job(
    job: Job, threads: int, client: Any, checkpoint: str | Path | None, progress: Progress | None
) -> tuple[Tally, int]:
    """The merged tally, and the number of chunks that a checkpoint supplied."""
    store = None if checkpoint is None else _open_checkpoint(checkpoint, job)
    total, waiting, tasks = empty_tally(job), chunks_of(job), deque[_Task]()
    done, resumed, reported = 0, 0, time.monotonic()

    def start(chunk: Chunk) -> None:
        saved = store.load(chunk) if store else None
        # It is listed first, so that an interrupt can never leave it running.
        tasks.append(task := _Task(chunk, np.zeros(2, np.int64), Future(), saved is not None))
        if saved is None:
            task.future = submit(chunk, task.control)
        else:
            task.future.set_result(saved)

    with _on_threads(job, threads) if client is None else _on_cluster(client) as (submit, workers):
        try:
            while True:
                for chunk in islice(waiting, 3 * workers - len(tasks)):
                    start(chunk)
                if not tasks:
                    break
                finished = bool(wait([tasks[0].future], POLL_SECONDS).done)
                if finished:
                    task = tasks.popleft()
                    tally = task.future.result()
                    assert tally is not None
                    if store and not task.resumed:
                        store.save(task.chunk, tally)
                    merge(total, task.chunk, tally)
                    done, resumed = done + task.chunk.work, resumed + task.resumed
                if progress and (finished or time.monotonic() > reported + POLL_SECONDS):
                    reported = time.monotonic()
                    progress((done + sum(task.work_done for task in tasks)) / (job.points * job.paths))
        finally:
            for task in tasks:
                task.control[STOP] = 1
                task.future.cancel()
    if store:
        store.clear()
    return total, resumed
