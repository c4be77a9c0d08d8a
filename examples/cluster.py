"""One study over the hosts of a cluster. With no arguments it runs on this machine alone.

Under Slurm, JAX finds the other processes and gives each one GPU. So start a task for each GPU, or
one for each node that has none:

    srun --nodes=4 --gpus-per-node=8 --ntasks-per-node=8 \\
        python cluster.py --cluster --replicates 1000000

By hand, once on each host, with ranks 0 to 3:

    python cluster.py --cluster --coordinator HOST:PORT --processes 4 --rank 0
"""

import argparse

import jax

import jaxrel as jr

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--replicates", type=int, default=1000)
parser.add_argument("--cluster", action="store_true")
parser.add_argument("--coordinator")
parser.add_argument("--processes", type=int)
parser.add_argument("--rank", type=int)
options = parser.parse_args()

if options.cluster:  # before anything is computed
    jax.distributed.initialize(options.coordinator, options.processes, options.rank)

# Every process makes the same call, does its share, and gets the whole result.
model = jr.RepairProcess(jr.Weibull(scale=1.0, shape=2.5), jr.KijimaII(q=0.5))
study = jr.study(model, jr.Design(systems=10, horizon=5.5), replicates=options.replicates, key=0)

if jax.process_index() == 0:
    print(f"processes: {jax.process_count()}, devices: {jax.device_count()}")
    print(study)
