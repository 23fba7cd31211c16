"""A table once it is read, and its rows, whose cells can be cited in an error."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

from hivcal.errors import HivcalError, unknown
from hivcal.inputs.readers.cells import Cell, Percentage, Uncalculated, as_name, as_text
from hivcal.inputs.readers.figures import MISSING, USUAL_STYLE, Figure, numbers_in, parse_figure
from hivcal.inputs.readers.numbers import NumberStyle
from hivcal.inputs.readers.units import NO_UNIT, PERCENT, Unit

PROSE_COLUMNS = ("description", "source")
# Any text will do in these, so a slip there raises no error of itself.
NAME_COLUMNS = ("tie", "site", "error_group", "any_of", "unit")
FREE_TEXT = (*PROSE_COLUMNS, *NAME_COLUMNS)
POINT_FOR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")  # as in 1.234, which could be read in two ways
PLAIN_NUMBER = re.compile(rf"(?!{POINT_FOR_THOUSANDS.pattern}(?![0-9]))[0-9]{{1,15}}(\.[0-9]+)?(e[+-]?[0-9]{{1,2}})?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL|SPILL)!|NAME\?)")
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
YES = ("yes", "y", "true", "1", "oui", "vrai", "sí", "si", "verdadero", "sim", "verdadeiro")
NO = ("no", "n", "false", "0", "non", "faux", "falso", "não", "nao")
MOST_WARNINGS_OF_A_KIND = 3


@dataclass
class InputTable:
    place: str  # the file, and the sheet if it has one
    header_row: int
    columns: dict[str, int]
    body: list[tuple[int, list[Cell]]]
    delimiter: str = ""
    sheet: str = ""
    units: dict[str, Unit] = field(default_factory=dict)  # from headers such as `estimate (%)`
    synonyms: dict[str, str] = field(default_factory=dict)  # the headers of columns that are under other names
    doubts: list[HivcalError] = field(default_factory=list)
    stamp_column: int | None = None

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, number, cells) for number, cells in self.body)

    @property
    def header(self) -> Row:
        return Row(self, self.header_row, [])

    @property
    def data_columns(self) -> dict[int, str]:
        """Those that can change a result, by their places."""
        return {index: name for name, index in self.columns.items() if name not in PROSE_COLUMNS}

    @property
    def number_columns(self) -> dict[int, str]:
        """Those that aren't free text, by their places."""
        return {index: name for name, index in self.columns.items() if name not in FREE_TEXT}

    @cached_property
    def style(self) -> NumberStyle:
        numeric = list(self.number_columns)
        cells = (row[index] for _, row in self.body for index in numeric if index < len(row))
        texts = {cell for cell in cells if isinstance(cell, str)}
        return NumberStyle.of(number for text in texts for number in numbers_in(text))

    def warn(self, problem: str, fix: str = "") -> None:
        self.doubts.append(HivcalError(problem, fix=fix, file=self.place))

    @property
    def warnings(self) -> list[str]:
        """Of those that differ only in their numbers, the first few are given whole, and the rest by their rows."""
        kinds: dict[tuple[str | None, str], list[HivcalError]] = {}
        for doubt in {str(doubt): doubt for doubt in self.doubts}.values():
            kinds.setdefault((doubt.column, re.sub(r"[0-9][0-9.,e+-]*", "", doubt.problem)), []).append(doubt)
        found: list[str] = []
        for doubts in kinds.values():
            found += map(str, doubts[:MOST_WARNINGS_OF_A_KIND])
            if others := [doubt.row for doubt in doubts[MOST_WARNINGS_OF_A_KIND:] if doubt.row]:
                found[-1] += f" Likewise {name_rows(others)}."
        return found


