"""The result of `sensitivity`."""

from __future__ import annotations

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlssa.display.labels import captions, with_names, with_unit
from mlssa.display.text import MISSING, Summary, Table, plus_minus, sentence
from mlssa.errors import Notice
from mlssa.results import fields, storage
from mlssa.results.result import SampledResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_BARS = 20  # as many names as can be read on a figure of ordinary height
_NO_EFFECT = "no effect"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(SampledResult):
    """How a quantity Q at one time changes with each parameter θ, with error bars.

    The arrays and `methods` are in the order of `parameters`.

    Attributes:
        of: The quantity Q.
        t: The time.
        parameters: The ids of the parameters.
        value: The derivatives ∂Q/∂θ. One is NaN, with infinite errors, if its parameter was
            refused.
        half_width: Half the width of each derivative's own confidence interval. It allows for
            `bias`.
        std_error: The standard error of each derivative.
        bias: The estimated size of each derivative's bias.
        parameter_values: The values θ at which the derivatives were taken.
        quantity: The estimate of Q itself.
        quantity_half_width: Half the width of its confidence interval.
        elasticity: θ·(∂Q/∂θ)/Q, the percentage by which Q changes when θ rises by 1%. It is 0
            where θ is 0, whatever the derivative.
        elasticity_half_width: Half the width of each elasticity's confidence interval.
        methods: How each derivative was found.
        converged: Whether the target was met. If not, the error bars still hold, but are
            wider than was asked.
        confidence: The chance that an interval or a band holds the true value, such as 0.95.
        paths: How many paths were simulated.
        seed: The seed, which repeats the run.
        seconds: How long the run took.
        notices: What you should know about the result. Each has a `code` and a `message`.
        plan: One line on what was chosen and why.
        model_name: The model's name.
        model_digest: The model's `digest`, which identifies its dynamics and its values.
        arguments: The call's other arguments, which with `of`, `t` and `seed` repeat the run.
        names: The SBML names of the quantity and of the parameters, where they have them.
        time_unit: The unit of time, such as "second", or None if the model has none.
        kinds: For each quantity, "mean", "probability" or "statistic".
        units: For each quantity whose unit is known, that unit, such as "molecules".
        bounds: For each quantity, the least and the most that it could ever be.
        solver: "paths" if paths were sampled, or "master_equation" if that was solved. Then
            `half_width` bounds the error of truncating and solving, and `confidence` plays no part.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.sensitivity(model, "M", 1, ["k_transcription"], rtol=0.1, seed=1)
        >>> round(result.elasticity.item())  # twice the transcription makes twice the mRNA
        1
    """

    of: str
    t: float
    parameters: tuple[str, ...]
    value: NDArray[np.float64]
    half_width: NDArray[np.float64]
    std_error: NDArray[np.float64]
    bias: NDArray[np.float64]
    parameter_values: NDArray[np.float64]
    quantity: float
    quantity_half_width: float
    elasticity: NDArray[np.float64]
    elasticity_half_width: NDArray[np.float64]
    methods: tuple[str, ...]
    converged: bool
    confidence: float
    paths: int
    seed: int
    seconds: float
    notices: tuple[Notice, ...]
    plan: str
    model_name: str
    model_digest: str
    arguments: dict[str, Any]
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    solver: str = "paths"

    _FORMAT = "mlssa.Sensitivity"

    def to_frame(self) -> pd.DataFrame:
        """Make a table with one row for each parameter.

        Returns:
            The columns `parameter` and `parameter_value`; the derivative's `value`, `std_error`,
            `half_width`, `low` and `high`; then `elasticity`, `elasticity_half_width`, `method`
            and `converged`.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.sensitivity(model, "M", 1, ["k_transcription"], rtol=0.1, seed=1)
            >>> result.to_frame()["parameter"].tolist()
            ['k_transcription']
        """
        import pandas as pd

        known = ~np.isnan(self.value)
        return pd.DataFrame(
            {
                "parameter": list(self.parameters),
                "parameter_value": self.parameter_values,
                "value": self.value,
                "std_error": self.std_error,
                "half_width": self.half_width,
                "low": np.where(known, self.value - self.half_width, -math.inf),
                "high": np.where(known, self.value + self.half_width, math.inf),
                "elasticity": self.elasticity,
                "elasticity_half_width": self.elasticity_half_width,
                "method": list(self.methods),
                "converged": self.converged,
            }
        )

    @classmethod
    def _from_record(cls, record: storage.Record) -> Sensitivity:
        ids = fields.list_of(fields.text)
        count = len(fields.read_fields(record, {"parameters": ids})["parameters"])
        own = {
            "parameters": ids,
            "methods": fields.list_of(fields.text, count),
            **dict.fromkeys(("parameter_values", "elasticity"), fields.numbers([count])),
            "elasticity_half_width": fields.errors([count]),
            "quantity": fields.numbers(),
            "quantity_half_width": fields.errors(),
        }
        return fields.as_result(cls, record, [count], **own)

    def plot(self, ax: Axes | None = None, *, top: int = _MOST_BARS) -> Axes:
        """Draw the elasticities as bars with their intervals, the largest first.

        Where Q cannot be told from 0, the bars are θ·∂Q/∂θ. A parameter at 0 has its derivative
        written in place of a bar, and one without an estimate, or without any effect, says so.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            top: The most bars to draw. One more row says how small the rest are.

        Returns:
            The axes.

        Raises:
            ValueError: If `top` is not a whole number of at least 1.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> result = mlssa.sensitivity(model, "M", 1, ["k_transcription"], rtol=0.1, seed=1)
            >>> result.plot(top=5).figure.savefig("ranking.png")
        """
        from mlssa.plotting.sensitivities import Bar, Remark, plot_sensitivities

        if isinstance(top, bool) or not isinstance(top, numbers.Integral) or top < 1:
            raise ValueError(f"top must be a whole number of bars, at least 1, not {top!r}.")
        labels, (effect, half_width) = captions(self.parameters, self.names), self._effects()
        ranked, unranked = self._ranking()
        bars = [Bar(labels[i], effect[i], half_width[i]) for i in ranked]
        remarks = [Remark(labels[i], self._why_unranked(i)) for i in unranked]
        measure = with_unit("θ·∂Q/∂θ", self.units.get(self.of))
        if self._has_elasticities:
            measure = "elasticity (% change in Q when the parameter rises by 1%)"
        across = f"{measure},\nwith its {self._error_name}{' interval' * (not self._is_solved)}"
        opening = "probability of " * (self.kinds.get(self.of) == "probability")
        title = f"Sensitivity of Q = {opening}{self._caption(self.of, self.t)}"
        title += "" if self.converged else f"\n{self._shortfall}"
        return plot_sensitivities(ax, title, across, bars, remarks, top)

    @property
    def _has_elasticities(self) -> bool:
        return abs(self.quantity) > self.quantity_half_width

    @property
    def _no_effect(self) -> NDArray[np.bool_]:
        return np.logical_and(self.value == 0, self.half_width == 0)

    def _effects(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """What parameters are ranked by, and its half-width."""
        if self._has_elasticities:
            return self.elasticity, self.elasticity_half_width
        with np.errstate(invalid="ignore"):  # 0·∞, for a parameter at 0
            scale = self.parameter_values
            return scale * self.value, np.abs(scale) * self.half_width

    def _ranking(self) -> tuple[list[int], list[int]]:
        """The indices of the parameters by falling effect, and of those that cannot be ranked."""
        effect, _ = self._effects()
        # Exact zeros are known at once, so they would top the ranking of an unfinished run.
        measured = np.isfinite(effect) & (self.parameter_values != 0) & ~self._no_effect
        ranked = sorted(np.flatnonzero(measured).tolist(), key=lambda i: -abs(effect[i]))
        # Of the rest, those that are known not to matter come last.
        rest = sorted(np.flatnonzero(~measured).tolist(), key=lambda i: self.value[i] == 0)
        return ranked, rest

    def _derivative(self, i: int) -> str:
        return plus_minus(self.value[i], self.half_width[i])

    def _why_unranked(self, i: int) -> str:
        if math.isnan(self.value[i]):
            return "refused" if self.methods[i] == "refused" else "no estimate"
        if self._no_effect[i]:
            return _NO_EFFECT
        return f"θ = {self.parameter_values[i]:.6g}, and ∂Q/∂θ = {self._derivative(i)}"

    def _summary(self) -> Summary:
        (effect, half_width), (ranked, unranked) = self._effects(), self._ranking()
        effects = {i: plus_minus(effect[i], half_width[i]) for i in ranked}
        rows = [
            (
                self.parameters[i],
                f"{self.parameter_values[i]:.6g}",
                effects.get(i, _NO_EFFECT if self._no_effect[i] else MISSING),
                "refused" if self.methods[i] == "refused" else self._derivative(i),
            )
            for i in ranked + unranked
        ]
        if self._has_elasticities:
            measure = "elasticity"
            meaning = "An elasticity of 2 means that it rises by 2% when the parameter rises by 1%."
        else:
            measure, meaning = "value × derivative", "Elasticities need it to be clear of 0."
        header = ("parameter", "value", measure, "derivative")
        subject, when = self._subject(self.of), self._at(self.of, self.t)
        quantity = self._in_units(self.of, plus_minus(self.quantity, self.quantity_half_width))
        error = "an error bound" if self._is_solved else f"a {self._interval_heading}"
        remarks = [
            f"{sentence(subject)}: {quantity}",
            meaning,
            f"The largest effect comes first. Each ± is {error}.",
            *self._run_remarks(self.paths),
        ]
        table = with_names(Table("", header, "<>>>", rows), self.names)
        article = "the " * (subject != self._called(self.of))
        return Summary(f"Sensitivity of {article}{subject} {when}", remarks, [table], self.notices)

    def _method_tables(self) -> list[Table]:
        rows = list(zip(self.parameters, self.methods, strict=True))
        return [Table("", ("parameter", "method"), "<<", rows)]
