"""Grids of settings, and checkpoints."""

import pandas as pd
import pytest

import jaxrel as jr
from jaxrel._studies import studying

pytestmark = pytest.mark.thorough

MODEL = jr.RepairProcess(jr.Weibull(1.0, 2.0))
DESIGN = jr.Design(3, 2.0)


def test_each_cell_is_the_study_of_its_settings(tmp_path):
    grid = jr.study(
        MODEL, DESIGN, grid={"shape": [1.5, 2.0], "systems": [3, 4]}, replicates=40, key=0
    )
    table = grid.summary()
    assert table.index.names == ["shape", "systems", "target"]
    alone = jr.study(
        jr.RepairProcess(jr.Weibull(1.0, 1.5)), jr.Design(4, 2.0), replicates=40, key=0
    )
    pd.testing.assert_frame_equal(table.loc[1.5, 4], alone.summary())
    assert table.loc[(2.0, 3, "shape"), "truth"] == 2
    jr.save(grid, tmp_path / "grid.json")
    assert repr(jr.load(tmp_path / "grid.json")) == repr(grid)
    with pytest.raises(ValueError, match=r"'sytems'.*'systems'"):
        jr.study(MODEL, DESIGN, grid={"sytems": [3]}, key=0)


def test_a_killed_study_resumes_to_the_identical_result(tmp_path, monkeypatch):
    options = {"replicates": 1500, "key": 0, "checkpoint": tmp_path / "run", "chunk": 32}
    plan_study, asked = studying.plan_study, []

    def watched(*arguments):
        planned = plan_study(*arguments)

        def work(indices):
            asked.append(int(indices[0]))
            if asked[-1] > 1000 and not (tmp_path / "killed").exists():
                raise KeyboardInterrupt
            return planned.work(indices)

        return planned._replace(work=work)

    whole = jr.study(MODEL, DESIGN, replicates=1500, key=0)
    monkeypatch.setattr(studying, "plan_study", watched)
    with pytest.raises(KeyboardInterrupt):
        jr.study(MODEL, DESIGN, **options)
    (tmp_path / "killed").touch()
    damaged = sorted((tmp_path / "run").glob("256-*.npz"))[0]
    damaged.write_bytes(damaged.read_bytes()[:200])
    asked.clear()
    assert jr.study(MODEL, DESIGN, **options).summary().equals(whole.summary())
    assert {first for first in asked if first <= 1000} == {0, 256}
    with pytest.raises(ValueError, match="another study"):
        jr.study(MODEL, DESIGN, **options | {"key": 1})
    with pytest.raises(ValueError, match="another study"):
        jr.study(MODEL, DESIGN, fixed={"shape": 2.0}, **options)
