"""The distributions that a prior may have. Each maps percentiles to values, and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

Z_95 = float(special.ndtri(0.975))


class Distribution(Protocol):
    def quantile(self, percentile: Any) -> Any: ...

    def cdf(self, value: Any) -> Any: ...


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def quantile(self, percentile: Any) -> Any:
        return self.low + (self.high - self.low) * percentile

    def cdf(self, value: Any) -> Any:
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Triangular:
    low: float
    mode: float
    high: float

    def quantile(self, percentile: Any) -> Any:
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        below, above = np.sqrt(percentile * width * rise), np.sqrt((1 - percentile) * width * fall)
        return np.where(percentile * width < rise, self.low + below, self.high - above)

    def cdf(self, value: Any) -> Any:
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        below, above = (value - self.low) ** 2 / (rise or 1), (self.high - value) ** 2 / (fall or 1)
        return np.where(value < self.mode, below / width, 1 - above / width)


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float

    def quantile(self, percentile: Any) -> Any:
        return self.mean + self.sd * special.ndtri(percentile)

    def cdf(self, value: Any) -> Any:
        return special.ndtr((value - self.mean) / self.sd)


@dataclass(frozen=True)
class Exponentiated:
    """A positive value whose logarithm has the distribution `log`."""

    log: Distribution

    def quantile(self, percentile: Any) -> Any:
        return np.exp(self.log.quantile(percentile))

    def cdf(self, value: Any) -> Any:
        return self.log.cdf(np.log(np.maximum(value, np.finfo(float).tiny)))


@dataclass(frozen=True)
class Gamma:
    shape: float
    scale: float

    def quantile(self, percentile: Any) -> Any:
        return self.scale * special.gammaincinv(self.shape, percentile)

    def cdf(self, value: Any) -> Any:
        return special.gammainc(self.shape, value / self.scale)


@dataclass(frozen=True)
class Beta:
    a: float
    b: float

    def quantile(self, percentile: Any) -> Any:
        return special.betaincinv(self.a, self.b, percentile)

    def cdf(self, value: Any) -> Any:
        return special.betainc(self.a, self.b, value)


def log_of_lognormal(mean: float, sd: float) -> Normal:
    variance = math.log1p((sd / mean) ** 2)
    return Normal(math.log(mean) - variance / 2, math.sqrt(variance))


def gamma_with(mean: float, sd: float) -> Gamma:
    return Gamma((mean / sd) ** 2, sd * sd / mean)


def normal_between(low: float, high: float) -> Normal:
    """The normal distribution whose central 95% runs from `low` to `high`. The next two are alike."""
    return Normal((low + high) / 2, (high - low) / (2 * Z_95))


def gamma_between(low: float, high: float) -> Gamma:
    shape = _root(lambda shape: Gamma(shape, 1).cdf(Gamma(shape, 1).quantile(0.975) * low / high) - 0.025)
    return Gamma(shape, float(high / Gamma(shape, 1).quantile(0.975)))


def beta_between(low: float, high: float) -> Beta:
    def meeting_high(a: float) -> Beta:
        return Beta(a, _root(lambda b: Beta(a, b).cdf(high) - 0.975, 1e-12, 1e20))

    return meeting_high(_root(lambda a: meeting_high(a).cdf(low) - 0.025))


def _root(function: Callable[[float], float], low: float = 1e-3, high: float = 1e11) -> float:
    """Raises ValueError if there is none between `low` and `high`."""
    from scipy.optimize import brentq

    return math.exp(brentq(lambda log: function(math.exp(log)), math.log(low), math.log(high), xtol=1e-13))
