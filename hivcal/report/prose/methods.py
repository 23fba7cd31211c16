"""How a run was made, in sentences for a paper. Each function tells of one matter, if that applies.

What the rest of hivcal calls a survey is an observation here, as it may be a programme's count or an agency's estimate.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import pandas as pd

from hivcal.inputs.study.settings import AUTOMATIC
from hivcal.inputs.study.walks import WALK
from hivcal.report import wording
from hivcal.report.prose.answer import validation
from hivcal.report.prose.calibration import Data, count_relations, study_entries
from hivcal.report.wording import counted, joined
from hivcal.store.record import JsonObject, RunRecord, WitnessSummary
from hivcal.store.run import Run

SELECTIONS = {
    "filter": "Of these, {size} were kept, with equal weight.",
    "rank": "The {size} with the highest likelihood were kept. They aren't a sample of the posterior.",
    "sir": "From these, {size} were resampled in proportion to the likelihood (Rubin 1988).",
}
MOST_INDICATORS = 5


def methods_paragraph(run: Run) -> str:
    if not run.has_posterior:
        return sentences(model(run.record), search(run), seed(run.record))
    if run.record.method == "simulate":
        return sentences(model(run.record), sampler(run), summaries(run))
    matters = priors, targets, likelihood, search, sampler, convergence, check_of_fit, summaries
    return sentences(model(run.record), *(matter(run) for matter in matters), seed(run.record))


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def commands(record: RunRecord) -> list[str]:
    steps = record.steps.sample, record.steps.fit, record.steps.simulate
    return list(dict.fromkeys(step.command for step in steps if step))


def model(record: RunRecord) -> str:
    name = f"The {record.model} model ({record.citation})" if record.citation else f"The {record.model} model"
    integrator = "Euler's method" if "euler_steps" in record.options else "the fourth-order Runge-Kutta method"
    step = Fraction(record.step or 0).limit_denominator(4096)
    options = f", with the options {joined(record.options)}" if record.options else ""
    return f"{name} was solved in hivcal {record.version} by {integrator}, in steps of at most {step} year{options}."


def priors(run: Run) -> str:
    kinds = run.parameters.distribution.value_counts()
    if kinds.empty:
        return ""
    shapes = f"{kinds.index[0]} priors" if len(kinds) == 1 else f"priors that were {_tally(kinds.items())}"
    text = f"We calibrated {counted(len(run.parameters), 'parameter')}, with {shapes}, and fixed any others."
    if WALK in kinds:
        text += " Each knot of a walk was the one before plus a normal step, whose variance was proportional to time."
    if relations := count_relations(run):
        return f"{text} The priors were constrained by {counted(relations, 'relation')} between parameters."
    return text


def targets(run: Run) -> str:
    data = Data.of(run)
    if data.fitted.empty:
        return "No data were fitted."
    indicators = data.fitted.indicator.value_counts()
    named = [(_in_a_sentence(name), count) for name, count in indicators[:MOST_INDICATORS].items()]
    if len(indicators) > MOST_INDICATORS:
        named.append(("other indicators", indicators[MOST_INDICATORS:].sum()))
    text = f"The targets were {data.in_words('observation')}. By indicator, their rows were: {_tally(named)}."
    if run.record.hold_out:
        return f"{text} Those after {run.record.hold_out['after']:.10g} were held out."
    return text


def likelihood(run: Run) -> str:
    data = Data.of(run)
    bounds = "A parameter set that missed a bound was rejected." if data.constraints else ""
    if data.surveys.empty:
        return bounds
    if run.record.method == "filter":
        return sentences(bounds, "The observations' likelihoods weren't used.")
    surveys, kinds = data.surveys, data.surveys.likelihood.value_counts()
    parts = [
        bounds,
        f"The observations' likelihoods were {kinds.index[0] if len(kinds) == 1 else _tally(kinds.items())}.",
    ]
    if weighted := int((surveys.weight != 1).sum()):
        parts.append(f"Weights other than 1 were given to {weighted:,} of them.")
    learned = surveys.spread_from[surveys.spread_from != ""] if "spread_from" in surveys else []
    if len(learned):
        names = joined(sorted(set(learned)))
        parts.append(f"The standard deviation or dispersion of {len(learned):,} of them was estimated, as {names}.")
    if "sensitivity" in surveys and ((surveys.sensitivity != 1) | (surveys.specificity != 1)).any():
        parts.append("Their assays' sensitivity and specificity were allowed for.")
    if isinstance(floor := study_entries(run).get("likelihood_floor"), int | float):
        parts.append(f"Each one's log density had a floor of {floor:,.10g}.")
    if run.record.survey_error:
        parts.append(
            "On the logit or log scale, each was allowed extra normal error, and those of one site a shared "
            "normal offset. Unless a target fixed it, each standard deviation had an exponential prior, and was "
            "learned for each group of observations."
        )
        if "correlation_years" in str(study_entries(run).get("survey-error")):
            parts.append("The extra error was correlated along each series, for as long as the study file states.")
    else:
        parts.append("They were taken to be independent, with no error beyond that stated for each.")
    if "data_kind" in surveys and (surveys.data_kind == "model").any():
        parts.append(
            "Modelled estimates were an exception: those of one series and source had correlated errors, so that "
            "together they counted for about as much as one of their intervals."
        )
    return sentences(*parts)


def search(run: Run) -> str:
    record = run.record
    if record.accepted is None or record.draws is None:
        return ""
    is_constrained = not run.has_posterior or Data.of(run).constraints or count_relations(run)
    if not is_constrained:
        by = ", by Latin hypercube sampling" if record.search == "lhs" else ""
        text = f"We drew {counted(record.accepted, 'parameter set')} from the priors{by}."
    elif record.search == "lhs":
        text = f"Of a Latin hypercube of {record.draws:,} draws, {record.accepted:,} met every constraint."
    else:
        text = (
            f"Subset simulation (Au and Beck 2001) found {counted(record.accepted, 'set')} that met every constraint, "
            f"and put the prior probability of that at {record.acceptance_rate or 0:.2g}."
        )
    if record.start_acceptance_rate is not None:
        return f"{text} As those were too few, the sampler started from sets that subset simulation found afresh."
    return text


def sampler(run: Run) -> str:
    record, settings = run.record, sampler_settings(run.record)
    sets = counted(record.size or 0, "set")
    if record.method == "simulate":
        return f"It was run with {counted(record.size or 0, 'given parameter set')}, and wasn't calibrated here."
    if record.method in SELECTIONS:
        text = SELECTIONS[record.method].format(size=sets)
    elif record.method == "smc":
        text = _tempering(run, sets, settings)
    elif record.method == "imis":
        text = (
            f"We then drew {sets} by incremental mixture importance sampling (Raftery and Bao 2010), in "
            f"{settings['replicates']:,} independent replicates."
        )
    else:
        text = (
            f"We then drew {sets} by incremental mixture importance sampling with flattened weights (Knight et al. "
            f"2024), in {settings['batches']:,} batches of up to {settings['stages']:,} stages. They aren't a sample "
            "of the posterior."
        )
    stopped_by = next(
        (step.stopped_by for step in (record.steps.fit, record.steps.sample) if step and step.stopped_by), ""
    )
    return f"{text} A budget ({stopped_by}) stopped this early." if stopped_by else text


def sampler_settings(record: RunRecord) -> JsonObject:
    """As they were asked for. A sampler works out for itself those that are automatic."""
    fit = record.steps.fit
    return fit.request.settings[0] if fit and fit.request.settings else {}


def _tempering(run: Run, sets: str, settings: JsonObject) -> str:
    stages = run.stages[run.stages.sampler == "smc"] if run.has("stages") else pd.DataFrame()
    replicates = f"{settings['replicates']:,} replicate populations"
    if settings["particles"] != AUTOMATIC:
        replicates += f" of {settings['particles']:,} particles"
    text = f"We then drew {sets} by tempered sequential Monte Carlo (Del Moral et al. 2006), with {replicates}"
    if stages.empty:
        return f"{text}."
    text += f" and {counted(stages.stage.nunique(), 'stage')}."
    if "moves" in stages and (stages.moves == "learned").any():
        text += " Some moves were proposed on a neural-network surrogate of the model, with a Metropolis correction."
    return text


def convergence(run: Run) -> str:
    record, parts = run.record, []
    if record.method in ("smc", "imis") and record.rhat is not None:
        parts.append(f"Over the parameters and key outputs, the replicates' R-hat was at most {record.rhat:.3f}.")
    if record.ess is not None and record.method not in ("rank", "imis-flat"):
        parts.append(f"The effective sample size was {record.ess:,.0f}.")
    if record.witness and record.witness.log_evidence is not None:
        parts.append(_evidence_check(record, record.witness))
    if run.has("modes"):
        parts.append(f"The posterior had {run.modes['mode'].nunique()} modes, which the results pool.")
    outcome = "met" if record.converged else "did not meet"
    return sentences(*parts, f"The fit {outcome} hivcal's criteria for convergence.")


def _evidence_check(record: RunRecord, check: WitnessSummary) -> str:
    """It agreed only if the fit converged in the first round. After that, its estimate took the sampler's place."""
    subject = "the marginal likelihood" if record.method == "smc" else "the probability of meeting the constraints"
    method, gap = "Bridge sampling (Meng and Wong 1996)", (check.log_evidence or 0) - (check.path_log_evidence or 0)
    if not record.converged:
        found = f"{method} put the log of {subject} {gap:+.2f} from the sampler's estimate."
    elif check.rounds == 1:
        found = f"{method} agreed with the sampler on {subject}."
    else:
        found = f"{method} corrected the sampler's log of {subject} by {gap:+.2f}."
    if not check.climbs:
        return found
    return f"Other modes were sought by optimising from {counted(check.climbs, 'fresh draw')} of the priors. {found}"


