"""The branches for an accelerator, forced on the CPU: few calls, little traffic, CUDA code."""

import collections
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel._runtime import executables, programs

pytestmark = pytest.mark.thorough

MODEL = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5))


class Call(NamedTuple):
    name: str
    sent: int  # bytes from the host
    returned: int


@pytest.fixture
def calls(monkeypatch):
    """Every call of a compiled program, each of which is lowered for CUDA too."""
    seen, jit = [], jax.jit

    class Watched:
        def __init__(self, function):
            self.name, self.jitted = function.__name__, jit(function)

        def lower(self, *arrays):
            code = self.jitted.trace(*arrays).lower(lowering_platforms=("cuda",)).as_text()
            assert "callback" not in code
            self.lowered = self.jitted.lower(*arrays)
            return self

        def compile(self, _):
            self.compiled = self.lowered.compile({"xla_backend_optimization_level": 0})
            return self

        def __call__(self, *arrays):
            found = self.compiled(*arrays)
            sent = sum(x.nbytes for x in arrays if not isinstance(x, jax.Array))
            seen.append(Call(self.name, sent, sum(x.nbytes for x in jax.tree.leaves(found))))
            return found

    def jit_or_watch(function, **options):
        is_program = getattr(function, "__module__", "") == programs.__name__
        return Watched(function) if is_program else jit(function, **options)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "jit", jit_or_watch)
    monkeypatch.setattr(programs, "_entries", collections.OrderedDict())
    monkeypatch.setattr(executables, "kept", lambda _, build: build(""))
    return seen


def test_a_study_is_one_call_a_chunk_and_only_results_return(calls):
    model = jr.RepairProcess(jr.Weibull(1.0, 2.0))
    study = jr.study(model, jr.Design(10, 2.0), replicates=1024, chunk=256, key=0)
    chunks = [call for call in calls if call.name == "mapping"]
    assert len(chunks) == 4
    assert len(calls) - 4 <= 8  # the pilot
    # The replicates' numbers go. Two estimates with errors and limits, a count and flags return.
    assert {call[1:] for call in chunks} == {(256 * 8, 256 * (9 * 8 + 3))}
    assert np.mean(study.estimates["shape"]) == pytest.approx(2.0, abs=0.1)


@pytest.mark.slow
def test_a_large_fit_and_its_limits_and_forecast_are_a_few_wide_calls(calls):
    fleet = jr.simulate(MODEL, jr.Design(4200, 1.2), key=0)
    assert len(calls) == 1
    calls.clear()
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet)
    assert fit.params["q"] == pytest.approx(0.5, abs=0.05)
    assert len(calls) <= 3
    calls.clear()
    limits = tuple(fit.interval("q", method="profile"))
    assert limits == pytest.approx(tuple(fit.interval("q")), abs=0.005)
    assert len(calls) <= 20
    calls.clear()
    jr.forecast(fit, fleet.take(np.arange(40)), horizon=0.2, replicates=50, key=0)
    assert len(calls) <= 8
