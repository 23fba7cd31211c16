"""The distributions that a prior may have. To add one, write its class, and give it an entry in FAMILIES."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from hivcal.inputs.tabulation import Tabulated

Z_95 = float(special.ndtri(0.975))


class Distribution(ABC):
    """Each tail has its own functions, as a percentile can't come nearer to 1 than 8 sd of a normal."""

    @abstractmethod
    def quantile(self, percentile: Any) -> Any: ...

    @abstractmethod
    def upper_quantile(self, share_above: Any) -> Any: ...

    @abstractmethod
    def cdf(self, value: Any) -> Any: ...

    @abstractmethod
    def share_above(self, value: Any) -> Any: ...

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """The value at the percentile that `z` has in a standard normal."""
        tail = special.ndtr(-abs(z))
        return np.where(z <= 0, self.quantile(tail), self.upper_quantile(tail))

    def to_normal(self, value: np.ndarray) -> np.ndarray:
        below, above = self.cdf(value), self.share_above(value)
        return np.where(below <= above, special.ndtri(below), -special.ndtri(above))


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def quantile(self, percentile: Any) -> Any:
        return self.low + (self.high - self.low) * percentile

    def upper_quantile(self, share_above: Any) -> Any:
        return self.high - (self.high - self.low) * share_above

    def cdf(self, value: Any) -> Any:
        return np.clip((value - self.low) / (self.high - self.low), 0, 1)

    def share_above(self, value: Any) -> Any:
        return np.clip((self.high - value) / (self.high - self.low), 0, 1)


@dataclass(frozen=True)
class Triangular(Distribution):
    mode: float
    low: float
    high: float

    def quantile(self, percentile: Any) -> Any:
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        below, above = np.sqrt(percentile * width * rise), np.sqrt((1 - percentile) * width * fall)
        return np.where(percentile * width < rise, self.low + below, self.high - above)

    def upper_quantile(self, share_above: Any) -> Any:
        return -self._mirrored.quantile(share_above)

    def cdf(self, value: Any) -> Any:
        value = np.clip(value, self.low, self.high)
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        below, above = (value - self.low) ** 2 / (rise or 1), (self.high - value) ** 2 / (fall or 1)
        return np.where(value < self.mode, below / width, 1 - above / width)

    def share_above(self, value: Any) -> Any:
        return self._mirrored.cdf(-value)

    @property
    def _mirrored(self) -> Triangular:
        return Triangular(-self.mode, -self.high, -self.low)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: Any  # a walk has one for each set
    sd: Any

    def quantile(self, percentile: Any) -> Any:
        return self.from_normal(special.ndtri(percentile))

    def upper_quantile(self, share_above: Any) -> Any:
        return self.from_normal(-special.ndtri(share_above))

    def cdf(self, value: Any) -> Any:
        return special.ndtr(self.to_normal(value))

    def share_above(self, value: Any) -> Any:
        return special.ndtr(-self.to_normal(value))

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return self.mean + self.sd * z

    def to_normal(self, value: np.ndarray) -> np.ndarray:
        return (value - self.mean) / self.sd


@dataclass(frozen=True)
class StudentT(Distribution):
    centre: float
    scale: float
    freedom: float

    def quantile(self, percentile: Any) -> Any:
        return self.centre + self.scale * self._standard_quantile(percentile)

    def upper_quantile(self, share_above: Any) -> Any:
        return self.centre - self.scale * self._standard_quantile(share_above)

    def cdf(self, value: Any) -> Any:
        return special.stdtr(self.freedom, (value - self.centre) / self.scale)

    def share_above(self, value: Any) -> Any:
        return special.stdtr(self.freedom, (self.centre - value) / self.scale)

    def _standard_quantile(self, percentile: Any) -> Any:
        """SciPy's sign can't be relied on where the quantile is infinite."""
        return np.copysign(special.stdtrit(self.freedom, percentile), percentile - 0.5)


@dataclass(frozen=True)
class Exponential(Distribution):
    mean: float

    def quantile(self, percentile: Any) -> Any:
        return -self.mean * special.log1p(-percentile)

    def upper_quantile(self, share_above: Any) -> Any:
        return -special.xlogy(self.mean, share_above)

    def cdf(self, value: Any) -> Any:
        return -np.expm1(-np.maximum(value, 0) / self.mean)

    def share_above(self, value: Any) -> Any:
        return np.exp(-np.maximum(value, 0) / self.mean)


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    scale: float

    def quantile(self, percentile: Any) -> Any:
        return self.scale * special.gammaincinv(self.shape, percentile)

    def upper_quantile(self, share_above: Any) -> Any:
        return self.scale * special.gammainccinv(self.shape, share_above)

    def cdf(self, value: Any) -> Any:
        return special.gammainc(self.shape, np.maximum(value, 0) / self.scale)

    def share_above(self, value: Any) -> Any:
        return special.gammaincc(self.shape, np.maximum(value, 0) / self.scale)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self._log(z))

    @cached_property
    def _log(self) -> Tabulated:
        return Tabulated(self._exact_log)

    def _exact_log(self, z: np.ndarray) -> np.ndarray:
        return np.log(super().from_normal(z))


@dataclass(frozen=True)
class Beta(Distribution):
    a: float
    b: float

    def quantile(self, percentile: Any) -> Any:
        return special.betaincinv(self.a, self.b, percentile)

    def upper_quantile(self, share_above: Any) -> Any:
        return special.betainccinv(self.a, self.b, share_above)

    def cdf(self, value: Any) -> Any:
        return special.betainc(self.a, self.b, np.clip(value, 0, 1))

    def share_above(self, value: Any) -> Any:
        return special.betaincc(self.a, self.b, np.clip(value, 0, 1))

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return special.expit(self._logit(z))

    @cached_property
    def _logit(self) -> Tabulated:
        return Tabulated(self._exact_logit)

    def _exact_logit(self, z: np.ndarray) -> np.ndarray:
        remainder = Distribution.from_normal(Beta(self.b, self.a), -z)
        return np.log(super().from_normal(z)) - np.log(remainder)


