"""What the user asked for, checked once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.quantity_traits import Traits, traits_of
from mlssa.results.ladder import Ladder
from mlssa.sampling import arguments

METHODS = ("auto", "unbiased", "biased", "adaptive", "direct", "master_equation")
DISTRIBUTION_METHODS = ("auto", "unbiased", "adaptive", "direct", "master_equation")
DEFAULT_RTOL = 0.01  # finer than a plot shows
_LEAST_CHANCE = 1e-12  # of a confidence. Below it, 1 − confidence keeps too few of its digits.


@dataclass(frozen=True)
class Target:
    half_width: float | None
    rtol: float | None
    mse: float | None
    confidence: float

    @classmethod
    def checked(cls, half_width: Any, rtol: Any, mse: Any, confidence: Any) -> Target:
        if mse is not None and (half_width is not None or rtol is not None):
            raise ValueError("mse cannot go with half_width or rtol. Give one kind of target.")
        if half_width is None and rtol is None and mse is None:
            rtol = DEFAULT_RTOL
        given = {"half_width": half_width, "rtol": rtol, "mse": mse}
        sizes = {name: v if v is None else arguments.positive(name, v) for name, v in given.items()}
        confidence = arguments.fraction("confidence", confidence)
        return cls(**sizes, confidence=arguments.at_least("confidence", confidence, _LEAST_CHANCE))

    @cached_property
    def z(self) -> float:
        """Standard errors in a half-width."""
        return -NormalDist().inv_cdf((1 - self.confidence) / 2)

    def tolerance(self, magnitudes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The half-width, or ε, for entries of these sizes (times × quantities)."""
        if self.mse is not None:
            return np.full(magnitudes.shape, math.sqrt(self.mse))
        largest = np.broadcast_to(magnitudes.max(axis=0), magnitudes.shape)
        return np.maximum(self.half_width or 0.0, (self.rtol or 0.0) * largest)

    def share_left(self, bias: Any) -> Any:
        """The standard error allowed beside a bias, both as shares of the tolerance."""
        return np.sqrt(1 - bias**2) if self.mse is not None else (1 - bias) / self.z


@dataclass(frozen=True)
class Question:
    model: Model
    of: tuple[str, ...]
    times: tuple[float, ...]
    many_quantities: bool
    many_times: bool

    @property
    def long_run(self) -> bool:
        return self.times == (math.inf,)

    def shaped(self, entries: NDArray[np.float64]) -> Any:
        """From times × quantities to the shape of the user's arguments."""
        shaped = entries.T[:, slice(None) if self.many_times else 0]
        shaped = shaped[slice(None) if self.many_quantities else 0]
        return np.array(shaped) if shaped.ndim else float(shaped)

    def fields(self) -> dict[str, Any]:
        """Those of a result that say what was asked."""
        return {
            "of": self.of if self.many_quantities else self.of[0],
            "t": self.times if self.many_times else self.times[0],
            "model_name": self.model.name,
            "model_digest": self.model.digest,
            "names": dict(self._names),
            "time_unit": self.model.time_unit,
            "kinds": {text: each.kind for text, each in self._traits.items()},
            "units": {text: each.unit for text, each in self._traits.items() if each.unit},
            "bounds": {text: (each.least, each.most) for text, each in self._traits.items()},
        }

    @cached_property
    def _traits(self) -> dict[str, Traits]:
        network, values = network_of(self.model), values_of(self.model)
        return {text: found for text in self.of if (found := traits_of(text, network, values))}

    @cached_property
    def _names(self) -> dict[str, str]:
        return network_of(self.model).lexicon.labels(self.of)


def checked_quantities(of: Any, t: Any) -> tuple[str, ...]:
    for name, value in (("of", of), ("t", t)):
        if isinstance(value, bytes | Set | Mapping):
            raise TypeError(f"{name} must be one value or a list of them, not {value!r:.80}.")
    texts = tuple(of) if arguments.is_sequence(of) else (of,)
    if not texts:
        raise ValueError("of is empty. Give at least one quantity, such as a species id.")
    if not all(isinstance(text, str) for text in texts):
        raise TypeError(f"of must be a formula such as 'D', or a list of them, not {of!r:.80}.")
    return tuple(map(str, texts))


@dataclass(frozen=True)
class Request(Question):
    """event_limit: if finite, the time stands for infinity. Each path must then stop or come to
    rest before it, and within this many events.
    """

    target: Target
    method: str
    ladder: Ladder
    bias_share: float | None
    control_variates: bool
    seed: int
    event_limit: float = math.inf

    @classmethod
    def checked(
        cls, model: Any, of: Any, t: Any, target: Target, *, method: Any, ladder: Any, seed: Any,
        bias_share: Any = None, control_variates: Any = False,
    ) -> Request:  # fmt: skip
        texts = checked_quantities(of, t)
        if not isinstance(ladder, Ladder | None):
            raise TypeError(f"ladder must be an mlssa.Ladder, not {ladder!r:.80}.")
        if method in ("direct", "master_equation") and ladder not in (None, Ladder()):
            raise ValueError(f'method="{method}" takes no ladder. Leave out one of them.')
        if not isinstance(control_variates, bool | np.bool_):
            raise TypeError(f"control_variates must be True or False, not {control_variates!r}.")
        return cls(
            arguments.checked_model(model),
            texts,
            arguments.checked_times_or_long_run("t", t),
            arguments.is_sequence(of),
            arguments.is_sequence(t),
            target,
            arguments.one_of("method", method, METHODS),
            ladder or Ladder(),
            None if bias_share is None else arguments.fraction("bias_share", bias_share),
            bool(control_variates),
            arguments.checked_seed(seed),
        )

    @property
    def endless(self) -> bool:
        return self.event_limit < math.inf

    @property
    def leaves_ladder_open(self) -> bool:
        return self.ladder == Ladder()

    def record(self, time_limit: float | None) -> dict[str, Any]:
        """The arguments that a result keeps, so that the run can be repeated."""
        return {
            **dataclasses.asdict(self.target),
            "method": self.method,
            "ladder": None if self.leaves_ladder_open else dataclasses.asdict(self.ladder),
            "bias_share": self.bias_share,
            "control_variates": self.control_variates,
            "time_limit": time_limit,
        }
