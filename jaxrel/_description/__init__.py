"""The plain figures of a fleet, which need no model: MTBF, MTTR, availability and Pareto tables."""

from .result import Description, describe

__all__ = ["Description", "describe"]
