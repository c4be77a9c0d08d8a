"""Pieces of HTML. Every function here takes plain text, and escapes it."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape

from .tables import Cells


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def notes(texts: Iterable[str]) -> str:
    return "".join(f'<p class="note">{escape(text)}</p>' for text in texts)


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
    return f"<dl>{''.join(items)}</dl>"


def items(texts: list[str], style: str) -> str:
    lines = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f'<ul class="{style}">{lines}</ul>' if texts else ""


def card(question: str, answer: str, detail: str = "") -> str:
    head = f'<h3>{escape(question)}</h3><p class="answer">{escape(answer)}</p>'
    return f'<div class="card">{head}{paragraph(detail) if detail else ""}</div>'


def table(cells: Cells, *, marked: str | None = None) -> str:
    """Each cell carries its heading, so that on a phone a row can wrap and lose no column."""
    styles = [' class="number"' if numeric else "" for numeric in cells.numeric]
    head = "".join(f"<th{s}>{escape(x)}</th>" for s, x in zip(styles, cells.header, strict=True))

    def line(texts: list[str]) -> str:
        each = zip(styles, cells.header, texts, strict=True)
        row = "".join(f'<td{s} data-label="{escape(x)}">{escape(text)}</td>' for s, x, text in each)
        return ('<tr class="marked">' if texts[0] == marked else "<tr>") + f"{row}</tr>\n"

    body = "".join(map(line, cells.rows))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def plots(figures: str) -> str:
    """A grid of what `figure` made."""
    return f'<div class="plots">{figures}</div>' if figures else ""


def figure(caption: str, draw: Callable[..., object], *arguments: object, **options: object) -> str:
    """A plot as an SVG image inside the page. It opens no window and changes no global style."""
    import matplotlib.style
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    # Text stays text, so the browser supplies the letters that Matplotlib's font lacks.
    style = {"svg.fonttype": "none", "svg.hashsalt": "jaxrel", "font.size": 10.5}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = FigureCanvasSVG(Figure(figsize=(5.8, 3.9))).figure
        ax = canvas.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        draw(*arguments, ax=ax, **options)
        # A figure that keeps its layout engine is drawn twice.
        canvas.tight_layout(pad=0.4)
        canvas.set_layout_engine(None)
        svg = io.BytesIO()
        canvas.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
