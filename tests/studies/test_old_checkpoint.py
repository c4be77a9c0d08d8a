import numpy as np
import pytest

import jaxrel as jr
from jaxrel._studies.checkpoint import resumable
from jaxrel._studies.table import Arrays


def test_a_checkpoint_of_the_first_format_is_kept_aside_and_not_trusted(tmp_path):
    (tmp_path / "settings.sha256").write_text("0a" * 32)
    np.savez(tmp_path / "4-7-4.npz", np.array(["x"]), np.zeros(4))
    with pytest.warns(jr.FitWarning, match="runs afresh"):
        work = resumable(lambda indices: Arrays(x=indices * 1.0), tmp_path, "settings")
    assert work(np.arange(4, 8))["x"].tolist() == [4, 5, 6, 7]
    assert (tmp_path / "format-1" / "4-7-4.npz").exists()
