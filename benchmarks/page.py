"""The processor time that the page needs to answer each choice, on a log of 100,000 rows."""

import json
import time

import numpy as np
import pandas as pd

from jaxrel._page.view import view
from jaxrel._page.workspace import Workspace

ROWS, SYSTEMS = 100_000, 5_000
random = np.random.default_rng(0)
ids = np.array([f"EQ-{i:05d}" for i in range(SYSTEMS)])
opened = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.uniform(0, 3650, ROWS), "D")
closed = opened + pd.to_timedelta(random.exponential(5, ROWS), "h")
log = {
    "Order": np.arange(ROWS) + 10**6,
    "Equipment": random.choice(ids, ROWS),
    "Reported": opened.strftime("%d.%m.%Y %H:%M"),
    "Closed": closed.strftime("%d.%m.%Y %H:%M"),
    "Type": random.choice(["ZM1", "ZM2", "ZM3"], ROWS),
    "Status": random.choice(["done", "done", "void"], ROWS),
    "Part": random.choice(list("ABCDEFG"), ROWS),
    "Cost": random.gamma(2, 300, ROWS).round(2),
    "Text": [f"Leak at flange {i} checked" for i in range(ROWS)],
    "Crew": random.choice(list("xyz"), ROWS),
}
register = {"Equipment": ids, "Installed": random.integers(1980, 2014, SYSTEMS)}
log_file, register_file = (pd.DataFrame(x).to_csv(index=False).encode() for x in (log, register))

space = Workspace()
steps = {
    "open the log": lambda: space.add_file("log.csv", log_file),
    "add the register": lambda: space.add_file("register.csv", register_file),
    "choose the events": lambda: space.set_role(space.sheets[0], "Type", "event"),
    "give the labels": lambda: space.set_values({"labels": {"ZM1": "failure", "*": "pm"}}),
    "move the start": lambda: space.set_values({"entry": "2016-01-01"}),
    "move the end": lambda: space.set_values({"end": "2023-01-01"}),
    "filter": lambda: space.set_values({"exclude": {"Status": ["void"]}}),
    "choose the causes": lambda: space.set_role(space.sheets[0], "Part", "cause"),
    "choose the outages": lambda: space.set_role(space.sheets[0], "Closed", "restored"),
    "change a label": lambda: space.set_values({"labels": {"ZM3": "failure"}}),
}
for name, step in steps.items():
    start = time.process_time()
    step()
    json.dumps(view(space))
    print(f"{name:20}{time.process_time() - start:.2f} s")
