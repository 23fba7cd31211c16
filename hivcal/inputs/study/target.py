"""One target: what was observed, and how the model is held to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hivcal.inputs.likelihoods import LIKELIHOODS, Likelihood

RECIPROCAL = "1/"
CUMULATIVE = "cumulative_"


@dataclass(frozen=True)
class Target:
    """One indicator in one year. A number that wasn't given is NaN."""

    year: float
    indicator: str
    population: str = "all"
    versus: str = ""
    use: str = "fit"
    likelihood: str = "none"
    estimate: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    n: float = math.nan
    sd: float = math.nan
    shape: float = math.nan
    min: float = math.nan
    max: float = math.nan
    weight: float = 1.0
    source: str = field(default="", repr=False)
    sensitivity: float = 1.0
    specificity: float = 1.0
    site: str = field(default="", repr=False)  # rows of one subject and site share an offset
    error_group: str = field(default="", repr=False)  # rows whose spread is learned together
    extra_sd: float = field(default=math.nan, repr=False)  # on the link scale. NaN if it is to be learned
    partnership: str = ""  # which narrows a lever's level
    held_out: bool = field(default=False, repr=False)  # it would be fitted, but for the study's hold_out_after
    any_of: str = field(default="", repr=False)  # rows that share this are one constraint, which any of them can meet
    data_kind: str = field(default="survey", repr=False)  # or a `programme`'s routine count, or a `model`'s output
    dispersion: float = field(default=math.nan, repr=False)
    from_year: float = field(default=math.nan, repr=False)  # from which a cumulative indicator counts
    # What its sd or dispersion is, if that is learned: `name` or `1/name`. That field then holds a typical value.
    spread_from: str = field(default="", repr=False)

    @property
    def form(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood]

    @property
    def has_learned_spread(self) -> bool:
        return bool(self.spread_from)

    @property
    def spread_parameter(self) -> str:
        return self.spread_from.removeprefix(RECIPROCAL)

    def given(self, parameter: Any) -> Target:
        """With this value of its spread's parameter, or with an array of them."""
        spread = 1 / np.maximum(parameter, 1e-100) if self.spread_from.startswith(RECIPROCAL) else parameter
        return replace(self, **{self.form.spread: spread})

    @property
    def may_be_negative(self) -> bool:
        """Whether its estimate is a value plus noise of any size. A survey's published figure is not."""
        return self.form.is_two_sided or (self.likelihood == "normal" and self.has_learned_spread)

    @property
    def has_window(self) -> bool:
        return not math.isnan(self.from_year)

    def as_measured(self, values: Any) -> Any:
        """What the survey's assay would find, given the model's values."""
        return values * (self.sensitivity + self.specificity - 1) + (1 - self.specificity) if self.has_assay else values

    @property
    def has_assay(self) -> bool:
        return self.sensitivity < 1 or self.specificity < 1

    @property
    def subject(self) -> str:
        people = f"{self.population} / {self.versus}" if self.versus else self.population
        return f"{self.indicator}, {people} ({self.partnership})" if self.partnership else f"{self.indicator}, {people}"

    @property
    def standard_error(self) -> float:
        """Of the estimate, from whatever the row gives. NaN if it gives nothing."""
        return self.form.standard_error(self)

    @property
    def label(self) -> str:
        since = f"{self.from_year:.10g} to " if self.has_window else ""
        return f"{self.subject}, {since}{self.year:.10g}"

    @property
    def label_with_site(self) -> str:
        return f"{self.label}, {self.site}" if self.site else self.label

    @property
    def has_likelihood(self) -> bool:
        """Whether it adds to the fit's likelihood."""
        return self.use == "fit" and self.likelihood != "none" and self.weight > 0


def count_between(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """From a running total at two times. Where nothing happens between them, rounding could make it negative."""
    return np.maximum(later - earlier, 0)
