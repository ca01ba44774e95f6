"""Which notices are shown as notes, and which only as details. Any other is a warning."""

from __future__ import annotations

from collections.abc import Iterable

from mlssa.errors import Notice

# These say what the answer means or what was assumed, where there is nothing better to do.
_NOTES = frozenset({
    "combinatorial", "cycle", "default_amount", "default_size", "default_stoichiometry",
    "estimated_bias", "estimated_error", "event_lots", "fractional_stoichiometry", "mean_draws",
    "missing_math", "net_firings", "no_hybrid", "no_variation", "pooled_values", "random_rounding",
    "rule_species", "unconfirmed", "variables_set",
})  # fmt: skip
# These concern the method or the file's form, and change nothing in how the answer is read.
_DETAILS = frozenset({
    "avogadro", "decoupling", "heavy_tails", "package_ignored", "partly_split",
    "unknown_attribute",
})  # fmt: skip


def needing_action(notices: Iterable[Notice]) -> list[Notice]:
    return [notice for notice in notices if notice.code not in _NOTES | _DETAILS]


def notes(notices: Iterable[Notice]) -> list[Notice]:
    return [notice for notice in notices if notice.code in _NOTES]


def details(notices: Iterable[Notice]) -> list[Notice]:
    return [notice for notice in notices if notice.code in _DETAILS]
