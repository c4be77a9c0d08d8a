"""A fit as a table, for a terminal and for a notebook."""

import html
import math
import textwrap
import warnings
from typing import Any

from .._core.errors import FitWarning
from .._core.results import Side
from .._data.fleet import Fleet
from .._data.kinds import describe_size
from .._simulation.design import ends_at_a_failure
from .clusters import Cluster
from .fitted import Fitted

_WIDTH = 100  # characters
# Parameters to print: about a screen. `summary` has them all.
_MOST_ROWS = 40
_HEADER = ["", "estimate", "std. error", "95% lower", "95% upper", "interval"]


def rows(
    fit: Fitted,
    level: float = 0.95,
    method: str | None = None,
    side: Side = "two-sided",
    most: int | None = None,
    cluster: Cluster = None,
) -> list[dict[str, Any]]:
    """Return the rows of `Fit.summary`, for the first `most` parameters."""
    table = []
    for name, value in list(fit.params.items())[:most]:
        error = fit.standard_errors[name]
        lower = upper = math.nan
        how = "fixed" if name in fit.fixed else "none"
        if name in fit.free and fit._made.has_limits and name not in fit._made.problem.setup.edges:
            found = fit.interval(name, level=level, method=method, side=side, cluster=cluster)
            value = found.estimate
            error = found.standard_error
            lower, upper = found
            how = found.method
        table.append(
            {
                "parameter": name,
                "estimate": value,
                "standard_error": error,
                "lower": lower,
                "upper": upper,
                "method": how,
            }
        )
    return table


def _ending(fleet: Fleet) -> list[tuple[str, str]]:
    """Say how many records stop at their last failure, as those with no stated end do."""
    count = int(ends_at_a_failure(fleet).sum())
    if not count:
        return []
    whose = "the record is taken to end at its"
    if len(fleet) > 1:
        whose = f"{count:,} of {len(fleet):,} records are taken to end at their"
    return [("Ending", f"{whose} last failure; if observation went on, give end=")]


def _outages(fleet: Fleet) -> list[tuple[str, str]]:
    if not fleet.down.any():
        return []
    downtime = fleet.gap[fleet.down].sum()
    return [("Outages", f"{downtime:,.6g} of downtime is no exposure; age runs on meanwhile")]


def _penalised(fit: Fitted) -> list[tuple[str, str]]:
    if fit._made.penalty is None:
        return []
    count = f"{fit.effective_parameters:.4g} effective parameters of {len(fit.free)}"
    return [("Penalty", f"{fit.penalty:.6g}, not in the log-likelihood below; {count}")]


def _contents(fit: Fitted) -> tuple[list[tuple[str, str]], list[list[str]], str, list[str]]:
    """Return what both printed forms show: the facts, the table, the criteria and the notes."""
    data = fit.data
    facts = [
        *fit.model.describe(),
        ("Data", describe_size(data)),
        *(_outages(data) if isinstance(data, Fleet) else ()),
        *(_ending(data) if isinstance(data, Fleet) and not fit.model._traits.retires else ()),
        *_penalised(fit),
        ("Status", str(fit.status)),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        table = rows(fit, most=_MOST_ROWS)
    messages = [*fit.messages, *(str(w.message) for w in caught if w.category is FitWarning)]
    hidden = len(fit.params) - _MOST_ROWS
    if hidden > 0:
        messages.append(f"{hidden} more parameters are in summary().")
    cells = [
        [
            row["parameter"],
            _number(row["estimate"], 6),
            "-" if row["method"] == "fixed" else _number(row["standard_error"], 4),
            _number(row["lower"], 5),
            _number(row["upper"], 5),
            row["method"] + (", on bound" if row["parameter"] in fit.on_bound else ""),
        ]
        for row in table
    ]
    scores = (
        f"log-likelihood {fit.log_likelihood:.3f}   AIC {fit.aic:.2f}   AICc {fit.aicc:.2f}   "
        f"BIC {fit.bic:.2f}"
    )
    return facts, cells, scores, messages


def as_text(fit: Fitted) -> str:
    facts, cells, scores, messages = _contents(fit)
    margin = max(len(heading) for heading, _ in facts) + 2
    lines = [_wrapped(heading.ljust(margin), text) for heading, text in facts] + [""]
    widths = [max(map(len, column)) for column in zip(_HEADER, *cells, strict=True)]
    for name, *numbers, how in [_HEADER, *cells]:
        aligned = map(str.rjust, numbers, widths[1:])
        lines.append("   ".join([name.ljust(widths[0]), *aligned, how]))
    return "\n".join([*lines, "", scores, *(_wrapped("! ", message) for message in messages)])


def as_html(fit: Fitted) -> str:
    facts, cells, scores, messages = _contents(fit)

    def line(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    about = "<br>".join(f"<b>{html.escape(name)}</b> {html.escape(text)}" for name, text in facts)
    body = "".join(line("td", row) for row in cells)
    notes = "".join(f"<li>{html.escape(message)}</li>" for message in messages)
    return (
        f"<div><p>{about}</p><table><thead>{line('th', _HEADER)}</thead><tbody>{body}</tbody>"
        f"</table><p>{scores.replace('   ', ' &middot; ')}</p><ul>{notes}</ul></div>"
    )


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))


def _number(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"
