"""Parts and a model as a user would write them."""

import jax.numpy as jnp

import jaxrel as jr


class OnlyCumulative(jr.AbstractBaseline):
    scale: float = jr.positive(1.0)
    shape: float = jr.positive(1.0)

    def cumulative_hazard(self, t):
        return (t / self.scale) ** self.shape


class OnlyHazard(jr.AbstractBaseline):
    rate: float = jr.positive(1.0)
    shape: float = jr.positive(1.0)

    def hazard(self, t):
        return self.rate * self.shape * t ** (self.shape - 1)


class Makeham(jr.AbstractBaseline):
    floor: float = jr.positive(0.1)
    rate: float = jr.positive(0.1)
    growth: float = jr.real(0.1)

    def cumulative_hazard(self, t):
        return self.floor * t + self.rate * jnp.expm1(self.growth * t) / self.growth


class Shrink(jr.AbstractRepair):
    q: float = jr.bounded(0.5)

    def update(self, state, event):
        return self.q * state.age


class Crow(jr.AbstractModel):
    scale: float = jr.positive(1.0)
    shape: float = jr.positive(1.0)

    def system_log_likelihood(self, history):
        ages = history.time / self.scale
        rates = jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(ages)
        return jnp.sum(jnp.where(history.failed, rates, 0.0)) - ages[-1] ** self.shape
