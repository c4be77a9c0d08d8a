"""Baselines, repair effects and frailty."""

__all__: list[str] = []
