"""Small pieces that the panels share, and the explorer's style sheet."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets

from mlssa.display.html import callout_html, without_math
from mlssa.errors import MlssaError

PAGE = 8  # rows of a list or of sliders that are shown at once
STYLE = """<style>
.mlssa-explorer .widget-html-content { line-height: 1.5; min-width: 0; }
.mlssa-explorer .widget-box { overflow: visible; }
.mlssa-explorer .widget-label { text-align: left; }
.mlssa-explorer .widget-toggle-buttons .widget-toggle-button {
  margin: 0 2px 0 0; padding: 0;
}
.mlssa-explorer .jupyter-widget-Collapse-contents { padding: 8px; }
.mlssa-explorer a { color: var(--jp-content-link-color, #1976d2); text-decoration: underline; }
.mlssa-explorer pre {
  margin: 0.3em 0; padding: 0.5em 0.7em; line-height: 1.4; white-space: pre-wrap;
  overflow-wrap: anywhere; background: rgba(128, 128, 128, 0.1);
}
.mlssa-assumption {
  margin: 6px 2px 0; padding: 2px 0 2px 8px; gap: 0 16px;
  border-left: 4px solid #e69f00; background: rgba(128, 128, 128, 0.1);
}
.mlssa-small .widget-html-content { font-size: 0.9em; opacity: 0.75; overflow-wrap: anywhere; }
.mlssa-outdated { opacity: 0.35; transition: opacity 0.1s 0.15s; }
</style>"""


def labelled(kind: type[ipywidgets.Widget], label: str, **traits: Any) -> Any:
    """A control that fills its column, with its label aligned with the others."""
    layout = {"width": "auto", "min_width": "0"}
    return kind(description=label, style={"description_width": "112px"}, layout=layout, **traits)


def optional(label: str, placeholder: str = "automatic") -> ipywidgets.Text:
    return labelled(ipywidgets.Text, label, placeholder=placeholder, continuous_update=False)


def button(text: str, width: str, action: Callable[[], None], **traits: Any) -> ipywidgets.Button:
    made = ipywidgets.Button(description=text, layout={"width": width, "flex": "none"}, **traits)
    made.on_click(lambda _: action())
    return made


def folded(title: str, *children: ipywidgets.Widget) -> ipywidgets.Accordion:
    content = [ipywidgets.VBox(children)]
    return ipywidgets.Accordion(content, titles=[title], layout={"margin": "10px 2px 2px"})


def text_html(text: str) -> str:
    return without_math(escape(text))


def small_print(text: str, **layout: str) -> ipywidgets.HTML:
    return ipywidgets.HTML(text_html(text), layout=layout).add_class("mlssa-small")


def set_visible(widget: ipywidgets.DOMWidget, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


def error_html(error: Exception, before: str = "", after: str = "") -> str:
    message = str(error)
    if not isinstance(error, MlssaError | ValueError | TypeError | OSError | MemoryError):
        message = f"unexpected {type(error).__name__}: {message}"
    if "negative_rates=" in message:
        message += "\nHere, that choice is under Advanced: Negative rates."
    text = before + message[:1].upper() + message[1:] + after
    return f'<div role="alert">{without_math(callout_html(text, "#d32f2f"))}</div>'
