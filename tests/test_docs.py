"""The code in the README, the docs and examples/ runs, and their links lead somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest

import jaxrel as jr
from jaxrel._cli.arguments import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.M | re.S
)
COMMAND = re.compile(r"^```console\n\$ jaxrel (.*?)\n(.*?)^```", re.M | re.S)
LINK = re.compile(r'(?:\]\(|<img src=")(?!http)([\w./-]*)#?([\w-]*)[)"]')
NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?")
SLOW = re.compile(
    r"paper_.*|network|cluster|demo|own_baseline|papers|studies|decisions|diagnostics"
    r"|estimator_table|pure|vmap_table|influence|hawkes|inverse_gaussian_frailty|law_of_pairs"
    r"|varying|crews_within_sites|wiener_degradation|causes|counts|cox|lifetimes"
    r"|growth|availability|backtest|models|bayes|README|choosing"
)
THOROUGH = {"tutorial", "pipe-network", "new-model"}

pytestmark = pytest.mark.filterwarnings("default::jaxrel.FitWarning")


def cases(paths):
    for path in paths:
        marks = [pytest.mark.slow] if SLOW.fullmatch(path.stem) else []
        marks += [pytest.mark.thorough] if path.stem in THOROUGH else []
        yield pytest.param(path, id=path.name, marks=marks)


def assert_reads_the_same(printed, shown):
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split(), printed
    assert_same_numbers(printed, shown)


def assert_same_numbers(printed, shown):
    """The numbers are as close as simulated figures are from one JAX to another."""
    for found, given in zip(NUMBER.finditer(printed), NUMBER.finditer(shown), strict=True):
        value, expected = (float(x[0].replace(",", "")) for x in (found, given))
        last_digit = 10.0 ** -len(given[1] or "")
        assert value == pytest.approx(expected, rel=0.02, abs=1.01 * last_digit), printed


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    # The tests have a cache of their own, and leave the user's alone.
    monkeypatch.setattr(jr, "enable_compilation_cache", lambda *folder: None)


@pytest.mark.parametrize(
    "page", list(cases(p for p in PAGES if BLOCK.search(p.read_text("utf-8"))))
)
def test_the_code_of_a_page_runs_and_prints_what_the_page_shows(page, capsys):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_above + block[1], page, "exec"), namespace)
        printed = capsys.readouterr().out
        if block[2] is not None:
            assert_reads_the_same(printed, block[2])
    for arguments, shown in COMMAND.findall(text):
        assert main(shlex.split(arguments)) == 0
        assert_reads_the_same(capsys.readouterr().out, shown)


@pytest.mark.parametrize("script", list(cases(sorted(ROOT.glob("examples/*.py")))))
def test_an_example_runs_and_prints(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
