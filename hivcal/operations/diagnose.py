"""`hivcal diagnose`: which targets and priors drive a posterior, found by reweighting its sets."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from hivcal.analysis import summaries
from hivcal.analysis.fit_checks import influence
from hivcal.analysis.fit_checks.checked import FitCheck
from hivcal.analysis.fit_checks.contradictions import contradictions_table
from hivcal.analysis.fit_checks.learning import learning_table
from hivcal.analysis.fit_checks.reweighting import LEAST_EFFECTIVE_SETS
from hivcal.analysis.scenarios.comparisons import paired_results
from hivcal.errors import HivcalError
from hivcal.inputs.options import NumberOrText
from hivcal.inputs.study.error_groups import KEY_POPULATIONS
from hivcal.inputs.study.loading import FilePath, Study
from hivcal.operations.run import copies, derived
from hivcal.operations.run.derived import Recipe
from hivcal.operations.run.session import Resources, reopening, working
from hivcal.operations.run.set_tables import sets_of
from hivcal.store.arviz_export import write_netcdf
from hivcal.store.calls import Call
from hivcal.store.layout import DIAGNOSIS, SCENARIOS
from hivcal.store.record import Derived, JsonObject, RunRecord
from hivcal.store.run import Run, ScenarioResult
from hivcal.store.sources import Sources

NAME = DIAGNOSIS
MOST_SETS = 10_000
MOST_DRIVERS = {("series",): 1, ("site",): 1, ("target", "bound"): 2, ("prior",): 1}  # of each headline, by kind
MOST_HEADLINE_SCENARIOS = 4
NOT_POSTERIORS = {
    "rank": "rank keeps the best draws, and not a sample of the posterior",
    "imis-flat": "imis-flat flattens the likelihood, so its sets aren't a sample of the posterior",
    "filter": "filter ignores the likelihoods, so its sets aren't a sample of the posterior",
}


class Diagnosis:
    """What `diagnose` stored in a run. `docs/reference/run-folder.md` lists the tables' columns."""

    def __init__(self, run: Run) -> None:
        self.run, self.info = run, run.record.derived[NAME].info

    @cached_property
    def influence(self) -> pd.DataFrame:
        """For each change of a target or a prior, each output's forecast, and whether to trust it."""
        return self.run.table(f"{NAME}/influence")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """What the data taught about each parameter."""
        return self.run.table(f"{NAME}/parameters")

    @cached_property
    def contradictions(self) -> pd.DataFrame:
        """Pairs of surveys that the model can't meet at once."""
        return self.run.table(f"{NAME}/contradictions")

    def __repr__(self) -> str:
        return f"<Diagnosis of {self.run.path}>"


def diagnose(run: FilePath, *, arviz: FilePath | None = None, workers: NumberOrText | None = None) -> Diagnosis:
    """Find which targets and priors drive a fit's outputs. Read the result's `info["trust"]` before its tables.

    `arviz` names a NetCDF file to export the run to.
    """
    resources = Resources.of(workers, None, False)
    with reopening(run) as folder:
        opened = Run(folder.path)
        opened.require_posterior()
        if opened.record.status == "simulated":
            fix = "Give a run made by hivcal fit. This one's targets.parquet has its check against the data."
            raise HivcalError("holds given sets, which no target or prior shaped", fix=fix, file=folder.path)
        study, posterior = copies.study_of(folder), derived.posterior_of(folder)[:MOST_SETS]
        copies.warn_of_edited_sources(folder.record)
        sets = sets_of(posterior)
        study = summaries.with_learned_spreads(study, sets)
        with working(study, resources, 0, builds=[True]) as session:
            values = summaries.target_values(study, sets, session.control.map)
            outputs = summaries.key_outputs(study, sets, session.control.map)
        headlines = _headlines(study, list(outputs))
        of_scenarios = dict(_first_result(result, posterior.draw) for result in opened.scenarios.values())
        headlines += list(of_scenarios)[:MOST_HEADLINE_SCENARIOS]

        check = FitCheck(study, values, posterior.draw.to_numpy())
        doubt = _doubt(opened.record, has_likelihoods=check.results["fits_data"] is not None)
        changes = [
            *influence.dropped_targets(study, values),
            *influence.tightened_bounds(study, values),
            *influence.shifted_priors(study, sets),
        ]
        ess = min(opened.record.ess or 1.0, len(sets))
        tables = {
            "influence": influence.influence_table(changes, outputs | of_scenarios, ess, not doubt),
            "parameters": learning_table(study, sets),
            "contradictions": contradictions_table(study, values),
        }
        info = {key: check.results[key] for key in ("fits_data", "fit_verdict")}
        info |= {"misfits": [misfit.finding for misfit in check.verdict.misfits]} | _findings(tables, headlines, doubt)
        files = {f"{NAME}/{name}.{kind}": table for name, table in tables.items() for kind in ("parquet", "csv")}
        sources = Sources(folder)
        used = derived.of_results(sources, [SCENARIOS + name for name in opened.scenarios])
        derived.store(folder, Recipe.of(sources, NAME, Call.of("diagnose", run), used), Derived(info=info), files)
    diagnosis = Diagnosis(Run(folder.path))
    if arviz is not None:
        write_netcdf(diagnosis.run, arviz)
    return diagnosis


