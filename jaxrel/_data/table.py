"""Named columns of equal length, whatever held them."""

from typing import Any

import numpy as np

from .names import ByName


class Table(ByName[np.ndarray]):
    @classmethod
    def from_frame(cls, frame: Any) -> "Table":
        return cls({str(name): np.asarray(frame[name]) for name in frame})
