"""Results that are worked out from a posterior. A new kind needs only its recipe, and is then watched like the rest:

with reopening(run) as folder:
    sources = Sources(folder)
    table, from_table = derived.side_table(sources, "programmes", given)
    recipe = Recipe.of(sources, "allocation", call, from_table | derived.of_options(settings))
    if derived.lacking(folder, sources, [recipe], force):
        with derived.making(folder, [recipe]):
            derived.store(folder, recipe, Derived(info=..., warnings=...), {"allocation/x.parquet": table})
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from hivcal.errors import ClusterError, HivcalError, StorageError
from hivcal.inputs.readers.files import File
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.run.session import warn
from hivcal.store import disk, freshness
from hivcal.store.calls import Call
from hivcal.store.folder import Contents, Folder
from hivcal.store.layout import INPUTS, POSTERIOR, SCENARIOS
from hivcal.store.planning import Refuse, Reuse
from hivcal.store.record import (
    THE_FIT,
    Derived,
    Ingredient,
    Result,
    ScenarioEntry,
    digest_of,
    label_of_result,
    label_of_scenario,
)
from hivcal.store.run import Run
from hivcal.store.sources import SIDE_SUFFIXES, Sources

Ingredients = dict[str, Ingredient]  # by their names in messages


@dataclass(frozen=True)
class Recipe:
    """A result that is wanted: its name in the run, the call that asks for it, and all that decides it."""

    name: str
    call: Call
    made_from: Ingredients
    copies: Mapping[str, bytes] = field(default_factory=dict)  # of the study's files among those, as they were read
    reworded: tuple[str, ...] = ()  # ingredients that say what the stored result's did, in other words

    @classmethod
    def of(cls, sources: Sources, name: str, call: Call, ingredients: Ingredients) -> Recipe:
        return cls(name, call, {THE_FIT: sources.fit} | ingredients, sources.copies_for(ingredients.values()))


def of_options(*options: object) -> Ingredients:
    return {"the options": Ingredient("value", digest_of(*options))}


def of_scenarios(sources: Sources, files: Iterable[File]) -> Ingredients:
    return {label_of_scenario(file.stem): sources.of_scenario(file) for file in files}


def of_results(sources: Sources, names: Iterable[str]) -> Ingredients:
    return {label_of_result(name): sources.of_result(name) for name in names}


def side_table(sources: Sources, kind: str, given: FilePath | None, fix: str = "") -> tuple[File, Ingredients]:
    """The table that was given, or else the study's own. `kind` is one of `SIDE_TABLES`."""
    if given is not None:
        file = File.read(given)
    elif found := sources.table(kind):
        file = found.file
        warn(filter(None, [found.note]))
    else:
        raise HivcalError(f"the study {sources.run.record.study} has no table of {kind}", fix=fix or f"Give --{kind}.")
    return file, {f"the table of {kind}": sources.of_table(kind, file, is_given=given is not None)}


def posterior_of(folder: Folder) -> pd.DataFrame:
    run = Run(folder.path)
    run.require_posterior()
    posterior = run.posterior
    if freshness.damaged(folder, [POSTERIOR]):
        warn([f"{folder.path / POSTERIOR} isn't as hivcal wrote it. Unless you changed it, see hivcal status."])
    return posterior


def lacking(folder: Folder, sources: Sources, recipes: Sequence[Recipe], force: bool) -> list[Recipe]:
    """Those that have to be made. One that is reused goes by the files given now, if its own no longer serve."""
    waiting: list[Recipe] = []
    reused: list[Recipe] = []
    for recipe in recipes:
        then = freshness.ingredients_of(sources, recipe.name) if recipe.reworded else {}
        made_from = recipe.made_from | {label: then[label] for label in recipe.reworded}
        plan = freshness.plan_result(sources, recipe.name, made_from, force)
        if isinstance(plan, Refuse):
            raise _refusal(folder, recipe, plan)
        (reused if isinstance(plan, Reuse) else waiting).append(recipe)
    _note_whereabouts(folder, sources, reused)
    return waiting


