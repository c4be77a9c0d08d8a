"""A paper's simulation table as nested vmap: true shapes by replicates, in one compiled program."""

import jax
import jax.numpy as jnp

import jaxrel as jr
from jaxrel import pure

DESIGN = jr.Design(systems=5, horizon=2.0)


def replicate(shape, key):
    events = pure.simulate(jr.RepairProcess(jr.Weibull(1.0, shape)), DESIGN, key, rows=32)
    estimate = pure.fit(jr.RepairProcess(jr.Weibull()), events)
    limits = pure.interval(estimate, "shape")
    sound = (estimate.status <= jr.Status.ON_BOUND) & ~events.overflowed.any()
    return limits.estimate - shape, (limits.lower <= shape) & (shape <= limits.upper), sound


shapes, keys = jnp.array([1.0, 2.0, 3.0]), jax.random.split(jax.random.key(0), 500)
table = jax.jit(jax.vmap(jax.vmap(replicate, (None, 0)), (0, None)))

print("shape    bias     mse  coverage  used")
for shape, errors, covers, sound in zip(shapes, *table(shapes, keys), strict=True):
    bias, mse, coverage = (x.mean(where=sound) for x in (errors, errors**2, covers))
    print(f"{shape:5.1f}  {bias:6.3f}  {mse:6.3f}  {coverage:8.3f}  {sound.sum():4d}")
