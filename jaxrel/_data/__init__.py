"""Tables of events: reading, checks and padded arrays."""

__all__: list[str] = []
