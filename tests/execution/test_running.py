"""Threads, Ctrl-C, JAX's settings, memory and the cache on disk."""

import collections
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import optax
import pytest
from fleets import kijima_fleet

import jaxrel as jr
from jaxrel._core import progress
from jaxrel._core.special import safe_log
from jaxrel._execution import solvers
from jaxrel._runtime import executables, programs, threads

pytestmark = pytest.mark.thorough

POWER = jr.RepairProcess(jr.Weibull())
FLEET = kijima_fleet()


def python(script, *arguments):
    command = [sys.executable, "-W", "error", "-c", script, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.check_output(command, text=True, env=environment, timeout=300).split()


def test_fits_in_threads_do_not_wait_for_each_other(monkeypatch):
    both, search = threading.Barrier(2, timeout=60), jr._execution.problem.search_globally

    def together(*given):
        both.wait()
        return search(*given)

    monkeypatch.setattr("jaxrel._execution.problem.search_globally", together)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: jr.fit(POWER, FLEET).params, range(2))
    assert first == second


def test_an_error_cancels_the_work_under_way_and_the_rest():
    begun, stopped = threading.Event(), threading.Event()

    def interrupted():
        begun.wait(60)
        raise KeyboardInterrupt

    def long():
        begun.set()
        for _ in range(6000):
            if threads.is_cancelled():
                return stopped.set()
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        threads.side_by_side([interrupted, long, pytest.fail], threads=2)
    assert stopped.wait(60)


def test_a_mesh_and_a_default_device_of_the_users():
    expected = jr.fit(POWER, FLEET).params
    with jax.set_mesh(jax.make_mesh((1,), ("own",))):
        assert jr.fit(POWER, FLEET).params == pytest.approx(expected)
        assert jr.study(POWER, jr.Design(3, 2.0), replicates=40, key=0).replicates == 40
    both = threading.Barrier(2, timeout=60)

    def device():
        both.wait()
        return jax.config.jax_default_device

    with jax.default_device(jax.devices()[0]):
        assert threads.side_by_side([device] * 2, threads=2) == [jax.devices()[0]] * 2


def test_other_settings_of_jax_change_nothing():
    frail = jr.RepairProcess(jr.Weibull(), frailty=jr.GammaFrailty())
    expected = jr.simulate(frail, jr.Design(3, 2.0), key=0)
    with jax.threefry_partitionable(False), jax.enable_x64(False):
        assert jr.simulate(frail, jr.Design(3, 2.0), key=0) == expected
        assert float(jr.Weibull(1, 7).cumulative_hazard(1e6)) == pytest.approx(1e42)


def test_old_programs_are_let_go(monkeypatch):
    monkeypatch.setattr(programs, "_entries", type(programs._entries)())
    monkeypatch.setattr(programs, "_MOST_PROGRAMS", 3)
    assert [programs.Program(jax.numpy.sum)(np.ones(n)) for n in range(6)] == [*range(6)]
    assert len(programs._entries) == 3
    assert solvers._default_solver() is solvers._default_solver()
    for _ in range(9):
        solvers._minimiser(optax.lbfgs())
    assert solvers._optax_runner.cache_info().currsize <= 4


def test_a_long_wait_shows_and_is_cleared(monkeypatch, capsys):
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    shown = ""
    with progress.waiting("Working"):
        for _ in range(6000):
            if shown := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert shown.startswith("\rWorking: ")
    assert capsys.readouterr().err.endswith(" \r")


CACHED = """
import sys, threading, jax, jaxrel as jr
jr.enable_compilation_cache(sys.argv[1])
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: traced.append(event.endswith("jaxpr_to_mlir_module_duration"))
)
def work():
    threading.main_thread().join()
    fleet = jr.Fleet.from_times([[1.0, 2.0]] * 6000, end=4)
    fit = jr.fit(jr.RepairProcess(jr.Exponential()), fleet)
    print(fit.params["rate"], sum(traced))
jax.jit(lambda x: x + 1)(1.0)
traced.clear()
threading.Thread(target=work).start()
"""


def test_the_cache_skips_tracing_and_mends_itself_in_a_thread_that_outlives_the_main(tmp_path):
    assert python(CACHED, tmp_path) == ["0.5", "1"]
    assert python(CACHED, tmp_path) == ["0.5", "0"]
    sizes = {path: path.stat().st_size for path in tmp_path.glob("*-*")} | {
        path: path.stat().st_size for path in tmp_path.glob("*.executable")
    }
    assert len(sizes) == 2
    for path in sizes:
        path.write_bytes(path.read_bytes()[:100])
    assert python(CACHED, tmp_path) == ["0.5", "1"]
    assert all(path.stat().st_size > 0.9 * size for path, size in sizes.items())


def _scaled(function, model, x):
    return jr.Weibull(function(x), model.shape)


def test_a_stored_program_may_take_a_function_and_return_a_module(tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "folder", tmp_path)
    monkeypatch.setattr(executables, "_TRUSTED", (*executables._TRUSTED, __name__))
    arguments, built = (safe_log, jr.Weibull(1.0, 2.0), np.exp(np.ones(()) * 3)), []
    compile_it = programs.Program._compile
    monkeypatch.setattr(programs.Program, "_compile", lambda *x: built.append(1) or compile_it(*x))
    for _ in range(2):
        monkeypatch.setattr(programs, "_entries", collections.OrderedDict())
        found = programs.Program(_scaled)(*arguments)
        assert jax.tree.structure(found) == jax.tree.structure(jr.Weibull())
        assert (found.scale, found.shape) == pytest.approx((3.0, 2.0))
    assert built == [1]
