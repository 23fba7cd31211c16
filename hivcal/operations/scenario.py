"""`hivcal scenario` and `hivcal attribute`: counterfactuals on every set of a posterior."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hivcal.analysis.quantiles import INTERVAL
from hivcal.analysis.scenarios.evaluation import Tables, evaluate
from hivcal.analysis.simulation import first_year
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs import limits
from hivcal.inputs.options import NumberOrText
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import Scenario, read_scenario
from hivcal.inputs.scenario.templates import scenarios_in
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.run import copies, derived, steps
from hivcal.operations.run.derived import Recipe
from hivcal.operations.run.past import past_of
from hivcal.operations.run.posterior import failure_warnings
from hivcal.operations.run.programme_tables import ProgrammeTables
from hivcal.operations.run.session import Resources, Session, reopening, warn, working
from hivcal.operations.run.set_tables import sets_of
from hivcal.store import freshness
from hivcal.store.calls import Call
from hivcal.store.folder import Folder
from hivcal.store.layout import SCENARIOS
from hivcal.store.record import ScenarioEntry, digest_of
from hivcal.store.run import Run, ScenarioResult
from hivcal.store.sources import Found, Sources

ALSO_AS_CSV = ("summary", "shares", "regression", "additional", "fractions")
FIRST_COLUMNS = (
    "scenario",
    "variant",
    "indicator",
    "population",
    "versus",
    "from_year",
    "to_year",
    "result",
    *INTERVAL,
)


def run_scenario(
    run: FilePath,
    *scenarios: FilePath,
    programmes: FilePath | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Run scenarios, each a name or a file, or else all the study's own. Returns their summaries in one table.

    The rest of each result is in `open_run(run).scenarios[name]`. `programmes` is the table for changes of spending.
    """
    resources = Resources.of(workers, scheduler, progress)
    return summaries(_run(run, scenarios, resources, force, programmes=programmes))


