import dataclasses
import inspect
import json
import os
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr

FORMAT_1 = Path(__file__).parents[1] / "format_1"
FLEET = jr.Fleet.from_times({"a": [2, 5, 6.5, 9], "é": [3, 4, 8], "c": []}, end=[10, 8, 6])


def is_plain(cls, family):
    """Whether `cls` is a part of this family that needs no argument."""
    if not (isinstance(cls, type) and issubclass(cls, family)) or cls in (family, jr.Sum):
        return False
    arguments = list(inspect.signature(cls.__init__).parameters.values())[1:]
    return all(argument.default is not argument.empty for argument in arguments)


MODELS = [
    *(jr.RepairProcess(cls()) for cls in vars(jr).values() if is_plain(cls, jr.AbstractBaseline)),
    *(
        jr.RepairProcess(jr.Weibull(scale=0.1 + 0.2, shape=np.pi), cls())
        for cls in vars(jr).values()
        if is_plain(cls, jr.AbstractRepair)
    ),
    jr.RepairProcess(jr.Weibull(), jr.ObservedDegree("z", memory=1, a=2.0, fade=0.1)),
    jr.RepairProcess(jr.Weibull(), jr.Geometric(1.1, jr.ARI(0.3, 2), pace="log")),
    jr.RepairProcess(
        jr.Sum(early=jr.PiecewiseConstant([1, 2]), late=jr.InitialAge(jr.Spline([1, 2, 3]))),
        jr.ARA(rho=0.4, memory=2),
        pm={"@type": jr.ARA(rho=0.7), "check": "failure"},
        covariates={"load": 0.5, "site": {"north": 0.1}},
        origin={"load": 2},
        frailty=jr.GammaFrailty(variance=0.5),
        unobserved="minimal",
    ),
    jr.RepairProcess(jr.Weibull(), frailty=jr.LogNormalFrailty()),
    jr.SheuGriffith(jr.PowerLaw(), p=0.25, limit=12),
    jr.LEYP(jr.PowerLaw(), alpha=1.5, covariates=["z"]),
    jr.SheuGriffith(jr.PowerLaw(), trend=0.1, renews=True, last_type_known=True),
    jr.BivariatePareto(1.4, 0.6, 0.2, scale=2),
    jr.BivariatePareto(scale=0.5, estimate_scale=True),
]


class Makeham(jr.AbstractBaseline):
    floor: float = jr.positive(0.1)
    growth: float = jr.real(0.1)

    def cumulative_hazard(self, t):
        return self.floor * t + jnp.expm1(self.growth * t)


class Network(jr.AbstractBaseline):
    layers: eqx.nn.MLP

    def hazard(self, t):
        return jnp.exp(self.layers(t))


def chance(age):
    return 1 / (1 + age)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture(scope="module")
def fit():
    return jr.fit(jr.RepairProcess(jr.Weibull()), FLEET, bounds={"shape": (0.5, np.inf)})


def again(result, path, **options):
    jr.save(result, path)
    return jr.load(path, **options)


def edited(path, change):
    document = json.loads(path.read_text())
    del document["sha256"]
    change(document)
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("model", MODELS, ids=lambda model: repr(model)[:60])
def test_every_model_comes_back_exactly(model, path):
    assert eqx.tree_equal(again(model, path), model, typematch=True)


def test_the_levels_that_a_model_found_in_the_data_come_back(path):
    fleet = jr.Fleet.from_frame(
        {"time": [1, 2, 3], "site": ["b", "a", "c"]}, system=False, event=False
    )
    model = jr.RepairProcess(jr.Weibull(), covariates=["site"])._prepare(fleet)
    assert eqx.tree_equal(again(model, path), model, typematch=True)


