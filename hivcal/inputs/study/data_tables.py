"""A model's tables of data, which a study gives in long form: a year, a label of each axis, and a value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from hivcal.engine import Model
from hivcal.engine.model import DataTable
from hivcal.engine.tables import TableValues
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs import limits
from hivcal.inputs.populations import label_among
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import Row, read_table
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.readers.years import parse_period

SECTION = "tables"  # of a study file. It gives the path of a table that isn't beside it, under the table's own name
SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
MOST_LABELS_NAMED = 4


def find_data_files(folder: Path, section: Section, names: Sequence[str]) -> dict[str, File]:
    """Those of these tables that the study has."""
    paths = section.section(SECTION)
    paths.allow(names)
    files = {}
    for name in names:
        beside = [path for suffix in SUFFIXES if (path := folder / f"{name}{suffix}").is_file()]
        if name in paths:
            files[name] = File.read(folder / paths.text(name))
        elif len(beside) > 1:
            fix = f'Remove one, or choose with {name} = "{beside[0].name}" under [{SECTION}].'
            raise section.error(f"both {beside[0].name} and {beside[1].name} could be the table {name}", fix)
        elif beside:
            files[name] = File.read(beside[0])
    return files


def with_data(model: Model, files: Mapping[str, File], section: Section) -> tuple[Model, list[str]]:
    """The model with the values of each table that it doesn't yet have, and any warnings about their files."""
    data, warnings, mistakes = {}, [], Mistakes()
    for table in (table for table in model.tables if table.name not in model.data):
        with mistakes:
            if table.name in files:
                data[table.name], found = read_data_table(files[table.name], table, model)
                warnings += found
            elif model.lacking(table.name, {}):
                fix = f"Put {table.name}.csv beside this file, with the columns {', '.join(columns_of(table))}."
                raise section.error(f"the model needs the table {table.name}", fix)
    mistakes.raise_any()
    return model.with_tables(data), warnings


def columns_of(table: DataTable) -> list[str]:
    return ["year", *(axis for axis, _ in table.axes), "value"]


def read_data_table(file: File, table: DataTable, model: Model) -> tuple[TableValues, list[str]]:
    required = columns_of(table)
    rows = read_table(file, table.name, [*required, "description", "source"], required, may_be_empty=True)
    values: dict[tuple[str, ...], dict[float, float]] = defaultdict(dict)
    first_rows: dict[tuple[tuple[str, ...], float], int] = {}
    mistakes = Mistakes()
    for row in rows:
        with mistakes:
            labels, year = tuple(read_label(row, *axis) for axis in table.axes), read_year(row)
            if (value := _read_value(row, table)) is None:
                row.warn("value", "the cell is empty, so this row is left out", "Write 0 if that is what it means.")
            elif (first := first_rows.setdefault((labels, year), row.index)) != row.index:
                problem = f"row {first} already gives {' '.join(labels) or 'a value'} in {year:g}"
                raise row.error("year", problem, "Keep one of them.")
            else:
                values[labels][year] = value
    mistakes.raise_any()
    if lacking := [" ".join(labels) or table.name for labels in model.lacking(table.name, values)]:
        more = f", and {len(lacking) - MOST_LABELS_NAMED} more" if len(lacking) > MOST_LABELS_NAMED else ""
        problem = f"has no rows for {', '.join(lacking[:MOST_LABELS_NAMED])}{more}"
        raise HivcalError(problem, fix="Give each a value in at least one year.", file=rows.place)
    return dict(values), rows.warnings


def read_label(row: Row, column: str, labels: Sequence[str]) -> str:
    """One of `labels`, written in any of the ways that a target's population may be."""
    text = row.text(column)
    if label := label_among(text, labels):
        return label
    error = unknown(column, text, labels)
    raise row.error(column, error.problem if text else "the cell is empty", error.fix)


def read_year(row: Row) -> float:
    """An instant: 2016 is the start of that year. Two years running, such as 2016/17, are at their middle."""
    text, fix = row.text("year"), "Write it like 2016 for the start of that year, or 2016.5 for its middle."
    period = parse_period(text)
    if period is None or (period.last > period.first and not period.is_survey):
        raise row.error("year", f"{text!r} is not one year" if text else "the cell is empty", fix)
    if not limits.FIRST_YEAR <= period.first <= limits.LAST_YEAR:
        raise row.error("year", f"{text} isn't from {limits.FIRST_YEAR} to {limits.LAST_YEAR}", fix)
    return period.middle if period.is_survey else period.first


def _read_value(row: Row, table: DataTable) -> float | None:
    value = row.number("value")
    if value is not None and not table.allows(value):
        fix = "Write a percentage as 0.084 or 8.4%." if table.high == 1 < value else "Correct it."
        raise row.error("value", f"it is {value:g}, but must be {table.valid_range}", fix)
    return value
