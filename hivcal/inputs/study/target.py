"""One target: what was observed, and how the model is held to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from hivcal.inputs.distributions import Z_95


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
        if not math.isnan(self.sd):
            return self.sd
        if self.likelihood in ("binomial", "beta") or (math.isnan(self.ci_low) and self.estimate <= 1):
            centre = (self.estimate * self.n + 2) / (self.n + 4)  # Agresti and Coull 1998, so that it is never 0
            return math.sqrt(centre * (1 - centre) / (self.n + 4))
        return (self.ci_high - self.ci_low) / (2 * Z_95) or math.nan

    @property
    def label(self) -> str:
        return f"{self.subject}, {self.year:.10g}"

    @property
    def label_with_site(self) -> str:
        return f"{self.label}, {self.site}" if self.site else self.label

    @property
    def has_likelihood(self) -> bool:
        """Whether it adds to the fit's likelihood."""
        return self.use == "fit" and self.likelihood != "none" and self.weight > 0
