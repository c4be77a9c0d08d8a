"""Designs, maintenance policies and the simulator."""

from .design import Design, Steps
from .policies import AtFailureProbability, AtIntensity, AtTimes, AtVirtualAge, Periodic
from .sampling import simulate

__all__ = [
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "AtVirtualAge",
    "Design",
    "Periodic",
    "Steps",
    "simulate",
]
