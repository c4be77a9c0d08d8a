"""Monte Carlo studies and the bootstrap."""

__all__: list[str] = []
