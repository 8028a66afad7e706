"""One result on any threads or workers, however often the run is interrupted."""

import os
import signal
import threading

import numpy as np
import pytest

from itocheck.numeric import chunks, sweep
from itocheck.symbolic.errors import InputError

SWEEP = {"vary": {"mu": np.linspace(0.1, 1, 40), "sigma": [5e-3]}, "paths": 30000, "records": 5, "keep": 300}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "LEAST_WORK", 2**19)


def assert_same(first, second):
    for name in ("mean", "stderr", "left_domain", "non_finite", "values", "exit_time"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_the_number_of_threads_changes_nothing(population):
    first, second = (population.run("N", threads=threads, **SWEEP) for threads in (1, 5))
    assert first.left_domain.any()
    assert_same(first, second)


def test_a_point_of_a_sweep_has_the_random_numbers_of_a_run_of_its_own(population):
    together = population.run("N", **SWEEP)
    alone = population.run("N", **SWEEP | {"vary": {"mu": [1], "sigma": [5e-3]}})
    np.testing.assert_array_equal(together.values[-1], alone.values[0])
    np.testing.assert_allclose(together.mean[-1], alone.mean[0], rtol=1e-13)


def test_an_interrupted_sweep_resumes_from_its_finished_chunks(population, tmp_path, monkeypatch):
    def interrupt(done):
        if len(list(tmp_path.glob("*/*.chunk"))) >= 20:
            raise KeyboardInterrupt

    calls = []
    monkeypatch.setattr(sweep, "run_chunk", lambda *given: calls.append(1) or chunks.run_chunk(*given))
    whole = population.run("N", **SWEEP)
    needed = len(calls)
    with pytest.raises(KeyboardInterrupt):
        population.run("N", checkpoint=tmp_path, progress=interrupt, **SWEEP)
    assert not population.run("N", checkpoint=tmp_path, seed=1, **SWEEP).notes
    next(tmp_path.glob("*/*.chunk")).write_bytes(b"damaged")
    calls.clear()
    assert_same(population.run("N", checkpoint=tmp_path, **SWEEP), whole)
    assert len(calls) == needed - 19
    assert not list(tmp_path.iterdir())


def test_one_long_path_reports_progress_and_stops_in_mid_chunk(population):
    threads = threading.active_count()

    def interrupt(done):
        assert done < 1
        if done > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        population.run("N", until=1e9, progress=interrupt)
    assert threading.active_count() <= threads


def test_an_unwritable_checkpoint_is_refused(population, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="checkpoints"):
        population.run("N", checkpoint=tmp_path / "file")


def test_a_cluster_that_loses_a_worker_gives_exactly_the_local_result(population):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        workers, killed_at = client.run(os.getpid), []

        def kill_one(done):
            if done > 0.3 and not killed_at:
                killed_at.append(done)
                os.kill(min(workers.values()), getattr(signal, "SIGKILL", signal.SIGTERM))

        remote = population.run("N", client=cluster.scheduler_address, progress=kill_one, **SWEEP)
        assert killed_at[0] < 0.5
        assert min(workers.values()) not in client.run(os.getpid, on_error="ignore").values()
        assert_same(remote, population.run("N", **SWEEP))
        assert_same(population.run("N", paths=99, client=client), population.run("N", paths=99))


def test_an_address_that_makes_no_sense_is_refused(population):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        population.run("N", client="nonsense://127.0.0.1")
