"""Several devices and several hosts against one device, and lowering for a GPU."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel._core.keys import key_words
from jaxrel._core.layout import Layout, values_of
from jaxrel._execution.devices import mapping
from jaxrel._execution.flattening import Flattening, flatten
from jaxrel._execution.histories import run_histories
from jaxrel._execution.searching import whole_search
from jaxrel._pure.setup import prepare_search
from jaxrel._simulation.plan import make_plan
from jaxrel._studies.estimators import likeliest

TESTS = Path(__file__).parents[1]
MODEL = jr.RepairProcess(jr.Weibull(1.0, 2.0))


def compute():
    study = jr.study(MODEL, jr.Design(3, 2.0), replicates=301, key=0)
    fit = jr.fit(MODEL, jr.simulate(MODEL, jr.Design(1001, 2.0), key=1))
    return {
        "devices": [jax.process_count(), jax.device_count()],
        "shards": len(fit._surface.problem.objective.blocks[0].weights.sharding.device_set),
        "failures": study.failures,
        "estimates": study.estimates["shape"],
        "limits": study.intervals["wald"]["scale"],
        "fit": [*fit.params.values(), fit.log_likelihood],
        "covariance": fit.covariance,
        "robust": fit.robust_covariance,
    }


@pytest.fixture(scope="module")
def alone():
    return compute()


def launch(folder, *arguments):
    """Run one worker for each tuple of arguments, all at once, and read their results."""
    settings = {"PYTHONPATH": str(TESTS.parent), "JAX_PLATFORMS": "cpu", "no_proxy": "127.0.0.1"}
    environment = os.environ | settings
    paths = [folder / f"{rank}.npz" for rank in range(len(arguments))]
    workers = [
        subprocess.Popen(
            [sys.executable, TESTS / "devices_worker.py", path, *map(str, own)], env=environment
        )
        for path, own in zip(paths, arguments, strict=True)
    ]
    try:
        assert [worker.wait(timeout=400) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
    return [dict(np.load(path)) for path in paths]


def assert_same(found, alone, devices):
    assert found["devices"].tolist() == devices
    assert found["shards"] == devices[1]
    np.testing.assert_array_equal(found["failures"], alone["failures"])
    for name in ("estimates", "limits", "fit", "covariance", "robust"):
        np.testing.assert_allclose(found[name], alone[name], rtol=1e-7, err_msg=name)


@pytest.mark.slow
def test_virtual_devices_agree_with_one(alone, tmp_path):
    assert_same(*launch(tmp_path, [3]), alone, [1, 3])


def test_two_processes_of_two_devices_agree_with_one(alone, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for found in launch(tmp_path, [2, port, 0], [2, port, 1]):
        assert_same(found, alone, [2, 4])


def assert_lowers_for_cuda(function, *arguments):
    arrays, structure = eqx.partition(arguments, eqx.is_array)
    leaves, tree = jax.tree.flatten(arrays)

    def flat(*leaves):
        return jax.tree.leaves(function(*eqx.combine(tree.unflatten(leaves), structure)))

    exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


def test_the_fit_and_both_stages_of_a_study_lower_for_cuda():
    model = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5), pm={"pm": jr.ARA(0.5)})
    design = jr.Design(4, 5.5, maintenance=jr.Periodic(2.0))
    fleet = jr.simulate(model, design, key=0)
    setup, blocks = prepare_search(model, fleet), tuple(model.encode(fleet).blocks())
    given = setup.coordinates, setup.grid
    assert_lowers_for_cuda(whole_search, setup.layout, Flattening.of(given), flatten(given), blocks)

    lanes = np.zeros(4, int), np.arange(4), make_plan(model, design).agenda()
    assert_lowers_for_cuda(
        run_histories, Layout.of(model), 32, values_of(model), key_words(0), lanes
    )
    chunk = jax.tree.map(lambda values: np.stack([values] * 2), blocks)
    assert_lowers_for_cuda(mapping, likeliest(setup, {}, ["wald"], 0.95), chunk, None)
