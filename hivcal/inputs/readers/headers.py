"""Finds a table's header, and works out what each column is."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from itertools import chain, islice

from hivcal.errors import HivcalError
from hivcal.inputs.readers.cells import Cell, Grid, as_name, as_text
from hivcal.inputs.readers.figures import NO_FIGURE
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import grids
from hivcal.inputs.readers.numbers import NUMBER
from hivcal.inputs.readers.rows import PROSE_COLUMNS, InputTable
from hivcal.inputs.readers.units import NO_UNIT, OwnUnit, Unit, parse_unit

HEADER_WITHIN_ROWS = 100
WITH_UNIT = re.compile(r"(.+?)_?(?:[(\[](.+)[)\]]|,_(.+)|_(%|pct|percent|per_1[0,_]+))")
NO_HEADER = re.compile(r"|unnamed.*|__index.*|\.\.\.[0-9]+")  # as pandas and R fill the gap
NOTES = re.compile(r"(notes?|comments?|remarks?)")
STAMP = "imported"  # the column in which `hivcal import` marks its rows
# A column that is like one of these is as likely to be something else, so it is only warned of.
EASILY_MATCHED = ("site", "error_group", "extra_sd", "unit", "partnership", "ci", "any_of", "data_kind")


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table."""

    kind: str
    known: Collection[str]
    required: Collection[str]
    name_of: Callable[[str], str]  # a column's entry in `known`
    synonyms: Mapping[str, str] = field(default_factory=dict)  # a pattern of other headers, for a known column
    own_units: Mapping[str, OwnUnit] = field(default_factory=dict)  # of the columns that always hold one kind of figure

    def column_of(self, name: str) -> tuple[str, Unit] | None:
        """The known column that a header stands for, and any unit that it gives."""
        readings = [(name, NO_UNIT)]
        if parts := _with_unit(name):
            if parts[0] in self.own_units:
                return parts[0], NO_UNIT  # which `name_columns` checks, and reads
            with suppress(HivcalError):
                readings.append((parts[0], parse_unit(parts[1])))
        for bare, unit in readings:
            if self.name_of(bare) in self.known:
                return bare, unit
            words = "_".join(re.findall(r"[^\W_]+", bare))
            for column, pattern in self.synonyms.items():
                if re.fullmatch(pattern, words) and ("%" not in bare or "95" in bare):
                    return column, unit
        return None


def _with_unit(name: str) -> tuple[str, str] | None:
    """The two parts of a header such as `estimate (%)`."""
    parts = WITH_UNIT.fullmatch(name[:200])
    return parts and (parts[1], parts[2] or parts[3] or parts[4])


@dataclass(frozen=True)
class Header:
    grid: Grid  # whose rows go on from below the header
    row: int
    cells: list[Cell]
    above: list[tuple[int, list[Cell]]]
    other_sheets: list[str]  # that hold such a table too


@dataclass(frozen=True)
class _Candidate:
    grid: Grid
    top: list[tuple[int, list[Cell]]]
    position: int  # of its likeliest header, in `top`
    exact: int  # the columns that it names by their own names
    columns: frozenset[str]


def find_header(file: File, schema: Schema) -> Header:
    """The row near the top, under any delimiter or on any sheet, that has the most known column names."""
    candidates = [candidate for grid in grids(file) if (candidate := _candidate(grid, schema))]
    if not candidates:
        fix = f"One of the first rows must name the columns, such as {', '.join(list(schema.known)[:4])}."
        raise HivcalError(f"holds no table of {schema.kind}", fix=fix, file=file.path)

    def is_named(candidate: _Candidate) -> bool:
        return as_name(candidate.grid.sheet) == as_name(schema.kind)

    def is_whole(candidate: _Candidate) -> bool:
        return candidate.columns >= set(schema.required)

    best = max(candidates, key=lambda one: (is_named(one), is_whole(one), one.exact, len(one.columns)))
    others = [one for one in candidates if one.grid.sheet != best.grid.sheet and is_whole(one)]
    rivals = [one.grid.sheet for one in others if 2 * one.exact > best.exact]
    if rivals and not is_named(best):
        problem = f"has {schema.kind} on several sheets ({', '.join(sorted([best.grid.sheet, *rivals]))})"
        raise HivcalError(problem, fix=f"Name the one to use {schema.kind!r}.", file=file.path)
    rest = replace(best.grid, rows=chain(best.top[best.position + 1 :], best.grid.rows))
    unread = [one.grid.sheet for one in others] if schema.required else rivals
    return Header(rest, *best.top[best.position], best.top[: best.position], unread)


