"""Files to fleets."""

from typing import Any, Unpack

from .fleet import Fleet
from .options import TableOptions


def read_csv(source: Any, **options: Unpack[TableOptions]) -> Fleet:
    """Read a fleet from a file with the columns `system`, `time` and `event`."""
    import pandas as pd

    return Fleet.from_frame(pd.read_csv(source), **options)
