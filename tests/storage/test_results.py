"""Bootstraps and posteriors save whole."""

import dataclasses

import numpy as np
import pytest
from fleets import D1

import jaxrel as jr
from jaxrel._storage.decoding import decode
from jaxrel._storage.encoding import encode

MODEL = jr.RepairProcess(jr.Weibull())


def again(result, folder):
    jr.save(result, folder / "result.json")
    return jr.load(folder / "result.json")


@pytest.mark.slow
def test_a_bootstrap(tmp_path):
    result = jr.bootstrap(jr.fit(MODEL, D1), replicates=400, key=0)
    loaded = again(result, tmp_path)
    assert str(loaded) == str(result)
    assert tuple(loaded.interval("shape", level=0.8, method="bca")) == tuple(
        result.interval("shape", level=0.8, method="bca")
    )
    with pytest.raises(jr.DataError, match="do not belong together"):
        again(dataclasses.replace(result, values=result.values[1:]), tmp_path)


def test_a_posterior(tmp_path):
    values, priors = np.random.default_rng(0).gamma(5, size=(2, 200, 2)), {"shape": "flat"}
    result = jr.Posterior(
        MODEL, D1, priors, values, {"diverging": values[..., 0] > 9}, ("Beware.",)
    )
    loaded = again(result, tmp_path)
    np.testing.assert_array_equal(loaded.samples["shape"], values[..., 1])
    assert (loaded.divergences, loaded.cautions, loaded.data) == (
        result.divergences,
        ("Beware.",),
        D1,
    )
    with pytest.raises(jr.DataError, match="do not belong together"):
        again(dataclasses.replace(result, values=values[..., :1]), tmp_path)


def test_an_exact_posterior(tmp_path):
    model = jr.SheuGriffith(jr.PowerLaw(), limit=12)
    result = jr.ExactBayes(model, np.linspace(1.0, 1.7, 8), p=(2, 3)).posterior(
        jr.datasets.boeing()
    )
    loaded = again(result, tmp_path)
    assert str(loaded) == str(result)
    np.testing.assert_array_equal(loaded.draws(50, 0), result.draws(50, 0))


def test_a_subclass_saved_before_its_base_had_more_fields():
    class Own(jr.RepairProcess):
        pass

    saved = encode(Own(jr.Weibull(2.0, 3.0)))
    del saved["accelerated"], saved["terminal"]
    assert repr(decode(saved, {"Own": Own})) == repr(Own(jr.Weibull(2.0, 3.0)))
    assert not {"accelerated", "terminal"} & encode(MODEL).keys()
