"""Whether the model fits its data, and foresaw those that were held out, in plain words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from hivcal.analysis.fit_checks.misfits import Misfit, figure, find_misfits, outlier
from hivcal.analysis.fit_checks.predictive import Predictor
from hivcal.inputs.distributions import Z_95
from hivcal.inputs.study.loading import Study

MISS_RATE = 0.05
FALSE_ALARM_RATE = 0.01
MOST_NAMED, MOST_OF_VALIDATION = 3, 2
OF_VALIDATION = {"validation": "rows kept for validation", "other_model": "estimates of other models, not fitted"}
LEAST_OUTLIER = 5.0  # surprise. It is approximate in the tails, and no study has enough rows to get there by chance


@dataclass(frozen=True)
class HoldOut:
    """How the fit did on the rows that it wasn't shown. The widths are medians over the surveys."""

    after: float
    surveys: int
    foreseen: int
    above: int  # their intervals
    below: int
    relative_width: float | None  # an interval's width over its median
    width_over_sampling: float | None  # and over that of the survey's own 95% interval
    constraints: int
    constraints_met: int  # by the median


class FitVerdict:
    """A fit fails by a pattern, by its scatter, or by missing more rows than a right model would once in 100 times."""

    def __init__(self, predictor: Predictor, targets: pd.DataFrame) -> None:
        self._study, self._targets = predictor.study, targets
        fitted = fitted_surveys(targets)
        self._observed, self._modelled = fitted[fitted.data_kind != "model"], fitted[fitted.data_kind == "model"]
        self._misses = _misses(self._observed)
        chance_of_so_many = bdtrc(len(self._misses) - 1, len(self._observed), MISS_RATE) if len(self._misses) else 1
        self._has_too_many_misses = bool(chance_of_so_many < FALSE_ALARM_RATE)

        # Where rows scatter more than was allowed for, only what survey error would not explain is called a pattern.
        self.misfits = find_misfits(predictor, allows_scatter=self._study.survey_error or self._has_too_many_misses)
        self._add_wild_rows()
        if self._has_too_many_misses:
            self.misfits.append(self._too_many_misses())

    @property
    def fits_data(self) -> bool | None:
        if self._observed.empty and self._modelled.empty:
            return None
        return not any(misfit.fails_the_fit for misfit in self.misfits)

    @property
    def sentences(self) -> str | None:
        if self.fits_data is None:
            return None
        of_fitted = [misfit for misfit in self.misfits if misfit.kind not in ("outlier", *OF_VALIDATION)]
        outliers = [misfit for misfit in self.misfits if misfit.kind == "outlier"]
        parts = [f"It fits the data: {self._agreement()}." if self.fits_data else "It does not fit the data."]
        if of_fitted and of_fitted[0].kind == "misses":
            parts = ["It does not fit the data:"]
        # The last, if it is a count of misses, is what says whether to turn survey error on.
        parts += _with_advice(list(dict.fromkeys([*of_fitted[:MOST_NAMED], *of_fitted[-1:]])))
        if outliers:
            rows = self._targets.loc[[misfit.targets[0] for misfit in outliers]]
            parts.append(f"{'But check' if self.fits_data else 'Check'} {_worst(self._study, rows)}.")
        parts += self._of_validation()
        if len(self.misfits) > 1:
            parts.append(f"misfits.parquet has all {len(self.misfits):,} findings.")
        return " ".join(parts)

    def _agreement(self) -> str:
        parts = []
        if count := len(self._observed):
            inside = count - len(self._misses)
            parts.append(f"{inside:,} of {count:,} {self._noun} are inside their 95% predictive intervals")
        if count := len(self._modelled):
            parts.append(f"it is close to the {count:,} fitted estimates of other models")
        return ", and ".join(parts)

    @property
    def _noun(self) -> str:
        return "fitted surveys" if (self._observed.data_kind == "survey").all() else "fitted observations"

    def _add_wild_rows(self) -> None:
        named = {row for misfit in self.misfits for row in misfit.targets}
        wild = self._misses[(self._misses.surprise.abs() > LEAST_OUTLIER) & ~self._misses.index.isin(named)]
        if not self._has_too_many_misses:
            self.misfits += [outlier(self._study, wild.loc[[row]].assign(model=wild["median"])) for row in wild.index]

    def _too_many_misses(self) -> Misfit:
        misses, count = self._misses, len(self._observed)
        finding = (
            f"{len(misses):,} of {count:,} {self._noun} are outside their 95% predictive intervals, where chance would "
            f"put about {MISS_RATE * count:.2g}. Its own intervals may be far too narrow. The worst: "
            f"{_worst(self._study, misses)}."
        )
        if self._study.survey_error:
            advice = "Survey error doesn't explain this: check those rows, any extra_sd, the priors and the model."
        elif (misses.likelihood == "poisson").all() and {misfit.kind for misfit in self.misfits} <= {"scatter"}:
            advice = "Counts often vary more than poisson allows: choose negative_binomial, and learn its dispersion."
        elif any(misfit.kind not in OF_VALIDATION for misfit in self.misfits):
            advice = "Mend the other findings first: allowing for survey error would only hide them."
        else:
            advice = (
                "Check those rows, or fit again with --survey-error, which lets surveys scatter by more than sampling."
            )
        return Misfit.of("misses", misses, len(misses) / (MISS_RATE * count), finding, advice)

    def _of_validation(self) -> list[str]:
        parts = []
        for kind, rows in OF_VALIDATION.items():
            if misfits := [misfit for misfit in self.misfits if misfit.kind == kind]:
                kept = self._targets[(self._targets.use != "fit") & self._targets.estimate.notna()]
                kept = kept[(kept.data_kind == "model") == (kind == "other_model")]
                parts.append(
                    f"Of {len(kept):,} {rows}, it misses {len(_misses(kept)):,} outright, and some are off together."
                )
                parts += _with_advice(misfits[:MOST_OF_VALIDATION])
        return parts


