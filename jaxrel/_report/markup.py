"""Pieces of HTML. Every function here takes plain text, and escapes it."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from .tables import Cells


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def notes(texts: Iterable[str]) -> str:
    return "".join(f'<p class="note">{escape(text)}</p>' for text in texts)


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
    return f"<dl>{''.join(items)}</dl>"


def table(cells: Cells, *, marked: str | None = None) -> str:
    def line(tag: str, texts: list[str]) -> str:
        styles = [' class="number"' * numeric for numeric in cells.numeric]
        items = (f"<{tag}{s}>{escape(text)}</{tag}>" for s, text in zip(styles, texts, strict=True))
        opening = '<tr class="marked">' if tag == "td" and texts[0] == marked else "<tr>"
        return f"{opening}{''.join(items)}</tr>\n"

    head, body = line("th", cells.header), "".join(line("td", row) for row in cells.rows)
    return f'<div class="wide"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def figure(caption: str, draw: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    """A plot as an SVG image inside the page. It opens no window and changes no global style."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # Text stays text, so the browser supplies the letters that Matplotlib's font lacks.
    style = {"svg.fonttype": "none", "svg.hashsalt": "jaxrel", "font.size": 10.5}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=(5.8, 3.9), layout="constrained")
        ax = canvas.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        draw(*arguments, ax=ax, **options)
        canvas.savefig(svg := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
