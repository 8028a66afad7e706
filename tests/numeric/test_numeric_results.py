"""Estimates, counts, refusals and the cache."""

import functools
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from itocheck.numeric import estimates, native, simulate
from itocheck.numeric.lanes import F64, WIDTH, Routine
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import symbol


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=40), st.integers(-1000, 1000), st.data())
def test_pooled_parts_give_the_estimate_of_the_whole(numbers, exponent, data):
    cut, values = data.draw(st.integers(1, len(numbers) - 1)), np.ldexp(numbers, exponent, dtype=float)
    parts = np.stack([estimates.summarise(values[:cut]), estimates.summarise(values[cut:])], 1)
    found = estimates.estimate(estimates.pool(parts), len(numbers))
    expected = np.mean(numbers), np.std(numbers, ddof=1) / np.sqrt(len(numbers))
    np.testing.assert_allclose(np.ldexp([found.mean, found.stderr], -exponent), expected, atol=1e-9)


@pytest.mark.parametrize("paths", [2, 17, 1000, 70001])
def test_means_and_errors_are_those_of_the_paths_at_any_scale(gbm, paths):
    result = gbm.run("w", "10^300*w", "w/10^300", "10^9 + w", paths=paths, keep=paths, step=0.5)
    sample = result.values[0, 0, -1]
    scales, offsets = np.array([1, 1e300, 1e-300, 1]), np.array([0, 0, 0, 1e9])
    np.testing.assert_allclose(result.mean[0, :, -1], sample.mean() * scales + offsets, rtol=1e-11)
    np.testing.assert_allclose(
        result.stderr[0, :, -1], sample.std(ddof=1) / np.sqrt(paths) * scales, rtol=1e-6
    )
    assert not result.stderr[0, :, 0].any()


def test_moments_beyond_the_range_of_a_float(gbm):
    orders = np.array([-3, 2, 200])
    options = {"vary": {"x": [1000], "s": [0.005]}, "paths": 20000, "step": 1, "scheme": "positive"}
    found = gbm.run("x", moments=orders, **options).log_moments
    exact = orders * (np.log(1000) + 1) + orders * (orders - 1) * 0.005**2 / 2
    assert (abs(found.mean[0, 0, -1] - exact) < 4 * found.stderr[0, 0, -1]).all()
    np.testing.assert_allclose(found.stderr[0, 0, -1], np.sqrt(np.expm1((orders * 0.005) ** 2) / 20000), 0.15)


def test_exits_are_timed_and_paths_go_on(system):
    walk = system("dx = dW", domain=["-1 < x < 1/2"], start={"x": 0})
    result = walk.run("x", paths=999, keep=999, records=100)
    paths = result.values[0, 0]
    outside = (paths < -1) | (paths > 0.5)
    np.testing.assert_allclose(result.exit_time[0], np.where(outside.any(0), outside.argmax(0) / 100, np.inf))
    assert result.left_domain[0] == outside.any(0).sum() > 0
    assert result.mean[0, 0, -1] == pytest.approx(paths[-1].mean())
    dropped = walk.run("x", paths=999, drop="exited")
    assert dropped.mean[0, 0, -1] == pytest.approx(paths[-1, ~outside.any(0)].mean())


def test_rounding_is_not_an_exit(system):
    equations = "dS = (I/3 - S*I)*dt - S*I/9*dW", "dI = (S*I - I/3)*dt + S*I/9*dW"
    model = system(*equations, domain=["S + I <= 1", "S + I == 1"], start={"S": 0.7, "I": 0.3})
    assert model.run("S", until=50, paths=100).left_domain[0] == 0


def test_non_finite_paths_are_counted_and_spoil_the_mean_unless_dropped(system):
    model = system("dx = sqrt(x)*dW", start={"x": 0.3})
    result = model.run("x", paths=500, keep=500)
    final = result.values[0, 0, -1]
    np.testing.assert_array_equal(result.exploded[0], np.isnan(final))
    assert 0 < result.non_finite[0] == np.isnan(final).sum() == 500 - result.finite[0, 0, -1] < 500
    assert np.isnan(result.mean[0, 0, -1])
    assert model.run("x", paths=500, drop="non_finite").mean[0, 0, -1] == pytest.approx(np.nanmean(final))


def test_each_point_has_its_own_values_and_start_and_formulas_follow(system):
    model = system("dx = b*dt", start={"x": "a + t"}, a=1, b="2*a")
    a, x = symbol("a"), symbol("x")
    points = [Assignment(), Assignment({a: 5}), Assignment({a: 2}, history={x: -1})]
    result = simulate(model.model, model.scenario, [x], until=1, step=0.3, paths=1, points=points, records=1)
    np.testing.assert_allclose(result.mean[:, 0], [[1, 3], [5, 15], [-1, 3]])
    assert result.step == 0.25
    assert "shortened" in result.notes[0]