def fitted_surveys(targets: pd.DataFrame) -> pd.DataFrame:
    """The fitted rows that have a likelihood, of whatever kind."""
    return targets[(targets.use == "fit") & (targets.likelihood != "none") & (targets.weight > 0)]


def _with_advice(misfits: list[Misfit]) -> list[str]:
    """Each piece of advice is given once, after the last finding that it is for."""
    parts = []
    for index, misfit in enumerate(misfits):
        parts.append(misfit.finding)
        if all(later.advice != misfit.advice for later in misfits[index + 1 :]):
            parts.append(misfit.advice)
    return parts


def hold_out(study: Study, targets: pd.DataFrame) -> HoldOut | None:
    if study.hold_out_after is None:
        return None
    held = targets[targets.held_out]
    surveys = held[(held.likelihood != "none") & (held.data_kind != "model")]
    constraints = held[held["min"].notna() | held["max"].notna()]
    is_met = constraints["median"].between(constraints["min"].fillna(-np.inf), constraints["max"].fillna(np.inf))
    is_alone = constraints.any_of == ""
    is_met = pd.concat([is_met[is_alone], is_met[~is_alone].groupby(constraints.any_of).any()])
    widths = surveys.predictive_upper - surveys.predictive_lower
    return HoldOut(
        after=study.hold_out_after,
        surveys=len(surveys),
        foreseen=len(surveys) - len(_misses(surveys)),
        above=int((surveys.estimate > surveys.predictive_upper).sum()),
        below=int((surveys.estimate < surveys.predictive_lower).sum()),
        relative_width=_median(widths / surveys.predictive_median),
        width_over_sampling=_median(widths / (2 * Z_95 * surveys.standard_error)),
        constraints=len(is_met),
        constraints_met=int(is_met.sum()),
    )


def hold_out_verdict(found: HoldOut) -> str:
    sentences = [f"Rows after {found.after:.10g} were held out."]
    if found.surveys:
        sentences.append(
            f"The fit foresaw {found.foreseen:,} of their {found.surveys:,} surveys "
            f"({found.foreseen / found.surveys:.0%}): {found.above:,} came in above their 95% predictive intervals, "
            f"and {found.below:,} below."
        )
    if found.relative_width is not None and found.width_over_sampling is not None:
        sentences.append(
            f"A typical interval is as wide as {found.relative_width:.0%} of the value foreseen, and "
            f"{found.width_over_sampling:.1f} times the survey's own."
        )
    if found.constraints:
        sentences.append(f"The median meets {found.constraints_met:,} of their {found.constraints:,} constraints.")
    return " ".join(sentences)


def _misses(surveys: pd.DataFrame) -> pd.DataFrame:
    return surveys[~surveys.estimate.between(surveys.predictive_lower, surveys.predictive_upper)]


def _worst(study: Study, misses: pd.DataFrame) -> str:
    worst = misses.loc[misses.surprise.abs().fillna(math.inf).nlargest(MOST_NAMED).index]
    return "; ".join(
        f"{study.targets.rows[row.Index].label_with_site} (found {figure(row.estimate)}, expected "
        f"{figure(row.predictive_lower)} to {figure(row.predictive_upper)})"
        for row in worst.itertuples()
    )


def _median(values: pd.Series) -> float | None:
    finite = values[np.isfinite(values)]
    return float(finite.median()) if len(finite) else None