@dataclass(frozen=True)
class Exponentiated(Distribution):
    """A positive value whose logarithm has the distribution `log`."""

    log: Distribution

    def quantile(self, percentile: Any) -> Any:
        return np.exp(self.log.quantile(percentile))

    def upper_quantile(self, share_above: Any) -> Any:
        return np.exp(self.log.upper_quantile(share_above))

    def cdf(self, value: Any) -> Any:
        return self.log.cdf(np.log(np.maximum(value, np.finfo(float).tiny)))

    def share_above(self, value: Any) -> Any:
        return self.log.share_above(np.log(np.maximum(value, np.finfo(float).tiny)))

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self.log.from_normal(z))


@dataclass(frozen=True)
class Truncated(Distribution):
    """The part of `whole` from `low` to `high`."""

    whole: Distribution
    low: float
    high: float

    def quantile(self, percentile: Any) -> Any:
        return self._value_between(percentile, 1 - percentile)

    def upper_quantile(self, share_above: Any) -> Any:
        return self._value_between(1 - share_above, share_above)

    def cdf(self, value: Any) -> Any:
        return self._share_of_whole(self.low, np.clip(value, self.low, self.high)) / self.share_kept

    def share_above(self, value: Any) -> Any:
        return self._share_of_whole(np.clip(value, self.low, self.high), self.high) / self.share_kept

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return self._value_between(special.ndtr(z), special.ndtr(-z))

    @cached_property
    def share_kept(self) -> Any:
        return self._share_of_whole(self.low, self.high)

    def _share_of_whole(self, start: Any, end: Any) -> Any:
        """From whichever tail is nearer, so that it isn't the difference of two numbers near 1."""
        below_end, above_start = self.whole.cdf(end), self.whole.share_above(start)
        from_below, from_above = below_end - self.whole.cdf(start), above_start - self.whole.share_above(end)
        return np.where(below_end < above_start, from_below, from_above)

    def _value_between(self, share_below: Any, share_above: Any) -> Any:
        below = self.whole.cdf(self.low) + self.share_kept * share_below
        above = self.whole.share_above(self.high) + self.share_kept * share_above
        tail = np.minimum(below, above)
        value = np.where(below <= above, self.whole.quantile(tail), self.whole.upper_quantile(tail))
        return value.clip(self.low, self.high)


class Empirical(Distribution):
    """Known only by draws from it."""

    def __init__(self, draws: np.ndarray) -> None:
        self._values = np.sort(draws)
        self._percentiles = (np.arange(len(draws)) + 0.5) / len(draws)

    def quantile(self, percentile: Any) -> Any:
        return np.interp(percentile, self._percentiles, self._values)

    def upper_quantile(self, share_above: Any) -> Any:
        return self.quantile(1 - share_above)

    def cdf(self, value: Any) -> Any:
        return np.interp(value, self._values, self._percentiles)

    def share_above(self, value: Any) -> Any:
        return 1 - self.cdf(value)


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
        return Beta(a, _root(lambda b: special.betainc(a, b, high) - 0.975, 1e-12, 1e20))

    return meeting_high(_root(lambda a: meeting_high(a).cdf(low) - 0.025))


def _root(function: Callable[[float], float], low: float = 1e-3, high: float = 1e11) -> float:
    """Raises ValueError if there is none between `low` and `high`."""
    from scipy.optimize import brentq

    return math.exp(brentq(lambda log: function(math.exp(log)), math.log(low), math.log(high), xtol=1e-13))


@dataclass(frozen=True)
class Family:
    """`ways` has each set of numbers that may be given, and what makes a distribution of them.

    `value`, `low` and `high` must lie strictly between `least` and `most`.
    """

    ways: Mapping[tuple[str, ...], Callable[..., Distribution | float]]
    least: float = -math.inf
    most: float = math.inf
    is_bounded: bool = False  # by `low` and `high`, which otherwise are its central 95%


INTERVAL = ("low", "high")
FAMILIES = {
    "fixed": Family({("value",): float}, is_bounded=True),
    "uniform": Family({INTERVAL: Uniform}, is_bounded=True),
    "loguniform": Family(
        {INTERVAL: lambda low, high: Exponentiated(Uniform(math.log(low), math.log(high)))}, least=0, is_bounded=True
    ),
    "triangular": Family({("value", *INTERVAL): Triangular}, is_bounded=True),
    "normal": Family({("value", "sd"): Normal, INTERVAL: normal_between}),
    "lognormal": Family(
        {
            ("value", "sd"): lambda mean, sd: Exponentiated(log_of_lognormal(mean, sd)),
            INTERVAL: lambda low, high: Exponentiated(normal_between(*np.log([low, high]))),
            ("log_mean", "log_sd"): lambda mean, sd: Exponentiated(Normal(mean, sd)),
        },
        least=0,
    ),
    "gamma": Family({("value", "sd"): gamma_with, INTERVAL: gamma_between}, least=0),
    "beta": Family(
        {("value", "n"): lambda mean, n: Beta(mean * n, (1 - mean) * n), INTERVAL: beta_between}, least=0, most=1
    ),
    "exponential": Family({("value",): Exponential}, least=0),
    "student_t": Family({("value", "sd", "n"): StudentT}),
}