def test_memory_does_not_grow_with_the_paths(population):
    peaks = []
    for paths in (10, 10**6, 10**7):
        tracemalloc.start()
        population.run("N", step=0.5, paths=paths, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1] < 2e7


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"step": 0}, "step is 0"),
        ({"step": 2}, "longer than the run"),
        ({"step": 1e-300}, "limit"),
        ({"until": float("nan")}, "until is nan"),
        ({"until": "1"}, "until is '1'"),
        ({"paths": 0}, "at least 1"),
        ({"paths": 2.5}, "whole number"),
        ({"paths": 10**400}, "limit"),
        ({"paths": 10**11, "step": 1e-9}, "path-steps"),
        ({"paths": 10**9, "keep": 10**9}, "kept paths"),
        ({"seed": -1}, "seed"),
        ({"records": [2]}, "between 0 and 1"),
        ({"drop": "all"}, "drop"),
        ({"moments": [0]}, "order 0"),
        ({"vary": {"mu": [1, 0]}}, "assumption mu > 0 fails at mu = 0"),
        ({"vary": {"mu": [float("inf")]}}, "not a finite"),
        ({"vary": {"mu": []}}, "no values"),
        ({"vary": {"mux": [1]}}, "Did you mean mu"),
        ({"vary": {"mu": range(1, 1000), "K": range(1000, 2000)}}, "parameter points"),
        ({"vary": {"K": [900]}}, "outside the domain"),
        ({"vary": {"mu": [symbol("K")], "K": [symbol("mu")]}}, "depend on each other"),
    ],
)
def test_bad_input_is_refused(population, options, reason):
    with pytest.raises(InputError, match=reason):
        population.run("N", **options)


def test_what_is_missing_is_named(system):
    with pytest.raises(InputError, match=r"no value was given for a\n"):
        system("dx = a*dt", start={"x": 1}, a=None, unused=None).run("x")
    with pytest.raises(InputError, match="no value for y"):
        system("dx = dt", "dy = dt", start={"x": 1}).run("x")


def test_a_history_must_lie_in_the_domain_as_far_back_as_it_is_read(system):
    model = system("dx = x(t - T)*dt", domain=["x > 0"], start={"x": "1 + t"}, T=1)
    assert model.run("x").mean[0, 0, -1] == pytest.approx(1.5, abs=0.01)
    with pytest.raises(InputError, match="history is outside the domain"):
        model.run("x", vary={"T": [2]})


def test_an_assumption_is_decided_exactly(system):
    model = system("dx = dt", assume=["a + b < 0.3"], start={"x": 0}, a=0.1, b="0.2 - 10^-30")
    assert model.run("x").mean[0, 0, -1] == pytest.approx(1)
    with pytest.raises(InputError, match="assumption"):
        model.run("x", vary={"b": [0.2]})


def test_neither_names_nor_values_enter_the_kernel(system, monkeypatch):
    sources = set()
    monkeypatch.setattr(native, "load", lambda source, load=native.load: sources.add(source) or load(source))
    for rate, delay, step in ((1, 0.5, 0.01), (7.5, 0, 0.1)):
        equation = "dquokka = -wombat*quokka(t - lag)*dt + dW"
        system(equation, start={"quokka": rate}, wombat=rate, lag=delay).run(
            "quokka", step=step, seed=int(rate)
        )
    (source,) = sources
    assert "quokka" not in source
    assert "wombat" not in source


@pytest.mark.skipif("+fma," not in native.processor()[1], reason="needs an x86 processor with FMA")
def test_narrower_vectors_give_the_same_bits(system, monkeypatch):
    equation = "dx = (tanh(integral(x(t - s), s, 0, 1)) - x*log(x^2))*dt + exp(-x^2)*dW"
    model = system(equation, start={"x": 1})
    first = model.run("x", paths=1000)
    with monkeypatch.context() as patch:
        patch.setattr(native, "processor", lambda: ("x86-64", "+avx,+fma"))
        patch.setattr(native, "_load", functools.cache(native._load.__wrapped__))
        second = model.run("x", paths=1000)
    np.testing.assert_array_equal([first.mean, first.stderr], [second.mean, second.stderr])


def source_of_constant(number):
    code = Routine(native.ENTRY, out=F64)
    code.arrays["out"].store(code.vector(number))
    return code.finish()


def run_afresh(source):
    native._load.cache_clear()
    out = np.zeros(WIDTH)
    native.load(source)(out)
    return out[0]


def test_the_cache_is_used_and_a_damaged_entry_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("ITOCHECK_CACHE", str(tmp_path))
    source = source_of_constant(42)
    assert run_afresh(source) == 42
    (entry,) = (tmp_path / "kernels").iterdir()
    entry.write_bytes(entry.read_bytes()[:-20])
    assert run_afresh(source) == 42
    monkeypatch.delattr(native, "_machine_code")
    assert run_afresh(source) == 42


def test_an_unwritable_cache_falls_back_to_a_private_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ITOCHECK_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(native.tempfile, "tempdir", str(tmp_path))
    assert run_afresh(source_of_constant(1)) == 1
    (fallback,) = tmp_path.glob("itocheck-*")
    assert len(list(fallback.glob("kernels/*.o"))) == 1
    if sys.platform != "win32":
        fallback.chmod(0o777)
        assert native.cache_directory("kernels") is None
        assert run_afresh(source_of_constant(2)) == 2


def test_processes_fill_one_cache_at_the_same_time(tmp_path, monkeypatch):
    monkeypatch.setenv("ITOCHECK_CACHE", str(tmp_path))
    program = (
        "import sys, numpy; from itocheck.numeric import native; out = numpy.zeros(64); "
        "native.load(sys.argv[1])(out); print(out[0])"
    )
    command = [sys.executable, "-c", program, source_of_constant(3)]
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: subprocess.check_output(command, text=True), range(3))) == {"3.0\n"}
    assert len(list((tmp_path / "kernels").iterdir())) == 1
