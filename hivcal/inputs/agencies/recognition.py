"""Finds a file's layout from its content, and reads it."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import islice

from hivcal.errors import HivcalError
from hivcal.inputs.agencies import layouts, spectrum
from hivcal.inputs.agencies.reading import ImportRequest, Reading
from hivcal.inputs.agencies.sheets import AgencyLayout, Sheet
from hivcal.inputs.readers import archives
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import Grid, grids
from hivcal.inputs.readers.tables import as_text

HEADER_WITHIN_ROWS = 40
MOST_SHOWN = 100  # characters of an unknown header


@cache
def known_layouts() -> list[AgencyLayout]:
    """Every module of `layouts` has one."""
    names = sorted(module.name for module in pkgutil.iter_modules(layouts.__path__))
    return [import_module(f"{layouts.__name__}.{name}").LAYOUT for name in names]


def read_file(file: File, request: ImportRequest) -> Reading:
    file = archives.gunzipped(file)
    reading = Reading(file, request)
    if projections := spectrum.projections_in(file):
        reading.layout = spectrum.NAME
        spectrum.read(projections, reading)
        return reading
    reading.file = file = _out_of_its_zip(file)
    seen: list[list[str]] = []
    for layout, sheet in _sheets(reading, seen):
        reading.layout = layout.name
        layout.read(sheet, reading)
    reading.warnings += [warning for table in reading.tables for warning in table.warnings]
    if not reading.layout:
        raise _unknown_layout(file, seen)
    return reading


def _out_of_its_zip(file: File) -> File:
    """Bulk downloads come as a zip of one table."""
    if not archives.is_archive(file) or "[Content_Types].xml" in archives.open_archive(file).namelist():
        return file
    tables = archives.members(file, lambda name: name.lower().endswith((".csv", ".xlsx")))
    if len(tables) > 1:
        fix = "Unzip it, and name the ones to import."
        raise HivcalError(f"is a zip of {len(tables)} tables", fix=fix, file=file.path)
    return tables[0] if tables else file


def _sheets(reading: Reading, seen: list[list[str]]) -> Iterator[tuple[AgencyLayout, Sheet]]:
    for grid in grids(reading.file):
        if found := _recognise(reading.file, grid, seen):
            yield found
            if not grid.sheet:  # a text file's other grids are the same rows, split by the wrong delimiter
                return
        elif grid.sheet:
            reading.left_out.count("a sheet in no layout that hivcal knows", grid.sheet)


def _recognise(file: File, grid: Grid, seen: list[list[str]]) -> tuple[AgencyLayout, Sheet] | None:
    above: list[list[str]] = []
    with suppress(HivcalError):  # the wrong delimiter can make nonsense of quotes
        for number, cells in islice(grid.rows, HEADER_WITHIN_ROWS):
            texts = list(map(as_text, cells))
            for layout in known_layouts():
                if layout.is_header(texts):
                    above = [(row + [""] * len(texts))[: len(texts)] for row in reversed(above)]
                    return layout, Sheet(grid.place_in(file.path), grid.delimiter, number, texts, above, grid.rows)
            above.append(texts)
            seen.append([text for text in texts if text])
    return None


def _unknown_layout(file: File, seen: list[list[str]]) -> HivcalError:
    header: list[str] = max([[], *seen], key=len)
    widest = ", ".join(header)
    if len(widest) > MOST_SHOWN:
        widest = f"{widest[:MOST_SHOWN]}..."
    problem = f"its layout is unknown. Its columns seem to be: {widest}" if widest else "holds no table"
    names = [layout.name for layout in known_layouts()]
    fix = (
        f"hivcal imports these, as they are downloaded: {'; '.join(names)}; {spectrum.NAME}. "
        "Put other figures in the study's table of targets, or give a table in its columns as --targets."
    )
    return HivcalError(problem, fix=fix, file=file.path)
