"""A national study, which has tables that its model follows as well as targets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

from hivcal.engine import Model
from hivcal.errors import HivcalError
from hivcal.inputs.agencies import regional_evidence
from hivcal.inputs.agencies.conversion import inputs
from hivcal.inputs.agencies.observations import CLINICS, PROJECTED, ROUTINE, SHARED, Kind, ModelInput, Observation
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.vocabulary.people import ALL_AGES, FIVE_YEAR_BANDS, Subpopulation
from hivcal.inputs.populations import label_among, standard_labels
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.headers import STAMP
from hivcal.inputs.readers.rows import name_rows
from hivcal.inputs.readers.tables import InputTable, Row, as_name, read_table
from hivcal.inputs.study.country import art, services
from hivcal.inputs.study.country.cells import people_in
from hivcal.inputs.study.data_tables import read_year
from hivcal.inputs.study.loading import Study, load_study
from hivcal.operations.importing import stamps
from hivcal.operations.importing.editing import edited
from hivcal.operations.importing.edits import Edits, Rows
from hivcal.operations.importing.study_targets import StudyTargets

COLUMNS = {
    "population": ("year", "sex", "age", "value", "source"),
    "fertility": ("year", "age", "value", "source"),
    "art": art.COLUMNS,
    "services": services.COLUMNS,
}


class NationalStudy(StudyTargets):
    """A series of inputs comes whole from the first file that has it, and replaces any that was imported before."""

    def __init__(self, place: str, study: Study, use: str | None) -> None:
        super().__init__(place, study, use)
        self._own = {kind: _read(study.tables[kind], kind) for kind in COLUMNS}
        self._old = {
            kind: [(_input_in(kind, row, study.model), row) for row in table] for kind, table in self._own.items()
        }
        self._new: dict[Hashable, list[ModelInput]] = {}

    def expressible(self, reading: Reading) -> list[Observation]:
        offered: dict[Observation, ModelInput] = {}
        if not any(each.table == "art" for each in reading.inputs):
            offered = {each: given for each in reading.observations if (given := inputs.as_input(each))}
        taken = self._take([*reading.inputs, *offered.values()], reading)
        reading.inputs = []
        self.inputs_taken[reading.file.path] = len(taken)
        reading.observations = [each for each in reading.observations if offered.get(each) not in taken]
        return super().expressible(reading)

    def _take(self, offered: list[ModelInput], reading: Reading) -> set[ModelInput]:
        """An estimate of coverage serves only for people whose ART the programme's own figures say nothing of."""
        known = [*offered, *(each for each, _ in self._old["art"]), *self._new_inputs("art")]
        counted = inputs.parts_of(*(each for each in known if each.table == "art" and each.name != "coverage"))

        def is_outranked(each: ModelInput) -> bool:
            return each.name == "coverage" and bool(inputs.parts_of(each) & counted)

        self._new = {key: members for key, members in self._new.items() if not is_outranked(members[0])}
        series: dict[Hashable, dict[Hashable, ModelInput]] = defaultdict(dict)
        for each in offered:
            if _series(each) not in self._new and not is_outranked(each):
                series[_series(each)].setdefault(_cell(each), each)
        self._new |= {key: list(cells.values()) for key, cells in series.items()}
        for each in reading.inputs:
            if _series(each) not in series:
                reading.left_out.count("for a table that an earlier file has filled", each.table)
        return {each for cells in series.values() for each in cells.values()}

    def _new_inputs(self, kind: str) -> list[ModelInput]:
        return [each for members in self._new.values() for each in members if each.table == kind]

    def _in_its_words(self, each: Observation) -> Observation:
        """This model has pregnant women, and its `all` is every age.

        All clinics together need no offset, as the model's own fertility of women with HIV serves as one.
        """
        if each.site == ROUTINE:
            return replace(each, site="")
        return replace(each, people=replace(each.people, ages=None)) if each.people.ages == ALL_AGES else each

    def _obstacle(self, each: Observation) -> tuple[str, str] | None:
        if each.kind == Kind.DEMOGRAPHY or (each.indicator == "number_on_art" and each.kind == Kind.PROGRAMME):
            return "the model follows its own tables for these, and isn't fitted to them", each.indicator
        if each.not_fitted_because == PROJECTED:
            return PROJECTED, ""
        if each.is_minor:
            return "Spectrum's lesser outputs, which would only lengthen the table", ""
        if each.error_group == CLINICS and each.not_fitted_because == SHARED:
            return "clinics whose routine tests are in a total", ""
        return super()._obstacle(each)

    def further_rows(self) -> Rows:
        """Once only, so that a row which the user has deleted stays away."""
        if self._places():
            return []
        compared = {(target.indicator, target.population) for target in self.targets if target.versus}
        return [
            row
            for row in regional_evidence.rows_for(self.place.partition(" ")[0])
            if (row["indicator"], row["population"]) not in compared
            and not self._lack(row["indicator"], row["population"], row["versus"])
        ]

    def _tables(self) -> list[InputTable]:
        return [*super()._tables(), *self._own.values()]

    def contents_with(self, rows: Rows) -> dict[Path, bytes]:
        contents = super().contents_with(rows)

        def latest(file: File) -> File:
            """Several tables may be sheets of one workbook."""
            return File(file.path, contents.get(Path(file.path), file.content))

        for kind, columns in COLUMNS.items():
            file = latest(self.study.tables[kind])
            if edits := self._edits(kind):
                contents[Path(file.path)] = edited(file, self._own[kind], edits, columns)
        tables = {kind: latest(file) for kind, file in self.study.tables.items()}
        try:
            after = load_study(replace(self.study, tables=tables))
        except HivcalError as error:
            raise HivcalError(f"the study wouldn't load with the new rows, so nothing was changed: {error}") from None
        self.warnings += [warning for warning in after.data_warnings if warning not in self.study.data_warnings]
        if after.empty_tables:
            self.warnings.append(f"The study can't be fitted until these are filled: {', '.join(after.empty_tables)}.")
        return contents

    def _edits(self, kind: str) -> Edits:
        """A row of the user's stays, and stands in place of any imported one for the same year and people."""
        new = self._new_inputs(kind)
        if not new:
            return Edits()
        typed = {row.index: each for each, row in self._old[kind] if not stamps.is_as_imported(row)}
        imported = {row.index: each for each, row in self._old[kind] if row.index not in typed}
        staying = {number: each for number, each in imported.items() if _series(each) not in self._new}
        unwanted = inputs.surplus([*new, *staying.values(), *typed.values()]) if kind == "art" else set()
        typed_cells = set(map(_cell, typed.values()))
        new = [each for each in new if each not in unwanted and _cell(each) not in typed_cells]
        removed = {number for number, each in imported.items() if number not in staying or each in unwanted}

        added = [stamps.stamped(inputs.as_cells(each), self.place) for each in new]
        old_stamps = {stamps.stamp_of(row) for _, row in self._old[kind] if row.index in removed}
        if old_stamps == {row[STAMP] for row in added}:
            return Edits()
        place = self._own[kind].place
        if typed:
            self.warnings.append(f"{place}: what you typed or changed is kept, and was in {name_rows(typed)}.")
        years = [each.year for each in new] or [0.0]
        counts = {"added": len(added), "replaced": len(removed), "first": min(years), "last": max(years)}
        self.filled.append({"table": place, **counts})
        return Edits(added, removed=removed)


def _read(file: File, kind: str) -> InputTable:
    return read_table(file, kind, COLUMNS[kind], ("year",), own_units=art.OWN_UNITS, may_be_empty=True)


def _input_in(kind: str, row: Row, model: Model) -> ModelInput:
    """As far as is needed to tell what it is of. The study has loaded, so the row is sound."""
    if kind == "art":
        name, people = next(filter(row.text, art.INDICATORS)), people_in(row, model, list(art.MEMBERS))
        labels = str(ALL_AGES) if people == "all" else people
    else:
        ages = label_among(row.text("age"), list(map(str, FIVE_YEAR_BANDS))) or ""
        name, labels = (
            as_name(row.text("service")),
            standard_labels(f"{row.text('population')} {row.text('sex')} {ages}"),
        )
    whom = Subpopulation.labelled(labels)
    return ModelInput(kind, name, None if whom == Subpopulation() else whom, read_year(row), 0, "")


def _series(each: ModelInput) -> Hashable:
    """Women's, men's and children's ART may come in a download each."""
    return (each.table, each.people) if each.table == "art" else each.table


def _cell(each: ModelInput) -> Hashable:
    return each.table, each.people, each.year, each.name if each.table == "services" else ""
