"""`hivcal check`: read a study, and try it in a short pilot before any long work."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivcal.analysis.data_checks.before_fit import doubts_of
from hivcal.analysis.data_checks.gaps import data_gaps, describe_gaps
from hivcal.analysis.data_checks.lognormals import lognormal_warnings
from hivcal.analysis.data_checks.reach import STANDARD_ERRORS_IN_REACH
from hivcal.analysis.step_check import StepCheck
from hivcal.analysis.summaries import target_values, targets_table
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError, Mistakes
from hivcal.inference import StudyProblem
from hivcal.inference.forecast import duration
from hivcal.inference.likelihoods import log_density
from hivcal.inference.search.subset import Search, subset_search
from hivcal.inference.smc.tuning import tuned
from hivcal.inputs import limits
from hivcal.inputs.budgets.programmes import read_programmes
from hivcal.inputs.economics.costs import read_costs
from hivcal.inputs.options import NumberOrText, whole_number
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario
from hivcal.inputs.study.loading import FilePath, Study, load_study
from hivcal.inputs.study.settings import Settings
from hivcal.inputs.study.targets import Target
from hivcal.operations.run.sampling.rejections import explain_conflict
from hivcal.operations.run.session import DEFAULT_SEED, Resources, Session, seed_of, warn, working
from hivcal.store.record import JsonObject

PILOT_REPLICATES, PILOT_PARTICLES = 8, 100
PILOT_SECONDS = 120
PILOT_VALUES, LEAST_PILOT_DRAWS = 1_000_000, 500  # a study with very many targets has a smaller pilot
WANTED = 1000  # accepted draws, for the estimates of time
SUBSET_SETTLING_STAGES, SMC_SETTLING_STAGES = 3, 6  # about what settling is worth, after the last level
MOST_OUT_OF_REACH = 12  # that are named
LEAST_RATE_IN_PER_CENT = 0.02  # a lower one would round to too few digits


@dataclass(frozen=True)
class Check:
    """`targets` has the prior's range against each target. `info` has the rest, and in `advice` says it in words."""

    targets: pd.DataFrame
    info: JsonObject


