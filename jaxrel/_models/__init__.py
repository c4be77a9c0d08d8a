"""Models: a log-likelihood and, for a process, its state rule."""

from .causes import Causes
from .lifetime import Lifetime
from .likelihood import log_likelihood
from .mixed.mixture import Mixture
from .mixed.terminal import Terminal
from .model import AbstractModel
from .process import AbstractProcess
from .repair.repair_process import RepairProcess
from .trend_renewal import TrendRenewal
from .varying.model import Varying

__all__ = [
    "AbstractModel",
    "AbstractProcess",
    "Causes",
    "Lifetime",
    "Mixture",
    "RepairProcess",
    "Terminal",
    "TrendRenewal",
    "Varying",
    "log_likelihood",
]
