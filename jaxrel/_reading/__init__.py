"""Files, data frames and lists to a checked `Fleet`.

`pipeline` runs the steps. Below it, `formats` turns bytes into tables, `values` turns cells into
numbers and dates, `roles` says what each column and label is, `assembly` builds the histories, and
`doubts` looks for other readings that would change the result.
"""

from .files import read_csv

__all__ = ["read_csv"]
