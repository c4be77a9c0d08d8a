"""The library's errors and warnings."""


class DataError(ValueError):
    """The data cannot be used. The message names the system, the row, the cause and a remedy."""


class ModelError(ValueError):
    """A model is ill-formed: a parameter out of range, a negative hazard, an unsound mix."""


class FitWarning(UserWarning):
    """A result was returned, but some of its numbers should not be taken at face value."""
