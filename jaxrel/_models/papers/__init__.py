"""The models of the five papers."""

__all__: list[str] = []
