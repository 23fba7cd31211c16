"""A study's tables in hivcal's own columns, labels and units, in the order of their sources."""

from __future__ import annotations

from typing import Any

import pandas as pd

from hivcal.engine import Model
from hivcal.inputs.readers.tables import Row
from hivcal.inputs.study import priors, structure, target_columns
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.target_rows import is_placeholder, read_cells
from hivcal.inputs.study.walk_rows import step_size_named_in


def plain_tables(study: Study) -> dict[str, pd.DataFrame]:
    prior_rows = [_prior(row) for row in priors.read_prior_table(study.tables["priors"])]
    target_rows = [_target(row, study.model) for row in study.targets.table or () if not is_placeholder(row)]
    return {
        **{kind: _structure(study, kind) for kind in structure.STRUCTURE_TABLES if kind in study.tables},
        "priors": pd.DataFrame(prior_rows, columns=priors.COLUMNS, dtype=object),
        "targets": pd.DataFrame(target_rows, columns=target_columns.COLUMNS, dtype=object),
    }


def _structure(study: Study, kind: str) -> pd.DataFrame:
    def cell(row: Row, column: str) -> Any:
        is_number = column in structure.AMOUNTS and not row.text(column)[:1].isalpha()
        return _tidy(row.number(column)) if is_number else row.text(column)

    columns, rows = structure.COLUMNS[kind], structure.read_structure_table(study.tables[kind], kind)
    return pd.DataFrame([[cell(row, column) for column in columns] for row in rows], columns=columns, dtype=object)


def _prior(row: Row) -> dict[str, Any]:
    numbers = {*priors.NUMBERS, *priors.LIMITS} - ({"sd"} if step_size_named_in(row) else set())
    return {column: _tidy(row.number(column)) if column in numbers else row.text(column) for column in priors.COLUMNS}


def _target(row: Row, model: Model) -> dict[str, Any]:
    target, _, numbers = read_cells(row, model)
    cells: dict[str, Any] = {column: row.text(column) for column in target_columns.COLUMNS}
    cells |= {column: _tidy(numbers.values.get(column)) for column in target_columns.NUMBERS}
    if target.has_learned_spread:
        cells[target.form.spread] = target.spread_from
    return cells | {"population": target.population, "versus": target.versus, "unit": ""}


def _tidy(number: float | None) -> float | None:
    return int(number) if number is not None and number.is_integer() and abs(number) < 1e15 else number
