"""The independent recomputation of the five papers: every exact value, and the simulated rows.

Run with `-m slow -s` to see the worst discrepancy of each test. PAPER_REPLICATES sets the size of
the simulations.
"""

import importlib
import json
import os
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import datasets

pytestmark = pytest.mark.slow

REPLICATES = int(os.environ.get("PAPER_REPLICATES", "2000"))
FAMILIES = {"weibull": "Weibull", "chen": "Chen", "gompertz": "Gompertz", "burr12": "BurrXII"}
LOSSES = {"BS": "squared", "BL": "linex", "BE": "entropy"}
NAMES = {"p": "p", "alpha": "shape", "lambda": "rate"}


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference" / "values.json").read_text())


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "examples")
    return importlib.import_module


def exact_values(tree, path=()):
    if isinstance(tree, dict) and "recomputed" in tree:
        yield path, tree["recomputed"]
    elif isinstance(tree, dict | list):
        for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from exact_values(item, (*path, key))


def assert_exact(tree, found):
    """`found` mirrors the tree. None stands for an estimate that does not exist."""
    gaps = {}
    for path, expected in exact_values(tree):
        value = found
        for key in path:
            value = value[key]
        if expected is None:
            assert value is None, path
            continue
        expected = np.asarray(expected, dtype=float)
        gaps[path] = np.max(np.abs(value - expected) / np.where(expected, np.abs(expected), 1e-3))
    worst = max(gaps, key=gaps.get)
    print(f"\n{len(gaps)} exact values; the worst, {worst}, is off by {gaps[worst]:.1e}")
    assert not {path: gap for path, gap in gaps.items() if not gap < 5e-7}


class Gaps(dict):
    """Differences from simulated references, in standard errors of the difference."""

    def __init__(self, theirs, ours):
        self.widening = np.sqrt(1 + theirs / ours)

    def add(self, label, cell, value):
        error = cell["mc_se"] * self.widening
        difference = 0.0 if abs(value - cell["estimate"]) < 1e-11 else value - cell["estimate"]
        self[label] = abs(difference / error) if difference else 0.0

    def check(self):
        worst = max(self, key=self.get)
        print(f"\n{len(self)} simulated values; the worst, {worst}, is off by {self[worst]:.2f} se")
        assert not {label: gap for label, gap in self.items() if not gap <= 4}


def test_wald_limits_from_the_printed_information(reference):
    tree = reference["000"]["wald_from_printed_information"]
    given, found = tree["inputs"], {}
    information = [[given["I11"], given["I12"]], [given["I12"], given["I22"]]]
    model = jr.RepairProcess(jr.ParetoII(0.5, 2), jr.Alternating(0.5))
    fit = jr.fit(model, jr.simulate(model, jr.Design(100, 10), key=0), fixed=["c"])
    for symbol, name in {"alpha": "scale", "beta": "shape"}.items():
        limits = fit.interval(name, method="wald-linear", information=information)
        shift = given[symbol] - limits.estimate  # the paper's sample is not printed
        found[f"var_{symbol}"] = limits.standard_error**2
        found |= {f"{symbol}_lower": limits.lower + shift, f"{symbol}_upper": limits.upper + shift}
    assert_exact(tree, found)


def test_observed_degree_fits(reference, example):
    paper = example("paper_observed_degrees")

    def figures(fit):
        estimates = [by[name] for by in (fit.params, fit.standard_errors) for name in fit.free]
        found = dict(zip(["alpha", "beta", "alpha_se", "beta_se"], estimates, strict=True))
        found["msd"] = paper.mean_squared_distance(fit)
        return found | {"loglik": fit.log_likelihood, "information": fit.information}

    names = [name for name in reference["001"]["plane7914"] if name.startswith("model_")]
    plane = {
        name: {f"observed_to_{x or 1539}": figures(paper.fit_plane(z, x)) for x in (None, 1549)}
        for name, z in zip(names, [None, 0.0, 1.0, 0.5], strict=True)
    }
    small = {"observed_to_10": figures(jr.fit(paper.MODEL, datasets.kijima_example()))}
    assert_exact(reference["001"], {"plane7914": plane, "example_1": small})


