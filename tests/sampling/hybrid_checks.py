"""What the tests of hybrid paths share."""

import math

import numpy as np
from scipy import stats

import mlssa

STRAY = 4.5  # standard errors
FALSE_ALARM = 1e-5


def paths_of(network, times, paths, seed=1):
    return mlssa.simulate(network, times, paths=paths, method="hybrid", seed=seed, workers=1)


def assert_mean(samples, truth, bias=0.0):
    error = np.std(samples) / math.sqrt(len(samples))
    assert abs(np.mean(samples) - truth) <= STRAY * error + bias * abs(truth), np.mean(samples)


def assert_moments(samples, mean, variance, bias=0.0):
    assert_mean(samples, mean, bias)
    assert_mean((samples - samples.mean()) ** 2, variance, 20 * bias)


def assert_law(counts, law):
    """The number of paths at each count is binomial. `law` has the chances of 0, 1, 2 and so on."""
    found = np.bincount(counts.astype(int), minlength=len(law))
    chances = np.append(law, np.full(len(found) - len(law), max(1 - np.sum(law), 0))).clip(0, 1)
    number = stats.binom(len(counts), chances)
    assert np.min([number.cdf(found), number.sf(found - 1)]) > FALSE_ALARM / len(found), found