def _headlines(study: Study, labels: list[str]) -> list[str]:
    """The whole population's outputs, and the key populations' prevalence."""
    return [
        label
        for label, subject in zip(labels, summaries.key_subjects(study), strict=True)
        if (subject.population == "all" and subject.indicator != "cumulative_infections")
        or (subject.population in KEY_POPULATIONS and subject.indicator == "prevalence")
    ]


def _first_result(scenario: ScenarioResult, draws: pd.Series) -> tuple[str, np.ndarray]:
    """Its chosen result for its first variant and measure, with any sampled multipliers averaged."""
    table, result = scenario.draws, scenario.entry.result
    keys = [key for key in table.columns if key not in ("draw", "sample", "baseline", "value")]
    rows = table[table.groupby(keys, sort=False, dropna=False).ngroup() == 0]
    found = pd.Series(paired_results(rows.baseline.to_numpy(), rows.value.to_numpy())[result], rows.draw)
    first = rows.iloc[0]
    parts = [scenario.name, first.variant, f"{result} of {first.indicator}", first.population]
    return ", ".join(filter(None, parts)), found.groupby(level=0).mean().reindex(draws).to_numpy()


def _doubt(record: RunRecord, has_likelihoods: bool) -> str:
    """Why no reweighting of this run can be trusted, if none can."""
    if has_likelihoods and record.method in NOT_POSTERIORS:
        return f"{NOT_POSTERIORS[record.method]}. Fit again with --method smc"
    if not record.converged:
        return "the fit didn't converge"
    if (record.ess or 0) < LEAST_EFFECTIVE_SETS:
        return f"the sets are worth under {LEAST_EFFECTIVE_SETS} independent draws. Fit again with a larger --size"
    return ""


def _drivers(of_output: pd.DataFrame) -> list[JsonObject]:
    ranked = of_output.dropna(subset="shift").sort_values("shift", key=abs, ascending=False, kind="stable")
    chosen = [row for kinds, most in MOST_DRIVERS.items() for row in ranked.index[ranked.kind.isin(kinds)][:most]]
    columns = ["output", "mean", "sd", "kind", "name", "new_mean", "shift", "pareto_k", "trusted"]
    return ranked.loc[ranked.index.isin(chosen), columns].to_dict("records")


def _findings(tables: dict[str, pd.DataFrame], headlines: list[str], doubt: str) -> JsonObject:
    table, parameters = tables["influence"], tables["parameters"]
    headlines = [output for output in headlines if output in set(table.output)]
    changes = table[table.output == table.output.iloc[0]] if len(table) else table
    trusted = int(changes.trusted.sum())
    if doubt:
        trust = f"These forecasts can't be trusted: {doubt}."
    elif trusted == len(changes):
        trust = f"All {trusted:,} forecasts can be trusted."
    else:
        trust = (
            f"{trusted:,} of {len(changes):,} forecasts can be trusted. The rest can't: they rest on too few sets, or "
            "their Pareto k is too high (about 0.7 or more). Such a change may well move the answer further than "
            "forecast, and only a new fit can say how far."
        )
    return {
        "trust": trust,
        "forecasts": len(changes),
        "trusted_forecasts": trusted,
        "outputs": headlines,
        "drivers": [driver for output in headlines for driver in _drivers(table[table.output == output])],
        "fought": parameters.parameter[parameters.finding == "fights"].tolist(),
        "untaught": parameters.parameter[parameters.finding == "untaught"].tolist(),
        "contradictions": len(tables["contradictions"]),
    }
