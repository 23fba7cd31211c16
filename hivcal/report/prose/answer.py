"""What was fitted, whether it converged and whether it fits, in plain words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hivcal.operations.caveats import Caveats
from hivcal.report.prose.calibration import Data
from hivcal.report.tables import modes
from hivcal.report.wording import counted
from hivcal.store.run import Run


class Judgement(NamedTuple):
    text: str
    is_good: bool | None  # or neither


def what_was_fitted(run: Run) -> str:
    record, data = run.record, Data.of(run)
    targets = data.in_words()
    model, parameters = f"The {record.model} model", counted(len(run.parameters), "uncertain parameter")
    if record.method == "simulate":
        sentence = f"{model} was run with {counted(record.size or 0, 'given parameter set')}"
        return f"{sentence}, and set beside {targets}." if targets else f"{sentence}."
    if not targets:
        return f"{model} had no data to fit, so the results are those of its priors."
    sentence = f"{model}, with {parameters}, was fitted to {targets}"
    if len(data.surveys) and record.method == "filter":
        return f"{sentence}. But the method, filter, uses only bounds, and ignores the surveys' likelihoods."
    if record.survey_error:
        return f"{sentence}, allowing for surveys to differ by more than sampling explains."
    return f"{sentence}."


def verdicts(run: Run) -> list[Judgement]:
    """Those that the run recorded."""
    record = run.record
    convergence = (record.verdict or "").removesuffix(f" {record.fit_verdict}")
    found = [Judgement(convergence, record.converged)]
    if record.fit_verdict:
        found.append(Judgement(record.fit_verdict, record.fits_data))
    if record.hold_out:
        found.append(Judgement(record.hold_out["verdict"], None))
    return found


def verdicts_in_full(caveats: Caveats) -> list[Judgement]:
    """With the best word on the fit that the run has, and one on the validation rows and on any modes."""
    run = caveats.run
    found = [judgement for judgement in verdicts(run) if judgement.text != run.record.fit_verdict]
    found.insert(1, Judgement(caveats.fit_verdict, caveats.fits_data) if caveats.fit_verdict else _unrecorded_fit(run))
    found.append(Judgement(validation(run), None))
    if run.has("modes"):
        found.append(Judgement(modes.sentences(run.modes), None))
    return [judgement for judgement in found if judgement.text]


def _unrecorded_fit(run: Run) -> Judgement:
    data = Data.of(run)
    if len(data.surveys):
        return Judgement("This run was made before fits were checked against their data: run hivcal diagnose.", None)
    if not data.constraints:
        return Judgement("", None)
    share = run.posterior.accepted.mean()
    if share == 1:
        return Judgement(
            "Every set meets the bounds. No target has a likelihood, so there is no finer test of fit.", True
        )
    return Judgement(f"Only {run.posterior.accepted.sum():,} of {len(run.posterior):,} sets meet every bound.", False)


def validation(run: Run) -> str:
    """How the rows that weren't fitted came out. Those that were held out have a verdict of their own."""
    rows = Data.of(run).validation
    rows = rows[~rows.held_out] if "held_out" in rows else rows
    is_survey = (rows.likelihood != "none") & ("predictive_lower" in rows)
    surveys, others = rows[is_survey], rows[~is_survey]
    ranges = others.assign(low=others["min"].fillna(others.ci_low), high=others["max"].fillna(others.ci_high))
    ranges = ranges.dropna(subset=["low", "high"], how="all")
    parts = []
    if len(surveys):
        inside = surveys.estimate.between(surveys.predictive_lower, surveys.predictive_upper).sum()
        parts.append(f"{inside:,} of {counted(len(surveys), 'estimate')} lay inside the 95% predictive interval")
    if len(ranges):
        inside = ranges["median"].between(ranges.low.fillna(-np.inf), ranges.high.fillna(np.inf)).sum()
        parts.append(f"{inside:,} of {counted(len(ranges), 'range')} held the model's median")
    return f"Of the data kept for validation, {', and '.join(parts)}." if parts else ""
