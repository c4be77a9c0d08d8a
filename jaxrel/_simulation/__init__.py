"""Designs, maintenance policies and the simulator."""

from .design import Design
from .policies import AtFailureProbability, AtIntensity, AtTimes, AtVirtualAge, Periodic
from .schedule import Steps

__all__ = [
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "AtVirtualAge",
    "Design",
    "Periodic",
    "Steps",
]