@contextmanager
def making(folder: Folder, recipes: Sequence[Recipe]) -> Iterator[None]:
    """Until each of these results is stored, `status` gives its command. Bad input isn't worth resuming."""
    record, names = folder.record, {recipe.name for recipe in recipes}
    of_earlier_fit = {name: call for name, call in record.asked.items() if name not in record.pending}
    record.pending |= {recipe.name: str(recipe.call) for recipe in recipes}
    record.asked |= {recipe.name: recipe.call for recipe in recipes}
    folder.save()
    try:
        yield
    except HivcalError as error:
        if not isinstance(error, ClusterError | StorageError):
            folder.reload()
            for name in names:
                close_request(folder, name)
            folder.record.asked |= {name: call for name, call in of_earlier_fit.items() if name not in record.results}
            folder.save()
        raise


def store(folder: Folder, recipe: Recipe, entry: Result, contents: Contents, outdated: Iterable[str] = ()) -> None:
    """In one move, these files take the place of any earlier result of that name, and of the `outdated` files."""
    record, sources = folder.record, Sources(folder)
    for name, other in record.results.items():  # an earlier release's are known by what the run holds until now
        other.made_from = freshness.ingredients_of(sources, name)
    earlier = {*record.files_of(recipe.name), *outdated, *_replaced_copies(recipe.copies)}
    _describe(entry, recipe)
    entry.code = freshness.this_code()
    if isinstance(entry, ScenarioEntry):
        record.scenarios[recipe.name.removeprefix(SCENARIOS)] = entry
    elif isinstance(entry, Derived):
        record.derived[recipe.name], entry.files = entry, sorted(contents)
    close_request(folder, recipe.name)
    folder.replace({**contents, **recipe.copies}, outdated=lambda file: file in earlier)


def _describe(entry: Result, recipe: Recipe) -> None:
    entry.call, entry.command, entry.made_from = recipe.call, str(recipe.call), recipe.made_from
    entry.seal = digest_of(freshness.digests_of(recipe.made_from))


def close_request(folder: Folder, name: str) -> None:
    folder.record.pending.pop(name, None)
    folder.record.asked.pop(name, None)


def _note_whereabouts(folder: Folder, sources: Sources, recipes: Sequence[Recipe]) -> None:
    moved = [recipe for recipe in recipes if _has_lost_track(sources, recipe.name)]
    copies = {name: content for recipe in recipes for name, content in recipe.copies.items()}
    copies = {name: copy for name, copy in copies.items() if folder.record.checksums.get(name) != disk.checksum(copy)}
    for recipe in moved:
        _describe(folder.record.results[recipe.name], recipe)
    if moved or copies:
        replaced = _replaced_copies(copies)
        folder.replace(copies, outdated=lambda file: file in replaced)


def _has_lost_track(sources: Sources, name: str) -> bool:
    """Whether a file that it was made from is gone, or says something else or in other words."""
    paths = (ingredient.path for ingredient in freshness.ingredients_of(sources, name).values() if ingredient.path)
    return not all(Path(path).exists() for path in paths) or bool(freshness.changed_ingredients(sources, name))


def _replaced_copies(copies: Iterable[str]) -> set[str]:
    """A table's copy takes the place of one in another format."""
    tables = [Path(name) for name in copies if name == INPUTS + Path(name).name]
    return {str(table.with_suffix(suffix)) for table in tables for suffix in SIDE_SUFFIXES}


def _refusal(folder: Folder, recipe: Recipe, plan: Refuse) -> HivcalError:
    """Only a scenario is protected."""
    name = recipe.name.removeprefix(SCENARIOS)
    is_another = label_of_scenario(name) in plan.changed
    held = f"a different scenario named {name}"
    if not is_another:
        held = f"the scenario {name}, since which {freshness.have_changed(plan.changed)}"
    fix = "Rename the file, or add --force to replace it." if is_another else "Add --force to replace it."
    return HivcalError(f"holds {held}", fix=fix, file=folder.path)
