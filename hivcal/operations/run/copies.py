"""`inputs/`: a run's own copy of its study, and how that stands to the files that it came from."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from hivcal.errors import HivcalError
from hivcal.flows import description
from hivcal.inputs.readers.files import File
from hivcal.inputs.study.loading import BUNDLED, STUDY_FILE, Study, load_study
from hivcal.operations.run.session import warn
from hivcal.store import disk, freshness
from hivcal.store.folder import Folder
from hivcal.store.layout import EQUATIONS, INPUTS, SCENARIO_COPIES, locate
from hivcal.store.moves import place_of
from hivcal.store.record import RunRecord, as_json, is_run, read_record
from hivcal.store.sources import SIDE_SUFFIXES, SIDE_TABLES, is_on_disk, meaning_of_study, side_tables

STUDY_COPY = INPUTS + STUDY_FILE
SIDE_COPIES = {f"{INPUTS}{kind}{suffix}" for kind in SIDE_TABLES for suffix in SIDE_SUFFIXES}
WHEREABOUTS = ("sources", "study_file", "study_digest", "absent_tables", "scenario_folder", "bundled")  # in a record
Extras = Mapping[str, File]  # a run's inputs besides its study, by their names in its copy


def inputs_of(study: Study, extras: Extras | None = None) -> dict[str, bytes]:
    beside = [file for kind in SIDE_TABLES for file in side_tables(study.path, kind)] if study.path else []
    others = {Path(file.path).name: file for file in beside} | dict(extras or {})
    contents = {name: file.content for name, file in others.items()} | study.as_files()
    inputs = {INPUTS + name: content for name, content in contents.items()}
    if equations := description.describe(study.model):
        inputs[EQUATIONS] = as_json(equations).encode()
    return inputs


def note_study(folder: Folder, study: Study, extras: Extras | None = None) -> None:
    """Records what the study is called, and where the user's own files are."""
    record = folder.record
    record.study, record.title, record.citation = study.name, study.title, study.citation
    record.place = place_of(folder.path)
    if study.path is None:
        return
    read = [*study.tables.values(), *study.imported.values(), *filter(is_on_disk, (extras or {}).values())]
    checksums = {str(Path(file.path).absolute()): disk.checksum(file.content) for file in read}
    if original := _run_of_copy(study.path):
        _take_whereabouts(record, original)
        still_used = {*checksums.values(), original.sources.get(original.study_file)}
        record.sources = {path: then for path, then in original.sources.items() if then in still_used}
        record.sources |= {path: now for path, now in checksums.items() if study.path.parent not in Path(path).parents}
        return
    _take_whereabouts(record, RunRecord.blank())
    if study.is_bundled:
        record.bundled = study.path.stem
        record.sources = {path: now for path, now in checksums.items() if not _is_bundled(Path(path))}
        return
    record.study_file, record.study_digest = str(study.path), meaning_of_study(study.path)
    record.sources = checksums | {str(study.path): disk.checksum_of_file(study.path) or ""}
    record.absent_tables = [name for name in study.model.table_named if name not in study.model.data]
    record.scenario_folder = str(study.scenario_folder or "")


def _run_of_copy(study_file: Path) -> RunRecord | None:
    """The record of the run whose copy this is, if it is one."""
    if study_file.parent.name != INPUTS.rstrip("/") or not is_run(study_file.parents[1]):
        return None
    with suppress(HivcalError):
        return read_record(study_file.parents[1])
    return RunRecord.blank()


def _take_whereabouts(record: RunRecord, other: RunRecord) -> None:
    for name in WHEREABOUTS:
        setattr(record, name, getattr(other, name))


def _is_bundled(path: Path) -> bool:
    folders = [BUNDLED, *(Path(str(files(f"hivcal.{kind}"))) for kind in ("priors", "targets"))]
    return any(map(path.is_relative_to, folders))


def refresh(folder: Folder, study: Study, extras: Extras | None = None) -> None:
    """Mend the copies, and take up edits that change no result, such as of the title or a scenario."""
    record, before, wanted = folder.record, Folder(folder.path).record, inputs_of(study, extras)
    if EQUATIONS not in record.files:  # a run of an earlier release stays as it is
        wanted.pop(EQUATIONS, None)
    if record.has_posterior and _is_own_copy(folder, study):
        if changed := freshness.damaged_inputs(folder):
            warn([f"These files have changed since the results in {folder.path} were made: {', '.join(changed)}."])
        return
    note_study(folder, study, extras)
    is_renamed = (record.study, record.title, record.citation) != (before.study, before.title, before.citation)
    if record.has_posterior and not is_renamed and STUDY_COPY not in freshness.damaged_inputs(folder):
        del wanted[STUDY_COPY]  # it has the settings of the stored fit
    changed_files = {name: content for name, content in wanted.items() if not _holds(folder, name, content)}
    has_moved = (record.sources, record.scenario_folder) != (before.sources, before.scenario_folder)
    # The same study in another place: the run keeps to its own.
    is_a_twin = record.sources.keys() != before.sources.keys() and all(Path(path).exists() for path in before.sources)
    if changed_files or is_renamed or (has_moved and not is_a_twin):
        stems = {Path(name).stem for name in SIDE_COPIES & set(wanted)}
        in_another_format = {name for name in SIDE_COPIES - set(wanted) if Path(name).stem in stems}
        folder.replace(changed_files, outdated=lambda name: name in in_another_format)
    else:
        _take_whereabouts(record, before)
    if is_renamed and "report.html" in record.files:
        warn(
            [f"The report still has the old title. Write it again with: hivcal report {shlex.quote(str(folder.path))}"]
        )


def _is_own_copy(folder: Folder, study: Study) -> bool:
    return study.path is not None and study.path.resolve() == (folder.path / STUDY_COPY).resolve()


def _holds(folder: Folder, name: str, content: bytes) -> bool:
    checksum = disk.checksum(content)
    is_listed = name in folder.record.files and folder.record.checksums.get(name, checksum) == checksum
    return is_listed and disk.checksum_of_file(folder.path / name) == checksum


def study_of(folder: Folder) -> Study:
    """The run's own copy, with the step that its fit used. If that has the user's model, this runs it."""
    fix = "Undo any edit. If the copy is damaged, run the first command again: hivcal status gives it."
    try:
        study = load_study(locate(folder.path, STUDY_COPY))
    except HivcalError as error:
        if changed := freshness.damaged_inputs(folder):
            raise HivcalError(f"has damage in {', '.join(changed)}: {error}", fix=fix, file=folder.path) from None
        raise
    if not freshness.is_same_study(folder.record, study):
        changed = [name for name in freshness.damaged_inputs(folder) if not name.startswith(SCENARIO_COPIES)]
        which = f" ({', '.join(changed)})" if changed else ""
        problem = f"the priors, targets, model or step have been edited since the run was made{which}"
        fix += " To use an edit, give the edited study to hivcal fit, with another --out or with --force."
        raise HivcalError(problem, fix=fix, file=folder.path / INPUTS)
    if freshness.damaged(folder, [STUDY_COPY]):
        warn([f"{folder.path / STUDY_COPY} has changed since hivcal wrote it, and is used as it now is."])
    return replace(study, step=folder.record.step or study.step)


def warn_of_edited_sources(record: RunRecord) -> None:
    if edited := freshness.edited_sources(record):
        advice = "The run goes by its own copy. To use the edit, fit the study again with --force."
        warn([f"The study has been edited since this run was made: {', '.join(edited)}. {advice}"])
