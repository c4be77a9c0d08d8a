"""Parameters, numerics, precision and errors."""

__all__: list[str] = []
