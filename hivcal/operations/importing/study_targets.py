"""A study's table of targets, as a place for imported rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import astuple
from functools import cache
from pathlib import Path

from hivcal.engine.indicators import indicators_of, quantity
from hivcal.errors import HivcalError
from hivcal.inputs.agencies.conversion.pooling import pool
from hivcal.inputs.agencies.conversion.rows import as_row
from hivcal.inputs.agencies.observations import Observation
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.vocabulary.countries import countries_named_in
from hivcal.inputs.agencies.vocabulary.people import ALL_AGES, parse_ages
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.headers import STAMP
from hivcal.inputs.readers.tables import InputTable, Row
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.targets import COLUMNS, Target, Targets, read_target_table, read_targets
from hivcal.operations.importing import stamps
from hivcal.operations.importing.destinations import Destination
from hivcal.operations.importing.editing import edited
from hivcal.operations.importing.edits import Cells, Edits, Rows

IDENTITY = ("indicator", "population", "versus", "year", "site", "estimate", "min", "max")
PRECISION = ("likelihood", "n", "design_effect", "sd", "source")  # what a row that had no likelihood needs to be fitted


class StudyTargets(Destination):
    def __init__(self, place: str, study: Study, use: str | None) -> None:
        super().__init__(place)
        self.study, self._use = study, use
        if study.is_bundled:
            fix = f"Make a copy with hivcal init {study.name} DIR, and import into that."
            raise HivcalError(f"{study.name} is a bundled study, which can't be changed", fix=fix)
        self.file = study.tables["targets"]
        self.path = Path(self.file.path)
        if self.path.parent.name == "inputs" and (self.path.parent.parent / "run.json").exists():
            raise HivcalError("is a run's record of its study", fix="Import into the study itself.", file=self.path)
        self._lack = cache(self._find_lack)
        self._as_typed = self._read(self.file)  # before the study holds any out, or adds to them
        self.targets, self._table = self._as_typed.rows, self._as_typed.table or read_target_table(self.file)
        self._changed: dict[int, Cells] = {}
        self._present: dict[Hashable, list[tuple[Target, Row]]] = defaultdict(list)
        for target, origin in zip(self.targets, self._as_typed.origins, strict=True):
            self._present[self._identity(target)].append((target, origin.row))
        self._years_in_row = Counter(origin.row.index for origin in self._as_typed.origins)

    def _read(self, file: File) -> Targets:
        return read_targets(file, self.study.model, self.study.start_year, self.study.end_year, may_be_empty=True)

    def expressible(self, reading: Reading) -> list[Observation]:
        found = list(map(self._in_its_words, reading.observations))
        bands = [ages for label in self.study.model.people.labels if (ages := parse_ages(label))]
        pooled, parts = pool(found, bands, lambda each: not self._obstacle(each))
        kept = [each for each in pooled if not self._obstacle(each)]
        for each in found:
            if not (obstacle := self._obstacle(each)):
                kept.append(each)
            elif each in parts and kept:
                reading.left_out.count("pooled into the model's wider bands of age", str(each.people.ages))
            else:
                reading.left_out.count(*obstacle)
        reading.observations = kept
        return super().expressible(reading)

    def _obstacle(self, each: Observation) -> tuple[str, str] | None:
        """Why the study can't take this figure, and what of it."""
        if lack := self._lack(each.indicator, str(each.people), str(each.versus or "")):
            return lack
        if not self.study.start_year <= each.year <= self.study.end_year:
            return f"outside the study's years, {self.study.start_year:g} to {self.study.end_year:g}", ""
        if each.is_head_count and each.site:
            return "a head count of one place, which --area would pick", each.site
        return None

    def _find_lack(self, indicator: str, population: str, versus: str) -> tuple[str, str] | None:
        model = self.study.model
        if indicator not in indicators_of(model):
            return "the model lacks the indicator", indicator
        try:
            quantity(model, indicator, population, versus)
        except HivcalError:
            if str(ALL_AGES) in population:
                return "includes children, whom the model lacks. --population would overrule that", indicator
            return "the model lacks the population", f"{population} / {versus}" if versus else population
        return None

    def _people(self, labels: str) -> Hashable:
        """`all` and `15-49` are the same people in some models."""
        return self.study.model.people[labels]

    def _reason_to_skip(self, each: Observation) -> str:
        present = self._present.get(self._identity(each))
        if present and not self._row_to_change(each):
            return f"in the study already, with use = {present[0][0].use}"
        return super()._reason_to_skip(each)

    def _row_to_change(self, each: Observation) -> tuple[Target, Row] | None:
        """The figure's own row, if --use asks for another use than it has. A row of several years is left alone."""
        if self._use is None or (self._use == "fit" and each.not_fitted_because):
            return None
        present = self._present.get(self._identity(each), [])
        if self._use == "fit" and any(target.use == "fit" and not each.is_survey_known for target, _ in present):
            return None
        for target, row in present:
            if target.use != self._use and self._years_in_row[row.index] == 1 and row.index not in self._changed:
                return target, row
        return None

    def after_changing_uses(self, found: list[Observation], reading: Reading) -> list[Observation]:
        new = []
        for each in found:
            if self._identity(each) not in self._present:
                new.append(each)
            elif to_change := self._row_to_change(each):
                self._change_use(*to_change, as_row(each))
            else:
                reading.left_out.count(f"in the study already, and {each.not_fitted_because or 'given twice'}")
        return new

    def _change_use(self, target: Target, row: Row, imported: Cells) -> None:
        cells = {"use": imported["use"]}
        is_as_imported = stamps.is_as_imported(row)
        if imported["use"] == "fit" and target.likelihood == "none":
            cells |= {c: imported[c] for c in PRECISION if c in imported and (is_as_imported or not row.text(c))}
            cells["likelihood"] = imported["likelihood"]
        if is_as_imported:
            cells[STAMP] = stamps.stamped(stamps.cells_of(row) | cells, stamps.place_of(row))[STAMP]
        self._changed[row.index] = cells
        self.changed += 1

    def contents_with(self, rows: Rows) -> dict[Path, bytes]:
        self._warn_of_another_place()
        if not self.study.survey_error and any(row["use"] == "fit" and "site" in row for row in rows):
            self.warnings.append(
                "Some fitted rows are of one city or clinic. Fit with --survey-error, to allow for that."
            )
        edits = Edits([stamps.stamped(row, self.place) for row in rows], self._changed)
        if not edits:
            return {}
        content = edited(self.file, self._table, edits, COLUMNS)
        self._check(File(self.file.path, content), rows)
        return {Path(self.file.path): content}

    def _tables(self) -> list[InputTable]:
        return [self._table]

    def _places(self) -> set[str]:
        """Those of the rows that were imported before."""
        return {stamps.place_of(row) for table in self._tables() for row in table} - {""}

    def _warn_of_another_place(self) -> None:
        ours, country = stamps.place_name(self.place), self.place.partition(" ")[0]
        if not country:
            return
        if others := sorted(map(stamps.place_name, self._places() - {self.place})):
            problem = f"has rows of {' and '.join(others)}, and these files are of {ours}"
        elif not self._places() and (named := countries_named_in(self.study.name)) and country not in named:
            problem = f"is in a study named {self.study.name}, and these files are of {ours}"
        else:
            return
        fix = f"A study is of one place: if this was a slip, delete the rows that have {self.place} under `{STAMP}`."
        self.warnings.append(str(HivcalError(problem, fix=fix, file=self.file.path)))

    def _check(self, file: File, rows: Rows) -> None:
        """It is read back first: the old targets must be as they were, and every new one must be there."""
        try:
            after = self._read(file)
        except HivcalError as error:
            problem = f"the study wouldn't load with the new rows, so nothing was changed: {error}"
            raise HivcalError(problem, fix="Use --out to see the rows.") from None
        before = list(zip(self.targets, self._as_typed.origins, strict=True))
        old = {repr(astuple(target)) for target, origin in before if origin.row.index not in self._changed}
        expected = Counter(self._identity(Target(**{k: v for k, v in row.items() if k in IDENTITY})) for row in rows)
        expected += Counter(self._identity(target) for target, origin in before if origin.row.index in self._changed)
        new = [target for target in after.rows if repr(astuple(target)) not in old]
        if len(after.rows) - len(new) != len(old) or Counter(map(self._identity, new)) != expected:
            fix = "Use --out, and copy the rows in."
            raise HivcalError("wouldn't read the same with the new rows", fix=fix, file=self.path)

    def write(self, contents: dict[Path, bytes]) -> None:
        for file in self.study.tables.values():
            if Path(file.path) in contents and File.read(file.path) != file:
                raise HivcalError("was changed during the import", fix="Run the command again.", file=file.path)
        super().write(contents)
