"""Pure functions over padded arrays, for your own `jit`, `vmap`, `scan`, `shard_map` and `grad`."""

from ._core.signatures import hide_annotations as _hide_annotations
from ._data.events import Events
from ._pure.interface import Estimate, Interval, fit, interval
from ._pure.simulating import simulate

__all__ = ["Estimate", "Events", "Interval", "fit", "interval", "simulate"]

_hide_annotations(globals()[name] for name in __all__)
