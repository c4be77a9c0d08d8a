"""Files, data frames and lists to a checked `Fleet`."""

from .._data.fleet import Fleet
from .files import fleet_from_frame, fleet_from_lists, read_csv
from .inspections import fleet_from_counts, fleet_from_lifetimes

__all__ = ["read_csv"]

Fleet._read_frame = staticmethod(fleet_from_frame)
Fleet._read_lists = staticmethod(fleet_from_lists)
Fleet._read_counts = staticmethod(fleet_from_counts)
Fleet._read_lifetimes = staticmethod(fleet_from_lifetimes)
