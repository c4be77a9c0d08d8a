"""Freund's law of two lifetimes, in which the first failure raises the load on the survivor."""

import jax
import jax.numpy as jnp

import jaxrel as jr


class Freund(jr.AbstractModel):
    rate: float = jr.positive(1.0)
    overload: float = jr.positive(1.0)

    def system_log_likelihood(self, unit):
        first, rest = jnp.minimum(unit["x"], unit["y"]), jnp.abs(unit["x"] - unit["y"])
        alone = self.rate * self.overload
        return jnp.log(self.rate * alone) - 2 * self.rate * first - alone * rest

    def draw_unit(self, key, given):
        waits = jax.random.exponential(key, (3,)) / self.rate
        second = jnp.min(waits[:2]) + waits[2] / self.overload
        x, y = jnp.where(waits[:2] == jnp.min(waits[:2]), waits[:2], second)
        return {"x": x, "y": y}


truth, design = Freund(rate=0.002, overload=3.0), jr.Design(systems=40)
pairs = jr.simulate(truth, design, key=0)  # or jr.Units(x=..., y=...)
fit = jr.fit(Freund(), pairs)
print(fit)
print(jr.bootstrap(fit, method="systems", replicates=500, key=0))
print(jr.study(truth, design, replicates=500, key=0))
