"""The simulation tables of the Sheu-Griffith paper, each beside its printed values."""

import numpy as np
import pandas as pd

import jaxrel as jr

from . import printed

FAMILIES = {"Weibull": jr.PowerLaw, "Chen": jr.Chen, "Gompertz": jr.Gompertz, "BurrXII": jr.BurrXII}
LOSSES = ("squared", "linex", "entropy")
DESIGN = jr.Design(systems=10)
SETTING = ["family", "p", "shape", "rate"]
MEAN = {"mean": jr.SheuGriffith.mean_time_to_perfect_repair}


def model_of(family, p, shape, rate, limit=5):
    return jr.SheuGriffith(FAMILIES[family](rate, shape), p=p, limit=int(limit))


def settings():
    """The 30 settings of Tables 2, 3, 6 and 7."""
    table = printed("sheu_griffith_errors")[SETTING].drop_duplicates()
    return list(table.itertuples(index=False, name=None))


def prior_grid(family, shape):
    """Table 1."""
    if family == "Weibull":
        return shape + np.linspace(-0.5, 0.2, 8)
    return np.linspace(0.15, 0.5, 8) if shape < 0.5 else np.linspace(0.7, 1.4, 8)


def study_of(setting, replicates, key):
    """Maximum likelihood and the three Bayes estimators."""
    model = model_of(*setting)
    bayes = jr.ExactBayes(model, prior_grid(setting[0], setting[2]), p=(2, 3), loss=LOSSES)
    estimators = {"ML": model, "Bayes": bayes}
    return jr.study(
        model, DESIGN, replicates=replicates, key=key, estimators=estimators, methods="wald-linear"
    )


def errors(setting, study):
    """Tables 2, 3, 6 and 7: bias and mean squared error."""
    published = printed("sheu_griffith_errors").set_index([*SETTING, "estimator"]).sort_index()
    rows = []
    for (estimator, target), found in study.summary().iterrows():
        row = published.loc[(*setting, estimator.removeprefix("Bayes "))]
        for what in ("bias", "mse"):
            values = row[f"{what}_{target}"], found[what], found[f"{what}_se"]
            rows.append((estimator, target, what, *values))
    names = ["estimator", "target", "figure"]
    return pd.DataFrame(rows, columns=[*names, "published", "computed", "mc_se"]).set_index(names)


def power_of(family, null, alternative, limit, replicates, key):
    models = (model_of(family, *values, limit) for values in (null, alternative))
    return jr.power(*models, DESIGN, replicates=replicates, key=key)


def powers(table, replicates):
    """Table 9. The paper's statistic is minus half of ours."""
    rows = []
    for key, family, *values, limit, _, _ in table.itertuples(name=None):
        test = power_of(family, values[:3], values[3:], limit, replicates, key)
        rows.append((-test.critical_value / 2, test.power, test.power_se, test.size))
    names = ["our_critical", "our_power", "mc_se", "size"]
    return table.join(pd.DataFrame(rows, index=table.index, columns=names))


def misspecified(setting, limit, replicates, key):
    """The mean time to a perfect repair, estimated under each of three families."""
    fitted = {name: model_of(name, 0.5, 1, 1, limit) for name in ("BurrXII", "Weibull", "Chen")}
    truth = model_of(*setting, limit)
    options = {"estimators": fitted, "targets": MEAN, "methods": ()}
    return jr.study(truth, DESIGN, replicates=replicates, key=key, **options)


def misspecification(table, replicates):
    """Table 10."""
    rows = {}
    for key, row in table.iterrows():
        study = misspecified(row[SETTING], row["limit"], replicates, key)
        for name, found in study.summary().xs("mean", level="target").iterrows():
            figures = {"mean": row["mean"], "our_mean": found["truth"]}
            for what in ("bias", "mse"):
                figures |= {what: row[f"{what}_{name}"], f"our_{what}": found[what]}
            errors = {"bias_se": found["bias_se"], "failed": found["failed"]}
            rows[*row[SETTING], row["limit"], name] = figures | errors
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*SETTING, "limit", "fitted"])
