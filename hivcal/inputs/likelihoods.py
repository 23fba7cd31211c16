"""The likelihoods that a target may have. To add one, write its class, and give it an entry in LIKELIHOODS."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, gammaln, log_ndtr, stdtrit, xlog1py, xlogy

from hivcal.inputs.distributions import Z_95, gamma_with, log_of_lognormal, normal_between

if TYPE_CHECKING:
    from hivcal.inputs.study.target import Target

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
LARGEST_SAMPLE, LARGEST_LOG_ERROR = 10**12, 100.0  # which keep a draw within what NumPy can hold


class Likelihood:
    """What a row's estimate says of the model's value. This base is `none`: a row that is only shown."""

    needs: tuple[str, ...] = ()  # of the row's columns
    in_unit: tuple[str, ...] = ("sd",)  # those that are in the estimate's unit
    spread = ""  # the one that may name a parameter. A target may then hold an array there, with a value for each set
    is_for_counts = False
    is_two_sided = False  # whether an estimate may be negative

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        """At the model's values, normalising constants included."""
        raise NotImplementedError

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        """What a survey like this one would report. Its `weight` multiplies its precision."""
        if math.isnan(target.sd) and math.isnan(target.ci_low):
            return Binomial().draw(target, truths, weight, rng)
        return Normal().draw(target, truths, weight, rng)

    def standard_error(self, target: Target) -> float:
        """Of the estimate, from whatever the row gives. NaN if it gives nothing."""
        if not math.isnan(target.sd):
            return target.sd
        if "n" in self.needs or (math.isnan(target.ci_low) and target.estimate <= 1):
            centre = (target.estimate * target.n + 2) / (target.n + 4)  # Agresti and Coull 1998, so that it is never 0
            return math.sqrt(centre * (1 - centre) / (target.n + 4))
        return (target.ci_high - target.ci_low) / (2 * Z_95) or math.nan

    def sd_from_interval(self, numbers: dict[str, float]) -> float:
        """From a row's 95% interval. 0 if that gives none."""
        return normal_between(numbers["ci_low"], numbers["ci_high"]).sd

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        """The estimate must lie strictly between these."""
        return -math.inf, math.inf


# Distributions for the observation, given the model's value.


class Binomial(Likelihood):
    needs = ("estimate", "n")

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        n, k = target.n, target.estimate * target.n
        density = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + xlogy(k, value) + xlog1py(n - k, -value)
        return np.where((value >= 0) & (value <= 1), density, -np.inf)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        size = min(max(round(target.n * weight), 1), LARGEST_SAMPLE)
        shares = rng.binomial(size, np.nan_to_num(truths).clip(0, 1)) / size
        return np.where(np.isnan(truths), np.nan, shares)


class Poisson(Likelihood):
    needs: tuple[str, ...] = ("estimate",)
    is_for_counts = True

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        return np.where(value >= 0, xlogy(target.estimate, value) - value - gammaln(target.estimate + 1), -np.inf)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        counts = rng.poisson(np.nan_to_num(truths * weight).clip(0, LARGEST_SAMPLE)) / weight
        return np.where(np.isnan(truths), np.nan, counts)

    def standard_error(self, target: Target) -> float:
        return math.sqrt(max(target.estimate, 1))


class NegativeBinomial(Poisson):
    needs = ("estimate", "dispersion")
    spread = "dispersion"

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        count, k = target.estimate, target.dispersion
        ways = -betaln(k, count + 1) - np.log(k + count)  # a difference of gammaln would be lost at a large dispersion
        density = ways + xlogy(count, value / (value + k)) - k * np.log1p(value / k)
        return np.where(value >= 0, density, -np.inf)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        k = target.dispersion * weight
        return super().draw(target, truths * rng.gamma(k, 1 / k, truths.shape), weight, rng)

    def standard_error(self, target: Target) -> float:
        mean = max(target.estimate, 1)
        return math.sqrt(mean + mean**2 / target.dispersion)


class LogError(Likelihood):
    needs = ("estimate", "sd")
    in_unit = ()
    spread = "sd"

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        return _normal(math.log(target.estimate), np.log(value), target.sd) - math.log(target.estimate)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        return truths * np.exp(rng.normal(0, target.sd / math.sqrt(weight), truths.shape).clip(max=LARGEST_LOG_ERROR))

    def standard_error(self, target: Target) -> float:
        return target.estimate * target.sd

    def sd_from_interval(self, numbers: dict[str, float]) -> float:
        return math.log(numbers["ci_high"] / numbers["ci_low"]) / (2 * Z_95) if numbers["ci_low"] > 0 else 0.0

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        return 0, math.inf


class StudentT(Likelihood):
    needs = ("estimate", "shape", "sd")
    spread = "sd"
    is_two_sided = True

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        freedom, t = target.shape, (target.estimate - value) / target.sd
        constant = -betaln(freedom / 2, 0.5) - math.log(freedom) / 2
        return constant - np.log(target.sd) - (freedom + 1) / 2 * np.log1p(t * t / freedom)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        return truths + target.sd / math.sqrt(weight) * rng.standard_t(target.shape, truths.shape)

    def sd_from_interval(self, numbers: dict[str, float]) -> float:
        return (numbers["ci_high"] - numbers["ci_low"]) / (2 * float(stdtrit(numbers.get("shape", math.nan), 0.975)))


