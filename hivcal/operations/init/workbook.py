"""A study's tables as one workbook, with drop-down lists."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd

from hivcal.engine.indicators import indicators_of
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.priors import DISTRIBUTIONS
from hivcal.inputs.study.target_columns import DATA_KINDS, NEEDS, USES
from hivcal.store.tables import FORMULA_STARTS

SPARE_ROWS = 500  # formatted in advance, for the user's own
OPEN_LISTS = ("population", "versus", "parameter")  # labels may be combined and sds named, so these only suggest


def as_workbook(study: Study, tables: dict[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook

    populations = study.model.people.listed
    choices = {
        "parameter": list(study.model.by_name),
        "distribution": list(DISTRIBUTIONS),
        "indicator": indicators_of(study.model),
        "population": populations,
        "versus": populations,
        "likelihood": list(NEEDS),
        "use": list(USES),
        "data_kind": list(DATA_KINDS),
    }
    book = Workbook()
    book.remove(book.active)
    sheets = {kind: book.create_sheet(kind) for kind in tables}
    lists = book.create_sheet("choices")
    ranges = {}
    for column, (name, values) in enumerate(choices.items(), 1):
        for row, value in enumerate([f"choices for {name}", *values], 1):
            letter = _write_text(lists, row, column, value).column_letter
        ranges[name] = f"choices!${letter}$2:${letter}${len(values) + 1}"
        lists.column_dimensions[letter].width = 32
    for kind, table in tables.items():
        _fill(sheets[kind], table, ranges)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str) -> Any:
    """Never as a formula, even once it is edited."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("", text))
    cell.data_type = "s"
    if text.startswith(FORMULA_STARTS):
        cell.quotePrefix = True
    return cell


def _fill(sheet: Any, table: pd.DataFrame, ranges: dict[str, str]) -> None:
    from openpyxl.styles import Font
    from openpyxl.worksheet.datavalidation import DataValidation

    last = len(table) + 1 + SPARE_ROWS
    for column, name in enumerate(table.columns, 1):
        header = sheet.cell(1, column, name)
        header.font, letter = Font(bold=True), header.column_letter
        for row, value in enumerate(table[name], 2):
            if isinstance(value, str) and value:
                _write_text(sheet, row, column, value)
            elif value != "":
                sheet.cell(row, column, value)
        widest = max(len(str(value or "")) for value in [name, *table[name]])
        sheet.column_dimensions[letter].width = min(widest + 3, 60)
        if name in ("year", "ages"):  # as text, so that 1986-2015 doesn't become a date
            for row in range(2, last + 1):
                sheet.cell(row, column).number_format = "@"
        if name in ranges:
            rule = DataValidation("list", ranges[name], allow_blank=True, showErrorMessage=name not in OPEN_LISTS)
            rule.add(f"{letter}2:{letter}{last}")
            sheet.add_data_validation(rule)
    sheet.freeze_panes = "B2"
