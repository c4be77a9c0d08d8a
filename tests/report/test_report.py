import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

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
    assert all(name in page.pictures[0] for name in names.values())
    assert len(page.pictures) == 6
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
