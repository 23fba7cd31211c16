"""All arithmetic on weights. They are kept as logarithms, and need not sum to 1."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A logarithm, and its standard error."""

    value: float = -math.inf
    error: float = math.inf


def log_sum(log_weights: np.ndarray) -> float:
    largest = log_weights.max(initial=-np.inf)
    return float(largest + np.log(np.exp(log_weights - largest).sum())) if largest > -np.inf else -math.inf


def log_mean(log_weights: np.ndarray) -> float:
    return log_sum(log_weights) - math.log(len(log_weights))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    return np.exp(log_weights - log_sum(log_weights))


def effective_size(log_weights: np.ndarray) -> float:
    """Kish's effective sample size, which is 0 if every weight is."""
    return float(1 / np.sum(normalised(log_weights) ** 2)) if log_sum(log_weights) > -math.inf else 0.0


def largest_rise(log_likelihood: np.ndarray, most: float, ess_share: float) -> float:
    """The largest rise in power, up to `most`, that keeps this share of the effective size."""
    wanted = ess_share * np.count_nonzero(np.isfinite(log_likelihood))
    if effective_size(most * log_likelihood) >= wanted:
        return most
    low, high = math.log(1e-300), math.log(most)
    for _ in range(20):  # bisect its logarithm
        middle = (low + high) / 2
        if effective_size(math.exp(middle) * log_likelihood) >= wanted:
            low = middle
        else:
            high = middle
    return math.exp(low)


def expected_unique(log_weights: np.ndarray, resampled: int) -> float:
    return float(np.sum(1 - (1 - normalised(log_weights)) ** resampled))


def pooled(log_estimates: np.ndarray) -> tuple[float, float]:
    """The log of the mean of independent estimates, and the standard error of that log."""
    mean = log_mean(log_estimates)
    if len(log_estimates) < 2 or mean == -math.inf:
        return mean, math.inf
    # The spread of the estimates can't exceed their mean by much, so wild disagreement shows only in their logs.
    finite = log_estimates[np.isfinite(log_estimates)]
    spread = max(np.std(np.exp(log_estimates - mean), ddof=1), np.std(finite, ddof=1) if len(finite) > 1 else 0)
    return mean, float(spread / math.sqrt(len(log_estimates)))


def resample(log_weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling with replacement, in random order."""
    ends = np.cumsum(normalised(log_weights))
    marks = (rng.random() + np.arange(size)) / size * ends[-1]
    return rng.permutation(np.searchsorted(ends, marks, side="right").clip(max=np.argmax(ends)))


def race(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random keys whose largest k are a weighted sample without replacement (Efraimidis and Spirakis 2006)."""
    return log_weights + rng.gumbel(size=len(log_weights))
