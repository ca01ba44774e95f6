"""`estimate`, `distribution` and `sensitivity`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

from mlssa.estimation.estimands.distribution import DistributionFunction
from mlssa.estimation.estimands.joint import JointDistributionFunction
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.request import DISTRIBUTION_METHODS, Request, Target
from mlssa.model.model import Model
from mlssa.questions.running import completed
from mlssa.questions.sensitivities.gradient import Gradient
from mlssa.questions.sensitivities.request import GradientRequest
from mlssa.results.distribution import Distribution
from mlssa.results.estimate import Estimate
from mlssa.results.joint_distribution import JointDistribution
from mlssa.results.ladder import Ladder
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling import arguments
from mlssa.sampling.execution.progress import Monitor


def estimate(
    model: Model,
    of: str | Sequence[str],
    t: Any,
    *,
    half_width: float | None = None,
    rtol: float | None = None,
    mse: float | None = None,
    confidence: float = 0.95,
    method: str = "auto",
    ladder: Ladder | None = None,
    bias_share: float | None = None,
    control_variates: bool = True,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Estimate:
    """Estimate means, probabilities or measures of noise, each with an error bar.

    It runs until every quantity meets the target at every time. The default is `rtol=0.01`.

    Args:
        model: The model, from `load` or `Model`.
        of: A quantity, or a list of them. A formula such as `"P + 2*D"` stands for its mean, and a
            condition such as `"D > 4000"` for its probability. It may also hold statistics, as in
            `"var(D)/mean(D)"`, and path statistics, as in `"first_time(D >= 1000)"`.
        t: A time, an increasing sequence of times, or `math.inf` for the long run.
        half_width: The target, as the most that the ± may be, in the quantity's own unit.
        rtol: The target, as the ± over the value: 0.01 is 1%. In a time course it is relative to
            the quantity's largest magnitude. If `half_width` is given too, the looser applies.
        mse: The target, as a mean squared error. Give it in place of the two above.
        confidence: The chance that each interval holds the true value.
        method: `"auto"` takes what it predicts to be fastest, and may accept a small bias that the
            interval allows for. `"master_equation"` solves the chemical master equation without
            sampling, which suits few states and rare events; `"auto"` takes it where it is
            cheaper, and the result's `solver` says so. The others always sample. `"unbiased"`
            accepts no bias, and `"direct"` uses exact Gillespie paths alone. `"adaptive"` adds
            levels of approximate paths until their bias is small enough, and `"biased"` uses a
            fixed ladder of them.
        ladder: The step sizes of the levels. Whatever is left out is chosen. With `"auto"`, giving
            a ladder means `"unbiased"`.
        bias_share: The share of the squared error that may go to bias, which the paper calls λ.
            By default it is chosen.
        control_variates: Whether to subtract from each path the noise that can be predicted. That
            adds no bias, and often saves most of the work.
        seed: The same seed gives the same result on one machine and version, whatever `workers`
            is. By default a fresh one is drawn, and kept in the result.
        workers: A number of threads, a `concurrent.futures.Executor` or a Dask `Client`. By
            default, a thread for each core.
        progress: None shows a bar on a terminal or in a notebook, and False shows none. A function
            gets the estimate so far about ten times a second, and may return False to stop the run.
        time_limit: Seconds, after which the run returns what it has, with `converged=False`.

    Returns:
        The values with their intervals. Check its `converged` and its `notices`.

    Raises:
        ValueError: If an argument is wrong, as with an unknown species.
        SimulationError: If a path cannot go on, as when a rate turns negative.
        KeyboardInterrupt: On Ctrl-C. Its `result` is the estimate so far.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> mrna = mlssa.estimate(model, "M", t=1, half_width=0.1, seed=1)
        >>> mrna.converged, round(mrna.value)
        (True, 24)

        Lists of quantities and times give arrays, with a row for each quantity:

        >>> mlssa.estimate(model, ["M", "sd(M)"], t=[0.1, 0.5, 1], rtol=0.05).value.shape
        (2, 3)
    """
    request = Request.checked(
        model, of, t, Target.checked(half_width, rtol, mse, confidence), method=method,
        ladder=ladder, seed=seed, bias_share=bias_share, control_variates=control_variates,
    )  # fmt: skip
    return completed(Means, request, Monitor(progress, time_limit), workers)


@overload
def distribution(
    model: Model, of: str, t: float, *, half_width: float = ..., confidence: float = ...,
    method: str = ..., ladder: Ladder | None = ..., seed: int | None = ..., workers: Any = ...,
    progress: Any = ..., time_limit: float | None = ...,
) -> Distribution: ...  # fmt: skip


@overload
def distribution(
    model: Model, of: list[str] | tuple[str, str], t: float, *, half_width: float = ...,
    confidence: float = ..., method: str = ..., ladder: Ladder | None = ..., seed: int | None = ...,
    workers: Any = ..., progress: Any = ..., time_limit: float | None = ...,
) -> JointDistribution: ...  # fmt: skip


def distribution(
    model: Model,
    of: str | list[str] | tuple[str, str],
    t: float,
    *,
    half_width: float = 0.01,
    confidence: float = 0.95,
    method: str = "auto",
    ladder: Ladder | None = None,
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Distribution | JointDistribution:
    """Estimate how one quantity, or two together, are distributed among cells.

    Args:
        model: The model, from `load` or `Model`.
        of: One formula, such as `"P"` or `"first_time(P >= 100)"`. A list of two, such as
            `["M", "P"]`, asks for their joint distribution.
        t: One time, or `math.inf` for the long run.
        half_width: The target: every cumulative probability is to be known to within this. For two
            quantities, those are the chances that both are at most given values.
        confidence: The chance that all the true cumulative probabilities are that close at once.
        method: `"auto"`, `"master_equation"`, `"unbiased"`, `"adaptive"` or `"direct"`, as in
            `estimate`.
        ladder: The step sizes of the levels, as in `estimate`.
        seed: Repeats a run. By default a fresh one is drawn, and kept in the result.
        workers: A number of threads, a `concurrent.futures.Executor` or a Dask `Client`.
        progress: None for a bar, False for none, or a function that gets the distribution so far
            and may return False to stop the run.
        time_limit: Seconds, after which the run returns what it has, with `converged=False`.

    Returns:
        A `Distribution`, with its quantiles and a band. For two quantities, a `JointDistribution`.

    Raises:
        ValueError: If an argument is wrong, as with an unknown species.
        TypeError: If `t` is a list, or `of` is a list of other than two.
        SimulationError: If a path cannot go on.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> mrna = mlssa.distribution(model, "M", t=1, half_width=0.02, seed=1)
        >>> 23 <= mrna.quantile(0.5) <= 25
        True
        >>> both = mlssa.distribution(model, ["M", "P"], t=0.02, half_width=0.05, seed=1)
        >>> both.marginal("M").quantile(0.1)
        0.0
    """
    arguments.one_of("method", method, DISTRIBUTION_METHODS)
    target = Target.checked(arguments.fraction("half_width", half_width), None, None, confidence)
    request = Request.checked(model, of, t, target, method=method, ladder=ladder, seed=seed)
    if request.many_times:
        raise TypeError("a distribution is at one time. Make one call for each.")
    monitor = Monitor(progress, time_limit)
    if not request.many_quantities:
        return completed(DistributionFunction, request, monitor, workers)
    if len(request.of) != 2:
        raise TypeError(
            "a distribution is of one quantity, as in of='X', or of two together, as in "
            f"of=['X', 'Y'], but the list has {len(request.of)}."
        )
    if request.of[0] == request.of[1]:
        raise ValueError(f"of has {request.of[0]!r} twice. Give it once, or give two that differ.")
    return completed(JointDistributionFunction, request, monitor, workers)


def sensitivity(
    model: Model,
    of: str,
    t: float,
    parameters: str | Sequence[str] | None = None,
    *,
    rtol: float = 0.01,
    confidence: float = 0.95,
    method: str = "auto",
    seed: int | None = None,
    workers: Any = None,
    progress: Any = None,
    time_limit: float | None = None,
) -> Sensitivity:
    """Estimate how one quantity Q at one time changes with each parameter θ.

    It gives the derivative ∂Q/∂θ and the elasticity, which is the percentage by which Q changes
    when θ rises by 1%.

    Args:
        model: The model, from `load` or `Model`.
        of: One mean, probability or statistic, written as for `estimate`.
        t: One time, or `math.inf` for the long run.
        parameters: Ids or names, by default all of `model.parameters`. A compartment stands for
            its size, and a species for its initial count.
        rtol: The target: each θ·∂Q/∂θ is to be known to within `rtol`·|Q|. So this is about the ±
            of each elasticity. One beyond ±20 is found to `rtol`/20 of its own size.
        confidence: The chance that each parameter's own interval holds its true derivative.
        method: `"auto"`, `"master_equation"`, `"unbiased"`, `"adaptive"` or `"direct"`, as in
            `estimate`.
        seed: Repeats a run. By default a fresh one is drawn, and kept in the result.
        workers: A number of threads, a `concurrent.futures.Executor` or a Dask `Client`.
        progress: None for a bar, False for none, or a function that gets the result so far and may
            return False to stop the run.
        time_limit: Seconds, after which the run returns what it has, with `converged=False`.

    Returns:
        The derivatives and elasticities, with their intervals. Where Q jumps as a parameter
            changes, as with a threshold on a few molecules, the value is NaN and a notice says why.

    Raises:
        ValueError: If an argument is wrong, or `parameters` names one that plainly has no
            derivative.
        SimulationError: If a path cannot go on.

    Examples:
        The mean mRNA is proportional to the rate of transcription, so that elasticity is 1:

        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> result = mlssa.sensitivity(model, "M", t=1, parameters=["k_transcription"], seed=1)
        >>> print(result.elasticity.round(1))
        [1.]
    """
    target = Target.checked(None, arguments.positive("rtol", rtol), None, confidence)
    request = GradientRequest.of_arguments(model, of, t, parameters, target, seed, method)
    return completed(Gradient, request, Monitor(progress, time_limit), workers)
