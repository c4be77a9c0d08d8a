"""A study's chunk as one program, as on an accelerator, gives what the host's search does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as jr
from jaxrel._execution import replicates, shapes
from jaxrel._runtime import programs

pytestmark = pytest.mark.thorough

POWER = jr.RepairProcess(jr.Weibull(1.0, 2.0))
MAINTAINED = jr.RepairProcess(
    jr.Weibull(1.0, 2.5), jr.KijimaI(0.5), pm={"service": jr.Perfect()}, covariates={"load": 0.3}
)


def fused(*args, **kwargs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replicates, "searches_on_the_host", lambda: False)
        return jr.study(*args, **kwargs)


def assert_alike(study, other):
    assert_allclose(study.failures, other.failures)
    for name, found in study.outcomes.items():
        assert (found.status == other.outcomes[name].status).all()
        for target, values in found.values.items():
            assert_allclose(values, other.outcomes[name].values[target], rtol=1e-5, atol=1e-7)


def test_other_numbers_of_systems_share_the_program(monkeypatch):
    jr.study(POWER, jr.Design(10, horizon=2), replicates=8, key=0)
    monkeypatch.setattr(programs.Program, "_compile", lambda *_: pytest.fail("It compiled."))
    for systems in (3, 17, 40):
        design = jr.Design(systems, horizon=2)
        study = jr.study(POWER, design, replicates=8, key=0)
        fleet = jr.simulate(POWER, design, 0, replicate=7)
        shape = fleet.n_failures / np.log(2 / fleet.time[fleet.kind == 1]).sum()
        assert study.outcomes["mle"].values["shape"][7] == pytest.approx(shape, rel=1e-7)


@pytest.mark.slow
def test_late_entry_maintenance_and_covariates_are_packed_as_by_the_host():
    design = jr.Design(
        7,
        horizon=np.linspace(3, 5, 7),
        entry=np.linspace(0, 1, 7),
        maintenance={"service": jr.Periodic(1.5)},
        covariates={"load": np.linspace(-1, 1, 7)},
    )
    fitted = jr.RepairProcess(jr.Weibull(), pm={"service": jr.Minimal()}, covariates=["load"])
    settings = {"replicates": 12, "key": 3, "estimators": {"minimal": fitted}}
    assert_alike(jr.study(MAINTAINED, design, **settings), fused(MAINTAINED, design, **settings))


def test_a_data_set_that_overflows_is_done_again(monkeypatch):
    design, settings = jr.Design(10, horizon=2), {"replicates": 20, "key": 1}
    roomy = jr.study(POWER, design, **settings)
    tight = shapes.Padding((shapes.BlockShape(8, 10),), 8)
    monkeypatch.setattr(replicates, "plan_padding", lambda *_: tight)
    longest = [np.diff(jr.simulate(POWER, design, 1, replicate=i).offsets).max() for i in range(20)]
    assert min(longest) <= 8 < max(longest)
    assert_alike(fused(POWER, design, **settings), roomy)


@pytest.mark.slow
def test_units_are_drawn_and_fitted_as_by_the_host():
    truth, settings = jr.BivariatePareto(1.4, 0.6, 0.2), {"replicates": 8, "key": 0}
    design = jr.Design(30)
    assert_alike(jr.study(truth, design, **settings), fused(truth, design, **settings))
