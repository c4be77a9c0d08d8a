"""Programs written against earlier releases keep working. Never edit the files in released/.

Those of 48d8f96 are plain programs. Those in released/87ed9f0 are the code blocks of its manual,
each with the output that the manual showed.
"""

import functools
import inspect
import math
import re
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from test_docs import BLOCK, assert_same_numbers

import jaxrel as jr

RELEASED = Path(__file__).parent / "released"
QUICK = {"readme", "first-steps"}
PROGRAMS = [
    pytest.param(path, id=path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
    for path in sorted(RELEASED.glob("*.txt"))
]
PAGES = [
    pytest.param(path, id=path.stem, marks=[] if path.stem == "readme" else [pytest.mark.slow])
    for path in sorted(RELEASED.glob("87ed9f0/*.txt"))
]
# The results that the manual of 87ed9f0 gave in comments, by page.
COMMENTED = {
    "causes": ["'seal.scale', 'seal.shape', 'q', 'seal.load', 'shaft.scale'"],
    "counts": ["10 ["],
    "data": [
        "Fleet(2 systems, 2 failures, 1 'overhaul', exposure 950, columns 'load')",
        "4 985.0",
        "[214. 0. 0.] [759. 500. 500.]",
        "[579. 320. 320.]",
        "2022-06-30",
        "1 row not in the register, of system 'W9' (row 4 of log 1)",
    ],
    "models": [
        "['scale', 'shape', 'rho', 'overhaul.rho', 'load', 'variance']",
        "['scale', 'shape', 'renewal.shape']",
    ],
}
COMMENTED_NUMBER = {"inference": -math.log(0.05) / 3000, "papers": 0.00102}
# Results that were wrong. In the tutorial, a service that was overdue at the start was lost.
CORRECTED = {"181,559 expected, at most 224,000": "165,292 expected, at most 208,000"}

pytestmark = pytest.mark.filterwarnings("default::jaxrel.FitWarning")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jr, "enable_compilation_cache", lambda *folder: None)


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_programs_of_the_released_manual_run(program):
    exec(compile(program.read_text("utf-8"), program, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES)
def test_the_programs_of_87ed9f0_give_the_results_that_its_manual_showed(page, capsys, monkeypatch):
    """The words around a result may change from one release to the next, but not its numbers."""
    if page.stem == "pipe-network":
        # Calendar effects, which came later, are meant to widen a dated fleet's intervals.
        # tests/test_docs.py checks the same program with them.
        for name in ("forecast", "backtest"):
            monkeypatch.setattr(jr, name, functools.partial(getattr(jr, name), calendar=False))
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for wrong, right in CORRECTED.items():
        text = text.replace(wrong, right)
    words = []
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))
        # A table may gain a column, and must not be cut or folded for that.
        with pd.option_context("display.width", 1000, "display.max_columns", None):
            exec(compile(lines_above + block[1], page, "exec"), namespace)
        printed = capsys.readouterr().out
        words += printed.split()
        if block[2] is not None:
            assert_same_numbers(printed, block[2])
    assert "jr" in namespace
    for result in COMMENTED.get(page.stem, []):
        assert result in " ".join(words)
    if page.stem in COMMENTED_NUMBER:
        numbers = [float(number) for number in re.findall(r"\d+\.\d+", " ".join(words))]
        assert pytest.approx(COMMENTED_NUMBER[page.stem], rel=0.005) in numbers


def test_every_released_name_takes_its_released_arguments():
    for line in (RELEASED / "interface.lst").read_text("utf-8").splitlines():
        name, _, arguments = line.partition("(")
        item = functools.reduce(getattr, name.split("."), jr)
        if not arguments:
            continue
        now = dict(inspect.signature(item).parameters)
        now.pop("self", None)
        leading, _, keywords = arguments.partition("*, ")
        before = [re.findall(r"(?:^|, )\**([a-z_]\w*)(?==|, |\)$)", x) for x in (leading, keywords)]
        assert list(now)[: len(before[0])] == before[0], line
        assert set(before[1]) <= now.keys(), line
        for added in now.keys() - {*before[0], *before[1]}:
            assert now[added].default is not inspect.Parameter.empty, line
