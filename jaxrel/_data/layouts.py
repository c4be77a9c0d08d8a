"""From a table in any layout to a fleet."""

import numpy as np

from .fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from .options import TableOptions
from .records import RESERVED, Records, assemble
from .table import Table


def fleet_from_table(table: Table, options: TableOptions) -> Fleet:
    import pandas as pd

    rest = dict(table)
    time = rest.pop(options.get("time", "time")).astype(float)
    names = rest.pop(options.get("system", "system"), np.ones(len(time), dtype=int))
    system, ids = pd.factorize(names, sort=True)
    code, maintenance = np.full(len(time), FAILURE), []
    if (events := rest.pop(options.get("event", "event"), None)) is not None:
        index, labels = pd.factorize(events)
        maintenance = sorted(set(labels) - set(RESERVED))
        codes = {label: FIRST_MAINTENANCE + i for i, label in enumerate(maintenance)} | RESERVED
        code = np.array([codes[label] for label in labels])[index]
    entry = None
    if (entries := rest.pop(options.get("entry", "entry"), None)) is not None:
        entry = np.zeros(len(ids))
        np.fmax.at(entry, system, entries.astype(float))
    columns = {k: v.astype(float) if v.dtype.kind in "biuf" else v for k, v in rest.items()}
    rows = np.arange(1, len(time) + 1)
    return assemble(
        Records(ids, system, time, code, rows, tuple(maintenance), columns), entry=entry
    )
