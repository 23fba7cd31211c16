"""Edits a user's table, and leaves every other cell of theirs as it was."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hivcal.errors import HivcalError
from hivcal.inputs.readers.archives import is_gzipped
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import suffix_of
from hivcal.inputs.readers.headers import STAMP
from hivcal.inputs.readers.rows import POINT_FOR_THOUSANDS
from hivcal.inputs.readers.tables import InputTable
from hivcal.inputs.readers.units import Unit
from hivcal.operations.importing.edits import Cells, Edits
from hivcal.operations.importing.workbooks import with_cells
from hivcal.store.tables import FORMULA_STARTS

# With these the byte-order mark stays part of the text, so that it is written back as it was.
ENCODINGS_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def edited(file: File, table: InputTable, edits: Edits, order: Sequence[str]) -> bytes:
    """New rows go below the others, and columns that the table lacks on its right, in this `order`."""
    suffix = ".gz" if is_gzipped(file) else suffix_of(file)
    if suffix not in (".csv", ".xlsx"):
        fix = "Save the study's table as CSV or xlsx, or use --out."
        raise HivcalError(f"rows can't be added to a {suffix} file", fix=fix, file=file.path)
    if table.stamp_column is not None:
        table = replace(table, columns=table.columns | {STAMP: table.stamp_column})

    def in_units(cells: Cells) -> Cells:
        return {name: _in_unit(cell, table.units.get(name)) for name, cell in cells.items()}

    changed = {number: in_units(cells) for number, cells in edits.changed.items()}
    edits = Edits(list(map(in_units, edits.added)), changed, edits.removed)
    names = {name for cells in (*edits.added, *changed.values()) for name in cells}
    lacking = [name for name in (*order, STAMP) if name in names and name not in table.columns]
    return (with_cells if suffix == ".xlsx" else _with_lines)(file, table, lacking, edits)


def _in_unit(cell: Any, unit: Unit | None) -> Any:
    """For a column headed `estimate (%)`."""
    return cell if unit is None or isinstance(cell, str) else Unit(unit.name, -unit.power).plain(cell)


def _encoding(file: File) -> str:
    return next((name for mark, name in ENCODINGS_BY_MARK.items() if file.content.startswith(mark)), file.encoding)


def _with_lines(file: File, table: InputTable, lacking: list[str], edits: Edits) -> bytes:
    encoding, delimiter = _encoding(file), table.delimiter
    records = _records(file.content.decode(encoding, "surrogateescape").rstrip("\x1a\0"), delimiter)
    width = max(len(cells) for cells, _ in records[table.header_row - 1 :])
    header, header_text = records[table.header_row - 1]
    newline = header_text[len(header_text.rstrip("\r\n")) :] or "\n"
    columns = table.columns | {name: index for index, name in enumerate(lacking, width)}
    decimal_mark = "," if table.style.decimal_marks == {","} or table.style.group_marks == {"."} else "."

    def line(old: list[str], cells: Cells) -> str:
        new = {columns[name]: _written(cell, decimal_mark) for name, cell in cells.items()}
        texts = dict(enumerate(old)) | {i: text.encode(encoding, "replace").decode(encoding) for i, text in new.items()}
        writer = csv.writer(written := io.StringIO(), delimiter=delimiter, lineterminator=newline)
        writer.writerow(texts.get(index, "") for index in range(width + len(lacking)))
        return written.getvalue()

    lines = []
    for number, (cells, text) in enumerate(records, 1):
        if number in edits.removed:
            continue
        if number in edits.changed:
            text = line(cells, edits.changed[number])
        elif lacking and any(cells) and number >= table.header_row:
            new_cells = lacking if cells == header else [""] * len(lacking)
            text = delimiter.join([text.rstrip("\r\n"), *[""] * (width - len(cells)), *new_cells]) + newline
        lines.append(text if text.endswith(("\n", "\r")) else text + newline)
    lines += [line([], cells) for cells in edits.added]
    return "".join(lines).encode(encoding, "surrogateescape")


def _records(text: str, delimiter: str) -> list[tuple[list[str], str]]:
    """Each row's cells, and its text, which runs over several lines if a cell does."""
    lines = re.findall(r"[^\r\n]*(?:\r?\r?\n|\r)|[^\r\n]+", text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records, start = [], 0
    for cells in reader:
        records.append((cells, "".join(lines[start : reader.line_num])))
        start = reader.line_num
    return records


def _written(cell: Any, decimal_mark: str) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell
    text = repr(cell)
    if POINT_FOR_THOUSANDS.fullmatch(text):  # or it could be read as thousands
        text += "0"
    return text.replace(".", decimal_mark)
