"""Other readings of a table that are plausible, and would change the counts or the exposure."""

from .bounds import doubt_bound
from .clock import doubt_clock, doubt_intervals
from .edges import doubt_edges
from .evidence import Evidence
from .rows import doubt_rows

__all__ = ["Evidence", "raise_doubts"]


def raise_doubts(seen: Evidence) -> None:
    doubt_clock(seen)
    doubt_intervals(seen)
    doubt_edges(seen)
    columns = [column for column in seen.roles.unexplained if not column.blank().all()]
    doubted = doubt_rows(seen, [column for column in columns if seen.in_log(column)])
    for column in columns:
        if column not in doubted:
            doubt_bound(seen, column)
