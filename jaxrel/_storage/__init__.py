"""Saved models, fits and studies, and the cache of compiled programs."""

from .cache import enable_compilation_cache

__all__ = ["enable_compilation_cache"]