class Normal(Likelihood):
    """It is symmetric, so it is of this kind and of the next."""

    needs = ("estimate", "sd")
    spread = "sd"

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        return _normal(value, target.estimate, target.sd)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        sd = target.sd if target.has_learned_spread else target.standard_error
        return _erring_by_difference(target, rng.normal(target.estimate, sd, truths.shape), truths, weight)


# Distributions for the model's value, whose mean is the estimate, as some papers have them. They say where the truth
# lies about the estimate, so a new estimate errs by their mirror image.


class Beta(Binomial):
    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        a, b = target.estimate * target.n, (1 - target.estimate) * target.n
        return np.where((value > 0) & (value < 1), xlogy(a - 1, value) + xlog1py(b - 1, -value) - betaln(a, b), -np.inf)

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        return 0, 1


class Lognormal(Likelihood):
    needs = ("estimate", "sd")

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        log = log_of_lognormal(target.estimate, target.sd)
        return _normal(np.log(value), log.mean, log.sd) - np.log(value)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        log = log_of_lognormal(target.estimate, target.sd)
        return _erring_by_ratio(target, rng.lognormal(log.mean, log.sd, truths.shape), truths, weight)

    def sd_from_interval(self, numbers: dict[str, float]) -> float:
        log_sd = LogError().sd_from_interval(numbers)
        return numbers["estimate"] * math.sqrt(math.expm1(min(log_sd**2, 500)))

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        return 0, math.inf


class Gamma(Likelihood):
    needs = ("estimate", "sd")

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        fitted = gamma_with(target.estimate, target.sd)
        scaled = np.where(value > 0, value / fitted.scale, np.nan)
        return (fitted.shape - 1) * np.log(scaled) - scaled - gammaln(fitted.shape) - math.log(fitted.scale)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        fitted = gamma_with(target.estimate, target.sd)
        return _erring_by_ratio(target, rng.gamma(fitted.shape, fitted.scale, truths.shape), truths, weight)

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        return 0, math.inf


class SkewNormal(Likelihood):
    needs = ("estimate", "sd", "shape")

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        location, scale = self._location_and_scale(target)
        return math.log(2) + _normal(value, location, scale) + log_ndtr(target.shape * (value - location) / scale)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        location, scale = self._location_and_scale(target)
        skewed = target.shape * abs(rng.normal(size=truths.shape)) + rng.normal(size=truths.shape)
        return _erring_by_difference(target, location + scale * skewed / math.hypot(1, target.shape), truths, weight)

    def _location_and_scale(self, target: Target) -> tuple[float, float]:
        """Those that give the target's mean and sd."""
        unit_mean = math.sqrt(2 / math.pi) * target.shape / math.hypot(1, target.shape)
        scale = target.sd / math.sqrt(1 - unit_mean**2)
        return target.estimate - scale * unit_mean, scale


class InverseGaussian(Likelihood):
    """Its `shape` is its least value."""

    needs = ("estimate", "sd", "shape")
    in_unit = ("sd", "shape")

    def log_density(self, target: Target, value: np.ndarray) -> np.ndarray:
        mean, spread = self._mean_and_spread(target)
        above = value - target.shape
        return np.log(spread / above**3) / 2 - LOG_ROOT_TWO_PI - spread * (above - mean) ** 2 / (2 * mean**2 * above)

    def draw(self, target: Target, truths: np.ndarray, weight: float, rng: Generator) -> np.ndarray:
        plausible = target.shape + rng.wald(*self._mean_and_spread(target), truths.shape)
        return _erring_by_difference(target, plausible, truths, weight)

    def estimate_limits(self, numbers: dict[str, float]) -> tuple[float, float]:
        return numbers["shape"], math.inf

    def _mean_and_spread(self, target: Target) -> tuple[float, float]:
        """Of the part above its least value."""
        mean = target.estimate - target.shape
        return mean, mean**3 / target.sd**2


def _normal(x: np.ndarray | float, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    log_sd = math.log(sd) if isinstance(sd, float) else np.log(sd)
    return np.asarray(-(((x - mean) / sd) ** 2) / 2 - log_sd - LOG_ROOT_TWO_PI)


def _erring_by_difference(target: Target, plausible: np.ndarray, truths: np.ndarray, weight: float) -> np.ndarray:
    return truths + (target.estimate - plausible) / math.sqrt(weight)


def _erring_by_ratio(target: Target, plausible: np.ndarray, truths: np.ndarray, weight: float) -> np.ndarray:
    log_error = np.log(target.estimate / plausible.clip(min=1e-300)) / math.sqrt(weight)
    return truths * np.exp(log_error.clip(max=LARGEST_LOG_ERROR))


LIKELIHOODS = {
    "none": Likelihood(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "normal": Normal(),
    "log_error": LogError(),
    "student_t": StudentT(),
    "beta": Beta(),
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "skewnormal": SkewNormal(),
    "invgauss": InverseGaussian(),
}
