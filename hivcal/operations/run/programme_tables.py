"""Which table of programmes a scenario's changes of spending go by."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from hivcal.inputs.budgets.spending import programmes_named_in
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.scenarios import Scenario
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.run import derived
from hivcal.operations.run.derived import Ingredients
from hivcal.store.sources import Sources

NO_PROGRAMMES = (
    "Put programmes.csv beside the study, or give --programmes. It needs the columns programme, population, lever, "
    "effect, unit_cost and spending. hivcal assumes none."
)


class ProgrammeTables:
    """The one that the command was `given`, or else the one that the scenario names, or else the study's."""

    def __init__(self, sources: Sources, given: FilePath | None) -> None:
        self.sources, self.given = sources, None if given is None else Path(given).absolute()
        self._ingredients: dict[str, Ingredients] = {}  # by the table's path

    def find(self, scenario: File) -> File:
        named = None if self.given else programmes_named_in(scenario)
        path = Path(named.path).resolve() if named else self.given
        file, ingredients = derived.side_table(self.sources, "programmes", path, NO_PROGRAMMES)
        self._ingredients[file.path] = ingredients
        return file

    def ingredients_of(self, scenarios: Iterable[Scenario]) -> Ingredients:
        paths = dict.fromkeys(table.file.path for one in scenarios if (table := one.table_of_programmes))
        return {
            f"{label} ({path})" if index else label: ingredient
            for index, path in enumerate(paths)
            for label, ingredient in self._ingredients[path].items()
        }
