"""Cut a simulation into chunks, and run one.

The cuts depend on the problem alone, and chunks merge in order. So the result is the same to the
last bit on any number of threads or workers.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itocheck.numeric import native
from itocheck.numeric.estimates import log_power_sums, pool, summarise
from itocheck.numeric.frame import PADDING
from itocheck.numeric.kernel import STOP, Sizes
from itocheck.numeric.lanes import WIDTH
from itocheck.numeric.normals import STATE_WORDS

POINTS_TOGETHER = 32
BUFFER = 2**20  # the numbers that a chunk aims to hold in any one array
TILE = 2**11  # normals drawn at a time: they stay in the first-level cache
LEAST_WORK, MOST_WORK = 2**25, 2**29  # path-steps in a chunk


@dataclass(frozen=True, eq=False)
class Run:
    """One step size: each point's packed inputs, and the rows of working memory that a point needs."""

    inputs: Sequence[np.ndarray]
    rows: int
    record_steps: np.ndarray
    substeps: int


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs, as plain data. With two `runs`, the second halves the step of the first."""

    source: str
    runs: tuple[Run, ...]
    noises: int
    observables: int
    key: int
    paths: int
    keep: int
    moments: tuple[float, ...]
    drop_exited: bool

    @property
    def points(self) -> int:
        return len(self.runs[0].inputs)

    @property
    def steps(self) -> int:
        return sum(int(run.record_steps[-1]) for run in self.runs)

    @property
    def needs_values(self) -> bool:
        return bool(self.keep or self.moments or len(self.runs) > 1)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((replace(self, runs=()), BUFFER, LEAST_WORK, MOST_WORK)).encode())
        for run in self.runs:
            for array in (run.record_steps, np.array([run.substeps, len(run.inputs)]), *run.inputs):
                digest.update(array.tobytes())
        return digest.hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Chunk:
    """A job cut down to some points and paths, and where those begin."""

    job: Job
    first_point: int
    first_path: int
    lanes: int

    @property
    def work(self) -> int:
        return self.job.points * self.job.paths


class Tally(NamedTuple):
    """What a chunk found. Each array has the run on its first axis and the point on its second."""

    summaries: np.ndarray  # [run, point, 3, observable, record]; then bias and extrapolation as runs 2 and 3
    counts: np.ndarray  # [run, point, 2]: paths that left the domain, and paths that exploded
    power_sums: np.ndarray  # [run, point, 2, observable, record, order]
    values: np.ndarray  # [run, point, observable, record, kept path]
    fates: np.ndarray  # [run, point, 2, kept path]: the time of exit, and 1 for an explosion


def _fitting(room: int, size: int, most: int) -> int:
    return max(1, min(most, room // max(size, 1)))


def chunks_of(job: Job) -> Iterator[Chunk]:
    rows, results = job.runs[-1].rows, job.observables * len(job.runs[0].record_steps)
    lanes = 256 if rows + job.noises <= 8 else 128 if rows <= 64 else 64
    per_lane = max(rows, results if job.needs_values else 0)
    while lanes > WIDTH and (job.paths <= 4 * lanes or lanes * per_lane > BUFFER):
        lanes //= 2
    together = _fitting(BUFFER // (1 if rows <= 64 else 8), lanes * per_lane, POINTS_TOGETHER)
    # A step costs a point less when it shares the random numbers, so it can take more of them.
    least = LEAST_WORK * min(together, job.points, 4)
    work = min(max(job.points * job.paths * job.steps // 64, least), MOST_WORK)
    for first_point in range(0, job.points, together):
        runs = tuple(
            replace(run, inputs=run.inputs[first_point : first_point + together]) for run in job.runs
        )
        first_path = 0
        while first_path < job.paths:
            part = replace(job, runs=runs, keep=max(0, job.keep - first_path))
            held = max(results * (lanes if part.needs_values else 8), 4 * lanes)
            blocks = _fitting(BUFFER, part.points * held, work // (part.points * lanes * max(job.steps, 1)))
            paths = min(blocks * lanes, job.paths - first_path)
            yield Chunk(
                replace(part, paths=paths, keep=min(part.keep, paths)), first_point, first_path, lanes
            )
            first_path += paths


def _aligned(size: int) -> np.ndarray:
    array = np.zeros(size + 8)
    return array[-array.ctypes.data % 64 // 8 :][:size]


def _call(chunk: Chunk, run: Run, control: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's summaries of each block, its values and its fates."""
    job, lanes = chunk.job, chunk.lanes
    blocks = -(-job.paths // lanes)
    inputs = np.zeros((job.points, max(map(len, run.inputs))))
    for row, packed in zip(inputs, run.inputs, strict=True):
        row[: len(packed)] = packed
    shape = (job.points, job.observables, len(run.record_steps))
    sizes = Sizes(
        points=job.points,
        input_length=inputs.shape[1],
        workspace_length=run.rows * (lanes + PADDING),
        lanes=lanes,
        blocks=blocks,
        first_path=chunk.first_path,
        paths=job.paths,
        key=job.key,
        steps=int(run.record_steps[-1]),
        substeps=run.substeps,
        tile=2 * _fitting(TILE, 2 * lanes * job.noises, 8),
        records=shape[2],
        kept=int(job.needs_values),
        drop_exited=int(job.drop_exited),
    )
    values = _aligned(int(np.prod(shape)) * blocks * lanes if sizes.kept else job.observables * lanes)
    summaries, fates = np.zeros((3, blocks, *shape)), np.zeros((job.points, 2, blocks * lanes))
    native.load(job.source)(
        np.array(sizes, np.int64),
        run.record_steps,
        control,
        inputs,
        _aligned(job.points * sizes.workspace_length),
        _aligned(STATE_WORDS * lanes),
        _aligned(sizes.tile * run.substeps * job.noises * lanes),
        values,
        summaries,
        fates,
    )
    values = values.reshape(*shape, -1)[..., : job.paths] if sizes.kept else np.zeros((*shape, 0))
    return summaries, values, fates[..., : job.paths]


def run_chunk(chunk: Chunk, control: np.ndarray | None = None) -> Tally | None:
    """None if `control` told it to stop."""
    job, control = chunk.job, np.zeros(2, np.int64) if control is None else control
    blocks, values, fates = zip(*(_call(chunk, run, control) for run in job.runs), strict=True)
    if control[STOP]:
        return None
    summaries = [pool(summary) for summary in blocks]
    if len(values) == 2:
        with np.errstate(all="ignore"):
            bias = 2 * (values[0] - values[1])
            summaries += [summarise(bias), summarise(values[0] - bias)]
    counts = [[np.count_nonzero(fate[:, 0] < np.inf, -1), np.count_nonzero(fate[:, 1], -1)] for fate in fates]
    return Tally(
        np.swapaxes(summaries, 1, 2),
        np.swapaxes(counts, 1, 2),
        np.swapaxes([log_power_sums(v if job.moments else v[..., :0], job.moments) for v in values], 1, 2),
        np.array([v[..., : job.keep] for v in values]),
        np.array([fate[..., : job.keep] for fate in fates]),
    )


def empty_tally(job: Job) -> Tally:
    runs, results = len(job.runs), (job.observables, len(job.runs[0].record_steps))
    return Tally(
        np.zeros((runs**2, job.points, 3, *results)),
        np.zeros((runs, job.points, 2), np.int64),
        np.full((runs, job.points, 2, *results, len(job.moments)), -np.inf),
        np.empty((runs, job.points, *results, job.keep)),
        np.empty((runs, job.points, 2, job.keep)),
    )


def merge(total: Tally, chunk: Chunk, part: Tally) -> None:
    points = np.s_[:, chunk.first_point : chunk.first_point + chunk.job.points]
    both = np.stack([total.summaries[points], part.summaries])
    total.summaries[points] = np.moveaxis(pool(np.moveaxis(both, 3, 0)), 0, 2)
    total.counts[points] += part.counts
    total.power_sums[points] = np.logaddexp(total.power_sums[points], part.power_sums)
    paths = np.s_[..., chunk.first_path : chunk.first_path + chunk.job.keep]
    total.values[points][paths], total.fates[points][paths] = part.values, part.fates
