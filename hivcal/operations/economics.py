"""`hivcal economics`: what each option costs and what it buys, over every set of a posterior.

Each option's ledger of person-years and events is stored as soon as it is made. So an interrupted command resumes, and
new prices, weights or thresholds need no simulation.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hivcal.analysis.budgets.cautions import spending_cautions
from hivcal.analysis.economics import ledgers
from hivcal.analysis.economics.cautions import input_cautions, result_cautions, unvalued
from hivcal.analysis.economics.coverage import Coverage
from hivcal.analysis.economics.ledgers import BASELINE, Layout, Ledger, Option
from hivcal.analysis.economics.results import Results
from hivcal.analysis.economics.spending import with_spending
from hivcal.analysis.economics.surveys import Prospect, prospects_of
from hivcal.analysis.economics.valuation import Valued, draw_values
from hivcal.analysis.simulation import first_year
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.inputs.economics.costs import Costs, read_costs
from hivcal.inputs.economics.question import (
    Horizon,
    PlannedSurvey,
    read_horizon,
    read_learned,
    read_surveys,
    read_thresholds,
)
from hivcal.inputs.options import NumberOrText
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.readers.tables import as_name
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import Scenario
from hivcal.inputs.study.loading import FilePath, Study
from hivcal.operations.run import copies, derived
from hivcal.operations.run.derived import Recipe
from hivcal.operations.run.past import past_of
from hivcal.operations.run.programme_tables import ProgrammeTables
from hivcal.operations.run.session import DEFAULT_SEED, Resources, reopening, seed_of, warn, working
from hivcal.operations.run.set_tables import sets_of
from hivcal.operations.scenario import read_scenarios
from hivcal.store import freshness
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.layout import ECONOMICS, LEDGERS
from hivcal.store.record import Derived, JsonObject, digest_of
from hivcal.store.run import Economics, Run
from hivcal.store.sources import Sources, meaning_of

MOST_OPTIONS = 100
NO_COSTS = "Give --costs, a table with the columns kind, indicator, population and value. hivcal assumes none."
ONLY_AS_PARQUET = ("draws", "acceptability")


@dataclass(frozen=True)
class Question:
    """All that decides the results, besides the posterior."""

    scenarios: list[Scenario]
    options: list[Option]
    costs: Costs
    horizon: Horizon
    thresholds: list[float]
    learned: dict[str, list[str]]
    surveys: list[PlannedSurvey]
    seed: int
    currency: str
    perspective: str

    @property
    def settings(self) -> JsonObject:
        return asdict(self.horizon) | {
            "thresholds": self.thresholds,
            "options": {option.name: option.description for option in self.options},
            "learned": self.learned,
            "surveys": [survey.label for survey in self.surveys],
            "seed": self.seed,
            "currency": self.currency,
            "perspective": self.perspective,
        }


def economics(
    run: FilePath,
    *scenarios: FilePath,
    from_year: NumberOrText,
    to_year: NumberOrText,
    discount: NumberOrText,
    costs: FilePath | None = None,
    programmes: FilePath | None = None,
    threshold: NumberOrText | Iterable[NumberOrText] | None = None,
    learn: str | Iterable[str] | None = None,
    survey: str | Iterable[str | Sequence[NumberOrText]] | None = None,
    currency: str = "",
    perspective: str = "",
    seed: NumberOrText = DEFAULT_SEED,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Economics:
    """Compare scenarios, each a name or a file, with the baseline and with each other, in cost and in DALYs.

    `discount` is such as "3%" or 0.03, and `threshold` what a DALY averted is worth, or a list of such. `learn` names
    inputs, and `survey` plans surveys, whose value is wanted. The results replace any earlier ones in the run.
    """
    resources = Resources.of(workers, scheduler, progress)
    with reopening(run) as folder:
        posterior, study = derived.posterior_of(folder), copies.study_of(folder)
        copies.warn_of_edited_sources(folder.record)
        sets = sets_of(posterior)
        frame = Frame(study.model, first_year(study, sets), study.end_year, sets.columns)
        horizon, thresholds = read_horizon(frame, from_year, to_year, discount), read_thresholds(threshold)
        sources = Sources(folder)
        costs_file, from_costs = derived.side_table(sources, "costs", costs, NO_COSTS)
        tables = ProgrammeTables(sources, programmes)
        table, found = read_costs(costs_file, study.model), _read_options(tables, scenarios, frame)
        options = ledgers.options_of(found)
        learned, surveys = read_learned(learn, _uncertain_names(sets, table, options)), read_surveys(survey, frame)
        if (learned or surveys) and not thresholds:
            raise HivcalError("information has a value only at a threshold", fix="Add --threshold.")
        question = Question(
            found, options, table, horizon, thresholds, learned, surveys, seed_of(seed), currency, perspective
        )

        ingredients = from_costs | derived.of_scenarios(sources, (scenario.file for scenario in found))
        ingredients |= tables.ingredients_of(found)
        ingredients |= derived.of_options(question.settings, list(question.settings["options"]))
        call = _call(folder, question, scenarios, costs).adding(programmes=tables.given)
        recipe = Recipe.of(sources, ECONOMICS, call, ingredients)
        if derived.lacking(folder, sources, [recipe], force):
            with derived.making(folder, [recipe]):
                evaluation = _Evaluation(folder, sources, study, sets, frame, question)
                prospects = evaluation.simulate(resources, force)
                evaluation.store(recipe, posterior.draw.to_numpy(), prospects)
        stored = Run(folder.path)
    if stored.record.converged is False:
        warn(["The fit didn't converge, so these results can't be trusted."])
    warn(stored.record.derived[ECONOMICS].warnings)
    return Economics(stored)


class _Evaluation:
    def __init__(
        self, folder: Folder, sources: Sources, study: Study, sets: ParameterSets, frame: Frame, question: Question
    ) -> None:
        self.folder, self.sources, self.study = folder, sources, study
        self.sets, self.frame, self.question = sets, frame, question
        fundings = [one.variant.funding for one in question.options if one.variant.funding]
        self.costs = with_spending(study.model, question.costs, fundings)
        self.layout = Layout.of(study.model, self.costs, question.horizon)
        self.recipes = {option.name: self._ledger_recipe(option) for option in question.options}

    def _ledger_recipe(self, option: Option) -> Recipe:
        """Its name is from all that decides it, so the stored evaluation keeps its own ledgers until it is replaced."""
        meanings = [meaning_of(one.file) for one in self.question.scenarios if one.name == option.scenario]
        if funding := option.variant.funding:
            meanings.append(digest_of(funding.programmes.file.content))
        options = derived.of_options(repr(self.layout), option.name, meanings)
        recipe = Recipe.of(self.sources, LEDGERS, Call(), options)
        return replace(recipe, name=LEDGERS + digest_of(recipe.made_from, freshness.this_code())[:16])

    def simulate(self, resources: Resources, force: bool) -> list[Prospect]:
        """Stores the ledgers that the run lacks."""
        folder, question = self.folder, self.question
        lacking = derived.lacking(folder, self.sources, list(self.recipes.values()), force)
        waiting = [option for option in question.options if self.recipes[option.name] in lacking]
        if not (waiting or question.surveys):
            return []
        with working(self.study, resources, 0, builds=[True]) as session:
            with (
                past_of(folder, session, self.sets) as past,
                session.progress("economics", "options", len(waiting)) as progress,
            ):
                found = ledgers.ledgers_of(past, waiting, self.layout)
                for option, ledger in zip(waiting, found, strict=True):
                    recipe = self.recipes[option.name]
                    entry = Derived(
                        warnings=[f"{option.scenario}: {one}" for one in spending_cautions(past, option.variant)]
                    )
                    derived.store(folder, recipe, entry, {f"{recipe.name}.parquet": ledger.as_table()})
                    progress.update(option.name, 1)
            return prospects_of(self.study, self.sets, question.surveys, question.seed, session.control.map)

    def store(self, recipe: Recipe, draws: np.ndarray, prospects: Sequence[Prospect]) -> None:
        question, results, entry = self.question, self._results(draws), Derived()
        files = {f"{ECONOMICS}/{name}": content for name, content in self._files(results, prospects).items()}
        coverage = Coverage(self.study.model, question.costs, question.options, question.horizon)
        others = {name: found.file for name, found in self.sources.own_scenarios.items()}
        gaps, cautions = unvalued(coverage), input_cautions(coverage, others, _products_in(others.values()))
        entry.warnings = [*question.costs.warnings, *gaps, *cautions, *result_cautions(results.valued, draws)]
        of_ledgers = (self.folder.record.derived[one.name].warnings for one in self.recipes.values())
        entry.warnings += dict.fromkeys(warning for warnings in of_ledgers for warning in warnings)
        entry.info = question.settings | {"costs": question.costs.file.path, "sets": int(results.sound.sum())}
        entry.info["unvalued"] = len(gaps)
        derived.store(self.folder, recipe, entry, files, outdated=self._retire_unused_ledgers())

    def _files(self, results: Results, prospects: Sequence[Prospect]) -> dict[str, bytes | pd.DataFrame]:
        question = self.question
        tables = {
            "draws": results.by_draw(),
            "summary": results.summary(),
            "frontier": results.frontier(),
            "acceptability": results.acceptability(),
            "budget": results.budget(),
            "items": results.items(),
            "valuations": results.valuations(),
        }
        if question.thresholds:
            copies_of_a_set = np.unique(self.sets.varying, axis=1, return_inverse=True)[1].ravel()
            tables["net_benefit"], tables["prices"] = results.net_benefit(), results.prices()
            tables["information"] = results.information(question.learned, prospects, copies_of_a_set, question.seed)

        files: dict[str, bytes | pd.DataFrame] = {f"{name}.parquet": table for name, table in tables.items()}
        files |= {f"{name}.csv": table for name, table in tables.items() if name not in ONLY_AS_PARQUET}
        files |= {f"{name}.csv": table for name, table in results.for_other_tools().items() if table.shape[1]}
        files[f"inputs/costs{suffix_of(question.costs.file)}"] = question.costs.file.content
        files |= {f"inputs/{scenario.name}.toml": scenario.file.content for scenario in question.scenarios}

        return files

    def _retire_unused_ledgers(self) -> list[str]:
        """Returns their files."""
        stored, used = self.folder.record.derived, {recipe.name for recipe in self.recipes.values()}
        unused = [name for name in stored if name.startswith(LEDGERS) and name not in used]
        return [file for name in unused for file in stored.pop(name).files]

    def _results(self, draws: np.ndarray) -> Results:
        question, run = self.question, Run(self.folder.path)
        kept = [Ledger.from_table(run.table(recipe.name), len(self.layout.items)) for recipe in self.recipes.values()]
        values = draw_values(self.costs, len(draws), question.seed)
        valued = Valued(question.options, kept, self.layout, self.costs, values, question.horizon)
        if not valued.is_sound.any():
            raise HivcalError("no set could be solved under every option", fix="Try gentler changes.")
        columns = {column: self.sets[column] for column in self.sets.columns} | values
        for ledger in kept:
            columns = ledger.sampled | columns
        inputs = pd.DataFrame(columns)[_uncertain_names(self.sets, question.costs, question.options)]
        return Results(valued, draws, inputs, question.thresholds)


def _read_options(tables: ProgrammeTables, wanted: Sequence[FilePath], frame: Frame) -> list[Scenario]:
    if not wanted:
        raise HivcalError("no scenario is given", fix="Name each one to compare with the baseline, or give its file.")
    scenarios = read_scenarios(tables, wanted, frame)
    for scenario in scenarios:
        if scenario.name.lower() == BASELINE:
            raise HivcalError("baseline is the option of no change", fix="Rename this file.", file=scenario.file.path)
        if scenario.periods:
            fix = "Give scenarios of [[change]] tables."
            raise HivcalError("is an attribution, and not an option", fix=fix, file=scenario.file.path)
    if (count := sum(len(scenario.variants) for scenario in scenarios)) > MOST_OPTIONS:
        raise HivcalError(f"there are {count:,} options, over the limit of {MOST_OPTIONS}", fix="Sweep fewer values.")
    return scenarios


def _products_in(scenarios: Iterable[File]) -> set[str]:
    products = set()
    for file in scenarios:
        with suppress(HivcalError):  # a scenario that isn't an option needn't be sound
            products |= {as_name(change.text("product", "")) for change in Section.of(file).sections("change")}
    return products


def _uncertain_names(sets: ParameterSets, costs: Costs, options: Sequence[Option]) -> list[str]:
    parameters = [column for column in sets.columns if np.ptp(sets[column]) > 0]
    valuations = [row.name for row in costs.rows if not isinstance(row.distribution, float)]
    if taken := set(valuations) & set(sets.columns):
        raise HivcalError(f"{min(taken)} is a parameter's name", fix="Give that row another.", file=costs.file.path)
    sampled = [name for option in options for name in ledgers.sampled_names(option)]
    return list(dict.fromkeys([*parameters, *valuations, *sampled]))


def _call(folder: Folder, question: Question, scenarios: Sequence[FilePath], costs: FilePath | None) -> Call:
    """With paths that hold in any directory."""
    horizon = question.horizon
    return Call.of(
        "economics",
        folder.path,
        *(Path(one).absolute() if Path(one).is_file() else one for one in scenarios),
        costs=None if costs is None else Path(costs).absolute(),
        from_year=f"{horizon.from_year:.10g}",
        to_year=f"{horizon.to_year:.10g}",
        discount=f"{100 * horizon.discount:.12g}%",
        threshold=[f"{threshold:.12g}" for threshold in question.thresholds],
        learn=list(question.learned),
        survey=[f"{one.indicator},{one.population},{one.year:.10g},{one.size}" for one in question.surveys],
        currency=question.currency or None,
        perspective=question.perspective or None,
        seed=None if question.seed == DEFAULT_SEED else question.seed,
    )
