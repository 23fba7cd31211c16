"""What a run's results are made from, as it now is: the user's files, the run's copies of them, and other results.

A command finds its inputs here, and `freshness` looks for them here again, so the two agree. Nothing here runs a user's
model.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.readers.files import File, files_in
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.templates import WrittenOut, scenarios_by_name, scenarios_in, sources_of
from hivcal.inputs.study.loading import BUNDLED, STUDY_FILE, Study, load_study
from hivcal.store import disk
from hivcal.store.layout import INPUTS, POSTERIOR, SCENARIO_COPIES, SCENARIOS, locate
from hivcal.store.record import Ingredient, RunRecord, digest_of

SIDE_TABLES = ("costs", "programmes")  # which lie beside a study file, and on which no fit depends
SIDE_SUFFIXES = (".csv", ".xlsx")
DESCRIPTIVE_KEYS = ("name", "title", "description", "citation")  # of a study file
DEFAULT_END_YEAR = 2035


class RunFolder(Protocol):
    path: Path
    record: RunRecord


@dataclass(frozen=True)
class Found:
    file: File
    note: str = ""  # a warning for whoever uses it
    copy: str = ""  # where in the run its copy belongs, if it is from the study


class Sources:
    """It reads each file once, so make another to see later changes."""

    def __init__(self, run: RunFolder) -> None:
        self.run = run

    def table(self, kind: str) -> Found | None:
        """The study's table as it now is. The run's copy, which is as it was when last used, serves if that is gone."""
        study_file = self.run.record.study_file
        if study_file and (file := _only(side_tables(Path(study_file), kind))):
            return Found(file, copy=INPUTS + Path(file.path).name)
        if file := _only(side_tables(self.run.path / INPUTS / STUDY_FILE, kind)):
            note = f"No table of {kind} is beside {study_file} any more, so the run's copy is used: {file.path}."
            return Found(file, note if study_file else "")
        if self._bundled and self._bundled.path and (file := _only(side_tables(self._bundled.path, kind))):
            return Found(file)
        return None

    def scenario(self, name: str) -> Found | None:
        """The study's own, or one that a bundled study has since gained, or else that of a stored result."""
        if name in self.own_scenarios:
            return self.own_scenarios[name]
        if name in self.bundled_scenarios:
            return Found(self.bundled_scenarios[name])
        if entry := self.run.record.scenarios.get(name):
            files = (self._scenario_at(path, name) for path in entry.call.arguments if Path(path).is_absolute())
            return Found(next(filter(None, files), None) or self.stored_scenario(name))
        return None

    def has_scenario(self, name: str, given: Iterable[str]) -> bool:
        """Whether a command that is given these names and paths would find it."""
        return any(self.scenario(name) if word == name else self._scenario_at(word, name) for word in given)

    @cached_property
    def own_scenarios(self) -> dict[str, Found]:
        """One that has been added or edited in the study since the fit is read from there."""
        record = self.run.record
        copies = self._scenarios_in(self.run.path / SCENARIO_COPIES)
        originals = self._scenarios_in(Path(record.scenario_folder)) if record.scenario_folder else {}
        return {name: self._either(name, originals.get(name), copies.get(name)) for name in copies | originals}

    @property
    def bundled_scenarios(self) -> dict[str, File]:
        return dict(self._bundled.scenarios) if self._bundled else {}

    def stored_scenario(self, name: str) -> File:
        file = File.read(locate(self.run.path, f"{SCENARIOS}{name}/scenario.toml"), limits.TOML_BYTES)
        return WrittenOut(file.path, file.content, name, (file,))

    @cached_property
    def study_entries(self) -> dict[str, Any] | None:
        """Of the run's copy of its study file, if that can be read."""
        with suppress(HivcalError):
            return Section.of(File.read(locate(self.run.path, INPUTS + STUDY_FILE), limits.TOML_BYTES)).entries
        return None

    @cached_property
    def fit(self) -> Ingredient:
        end_year = (self.study_entries or {}).get("end_year", DEFAULT_END_YEAR)
        posterior = disk.checksum_of_file(locate(self.run.path, POSTERIOR))
        return Ingredient("fit", digest_of(posterior, float(end_year) if isinstance(end_year, int | float) else None))

    def of_result(self, name: str) -> Ingredient:
        record = self.run.record
        tables = {file: record.checksums.get(file) for file in record.files_of(name) if file.endswith(".parquet")}
        return Ingredient("result", digest_of(tables), name)

    def of_table(self, kind: str, file: File, *, is_given: bool) -> Ingredient:
        if is_given:
            return Ingredient("file", disk.checksum(file.content), path=str(Path(file.path).absolute()))
        return Ingredient("table", disk.checksum(file.content), kind)

    def of_scenario(self, file: File) -> Ingredient:
        """With a path, unless its name is enough to find it."""
        name, origin, own = file.stem, sources_of(file)[-1], self.own_scenarios.get(file.stem)
        path = Path(origin.path).absolute()
        is_own = own is not None and path == Path(sources_of(own.file)[-1].path).absolute()
        is_stored = path == (self.run.path / SCENARIOS / name / "scenario.toml").absolute()
        is_named = is_own or is_stored or path.is_relative_to(BUNDLED) or not is_on_disk(origin)
        return Ingredient("scenario", meaning_of(file), name, "" if is_named else str(path))

    def digest_now(self, then: Ingredient) -> str:
        """A file that is gone, as when a run is sent to someone else, counts as unchanged."""
        try:
            return self._digest_now(then) or then.digest
        except HivcalError:
            return "unreadable"

    def copies_for(self, ingredients: Iterable[Ingredient]) -> dict[str, bytes]:
        """Of those that are the study's, by their names in the run."""
        found = (self._by_name(one) for one in ingredients if not one.path)
        return {one.copy: one.file.content for one in found if one and one.copy}

    def _digest_now(self, then: Ingredient) -> str | None:
        if then.kind == "value":
            return then.digest
        if then.kind == "fit":
            return self.fit.digest
        if then.kind == "result":
            return self.of_result(then.name).digest
        if then.kind == "file":
            return disk.checksum_of_file(Path(then.path))
        if then.path:
            file = self._scenario_at(then.path, then.name)
            return meaning_of(file) if file else None
        if found := self._by_name(then):
            return meaning_of(found.file) if then.kind == "scenario" else disk.checksum(found.file.content)
        return None

    def _by_name(self, ingredient: Ingredient) -> Found | None:
        if ingredient.kind == "scenario":
            return self.scenario(ingredient.name)
        return self.table(ingredient.name) if ingredient.kind == "table" else None

    def _either(self, name: str, original: File | None, copy: File | None) -> Found:
        place = f"{SCENARIO_COPIES}{name}.toml"
        if copy is None:
            assert original
            return Found(original, f"{original.path} was added to the study after this run was made.", place)
        written, checksum = self.run.record.checksums.get(place), disk.checksum(copy.content)
        if original is None or original.content == copy.content:
            if written not in (None, checksum):
                return Found(copy, f"{copy.path} has changed since hivcal wrote it, and is used as it now is.")
            return Found(original) if original else Found(copy, self._note_on_lost_study(copy))
        if written == checksum:
            note = f"{original.path} has been edited since this run was made, and is used as it now is."
            return Found(original, note, place)
        note = f"The study's file {original.path} differs from the run's copy, {copy.path}, which is used."
        return Found(copy, f"{note} To use the study's, give its path.")  # either may be the one that was edited

    def _note_on_lost_study(self, copy: File) -> str:
        study_file = self.run.record.study_file
        if not study_file or disk.checksum_of_file(Path(study_file)):
            return ""
        return f"The study is no longer at {study_file}, so the run's copies are used, in {Path(copy.path).parent}."

    def _scenarios_in(self, folder: Path) -> dict[str, File]:
        files = []
        with suppress(HivcalError):
            for path in files_in(folder, ".toml"):
                if str(path) != self.run.record.study_file:
                    with suppress(HivcalError):
                        files.append(File.read(path, limits.TOML_BYTES))
        return scenarios_by_name(files)

    def _scenario_at(self, path: str, name: str) -> File | None:
        if path not in self._read:
            is_there = disk.checksum_of_file(Path(path)) is not None
            files = scenarios_in(File.read(path, limits.TOML_BYTES)) if is_there else []
            self._read[path] = {file.stem: file for file in files}
        return self._read[path].get(name)

    @cached_property
    def _read(self) -> dict[str, dict[str, File]]:
        return {}

    @cached_property
    def _bundled(self) -> Study | None:
        record = self.run.record
        path = BUNDLED / f"{record.bundled}.toml"
        if path not in files_in(BUNDLED, ".toml"):
            return None
        study = load_study(path)
        return study if study.model.name == record.model else None


