"""Forecasts and maintenance decisions."""

__all__: list[str] = []
