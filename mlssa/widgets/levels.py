"""A bar that splits an estimate's squared error into variance and bias."""

from __future__ import annotations

import numpy as np

from mlssa import Estimate
from mlssa.display.text import significant

_VARIANCE_COLOUR, _BIAS_COLOUR = "#1f77b4", "#ff7f0e"


def error_budget_html(result: Estimate) -> str:
    """For the entry with the largest error. The full width is the target, or the error if more."""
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
