"""What fails next, and when to maintain."""

from .forecasting import forecast
from .maintenance import optimal_maintenance
from .replacement import optimal_limit

__all__ = ["forecast", "optimal_limit", "optimal_maintenance"]
