"""One process of test_devices.py: OUTPUT DEVICES [PORT RANK]. Saves what it computes."""

import sys
from pathlib import Path

import jax
import numpy as np

output, devices, *cluster = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
jax.config.update("jax_compilation_cache_dir", str(Path(__file__).parents[1] / ".cache" / "jax"))
if cluster:
    address = f"127.0.0.1:{cluster[0]}"
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=int(cluster[1]),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )

from execution.test_devices import compute  # noqa: E402

np.savez(output, **compute())