def test_harmful_repair_equations(reference):
    import test_leyp as case

    def watched(failures):
        return case.fleet_of([(2, "entry"), *((t, "failure") for t in failures), (5, "end")])

    model, total = case.leyp(), float(jr.log_likelihood(case.leyp(), case.WINDOW))
    slope = jax.grad(jr.log_likelihood)(model, case.WINDOW)
    laws = {k: model.future_counts(watched(case.FAILURES[:k]), horizon=2).loc[1] for k in (0, 1, 3)}
    harmless = case.leyp(0.0)
    new = jr.Fleet.from_frame({"time": [2.0], "event": ["end"], "z": [0.7], "dummy": [0.0]})
    steps = [-jr.log_likelihood(harmless, fleet) for fleet in (new, watched([]))]
    steps.append(harmless.future_counts(case.WINDOW, horizon=2).loc[1, "mean"])
    found = {
        "Lambda0_at_2_5_7": np.cumsum(steps),
        "loglik_eq3": total,
        "loglik_summed_over_unseen_count": total,
        "gradient_eq3": case.in_the_papers_terms(slope),
        "loglik_if_no_failure_before_window_is_known": jr.log_likelihood(
            case.leyp(unobserved="recorded"), case.WINDOW
        ),
        "nb_success_probability": laws[3]["probability"],
        "forecast": {
            f"k={k}": {"mean": law["mean"], "probability_of_none": law["survival"]}
            for k, law in laws.items()
        },
    }
    assert_exact(reference["002"], {"equations": found})


def test_bivariate_pareto_example(reference, example):
    paper, pairs = example("paper_bivariate_pareto"), datasets.bivariate_pareto()
    fit, natural = jr.fit(jr.BivariatePareto(), pairs), jr.NaturalEstimates(1.2).intervals(pairs)
    expected, tied = fit.model.expected_information(30), pairs.x == pairs.y
    found = fit.params | {
        "n1": 30 * natural["stress_strength"].estimate,
        "n2": np.sum(pairs.x > pairs.y),
        "n3": tied.sum(),
        "k": 30 * natural["series"].estimate,
        "loglik": fit.log_likelihood,
        "loglik_eq5_as_printed": fit.log_likelihood - 2 * np.log(pairs.x[tied]).sum(),
        "expected_information": expected,
        "observed_information": fit.information,
    }
    for symbol, name in {"R1": "series", "R2": "stress_strength"}.items():
        mle, observed, uninverted = (
            fit.interval(paper.TARGETS[name], method="wald-linear", information=matrix)
            for matrix in (expected, None, np.linalg.inv(expected / 30**2))
        )
        found[f"true_{symbol}"] = paper.TARGETS[name](paper.TRUTH)
        found[symbol] = {
            "interval_observed_information": np.array([*observed]),
            "interval_uninverted_as_printed": np.array([*uninverted]),
        }
        for kind, x in {"mle": mle, "natural": natural[name]}.items():
            found[symbol] |= {kind: x.estimate, f"{kind}_lower": x.lower, f"{kind}_upper": x.upper}
    one = {
        f"I{i + 1}{j + 1}": x for (i, j), x in np.ndenumerate(paper.TRUTH.expected_information(1))
    }
    assert_exact(
        reference["003"], {"example": found, "information_per_observation_at_1.4_0.6_0.2": one}
    )


def estimates_of(fit):
    rate, shape, _ = fit.params.values()
    if fit.status == jr.Status.NO_MAXIMUM:
        found = {"alpha_times_lambda": rate * shape, "loglik_supremum": fit.log_likelihood}
        return found | {"alpha": None, "lambda": None}
    return {"alpha": shape, "lambda": rate, "p": fit.params["p"], "loglik": fit.log_likelihood}


def bayes_figures(fit, grid):
    posterior = jr.ExactBayes(fit.model, grid, p=(2, 3)).posterior(fit.data)
    found = {"b": posterior.prior_rates, "posterior_alpha_weights": posterior.weights}
    for symbol, name in zip(["lambda", "alpha", "p"], fit.free, strict=True):
        found |= {
            f"{symbol}_{x}": posterior.estimate(name, loss=loss) for x, loss in LOSSES.items()
        }
        wald = fit.interval(name, method="wald-linear")
        found[f"{symbol}_se"] = wald.standard_error
        found |= {f"{symbol}_aci_lower": max(wald.lower, 0), f"{symbol}_aci_upper": wald.upper}
    return found | {"information_alpha_lambda": fit.information[1::-1, 1::-1]}