def test_data_come_back_exactly(path):
    frame = {
        "time": np.arange(300) / 7,
        "load": [np.nan, 1e-300, 2] * 100,
        "site": ["", "é", "b"] * 100,
    }
    fleet = jr.Fleet.from_frame(frame, system=False, event=False)
    assert again(fleet, path) == fleet
    pairs = jr.Pairs([1, 2], [3, 2], x_censored=[True, False])
    assert again(pairs, path) == pairs


def test_a_loaded_fit_does_all_that_the_first_did(fit, path):
    loaded = again(fit, path)
    assert (loaded.params, loaded.bounds, loaded.data) == (fit.params, fit.bounds, fit.data)
    assert loaded.status is fit.status
    assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.covariance, fit.covariance)
    ours, theirs = (tuple(each.interval("shape", method="profile")) for each in (loaded, fit))
    assert ours == pytest.approx(theirs, rel=1e-8)


def assert_same_study(ours, theirs):
    assert eqx.tree_equal(ours.model, theirs.model)
    for field in dataclasses.fields(jr.Study):
        if field.name not in ("model", "outcomes"):
            np.testing.assert_equal(getattr(ours, field.name), getattr(theirs, field.name))
    np.testing.assert_equal(*({k: vars(v) for k, v in x.outcomes.items()} for x in (ours, theirs)))


@pytest.mark.thorough
def test_a_study_comes_back_exactly(path):
    model = jr.RepairProcess(jr.Weibull(5, 2))
    study = jr.study(model, jr.Design(systems=8, failures=12), replicates=300, key=0)
    loaded = again(study, path)
    assert_same_study(loaded, study)
    assert repr(loaded) == repr(study)
    with pytest.raises(jr.DataError, match="replicates of the study"):
        jr.load(edited(path, lambda d: d["content"]["failures"].update(shape=[150, 2])))


def test_the_file_is_strict_json(fit, path):
    jr.save(fit, path)
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["content"]["model"]["baseline"] == {"@type": "Weibull", **fit.params}


def test_own_classes_are_passed_by_the_caller(path):
    model = jr.SheuGriffith(Makeham(floor=0.3), p=chance)
    assert eqx.tree_equal(again(model, path, classes=[Makeham, chance]), model, typematch=True)
    with pytest.raises(jr.DataError, match=r"'Makeham'.*classes="):
        jr.load(path)
    with pytest.raises(
        jr.DataError, match="has the fields 'floor', 'growth', but the class has 'layers'"
    ):
        jr.load(path, classes=[type("Makeham", (Network,), {}), chance])


def test_a_network_comes_back_exactly(path):
    model = Network(eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0)))
    assert eqx.tree_equal(again(model, path, classes=[Network]), model, typematch=True)


def test_what_cannot_be_saved_leaves_the_old_file(path):
    path.write_text("old")
    with pytest.raises(TypeError, match="cannot be saved"):
        jr.save(jr.SheuGriffith(jr.Weibull(), p=lambda age: 0.5), path)
    with pytest.raises(TypeError, match=r"save\(result, path\)"):
        jr.save(path, MODELS[0])
    assert path.read_text() == "old"


def test_a_failed_write_leaves_the_old_file_and_no_other(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*saved\.json"):
        jr.save(MODELS[0], path)
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [(path.name, "old")]


@pytest.mark.parametrize("own", [False, True])
def test_loading_imports_nothing_that_a_file_names(path, monkeypatch, own):
    (path.parent / "beside_the_file.py").write_text("class Model: pass")
    monkeypatch.syspath_prepend(path.parent)
    jr.save(MODELS[0], path)
    name = {"@type": "beside_the_file.Model", "@own": own}
    with pytest.raises(jr.DataError, match=r"beside_the_file\.Model"):
        jr.load(edited(path, lambda document: document["content"]["baseline"].update(name)))
    assert "beside_the_file" not in sys.modules


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(jaxrel_format=2), "format 2, from a newer jaxrel"),
        (lambda d: d.pop("jaxrel_format"), "not written by jaxrel.save"),
        (lambda d: d.update(content=[1]), "holds no model"),
        (lambda d: d["content"].pop("covariance"), "damaged: .*missing.*covariance"),
        (
            lambda d: d["content"]["model"]["baseline"].update(shape=-1.0),
            "shape must be a positive",
        ),
        (lambda d: d["content"]["free"].pop(), "parts of the fit"),
        (lambda d: d["content"]["data"]["time"]["values"].reverse(), "rows of the fleet"),
    ],
)
def test_an_unsound_file_gets_a_clear_error(fit, path, change, message):
    jr.save(fit, path)
    with pytest.raises(jr.DataError, match=message):
        jr.load(edited(path, change))


