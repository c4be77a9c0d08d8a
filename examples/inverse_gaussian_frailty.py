"""An inverse Gaussian frailty from its density, set against the gamma."""

import jax.numpy as jnp

import jaxrel as jr


class InverseGaussian(jr.AbstractFrailty):
    """Of mean 1."""

    variance: float = jr.positive(0.5)

    def log_density(self, z):
        return (
            -(jnp.log(2 * jnp.pi * self.variance * z**3) + (z - 1) ** 2 / (self.variance * z)) / 2
        )


truth = jr.RepairProcess(jr.Weibull(1.0, 1.5), frailty=InverseGaussian(1.0))
fleet = jr.simulate(truth, jr.Design(systems=100, horizon=2.0), key=0)

laws = InverseGaussian(), jr.GammaFrailty()
fits = [jr.fit(jr.RepairProcess(jr.Weibull(), frailty=law), fleet) for law in laws]
print(fits[0])
print(jr.compare(fits))
print(jr.frailties(fits[0]).nlargest(3, "frailty"))
