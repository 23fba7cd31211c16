"""Fitted rows that no draw from the priors comes near, such as ART before the priors allow any."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from hivcal.inference.survey_error import Survey, surveys_of
from hivcal.inputs.readers.rows import name_rows
from hivcal.inputs.study.loading import Study

STANDARD_ERRORS_IN_REACH = 3
FAR = 2  # a factor beyond the range of the draws, since a fit can find its way well into the priors' tails


def reach_warnings(study: Study, drawn: np.ndarray, left_out: Collection[int] = ()) -> list[str]:
    """One for each indicator. `drawn` are the priors' values, by draw and row."""
    fitted = [survey for survey in surveys_of(study, study.targets.rows) if survey.is_fitted]
    least, most = np.fmin.reduce(drawn), np.fmax.reduce(drawn)
    beyond: dict[str, list[Survey]] = defaultdict(list)
    for survey in fitted:
        target, row = survey.target, survey.column
        slack = STANDARD_ERRORS_IN_REACH * target.standard_error
        is_too_high = target.estimate - slack > max(FAR * most[row], most[row] / FAR)
        is_too_low = target.estimate + slack < min(least[row] / FAR, FAR * least[row])
        if (is_too_high or is_too_low) and row not in left_out:
            beyond[target.indicator].append(survey)

    learners = Counter(survey.group for survey in fitted if survey.learns_its_noise)
    warnings = []
    for surveys in beyond.values():
        first, rows = surveys[0], [study.targets.origins[survey.column].row for survey in surveys]
        low, high = least[first.column], most[first.column]
        given = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        problem = (
            f"no draw from the priors comes near {name_rows(row.index for row in rows)}. For {first.target.label}, "
            f"{len(drawn):,} draws give {given}, and the estimate is {first.target.estimate:.3g}. "
        )
        others = learners[first.group] - sum(s.group == first.group and s.learns_its_noise for s in surveys)
        if study.survey_error and first.learns_its_noise and others:
            problem += (
                f"Survey error will take that for scatter, and so ignore the other {others:,} rows of {first.group}"
            )
        else:
            problem += "That will pull the whole fit out of shape"
        fix = "Correct their years or figures, or the priors that rule them out, or set their use to validate."
        warnings.append(str(rows[0].error("estimate", problem, fix)))
    return warnings