def check(
    study: FilePath | Study,
    n: NumberOrText | None = None,
    *,
    seed: NumberOrText = DEFAULT_SEED,
    priors: FilePath | None = None,
    targets: FilePath | None = None,
    step: NumberOrText | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Check:
    """Raise every mistake in the study at once. If there is none, run a pilot of `n` draws from the prior."""
    loaded = load_study(study, priors=priors, targets=targets, step=step)
    mistakes, problem = Mistakes(), StudyProblem(loaded)
    for file in loaded.scenarios.values():
        with mistakes:
            read_scenario(file, Frame(loaded.model, loaded.start_year, loaded.end_year, tuple(loaded.priors.by_column)))
    mistakes.raise_any()
    warn([*_doubts_of_costs(loaded), *_doubts_of_programmes(loaded)])
    gaps = data_gaps(loaded)
    if loaded.empty_tables or not loaded.targets.rows:
        return _without_targets(loaded, gaps)
    usual_draws = min(problem.block // 2, max(PILOT_VALUES // len(loaded.targets.rows), LEAST_PILOT_DRAWS))
    draws = usual_draws if n is None else whole_number("-n", n, 10, limits.SIZE)
    # A bundled study has its paper's likelihoods on purpose.
    of_tables = [*loaded.warnings, *([] if loaded.is_bundled else lognormal_warnings(loaded.targets))]
    warn(of_tables)

    with working(loaded, Resources.of(workers, scheduler, progress), seed_of(seed), builds=[False, True]) as session:
        z = session.control.stream("pilot").standard_normal((draws, problem.dimensions))
        sets = loaded.priors.sets_at_normal(z)
        table, advice = _against_targets(session, sets)
        doubts = doubts_of(loaded, session.control.map)
        table["is_scale_doubtful"] = table.index.isin(doubts.on_another_scale)
        warn(doubts.warnings)
        began = time.perf_counter()
        session.control.evaluator(problem).evaluate(z, tolerance=0.0)
        info, search, about_search = _search(session, problem, seconds_a_draw=(time.perf_counter() - began) / draws)
        if _cannot_be_fitted(table, search):
            info["is_feasible"] = False
            about_search = ["No fit is possible until the impossible targets are mended."]
        likely = loaded.priors.sets_at_normal(search.z) if search and len(search.z) else sets
        step_check = StepCheck(loaded, likely)
        advice.append(step_check.advice())
    warnings = [*of_tables, *doubts.warnings]
    advice = [_how_it_reads(problem.dimensions, len(table), len(warnings)), *advice, *about_search]
    info |= {"step": loaded.step, "step_error": step_check.largest_error, "warnings": warnings}
    info |= {"gaps": gaps.to_dict("records"), "advice": advice + describe_gaps(gaps)}
    return Check(table, {"study": loaded.name, "draws": draws, **info})


def _how_it_reads(dimensions: int, targets: int, warnings: int) -> str:
    counted = "1 target" if targets == 1 else f"{targets:,} targets"
    sentence = f"The study reads without mistakes: {dimensions} dimensions, {counted}."
    if warnings == 1:
        return f"{sentence} Read the warning above."
    return f"{sentence} Read the {warnings} warnings above." if warnings else sentence


def _without_targets(study: Study, gaps: pd.DataFrame) -> Check:
    """A new study of the general or national model. There is nothing for a pilot to try."""
    warn(study.priors.warnings)
    lacking = "targets" if not study.empty_tables else "rows in " + ", ".join(f"{n}.csv" for n in study.empty_tables)
    advice = [f"The study reads without mistakes, but has no {lacking} yet. Add some with hivcal import --into."]
    info = {"study": study.name, "draws": 0, "is_feasible": True, "warnings": list(study.priors.warnings)}
    return Check(pd.DataFrame(), info | {"gaps": gaps.to_dict("records"), "advice": advice + describe_gaps(gaps)})


def _against_targets(session: Session, sets: ParameterSets) -> tuple[pd.DataFrame, list[str]]:
    study = session.study
    values = target_values(study, sets, session.control.map)
    table = targets_table(study, values)
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    slack = STANDARD_ERRORS_IN_REACH * table.standard_error
    is_beyond = (table.estimate + slack < least) | (table.estimate - slack > most)
    is_impossible = np.array([_is_impossible(*pair) for pair in zip(study.targets.rows, values.T, strict=True)], bool)
    table = table.assign(
        row=[origin.row.index for origin in study.targets.origins] or None,
        least=least,
        most=most,
        is_impossible=is_impossible,
        is_out_of_reach=(table.share_inside == 0) | is_beyond | is_impossible,
    )
    advice = []
    beyond = table[table.is_out_of_reach].sort_values(["is_impossible", "use"], ascending=[False, True], kind="stable")
    for index, row in zip(beyond.index[:MOST_OUT_OF_REACH], beyond.itertuples(), strict=False):
        target = study.targets.rows[index]
        drawn = f"The pilot's {len(sets):,} draws run from {row.least:.4g} to {row.most:.4g}"
        if row.is_impossible:
            fix = "Check its year, or the priors, or set its use to validate."
            advice.append(f"Impossible: {target.label}. {drawn}, which gives {target.estimate:.4g} no chance. {fix}")
        else:
            advice.append(f"Out of reach: {target.label}. {drawn}.")
    if len(beyond) > MOST_OUT_OF_REACH:
        advice.append(f"The table marks {len(beyond) - MOST_OUT_OF_REACH:,} more that are out of reach.")
    if failed := np.isnan(values).all(axis=1).mean():
        advice.append(f"{failed:.1%} of the prior's draws fail numerically.")
    return table, advice


def _is_impossible(target: Target, values: np.ndarray) -> bool:
    """Whether no draw gives it any chance, as when a survey finds people on ART before the model has any."""
    density, finite = log_density(target), values[np.isfinite(values)]
    return bool(density and len(finite) and np.isneginf(density(finite)).all())


def _cannot_be_fitted(table: pd.DataFrame, search: Search | None) -> bool:
    """An impossible target may only be rare in the prior, unless the model's value never varies."""
    is_hopeless = table.is_impossible & (table.use == "fit") & (table.least == table.most)
    if not is_hopeless.any() or search is None or not len(search.z):
        return False
    return not np.isfinite(search.accepted.log_likelihood).any()


def _search(
    session: Session, problem: StudyProblem, seconds_a_draw: float
) -> tuple[JsonObject, Search | None, list[str]]:
    if not problem.dimensions:
        return {"is_feasible": True}, None, ["Every prior is fixed, so there is nothing to calibrate."]
    control, settings = session.control, session.study.settings
    settings = replace(settings, subset=tuned(settings.subset, problem), smc=tuned(settings.smc, problem))
    control.deadline.time, began = time.time() + PILOT_SECONDS, time.perf_counter()
    with session.reporting("pilot"):
        small = replace(settings.subset, replicates=PILOT_REPLICATES, particles=PILOT_PARTICLES, precision="double")
        search = subset_search(problem, PILOT_REPLICATES * PILOT_PARTICLES, small, control, must_equilibrate=False)
    if not len(search.z) and control.stopped_by:
        bound = math.exp(float(search.history[-1]["log_mass"])) if search.history else 1.0
        advice = f"The pilot ran out of time, at an acceptance rate below {bound:.1g}. Use --search subset."
        return {"is_feasible": True, "acceptance_rate": None, "search": "subset"}, search, [advice]
    if not len(search.z):
        conflict, fix = explain_conflict(session, search)
        return {"is_feasible": False, "acceptance_rate": 0.0}, search, [f"In conflict: {conflict}. {fix}"]

    rate = math.exp(search.accepted.log_rate)
    pilot = _Pilot(search, control.simulations, time.perf_counter() - began)
    seconds = {"lhs": WANTED / rate * seconds_a_draw, "subset": pilot.seconds_for_subset(settings)}
    best = min(seconds, key=seconds.__getitem__)
    advice = "The study has no constraints, so any search will do."
    if problem.is_constraint.any():
        share = f"{rate:.0%}" if rate >= LEAST_RATE_IN_PER_CENT else f"{rate:.2g}"
        advice = (
            f"About {share} of the prior's draws meet every constraint. With these workers, {WANTED:,} of them take "
            f"roughly {duration(seconds['lhs'])} by lhs (-n {WANTED / rate:.2g}) or {duration(seconds['subset'])} by "
            f"subset. Use --search {best}."
        )
    if problem.has_likelihood:
        seconds["smc"] = pilot.seconds_for_smc(settings, problem.dimensions)
        advice += f" The method smc then takes {duration(seconds['smc'])} more, or several times that for precise data."
    return {"is_feasible": True, "acceptance_rate": rate, "search": best, "seconds": seconds}, search, [advice]


@dataclass(frozen=True)
class _Pilot:
    """A small subset search and what it cost, from which the times of whole runs are forecast."""

    search: Search
    simulations: int
    seconds: float

    def seconds_for_subset(self, settings: Settings) -> float:
        particles = settings.subset.replicates * settings.subset.particles
        descending = self.simulations * particles / (PILOT_REPLICATES * PILOT_PARTICLES)
        settling = SUBSET_SETTLING_STAGES * particles * self._last_sweeps
        return self._seconds_for(descending + settling)

    def seconds_for_smc(self, settings: Settings, dimensions: int) -> float:
        """Tempering takes a stage for each doubling of the log-likelihood's spread."""
        log_likelihood = self.search.accepted.log_likelihood
        finite = log_likelihood[np.isfinite(log_likelihood)]
        stages = math.log2(1 + (finite.std() if len(finite) else 0)) + SMC_SETTLING_STAGES
        is_learned = any(stage["moves"] == "learned" for stage in self.search.history)
        sweeps = self._last_sweeps if is_learned else max(dimensions / 2, self._last_sweeps)
        return self._seconds_for(stages * sweeps * settings.smc.replicates * settings.smc.particles)

    @property
    def _last_sweeps(self) -> float:
        return float(self.search.history[-1]["sweeps"]) if self.search.history else 1.0

    def _seconds_for(self, simulations: float) -> float:
        return simulations * self.seconds / self.simulations


def _doubts_of_costs(study: Study) -> list[str]:
    """A mistake there stops only `hivcal economics`."""
    try:
        return list(read_costs(study.costs, study.model).warnings) if study.costs else []
    except HivcalError as error:
        return [f"hivcal economics can't use the study's costs. {error}"]


def _doubts_of_programmes(study: Study) -> list[str]:
    try:
        return list(read_programmes(study.programmes, study.model).warnings) if study.programmes else []
    except HivcalError as error:
        return [f"hivcal allocate can't use the study's programmes. {error}"]
