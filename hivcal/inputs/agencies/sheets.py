"""A layout, and the sheet in which its header was found."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, islice
from operator import itemgetter

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.agencies.observations import Amount
from hivcal.inputs.agencies.reading import GIVEN_TWICE, OTHER_COUNTRY, Reading
from hivcal.inputs.readers.cells import column_letter
from hivcal.inputs.readers.figures import Figure
from hivcal.inputs.readers.grids import Cell
from hivcal.inputs.readers.rows import FULL_WIDTH
from hivcal.inputs.readers.tables import InputTable, Row, as_text
from hivcal.inputs.readers.years import parse_period

HALF_GROUPED = re.compile(r"(?<![0-9.,])([1-9])(000 000)(?![0-9])")
THOUSANDS = re.compile(r"([1-9][0-9]{0,2})[.,]([0-9]{3})")
ROWS_FOR_STYLE = 100  # of any country, which help to tell a decimal comma from a mark of thousands


@dataclass(frozen=True)
class AgencyLayout:
    name: str
    is_header: Callable[[list[str]], bool]
    read: Callable[[Sheet, Reading], None]


def squashed(heading: str) -> str:
    """`CILow`, `CI low` and `ci_low` are all `cilow`."""
    return re.sub(r"[\W_]", "", heading.lower())


def has_columns(*names: str) -> Callable[[list[str]], bool]:
    return lambda header: set(names) <= set(map(squashed, header))


@dataclass
class Sheet:
    """A column goes by its squashed heading, or by its letter."""

    place: str
    delimiter: str  # empty in a workbook
    header_row: int
    header: list[str]
    above: list[list[str]]  # the nearest first, each as wide as the header
    body: Iterator[tuple[int, list[Cell]]]

    def column(self, *names: str) -> str:
        """The first of these that the sheet has, or nothing."""
        return next((name for name in names if name in map(squashed, self.header)), "")

    def rows(
        self, reading: Reading, country_columns: Sequence[str] = (), country_of: Callable[[str], str] = str
    ) -> list[Row]:
        """The wanted country's rows. Others are passed over as they are read, so that a bulk file isn't held."""
        columns = {squashed(heading): index for index, heading in reversed(list(enumerate(self.header))) if heading}
        columns.pop("", None)
        columns |= {column_letter(index): index for index in range(len(self.header))}
        table = InputTable(self.place, self.header_row, columns, [], self.delimiter)
        indices = [columns[name] for name in country_columns if name]
        first = [row for row in islice(self.body, ROWS_FOR_STYLE) if not _holds_tags(row[1])]
        body: Iterator[tuple[int, list[Cell]]] = chain(first, self.body)
        if indices:
            body = _of_country(body, reading, indices, country_of)
        for number, cells in _distinct(body, reading):
            texts = list(map(as_text, cells))
            with reading.naming_mistakes():
                if self.delimiter and any(texts[len(self.header) :]):  # a stray comma may have shifted them
                    raise HivcalError("has more cells than the header", file=self.place, row=number)
                if any(texts) and texts != self.header:
                    table.body.append((number, list(map(_mended, cells))))
            if len(table.body) > limits.TABLE_ROWS:
                raise HivcalError(f"has more than the limit of {limits.TABLE_ROWS:,} rows", file=self.place)
        table.style = replace(table, body=first + table.body).style
        reading.tables.append(table)
        return list(table)


def _holds_tags(cells: list[Cell]) -> bool:
    """The Humanitarian Data Exchange puts a row such as `#date+year` under the header."""
    texts = list(filter(None, map(as_text, cells)))
    return bool(texts) and all(re.match("#[a-z]", text) for text in texts)


def _mended(cell: Cell) -> Cell:
    """WHO writes < as `&lt;`, and UNAIDS a million as `1000 000`. Some keyboards type wide digits."""
    if type(cell) is not str:
        return cell
    return HALF_GROUPED.sub(r"\1 \2", html.unescape(cell).translate(FULL_WIDTH))


def _distinct(body: Iterator[tuple[int, list[Cell]]], reading: Reading) -> Iterator[tuple[int, list[Cell]]]:
    seen = set()
    for number, cells in body:
        if tuple(cells) not in seen:
            seen.add(tuple(cells))
            yield number, cells
        elif any(cells):
            reading.left_out.count(GIVEN_TWICE)


def _of_country(
    body: Iterator[tuple[int, list[Cell]]], reading: Reading, indices: list[int], country_of: Callable[[str], str]
) -> Iterator[tuple[int, list[Cell]]]:
    names_in, last = itemgetter(*indices), max(indices)
    is_wanted: dict[object, bool] = {}
    others = 0
    for number, cells in body:
        if len(cells) <= last:
            reading.left_out.count("a row that names no country", figures=int(any(cells)))
            continue
        names = names_in(cells)
        if names not in is_wanted:
            texts = [country_of(as_text(_mended(cells[index]))) for index in indices]
            is_wanted[names] = reading.wants_country(*(text for text in texts if not text.isdecimal()))
        if is_wanted[names]:
            yield number, cells
        elif any(cells):
            others += 1
    reading.left_out.count(OTHER_COUNTRY, figures=others)


def year_in(row: Row, column: str) -> float:
    """The middle of the year, or of the years."""
    period = parse_period(row.text(column))
    if period is None:
        number = with_whole_numbers(row, column).number(column)
        period = None if number is None else parse_period(as_text(number))
    if period is None:
        raise row.error(column, f"{row.text(column)!r} is not a year")
    return period.middle


def with_whole_numbers(row: Row, *columns: str) -> Row:
    """These columns have no fractions, so `2.116` in them can only be 2,116."""
    cells = list(row.cells)
    for column in columns:
        if isinstance(row.cell(column), str) and (grouped := THOUSANDS.fullmatch(row.text(column))):
            cells[row.table.columns[column]] = grouped[1] + grouped[2]
    return replace(row, cells=cells)


def tested_in(row: Row, column: str) -> float | None:
    """A count of people, with no weights."""
    return size_in(with_whole_numbers(row, column), column)


def size_in(row: Row, column: str) -> float | None:
    """A sample's size, which may be weighted. Agencies write one that they don't have as 0."""
    size = row.number(column)
    return size if size and size > 0 else None


def amount_in(row: Row, column: str, low: str = "", high: str = "") -> Amount | None:
    """The figure, with its interval from the same cell or from two others."""
    figure = row.figure(column)
    if figure is None or math.isnan(figure.size):
        return None

    def written(cell: Figure, number: float | None) -> float | None:
        if number is not None and cell.is_percent:
            return float(Decimal(repr(number)).scaleb(2))
        return number

    amount = Amount(
        estimate=written(figure, figure.value),
        at_least=written(figure, figure.above),
        at_most=written(figure, figure.below),
        has_percent_sign=figure.is_percent,
    )
    if figure.value is None:
        return amount
    lower, upper = figure.low or row.figure(low), figure.high or row.figure(high)
    if lower is None or upper is None:
        return amount
    # An end that is itself a bound, as in `0.3 [<0.1 - 0.6]`, is put as far out as it could be.
    least = next(end for end in (lower.value, lower.above, 0.0) if end is not None)
    most = next(end for end in (upper.value, upper.below, math.inf) if end is not None)
    return replace(amount, low=written(lower, least), high=written(upper, most))
