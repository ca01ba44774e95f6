"""Summaries as HTML, for notebooks.

The HTML sets no text colour and only see-through greys, so it suits light and dark themes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from html import escape

from mlssa.display.notices import needing_action, notes
from mlssa.display.text import LINE, MOST_ITEMS, Summary, Table
from mlssa.errors import Notice, shortened

_LONGEST_CELL = 400  # characters: a few lines of a long law
_RULE = "1px solid rgba(128,128,128,0.35)"


def folded_html(summary: Summary) -> str:
    """The tables side by side, with the long ones folded away."""
    sections = ""
    for table in summary.tables:
        title, rows = f"{table.caption} ({len(table.rows)})", table_html(replace(table, caption=""))
        sections += details_html(title, rows, is_open=len(table.rows) <= MOST_ITEMS)
    side_by_side = f'<div style="display:flex;flex-wrap:wrap;gap:0 2.5em">{sections}</div>'
    return without_math(_opening_html(summary) + side_by_side)


def summary_html(summary: Summary, details: Summary | None = None) -> str:
    """The `details` are folded away under their headline."""
    html = _opening_html(summary) + "".join(map(table_html, summary.tables))
    if details:
        html += details_html(details.headline, body_html(details))
    return without_math(html)


def details_html(title: str, body: str, is_open: bool = False) -> str:
    summary = f'<summary style="cursor:pointer;display:list-item">{escape(title)}</summary>'
    return f"<details{' open' if is_open else ''}>{summary}{body}</details>"


def body_html(summary: Summary) -> str:
    """Its remarks and tables."""
    return remarks_html(summary.remarks) + "".join(map(table_html, summary.tables))


def table_html(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, style: str) -> str:
        html = "".join(
            f'<{tag} style="text-align:{"left" if side == "<" else "right"};'
            f"white-space:{'nowrap' if len(cell) <= LINE else 'normal'};"
            f'padding:0.15em 0.7em;{style}">{escape(shortened(cell, _LONGEST_CELL))}</{tag}>'
            for cell, side in zip(cells, table.align, strict=True)
        )
        return f"<tr>{html}</tr>"

    title = f"<div>{escape(table.caption)}</div>" if table.caption else ""
    return (
        f'<div style="margin:0.5em 0;max-width:100%;overflow-x:auto">{title}'
        '<table style="border-collapse:collapse;margin:0;table-layout:auto;'
        'font-variant-numeric:tabular-nums">'
        f"<thead>{row(table.header, 'th', f'border-bottom:{_RULE}')}</thead>"
        f"<tbody>{''.join(row(cells, 'td', '') for cells in table.rows)}</tbody></table></div>"
    )


def callout_html(text: str, colour: str = "#e69f00") -> str:
    """A notice or an error, marked by a coloured edge."""
    return (
        f'<div style="border-left:4px solid {colour};background:rgba(128,128,128,0.1);'
        "margin:0.4em 0;padding:0.3em 0.7em;line-height:1.4;white-space:pre-wrap;"
        f'overflow-wrap:anywhere">{escape(text)}</div>'
    )


def headline_html(text: str) -> str:
    return f'<div style="font-size:1.2em;font-weight:600">{escape(text)}</div>'


def _opening_html(summary: Summary) -> str:
    said = remarks_html(summary.remarks) + notices_html(summary.notices)
    return f'<div style="margin-bottom:0.5em">{headline_html(summary.headline)}{said}</div>'


def notices_html(notices: Sequence[Notice]) -> str:
    """The warnings as callouts, and then the notes."""
    warnings = (callout_html(notice.message) for notice in needing_action(notices))
    quiet = (f'<div style="opacity:0.75">Note: {escape(n.message)}</div>' for n in notes(notices))
    return "".join([*warnings, *quiet])


def without_math(html: str) -> str:
    # The classes keep MathJax 2 and 3 away from dollar signs in a model's text.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="line-height:1.5">{html}</div>'


def remarks_html(remarks: Sequence[str]) -> str:
    return "".join(f"<div>{escape(remark)}</div>" for remark in remarks)
