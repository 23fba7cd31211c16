"""`hivcal init`: an editable, commented copy of a study."""

from __future__ import annotations

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import tomli_w

from hivcal.errors import HivcalError
from hivcal.inputs.study.error_groups import SECTION as SURVEY_ERROR
from hivcal.inputs.study.loading import STUDY_FILE, FilePath, Study, load_study
from hivcal.inputs.study.settings import AUTOMATIC, SECTIONS
from hivcal.inputs.study.structure import FAMILIES, STRUCTURE_TABLES
from hivcal.operations.init.plain_tables import plain_tables
from hivcal.operations.init.workbook import as_workbook
from hivcal.store import disk
from hivcal.store.tables import as_csv

WORKBOOK = "study.xlsx"
COMMENTS = {
    "name": "Results go to runs/<name>.",
    "title": "For the top of the report.",
    "description": "",
    "citation": "Where the model or the data come from.",
    "model": "A bundled or installed model, or your own .py file.",
    "priors": "The tables: CSV, TSV, xlsx or Parquet, relative to this file. Scenarios go in scenarios/.",
    "targets": "",
    "groups": "",
    "partnerships": "",
    "end_year": "Outputs and scenarios may run up to this year.",
    "step": "The integrator's longest step, in years. hivcal check says whether it is small enough.",
    "screen_step": "A longer step for a first pass over a hypercube, whose survivors are confirmed. --exact skips it.",
    "relations": 'Constraints between parameters, such as ["a@2006 < b@2006", "1 <= a * b <= 63"].',
    "likelihood_floor": "The least that any one target adds to the log-likelihood.",
    "survey_error": "Whether to learn how far surveys scatter beyond their sampling error.",
    "hold_out_after": "Targets after this year aren't fitted, and test the fit's forecasts.",
}
SECTION_COMMENTS = {
    "fit": "What hivcal fit does unless it is told otherwise. draws is the size of a hypercube.",
    "subset": "The samplers' settings, at their defaults. Change one only if a verdict says to.",
}


def init(study: FilePath | Study, folder: FilePath, *, xlsx: bool = False, force: bool = False) -> Path:
    """Write a copy of the study, with CSV tables or one workbook, and return the path of its study file."""
    loaded, folder = load_study(study), Path(folder)
    contents = _contents(loaded, folder.resolve().name, xlsx)
    if not force and (clashes := [name for name in contents if os.path.lexists(folder / name)]):
        raise HivcalError("exists already", fix="Use another folder, or add --force.", file=folder / clashes[-1])
    for name, content in contents.items():
        disk.write_bytes(folder / name, content)
    return folder / STUDY_FILE


def _contents(study: Study, name: str, xlsx: bool) -> dict[str, bytes]:
    """The copy's files. Its tables and its study file are written afresh, and the rest are as they were."""
    contents, entries = study.as_files(), study.file_names | {"name": name}
    tables = plain_tables(study)
    for kind, table in tables.items():
        del contents[study.file_names[kind]]
        entries[kind] = WORKBOOK if xlsx else f"{kind}.csv"
        if not xlsx:
            contents[entries[kind]] = as_csv(table)
    if xlsx:
        contents[WORKBOOK] = as_workbook(study, tables)
    if study.name in FAMILIES:  # the template's own title says nothing of the country
        entries |= {"title": name.replace("-", " ").title(), "description": ""}
    del contents[STUDY_FILE]  # so that it is written last
    return contents | {STUDY_FILE: _study_file(study, entries).encode()}


def _study_file(study: Study, replaced: dict[str, str]) -> str:
    lines = ["# A hivcal study. After each edit, run hivcal check on this folder."]
    lines += _top_lines(study, replaced)
    lines += ["", "# Ways in which the model may differ. Its page in the docs explains them.", "[options]"]
    chosen = study.entries.get("options", {})
    lines += [_line(option, is_on, is_set=is_on or option in chosen) for option, is_on in study.model.options.items()]
    for name in SECTIONS:
        lines += ["", *_settings_lines(study, name)]
    if SURVEY_ERROR in study.entries:
        lines += ["", tomli_w.dumps({SURVEY_ERROR: study.entries[SURVEY_ERROR]}).strip()]
    return "\n".join(lines) + "\n"


def _top_lines(study: Study, replaced: dict[str, str]) -> list[str]:
    always_set = {"title": study.title, "end_year": study.end_year, "step": study.step}
    entries = always_set | {"relations": [], "survey_error": False, **study.entries, **replaced}
    examples = {"likelihood_floor": -1000, "screen_step": study.step, "hold_out_after": 2015}
    lines = []
    for key, comment in COMMENTS.items():
        if key in STRUCTURE_TABLES and not study.structure:
            continue
        if comment:
            lines += ["", f"# {comment}"]
        lines.append(_line(key, entries.get(key, examples.get(key, "")), is_set=key in entries))
    return lines


def _settings_lines(study: Study, section: str) -> list[str]:
    settings, given = getattr(study.settings, SECTIONS[section].name), study.entries.get(section, {})
    lines = [f"# {SECTION_COMMENTS[section]}"] if section in SECTION_COMMENTS else []
    lines.append(f"[{section}]")
    for setting in fields(settings):
        value = given.get(setting.name, getattr(settings, setting.name))
        choices = f"  # {', '.join(setting.metadata['choices'])}" if "choices" in setting.metadata else ""
        if setting.name in given or value != AUTOMATIC:
            lines.append(_line(setting.name, value, is_set=setting.name in given) + choices)
    return lines


def _line(key: str, value: Any, is_set: bool) -> str:
    """One that isn't set is shown as a comment."""
    line = tomli_w.dumps({key: value}).strip()
    return line if is_set else f"# {line}"