def test_damage_is_never_read_as_another_fit(fit, path):
    jr.save(fit, path)
    data, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in rng.integers(len(data), size=300):
        path.write_bytes(data[:at] if at % 5 == 0 else data[:at] + b"7" + data[at + 1 :])
        try:
            loaded = jr.load(path)
        except jr.DataError:
            refused += 1
        else:
            assert (loaded.params, loaded.data) == (fit.params, fit.data)
    assert refused > 250


def test_line_ends_key_order_and_a_byte_order_mark_are_no_damage(fit, path):
    jr.save(fit, path)
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True, ensure_ascii=False)
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert repr(jr.load(path)) == repr(fit)


# The files in format_1/ are never written again: every release must open them as they are.
KEPT = {
    "process": lambda: jr.RepairProcess(
        jr.Sum(early=jr.PiecewiseConstant([1, 2]), late=jr.InitialAge(jr.Spline([1, 2, 3]), 0.5)),
        jr.Geometric(1.1, jr.ARA(rho=0.4, memory=2), pace="log"),
        pm={"oil": jr.KijimaII(q=0.7), "check": "failure", "swap": jr.ObservedDegree("z", a=2.0)},
        covariates={"load": 0.5, "site": {"south": 0.2, "north": 0.1}},
        origin={"load": 2},
        frailty=jr.GammaFrailty(variance=0.5),
        unobserved="minimal",
    ),
    "own": lambda: jr.SheuGriffith(Makeham(floor=0.3), p=chance, limit=12, renews=True),
    "leyp": lambda: jr.LEYP(jr.PowerLaw(0.2, 1.5), alpha=1.5, covariates=["z"], earlier="count"),
    "pareto": lambda: jr.BivariatePareto(1.4, 0.6, 0.2, scale=2),
    "pairs": lambda: jr.Pairs([1, 2], [3, 2], x_censored=[True, False]),
}


@pytest.mark.parametrize("name", KEPT)
def test_models_of_format_1_still_open(name):
    loaded = jr.load(FORMAT_1 / f"{name}.json", classes=[Makeham, chance])
    assert eqx.tree_equal(loaded, KEPT[name]())


def test_a_fit_of_format_1_still_opens():
    # With the shape held at 2, each site's rate is its failures over its squared ages.
    fit = jr.load(FORMAT_1 / "fit.json")
    expected = {"scale": np.sqrt(136 / 4), "shape": 2, "site[s]": np.log(3 / 64 / (4 / 136))}
    assert fit.params == pytest.approx(expected)
    assert fit.standard_errors["site[s]"] == pytest.approx(np.sqrt(1 / 3 + 1 / 4))
    assert (fit.status, fit.fixed) == (jr.Status.CONVERGED, ("shape",))
    assert fit.bounds == {"scale": (1, None)}
    assert fit.data.ids.tolist() == FLEET.ids.tolist()
    assert jr.log_likelihood(fit.model, fit.data) == pytest.approx(fit.log_likelihood)


def test_a_study_of_format_1_still_opens():
    study = jr.load(FORMAT_1 / "study.json")
    assert (study.replicates, study.truth) == (130, {"scale": 5, "shape": 2})
    assert study.summary().loc["shape", ["mean", "coverage"]].tolist() == pytest.approx(
        [2.03465955, 124 / 130]
    )
