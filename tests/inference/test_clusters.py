"""Clusters in robust intervals, `cox` and the bootstrap; and `cox` where its sums would cancel."""

import numpy as np
import pandas as pd
import pytest
from fleets import with_columns

import jaxrel as jr

RANDOM = np.random.default_rng(0)
SITE = np.repeat(np.arange(25), 4)
LOAD = RANDOM.normal(size=100)
COUNTS = RANDOM.poisson(3 * np.exp(RANDOM.normal(0, 0.6, 25)[SITE] + 0.4 * LOAD))
TIMES = [np.sort(RANDOM.uniform(0, 2, count)) for count in COUNTS]
FLEET = with_columns(jr.Fleet.from_times(TIMES, end=2), site=[f"s{x}" for x in SITE], load=LOAD)
# The rate is a mean of the sites' counts, over 8 units of exposure each.
ERROR = np.bincount(SITE, COUNTS).std() / np.sqrt(25) / 8


@pytest.fixture(scope="module")
def fit():
    return jr.fit(jr.RepairProcess(jr.Exponential()), FLEET)


def test_the_clustered_sandwich_is_the_error_of_a_mean_of_sites(fit):
    assert fit.interval("rate", cluster="site").standard_error == pytest.approx(ERROR)
    assert fit.summary(cluster=SITE)["standard_error"]["rate"] == pytest.approx(ERROR)
    alone = fit.interval("rate", method="robust")
    assert tuple(fit.interval("rate", cluster=np.arange(100))) == pytest.approx(tuple(alone))
    with pytest.warns(jr.FitWarning, match=r"few clusters \(5\)"):
        fit.interval("rate", cluster=SITE // 5)
    for cluster, words in (
        ("crew", "no column"),
        ([1, 2], "each of the 100"),
        ([None] * 100, "blank"),
    ):
        with pytest.raises(jr.DataError, match=words):
            fit.interval("rate", cluster=cluster)
    with pytest.raises(ValueError, match="for robust"):
        fit.interval("rate", cluster="site", method="profile")


def test_the_bootstrap_draws_whole_sites(fit):
    refits = jr.bootstrap(fit, cluster="site", replicates=1500, key=0)
    assert refits.interval("rate", method="bca").standard_error == pytest.approx(ERROR, rel=0.06)
    assert refits.standard_errors["rate"] == refits.interval("rate").standard_error
    assert "25 clusters" in repr(refits)


def test_cox_sums_the_influences_by_site(tmp_path):
    # All systems are always at risk, so this is a Poisson regression given the total.
    fit = jr.cox(FLEET, ["load"], cluster="site")
    shares = np.exp(fit.params["load"] * LOAD) / np.exp(fit.params["load"] * LOAD).sum()
    centred, expected = LOAD - shares @ LOAD, COUNTS.sum() * shares
    scores = np.bincount(SITE, centred * (COUNTS - expected))
    error = np.linalg.norm(scores) / (expected @ centred**2)
    assert fit.interval("load").standard_error == pytest.approx(error)
    assert fit.standard_errors == pytest.approx({"load": error})
    jr.save(fit, tmp_path / "cox.json")
    assert "25 clusters" in repr(jr.load(tmp_path / "cox.json"))


def yearly(shift):
    """Rows of one year each, with a covariate that `shift(start, site)` is added to."""
    random = np.random.default_rng(1)
    system, start = np.divmod(np.arange(300), 10)
    u, site = random.normal(size=300), np.where(system % 2, "a", "b")
    failed = random.uniform(size=300) < 0.3 * np.exp(0.5 * u)
    table = {"system": system, "start": start, "stop": start + 1, "event": failed.astype(int)}
    frame = pd.DataFrame(table | {"u": u + shift(start, site), "site": site})
    return jr.Fleet.from_frame(frame, start="start", stop="stop")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize(
    "shift",
    [
        lambda start, site: 10 * start,
        lambda start, site: -100 * start,
        lambda start, site: 1000 * np.cos(start),
        lambda start, site: 1e6 * (site == "b"),
    ],
)
def test_cox_ignores_a_shift_that_all_at_risk_share(shift, ties):
    plain, moved = (
        jr.cox(yearly(x), ["u"], ties=ties, strata="site") for x in (lambda *_: 0, shift)
    )
    assert moved.params == pytest.approx(plain.params, rel=1e-6)
    assert moved.covariance == pytest.approx(plain.covariance, rel=1e-5)
    assert moved.robust_covariance == pytest.approx(plain.robust_covariance, rel=1e-5)


def test_a_level_with_no_failure_leaves_the_others_their_errors():
    fleet = with_columns(FLEET, kind=np.where((COUNTS == 0) & (SITE % 2 == 0), "quiet", "usual"))
    with pytest.warns(jr.FitWarning, match="runs to infinity"):
        fit = jr.cox(fleet, ["load", "kind"])
    rest = jr.cox(fleet.take((COUNTS > 0) | (SITE % 2 == 1)), ["load"])
    for method in ("wald", "robust"):
        found, expected = (tuple(x.interval("load", method=method)) for x in (fit, rest))
        assert found == pytest.approx(expected, rel=1e-6)
    assert np.isnan(fit.summary()["standard_error"]).sum() == 1
