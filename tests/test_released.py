"""Programs written against release 48d8f96 keep working. Never edit the files in released/."""

import functools
import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import jaxrel as jr

RELEASED = Path(__file__).parent / "released"
QUICK = {"readme", "first-steps"}
PROGRAMS = [
    pytest.param(path, id=path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
    for path in sorted(RELEASED.glob("*.txt"))
]


@pytest.mark.filterwarnings("default::jaxrel.FitWarning")
@pytest.mark.parametrize("program", PROGRAMS)
def test_the_programs_of_the_released_manual_run(program, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jr, "enable_compilation_cache", lambda *folder: None)
    exec(compile(program.read_text("utf-8"), program, "exec"), {"__name__": "__main__"})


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