def side_tables(study_file: Path, kind: str) -> list[File]:
    folder = study_file.with_suffix("") if study_file.parent == BUNDLED else study_file.parent
    paths = (folder / f"{kind}{suffix}" for suffix in SIDE_SUFFIXES)
    return [File.read(path) for path in paths if disk.checksum_of_file(path)]


def _only(files: list[File]) -> File | None:
    if len(files) > 1:
        problem = f"{Path(files[1].path).name} is beside it, and either may be the one that you mean"
        raise HivcalError(problem, fix=f"Remove one, or choose with --{files[0].stem}.", file=files[0].path)
    return files[0] if files else None


def is_on_disk(file: File) -> bool:
    return disk.checksum_of_file(Path(file.path)) == disk.checksum(file.content)


def meaning_of(file: File, ignoring: Iterable[str] = ()) -> str:
    """A digest of a TOML file that its comments and layout don't change."""
    try:
        entries = Section.of(file).entries
    except HivcalError:
        return digest_of(file.content)
    return digest_of(repr({key: value for key, value in entries.items() if key not in ignoring}))


def meaning_of_study(path: Path) -> str:
    with suppress(HivcalError):
        return meaning_of(File.read(path, limits.TOML_BYTES), DESCRIPTIVE_KEYS)
    return ""
