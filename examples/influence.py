"""Each system's influence on an estimate: its derivative in that system's weight."""

import jax
import numpy as np

import jaxrel as jr
from jaxrel import pure

fleet = jr.datasets.boeing()
events = pure.Events.from_fleet(fleet)
model = jr.RepairProcess(jr.Weibull())


def shape(weights):
    weighted = pure.Events(events.time, events.failed, events.mask, weights=weights)
    return pure.fit(model, weighted).params["shape"]


everything = np.ones(len(fleet))
estimate, influence = jax.jit(jax.value_and_grad(shape))(everything)

print(f"shape {estimate:.4f}, infinitesimal-jackknife error {np.sum(influence**2) ** 0.5:.4f}")
for position in np.argsort(-np.abs(influence))[:3]:
    without = shape(np.where(np.arange(len(fleet)) == position, 0.0, everything))
    print(
        f"without system {fleet.ids[position]}: {estimate - influence[position]:.4f} by the "
        f"gradient, {without:.4f} by a refit"
    )
