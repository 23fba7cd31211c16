"""A study: a model, its priors and targets, and how to calibrate it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from hivcal.engine import Model
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs import limits
from hivcal.inputs.options import step_length, year_of
from hivcal.inputs.readers.files import File, files_in, unreadable
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.templates import scenarios_by_name
from hivcal.inputs.study import data_tables
from hivcal.inputs.study.country import COUNTRY_TABLES, Country, read_country
from hivcal.inputs.study.error_groups import ErrorPriors, read_error_priors, survey_error_warnings
from hivcal.inputs.study.priors import Priors, read_priors
from hivcal.inputs.study.relations import Relation, parse_relations
from hivcal.inputs.study.settings import SECTIONS, FitDefaults, Settings, read_settings
from hivcal.inputs.study.structure import FAMILIES, STRUCTURE_TABLES, read_structure, read_structure_priors
from hivcal.inputs.study.targets import NamedSpreads, Targets, read_targets
from hivcal.inputs.study.user_models import LoadedModel, family_model, load_model
from hivcal.models.general import GENERAL, Structure
from hivcal.models.national import NATIONAL

FilePath = str | PathLike[str]
BUNDLED = Path(__file__).parents[2] / "studies"
STUDY_FILE = "study.toml"
USUAL_STEP = 0.125
OWN_TABLES = ("model", "priors", "targets", *STRUCTURE_TABLES)  # any other is one of the model's tables of data
KEYS = (
    *("name", "title", "description", "citation", "model", "priors", "targets", *STRUCTURE_TABLES, "scenarios"),
    *("end_year", "step", "screen_step", "relations", "likelihood_floor", "options"),
    *("survey_error", "survey-error", "hold_out_after", data_tables.SECTION, *SECTIONS),
)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    name: str
    title: str
    description: str
    citation: str
    model: Model
    priors: Priors
    targets: Targets
    relations: tuple[Relation, ...]
    start_year: float  # the latest that the priors allow
    end_year: float
    step: float
    screen_step: float | None  # a longer one, for a first pass over a hypercube
    likelihood_floor: float
    settings: Settings
    scenarios: Mapping[str, File]
    entries: Mapping[str, Any] = field(compare=False)  # of the study file, and with `tables` enough to store a copy
    tables: Mapping[str, File] = field(compare=False)
    survey_error: bool = False  # whether surveys may scatter by more than sampling explains
    error_priors: ErrorPriors = field(default_factory=ErrorPriors)
    hold_out_after: float | None = None  # later rows are shown and not fitted
    imported: Mapping[str, File] = field(default_factory=dict)  # the user's files that the model imports or reads
    path: Path | None = None  # of the study file
    scenario_folder: Path | None = None
    costs: File | None = None  # for `hivcal economics`. No fit depends on them
    programmes: File | None = None  # likewise, for budgets
    structure: Structure | None = None  # the general or national model's groups and partnerships
    data_warnings: tuple[str, ...] = ()  # about the model's tables of data
    empty_tables: tuple[str, ...] = ()  # those that import must fill before anything can be simulated

    @property
    def stated_step(self) -> float:
        """That of the study file. A fit may have had to shorten `step`."""
        return step_length(self.entries.get("step", USUAL_STEP))

    @property
    def is_bundled(self) -> bool:
        return self.path is not None and self.path.parent == BUNDLED

    @property
    def warnings(self) -> list[str]:
        of_tables = [*self.priors.warnings, *self.targets.warnings, *self.data_warnings]
        return [*of_tables, *survey_error_warnings(self.targets, self.survey_error)]

    @property
    def file_names(self) -> dict[str, str]:
        """What each table, and any model of the user's, is called in a copy."""
        names = {kind: kind + (".py" if kind == "model" else suffix_of(file)) for kind, file in self.tables.items()}
        if "model" in names and "model.py" in self.imported:
            names["model"] = "main_model.py"
        return names

    def as_files(self) -> dict[str, bytes]:
        """A copy that stands alone, by each file's name in its folder."""
        names = self.file_names
        entries = {key: value for key, value in self.entries.items() if key not in ("scenarios", data_tables.SECTION)}
        # Tables of data need no entry, as they are found by name.
        entries |= {kind: name for kind, name in names.items() if kind in OWN_TABLES}
        return {
            **{name: file.content for name, file in self.imported.items()},
            STUDY_FILE: tomli_w.dumps(entries).encode(),
            **{names[kind]: file.content for kind, file in self.tables.items()},
            **{f"scenarios/{name}.toml": file.content for name, file in self.scenarios.items()},
            **({f"costs{suffix_of(self.costs)}": self.costs.content} if self.costs else {}),
            **({f"programmes{suffix_of(self.programmes)}": self.programmes.content} if self.programmes else {}),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the files, and reads them once."""
        files = tuple(self.tables.items()), tuple(self.imported.items())
        return _restore, (tomli_w.dumps(self.entries), *files, self.step)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {len(self.priors.leaders)} dimensions, {len(self.targets.rows)} targets>"


@lru_cache(8)
def _restore(
    entries: str, tables: tuple[tuple[str, File], ...], imported: tuple[tuple[str, File], ...], step: float
) -> Study:
    study = _assemble(Section.of(File(STUDY_FILE, entries.encode())), dict(tables), {}, dict(imported))
    return replace(study, step=step)


def bundled_studies() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_study(
    study: FilePath | Study,
    *,
    priors: FilePath | None = None,
    targets: FilePath | None = None,
    step: str | float | None = None,
    survey_error: bool | None = None,
    hold_out_after: str | float | None = None,
    may_lack_targets: bool = False,
) -> Study:
    """Read and check a bundled study, a study file or its folder. The other arguments replace the study's own."""
    if isinstance(study, Study):
        section, tables, scenarios = Section(dict(study.entries), study.name), dict(study.tables), study.scenarios
        data_folder = None
        imported, study_file, scenario_folder = study.imported, study.path, study.scenario_folder
    else:
        path, section = _read_study_file(study)
        tables, scenarios = {}, _scenario_files(path, section)
        data_folder = path.with_suffix("") if path.parent == BUNDLED else path.parent
        imported, study_file, scenario_folder = None, path.absolute(), _scenario_folder(path, section).absolute()
        if section.text("model").endswith(".py"):
            tables["model"] = File.read(path.parent / section.text("model"), limits.TOML_BYTES)
        tables |= _structure_files(path, section)
    for kind, given in {"priors": priors, "targets": targets}.items():
        if given is not None or kind not in tables:
            tables[kind] = File.read(_table_path(path, section, kind) if given is None else given)
    if step is not None:
        section.entries["step"] = step_length(step)
    if survey_error is not None and survey_error != section.flag("survey_error", False):
        section.entries["survey_error"] = survey_error
    if hold_out_after is not None:
        section.entries["hold_out_after"] = year_of("--hold-out-after", hold_out_after)
    costs = study.costs if isinstance(study, Study) else _table_beside(path, "costs")
    programmes = study.programmes if isinstance(study, Study) else _table_beside(path, "programmes")
    assembled = _assemble(section, tables, scenarios, imported, data_folder, may_lack_targets)
    return replace(assembled, path=study_file, scenario_folder=scenario_folder, costs=costs, programmes=programmes)


def _table_beside(study_file: Path, kind: str) -> File | None:
    folder = study_file.with_suffix("") if study_file.parent == BUNDLED else study_file.parent
    found = [path for suffix in (".csv", ".xlsx") if (path := folder / f"{kind}{suffix}").is_file()]
    return File.read(found[0]) if found else None


def study_name(study: FilePath) -> str:
    return _name(_read_study_file(study)[1])


def _read_study_file(study: FilePath) -> tuple[Path, Section]:
    try:
        path = _locate(study)
    except OSError as error:
        raise unreadable(study, error) from None
    section = Section.of(File.read(path, limits.TOML_BYTES))
    section.allow(KEYS)
    section.entries.setdefault("name", path.resolve().parent.name if path.name == STUDY_FILE else path.stem)
    return path, section


def _name(section: Section) -> str:
    name = section.text("name")
    if not name.strip(". ") or Path(name).name != name or not name.isprintable():
        raise section.error(f"the name {name!r} can't name a folder", "Use letters, digits and hyphens.")
    return name


def _locate(study: FilePath) -> Path:
    """A study on disk comes before a bundled one of the same name."""
    given = Path(study)
    for path in given, given / STUDY_FILE, given / "inputs" / STUDY_FILE:
        if path.is_file() and (path != given or str(study) not in bundled_studies()):
            return path
    if str(study) in bundled_studies():
        return BUNDLED / f"{study}.toml"
    if given.is_dir():
        candidates = files_in(given, ".toml")
        if len(candidates) == 1:
            return candidates[0]
        raise HivcalError(f"this folder has no {STUDY_FILE} or run.json", fix="Name the study file.", file=given)
    error = unknown("study", str(study), bundled_studies())
    raise HivcalError(error.problem, fix=f"{error.fix} Or give the path of a study file or a run folder.")


def _table_path(path: Path, section: Section, kind: str) -> Path:
    if path.parent == BUNDLED:
        return Path(str(files(f"hivcal.{kind}") / section.text(kind, f"{path.stem}.csv")))
    return path.parent / section.text(kind, f"{kind}.csv")


def _structure_files(path: Path, section: Section) -> dict[str, File]:
    if section.text("model") not in FAMILIES:
        if given := [kind for kind in STRUCTURE_TABLES if kind in section]:
            raise section.error(f"only the general and national models have a table of {given[0]}", "Remove that key.")
        return {}
    folder = BUNDLED / section.text("model") if path.parent == BUNDLED else path.parent
    return {kind: File.read(folder / section.text(kind, f"{kind}.csv")) for kind in STRUCTURE_TABLES}


def _scenario_folder(path: Path, section: Section) -> Path:
    return path.parent / section.text("scenarios", path.stem if path.parent == BUNDLED else "scenarios")


def _scenario_files(path: Path, section: Section) -> dict[str, File]:
    folder = _scenario_folder(path, section)
    if "scenarios" in section and not folder.is_dir():
        raise section.error(f"the scenarios folder {folder} doesn't exist", "Create it, or remove the key.")
    folders = [folder]
    if path.parent == BUNDLED and section.text("model") in FAMILIES:  # a country has the general ones, and then its own
        folders.insert(0, BUNDLED / GENERAL)
    found: dict[str, File] = {}
    for folder in folders:
        paths = [file for file in files_in(folder, ".toml") if file != path]
        found |= scenarios_by_name(File.read(file, limits.TOML_BYTES) for file in paths)
    return found


def _assemble(
    section: Section,
    tables: dict[str, File],
    scenarios: Mapping[str, File],
    imported: Mapping[str, File] | None,
    data_folder: Path | None = None,
    may_lack_targets: bool = False,
) -> Study:
    """The model says which tables of data it needs. They are added to `tables` from `data_folder`, if there is one."""
    general = read_structure(tables, FAMILIES[section.text("model")]) if "groups" in tables else None
    with section.locating():
        if general:
            loaded = LoadedModel(family_model(section.text("model"), general.structure))
        else:
            loaded = load_model(tables.get("model") or section.text("model"), imported)
        step = step_length(section.entries.get("step", USUAL_STEP))
        screen_step = step_length(section.entries.get("screen_step", step))
    name, model = _name(section), _with_options(loaded.model, section.section("options"))
    end_year = section.number("end_year", 2035, limits.FIRST_YEAR, limits.LAST_YEAR)
    is_national = section.text("model") == NATIONAL
    if data_folder:
        table_names = COUNTRY_TABLES if is_national else [*model.table_named]
        tables |= data_tables.find_data_files(data_folder, section, table_names)
    country = Country()
    if general and is_national:
        country = read_country(tables, section, model, general.structure, end_year)
    model, data_warnings = data_tables.with_data(model.with_tables(country.data), tables, section)
    start_year = float(limits.FIRST_YEAR)
    mistakes, spreads = Mistakes(), NamedSpreads(tables["targets"])
    with mistakes:
        settings = read_settings(section)
    with mistakes, section.locating():
        if general:
            priors = read_structure_priors(tables["priors"], model, general, spreads)
        else:
            priors = read_priors(tables["priors"], model, spreads=spreads)
        start_year = _latest_start(model, priors)
        if end_year <= start_year:
            raise section.error(f"end_year is {end_year:g}", f"It must be after the start, {start_year:g}.")
        relations = [r for text in section.texts("relations", []) for r in parse_relations(text, priors.by_column)]
    with mistakes:
        targets = read_targets(tables["targets"], model, start_year, end_year, may_lack_targets or bool(general))
    mistakes.raise_any()
    targets = targets.with_priors(priors)
    survey_error = section.flag("survey_error", False)
    if survey_error and settings.fit.method != "smc":  # a study's own method and size are for its own likelihood
        settings = replace(settings, fit=replace(settings.fit, method="smc", size=FitDefaults.size))
    hold_out_after = section.number("hold_out_after") if "hold_out_after" in section else None
    if hold_out_after is not None:
        targets = targets.held_out_after(hold_out_after)
    if targets.rows and country.art_targets:  # none is held out, as the model follows them all
        targets = targets.joined(country.art_targets)
    return Study(
        name=name,
        title=section.text("title", name),
        description=section.text("description", ""),
        citation=section.text("citation", ""),
        model=model,
        priors=replace(priors, last_data_year=_last_data_year(targets, relations, priors)),
        targets=targets,
        relations=tuple(relations),
        start_year=start_year,
        end_year=end_year,
        step=step,
        screen_step=screen_step if screen_step > step else None,
        likelihood_floor=section.number("likelihood_floor", -math.inf),
        settings=settings,
        scenarios=scenarios,
        entries=section.entries,
        tables=tables,
        imported=loaded.imported,
        structure=general.structure if general else None,
        data_warnings=(*country.warnings, *data_warnings),
        empty_tables=tuple(country.empty),
        survey_error=survey_error,
        hold_out_after=hold_out_after,
        error_priors=read_error_priors(section, model, targets.rows),
    )


def _with_options(model: Model, options: Section) -> Model:
    options.allow(model.options)
    return model.with_options({option: options.flag(option) for option in options.entries})


def _last_data_year(targets: Targets, relations: list[Relation], priors: Priors) -> float:
    """The last year that a fitted target or a relation looks at."""
    knots = [priors.by_column[column].year for relation in relations for column in relation.columns]
    years = [*(target.year for target in targets.fitted), *(year for year in knots if isinstance(year, float))]
    return max(years) if targets.fitted else math.inf


def _latest_start(model: Model, priors: Priors) -> float:
    if not isinstance(model.start_year, str):
        return model.start_year
    _, latest = priors.by_column[model.start_year].span
    return latest
