"""Saved models, fits and studies, and the cache of compiled programs."""

from .cache import enable_compilation_cache
from .files import load, save

__all__ = ["enable_compilation_cache", "load", "save"]
