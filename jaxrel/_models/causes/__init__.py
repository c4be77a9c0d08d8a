"""`Causes`: several kinds of failure, each with a process of its own."""

from .model import Causes

__all__ = ["Causes"]
