"""A national study's own tables: its population, fertility, ART and other services."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hivcal.engine import Model
from hivcal.engine.tables import TableValues
from hivcal.errors import Mistakes
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import Row, read_table
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.study import data_tables
from hivcal.inputs.study.country import demography
from hivcal.inputs.study.country.art import read_art
from hivcal.inputs.study.country.services import read_services
from hivcal.inputs.study.target import Target
from hivcal.models.general.structure import Structure

COUNTRY_TABLES = ("population", "fertility", "art", "services")


@dataclass
class Country:
    data: dict[str, TableValues] = field(default_factory=dict)  # for the model's tables
    art_targets: list[tuple[Target, Row]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    empty: list[str] = field(
        default_factory=list
    )  # those without which nothing can be simulated, until import fills them


def read_country(
    files: Mapping[str, File], section: Section, model: Model, structure: Structure, end_year: float
) -> Country:
    if missing := [name for name in COUNTRY_TABLES if name not in files]:
        fix = "Copy it from a folder that hivcal init national has made."
        raise section.error(f"the national model needs {missing[0]}.csv beside this file", fix)
    country, mistakes = Country({name: {} for name in model.table_named}), Mistakes()
    for name in "population", "fertility":
        with mistakes:
            _read_demography(country, name, files[name], model, end_year)
    with mistakes:
        counts, table = read_art(files["art"], model)
        country.data |= counts.tables
        country.art_targets += counts.targets(end_year)
        country.warnings += table.warnings
        if not counts.entries:
            country.empty.append("art")
    with mistakes:
        services, table = read_services(files["services"], model, structure)
        country.data |= services
        country.warnings += table.warnings
    mistakes.raise_any()
    return country


def _read_demography(country: Country, name: str, file: File, model: Model, end_year: float) -> None:
    table = model.table_named[name]
    if not read_table(file, name, [*data_tables.columns_of(table), "source"], may_be_empty=True).body:
        country.empty.append(name)
        return
    values, warnings = data_tables.read_data_table(file, table, model)
    country.warnings += warnings
    if name == "fertility":
        demography.check_fertility(values, file)
    else:
        demography.check_population(values, file)
        values = demography.projected(values, end_year)
    country.data[name] = values