def test_sheu_griffith_examples(reference, example, shared):
    paper, tree, found = example("paper_sheu_griffith"), reference["004"], {}
    misprint = jr.read_csv(shared / "reference" / "data" / "boeing_18.csv")
    sets = {"boeing": paper.DATA["Boeing"], "liu": paper.DATA["Liu"]}
    for name, (fleet, limit) in (sets | {"boeing_as_printed": (misprint, 12)}).items():
        found[name], found[f"{name}_first_failures"] = {}, {}
        for family in FAMILIES.keys() & tree[name].keys():
            fit = paper.fit_of(FAMILIES[family], fleet, limit)
            own = found[name][family] = estimates_of(fit)
            if prior := tree[name][family].get("prior"):
                own |= bayes_figures(fit, prior["alpha_grid"])
                own["with_last_two_grid_points_lost"] = bayes_figures(fit, prior["alpha_grid"][:-2])
            first, test = paper.first_failures(FAMILIES[family], fleet, limit)
            figures = {"ks": test.statistic, "ks_p_exact": test.pvalue, "aic": first.aic}
            found[f"{name}_first_failures"][family] = estimates_of(first) | figures

    boeing = datasets.boeing()
    wide = jr.fit(jr.SheuGriffith(jr.GeneralizedGamma(), limit=12), boeing)
    test = jr.likelihood_ratio_test(paper.fit_of("Weibull", boeing, 12), wide)
    values = [*wide.params.values(), wide.log_likelihood, test.statistic, test.p_value]
    labels = ["theta", "alpha", "nu", "p", "loglik", "lr", "lr_p"]
    found["boeing"]["generalized_gamma"] = dict(zip(labels, values, strict=True))

    def mean(family, *values):
        return paper.tables.model_of(FAMILIES[family], *values).mean_time_to_perfect_repair()

    def p_with(perfect):
        table = boeing.to_frame().astype({"repair": str})
        table.loc[table["repair"] == "unknown", "repair"] = (
            ["perfect"] * perfect + ["minimal"] * 2
        )[:2]
        return paper.fit_of("Weibull", jr.Fleet.from_frame(table), 12).params["p"]

    marginal = jr.ExactBayes(jr.SheuGriffith(jr.PowerLaw(), limit=12), [1], prior_rates="marginal")
    found["formulas"] = {
        "mean_time_at_p_0.25_alpha_1.2_lambda_1.5_n_5": {
            x: mean(x, 0.25, 1.2, 1.5) for x in FAMILIES
        },
        "boeing_p_by_eq47_with_0_1_2_twelfth_failures_perfect": np.array([*map(p_with, range(3))]),
        "boeing_weibull_alpha_1_true_type2_ml_b": marginal.posterior(boeing).prior_rates[0],
    }
    rows = tree["mc_misspecification"]["rows"]
    found["mc_misspecification"] = {
        "rows": [{"mu": mean(x["family"], *x["p_alpha_lambda"], x["n"])} for x in rows]
    }
    assert_exact({name: x for name, x in tree.items() if name != "mc_power"}, found)


def test_exact_power_where_only_p_differs(reference, example):
    """The statistic then depends on the counts alone, so ten systems can be enumerated."""
    tables, rows, found = (
        example("published.sheu_griffith"),
        reference["004"]["mc_power"]["rows"],
        {},
    )
    for index, row in enumerate(rows):
        if "recomputed" not in row["critical"]:
            continue
        counts = np.arange(1, row["n"] + 1)
        models = [
            tables.model_of(FAMILIES[row["family"]], *row[x], row["n"])
            for x in ("null", "alternative")
        ]
        fleets = [jr.Fleet.from_times(counts[:m] / 10) for m in counts]
        terms = np.array([[jr.log_likelihood(model, x) for x in fleets] for model in models])
        tallies = np.array(list(compositions(10, row["n"])))
        statistic = tallies @ (terms[0] - terms[1])
        null, alternative = (
            stats.multinomial.pmf(
                tallies, 10, np.where(counts < row["n"], x.p, 1) * (1 - x.p) ** (counts - 1)
            )
            for x in models
        )
        critical = np.quantile(statistic, 0.05, weights=null, method="inverted_cdf")
        found[index] = {
            "critical": critical,
            "power": alternative[statistic < critical + 1e-9].sum(),
        }
    assert_exact(rows, found)


