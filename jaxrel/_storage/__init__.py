"""Saved models, fits and studies."""

__all__: list[str] = []
