"""A small Equinox network as the intensity, fitted with Optax to failures from a bathtub curve."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxrel as jr

HORIZON = 10.0


class Network(jr.AbstractBaseline):
    layers: eqx.nn.MLP

    def log_hazard(self, t):
        return jnp.vectorize(self.layers)(4 * jnp.asarray(t) / HORIZON - 2)


bathtub = jr.Sum(early=jr.Gompertz(1.5, -1.0), floor=jr.Exponential(0.2), wear=jr.Weibull(7, 5))
fleet = jr.simulate(jr.RepairProcess(bathtub), jr.Design(systems=30, horizon=HORIZON), key=0)

layers = eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))
with warnings.catch_warnings():
    # Many sets of weights give one curve, so the fit warns that they are no estimates.
    warnings.simplefilter("ignore", jr.FitWarning)
    fit = jr.fit(jr.RepairProcess(Network(layers)), fleet, solver=optax.adam(0.01))

print(f"{fleet}\n{len(fit.free)} weights; status: {fit.status}")
truth = jr.log_likelihood(jr.RepairProcess(bathtub), fleet)
print(f"log-likelihood {fit.log_likelihood:.1f}; at the truth {truth:.1f}\n")
ages = np.array([0.5, 2.0, 4.0, 6.0, 8.0, 9.5])
print("age   true hazard   network")
for row in zip(ages, bathtub.hazard(ages), fit.model.baseline.hazard(ages), strict=True):
    print("{:3.1f} {:13.2f} {:9.2f}".format(*row))
