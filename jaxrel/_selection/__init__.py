"""The choice of a model for a fleet: the usual candidates, fitted and ranked by AIC."""

from .result import Selection
from .selecting import select

__all__ = ["Selection", "select"]
