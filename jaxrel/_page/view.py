"""What the browser shows of a workspace, as plain JSON values."""

import dataclasses
import shlex
from collections import Counter
from typing import Any

import numpy as np
import scipy.special  # noqa: F401  (loaded now, so that the first answer does not wait for it)

from .._data.account import EMPTY
from .._data.fleet import Fleet
from .._data.names import counted, name_key
from .._data.periods import period_names
from .._data.spans import span
from .._description import describe
from .._models.columns import CAUSE, is_numeric
from .._reading import survey
from .._reading.roles.labels import OTHERS, label_key
from .._reading.values.table import Column
from .._report.priorities import traits
from . import choices
from .wording import as_parts
from .workspace import USES, Sheet, Workspace

Json = dict[str, Any]

# Fifty years by month still have a pixel for each bar.
_MOST_BARS = 600
# Bars of a log without dates: enough to show a shape, and few enough to hold several events.
_BANDS_OF_AGE = 50
# A covariate with more levels than this is an id or a remark.
_MOST_LEVELS = 30


def view(space: Workspace) -> Json:
    reading, account = space.reading, space.reading.notes.account
    fleet = reading.fleet
    in_intervals = "start" in reading.notes.roles or "change" in reading.notes.meanings.values()
    doubts = [text for text in account.doubts if text not in account.loss]
    return {
        "revision": space.revision,
        "canUndo": bool(space.history),
        "uses": list(USES.items()),
        "sheets": [_sheet(space, sheet) for sheet in space.sheets],
        "options": space.options,
        "guessed": sorted(space.guessed),
        "labels": _labels(space),
        "filters": _filters(space),
        "chart": _chart(space),
        "problem": as_parts(reading.problem) if reading.problem and space.sheets else None,
        "doubts": [as_parts(text) for text in filter(None, [account.loss, *doubts])],
        "leftOut": [as_parts(x.message) for x in account.left_out if x.reason != EMPTY],
        "assumed": [as_parts(text) for text in account.assumptions],
        "fleet": None
        if fleet is None
        else _fleet(fleet, in_intervals) | {"command": _command(space)},
    }


def _sheet(space: Workspace, sheet: Sheet) -> Json:
    table, in_register = space.table_of(sheet), sheet is space.register
    columns = [] if table is None else survey.survey(table)
    names, found = [column.name for column in columns], space.reading.notes.roles
    described = []
    for column in columns:
        role = choices.role_of(choices.Place(column.name, names, in_register), space.options, found)
        own = dataclasses.asdict(dataclasses.replace(column, labels=None))
        guessed = role.rstrip("+") in space.guessed
        described.append(own | {"role": role, "guessed": guessed, "few": column.labels is not None})
    return {
        "title": sheet.title,
        "use": sheet.use,
        "rows": None if table is None else len(table.rows),
        "columns": described,
        "roles": list((choices.REGISTER_ROLES if in_register else choices.LOG_ROLES).items()),
    }


def _named(space: Workspace, sheets: list[Sheet], names: list[str]) -> list[Column]:
    tables, keys = filter(None, map(space.table_of, sheets)), set(map(name_key, names))
    return [c for table in tables for c in table.columns if name_key(c.name) in keys]


def _rows_by_label(columns: list[Column]) -> list[tuple[str, int]]:
    rows: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for column in columns:
        for label, count in column.remembered(survey.rows_by_label).items():
            rows[spellings.setdefault(label_key(label), label)] += count
    return rows.most_common()


