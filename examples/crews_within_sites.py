"""Repair effects that differ by crew, within sites that differ in their rates of failure."""

import numpy as np

import jaxrel as jr

# Ten sites have three crews each, and each crew looks after four systems.
site, crew = np.arange(120) // 12, np.arange(120) // 4 % 3
design = jr.Design(120, horizon=6, covariates={"site": site, "crew": crew})
truth = jr.Varying(
    jr.RepairProcess(jr.Weibull(2.0, 3.0), jr.KijimaII(0.4)),
    random={"scale": {"site": 0.2}, "q": {"crew": 0.8}},
    nesting=["site", "crew"],  # crew 0 of one site is not crew 0 of another
)
fleet = jr.simulate(truth, design, key=0)

model = jr.Varying(
    jr.RepairProcess(jr.Weibull(), jr.KijimaII()),
    random={"scale": "site", "q": "crew"},
    nesting=["site", "crew"],
)
fit = jr.fit(model, fleet)
print(fit)

# Effects on q add to its logit. The lowest leave the least age, so those are the best crews.
crews = fit.model.random_effects(fleet).loc["q", "crew"]
print(crews.sort_values("effect").head(3))
