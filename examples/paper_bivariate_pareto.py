"""Cho, Ko and Kang (2003): the reliability of two components with bivariate Pareto lifetimes.

The printed likelihood intervals are slightly off: see docs/errata.md.
"""

import numpy as np
from published import figure, save, show, side_by_side, wants_full

import jaxrel as jr
from jaxrel import datasets

TRUTH, MISSION = jr.BivariatePareto(1.4, 0.6, 0.2), 1.2
TARGETS = {
    "series": lambda model: model.series_reliability(MISSION),
    "parallel": lambda model: model.parallel_reliability(MISSION),
    "stress_strength": lambda model: model.stress_strength(),
}
# The estimate and its limits, by likelihood and by counting.
PRINTED = {
    "series": [(0.6845, 0.6144, 0.7547), (0.6667, 0.4979, 0.8353)],
    "parallel": [(np.nan,) * 3] * 2,
    "stress_strength": [(0.6473, 0.5244, 0.7703), (0.6001, 0.4246, 0.7753)],
}


def numerical_example():
    pairs = datasets.bivariate_pareto()
    fit = jr.fit(jr.BivariatePareto(), pairs)
    rates = zip(fit.params.items(), (1.3456, 0.6001, 0.1328), strict=True)
    rows = {name: (published, value) for (name, value), published in rates}
    information = fit.model.expected_information(len(pairs))
    natural = jr.NaturalEstimates(MISSION).intervals(pairs)
    for name, target in TARGETS.items():
        likeliest = fit.interval(target, method="wald-linear", information=information)
        both = {"likelihood": likeliest, "natural": natural[name]}
        for (kind, found), printed in zip(both.items(), PRINTED[name], strict=True):
            for part, published in zip(("estimate", "lower", "upper"), printed, strict=True):
                rows[f"{name}, {kind} {part}"] = published, getattr(found, part)
    side_by_side(f"Section 4, for a mission of {MISSION}", rows)
    print(
        "\nWith the scale estimated:", jr.fit(jr.BivariatePareto(estimate_scale=True), pairs).model
    )
    draw(fit)


def draw(fit):
    pairs, (left, right), times = fit.data, figure(1, 2), np.geomspace(1, 20, 60)
    left.loglog(pairs.x, pairs.y, "o", label="pair")
    left.loglog([1, 100], [1, 100], "k:", label="ties")
    left.set(xlabel="first lifetime, x", ylabel="second lifetime, y")
    for name, lives in {"series": np.minimum, "parallel": np.maximum}.items():
        band = fit.interval(lambda m, name=name: getattr(m, f"{name}_reliability")(times))
        (line,) = right.semilogx(times, band.estimate, label=f"{name}, with 95% limits")
        right.fill_between(times, band.lower, band.upper, color=line.get_color(), alpha=0.2)
        shares = np.mean(lives(pairs.x, pairs.y)[:, None] > times, axis=0)
        right.step(
            times, shares, ":", where="mid", color=line.get_color(), label=f"{name}, natural"
        )
    right.set(xlabel="mission time", ylabel="reliability")
    left.legend()
    right.legend()
    save(left, "bivariate_pareto")


def comparison(replicates):
    """The paper judges the two kinds of estimate on one sample; this takes many."""
    estimators = {"likelihood": TRUTH, "natural": jr.NaturalEstimates(MISSION)}
    design = jr.Design(systems=30)
    study = jr.study(
        TRUTH, design, replicates=replicates, key=0, estimators=estimators, targets=TARGETS
    )
    table = study.summary().query("target in @TARGETS")
    show(f"{replicates} samples of 30 pairs", table[["truth", "bias", "mse", "coverage", "length"]])


if __name__ == "__main__":
    full = wants_full(__doc__)
    numerical_example()
    comparison(10_000 if full else 500)
