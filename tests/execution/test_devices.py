"""Several devices and several hosts against one device."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrel as jr

pytestmark = pytest.mark.thorough

TESTS = Path(__file__).parents[1]
MODEL = jr.RepairProcess(jr.Weibull(1.0, 2.0))


def refusals():
    """How many of two calls are refused, when each host makes them with a key of its own."""
    rank, count = jax.process_index(), 0
    for call in (
        lambda: jr.study(MODEL, jr.Design(3, 2.0), replicates=301, key=rank),
        lambda: jr.fit(MODEL, jr.simulate(MODEL, jr.Design(1001, 2.0), key=rank + 1)),
    ):
        try:
            call()
        except ValueError as error:
            count += "Hosts 0 and 1" in str(error)
    return count


def compute():
    study = jr.study(MODEL, jr.Design(3, 2.0), replicates=301, key=0)
    fit = jr.fit(MODEL, jr.simulate(MODEL, jr.Design(1001, 2.0), key=1))
    return {
        "refusals": refusals(),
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
    assert found["refusals"] == (2 if devices[0] > 1 else 0)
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