def _labels(space: Workspace) -> Json | None:
    """The labels of the column of events, each with its rows and any meaning that it has."""
    notes = space.reading.notes
    event = space.options.get("event", notes.roles.get("event"))
    columns = _named(space, space.logs, event if isinstance(event, list) else [event or ""])
    if not event or not columns:
        return None
    meanings = {label_key(text): meaning for text, meaning in notes.meanings.items()}
    meanings = {key: meaning for key, meaning in meanings.items() if key in notes.stated_labels}
    meanings |= {label_key(k): v for k, v in space.options.get("labels", {}).items()}
    counts = _rows_by_label(columns)
    listed, rest = counts[: survey.MOST_LABELS], counts[survey.MOST_LABELS :]
    rows = [{"label": label, "text": label or "(blank)", "rows": count} for label, count in listed]
    if rest:
        text = counted(len(rest), "rarer label")
        rows.append({"label": OTHERS, "text": text, "rows": sum(count for _, count in rest)})
    for row in rows:
        key = label_key(row["label"])
        # The empty text leaves rows out, as in a recipe, and None is no answer yet.
        row["meaning"] = meanings[key] or "" if key in meanings else None
    return {"column": columns[0].name, "rows": rows}


def _filters(space: Workspace) -> list[Json]:
    register, filters = [space.register] if space.register else [], []
    for option in ("where", "exclude"):
        for name, given in space.options.get(option, {}).items():
            keys = set(map(label_key, given if isinstance(given, list) else [given]))
            columns = _named(space, space.logs, [name]) or _named(space, register, [name])
            values = []
            for label, rows in _rows_by_label(columns)[: survey.MOST_LABELS]:
                is_kept = (label_key(label) in keys) == (option == "where")
                values.append({"label": label, "rows": rows, "kept": is_kept})
            filters.append({"column": name, "values": values})
    return filters


def _as_numbers(moments: np.ndarray) -> np.ndarray:
    """Dates as JavaScript counts them, and ages as they are."""
    is_dated = moments.dtype.kind == "M"
    return moments.astype("datetime64[ms]").astype(np.int64) if is_dated else moments


def _chart(space: Workspace) -> Json | None:
    notes = space.reading.notes
    counts = survey.events_per_period(notes, space.options, _MOST_BARS)
    if counts is not None and counts.edges.dtype.kind != "M":
        counts = survey.events_per_period(notes, space.options, _BANDS_OF_AGE)
    if counts is None:
        return None
    window = None
    if notes.window is not None and notes.window.dtype.kind == counts.edges.dtype.kind:
        window = _as_numbers(notes.window).tolist() if np.isfinite(notes.window).all() else None
    return {
        "dated": counts.edges.dtype.kind == "M",
        "period": counts.period,
        "names": period_names(counts.period, counts.edges),
        "edges": _as_numbers(counts.edges).tolist(),
        "failures": counts.failures.tolist(),
        "other": counts.other.tolist(),
        "labelled": notes.events is not None,
        "window": window,
    }


def _fleet(fleet: Fleet, in_intervals: bool) -> Json:
    unit, left_out = fleet.account.unit, [x for x in fleet.account.left_out if x.reason != EMPTY]
    covariates, lengths = [], []
    # In a log of events, a column that varies within a system describes events, and not time.
    for name, values in (fleet.columns if in_intervals else traits(fleet)).items():
        if is_numeric(values):
            if np.isfinite(values).all() and np.ptp(values) > 0:
                covariates.append(name)
                lengths += [name] if values.min() > 0 else []
        elif name != CAUSE and _are_levels(values):
            covariates.append(name)
    return {
        "systems": len(fleet),
        "failures": fleet.n_failures,
        "maintenance": sum(fleet._maintenance_counts.values()),
        "exposure": fleet.exposure,
        "exposureText": span(fleet.exposure, unit, 7),
        "leftOut": sum(rows.rows for rows in left_out),
        "unit": unit,
        "window": [fleet.account.start, fleet.account.end],
        "lateEntry": bool(fleet._unseen.any()),
        "figures": describe(fleet)._facts() if fleet.exposure > 0 else [],
        "covariates": covariates,
        "lengths": lengths,
    }


def _are_levels(values: np.ndarray) -> bool:
    levels = set(values.tolist())
    return 1 < len(levels) <= _MOST_LEVELS and "" not in levels


def _command(space: Workspace) -> str:
    """The command that reads the same fleet, once the recipe lies beside the files."""
    files = dict.fromkeys(sheet.content.name for sheet in space.logs)
    return shlex.join(["jaxrel", "fit", *files, "--recipe", "recipe.toml"])
