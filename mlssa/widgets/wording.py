"""The words above and below the picture."""

from __future__ import annotations

import dataclasses
from html import escape

import numpy as np

from mlssa import Estimate
from mlssa.display.html import callout_html, headline_html, notices_html, table_html, without_math
from mlssa.display.labels import moment
from mlssa.display.text import NO_ESTIMATE, SHORT_OF_TARGET, Table, percent
from mlssa.errors import listing
from mlssa.widgets.scene import Scene, has_numbers

# The status line or the panel of assumptions says these, with what to do about them here.
_SAID_ELSEWHERE = ("stopped", "long_run", "system_size", "rate_equations")
_FLAT = 0.01  # of a curve's size. Rounding the initial counts can move a steady state this much.


def title_html(scene: Scene) -> str:
    """The model's name, and the answer's headline if there is one."""
    question, model = scene.request.question, scene.request.model
    if scene.result and has_numbers(scene.result) and question.view != "course":
        title = scene.result._summary().headline
    elif scene.solved or scene.paths or has_numbers(scene.result):
        title = "Time course"
        if question.view == "course":
            title += f" up to {moment(question.span, model.time_unit)}"
        elif not scene.ended:
            title += f", until there is a {question.view}"
    else:
        title = ""
    name = f'<div style="opacity:0.75">{escape(model.name)}</div>'
    return without_math(name + headline_html(title))


def findings_html(scene: Scene) -> str:
    at_rest = without_math(callout_html(said)) if (said := _at_rest(scene)) else ""
    if (result := scene.result) is None:
        return at_rest
    remarks, tables = ["The run ended before it had a stochastic result."], ""
    if has_numbers(result):
        summary = result._summary()
        # While it runs, the status line says that the target has not been reached.
        remarks = [each for each in summary.remarks if scene.ended or SHORT_OF_TARGET not in each]
        tables = "".join(table_html(_known_rows(table)) for table in summary.tables)
        if isinstance(result, Estimate) and scene.request.question.view == "course":
            remarks.insert(0, _accuracy(result))
            # Each update would fold the table up again, so it waits for the last.
            tables = f"<details><summary>Table of values</summary>{tables}</details>" * scene.ended
    said = "".join(f"<div>{escape(each)}</div>" for each in remarks if NO_ESTIMATE not in each)
    shown = [notice for notice in result.notices if notice.code not in _SAID_ELSEWHERE]
    return at_rest + without_math(said + notices_html(shown) + tables)


def _at_rest(scene: Scene) -> str:
    """Many files are saved at a steady state, or with their stimulus off."""
    if scene.solved is None or scene.request.question.view != "course":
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
    return (
        f"With {percent(result.confidence)} confidence, each point of a stochastic curve is within "
        f"{percent(float(f'{share:.2g}'))} of that curve's largest value."
    ) * bool(0 < share < 1)


def _known_rows(table: Table) -> Table:
    rows = [row for row in table.rows if not any(NO_ESTIMATE in c or "± ∞" in c for c in row)]
    return dataclasses.replace(table, rows=rows)
