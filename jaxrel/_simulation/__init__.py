"""Designs, maintenance policies and the simulator."""

__all__: list[str] = []