def check_of_fit(run: Run) -> str:
    surveys = Data.of(run).surveys
    if surveys.empty or "predictive_lower" not in surveys:
        return validation(run)
    inside = surveys.estimate.between(surveys.predictive_lower, surveys.predictive_upper).sum()
    text = f"Of {counted(len(surveys), 'observation')}, {inside:,} lay inside the 95% predictive interval."
    if run.record.fits_data is False:
        text += " The model did not pass hivcal's check of fit, which also looks for patterns in the residuals."
    return sentences(text, validation(run))


def summaries(run: Run) -> str:
    text = "Results are medians, with the 2.5th and 97.5th percentiles over the sets."
    if run.record.scenarios:
        return f"{text} Each set's scenario was compared with its own baseline before summarising."
    return text


def seed(record: RunRecord) -> str:
    if record.seed is None:
        return ""
    sample = record.steps.sample
    if sample and sample.request.seed != record.seed:
        return f"The random seed was {sample.request.seed} for the search, and {record.seed} for the fit."
    return f"The random seed was {record.seed}."


def _tally(counts: Iterable[tuple[str, int]]) -> str:
    return joined([f"{name} ({count:,})" for name, count in counts])


def _in_a_sentence(indicator: str) -> str:
    """`People on ART` loses its capital, and `HIV prevalence` keeps it."""
    name = "population size" if indicator == "size" else wording.meaning(indicator)
    return name if name[:2].isupper() else name[:1].lower() + name[1:]
