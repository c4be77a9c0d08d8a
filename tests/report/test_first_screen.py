"""Each sentence of the first screen, against fleets simulated from a known truth."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel._data.spans import span
from jaxrel._report.agreement import chi_squared
from jaxrel._report.findings import Findings
from jaxrel._report.sections import first_screen
from jaxrel._report.subject import Subject

CONSTANT = jr.RepairProcess(jr.Exponential())


class Screen:
    """The cards of a first screen, without the plots and the sections below it."""

    def __init__(self, model, fleet, **options):
        with warnings.catch_warnings(action="ignore"):
            self.fit = jr.fit(model, fleet)
        options = {"backtest": False, "unit": fleet.account.unit} | options
        self.found = Findings(Subject({"model": self.fit}, **options))
        for job in self.found.jobs.values():
            job()
        page = first_screen(self.found)

        def texts(markup):
            return [html.unescape(text) for text in re.findall(r">([^<>]+)<", f">{markup}<")]

        cards = map(texts, re.findall(r'<div class="card">(.*?)</div>', page))
        self.cards = {question: " | ".join(rest) for question, *rest in cards}
        self.doubts = texts("".join(re.findall(r'<ul class="doubts">(.*?)</ul>', page)))
        self.rows = list(map(texts, re.findall(r"<tr>(.*?)</tr>", page)))
        self.text = " ".join(texts(page))

    def __getitem__(self, start):
        return next(text for question, text in self.cards.items() if question.startswith(start))


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def simulated(truth, systems=40, end=10, key=0):
    return Screen(truth, jr.simulate(truth, jr.Design(systems, end), key=key))


@pytest.mark.slow
def test_a_repair_under_a_falling_hazard_raises_the_rate():
    screen = simulated(jr.RepairProcess(jr.Weibull(1, 0.5), jr.KijimaII(0.3)), systems=100)
    assert screen["Is the fleet"].startswith("No |")
    assert screen["What do repairs"].startswith("A repair raises the rate of failure about")
    assert numbers(screen["What do repairs"])[0] == pytest.approx(0.3**-0.5, abs=0.2)
    assert "removes" not in screen.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "repair", "wear", "effect"),
    [
        (jr.Weibull(3, 2), jr.Minimal(), "Yes | Failures come faster", "as it was before"),
        (jr.Weibull(0.5, 0.6), jr.Minimal(), "No | Failures have become rarer", "as it was before"),
        (jr.Weibull(1, 1), jr.Minimal(), "No sign of it", "as it was before"),
        (jr.Weibull(1, 3), jr.Perfect(), "Yes, but upkeep", "as good as new"),
        (jr.Weibull(1, 0.6), jr.Perfect(), "No | Failures are likeliest", "raises the rate"),
        (jr.Weibull(2, 3), jr.KijimaII(0.3), "Yes", r"removes about (6[5-9]|7[0-5])% of the wear"),
        (jr.Weibull(2, 3), jr.KijimaI(0.2), "Yes", r"about (7[5-9]|8[0-5])% of the wear since"),
    ],
)
def test_wear_and_repairs(baseline, repair, wear, effect):
    screen = simulated(jr.RepairProcess(baseline, repair))
    assert screen["Is the fleet"].startswith(wear)
    assert re.search(effect, screen["What do repairs"])


@pytest.mark.slow
def test_with_a_constant_hazard_no_wear_is_said_to_be_removed():
    fleet = jr.simulate(jr.RepairProcess(jr.Exponential(1)), jr.Design(40, 10), key=0)
    assert "removes" not in Screen(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet).text


@pytest.mark.slow
def test_maintenance_under_a_falling_hazard_does_harm():
    truth = jr.RepairProcess(jr.Weibull(1, 0.5), pm={"pm": jr.ARA(0.9)})
    fleet = jr.simulate(truth, jr.Design(80, 10, maintenance=jr.Periodic(2)), key=0)
    assert "Maintenance 'pm' raises the rate of failure" in Screen(truth, fleet)["What do repairs"]


@pytest.mark.slow
def test_the_present_mtbf_and_the_forecast_are_near_the_truth():
    screen = simulated(jr.RepairProcess(jr.Weibull(3, 2)))
    assert numbers(screen["Present MTBF"])[0] == pytest.approx(9 / (2 * 10.08), rel=0.15)
    _, lower, upper, _ = numbers(screen["What to expect"])
    assert lower < 40 * (12**2 - 10**2) / 9 < upper
    assert screen["Which to see"].startswith("None stands out")


def one_machine(power, **options):
    """240 stoppages in two years: 60% seals of 2 hours, 30% belts of 4, and 10% motors of 30."""
    rng = np.random.default_rng(0)
    hours = np.sort(17_520 * rng.random(240) ** power)
    part = rng.permutation(np.repeat(["seal", "belt", "motor"], [144, 72, 24]))
    down = pd.Series(part).map({"seal": 2, "belt": 4, "motor": 30}).to_numpy()
    when = pd.Timestamp("2022-01-01") + pd.to_timedelta(hours + np.cumsum(down) - down, "h")
    log = {"date": when, "part": part, "down": down}
    return jr.Fleet.from_frame(
        log, cause="part", downtime="down", downtime_unit="hours", end="2024-03-01", **options
    )


@pytest.mark.parametrize("origin", ["unknown", "2022-01-01"])
def test_one_machine_of_unknown_age(origin):
    screen = Screen(CONSTANT, one_machine(0.6, in_service=origin, entry="2022-01-01"))
    assert screen["Are failures coming faster?"].startswith("Yes")
    assert not re.search(r"\bage|only one system", screen.text)
    assert "wear" not in str(screen.cards)
    assert screen["What fails most"].startswith(
        "seal: 60% of the failures | Then belt 30%, motor 10%"
    )
    assert "most downtime comes from motor" in screen["What fails most"]
    assert numbers(screen["MTTR and"])[:2] == pytest.approx(
        [5.4, 100 - 100 * 1296 / (790 * 24)], abs=0.05
    )


def network():
    """400 pipes, of which a quarter are stubs. A rate per metre is ten times as high in iron."""
    rng = np.random.default_rng(0)
    length = np.where(
        np.arange(400) % 4, rng.uniform(80, 400, 400), rng.uniform(2, 10, 400)
    ).round()
    material = np.where(np.arange(400) % 5, "PVC", "iron")
    rate = np.where(material == "iron", 0.02, 0.002) * np.where(length < 11, 2, 1)
    pipes = np.repeat(np.arange(400), rng.poisson(rate * length))
    register = {"system": np.arange(400), "installed": [2000] * 400, "metres": length}
    register |= {"material": material, "stub": length < 11}
    register |= {f"note {i}": ["1", "2", "n.k.", "3"] * 100 for i in range(7)}
    when = np.datetime64("2000-01-02") + rng.integers(0, 3650, len(pipes))
    pipes[rng.random(len(pipes)) < 0.27] += 1000
    with pytest.warns(UserWarning):
        return jr.Fleet.from_frame(
            {"system": pipes, "date": when},
            register=register | {"size": np.log(length)},
            end="2010-01-01",
            unit="years",
            unmatched="drop",
            ties="keep",
        )


def test_a_network_gets_a_list_worth_acting_on_and_hears_of_its_loss_first():
    fleet = network()
    model = jr.RepairProcess(jr.Exponential(), covariates=["material", "size", "stub"])
    screen = Screen(model, fleet, length="metres")
    assert screen.doubts[0].startswith("30% of the events are left out: 131 rows")
    assert "note" not in " ".join(screen.doubts)
    header, *rows = screen.rows
    top = pd.DataFrame(rows, columns=header)
    assert (set(top.material), len(top)) == ({"iron"}, 5)
    assert top.metres.astype(float).min() >= 80
    past = jr.describe(fleet).by_system().failures
    assert top["past failures"].astype(int).tolist() == past[top.system.astype(int)].tolist()
    assert "at the rate of the next month" in screen["Present MTBF"]


@pytest.mark.parametrize(
    ("value", "unit", "words"),
    [
        (1 / 12, "years", "1 month"),
        (0.25, "days", "6 hours"),
        (0.01, "years", "3.65 days"),
        (0.5, None, "0.5 units of time"),
        (1234.5, "km", "1,230 km"),
    ],
)
def test_spans_are_in_a_natural_unit(value, unit, words):
    assert span(value, unit) == words


def test_the_test_of_fit_for_large_fleets_keeps_its_size_and_has_power():
    rng = np.random.default_rng(0)

    def rejected(shape):
        lives, ends = rng.weibull(shape, 1000), rng.exponential(2, 1000)
        gaps, censored = np.minimum(lives, ends), lives > ends
        return chi_squared(gaps * np.sum(~censored) / gaps.sum(), censored).test.p_value < 0.05

    assert 0.01 < np.mean([rejected(1) for _ in range(1000)]) < 0.05
    assert np.mean([rejected(1.25) for _ in range(100)]) > 0.9
