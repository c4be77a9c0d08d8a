"""Checks before and after a fit."""

__all__: list[str] = []
