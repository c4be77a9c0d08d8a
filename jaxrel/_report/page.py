"""The page around the sections."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from .._core.atomic import write_atomically
from .._core.backend import double_precision
from .._core.results import check_level
from .._data.fleet import Fleet
from .._inference import Fit
from .._inference.arguments import require_positive
from .._inference.comparison import _labels
from .sections import SECTIONS, Subject, attempt

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1.5rem 1.25rem 4rem; overflow-wrap: break-word }
h1 { font-size: 1.8rem; margin: 0.5rem 0 }
h2 { font-size: 1.3rem; margin-top: 2.2rem; border-bottom: 1px solid #cfd6dc; break-after: avoid }
nav a { color: #175d9c; margin-right: 1.1rem; text-decoration: none; display: inline-block }
dl { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr); gap: 0.2rem 1.25rem }
dt { font-weight: 600 }
dd { margin: 0 }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.25rem 0.8rem; text-align: left; border-bottom: 1px solid #e4e8ec }
th { border-color: #8a96a1 }
.number { text-align: right; white-space: nowrap }
.marked { background: #e9f2fa; font-weight: 600 }
.note { background: #fdf5e1; border-left: 4px solid #d9a21b; padding: 0.45rem 0.8rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
  gap: 1.25rem; margin: 1.25rem 0 }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption { font-size: 0.875rem; color: #4d5964 }
@media print { nav { display: none } }
"""


def report(
    fits: Fit | Iterable[Fit] | Mapping[str, Fit],
    path: str | os.PathLike[str],
    *,
    title: str = "Reliability report",
    horizon: float | None = None,
    level: float = 0.95,
    unit: str | None = None,
    key: Any = 0,
) -> None:
    """Write one self-contained HTML page: data, comparison, estimates, diagnostics and forecast.

    A part that cannot be worked out is replaced by the reason, and warnings appear on the page.

    Parameters
    ----------
    fits
        A fit to a fleet, or several as for `compare`. The page is about the best by AIC.
    path
        The file to write.
    title, unit
        The heading, and the name of the unit of time.
    horizon
        Of the forecast. By default, about a quarter of the systems' mean age.
    level
        Of all intervals.
    key
        An int or a JAX key.
    """
    horizon = None if horizon is None else require_positive("horizon", horizon)
    subject = Subject(_by_name(fits), title, horizon, check_level(level), None, unit, key)
    if not isinstance(subject.fleet, Fleet):
        raise TypeError(
            f"A report is about fits to a Fleet, not to {type(subject.fleet).__name__}."
        )
    write_page(dataclasses.replace(subject, unit=unit or subject.fleet.account.unit), path)


def _by_name(fits: Any) -> Mapping[str, Fit]:
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise TypeError("report takes a fit, or a list or a dict of fits.")
    names = map(str, fits) if isinstance(fits, Mapping) else _labels(listed)
    return dict(zip(names, listed, strict=True))


@double_precision
def write_page(subject: Subject, path: str | os.PathLike[str]) -> None:
    links, body = "", ""
    for heading, parts in SECTIONS.items():
        name = heading.lower()
        content = attempt(name, lambda parts=parts: "\n".join(parts(subject)))  # type: ignore[misc]
        links += f'<a href="#{name}">{heading}</a>'
        body += f'<section id="{name}">\n<h2>{heading}</h2>\n{content}\n</section>\n'
    title = escape(subject.title)
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="generator" content="jaxrel">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<nav>{links}</nav>
{body}</body>
</html>
"""
    write_atomically(path, page)
