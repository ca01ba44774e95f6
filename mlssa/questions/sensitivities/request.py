"""What the user asked of `sensitivity`, checked once."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

from mlssa.estimation.request import DISTRIBUTION_METHODS, Request, Target
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.sampling import arguments

# Slopes to rtol take about as many paths as the quantity itself would take to this share of rtol.
# It is a typical step, divided by the factor by which extrapolation raises the noise.
_PLANNED_SHARE = 0.04
_LEAST_RTOL = 1e-50  # The number of paths for a far smaller one overflows.
# A larger elasticity gets only as many digits as this one. The time of a late dose has one in the
# thousands, and finding that to ± 0.01 would take days.
LARGEST_ELASTICITY = 20


@dataclass(frozen=True, kw_only=True)
class GradientRequest(Request):
    """`rtol` is for the slopes, while `target` is the one that levels are planned for.

    spare_share: of the usual work for slopes to which `rtol` cannot apply.
    unsettled: if the time stands for the long run, the coordinates for which it is too early.
    """

    parameters: tuple[str, ...]
    are_named: bool
    rtol: float
    spare_share: float = 1.0
    unsettled: frozenset[str] = frozenset()

    @classmethod
    def of_arguments(
        cls, model: Any, of: Any, t: Any, parameters: Any, target: Target, seed: Any,
        method: Any = "auto",
    ) -> GradientRequest:  # fmt: skip
        assert target.rtol
        arguments.at_least("rtol", target.rtol, _LEAST_RTOL)
        arguments.one_of("method", method, DISTRIBUTION_METHODS)
        planned = dataclasses.replace(target, rtol=target.rtol * _PLANNED_SHARE)
        request = Request.checked(
            model, of, t, planned, method=method, ladder=None, seed=seed, control_variates=True
        )
        if request.many_quantities or request.many_times:
            raise TypeError("a sensitivity is of one quantity at one time. Make one call for each.")
        ids = _checked_parameters(request.model, parameters)
        fields = {field.name: getattr(request, field.name) for field in dataclasses.fields(request)}
        return cls(**fields, parameters=ids, are_named=parameters is not None, rtol=target.rtol)

    def loosened(self, factor: float) -> GradientRequest:
        target = dataclasses.replace(self.target, rtol=factor * self.rtol * _PLANNED_SHARE)
        return dataclasses.replace(
            self, rtol=factor * self.rtol, target=target, spare_share=factor**-2
        )

    def record(self, time_limit: float | None) -> dict[str, Any]:
        return {
            "rtol": self.rtol,
            "confidence": self.target.confidence,
            "method": self.method,
            "time_limit": time_limit,
        }


def _checked_parameters(model: Model, parameters: Any) -> tuple[str, ...]:
    network = network_of(model)
    if parameters is None:
        if not network.parameters:
            raise ValueError(
                "the model has no parameters. Give its rate constants names, or name species in "
                "parameters= for the effect of their initial counts."
            )
        return network.parameters
    words = list(parameters) if arguments.is_sequence(parameters) else [parameters]
    if isinstance(parameters, Set | Mapping) or not all(isinstance(w, str) for w in words):
        raise TypeError(f"parameters must be a list of ids such as ['k'], not {parameters!r:.80}.")
    if not words:
        raise ValueError("parameters is empty. Name at least one, or leave it out for all.")
    ids = [network.check_settable(network.lexicon.sole_id(word) or word) for word in words]
    if repeated := [id_ for id_ in ids if ids.count(id_) > 1]:
        raise ValueError(f"parameters has {repeated[0]!r} twice. Name each once.")
    return tuple(map(str, ids))
