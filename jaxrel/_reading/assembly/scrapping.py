"""The event `scrapped`, which a model may describe, and which should end a record."""

import numpy as np

from ..._core.messages import use
from ..._data.fleet import SCRAPPED, Fleet
from ..notices import notify


def doubt_scrapping(fleet: Fleet) -> None:
    if SCRAPPED not in fleet.maintenance:
        return
    early = fleet._scrapped & (fleet.time < fleet.end[fleet.system_index])
    if early.any():
        notify(
            f"At {fleet.describe_row(int(np.argmax(early)))}, the record goes on after the "
            "system is 'scrapped'. Only Terminal and mcf(terminal=) leave that time out. To end "
            "each record there, give each system its own end, or ",
            use("retired"),
            ".",
        )
