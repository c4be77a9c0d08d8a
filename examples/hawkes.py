"""A Hawkes process, in which each failure raises the rate for a while."""

import jax.numpy as jnp

import jaxrel as jr


class Hawkes(jr.AbstractProcess):
    """The state is the excess rate. A failure causes `offspring` more, on average."""

    rate: float = jr.positive(1.0)
    offspring: float = jr.bounded(0.3)
    memory: float = jr.positive(0.1)

    def initial_state(self):
        return 0.0

    def cumulative_intensity(self, excess, row):
        return self.rate * row.gap - excess * self.memory * jnp.expm1(-row.gap / self.memory)

    def advance(self, excess, row):
        return excess * jnp.exp(-row.gap / self.memory) + row.failed * self.offspring / self.memory


fleet = jr.simulate(Hawkes(0.5, 0.4, 0.2), jr.Design(systems=30, horizon=10.0), key=0)
fit = jr.fit(Hawkes(), fleet)
print(fit)
print(jr.forecast(fit, horizon=2.0))
