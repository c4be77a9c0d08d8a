"""Models: a log-likelihood and, for a process, its state rule."""

from .model import AbstractModel, log_likelihood
from .repair_process import RepairProcess

__all__ = ["AbstractModel", "RepairProcess", "log_likelihood"]
