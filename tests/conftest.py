import math
import os
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).resolve().parents[1]
_FITS_BEFORE_OPTIMISING = "jaxrel._execution.searching.FITS_BEFORE_OPTIMISING"

# Nearly all the time goes into compiling, which these options halve. Set XLA_FLAGS to override.
_OLDER_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1" + _OLDER_EMITTERS)

jax.config.update("jax_compilation_cache_dir", str(ROOT / ".cache" / "jax"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def quick_to_compile(request, monkeypatch):
    """Tests repeat a fit a few times, which does not repay optimising it, unless they ask."""
    monkeypatch.setattr("jaxrel._runtime.programs.IN_BACKGROUND", False)
    if not request.node.get_closest_marker("slow") and "route" not in request.fixturenames:
        monkeypatch.setattr(_FITS_BEFORE_OPTIMISING, 100)


@pytest.fixture(params=["first fit", "repeated fit"])
def route(request, monkeypatch):
    """Run a test by both searches: driven from the host, and compiled whole."""
    monkeypatch.setattr(_FITS_BEFORE_OPTIMISING, math.inf if request.param == "first fit" else -1)
    return request.param


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values, which is no part of the project."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the outside reference data in ../shared are not here")
    return folder


@pytest.fixture(scope="session")
def outside(shared):
    """The path of an outside data set, by its name."""
    return lambda name: next(shared.glob(f"**/{name}.csv"))
