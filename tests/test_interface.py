"""What is exported is kept for good, so a change to it must be deliberate."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import jaxrel as jr

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()


def test_names_and_signatures_are_those_on_record(reference):
    headings = [line.split("`")[1] for line in reference.splitlines() if line.startswith("###")]
    assert headings == (ROOT / "tests" / "interface.txt").read_text("utf-8").splitlines()
    assert set(jr.__all__) <= {heading.partition("(")[0] for heading in headings}


def test_nothing_else_looks_public():
    visible = {name for name in vars(jr) if not name.startswith("_")}
    assert visible - {"plot", "datasets", "pure"} == set(jr.__all__)


def test_the_reference_page_is_current(reference):
    stale = (ROOT / "docs" / "api.md").read_text("utf-8") != reference
    assert not stale, "Run python docs/build_api.py."


def test_import_loads_no_heavy_library():
    heavy = {"pandas", "matplotlib", "blackjax", "optax", "scipy.stats"}
    code = f"import sys, jaxrel; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"
