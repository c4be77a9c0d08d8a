"""Models: a log-likelihood and, for a process, its state rule."""

from .likelihood import log_likelihood
from .model import AbstractModel
from .process import AbstractProcess
from .repair_process import RepairProcess

__all__ = ["AbstractModel", "AbstractProcess", "RepairProcess", "log_likelihood"]
