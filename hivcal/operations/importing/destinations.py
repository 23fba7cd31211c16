"""Where imported rows go, and the simplest such place: a table of their own."""

from __future__ import annotations

import math
import shutil
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.conversion.rows import COLUMNS
from hivcal.inputs.agencies.observations import CLINICS, Observation
from hivcal.inputs.agencies.reading import GIVEN_TWICE, Reading
from hivcal.inputs.agencies.vocabulary.countries import plain_words
from hivcal.inputs.agencies.vocabulary.people import AGED_15_TO_49, Subpopulation
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import grids
from hivcal.inputs.readers.headers import STAMP
from hivcal.inputs.readers.rows import name_rows
from hivcal.inputs.readers.tables import InputTable, as_text
from hivcal.inputs.study.loading import FilePath
from hivcal.inputs.study.targets import Target, read_target_table
from hivcal.operations.importing import stamps
from hivcal.operations.importing.edits import Rows
from hivcal.operations.importing.workbooks import new_workbook
from hivcal.store import disk
from hivcal.store.tables import as_csv, as_parquet

UNSTAMPED_COLUMNS = [column for column in COLUMNS if column != "data_kind"]  # of a table from before rows had stamps


class Destination(ABC):
    path: Path | None = None
    targets: Sequence[Target] = ()

    def __init__(self, place: str) -> None:
        self.place = place  # as a stamp gives it
        self.warnings: list[str] = []
        self.changed = 0  # rows that were there already, whose use is new
        self.filled: list[dict[str, Any]] = []  # the study's other tables, with the rows added to and replaced in each
        self.inputs_taken: dict[str, int] = {}  # for those tables, by the file that gave them
        self._reasons: dict[Hashable, str] = {}  # by figure, why it isn't added again

    def expressible(self, reading: Reading) -> list[Observation]:
        """The figures that can go here, each once."""
        for each in reading.inputs:
            reading.left_out.count("for a table that only a national study has", each.table)
        return self._distinct(list(map(self._in_its_words, reading.observations)), reading)

    def without_repeats(self, found: list[Observation], reading: Reading) -> list[Observation]:
        new = []
        for each in found:
            if reason := self._reason_to_skip(each):
                reading.left_out.count(reason)
            else:
                new.append(each)
        self._reasons |= {self._identity(each): "given by an earlier file too" for each in new}
        return new

    def after_changing_uses(self, found: list[Observation], reading: Reading) -> list[Observation]:
        """Those that need a new row."""
        return found

    def further_rows(self) -> Rows:
        return []

    @abstractmethod
    def contents_with(self, rows: Rows) -> dict[Path, bytes]:
        """What to write, by file."""

    def write(self, contents: dict[Path, bytes]) -> None:
        for path, content in contents.items():
            with disk.atomically(path.resolve()) as temporary:
                temporary.write_bytes(content)
                if path.exists():
                    shutil.copymode(path, temporary)

    def _in_its_words(self, each: Observation) -> Observation:
        """Women of 15-49 are the nearest that most models have to pregnant women."""
        if each.error_group == CLINICS:
            return replace(each, people=Subpopulation("women", ages=each.people.ages or AGED_15_TO_49))
        return each

    def _distinct(self, found: list[Observation], reading: Reading) -> list[Observation]:
        distinct: dict[Hashable, Observation] = {}
        for each in found:
            if distinct.setdefault((self._identity(each), each.is_survey_known and each.survey), each) is not each:
                reading.left_out.count(GIVEN_TWICE)
        return list(distinct.values())

    def _reason_to_skip(self, each: Observation) -> str:
        return self._reasons.get(self._identity(each), "")

    def _people(self, labels: str) -> Hashable:
        return labels

    def _identity(self, row: Observation | Target) -> Hashable:
        """A figure is the same one whatever its source is called, and however it is weighted or used."""
        if isinstance(row, Target):
            people, versus, levels = row.population, row.versus, [row.estimate, row.min, row.max]
        else:
            people, versus = str(row.people), str(row.versus or "")
            levels = [
                math.nan if x is None else x for x in (row.amount.estimate, row.amount.at_least, row.amount.at_most)
            ]
        # Rounded as it is written first, so that a row and its figure agree.
        figures = tuple(f"{float(f'{level:.8g}'):.6g}" for level in levels)
        site = "".join(plain_words(row.site))
        return row.indicator, self._people(people), versus and self._people(versus), row.year, site, figures


class NewTable(Destination):
    def __init__(self, place: str, path: FilePath | None, sources: list[FilePath], force: bool) -> None:
        super().__init__(place)
        if path is None:
            return
        self.path = Path(path)
        if self.path.exists() and not self.path.is_file():
            raise HivcalError("isn't a file", fix="Give --out a file's name, or a study to --into.", file=self.path)
        if self.path.exists() and any(Path(source).exists() and self.path.samefile(source) for source in sources):
            raise HivcalError("is one of the files to import", fix="Give --out another name.", file=self.path)
        self._force = force

    def contents_with(self, rows: Rows) -> dict[Path, bytes]:
        if self.path is None:
            return {}
        rows, columns = [stamps.stamped(row, self.place) for row in rows], [*COLUMNS, STAMP]
        suffix = self.path.suffix.lower()
        if suffix == ".xlsx":
            content = new_workbook(columns, rows)
        elif suffix == ".parquet":
            content = as_parquet(pd.DataFrame(rows, columns=columns))
        else:
            content = as_csv(pd.DataFrame(rows, columns=columns, dtype=object))
        kept = self._to_keep(self.path) if self.path.exists() and not self._force else {}
        return kept | {self.path: content}

    def _to_keep(self, path: Path) -> dict[Path, bytes]:
        """Only an earlier import's rows are replaced unasked. Where they have no stamps to tell by, a copy is kept."""
        file, fix = File.read(path), "Give --out another name, or add --force."
        if not file.content:
            return {}
        try:
            table = read_target_table(file)
        except HivcalError:
            raise HivcalError("exists already", fix=fix, file=path) from None
        if table.stamp_column is None and list(table.columns) == UNSTAMPED_COLUMNS:
            copy = path.with_stem(f"{path.stem}-{disk.checksum(file.content)[:8]}")
            self.warnings.append(f"{path} may have had rows of your own, so the table that it held is kept as {copy}.")
            return {copy: file.content}
        if table.stamp_column is None:
            raise HivcalError("exists already", fix=fix, file=path)
        if typed := [row.index for row in table if not stamps.is_as_imported(row)]:
            raise HivcalError(f"has been edited since it was imported, in {name_rows(typed)}", fix=fix, file=path)
        if _has_more_than(table, file):
            raise HivcalError("has been edited since it was imported, outside its table", fix=fix, file=path)
        return {}


def _has_more_than(table: InputTable, file: File) -> bool:
    """Such as a comment, a title or another sheet, which the table's reader passes over."""
    its_grids = [grid for grid in grids(file) if grid.delimiter == table.delimiter]
    return sum(any(map(as_text, cells)) for grid in its_grids for _, cells in grid.rows) > len(table.body) + 1
