"""The options of `load` and `loads`, checked once."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlssa.errors import as_float
from mlssa.model.model import check_negative_rates


@dataclass(frozen=True)
class Options:
    system_size: float | Literal["auto"] | None
    volume: float | None
    negative_rates: str | None
    combinatorial: bool
    split_reversible: bool

    def __post_init__(self) -> None:
        if self.system_size is not None and self.system_size != "auto":
            self._check_positive("system_size", 'a positive number or "auto"')
        if self.volume is not None:
            self._check_positive("volume", "a positive number of litres, such as 1e-15")
        if self.negative_rates is not None:
            check_negative_rates(self.negative_rates)
        for name in ("combinatorial", "split_reversible"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    def _check_positive(self, name: str, wanted: str) -> None:
        value = getattr(self, name)
        message = f"{name} must be {wanted}, not {value!r}."
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise TypeError(message)
        if isinstance(value, str) or not 0 < as_float(name, value) < math.inf:
            raise ValueError(message)
        object.__setattr__(self, name, float(value))

    @property
    def sets_size(self) -> bool:
        return self.system_size not in (None, "auto") or self.volume is not None
