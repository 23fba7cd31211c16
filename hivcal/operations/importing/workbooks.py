"""Puts rows into a workbook by editing one sheet's XML.

Saving it through openpyxl would drop the user's charts, and the values of their formulas.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Sequence
from itertools import chain, count
from typing import Any
from xml.dom import minidom

from openpyxl import Workbook
from openpyxl.utils import column_index_from_string, get_column_letter

from hivcal.errors import HivcalError
from hivcal.inputs.readers.archives import open_archive
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import grids
from hivcal.inputs.readers.tables import InputTable
from hivcal.operations.importing.edits import Edits

ANY_NAMESPACE = "*"


def new_workbook(columns: Sequence[str], rows: list[dict[str, Any]]) -> bytes:
    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "targets", "A2"
    sheet.append(list(columns))
    for number, row in enumerate(rows, 2):
        for name, value in row.items():
            cell = sheet.cell(number, columns.index(name) + 1, value)
            if isinstance(value, str):
                cell.data_type = "s"  # never a formula
    book.save(content := io.BytesIO())
    return content.getvalue()


def with_cells(file: File, table: InputTable, lacking: list[str], edits: Edits) -> bytes:
    grid = next(grid for grid in grids(file) if grid.sheet == table.sheet)
    with open_archive(file) as book:
        try:
            part = _part_of(book, grid.sheet)
        except KeyError:
            fix = "Save it again in a spreadsheet, or use --out."
            raise HivcalError("is laid out in an unusual way", fix=fix, file=file.path) from None
        sheet = _Sheet(book.read(part))
        columns = {name: column_index_from_string(grid.letter(index)) for name, index in table.columns.items()}
        for column, name in enumerate(lacking, sheet.last_column + 1):
            sheet.put(table.header_row, column, name, like=max(columns.values()))
            columns[name] = column
        for number in edits.removed:
            sheet.clear(number)
        # New rows take the places of those that are removed, as moving the others would break formulas that cite them.
        free_rows = chain(sorted(edits.removed), count(sheet.last_row + 1))
        for number, cells in (*edits.changed.items(), *zip(free_rows, edits.added, strict=False)):
            for name, value in cells.items():
                sheet.put(number, columns[name], value)

        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as copy:
            for member in book.infolist():
                copy.writestr(member, sheet.as_bytes() if member.filename == part else book.read(member))
    return content.getvalue()


def _elements(node: Any, name: str) -> list[Any]:
    return list(node.getElementsByTagNameNS(ANY_NAMESPACE, name))


def _part_of(book: zipfile.ZipFile, title: str) -> str:
    sheets = _elements(minidom.parseString(book.read("xl/workbook.xml")), "sheet")
    sheet = next(sheet for sheet in sheets if sheet.getAttribute("name") == title)
    link = next(value for (_, name), value in sheet.attributes.itemsNS() if name == "id")
    links = _elements(minidom.parseString(book.read("xl/_rels/workbook.xml.rels")), "Relationship")
    target = next(each.getAttribute("Target") for each in links if each.getAttribute("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


class _Sheet:
    """Rows and columns count from 1. Cells that are only formatted count as empty, and keep their format."""

    def __init__(self, xml: bytes) -> None:
        self._document = minidom.parseString(xml)
        self._data = _elements(self._document, "sheetData")[0]
        self._rows: dict[int, Any] = {}
        self._cells: dict[int, dict[int, Any]] = {}
        self.last_row = self.last_column = number = 0
        for row in _elements(self._data, "row"):
            number, column = int(row.getAttribute("r") or number + 1), 0
            row.setAttribute("r", str(number))
            self._rows[number], self._cells[number] = row, {}
            for cell in _elements(row, "c"):
                letters = re.match("[A-Z]+", cell.getAttribute("r"))
                column = column_index_from_string(letters[0]) if letters else column + 1
                cell.setAttribute("r", f"{get_column_letter(column)}{number}")
                self._cells[number][column] = cell
                if any(part.hasChildNodes() for part in cell.childNodes):
                    self.last_row, self.last_column = number, max(self.last_column, column)
        self._last_formatted_row = number

    def put(self, number: int, column: int, value: Any, like: int | None = None) -> None:
        """`like` is a column whose cell in this row lends its style."""
        cell = self._cell(number, column)
        model = self._cells[number].get(like or column)
        if model is not None and model.hasAttribute("s"):
            cell.setAttribute("s", model.getAttribute("s"))
        for child in list(cell.childNodes):
            cell.removeChild(child)
        if isinstance(value, str):  # an inline string is never a formula
            cell.setAttribute("t", "inlineStr")
            holder = cell.appendChild(self._new("is")).appendChild(self._new("t"))
        else:
            cell.setAttribute("t", "n")
            holder = cell.appendChild(self._new("v"))
        holder.appendChild(self._document.createTextNode(str(value)))

    def clear(self, number: int) -> None:
        for cell in self._cells[number].values():
            self._rows[number].removeChild(cell)
        self._cells[number] = {}

    def as_bytes(self) -> bytes:
        last_column = max(max(cells, default=1) for cells in self._cells.values())
        for dimension in _elements(self._document, "dimension"):
            dimension.setAttribute("ref", f"A1:{get_column_letter(last_column)}{max(self._rows)}")
        return self._document.toxml(encoding="UTF-8")

    def _cell(self, number: int, column: int) -> Any:
        if number not in self._rows:
            below = _next(self._rows, number) if number < self._last_formatted_row else None
            self._rows[number], self._cells[number] = self._data.insertBefore(self._new("row"), below), {}
            self._rows[number].setAttribute("r", str(number))
        row, cells = self._rows[number], self._cells[number]
        if row.hasAttribute("spans"):  # a hint of the row's width, which is now out of date
            row.removeAttribute("spans")
        if column not in cells:
            cells[column] = row.insertBefore(self._new("c"), _next(cells, column))
            cells[column].setAttribute("r", f"{get_column_letter(column)}{number}")
        return cells[column]

    def _new(self, name: str) -> Any:
        prefix = f"{self._data.prefix}:" if self._data.prefix else ""
        return self._document.createElementNS(self._data.namespaceURI, prefix + name)


def _next(elements: dict[int, Any], position: int) -> Any:
    later = [other for other in elements if other > position]
    return elements[min(later)] if later else None
