"""A user's code gives the answer of what it reads now, and new values compile nothing."""

import contextlib
import dataclasses
import functools
import multiprocessing
import os
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_parts import Crow, Makeham, Shrink

import jaxrel as jr
from jaxrel._core.fingerprints import fingerprint
from jaxrel._runtime import programs
from jaxrel._storage import cache

FLEET = jr.Fleet.from_times([[2, 5, 6.5, 9], [3, 4, 8], [7, 9.5]], end=10)
POWER = 1.0
settings = types.ModuleType("settings")


class Fixed(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)

    def cumulative_hazard(self, t):
        return self.rate * t**POWER


OWN = jr.RepairProcess(Fixed())


@pytest.fixture
def set_power(monkeypatch):
    return functools.partial(monkeypatch.setitem, globals(), "POWER")


@pytest.fixture(scope="module")
def weibull():
    return jr.fit(jr.RepairProcess(jr.Weibull()), FLEET)


@contextlib.contextmanager
def no_compilation():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs.Program, "_compile", lambda *_: pytest.fail("It compiled."))
        yield


def survival(fit, t):
    return np.exp(-((np.asarray(t) / fit.params["scale"]) ** fit.params["shape"]))


def test_a_target_follows_its_loop_variable_with_one_compilation(weibull):
    def reliability(model):
        return model.baseline.survival(t)

    t = 1
    assert weibull.interval(reliability).estimate == pytest.approx(0.929, abs=5e-4)
    with no_compilation():
        for t, expected in ((3, 0.649), (6, 0.268)):  # noqa: B007
            assert weibull.interval(reliability).estimate == pytest.approx(expected, abs=5e-4)
        found = weibull.interval(lambda m: m.baseline.survival(4))
        assert found.estimate == pytest.approx(survival(weibull, 4))


def test_a_target_follows_whatever_it_can_reach(weibull, monkeypatch):
    @dataclasses.dataclass
    class Mission:
        length: float

        def __call__(self, model):
            return model.baseline.survival(self.length)

    ages, table, mission = np.array([1.0]), {"t": 1.0}, Mission(1.0)
    targets = [
        lambda m: m.baseline.survival(ages[0].item()),
        lambda m: m.baseline.survival(table["t"]),
        lambda m: m.baseline.survival(settings.t),
        lambda m: m.baseline.survival(float(os.environ["MISSION"])),
        lambda m: m.baseline.survival(ages)[0],
        mission,
        mission.__call__,
    ]
    for t in (1.0, 2.5):
        ages[0] = table["t"] = settings.t = mission.length = t
        monkeypatch.setenv("MISSION", str(t))
        for target in targets:
            assert weibull.interval(target).estimate == pytest.approx(survival(weibull, t))


def test_a_model_follows_a_global_with_one_compilation(set_power, route):
    def rate():
        return jr.fit(OWN, FLEET).params["rate"]

    assert rate() == pytest.approx(0.3)
    jr.log_likelihood(OWN, FLEET)
    times = FLEET.time[FLEET.kind == 1]
    for power in (2.0, 1.5):
        set_power(power)
        with no_compilation():
            assert rate() == pytest.approx(3 / 10**power)
            expected = np.log(power * times ** (power - 1)).sum() - 3 * 10**power
            assert jr.log_likelihood(OWN, FLEET) == pytest.approx(expected)


@pytest.mark.slow
def test_every_use_of_a_model_follows_a_global(set_power):
    design = jr.Design(50, 2.0)
    for power in (1.0, 3.0):
        set_power(power)
        assert jr.simulate(OWN, design, key=0).n_failures == pytest.approx(50 * 2**power, rel=0.25)
        study = jr.study(OWN, design, replicates=32, key=0)
        assert study.failures.mean() == pytest.approx(50 * 2**power, rel=0.05)
        assert study.estimates["rate"].mean() == pytest.approx(1, rel=0.05)
        assert jr.pure.fit(OWN, FLEET).params["rate"] == pytest.approx(3 / 10**power)
        slope = jax.grad(jr.log_likelihood)(OWN, FLEET).baseline.rate
        assert slope == pytest.approx(9 - 3 * 10**power)
        assert jr.forecast(OWN, FLEET, horizon=0.01).total.estimate == pytest.approx(
            3 * (10.01**power - 10**power), rel=0.1
        )


def _step(total, item):
    return total + POWER * item, None


