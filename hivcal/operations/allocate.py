"""`hivcal allocate`: the best split of a budget, or the least money that meets goals, over a posterior."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.allocation import Tables, allocation_of
from hivcal.analysis.budgets.cautions import allocation_cautions
from hivcal.analysis.budgets.coverage import draw_estimates
from hivcal.analysis.budgets.projection import Workshop
from hivcal.analysis.budgets.setting import Setting
from hivcal.analysis.simulation import first_year
from hivcal.engine import Model
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.execution.progress import Progress
from hivcal.inputs import limits
from hivcal.inputs.budgets.programmes import read_programmes
from hivcal.inputs.budgets.question import (
    DALYS,
    BudgetQuestion,
    outcomes_of,
    read_chance,
    read_ramp,
    read_requirements,
    read_totals,
    read_weights,
)
from hivcal.inputs.economics.costs import Costs, read_costs
from hivcal.inputs.economics.question import read_horizon
from hivcal.inputs.options import NumberOrText, as_list, whole_number
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.readers.toml import as_toml
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.run import copies, derived
from hivcal.operations.run.derived import Ingredients, Recipe
from hivcal.operations.run.past import past_of
from hivcal.operations.run.programme_tables import NO_PROGRAMMES
from hivcal.operations.run.session import DEFAULT_SEED, Resources, Session, reopening, seed_of, warn, working
from hivcal.operations.run.set_tables import sets_of
from hivcal.store import freshness
from hivcal.store.calls import Call
from hivcal.store.checkpoints import StoredCheckpoints
from hivcal.store.folder import Folder
from hivcal.store.layout import ALLOCATION
from hivcal.store.record import Derived, digest_of
from hivcal.store.run import Allocation, Run
from hivcal.store.sources import Sources

NO_WEIGHTS = "Give --costs, a table with disability and years_lost rows. hivcal assumes none."
ONLY_AS_PARQUET = ("draws", "regret")
SECONDS_BETWEEN_SAVES = 5.0


def allocate(
    run: FilePath,
    *,
    from_year: NumberOrText,
    to_year: NumberOrText,
    minimise: str | None = None,
    total: NumberOrText | Iterable[NumberOrText] | None = None,
    goal: str | Iterable[str] | None = None,
    chance: NumberOrText | None = None,
    programmes: FilePath | None = None,
    costs: FilePath | None = None,
    discount: NumberOrText = 0,
    ramp_years: NumberOrText = 0,
    sets: NumberOrText | None = None,
    currency: str = "",
    seed: NumberOrText = DEFAULT_SEED,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Allocation:
    """Split each yearly `total` so as to `minimise` an outcome's mean, or find the least money that meets each `goal`.

    A total is money, or such as "80%" of today's. A goal is such as "diagnosed >= 95% in 2030". The split is chosen on
    some `sets` of the posterior, and judged on the others. The results replace any earlier ones in the run.
    """
    resources = Resources.of(workers, scheduler, progress)
    with reopening(run) as folder:
        posterior, study, sources = derived.posterior_of(folder), copies.study_of(folder), Sources(folder)
        copies.warn_of_edited_sources(folder.record)
        parameters, model = sets_of(posterior), study.model
        horizon = read_horizon(
            Frame(model, first_year(study, parameters), study.end_year), from_year, to_year, discount
        )
        goals = read_requirements(goal, model, horizon)
        _check_kind_of_question(bool(goals), total, minimise, chance)
        weights = read_weights(minimise or _usual_outcome(model), model)
        file, ingredients = derived.side_table(sources, "programmes", programmes, NO_PROGRAMMES)
        table = read_programmes(file, model)
        health, from_costs = _weights_of_dalys(sources, model, costs) if costs or DALYS in weights else (None, {})
        question = BudgetQuestion(
            programmes=table,
            horizon=horizon,
            ramp=read_ramp(ramp_years, horizon),
            weights=weights,
            costs=health,
            totals=() if goals else read_totals(total, table),
            goals=goals,
            chance=read_chance(chance),
            sets=None if sets is None else whole_number("--sets", sets, 1, limits.SIZE),
            seed=seed_of(seed),
        )

        settings = _settings(question) | {"currency": currency}
        call = _call(folder, question, total, programmes, costs, currency)
        recipe = Recipe.of(sources, ALLOCATION, call, ingredients | from_costs | derived.of_options(settings))
        if derived.lacking(folder, sources, [recipe], force):
            journal = _Journal(folder, recipe, force)
            with derived.making(folder, [recipe]), working(study, resources, 0, builds=[True]) as session:
                tables, entry = _work_out(folder, session, question, posterior, journal)
                entry.info |= settings
                derived.store(folder, recipe, entry, _files(model, question, tables, is_given=programmes is not None))
            journal.discard()
        stored = Run(folder.path)
    if stored.record.converged is False:
        warn(["The fit didn't converge, so these results can't be trusted."])
    warn(stored.record.derived[ALLOCATION].warnings)
    return Allocation(stored)


def _check_kind_of_question(has_goals: bool, total: object, minimise: str | None, chance: object) -> None:
    if has_goals and as_list(total):
        raise HivcalError(
            "--total and --goal can't both be given", fix="A goal asks for the least total that meets it."
        )
    if not has_goals and not minimise:
        fix = "Give --minimise infections, deaths or dalys; or a --goal, for the least money that meets it."
        raise HivcalError("there is nothing to aim at", fix=fix)
    if not has_goals and chance is not None:
        raise HivcalError("--chance is that of meeting a goal", fix="Add --goal, or remove it.")


def _usual_outcome(model: Model) -> str:
    """To report, beside goals."""
    outcomes = outcomes_of(model)
    return "infections" if "infections" in outcomes or not outcomes else outcomes[0]


def _weights_of_dalys(sources: Sources, model: Model, given: FilePath | None) -> tuple[Costs, Ingredients]:
    file, ingredients = derived.side_table(sources, "costs", given, NO_WEIGHTS)
    costs = read_costs(file, model)
    if all(row.kind == "cost" for row in costs.rows):
        raise HivcalError("has no weights for DALYs", fix="Add disability and years_lost rows.", file=file.path)
    return costs, ingredients


def _settings(question: BudgetQuestion) -> dict[str, Any]:
    return asdict(question.horizon) | {
        "ramp_years": question.ramp,
        "minimise": question.objective,
        "totals": list(question.totals),
        "goals": [goal.text for goal in question.goals],
        "chance": question.chance,
        "sets": question.sets,
        "seed": question.seed,
    }


def _call(
    folder: Folder,
    question: BudgetQuestion,
    total: object,
    programmes: FilePath | None,
    costs: FilePath | None,
    currency: str,
) -> Call:
    """With paths that hold in any directory. A total stays as it was given, as a percentage follows the table."""
    horizon = question.horizon
    return Call.of(
        "allocate",
        folder.path,
        programmes=None if programmes is None else Path(programmes).absolute(),
        costs=None if costs is None else Path(costs).absolute(),
        from_year=f"{horizon.from_year:.10g}",
        to_year=f"{horizon.to_year:.10g}",
        minimise=question.objective,
        total=as_list(total),
        goal=[goal.text for goal in question.goals],
        chance=question.chance and f"{100 * question.chance:.12g}%",
        discount=f"{100 * horizon.discount:.12g}%" if horizon.discount else None,
        ramp_years=f"{question.ramp:.10g}" if question.ramp else None,
        sets=question.sets,
        currency=currency or None,
        seed=None if question.seed == DEFAULT_SEED else question.seed,
    )


class _Journal:
    """Keeps the projections made so far, from which an interrupted search resumes."""

    def __init__(self, folder: Folder, recipe: Recipe, force: bool) -> None:
        key = digest_of(freshness.digests_of(recipe.made_from), freshness.this_code())
        self._store, self._saved_at = StoredCheckpoints(folder.path, key), time.monotonic()
        is_resumed = ALLOCATION in folder.record.pending or not force
        self.known: dict[str, np.ndarray] = (is_resumed and self._store.load(ALLOCATION)) or {}

    def save_now_and_then(self) -> None:
        if time.monotonic() >= self._saved_at + SECONDS_BETWEEN_SAVES:
            self._store.replace(ALLOCATION, self.known)
            self._saved_at = time.monotonic()

    def discard(self) -> None:
        self._store.discard(ALLOCATION)


def _work_out(
    folder: Folder, session: Session, question: BudgetQuestion, posterior: pd.DataFrame, journal: _Journal
) -> tuple[Tables, Derived]:
    sets = sets_of(posterior)
    copies_of_a_set = np.unique(sets.varying, axis=1, return_inverse=True)[1].ravel()
    with session.progress("allocate", "projections") as progress:
        tally = _Tally(progress, journal)
        workshop = Workshop(session.control.map, session.workers.count, journal.known, tally.add)
        with past_of(folder, session, sets) as past:
            setting = Setting(past, question, posterior.draw.to_numpy(), copies_of_a_set, workshop)
        tables = allocation_of(setting, _uncertain_inputs(setting, sets), tally.begin)
    info = {
        "programmes": question.programmes.file.path,
        "chosen_on": len(setting.choosing),
        "judged_on": len(setting.judging),
        "are_held_out": bool(len(setting.held_out)),
        "projections": tally.projections,
    }
    of_health = [warning for warning in question.costs.warnings if "no cost" not in warning] if question.costs else []
    warnings = [*question.programmes.warnings, *of_health, *allocation_cautions(setting, tables)]
    return tables, Derived(info=info, warnings=warnings)


class _Tally:
    def __init__(self, progress: Progress, journal: _Journal) -> None:
        self._progress, self._journal, self._stage, self.projections = progress, journal, "baselines", 0

    def begin(self, stage: str) -> None:
        self._stage = stage

    def add(self, projections: int) -> None:
        self.projections += projections
        self._progress.update(self._stage, projections)
        self._journal.save_now_and_then()


def _uncertain_inputs(setting: Setting, sets: ParameterSets) -> pd.DataFrame:
    programmes, eligible = setting.programmes, setting.reconciled.curves.eligible
    inputs = {column: sets[column] for column in sets.columns} | setting.outcomes.valuations
    inputs |= {f"the number eligible for {name}": eligible[:, index] for index, name in enumerate(programmes.names)}
    return pd.DataFrame(inputs | draw_estimates(programmes, len(sets), setting.question.seed))


def _files(model: Model, question: BudgetQuestion, tables: Tables, is_given: bool) -> dict[str, bytes | pd.DataFrame]:
    files: dict[str, bytes | pd.DataFrame] = {f"{name}.parquet": table for name, table in tables.items()}
    files |= {f"{name}.csv": table for name, table in tables.items() if name not in ONLY_AS_PARQUET}
    copy = f"inputs/programmes{suffix_of(question.programmes.file)}"
    files[copy] = question.programmes.file.content
    if question.costs:
        files[f"inputs/costs{suffix_of(question.costs.file)}"] = question.costs.file.content
    for total, rows in tables["spending"].groupby("total", sort=False):
        name = "least-money" if question.goals else f"best-split-{total:.0f}"
        scenario = _as_scenario(model, question, rows, f"../{copy}" if is_given else "")
        files[f"scenarios/{name}.toml"] = as_toml(scenario).encode()
    return {f"{ALLOCATION}/{name}": content for name, content in files.items()}


def _as_scenario(model: Model, question: BudgetQuestion, rows: pd.DataFrame, table: str) -> dict[str, Any]:
    """It names every programme, so that each number that is bought is held, as it was in the search."""
    first, last, total = question.horizon.from_year, question.horizon.to_year, rows.spending.sum()
    aim = (
        f"for {' and '.join(goal.text for goal in question.goals)}"
        if question.goals
        else f"against {question.objective}"
    )
    when = {"from_year": first} | ({"ramp_years": question.ramp} if question.ramp else {})
    counted = (f"cumulative_{name}" for name in dict.fromkeys([*question.weights, "infections", "deaths"]))
    indicators = [name for name in counted if name in model.indicator_named]
    measures: list[dict[str, Any]] = [{"indicator": indicators, "to_year": last}] if indicators else []
    for goal in question.goals:
        measures.append(
            {"indicator": goal.subject.indicator, "population": goal.subject.population, "to_year": goal.year}
        )
    entries = {
        "description": f"The best split of {total:,.0f} a year, {aim}",
        "programmes": table,
        "seed": question.seed if question.seed != DEFAULT_SEED else "",
        "change": [{"programme": row.programme, "set": float(row.spending)} | when for row in rows.itertuples()],
        "measure": measures or "",
    }
    return {key: value for key, value in entries.items() if value != ""}
