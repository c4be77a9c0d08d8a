"""Optimised code is compiled while the work goes on, and is used when it is ready."""

import threading

import jax.numpy as jnp
import numpy as np
import pytest
from fleets import kijima_fleet

import jaxrel as jr
from jaxrel._execution import searching
from jaxrel._runtime import programs

POWER = 1.0


@pytest.fixture(autouse=True)
def in_background(quick_to_compile, monkeypatch):
    monkeypatch.setattr(programs, "IN_BACKGROUND", True)


def test_a_repeated_fit_does_not_wait_for_the_compiler(monkeypatch):
    model, fleet = jr.RepairProcess(jr.Exponential(), jr.Perfect()), kijima_fleet(systems=3)
    first = jr.fit(model, fleet)
    on_the_host, run_search, held_up = [], searching.run_search, threading.Event()
    monkeypatch.setattr(searching, "FITS_BEFORE_OPTIMISING", 0)
    monkeypatch.setattr(searching, "run_search", lambda *x: on_the_host.append(1) or run_search(*x))
    programs._background().submit(held_up.wait, 120)
    try:
        assert jr.fit(model, fleet).params == first.params
        assert len(on_the_host) == 1
    finally:
        held_up.set()
    programs.wait_for_background()
    assert jr.fit(model, fleet).params == pytest.approx(first.params)
    assert len(on_the_host) == 1


def apply(function, x):
    return function(x)


def test_what_a_users_code_reads_is_fixed_before_it_is_handed_over(monkeypatch):
    def own(x):
        return jnp.sin(x) * POWER

    program, held_up = programs.Program(apply), threading.Event()
    programs._background().submit(held_up.wait, 120)
    assert program.prepare_later(own, np.ones(3))[0] is None
    with monkeypatch.context() as changed:
        changed.setitem(globals(), "POWER", 5.0)
        held_up.set()
        programs.wait_for_background()
        assert program(own, np.ones(3))[0] == pytest.approx(5 * np.sin(1))
    run, arrays = program.prepare_later(own, np.ones(3))
    assert run(*arrays)[0] == pytest.approx(np.sin(1))
