"""What a row is, as a number: a `Fleet.kind`, or one of the codes for rows without an event."""

from ..._data.fleet import FAILURE, OUTAGE_END, OUTAGE_START

# Rows without an event. Codes rise in the order that rows take at one time, after the events.
CHANGE, UP, ENTRY, RESUME, PAUSE, DOWN, END = range(1001, 1008)
RESERVED = {
    "failure": FAILURE,
    "change": CHANGE,
    "entry": ENTRY,
    "resume": RESUME,
    "pause": PAUSE,
    OUTAGE_START: DOWN,
    OUTAGE_END: UP,
    "end": END,
}
# Rows with a blank label, those that `labels=` leaves out, and those that anything else does.
BLANK, LEFT_OUT, FILTERED = -1, -2, -3
NO_ROWS = "There are no rows. A fleet needs at least one failure or end of record."
