"""A fit, a study and the pure interval give the same profile limits, and the same open ends."""

import numpy as np
import pytest
from fleets import D1

import jaxrel as jr

MODEL = jr.RepairProcess(jr.Weibull(1, 2.5), jr.ARA(0.5), pm={"a": jr.ARA(0.5)})
DESIGN = jr.Design(3, 2.5, maintenance={"a": jr.Periodic(0.9)})

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")


def test_a_region_in_several_parts_is_spanned():
    fleet = jr.simulate(MODEL, DESIGN, key=0, replicate=7)
    found = jr.fit(MODEL, fleet).interval("scale", method="profile")
    assert tuple(found) == pytest.approx((0.512, 3.471), abs=1e-3)


@pytest.mark.slow
def test_a_study_and_the_pure_interval_span_it_too():
    def hazard(model):
        return model.baseline.hazard(1.0)

    options = {"methods": "profile", "targets": {"hazard": hazard}}
    study = jr.study(MODEL, DESIGN, replicates=32, key=0, **options)
    for replicate in np.flatnonzero(study.status <= 1):
        fit = jr.fit(MODEL, jr.simulate(MODEL, DESIGN, key=0, replicate=int(replicate)))
        for name, limits in study.intervals["profile"].items():
            expected = fit.interval(hazard if name == "hazard" else name, method="profile")
            assert limits[replicate] == pytest.approx(tuple(expected), rel=2e-3, abs=1e-4), name
    fleet = jr.simulate(MODEL, DESIGN, key=0, replicate=7)
    pure = jr.pure.interval(jr.pure.fit(MODEL, fleet), "scale", method="profile", events=fleet)
    assert (pure.lower, pure.upper) == pytest.approx((0.512, 3.471), abs=1e-3)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_one_sided_interval_ends_at_the_bounds_given(method):
    fit = jr.fit(jr.RepairProcess(jr.Weibull()), D1, bounds={"shape": (0.05, 6)})
    assert fit.interval("shape", side="lower", method=method).upper == 6
    assert fit.interval("shape", side="upper", method=method).lower == 0.05
