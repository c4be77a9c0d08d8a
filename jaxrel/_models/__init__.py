"""Models: a log-likelihood and, for a process, its state rule."""

__all__: list[str] = []
