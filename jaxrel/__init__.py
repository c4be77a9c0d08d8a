"""Statistics of repairable systems on JAX."""
# ruff: noqa: F403

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._bayes import *
from ._core.errors import DataError as DataError
from ._core.errors import FitWarning as FitWarning
from ._core.errors import ModelError as ModelError
from ._core.precision import enable_double_precision as _enable_double_precision
from ._data import *
from ._decisions import *
from ._diagnostics import *
from ._fit import *
from ._models import *
from ._models.papers import *
from ._parts import *
from ._simulation import *
from ._storage import *
from ._studies import *

_enable_double_precision()


def __getattr__(name: str) -> _ModuleType:
    if name in ("plot", "datasets"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