def test_a_helper_that_jax_has_traced_is_followed_too(weibull, set_power, monkeypatch):
    def target(model):
        return jax.lax.scan(_step, 0.0, jnp.ones(2))[0] * model.baseline.shape

    assert weibull.interval(target).estimate == pytest.approx(2 * weibull.params["shape"])
    set_power(3.0)
    assert weibull.interval(target).estimate == pytest.approx(6 * weibull.params["shape"])
    monkeypatch.setitem(globals(), "_step", lambda total, item: (total - item, None))
    assert weibull.interval(target).estimate == pytest.approx(-2 * weibull.params["shape"])


def _apply(function, x):
    return function(x)


def test_numbers_are_hoisted_out_of_every_kind_of_control_flow():
    def nested(x):
        total = jax.lax.scan(lambda sum_, item: (sum_ + a * item, None), 0.0, x)[0]
        total = jax.lax.while_loop(lambda value: value < 100 * a, lambda value: value * a, total)
        return jax.lax.cond(total > 0, lambda: total + a, lambda: total - a)

    program, a = programs.Program(_apply), 2.0
    assert program(nested, np.ones(3)) == 6 * 2**6 + 2
    a = 3.0
    with no_compilation():
        assert program(nested, np.ones(3)) == 9 * 3**4 + 3


def test_ordinary_models_need_no_new_trace_in_each_call():
    for model in (OWN, Crow(), jr.RepairProcess(Makeham(), Shrink())):
        found = fingerprint(model)
        assert found.has_user_code and not found.is_volatile
        assert found == fingerprint(model)
    assert not fingerprint(jr.RepairProcess(jr.Weibull(), jr.KijimaII())).has_user_code


def test_an_option_that_the_compiler_has_dropped_is_named_and_left_out(monkeypatch):
    monkeypatch.setattr(programs, "_refused_options", set())
    gone = property(lambda _: dict.fromkeys({"xla_gone"} - programs._refused_options, 1))
    monkeypatch.setattr(programs.Effort, "options", gone)
    with pytest.warns(RuntimeWarning, match="xla_gone"):
        assert programs.Program(jnp.prod)(np.full(7, 2.0)) == 128


def test_a_fit_refuses_to_run_code_that_has_changed_since(set_power, tmp_path):
    fit = jr.fit(OWN, FLEET)
    wald, profile = (tuple(fit.interval("rate", method=x)) for x in ("wald", "profile"))
    jr.save(fit, tmp_path / "fit.json")
    set_power(2.0)
    assert tuple(fit.interval("rate")) == wald
    with pytest.warns(jr.FitWarning, match="other code"):
        loaded = jr.load(tmp_path / "fit.json", classes=[Fixed])
    assert "has changed" in repr(loaded)
    for use in (
        lambda: fit.interval("rate", method="profile"),
        lambda: jr.forecast(fit, horizon=1),
        lambda: jr.residuals(fit),
        lambda: jr.bootstrap(fit, key=0),
        lambda: loaded.interval("rate"),
    ):
        with pytest.raises(jr.ModelError, match="has changed"):
            use()
    set_power(1.0)
    assert tuple(loaded.interval("rate", method="profile")) == pytest.approx(profile)


def test_a_built_in_model_fits_with_jit_disabled(weibull):
    with jax.disable_jit():
        assert jr.fit(jr.RepairProcess(jr.Weibull()), FLEET).params == pytest.approx(weibull.params)


@pytest.mark.slow
def test_a_model_can_print_with_jit_disabled():
    seen = []

    class Talkative(jr.AbstractBaseline):
        rate: float = jr.positive(1.0, time_power=-1)

        def cumulative_hazard(self, t):
            jax.debug.callback(seen.append, self.rate)
            return self.rate * t

    with jax.disable_jit():
        assert jr.fit(jr.RepairProcess(Talkative()), FLEET).params == pytest.approx({"rate": 0.3})
    assert any(np.allclose(rate, 0.3) for rate in seen)


def _rate(_):
    return jr.fit(jr.RepairProcess(jr.Exponential()), FLEET).params["rate"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only where processes fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_is_told_to_spawn(weibull):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        waiting = pool.map_async(_rate, [0])
        with pytest.raises(RuntimeError, match="spawn"):
            waiting.get(timeout=120)


def test_the_cache_on_disk_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    for age, name in enumerate(["new.executable", "jit_f-1-cache", "old.executable", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache._prune(tmp_path)
    assert {x.name for x in tmp_path.iterdir()} == {"new.executable", "jit_f-1-cache", "notes.txt"}