def compositions(total, parts):
    if parts == 1:
        yield (total,)
        return
    for first in range(total + 1):
        yield from ((first, *rest) for rest in compositions(total - first, parts - 1))


def test_alternating_study(reference, example):
    paper, tree = example("paper_alternating"), reference["000"]["mc_example_7_1"]
    study = jr.study(paper.TRUTH, paper.DESIGN, replicates=REPLICATES, key=0, fixed=["c"])
    table, gaps = study.summary(), Gaps(4000, REPLICATES)
    for symbol, name in {"alpha": "scale", "beta": "shape"}.items():
        for what in "mean", "variance":
            gaps.add((what, name), tree[what][symbol], table.loc[name, what])
        for runs, cell in tree["mse_table_1"][symbol].items():
            gaps.add(("mse", name, runs), cell, table.loc[name, "mse"])
    gaps.add("failures", tree["failures"], study.failures.mean())
    gaps.add("their variance", tree["failures_variance"], study.failures.var(ddof=1))
    gaps.check()
    gaps = Gaps(4000, REPLICATES // 10)
    for name, values in paper.information_over(REPLICATES // 10).items():
        gaps.add(("mean", name), tree["mean"][name], values.mean())
        gaps.add(("variance", name), tree["variance"][name], values.var())
    gaps.check()


def test_observed_degree_study(reference, example):
    model, tree = example("paper_observed_degrees").MODEL, reference["001"]["mc_tables_2_to_4"]
    design = jr.Design(systems=1, horizon=100)
    study, gaps = jr.study(model, design, replicates=REPLICATES, key=0), Gaps(10_000, REPLICATES)
    table = study.summary()
    for symbol, name in {"alpha": "scale", "beta": "shape"}.items():
        for what in "mean", "variance":
            for part in "table_2", "table_4":
                gaps.add((part, what, name), tree[part][f"{symbol}_{what}"], table.loc[name, what])
        for runs, cell in tree["table_3_mse"][symbol].items():
            gaps.add(("mse", name, runs), cell, table.loc[name, "mse"])
    gaps.add("failures", tree["failures"], study.failures.mean())
    early = jr.simulate(model, jr.Design(REPLICATES, 10), key=1).n_failures / REPLICATES
    gaps.add("failures by 10", tree["failures_by_time_10"], early)
    gaps.check()
    gaps, count = Gaps(10_000, REPLICATES // 10), REPLICATES // 10
    fleets = (jr.simulate(model, design, key=0, replicate=i) for i in range(count))
    heights = [jr.fit(model, fleet).log_likelihood for fleet in fleets]
    gaps.add("mean loglik", tree["table_2"]["loglik_mean"], np.mean(heights))
    gaps.add("its variance", tree["table_2"]["loglik_variance"], np.var(heights, ddof=1))
    gaps.check()


def test_widths_of_the_joint_regions(reference, example):
    model, count = example("paper_observed_degrees").MODEL, max(REPLICATES // 200, 2)
    gaps = Gaps(300, count)
    widths = reference["001"]["mc_region_extents"]["mean_widths_of_95_percent_region"]
    for label, cells in widths.items():
        design = jr.Design(*(int(item.split("=")[1]) for item in label.split(",")))
        found = []
        for index in range(count):
            fit = jr.fit(model, jr.simulate(model, design, key=0, replicate=index))
            extents = fit.region("scale", "shape").extent.values()
            found.append([*map(np.ptp, extents), fit.data.n_failures])
        for name, value in zip(cells, np.mean(found, axis=0), strict=True):
            gaps.add((label, name), cells[name], value)
    gaps.check()


def test_harmful_repair_study(reference, example):
    paper, gaps = example("paper_harmful_repairs"), Gaps(100, REPLICATES // 20)
    for window, cells in reference["002"]["mc_design"]["by_window_length"].items():
        study = paper.study_of(int(window), REPLICATES // 20)
        table = study.summary().rename(columns={"relative_squared_error": "rse"})
        assert not table["failed"].any()
        gaps.add((window, "failures"), cells["failures"], study.failures.mean())
        for what in "mean", "mse", "rse":
            for symbol, name in zip(cells[what], paper.NAMES, strict=True):
                gaps.add((window, what, name), cells[what][symbol], table.loc[name, what])
    gaps.check()


def test_sheu_griffith_bootstrap(reference, example):
    paper, gaps = example("paper_sheu_griffith"), Gaps(50_000, 5000)
    for data, family in paper.GRIDS:
        cells = reference["004"][data.lower()][family.lower()]
        fit = paper.fit_of(family, *paper.DATA[data])
        bootstrap = jr.bootstrap(fit, replicates=5000, key=0)
        for symbol, name in zip(["lambda", "alpha", "p"], fit.free, strict=True):
            for kind, method in {"bci": "percentile", "bcia": "normal"}.items():
                limits = bootstrap.interval(name, method=method)
                for end, value in zip(["lower", "upper"], limits, strict=True):
                    label = f"{symbol}_{kind}_{end}"
                    gaps.add((data, family, label), cells["bootstrap"][label], max(value, 0))
        if family == "Gompertz":
            share = np.mean(bootstrap.estimates["growth"] == 0)
            gaps.add("no growth", cells["bootstrap_fraction_alpha_at_zero"], share)
    gaps.check()


def test_sheu_griffith_bias_and_mse(reference, example):
    tables, gaps = example("published.sheu_griffith"), Gaps(10_000, REPLICATES)
    labels = {"MLE": "ML"} | {symbol: f"Bayes {loss}" for symbol, loss in LOSSES.items()}
    for key, row in enumerate(reference["004"]["mc_bias_mse"]["rows"]):
        setting = FAMILIES[row["family"]], *row["p_alpha_lambda"]
        table = tables.study_of(setting, REPLICATES, key).summary()
        assert not table["failed"].any()
        for symbol, estimator in labels.items():
            for label, cell in row[symbol].items():
                what, name = label.split("_")
                gaps.add((setting, symbol, label), cell, table.loc[(estimator, NAMES[name]), what])
            exact = reference["004"]["mc_bias_mse"]["exact_for_p"][str(setting[1])][symbol]
            for what, value in exact.items():
                found = table.loc[(estimator, "p")]
                assert abs(found[what] - value) < 4 * found[f"{what}_se"], (setting, symbol, what)
    gaps.check()


def test_sheu_griffith_power(reference, example):
    tables, gaps = example("published.sheu_griffith"), Gaps(40_000, REPLICATES)
    for key, row in enumerate(reference["004"]["mc_power"]["rows"]):
        hypotheses = FAMILIES[row["family"]], row["null"], row["alternative"], row["n"]
        test = tables.power_of(*hypotheses, REPLICATES, key)
        if "recomputed" in row["critical"]:
            # A discrete critical value may fall on the next atom, so test at the exact one.
            exact = row["power"]["recomputed"]
            share = np.mean(test.under_alternative >= -2 * row["critical"]["recomputed"] - 1e-6)
            gaps[key, "power"] = abs(share - exact) / np.sqrt(exact * (1 - exact) / REPLICATES)
            continue
        gaps.add((key, "critical"), row["critical"], -test.critical_value / 2)
        # Some rows have a handful of misses, too few for a normal law: use the exact one.
        runs = [(row["power"]["estimate"], 40_000), (test.power, REPLICATES)]
        table = [[round(share * count), round((1 - share) * count)] for share, count in runs]
        gaps[key, "power"] = stats.norm.isf(stats.fisher_exact(table).pvalue / 2)
    gaps.check()


def test_sheu_griffith_misspecification(reference, example):
    tables, gaps = example("published.sheu_griffith"), Gaps(15_000, REPLICATES)
    for key, row in enumerate(reference["004"]["mc_misspecification"]["rows"]):
        setting = FAMILIES[row["family"]], *row["p_alpha_lambda"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jr.FitWarning)
            table = tables.misspecified(setting, row["n"], REPLICATES, key).summary()
        table = table.xs("mean", level="target")
        unstable = setting[0] == "Chen" and setting[2] == 0.5  # the Burr XII mean has a pole
        for family in ["weibull", "chen"] + ["burr12"] * (not unstable):
            for what in "bias", "mse":
                gaps.add((key, family, what), row[family][what], table.loc[FAMILIES[family], what])
        paired = table.loc["Chen", "bias"] - table.loc["Weibull", "bias"]
        gaps.add((key, "paired"), row["chen_minus_weibull_bias"], paired)
    gaps.check()
