"""The page around the sections."""

import os
from collections.abc import Callable, Iterable, Mapping
from html import escape

import numpy as np

from .._core.atomic import write_atomically
from .._core.backend import on_host
from .._core.keys import Key
from .._core.results import check_level
from .._data.fleet import Fleet
from .._data.moments import BySystem, Duration, Moment
from .._data.names import counted
from .._future.plans import Maintenance
from .._inference import Fit
from .._inference.comparison import labels_of
from .._runtime.threads import cores, side_by_side
from .._selection import Selection
from .._selection.outcomes import attempt
from .._selection.result import refusals
from . import formats, markup, sections
from .findings import Findings
from .style import STYLE
from .subject import Subject

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    fits: Fit | Iterable[Fit] | Mapping[str, Fit] | Selection,
    path: str | os.PathLike[str],
    *,
    title: str = "Reliability report",
    horizon: Duration | None = None,
    level: float = 0.95,
    unit: str | None = None,
    key: Key = 0,
    until: Moment | None = None,
    maintenance: Maintenance = "continue",
    failure_cost: BySystem | None = None,
    pm_cost: float | None = None,
    length: BySystem | None = None,
    backtest: bool = True,
    calendar: bool = True,
) -> None:
    """Write one self-contained HTML page: what to expect and to do, and then the evidence.

    A part that cannot be worked out is replaced by the reason, and warnings appear on the page.

    Parameters
    ----------
    fits
        A fit to a fleet, several as for `compare`, or the result of `select`. The page is about
        the best by AIC.
    path
        The file to write.
    title, unit
        The heading, and the name of the unit of time.
    horizon, until, maintenance
        As in `forecast`. By default the plan in the records goes on, for about a quarter of the
        time watched, and at most a year if the unit is known.
    level
        Of all intervals.
    key
        An int or a JAX key.
    failure_cost, pm_cost
        As in `Forecast.cost`. With both, the page gives the best period of maintenance.
    length
        As in `backtest`: systems are ranked by their failures per unit of it.
    backtest
        Whether to try the model on the last fifth of the records, and on earlier fifths where the
        records allow.
    calendar
        As in `forecast`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> page = pathlib.Path(tempfile.mkdtemp(), "report.html")
    >>> jr.report(fit, page, title="Air conditioning", unit="hours", backtest=False)
    >>> "Air conditioning" in page.read_text("utf-8")
    True
    """
    named = _by_name(fits.fits if isinstance(fits, Selection) else fits)
    choices = (*refusals(fits.not_fitted), *fits.notes) if isinstance(fits, Selection) else ()
    fleet = next(iter(named.values())).data
    if not isinstance(fleet, Fleet):
        raise TypeError(f"A report is about fits to a Fleet, not to {type(fleet).__name__}.")
    subject = Subject(
        named,
        title,
        check_level(level),
        key,
        unit=unit or fleet.account.unit,
        horizon=horizon,
        until=until,
        maintenance=maintenance,
        failure_cost=failure_cost,
        pm_cost=pm_cost,
        length=length,
        backtest=backtest,
        calendar=calendar,
        choices=choices,
    )
    write_page(subject, path)


def _by_name(fits: Fit | Iterable[Fit] | Mapping[str, Fit]) -> Mapping[str, Fit]:
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise TypeError("report takes a fit, or a list or a dict of fits.")
    names = (
        map(str, fits)
        if isinstance(fits, Mapping)
        else labels_of([(x.model, x.fixed) for x in listed])
    )
    return dict(zip(names, listed, strict=True))


def write_page(subject: Subject, path: str | os.PathLike[str]) -> Findings:
    page, found = render_page(subject)
    write_atomically(path, page)
    return found


@on_host
def render_page(
    subject: Subject, progress: Callable[[str], object] | None = None
) -> tuple[str, Findings]:
    """The page, and what it found. `progress` is told the name of each part that is done."""
    subject.check()
    found, plots = Findings(subject), sections.Plots()
    # Matplotlib's style is global, so all drawing stays in this thread, which takes the first job.
    jobs = {"the plots": lambda: plots.update(sections.early_plots(subject)), **found.jobs}
    finished = None if progress is None else lambda index: progress(list(jobs)[index])
    side_by_side(list(jobs.values()), cores() + 2, finished)
    links, body = "", ""
    for heading, parts in sections.SECTIONS.items():
        name = heading.lower().replace(" ", "-")
        made = attempt(lambda parts=parts: "".join(parts(found, plots)))  # type: ignore[misc]
        content = made.value or markup.notes(map(subject.spell, made.notes(heading.lower())))
        if content:
            links += f'<a href="#{name}">{heading}</a>'
            body += f'<section id="{name}">\n<h2>{heading}</h2>\n{content}\n</section>\n'
    title, summary = escape(subject.title), attempt(lambda: sections.first_screen(found))
    if summary.error:
        raise summary.error
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="generator" content="jaxrel">
<title>{title}</title>
<style>{STYLE}</style>
</head>
<body>
<header><h1>{title}</h1>{markup.paragraph(_scope(subject.fleet))}</header>
{summary.value}
<nav>{links}</nav>
{body}</body>
</html>
"""
    return page, found


def _scope(fleet: Fleet) -> str:
    text = f"{counted(len(fleet), 'system')}, {counted(fleet.n_failures, 'failure')}"
    calendar = fleet.calendar
    if calendar:
        first, last = (
            calendar.dates(fleet.entry).min() + np.timedelta64(1, "s"),
            calendar.dates(fleet.end).max(),
        )
        text += f", from {formats.date(first)} to {formats.date(last)}"
    return text
