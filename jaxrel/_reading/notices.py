"""Warnings about data that was read, but may not mean what it seems to."""

from .._core.errors import warn


def notify(message: str) -> None:
    warn(message, UserWarning)
