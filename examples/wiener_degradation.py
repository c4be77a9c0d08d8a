"""Wiener degradation with a drift that differs by unit, under imperfect maintenance."""

import jax
import jax.numpy as jnp

import jaxrel as jr


class Wiener(jr.AbstractModel):
    """Wear is measured before each yearly service, which then removes a share of it."""

    drift: float = jr.real(1.0)
    diffusion: float = jr.positive(1.0)
    removed: float = jr.bounded(0.5)

    def system_log_likelihood(self, unit):
        left = (1 - self.removed) * jnp.pad(unit["wear"][:-1], (1, 0))
        return jax.scipy.stats.norm.logpdf(unit["wear"] - left, self.drift, self.diffusion).sum()

    def draw_unit(self, key, given):
        def year(left, gain):
            return (1 - self.removed) * (left + gain), left + gain

        gains = self.drift + self.diffusion * jax.random.normal(key, (8,))
        return {"wear": jax.lax.scan(year, 0.0, gains)[1]}


truth = jr.Varying(Wiener(2.0, 0.4, 0.6), random={"drift": {"system": 0.5}})
units = jr.simulate(truth, jr.Design(60), key=0)

# The likelihood is normal in the drift, so Laplace's method is exact.
fit = jr.fit(jr.Varying(Wiener(), random={"drift": "system"}, nodes=1), units)
print(fit)
print(fit.model.random_effects(units).head(3))
