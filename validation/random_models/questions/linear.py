"""Means and variances where all laws are affine, so that the moment equations are closed."""

import numpy as np
from scipy.linalg import expm

from validation.master_equation import Floats
from validation.random_models.network import evaluate
from validation.random_models.questions.system import System

# In units of `end`, by which the slowest mode has decayed to round-off.
LONG_RUN = 40


def mean_and_variance(
    system: System, t: float, value: str = "0", integrand: str = "0", counted: str | None = None
) -> tuple[float, float]:
    """Of `value` at t, plus ∫ integrand dt, plus the firings of the reaction `counted`.

    The variables are the species, that sum along the path, and the constant 1. An assignment to a
    species must add to it, and is taken to add no noise.
    """
    t = LONG_RUN * system.end if t == np.inf else t
    names, values = list(system.initial), system.values
    size = len(names) + 2
    moments = np.concatenate([list(system.initial.values()), [0, 1], np.zeros(size * size)])
    now = 0.0
    for when, variable, formula in [
        *(each for each in system.schedule if each[0] < t),
        (t, "", ""),
    ]:
        moments = expm(_moment_matrix(system, values, integrand, counted) * (when - now)) @ moments
        now = when
        if variable in values:
            values = values | {variable: evaluate(formula, values)}
        elif variable:
            means = dict(zip(names, moments, strict=False))
            moments[names.index(variable)] = evaluate(formula, values | means)
    weights = _coefficients(value, system, values)
    weights[-2] = 1
    covariance = moments[size:].reshape(size, size)
    return float(weights @ moments[:size]), float(weights @ covariance @ weights)


def _coefficients(formula: str, system: System, values: dict[str, float]) -> Floats:
    count = len(system.initial)
    units_and_origin = dict(zip(system.initial, np.eye(count, count + 1), strict=True))
    *at_units, constant = evaluate(formula, values | units_and_origin) + np.zeros(count + 1)
    return np.array([*(np.array(at_units) - constant), 0, constant])


def _moment_matrix(
    system: System, values: dict[str, float], integrand: str, counted: str | None
) -> Floats:
    """For the means m and covariances C: m′ = A·m, and C′ = A·C + C·Aᵀ + Σ ν·νᵀ·a(m)."""
    reactions = system.reactions.items()
    changes = np.array([[*map(r.change, system.initial), k == counted, 0] for k, r in reactions])
    rates = np.array([_coefficients(r.law, system, values) for _, r in reactions])
    drift = changes.T @ rates
    drift[-2] += _coefficients(integrand, system, values)
    size = len(drift)
    noise = np.einsum("ri,rj,rk->ijk", changes, changes, rates).reshape(size * size, size)
    spreading = np.kron(drift, np.eye(size)) + np.kron(np.eye(size), drift)
    return np.block([[drift, np.zeros((size, size * size))], [noise, spreading]])
