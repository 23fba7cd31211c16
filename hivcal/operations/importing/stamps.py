"""The cell that `import` adds to each row that it writes: the place that the row is of, and a code of its other cells.

A row whose code still matches is as it was imported, and a later import may replace it. Any other row is the user's.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.vocabulary.countries import country_name, plain_words
from hivcal.inputs.readers.headers import STAMP
from hivcal.inputs.readers.tables import Row, as_text


def place_code(country: str, area: str) -> str:
    """Such as `KEN`, or `KEN nairobi`."""
    return " ".join([country, *plain_words(area)]).strip()


def place_name(code: str) -> str:
    country, _, area = code.partition(" ")
    return f"{area.title()}, {country_name(country)}" if area else country_name(country)


def stamped(cells: Mapping[str, Any], place: str) -> dict[str, Any]:
    return {**cells, STAMP: f"{place} [{_code(cells)}]".strip()}


def place_of(row: Row) -> str:
    return stamp_of(row).rpartition("[")[0].strip()


def is_as_imported(row: Row) -> bool:
    return stamp_of(row).endswith(f"[{_code(cells_of(row))}]")


def cells_of(row: Row) -> dict[str, Any]:
    """Every cell but the stamp. One in a column of the user's own goes by its place."""
    names = {index: name for name, index in row.table.columns.items()}
    cells: dict[str, Any] = {}
    for index, cell in enumerate(row.cells):
        if index != row.table.stamp_column and as_text(cell):
            name = names.get(index, str(index))
            cells[name] = as_text(cell)
            with suppress(HivcalError):
                cells[name] = row.text(name) or cells[name]
                cells[name] = row.number(name) or cells[name]
    return cells


def stamp_of(row: Row) -> str:
    index = row.table.stamp_column
    return as_text(row.cells[index]) if index is not None and index < len(row.cells) else ""


def _code(cells: Mapping[str, Any]) -> str:
    """It outlasts saving in a spreadsheet, which may write 2.50 as 2,5 or change the accents' encoding."""

    def plain(cell: Any) -> str:
        with suppress(ValueError):
            return f"{float(cell):.6g}"
        return "".join(character for character in str(cell) if character.isascii() and character.isalnum())

    return f"{zlib.crc32(repr(sorted((name, plain(cell)) for name, cell in cells.items())).encode()):08x}"
