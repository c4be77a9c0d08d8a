"""Tables of events: reading, checks and padded arrays."""

from .fleet import Fleet
from .reading import read_csv

__all__ = ["Fleet", "read_csv"]