def _candidate(grid: Grid, schema: Schema) -> _Candidate | None:
    top: list[tuple[int, list[Cell]]] = []
    try:
        for row in islice(grid.rows, HEADER_WITHIN_ROWS):
            top.append(row)
    except HivcalError as error:  # the wrong delimiter can make nonsense of quotes, so it is raised only if read on
        grid = replace(grid, rows=map(_raise, [error]))
    found = []
    for position, (_, cells) in enumerate(top):
        names = {as_name(as_text(cell)) for cell in cells if isinstance(cell, str) and not NUMBER.fullmatch(cell)}
        if columns := frozenset(column[0] for name in names if (column := schema.column_of(name))):
            found.append(_Candidate(grid, top, position, len(columns & names), columns))
    return max(found, key=lambda one: (one.exact, len(one.columns)), default=None)


def _raise(error: HivcalError) -> tuple[int, list[Cell]]:
    raise error


def name_columns(table: InputTable, names: list[str], schema: Schema) -> None:
    """A column under its own name comes before one under a synonym."""
    for index, name in enumerate(names):
        if name in table.columns:
            raise table.header.error(name, "this column appears twice", "Remove or rename one.")
        if schema.name_of(name) in schema.known and schema.column_of(name.partition("_(")[0]) == (name, NO_UNIT):
            table.columns[name] = index
    _name_synonyms(table, names, schema)
    _require_columns(table, names, schema)


def _name_synonyms(table: InputTable, names: list[str], schema: Schema) -> None:
    own = set(table.columns)
    for index, name in enumerate(names):
        column, unit = schema.column_of(name) or ("", NO_UNIT)
        if not column or column in own:
            continue
        rivals = [other for other in names if (schema.column_of(other) or [""])[0] == column]
        if len(rivals) > 1:
            if name == rivals[0]:
                table.header.warn(name, f"either this or {rivals[1]} could be {column}", f"Name one of them {column}.")
            continue
        table.columns[column] = index
        if column in schema.own_units and (parts := _with_unit(name)):
            try:
                unit = schema.own_units[column].parse(parts[1])
            except HivcalError as error:
                raise table.header.locate(error, column) from None
        if unit != NO_UNIT:
            table.units[column] = unit
        if not re.match(rf"{re.escape(column)}(\W|_(\W|pct|per))", name):
            table.synonyms[column] = name
            table.header.warn(name, f"this column is read as {column}", "If it is something else, rename it `notes`.")


def _require_columns(table: InputTable, names: list[str], schema: Schema) -> None:
    missing = [name for name in schema.required if name not in table.columns]
    for index, name in enumerate(names):
        if index not in table.columns.values():
            _refuse_if_misspelt(table, name, missing)
    if missing:
        raise table.header.error(None, f"there is no column {missing[0]!r}", "Add it.")


def _refuse_if_misspelt(table: InputTable, name: str, absent: list[str]) -> None:
    if meant := _meant(name.partition("@")[0], absent):
        raise table.header.error(name, "unknown column", f"Did you mean {meant!r}? If not, rename it `notes`.")


def _absent(table: InputTable, schema: Schema) -> list[str]:
    present = set(map(schema.name_of, table.columns))
    return [name for name in schema.known if name not in present]


