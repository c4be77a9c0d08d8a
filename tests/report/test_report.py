import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from test_forecast import FLEET, POISSON

import jaxrel as jr


class Page(HTMLParser):
    """A report as a browser would see it: tags, text, and the text inside each picture."""

    def __init__(self, fits, folder, **options):
        super().__init__()
        self.tags, self.text, self.pictures, self.links = set(), "", [], []
        jr.report(fits, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = base64.b64decode(self.links[-1].partition(",")[2])
            self.pictures.append(" ".join(ElementTree.fromstring(svg).itertext()))

    def handle_data(self, data):
        self.text += f"{data} "


def test_a_page_stands_alone_and_users_text_stays_text(tmp_path):
    names = {"a": "<script>alert(1)</script>", "b": "$x$", "c": "a&b"}
    fit = jr.fit(POISSON, jr.Fleet.from_frame(FLEET.to_frame().replace(names)))
    page = Page({"<b>one": fit}, tmp_path, title="<i>Pumps", unit="<u>h", horizon=6)
    assert not page.tags & {"script", "b", "i", "u", "link"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert all(name in page.text for name in [*names.values(), "<b>one", "<i>Pumps", "<u>h"])
    assert all(name in page.pictures[3] for name in names.values())
    assert len(page.pictures) == 8
    assert "too few failures to hold some back" in page.text
    assert not re.search(r"No (plot|forecast|trend test|test of fit|estimates)", page.text)
    for number in (
        f"{fit.params['shape']:.6g}",
        f"{fit.aic:.2f}",
        f"{jr.trend_test(fit.data).p_value:.2g}",
        f"{jr.forecast(fit, horizon=6).total.estimate:.1f} expected",
    ):
        assert number in page.text


def test_a_fit_without_a_maximum_gets_reasons_and_no_forecast(tmp_path):
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(POISSON, jr.Fleet.from_times([[], [], [100]], end=[40, 70, 100]))
    page = Page(fit, tmp_path)
    assert fit.messages[0] in page.text
    assert f"No forecast: the fit's status is '{fit.status}'" in page.text
    assert "No trend test" in page.text


def test_what_is_no_fit_is_refused(tmp_path):
    for wrong in (POISSON, FLEET, [], {}, {"model": POISSON}):
        with pytest.raises(TypeError, match="a fit, or a list or a dict of fits"):
            jr.report(wrong, tmp_path / "report.html")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_the_first_screen_of_a_maintained_fleet(tmp_path):
    truth = jr.RepairProcess(
        jr.Weibull(120, 3), pm={"<pm>": jr.ARA(0.9)}, covariates={"site": {"<b>": 1.0}}
    )
    design = jr.Design(
        12, 730, covariates={"site": ["<a>", "<b>"] * 6}, maintenance=jr.Periodic(100)
    )
    table = jr.simulate(truth, design, key=0).to_frame()
    table["time"] = np.datetime64("2023-01-01") + (86_400 * table.time.to_numpy()).astype("m8[s]")
    fit = jr.fit(truth, jr.Fleet.from_frame(table, in_service="2023-01-01"))
    page = Page(fit, tmp_path, failure_cost=1000, pm_cost=500, title="Pumps")
    summary = page.text[: page.text.index("Rate ratios")]
    expected = jr.forecast(fit, horizon=365, maintenance="continue").total.estimate
    shown = float(re.search(r"About (\d+) failures", summary)[1])
    assert shown == pytest.approx(expected, abs=1)
    for text in (
        "by 31 December 2025",
        f"Maintenance '<pm>' removes about {fit.params['<pm>.rho']:.0%} of the wear",
        "'<pm>' every 100 days, as in the records",
        "Best period of '<pm>'",
        "held back",
    ):
        assert text in summary
    assert f"site '<b>' against '<a>' {np.exp(fit.params['site[<b>]']):.3g} " in page.text
    assert not page.tags & {"b", "pm"}


@pytest.mark.slow
def test_a_rejected_model_and_the_backtest_stand_first(tmp_path):
    times = [
        np.sort(np.append(x, x + 0.01)) for x in (np.array([1.0, 3, 5]), np.array([2, 4.5, 6]))
    ]
    fleet = jr.Fleet.from_times([[*times[0], *np.linspace(8.5, 9.5, 9) ** 1.01], times[1]], end=10)
    summary = Page(jr.fit(jr.RepairProcess(jr.Weibull()), fleet), tmp_path).text.partition(
        "Is the fleet"
    )[0]
    assert all(
        text in summary for text in ("failed a check", "The data reject the model", "held back")
    )


@pytest.mark.slow
def test_the_present_mtbf_under_scrapping_is_that_of_the_systems_in_service(tmp_path):
    truth = jr.RepairProcess(jr.Exponential(0.02), terminal=jr.Terminal(jr.Exponential(0.007)))
    fit = jr.fit(truth, jr.simulate(truth, jr.Design(30, 200), key=0))
    jr.report(fit, tmp_path / "page.html", horizon=1800, unit="days", backtest=False)
    page = (tmp_path / "page.html").read_text("utf-8")
    shown = page.partition("Present MTBF")[2].partition('"answer">')[2].split()[0]
    assert float(shown) == pytest.approx(1 / fit.params["rate"], rel=0.003)
    assert "None stands out" in page


@pytest.mark.slow
def test_parts_that_fail_once_wear_out_with_no_word_of_repairs(tmp_path):
    truth = jr.Lifetime(jr.Weibull(100, 4))
    fit = jr.fit(truth, jr.simulate(truth, jr.Design(60, 100), key=0))
    jr.report(fit, tmp_path / "page.html", backtest=False)
    summary = (tmp_path / "page.html").read_text("utf-8").partition("<nav>")[0]
    assert "the rate of failure rises with age" in summary
    assert "repair" not in summary
