"""The maintenance period, replacement age and failure limit that cost least."""
