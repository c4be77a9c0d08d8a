"""A simulation table in LaTeX, laid out as papers print it."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]  # of a summary, with its "estimator", "target" and "method"

COLUMNS = ("bias", "rmse", "coverage")
_HEADINGS = {
    "truth": "Truth",
    "mean": "Mean",
    "bias": "Bias",
    "variance": "Variance",
    "mse": "MSE",
    "rmse": "RMSE",
    "relative_squared_error": "Rel.\\ MSE",
    "mean_standard_error": "Mean SE",
    "coverage": "Coverage",
    "length": "Length",
    "failed": "Failed",
}
_BY_METHOD = ("coverage", "length")
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIAL |= {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}


def to_latex(
    names: Sequence[str],
    cells: Mapping[tuple[Hashable, ...], Sequence[Row]],
    notes: Sequence[str],
    columns: Sequence[str] | str,
    digits: int,
    caption: str | None,
    label: str | None,
) -> str:
    """A row for each cell and target, and a group of columns for each estimator."""
    columns = [columns] if isinstance(columns, str) else list(columns)
    if not columns or any(column not in _HEADINGS for column in columns):
        raise ValueError(f"columns must be among {list(_HEADINGS)}, not {columns}.")
    rows = [row for own in cells.values() for row in own]
    if any(row["failed"] for row in rows) and "failed" not in columns:
        columns.append("failed")  # the other figures leave those replicates out
    groups = _groups(rows, columns)
    lead = [*map(escaped, names), "Target"]
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(lead)}{'r' * sum(map(len, groups.values()))}}}",
        r"\toprule",
        *_header(lead, groups),
    ]
    for cell, own in cells.items():
        lines.append(r"\midrule")
        for position, target in enumerate(dict.fromkeys(row["target"] for row in own)):
            settings = [escaped(value) if position == 0 else "" for value in cell]
            figures = [
                _entry(own, estimator, target, column, method, digits)
                for estimator, pairs in groups.items()
                for column, method in pairs
            ]
            lines.append(_line([*settings, escaped(target), *figures]))
    note = " ".join([*notes, "Monte Carlo standard errors are in parentheses."])
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            *([] if caption is None else [rf"\caption{{{caption}}}"]),
            *([] if label is None else [rf"\label{{{label}}}"]),
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            rf"\par\smallskip{{\footnotesize {escaped(note)}}}",
            "\\end{table}\n",
        ]
    )


def escaped(value: object) -> str:
    """Write a value with LaTeX's special characters escaped."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return re.sub(r"[\\~^<>|\[\]&%$#_{}]", lambda x: _SPECIAL.get(x[0], "\\" + x[0]), text)


def _groups(rows: Sequence[Row], columns: Sequence[str]) -> dict[str, list[tuple[str, str | None]]]:
    """By estimator, its (column, method) pairs. One with no intervals has no coverage."""
    groups = {}
    for estimator in dict.fromkeys(row["estimator"] for row in rows):
        own = (row["method"] for row in rows if row["estimator"] == estimator)
        methods = [method for method in dict.fromkeys(own) if method != "none"]
        pairs: list[tuple[str, str | None]] = []
        for column in columns:
            pairs += [(column, x) for x in methods] if column in _BY_METHOD else [(column, None)]
        if pairs:
            groups[estimator] = pairs
    return groups


def _header(lead: list[str], groups: Mapping[str, list[tuple[str, str | None]]]) -> list[str]:
    lines = []
    pairs = [pair for own in groups.values() for pair in own]
    if len(groups) > 1:
        spans, rules = [], []
        first = len(lead) + 1
        for estimator, own in groups.items():
            spans.append(rf"\multicolumn{{{len(own)}}}{{c}}{{{escaped(estimator)}}}")
            rules.append(rf"\cmidrule(lr){{{first}-{first + len(own) - 1}}}")
            first += len(own)
        lines += [_line([""] * len(lead) + spans), " ".join(rules)]
    lines.append(_line(lead + [_HEADINGS[column] for column, _ in pairs]))
    if len({method for _, method in pairs} - {None}) > 1:
        lines.append(_line([""] * len(lead) + [escaped(method or "") for _, method in pairs]))
    return lines


def _entry(
    rows: Sequence[Row], estimator: str, target: str, column: str, method: str | None, digits: int
) -> str:
    """Write one figure with its Monte Carlo error, or a dash if no row has it."""
    for row in rows:
        has_method = method is None or method == row["method"]
        if row["estimator"] == estimator and row["target"] == target and has_method:
            value, error = row[column], row.get(f"{column}_se", math.nan)
            if isinstance(value, int):
                return str(value)
            if not math.isfinite(value):
                return "--" if math.isnan(value) else rf"${'-' if value < 0 else ''}\infty$"
            if not math.isfinite(error):
                return f"${_number(value, value, digits)}$"
            size = max(abs(value), error)
            return f"${_number(value, size, digits)}$ (${_number(error, size, digits)}$)"
    return "--"


def _number(value: float, size: float, digits: int) -> str:
    """With `digits` decimals, or with more where a figure of this size would show as zero."""
    needed = math.ceil(-math.log10(abs(size))) if size else 0
    return f"{value:.{max(digits, min(needed, 12))}f}"


def _line(entries: Sequence[str]) -> str:
    return " & ".join(entries) + r" \\"
