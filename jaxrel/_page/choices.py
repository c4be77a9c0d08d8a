"""How a choice on the page changes the reader's options. Every function returns new options."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .._data.names import name_key
from .._reading.roles.labels import label_key

Options = dict[str, Any]

CLOCKS = ("time", "gap", "start", "stop")
BOUNDS = ("in_service", "entry", "end", "retired")
# Each role on offer, in the page's words. One that ends in "+" adds a second column to its role.
_SHARED_ROLES = {
    "in_service": "When the system was new",
    "entry": "Start of its records",
    "end": "End of its records",
    "retired": "When it left service",
    "categories": "Keep as categories",
    "ignore": "Ignore",
}
LOG_ROLES = {
    "": "Keep",
    "system": "System id",
    "system+": "System id, second part",
    "time": "Date or age at the event",
    "time+": "Time of day of the event",
    "event": "Type of event",
    "cause": "Cause, or what failed",
    "count": "Count of failures or parts",
    "restored": "End of the outage",
    "restored+": "Time of day of that end",
    "downtime": "Length of the outage",
    "gap": "Time since the last event",
    "start": "Start of an interval",
    "stop": "Stop of an interval",
} | _SHARED_ROLES
REGISTER_ROLES = {
    "": "Keep",
    "register_system": "System id",
    "register_system+": "System id, second part",
} | _SHARED_ROLES
_LISTS = ("categories", "ignore")
# Setting the key removes the options that say the same in another way.
_RIVALS = {
    "time": ("gap", "start", "stop"),
    "gap": ("time", "start", "stop"),
    "start": ("time", "gap"),
    "stop": ("time", "gap"),
    "restored": ("downtime", "downtime_unit"),
    "downtime": ("restored",),
}
# Roles that the reader gives to a column by its name alone, unless they are switched off.
_BY_NAME = ("system", "event", "count", *BOUNDS)


class Place(NamedTuple):
    """A `column`, among the `names` of its table."""

    column: str
    names: Collection[str]
    in_register: bool


def _columns(value: object, names: Collection[str]) -> list[str]:
    """The columns that an option names, spelt as in `names` where they are among them."""
    if isinstance(value, str):
        value = [value] if value in names else value.split(",")
    spellings = {name_key(name): name for name in names}
    given: list[str] = value if isinstance(value, list) else []
    return [x if x in names else spellings.get(name_key(x), x) for x in given]


def role_of(place: Place, options: Mapping[str, Any], found: Mapping[str, str]) -> str:
    """A column's role, from the options or else from what the reader `found` by itself."""
    roles = REGISTER_ROLES if place.in_register else LOG_ROLES
    for role in roles:
        value = options.get(role, found.get(role))
        if role == "register_system" and role not in options:
            value = found.get(role, options.get("system"))
        own = [name for name in _columns(value, place.names) if name in place.names]
        if place.column in own:
            return f"{role}+" if own[0] != place.column and f"{role}+" in roles else role
    return ""


def with_role(options: Options, place: Place, role: str, found: Mapping[str, str]) -> Options:
    """Give a column a role, and take from it the one that it had."""
    if role not in (REGISTER_ROLES if place.in_register else LOG_ROLES):
        raise ValueError(f"{role!r} is no role of such a column.")
    changed = _without_role(options, place, role_of(place, options, found).rstrip("+"))
    name = role.rstrip("+")
    if not name:
        return changed
    columns = _columns(changed.get(name, found.get(name)), place.names)
    columns = [column for column in columns if column != place.column]
    if name in BOUNDS:
        columns = []
    elif role == name and name not in _LISTS:
        # Other logs keep their own name for the column.
        columns = [column for column in columns if column not in place.names]
    columns.append(place.column)
    return with_values(
        changed, {name: columns if len(columns) > 1 or name in _LISTS else columns[0]}
    )


def _without_role(options: Options, place: Place, role: str) -> Options:
    if not role:
        return options
    rest = [name for name in _columns(options.get(role), place.names) if name != place.column]
    changed = {name: value for name, value in options.items() if name != role}
    if rest:
        changed[role] = rest if len(rest) > 1 or role in _LISTS else rest[0]
    elif role == "in_service":
        changed[role] = "unknown"
    elif role in _BY_NAME and (role not in options or name_key(place.column) == name_key(role)):
        changed[role] = False
    if role == "event" and not rest:
        changed.pop("labels", None)
    return changed


def with_values(options: Options, values: Mapping[str, Any]) -> Options:
    """Set options, where None removes one. Lists of columns grow, and mappings are merged."""
    changed = dict(options)
    for name, value in values.items():
        if value is None:
            changed.pop(name, None)
            continue
        for rival in _RIVALS.get(name, ()) if value else ():
            changed.pop(rival, None)
        old = changed.get(name)
        if name == "event" and old not in (None, value) and not isinstance(value, list):
            changed.pop("labels", None)
        if name in _LISTS and old:
            value = list(dict.fromkeys([*old, *value]))
        elif name == "labels" and old:
            keys = set(map(label_key, value))
            value = {label: x for label, x in old.items() if label_key(label) not in keys} | value
        elif name in ("exclude", "where") and old:
            value = old | value
        changed[name] = value
    return changed


def with_filter(options: Options, column: str, excluded: list[str] | None) -> Options:
    """Leave out the rows with these values in a column. None removes the filter."""
    changed = dict(options)
    for name in ("where", "exclude"):
        rest = {k: v for k, v in changed.pop(name, {}).items() if name_key(k) != name_key(column)}
        if name == "exclude" and excluded is not None:
            rest[column] = excluded
        if rest:
            changed[name] = rest
    return changed