@dataclass(frozen=True)
class Row:
    table: InputTable
    index: int  # as a spreadsheet counts
    cells: list[Cell]

    def text(self, column: str) -> str:
        cell = self.cell(column)
        text = as_text(cell)
        if text and column not in PROSE_COLUMNS:
            text = text.translate(FULL_WIDTH)
            if isinstance(cell, Uncalculated):
                fix = "Open the workbook in a spreadsheet, recalculate it and save it; or type the value."
                raise self.error(column, f"the formula {text} has never been calculated", fix)
            if SPREADSHEET_ERROR.fullmatch(text):
                raise self.error(column, f"the cell holds the error {text}", "Mend the formula in the spreadsheet.")
            if text.startswith(("'=", "'+", "'-", "'@")):  # the apostrophe keeps a spreadsheet from calculating it
                text = text[1:]
        return "" if text.lower() in MISSING else text

    def choice(
        self, column: str, choices: Collection[str], default: str = "", synonyms: Mapping[str, str] | None = None
    ) -> str:
        """One of `choices`, in any case or spacing."""
        name = as_name(self.text(column)) or default
        if name in choices:
            return name
        for choice in choices:
            if choice.lower().replace("_", "") == name.replace("_", ""):
                return choice
        if synonyms and synonyms.get(name) in choices:
            return synonyms[name]
        error = unknown(column, self.text(column), choices)
        raise self.error(column, error.problem if name else "the cell is empty", error.fix)

    def is_yes(self, column: str, default: bool) -> bool:
        answer = as_name(self.text(column))
        if answer and answer not in (*YES, *NO):
            raise self.error(column, f"{self.text(column)!r} is neither yes nor no", "Write one of those.")
        return answer in YES if answer else default

    def number(self, column: str) -> float | None:
        cell = self.cell(column)
        if column not in self.table.units:  # the commonest cells, quickly
            if type(cell) is float and math.isfinite(cell):
                return cell
            if type(cell) is str and PLAIN_NUMBER.fullmatch(cell):
                return float(cell)
        figure = self.figure(column)
        if figure and (figure.value is None or figure.low):
            what = "an interval" if figure.low else "a bound"
            raise self.error(column, f"{self.text(column)!r} holds {what}", "Give one number in each cell.")
        return figure.value if figure else None

    def figure(self, column: str) -> Figure | None:
        """In plain units, if the cell or its header gives another."""
        cell = self.cell(column)
        if cell is None or cell == "":
            return None
        text = self.text(column)
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise self.error(column, f"a spreadsheet has made this a date ({cell})", "Format it as text and retype it.")
        figure: Figure | None
        if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool) and math.isfinite(cell):
            figure = Figure(float(cell), rounding=USUAL_STYLE.rounding(text))
            if isinstance(cell, Percentage):
                figure = replace(figure, unit=PERCENT, rounding=min(figure.rounding, 0.005))
        else:
            try:
                figure = parse_figure(text, USUAL_STYLE if PLAIN_NUMBER.fullmatch(text) else self.table.style)
            except HivcalError as error:
                raise self.locate(error, column) from None
            is_doubtful = self.table.delimiter == ";" and self.has_doubtful_point(column)
            if is_doubtful and not self.table.style.has_decimal_points:
                self.warn_of_point(column)
        return figure and figure.in_unit(self.table.units.get(column, NO_UNIT))

    def has_doubtful_point(self, column: str) -> bool:
        """Whether this is read as 2.4, where much of the world would mean 2,400."""
        text = self.text(column)
        is_typed = isinstance(self.cell(column), str)
        return is_typed and bool(POINT_FOR_THOUSANDS.fullmatch(text)) and self.table.style.parse(text) == float(text)

    def warn_of_point(self, column: str) -> None:
        text = self.text(column)
        fix = f"If the point marks thousands, write {text.replace('.', '')}."
        self.warn(column, f"{text} is read as a decimal, {float(text):g}", fix)

    def error(self, column: str | None, problem: str, fix: str = "") -> HivcalError:
        return self.locate(HivcalError(problem, fix=fix), column)

    def locate(self, error: HivcalError, column: str | None) -> HivcalError:
        return error.at(self.table.place, self.index, column)

    def warn(self, column: str | None, problem: str, fix: str = "") -> None:
        self.table.doubts.append(self.error(column, problem, fix))

    def cell(self, column: str) -> Cell:
        index = self.table.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else None


def name_rows(numbers: Iterable[int], most: int = 12) -> str:
    """Such as `row 3`, or `rows 3-5, 9`."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    named = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:most])
    if len(runs) > most:
        named += f" and {sum(map(len, runs[most:])):,} more"
    return f"row {named}" if named.isdecimal() else f"rows {named}"
