"""Maximum likelihood, bootstrap and Bayes side by side for the Sheu-Griffith model.

Prints the table, and writes it for a paper. Pass a number of replicates, such as 1000: each
takes a few seconds, and the default of 10 only shows the layout.
"""

import sys
from pathlib import Path

from scipy import stats

import jaxrel as jr

# Each failure ends the cycle with chance p, and the fifth always does.
truth = jr.SheuGriffith(jr.PowerLaw(rate=1.0, shape=2.0), p=0.3, limit=5)
priors = {"rate": stats.gamma(2, scale=0.5), "shape": stats.gamma(4, scale=0.5)}  # p is uniform

table = jr.study(
    truth,
    jr.Design(systems=10),  # or grid={"systems": [10, 30]} for a block of rows each
    estimators={"MLE": truth, "Bayes": jr.Estimator(truth, priors=priors)},
    methods=["wald", "percentile", "bca"],
    targets={"R(0.5)": lambda model: model.baseline.survival(0.5)},
    replicates=int(sys.argv[1]) if sys.argv[1:] else 10,
    key=0,
)
print(table.summary()[["bias", "rmse", "coverage", "length"]].round(3).to_string())
Path("table.tex").write_text(table.to_latex(caption="Estimators of the Sheu-Griffith model"))
