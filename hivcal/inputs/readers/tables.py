"""The one table reader. No cell that could change a result is dropped in silence."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.readers import slips
from hivcal.inputs.readers.cells import Cell, as_name, as_text
from hivcal.inputs.readers.figures import MISSING
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.headers import Header, Schema, account_for_other_columns, find_header, name_columns
from hivcal.inputs.readers.rows import InputTable, Row
from hivcal.inputs.readers.units import OwnUnit

__all__ = ["InputTable", "Row", "as_name", "as_text", "read_table"]

REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#+$)|```|\*+ ?[A-Za-z]+ |(?i:sources?|notes?) ?:")
DITTO_MARKS = {'"', "“", "”", "″", "〃", "''", "ditto", "Ditto", "idem", "Idem"}


def read_table(
    file: File,
    kind: str,
    known: Collection[str],
    required: Collection[str] = (),
    name_of: Callable[[str], str] = lambda column: column,
    *,
    synonyms: Mapping[str, str] | None = None,
    own_units: Mapping[str, OwnUnit] | None = None,
    claims: Callable[[str, set[str]], bool] = lambda name, texts: False,
    may_be_empty: bool = False,
) -> InputTable:
    """Read a table of `kind`, which also picks a workbook's sheet.

    `name_of` gives a column's entry in `known`, and `synonyms` a pattern of other headers for a known column.
    `own_units` are those of the columns that always hold the same kind of figure.
    `claims` says, from an unknown column's header and its texts, whether the caller will read it too.
    """
    schema = Schema(kind, known, required, name_of, synonyms or {}, own_units or {})
    header = find_header(file, schema)
    grid, names = header.grid, [as_name(as_text(cell)) for cell in header.cells]
    table = InputTable(grid.place_in(file.path), header.row, {}, [], grid.delimiter, grid.sheet)
    name_columns(table, names, schema)
    _read_body(table, header)
    if not table.body and not may_be_empty:
        raise HivcalError(f"has a header but no {kind}", fix="Add at least one row.", file=table.place)

    if grid.delimiter == ",":
        slips.check_split_numbers(table, names)
    account_for_other_columns(table, grid, names, schema, claims)
    if grid.delimiter:
        slips.check_short_rows(table)
    slips.check_rows_above(table, header, schema)
    slips.check_appearance(table, grid)
    for sheet in header.other_sheets:
        table.warn(f"the sheet {sheet!r} holds {kind} too, and is not read", "Move any that you want to this sheet.")
    _write_out_dittos(table)
    return table


def _read_body(table: InputTable, header: Header) -> None:
    """Blank rows, rows of NA, comments and repeats of the header are left out."""
    headings = {index: as_text(header.cells[index]) for index in table.columns.values()}
    width = max(index for index, cell in enumerate(header.cells) if as_text(cell)) + 1
    start = min(index for index, cell in enumerate(header.cells) if as_text(cell))
    can_tell_remarks = start in table.number_columns
    for number, cells in header.grid.rows:
        row = Row(table, number, cells)
        if table.delimiter:
            slips.check_quotes(row, width)
        first = as_text(cells[start]) if start < len(cells) else ""
        if can_tell_remarks and REMARK.match(first):
            row.warn(None, "this row is taken for a comment, and left out", f"It begins {first[:40]!r}.")
            continue
        if table.delimiter and any(map(as_text, cells[width:])):
            fix = "Put quotes around any cell that holds a comma, or give the extra column a header."
            raise row.error(None, "has more cells than the header", fix)
        texts = ((as_text(cells[index]), heading) for index, heading in headings.items() if index < len(cells))
        if any(text != heading and text.lower() not in MISSING for text, heading in texts):
            table.body.append((number, cells))
        if len(table.body) > limits.TABLE_ROWS:
            raise HivcalError(f"has more than the limit of {limits.TABLE_ROWS:,} rows", file=table.place)


def _write_out_dittos(table: InputTable) -> None:
    read = table.data_columns
    above: list[Cell] = []
    for row in table:
        for index, cell in enumerate(row.cells):
            if type(cell) is str and cell.strip() in DITTO_MARKS and index in read:
                if index >= len(above):
                    raise row.error(read[index], "this ditto mark has nothing above it", "Write out the value.")
                row.cells[index] = above[index]
        above = row.cells
