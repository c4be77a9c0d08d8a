"""Event histories as arrays."""

from .fleet import Fleet

__all__ = ["Fleet"]
