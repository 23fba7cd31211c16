"""What a reader needs in order to judge a calibration and to repeat it, as a table for a paper's supplement."""

from __future__ import annotations

import pandas as pd

from hivcal.inference.diagnostics import LARGEST_RHAT, SMALLEST_ESS, least_ess
from hivcal.inputs.study.settings import AUTOMATIC, AUTOMATIC_CHOICE
from hivcal.report.prose import methods
from hivcal.report.prose.calibration import Data
from hivcal.report.prose.methods import sentences
from hivcal.report.wording import counted, joined
from hivcal.store.record import RunRecord
from hivcal.store.run import Run

UNKNOWN = "The run doesn't know this: state it yourself."
AGREEMENT = f"R-hat of at most {LARGEST_RHAT:g}, and an effective sample size of at least {{ess:,.0f}}"
CRITERIA = {
    "smc": f"The criteria were that the sampler finish and reach equilibrium, with {AGREEMENT}.",
    "imis": f"The criteria were that the sampler finish; {AGREEMENT}; and a precise marginal likelihood.",
    "sir": f"The criteria were a sound search, and weights worth at least {SMALLEST_ESS:,} independent draws.",
    "filter": f"The criteria were a sound search, and {SMALLEST_ESS:,} accepted sets, or as many as were asked for.",
}
OF_THE_EVIDENCE = (
    "Bridge sampling had also to agree with the sampler on the marginal likelihood and on each mode's share, or else "
    "correct them, and then agree with itself after further moves."
)
MOST_NAMED = 10


def calibration_checklist(run: Run) -> pd.DataFrame:
    record = run.record
    items = {"Purpose of the calibration": UNKNOWN, "Model and software": methods.model(record)}
    if record.method == "simulate":
        items |= {"Parameter sets": methods.sampler(run), "How they were calibrated": UNKNOWN}
    else:
        items |= {
            "Parameters and priors": sentences(methods.priors(run), "The priors are in inputs/."),
            "Targets": methods.targets(run),
            "Sources of the targets": _sources(run),
            "Measure of fit": methods.likelihood(run),
            "Search": methods.search(run),
            "Sampler": methods.sampler(run),
            "Sampler's settings": _settings(record),
            "Convergence": sentences(methods.convergence(run), *_criteria(record)),
            "Computation": _computation(record),
            "Priors against posteriors": _pressed(run),
        }
    items |= {
        "Check of fit, and validation": methods.check_of_fit(run) or "None: no survey has a predictive interval.",
        "Uncertainty": f"{methods.summaries(run)} Uncertainty in the model's structure isn't included.",
        "Sensitivity": _sensitivity(run),
        "To repeat it": sentences(methods.seed(record), "The commands were:", "; ".join(methods.commands(record))),
        "Limitations of the data and the model": UNKNOWN,
    }
    return pd.DataFrame([item for item in items.items() if item[1]], columns=["Item", "In this calibration"])


def _criteria(record: RunRecord) -> list[str]:
    """Only those that this run was held to."""
    if record.method is None or record.method not in CRITERIA:
        return []
    criteria = [CRITERIA[record.method].format(ess=least_ess(record.size or 0))]
    if record.witness:
        criteria.append(OF_THE_EVIDENCE)
    if record.solver_error is not None:
        criteria.append(f"A finer solution of the model's equations moved {record.solver_error:.1%} of the posterior.")
    return criteria


def _sources(run: Run) -> str:
    sources = Data.of(run).fitted.source
    if sources.empty:
        return ""
    return f"{(sources != '').sum():,} of {counted(len(sources), 'row')} give a source, in tables/targets.csv."


def _settings(record: RunRecord) -> str:
    settings = methods.sampler_settings(record)
    given = [f"{name} = {value}" for name, value in settings.items() if value not in (AUTOMATIC, AUTOMATIC_CHOICE)]
    rest = " The others were left to hivcal." if len(given) < len(settings) else ""
    return f"{', '.join(given)}.{rest}" if given else ""


def _computation(record: RunRecord) -> str:
    text = f"The model was simulated {record.simulations or 0:,} times."
    if record.numerical_failures:
        return (
            f"{text} Of the draws from the priors, {record.numerical_failures:,} failed numerically, and were rejected."
        )
    return text


def _pressed(run: Run) -> str:
    names = list(run.parameters.parameter[run.parameters.pressed != ""])
    if len(names) > MOST_NAMED:
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED:,} more"]
    found = joined(names) or "no parameter"
    return f"Over a quarter of the sets lay in an outer tenth of the prior for {found}. See tables/parameters.csv."


def _sensitivity(run: Run) -> str:
    parts = []
    if run.has("diagnosis/influence"):
        parts.append(
            "The effect of dropping each survey, and of moving each prior, was forecast by reweighting the sets."
        )
    if any(result.has("sensitivity") for result in run.scenarios.values()):
        parts.append(
            "The variance of each scenario's results was shared out among the parameters by linear regression."
        )
    return sentences(*parts) or "Not assessed. hivcal diagnose assesses it."
