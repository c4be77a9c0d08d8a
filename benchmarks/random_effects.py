"""The time of a first fit with a random effect of each site, as the fleet grows.

    python benchmarks/random_effects.py [NAME ...]

Each site has 50 systems, and each fit has a new process with no cache, so it includes compilation.
A second fit of the same fleet shows the part that grows with it. Times are processor time, in
units of P: SurPyval's warm Kijima II fit, as in catalogue.py. The target for 200 sites is 300 P.
"""

import json
import subprocess
import sys

import numpy as np
from catalogue import peer_seconds, timed

import jaxrel as jr

SITES, SYSTEMS_A_SITE = (50, 100, 200), 50
HORIZON = 4.0  # by which a system has about three failures


def cases():
    """By name, a model that holds the true values and one that holds none."""

    def varying(name, deviation, truth, blank):
        return (
            jr.Varying(jr.RepairProcess(*truth), random={name: {"site": deviation}}),
            jr.Varying(jr.RepairProcess(*blank), random={name: "site"}),
        )

    wearing = jr.Weibull(2.0, 2.5), jr.KijimaII(0.5)
    return {
        "rate": varying("rate", 0.3, [jr.PowerLaw(0.5, 1.3)], [jr.PowerLaw()]),
        "shape": varying("shape", 0.2, [jr.Weibull(2.0, 1.5)], [jr.Weibull()]),
        "repair": varying("q", 0.5, wearing, [jr.Weibull(), jr.KijimaII()]),
    }


def measure(name, sites):
    """The failures, and the seconds of a first and of a second fit."""
    truth, model = cases()[name]
    site = np.arange(sites * SYSTEMS_A_SITE) // SYSTEMS_A_SITE
    fleet = jr.simulate(truth, jr.Design(site.size, HORIZON, covariates={"site": site}), key=0)
    return fleet.n_failures, timed(jr.fit, model, fleet), timed(jr.fit, model, fleet)


def main(names):
    peer = peer_seconds()
    print(f"P = {peer:.3f} s\n")
    print("| Effect on | Sites | Failures | First fit | Second fit |\n|---|---|---|---|---|")
    for name in names or cases():
        for sites in SITES:
            printed = subprocess.check_output([sys.executable, __file__, "--one", name, str(sites)])
            failures, first, second = json.loads(printed)
            cells = f"{failures:,} | {first / peer:,.0f} | {second / peer:,.0f}"
            print(f"| {name} | {sites} | {cells} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
    else:
        main(sys.argv[1:])