def attribute(
    run: FilePath,
    from_year: float,
    to_year: float,
    *,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> ScenarioResult:
    """Attributable fractions by partnership type, tPAFs by group, and who infected whom, between two years."""
    first, last = f"{float(from_year):.10g}", f"{float(to_year):.10g}"
    text = (
        f'description = "Attribution from {first} to {last}"\n[[attribution]]\nfrom_year = {first}\nto_year = {last}\n'
    )
    call = Call.of("attribute", run, from_year=first, to_year=last)
    file = File(f"attribution-{first}-{last}.toml", text.encode())
    return _run(run, [file], Resources.of(workers, scheduler, progress), force, call)[0]


def summaries(results: Sequence[ScenarioResult]) -> pd.DataFrame:
    table = pd.concat([result.summary.assign(scenario=result.name) for result in results], ignore_index=True)
    return table[[*FIRST_COLUMNS, *(column for column in table if column not in FIRST_COLUMNS)]]


def _run(
    run: FilePath,
    wanted: Sequence[FilePath | File],
    resources: Resources,
    force: bool,
    call: Call | None = None,
    programmes: FilePath | None = None,
) -> list[ScenarioResult]:
    with reopening(run) as folder:
        posterior, study = derived.posterior_of(folder), copies.study_of(folder)
        copies.warn_of_edited_sources(folder.record)
        sets = sets_of(posterior)
        frame = Frame(study.model, first_year(study, sets), study.end_year, sets.columns)
        sources = Sources(folder)
        tables = ProgrammeTables(sources, programmes)
        scenarios = read_scenarios(tables, wanted, frame)
        recipes = derived.lacking(folder, sources, [_recipe(tables, one, frame, call) for one in scenarios], force)
        if recipes:
            folder.refuse_clashes(f"{recipe.name}.parquet" for recipe in recipes)
            by_name = {SCENARIOS + scenario.name: scenario for scenario in scenarios}
            with derived.making(folder, recipes), working(study, resources, 0, builds=[True]) as session:
                _compute(folder, session, posterior, [(recipe, by_name[recipe.name]) for recipe in recipes])
        stored = Run(folder.path)
    results = [ScenarioResult(stored, scenario.name) for scenario in scenarios]
    if any(result.entry.code != freshness.this_code() for result in results):
        warn([steps.OTHER_VERSION])
    if stored.record.converged is False:
        warn(["The fit didn't converge, so these intervals can't be trusted."])
    warn(f"{result.name}: {warning}" for result in results for warning in result.entry.warnings)
    return results


def read_scenarios(tables: ProgrammeTables, wanted: Sequence[FilePath | File], frame: Frame) -> list[Scenario]:
    """Each is a name or a file. With none, they are all the study's own."""
    sources = tables.sources
    if not (wanted or sources.own_scenarios):
        problem = f"the study {sources.run.record.study} has no scenarios of its own"
        raise HivcalError(problem, fix="Give a scenario file.")
    found: dict[str, Scenario] = {}
    notes, mistakes = [], Mistakes()
    for given in wanted or list(sources.own_scenarios):
        with mistakes:
            for one in [Found(given)] if isinstance(given, File) else _find(sources, str(given)):
                notes.append(one.note)
                scenario = read_scenario(one.file, frame, tables.find)
                if found.setdefault(scenario.name, scenario) != scenario:
                    raise HivcalError(f"two scenarios are named {scenario.name}", fix="Rename one.", file=one.file.path)
    warn(filter(None, dict.fromkeys(notes)))
    mistakes.raise_any()
    return list(found.values())


def _find(sources: Sources, given: str) -> list[Found]:
    is_a_file = Path(given).suffix == ".toml" or "/" in given or Path(given).is_file()
    if is_a_file and given not in sources.own_scenarios:
        return [Found(file) for file in scenarios_in(File.read(given, limits.TOML_BYTES))]
    if found := sources.scenario(given):
        return [found]
    error = unknown("scenario", given, [*sources.own_scenarios, *sources.bundled_scenarios])
    raise HivcalError(error.problem, fix=f"{error.fix} Or give a .toml file. hivcal list STUDY names them all.")


def _recipe(tables: ProgrammeTables, scenario: Scenario, frame: Frame, call: Call | None) -> Recipe:
    sources = tables.sources
    ingredients = derived.of_scenarios(sources, [scenario.file])
    ((label, ingredient),) = ingredients.items()
    call = call or Call.of("scenario", sources.run.path, ingredient.path or scenario.name)
    if scenario.table_of_programmes:
        call, ingredients = call.adding(programmes=tables.given), ingredients | tables.ingredients_of([scenario])
    recipe = Recipe.of(sources, SCENARIOS + scenario.name, call, ingredients)
    return replace(recipe, reworded=(label,)) if _is_stored(tables, scenario, frame) else recipe


def _is_stored(tables: ProgrammeTables, scenario: Scenario, frame: Frame) -> bool:
    """Whether the stored result's file says the same, in whatever words."""
    sources = tables.sources
    if entry := sources.run.record.scenarios.get(scenario.name):
        with suppress(HivcalError):
            stored = sources.stored_scenario(scenario.name)
            is_intact = digest_of(stored.content) == entry.digest
            return is_intact and (
                stored.content == scenario.file.content or read_scenario(stored, frame, tables.find) == scenario
            )
    return False


def _compute(folder: Folder, session: Session, posterior: pd.DataFrame, wanted: list[tuple[Recipe, Scenario]]) -> None:
    sets, scenarios = sets_of(posterior), [scenario for _, scenario in wanted]
    variants = sum(len(scenario.variants) for scenario in scenarios)
    with past_of(folder, session, sets) as past, session.progress("scenarios", "variants", variants) as progress:
        results = evaluate(past, posterior, sets, scenarios, lambda scenario: progress.update(scenario.name, 1))
        for (recipe, scenario), (tables, cautions) in zip(wanted, results, strict=True):
            _store(folder, recipe, scenario, tables, cautions)


def _store(folder: Folder, recipe: Recipe, scenario: Scenario, tables: Tables, cautions: list[str]) -> None:
    name = scenario.name
    files: dict[str, bytes | pd.DataFrame] = {f"scenarios/{name}/scenario.toml": scenario.file.content}
    if programmes := scenario.table_of_programmes:
        files[f"scenarios/{name}/table-of-programmes{suffix_of(programmes.file)}"] = programmes.file.content
        tables = tables | {"funded": _funded(scenario)}
    for kind, table in tables.items():
        files[f"scenarios/{name}.parquet" if kind == "draws" else f"scenarios/{name}/{kind}.parquet"] = table
    files |= {f"scenarios/{name}/{kind}.csv": tables[kind] for kind in ALSO_AS_CSV if kind in tables}
    entry = ScenarioEntry(
        description=scenario.description,
        result=scenario.result,
        warnings=_warnings(tables, cautions),
        digest=digest_of(scenario.file.content),
    )
    derived.store(folder, recipe, entry, files)


def _funded(scenario: Scenario) -> pd.DataFrame:
    """What its changes of spending move, and for whom."""
    funding, rows = scenario.variants[0].funding, []
    for programme in [funding.programmes.rows[index] for index in funding.named] if funding else []:
        rows += [(programme.name, effect.lever, effect.population) for effect in programme.effects]
        rows += [(programme.name, programme.buys, programme.population)] if programme.buys else []
    return pd.DataFrame(rows, columns=["programme", "lever", "population"], dtype=str)


def _warnings(tables: Tables, cautions: list[str]) -> list[str]:
    warnings = [*failure_warnings(_failed_draws(tables["draws"])), *cautions]
    if "regression" in tables and tables["regression"].estimate.isna().any():
        warnings.append(
            "Some of the regression's terms have no estimate. Each measure must vary between a set's samples, each "
            "variable must vary apart from the others, and there must be more than twice as many sets as terms."
        )
    return warnings


def _failed_draws(draws: pd.DataFrame) -> np.ndarray:
    """Those that have no value for any measure of some variant."""
    is_missing = draws.value.isna()
    if not is_missing.any():
        return np.empty(0, np.int64)
    has_failed = is_missing.groupby([draws.draw, draws.variant], sort=False).all()
    return has_failed[has_failed].index.get_level_values("draw").unique().to_numpy()
