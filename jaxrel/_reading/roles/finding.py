"""Finding the column of one role, by the name that an option gives or by its usual name."""

from collections.abc import Mapping

import numpy as np

from ..._core.messages import option, use
from ..._data.names import name_key, quoted
from ..notices import refuse
from ..values.cells import CellReader
from ..values.dates import looks_like_dates
from ..values.table import Column, Table
from . import guesses

BOUNDS = ("in_service", "entry", "end", "retired")
_SURPYVAL = {"system": "i", "event": "c", "count": "n", "entry": "tl", "end": "tr"}
_ONLY_IF_NAMED = ("count", "cause", "restored", "downtime", "retired")
# The pairs of roles that one column may have.
SHARED = ({"event", "cause"}, {"in_service", "entry"})


def clock_names(options: Mapping[str, object]) -> set[str]:
    """The keys of the names that the column of times may have."""
    return _keys(options, "time", "gap", "stop", "start") or {"time", "gap", "stop", "date", "x"}


def label_names(options: Mapping[str, object]) -> set[str]:
    """The keys of the names of columns that hold labels, even if those look like numbers."""
    named = _keys(options, "system", "register_system", "event", "cause", "categories")
    return {"system", "event", "i", "c", "type"} | named


def _keys(options: Mapping[str, object], *chosen: str) -> set[str]:
    given = [options[option] for option in chosen if options.get(option)]
    names = [str(x) for one in given for x in (one if isinstance(one, list | tuple) else [one])]
    return {name_key(part) for name in names for part in (name, *name.split(","))}


def find_clock(table: Table, options: Mapping[str, object]) -> tuple[str, Column]:
    """The option that the layout is named after (time, gap or stop), and its column."""
    given = [option for option in ("time", "gap", "stop") if option in options]
    if len(given) > 1 or ("start" in options and given not in ([], ["stop"])):
        refuse(
            "Give one layout: ",
            option("time"),
            ", or ",
            option("gap"),
            ", or ",
            option("start"),
            " with ",
            option("stop"),
            ".",
        )
    if given:
        return given[0], table.require(options[given[0]], given[0])
    start = table.find(options.get("start", "start"))
    if start and options.get("restored") and ("start" in options or not table.find("time")):
        return "time", start
    usual = {"time": "time", "gap": "gap", "stop": "stop", "date": "time", "x": "time"}
    for name in ["stop"] if "start" in options else usual:
        column = table.find(name)
        if column:
            if name == "date" and "date_format" not in options and not looks_like_dates(column):
                _refuse_part_of_date(table, column)
            return usual[name], column
    end = table.find("end") if start else None
    if end:
        return "stop", end
    likely = guesses.clock(CellReader(table), table.columns) if "start" not in options else {}
    refuse(
        f"No column of times was found: {table.describe_columns()}. Name it with ",
        option("time"),
        " (cumulative times or dates), ",
        option("gap"),
        " (times between events), or ",
        option("start"),
        " and ",
        option("stop"),
        ".",
        *([" The likeliest is ", option(**likely), "."] if likely else []),
        **likely,
    )


def _refuse_part_of_date(table: Table, column: Column) -> None:
    """A column `date` may hold the day of the month, beside another with the whole date."""
    cells = CellReader(table)
    numbers = cells.peek_numbers(column)
    if numbers is not None and np.fmax.reduce(numbers, initial=0) <= 31:
        likely = guesses.clock(cells, [other for other in table.columns if other is not column])
        if "time" in likely:
            refuse(
                f"Column {quoted(column.name)} holds no dates. ",
                use(**likely),
                ".",
                **likely,
            )


def usual_column(
    table: Table, clock: Column, options: Mapping[str, object], role: str
) -> Column | None:
    """The column that an option names, or else the one with the role's usual name."""
    if options.get(role) is False:
        return None
    if role in options:
        return table.require(options[role], role)
    names = [] if role in _ONLY_IF_NAMED else [role]
    names += [_SURPYVAL[role]] if name_key(clock.name) == "x" and role in _SURPYVAL else []
    column = next(filter(None, map(table.find, names)), None)
    others = ("system", "event", "start", "count", "cause", "restored", "downtime", *BOUNDS)
    spoken_for = [options.get(x) for x in others if {x, role} not in SHARED]
    for kept in map(options.get, ("columns", "ignore", "categories")):
        if isinstance(kept, list | tuple):
            spoken_for += kept
    taken = column and [table.find(name) for name in spoken_for if isinstance(name, str)]
    return None if column is clock or column in (taken or ()) else column
