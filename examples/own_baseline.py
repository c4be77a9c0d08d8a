"""A baseline of your own goes through fit, bootstrap and study like a built-in one."""

import jax.numpy as jnp

import jaxrel as jr


class Makeham(jr.AbstractBaseline):
    floor: float = jr.positive(0.1)
    rate: float = jr.positive(0.1)
    growth: float = jr.real(0.1)

    def cumulative_hazard(self, t):
        return self.floor * t + self.rate * jnp.expm1(self.growth * t) / self.growth


truth = jr.RepairProcess(Makeham(floor=0.6, rate=0.05, growth=1.2))
design = jr.Design(systems=40, horizon=4.0)

fit = jr.fit(jr.RepairProcess(Makeham()), jr.simulate(truth, design, key=0))
print(fit, end="\n\n")
print(jr.bootstrap(fit, replicates=200, key=1), end="\n\n")
print(jr.study(truth, design, replicates=200, key=2))
