"""What stands above and below the picture, as HTML."""

from __future__ import annotations

import base64
import dataclasses
from html import escape

import numpy as np

from mlssa import Estimate
from mlssa.display import html
from mlssa.display.labels import moment
from mlssa.display.text import NO_ESTIMATE, SHORT_OF_TARGET, Table, percent, significant
from mlssa.errors import listing
from mlssa.plotting.colours import PALETTE
from mlssa.results.storage import to_csv, to_json
from mlssa.widgets.request import Result
from mlssa.widgets.scene import Scene, has_numbers

# The status line or the model's assumptions already say these, with the control that helps.
_SAID_ELSEWHERE = ("stopped", "long_run", "system_size", "rate_equations")
_FLAT = 0.01  # of a curve's size. Rounding the initial counts can move a steady state this much.
_VARIANCE_COLOUR, _BIAS_COLOUR = PALETTE[:2]


def title_html(scene: Scene) -> str:
    """The model's name, and the answer's headline if there is one."""
    request, model = scene.request, scene.request.model
    if scene.result and has_numbers(scene.result) and request.view != "course":
        title = scene.result._summary().headline
    elif scene.solved or scene.paths or has_numbers(scene.result):
        title = "Time course"
        if request.view == "course":
            title += f" up to {moment(request.span, model.time_unit)}"
        elif not scene.ended:
            title += f", until there is a {request.view}"
    else:
        title = ""
    name = f'<div style="opacity:0.75">{escape(model.name)}</div>'
    return html.without_math(name + html.headline_html(title))


def findings_html(scene: Scene) -> str:
    at_rest = html.without_math(html.callout_html(said)) if (said := _at_rest(scene)) else ""
    if (result := scene.result) is None:
        return at_rest
    remarks, tables = ["The run ended before it had a stochastic result."], ""
    if has_numbers(result):
        summary = result._summary()
        # While it runs, the status line says that the target has not been reached.
        remarks = [each for each in summary.remarks if scene.ended or SHORT_OF_TARGET not in each]
        tables = "".join(html.table_html(_known_rows(table)) for table in summary.tables)
        if isinstance(result, Estimate) and scene.request.view == "course":
            remarks.insert(0, _accuracy(result))
            # Each update would fold the table up again, so it waits for the last.
            tables = html.details_html("Table of values", tables) * scene.ended
    said = html.remarks_html([each for each in remarks if NO_ESTIMATE not in each])
    shown = [notice for notice in result.notices if notice.code not in _SAID_ELSEWHERE]
    return at_rest + html.without_math(said + html.notices_html(shown) + tables)


def download_links(result: Result | None, png: bytes) -> str:
    """Links that hold the files themselves, so they also work where the kernel is remote."""
    files = {}
    if result and has_numbers(result):
        files["json"] = "application/json", to_json(result.to_dict()).encode()
        files["csv"] = "text/csv", to_csv(result.to_frame()).encode()
    if png:
        files["png"] = "image/png", png
    name = type(result).__name__.lower() if result else "course"
    links = [
        f'<a download="{name}.{suffix}" '
        f'href="data:{media_type};base64,{base64.b64encode(content).decode()}">{suffix.upper()}</a>'
        for suffix, (media_type, content) in files.items()
    ]
    return "Download: " + " · ".join(links) if links else ""


def budget_html(result: Estimate) -> str:
    """A bar that splits the largest error of any entry. It is full at or above the target."""
    variances, biases = np.broadcast_arrays(np.square(result.std_error), np.square(result.bias))
    worst = np.argmax(variances + biases)
    variance, bias = float(variances.flat[worst]), float(biases.flat[worst])
    total, target = variance + bias, result.arguments.get("mse")
    if not 0 < total < np.inf:
        return ""
    scale = max(total, target or 0)
    pieces = "".join(
        f'<div style="width:{100 * part / scale:.1f}%;background:{colour}"></div>'
        for part, colour in ((variance, _VARIANCE_COLOUR), (bias, _BIAS_COLOUR))
    )
    name = "Mean squared error" if variances.size == 1 else "Largest mean squared error"
    return (
        f"<div>{name} {significant(total, 3)} = {_key(_VARIANCE_COLOUR)} variance "
        f"{significant(variance, 3)} + {_key(_BIAS_COLOUR)} bias² {significant(bias, 3)}"
        f"{f'; the target is {target:g}' if target else ''}</div>"
        '<div style="display:flex;height:10px;margin:3px 0 8px;'
        f'background:rgba(128,128,128,0.25)">{pieces}</div>'
    )


def _key(colour: str) -> str:
    return f'<span style="color:{colour}">■</span>'


def _at_rest(scene: Scene) -> str:
    """Explain flat curves. Many files are saved at a steady state, or with their stimulus off."""
    if scene.solved is None or scene.request.view != "course":
        return ""
    curves, model = scene.solved.value, scene.request.model
    if not (np.ptp(curves, axis=1) <= _FLAT * np.abs(curves).max(axis=1)).all():
        return ""
    said = "The rate equations stay where they start. To see a response, change a value."
    if off := [id_ for id_, value in {**model.boundary, **model.parameters}.items() if value == 0]:
        said += f" These are 0, and one may be a stimulus that is off: {listing(off)}."
    return said


def _accuracy(result: Estimate) -> str:
    if not result.levels:
        return "Nothing that is random bears on these curves, so every cell follows them."
    value, half_width = result._grid(result.value), result._grid(result.half_width)
    known = np.isfinite(value) & np.isfinite(half_width)
    largest = np.abs(value).max(axis=1, where=known, initial=0.0)
    widest = half_width.max(axis=1, where=known, initial=0.0)
    share = (widest[largest > 0] / largest[largest > 0]).max(initial=0.0)
    if result._is_solved:
        within = f", to within {share:.1g} of each curve's largest value" * bool(0 < share < 1)
        return f"The blue curves were solved for, not sampled{within}."
    return (
        f"With {percent(result.confidence)} confidence, each point of a stochastic curve is within "
        f"{percent(float(f'{share:.2g}'))} of that curve's largest value."
    ) * bool(0 < share < 1)


def _known_rows(table: Table) -> Table:
    rows = [row for row in table.rows if not any(NO_ESTIMATE in c or "± ∞" in c for c in row)]
    return dataclasses.replace(table, rows=rows)
