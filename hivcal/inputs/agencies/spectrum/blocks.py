"""Spectrum's own CSV files, in which a block of rows follows a tag such as `<BigPop MV3>`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hivcal.errors import HivcalError
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import grids

FIRST_VALUE = 3  # after the columns Tag, Description and Notes
TAG = re.compile(r"<(.*?)(?:[ _](MV[0-9]*))?>")


def rows_of(file: File) -> Iterator[tuple[int, list[str]]]:
    """Spectrum always writes commas, which are the first delimiter that the reader offers."""
    return grids(file)[0].rows


@dataclass(frozen=True)
class TaggedBlock:
    file: File
    tag: str
    version: str
    row: int
    rows: list[list[str]]

    @property
    def filled_rows(self) -> list[list[str]]:
        """Those that have any value, from the one marked `<Value>` on."""
        marked = next((index for index, cells in enumerate(self.rows) if "<Value>" in cells[:2]), 0)
        return [cells for cells in self.rows[marked:] if any(cells[FIRST_VALUE:])]

    @property
    def texts(self) -> list[str]:
        """The values of its first row."""
        return [cell.strip() for cells in self.filled_rows[:1] for cell in cells[FIRST_VALUE:]]

    def labelled(self, pattern: str) -> TaggedBlock:
        """Only the rows whose note matches."""
        return replace(self, rows=[cells for cells in self.filled_rows if re.search(pattern, cells[FIRST_VALUE - 1])])

    def numbers(self, count: int, *, at_least: int = 0, skip: int = 0) -> np.ndarray:
        """`count` values from each of `at_least` rows, after the `skip` cells in which some blocks have a label."""
        rows = [cells[FIRST_VALUE + skip :][:count] for cells in self.filled_rows]
        if len(rows) > 1 and len(rows[0]) < len(rows[1]):  # the marked row may hold only an option
            del rows[0]
        if len(rows) < at_least:
            raise self.error(f"has {len(rows)} rows, and not {at_least}")
        try:
            numbers = np.array(rows, dtype=float).reshape(len(rows), count)
        except ValueError:
            raise self.error(f"doesn't hold rows of {count} numbers") from None
        if not np.isfinite(numbers).all():
            raise self.error("holds a number that isn't finite")
        return numbers

    def error(self, problem: str) -> HivcalError:
        fix = "Open the projection in Spectrum, and save it again."
        return HivcalError(f"the block {self.tag} {problem}", fix=fix, file=self.file.path, row=self.row)


class Blocks:
    """By the name in the tag, without its version, and in any case: one release wrote `PrevSUrveyName`."""

    def __init__(self, file: File) -> None:
        self.file = file
        self._blocks: dict[str, TaggedBlock] = {}
        rows: list[list[str]] = []
        for number, cells in rows_of(file):
            if cells and (tag := TAG.fullmatch(cells[0].strip())):
                rows = []
                self._blocks.setdefault(tag[1].lower(), TaggedBlock(file, tag[0], tag[2] or "", number, rows))
            elif any(cells):
                while not cells[-1]:
                    cells.pop()
                rows.append(cells)

    def get(self, *names: str) -> TaggedBlock | None:
        """The first that the file has, of a block's names in different versions."""
        return next((self._blocks[name.lower()] for name in names if name.lower() in self._blocks), None)

    def __getitem__(self, name: str) -> TaggedBlock:
        if block := self.get(name):
            return block
        fix = "Open the projection in Spectrum 5.6 or later, and save it again."
        raise HivcalError(f"has no block <{name}>", fix=fix, file=self.file.path)

    def value(self, name: str, default: str | None = None) -> str:
        """A block's first value."""
        if default is not None and not self.get(name):
            return default
        values = [cells[FIRST_VALUE].strip() for cells in self[name].rows if len(cells) > FIRST_VALUE]
        if not values and default is None:
            raise self[name].error("is empty")
        return values[0] if values else default or ""