def _meant(name: str, choices: list[str]) -> str:
    """The choice that this is a slip for, or has a short word added to. `weighted_n` is no slip for `weight`."""
    likeness = {choice: SequenceMatcher(None, choice, name).ratio() for choice in choices}
    for choice in sorted(choices, key=likeness.__getitem__, reverse=True):
        if likeness[choice] < 0.75:
            break
        is_short = len(choice) <= 5  # so that one wrong letter makes another word, such as `share` or `user`
        if is_short:
            is_slip = sorted(name) == sorted(choice) or name == f"{choice}s" or set(name) <= set(choice)
        else:
            is_slip = name[0] == choice[0] and abs(len(name) - len(choice)) <= (1 if len(choice) < 8 else 3)
        if is_slip or f"_{choice}_" in f"_{name}_":
            return choice
    return ""


def account_for_other_columns(
    table: InputTable, grid: Grid, names: list[str], schema: Schema, claims: Callable[[str, set[str]], bool]
) -> None:
    """Each column that isn't known is claimed by the caller, or refused, or warned of. Only notes pass in silence."""
    known, absent = set(table.columns.values()), _absent(table, schema)
    for index, texts in _other_columns(table, len(names)).items():
        name = names[index] if index < len(names) else ""
        if NO_HEADER.fullmatch(name):
            if texts and not _is_row_numbering(texts, index < min(known) or name.startswith("__index")):
                _account_for_unheaded(table, grid, index, texts, claims)
        elif NOTES.fullmatch(name):
            continue
        elif name == STAMP:
            table.stamp_column = index
        elif name not in table.columns and claims(name, set(texts.values())):
            table.columns[name] = index
        else:
            unmistakable = [column for column in absent if column not in (*PROSE_COLUMNS, *EASILY_MATCHED)]
            _refuse_if_misspelt(table, name, unmistakable)
            meant = _meant(name, [column for column in absent if column in EASILY_MATCHED])
            fix = f"Did you mean {meant!r}?" if meant else ""
            table.header.warn(name, "this column is ignored", fix)


def _other_columns(table: InputTable, width: int) -> dict[int, dict[int, str]]:
    """The texts of each column that isn't known, by row. A sheet may have some beyond its header's `width`."""
    known = set(table.columns.values())
    texts: dict[int, dict[int, str]] = {index: {} for index in range(width) if index not in known}
    if not (texts or table.sheet):
        return texts
    for number, cells in table.body:
        for index, cell in enumerate(cells):
            if index not in known and cell is not None and (text := as_text(cell)).lower() not in NO_FIGURE:
                texts.setdefault(index, {})[number] = text
    return texts


def _is_row_numbering(texts: dict[int, str], may_have_gaps: bool) -> bool:
    if not all(text.isdecimal() and len(text) < 16 for text in texts.values()):
        return False
    return may_have_gaps or (len(texts) > 1 and len({int(text) - number for number, text in texts.items()}) == 1)


def _account_for_unheaded(
    table: InputTable, grid: Grid, index: int, texts: dict[int, str], claims: Callable[[str, set[str]], bool]
) -> None:
    values, known = set(texts.values()), table.columns.values()
    is_a_copy = any(
        all(as_text(row.cell(column)) == texts.get(row.index, "") for row in table) for column in table.columns
    )
    if is_a_copy:
        return
    number, example = next(iter(texts.items()))
    problem = f"this column has no header, but holds cells such as {example[:40]!r}"
    error = HivcalError(problem, file=table.place, row=number, column=grid.letter(index))
    is_data = min(known) < index < max(known) and all(NUMBER.fullmatch(value) for value in values)
    is_beside = min(known) - 1 <= index <= max(known) + 1  # a list further off is for a drop-down, or the like
    if is_data or (is_beside and claims("", values)):
        error.fix = "Give it its header, or `notes` if it isn't to be read."
        raise error
    error.fix = "It is ignored: give it its header, or `notes`."
    table.doubts.append(error)
