"""The general and national models' groups and partnerships. `docs/models/general.md` explains their columns."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import pairwise, product

import numpy as np

from hivcal.engine import Model, Parameter, Series
from hivcal.errors import HivcalError, Mistakes, unknown
from hivcal.inputs import limits
from hivcal.inputs.populations import label_among, standard_labels
from hivcal.inputs.readers import units
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, as_name, read_table
from hivcal.inputs.readers.units import OwnUnit
from hivcal.inputs.study import priors
from hivcal.inputs.study.data_tables import read_label
from hivcal.models import general, national
from hivcal.models.general.parameters import KINDS
from hivcal.models.general.structure import ACTS, FIRST_AGE, SEXES, Ages, Amount, Family, Group, Partnership, Structure

FAMILIES = {general.GENERAL: general.FAMILY, national.NATIONAL: national.FAMILY}
COLUMNS = {
    "groups": (
        *("group", "include", "sex", "ages", "size", "turnover", "recruited_from", "recruits_with_hiv", "care"),
        *("key_population", "labels", "description", "source"),
    ),
    "partnerships": (
        *("partnership", "population", "partner", "act", "partners", "trend", "acts", "condom_use", "age_gap"),
        *("description", "source"),
    ),
}
STRUCTURE_TABLES = tuple(COLUMNS)
AMOUNTS = ("size", "turnover", "recruits_with_hiv", "care", "partners", "trend", "acts", "condom_use", "age_gap")
REQUIRED = {
    "groups": ("group", "sex", "ages", "size"),
    "partnerships": ("partnership", "population", "partner", "act", "partners", "acts"),
}
OWN_UNITS = {
    **dict.fromkeys(["size", "recruits_with_hiv", "condom_use"], units.SHARE),
    **dict.fromkeys(["care", "trend"], units.RATIO),
    **dict.fromkeys(["ages", "age_gap"], units.YEARS),
    "turnover": replace(units.YEARLY, meaning="a rate a year, which is 1 / the years spent in the group"),
    "partners": OwnUnit("new partners a year", rf"{units.YEARLY.pattern}|number|count|n"),
    "acts": OwnUnit("the acts in the whole of one partnership", r"(.* )?(per|a|each|/) ?partner(ship)?|number|count|n"),
}
ACT_SYNONYMS = {"vaginal_sex": "vaginal", "anal_sex": "anal", "injecting": "injection", "injections": "injection"}
REST = "rest"
RESTS = (REST, "the_rest", "remainder", "reste", "resto")
NAME = re.compile(r"[a-z][a-z0-9_]*")
LIST_SEPARATOR = re.compile(r"[,;]| (?:or|and|ou|et|o|y|e) ")
OLDEST = 100


@dataclass
class StructureTables:
    """A structure, and where each of its parts was read, for errors that only the priors bring to light."""

    structure: Structure
    group_rows: dict[str, Row]
    named: dict[str, tuple[Row, str]]  # the first cell that names each parameter, even in a row that is left out
    warnings: list[str]


@dataclass
class _Amounts:
    """Reads the cells that hold a number or a parameter's name, and keeps each name to one meaning."""

    parameters: dict[str, Parameter]
    cells: dict[str, tuple[Row, str]] = field(default_factory=dict)

    def read(self, row: Row, column: str, default: float | None = None) -> Amount:
        kind, text = KINDS["share" if column == "size" else column], row.text(column)
        if not text:
            if default is None:
                raise row.error(column, "the cell is empty", "Give a number, or the name of a parameter.")
            return default
        if not text[0].isalpha():
            number, valid = row.number(column) or 0.0, kind(column)
            if not valid.allows(number):
                fix = "Write a percentage as 0.084 or 8.4%." if valid.high == 1 < number else "Correct it."
                raise row.error(column, f"it is {number:g}, but must be {valid.valid_range}", fix)
            return number
        name = _name(row, column, text)
        if self.parameters.setdefault(name, kind(name)) != kind(name):
            problem = f"{name} is already another kind of parameter"
            raise row.error(column, problem, "Give this one a name of its own, and a row in the priors.")
        self.cells.setdefault(name, (row, column))
        return name


def read_structure_table(file: File, kind: str) -> InputTable:
    return read_table(file, kind, COLUMNS[kind], REQUIRED[kind], own_units=OWN_UNITS)


def read_structure(files: Mapping[str, File], family: Family = general.FAMILY) -> StructureTables:
    tables = {kind: read_structure_table(files[kind], kind) for kind in STRUCTURE_TABLES}
    amounts = _Amounts({one.name: one for one in family.always})
    groups, rows, left_out = _read_groups(tables["groups"], amounts, family)
    partnerships = _read_partnerships(tables["partnerships"], groups, left_out, amounts)
    mistakes = Mistakes()
    for group in groups:
        with mistakes:
            if not any(group.name in (*one.population, *one.partner) for one in partnerships):
                fix = f"Name it in a row of {tables['partnerships'].place}, or set include to no."
                raise rows[group.name].error("group", f"{group.name} has no partners", fix)
    mistakes.raise_any()
    warnings = [warning for table in tables.values() for warning in table.warnings]
    return StructureTables(Structure(tuple(groups), tuple(partnerships)), rows, amounts.cells, warnings)


def read_structure_priors(
    file: File, model: Model, tables: StructureTables, spreads: Container[str] = ()
) -> priors.Priors:
    """The priors may keep the rows of a group that was left out or deleted."""
    given = {as_name(row.text("parameter")) for row in priors.read_prior_table(file)}
    mistakes = Mistakes()
    for name, (row, column) in tables.named.items():
        with mistakes:
            if name in model.by_name and name.replace("_", "") not in {one.replace("_", "") for one in given}:
                hints = [f"Did you mean {near!r}?" for near in get_close_matches(name, given - set(model.by_name), 1)]
                fix = " ".join([*hints, f"Add a row for it to {file.path}, or put a number here."])
                raise row.error(column, f"{name} has no prior", fix)
    mistakes.raise_any()

    def is_spare(row: Row) -> bool:
        name = as_name(row.text("parameter"))
        if name in model.by_name or not name:
            return False
        if name not in tables.named:
            wanting = [one.name for one in model.parameters if one.name not in given or isinstance(one, Series)]
            if get_close_matches(name, wanting, cutoff=0.9):  # a misspelling, which is an error
                return False
            row.warn("parameter", f"no group or partnership uses {name}, so this row is left out")
        return True

    found = priors.read_priors(file, model, is_spare, spreads)
    medians = {prior.column: float(prior.quantile(np.array([0.5]))[0]) for prior in found.rows}
    for sex in SEXES:
        with mistakes:
            _check_room_for_the_rest(tables, sex, medians)
    mistakes.raise_any()
    return replace(found, warnings=(*tables.warnings, *found.warnings))


def _read_groups(
    table: InputTable, amounts: _Amounts, family: Family
) -> tuple[list[Group], dict[str, Row], list[Group]]:
    """Returns the groups that are included, each one's row, and those that are left out."""
    included: list[Group] = []
    left_out: list[Group] = []
    rows: dict[str, Row] = {}
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            group = _read_group(row, amounts, family)
            if (first := rows.setdefault(group.name, row)) is not row:
                raise row.error("group", f"{group.name} is also in row {first.index}", "Rename or remove one.")
            (included if row.is_yes("include", True) else left_out).append(group)
    mistakes.raise_any()

    ages = Structure(tuple(included), ()).bands
    if len(included) > limits.GROUPS or len(ages) > limits.AGE_BANDS:
        problem = f"has more than the limit of {limits.GROUPS} groups or {limits.AGE_BANDS} age bands"
        raise HivcalError(problem, fix="Merge some.", file=table.place)
    for group in (*included, *left_out):
        with mistakes:
            if clashes := [label for label in group.labels if label in rows]:
                raise rows[group.name].error("labels", f"{clashes[0]} is a group's name", "Choose another label.")
    for sex in SEXES:
        with mistakes:
            rest = _rest_of(sex, [group for group in included if group.sex == sex], rows, table)
            included = [replace(rest, share=None) if group is rest else group for group in included]
            _check_rest(rest, rows[rest.name], every_age=Ages(FIRST_AGE, (family.bands or ages)[-1].end))
    for group in included:
        with mistakes:
            _check_source(group, included, rows[group.name])
    mistakes.raise_any()
    return included, rows, left_out


def _read_group(row: Row, amounts: _Amounts, family: Family) -> Group:
    names = [as_name(other.text("group")) for other in row.table] if row.text("recruited_from") else []
    return Group(
        name=_label(row, "group", row.text("group"), family),
        sex=read_label(row, "sex", SEXES),
        bands=_read_ages(row, family),
        share=None if as_name(row.text("size")) in RESTS else amounts.read(row, "size"),
        turnover=amounts.read(row, "turnover", 0.0),
        recruited_from=_group_named(row.text("recruited_from"), names),
        recruits_with_hiv=amounts.read(row, "recruits_with_hiv", 1.0),
        care=amounts.read(row, "care", 1.0),
        is_key=row.is_yes("key_population", False),
        labels=tuple(_label(row, "labels", word, family) for word in re.findall(r"[^\s,;]+", row.text("labels"))),
    )


def _read_ages(row: Row, family: Family) -> tuple[Ages, ...]:
    fix = "Write one band, such as 15-49 or 15+, or several in order, such as 15-24 25-49 50+."
    bands = []
    for word in standard_labels(row.text("ages")).split() or [""]:
        match = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3})|\+)", word)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise row.error("ages", f"{word!r} is not an age band", fix)
        if int(match[1]) < FIRST_AGE or int(match[2] or match[1]) > OLDEST:
            raise row.error("ages", f"{word} is outside the model's ages", f"Keep within {FIRST_AGE} to {OLDEST}.")
        bands.append(Ages(int(match[1]), int(match[2]) + 1 if match[2] else math.inf))
    for younger, older in pairwise(bands):
        if younger.end != older.start:
            raise row.error("ages", f"{older.label} doesn't start where {younger.label} ends", fix)
    if family.bands and (
        bands[-1].end not in {band.end for band in family.bands} or bands[0].start > family.bands[-1].start
    ):
        fix = f"End them where a five-year band does, as 18-49 or 20+ do. The oldest is {family.bands[-1].label}."
        raise row.error("ages", "these ages divide one of the model's own bands", fix)
    return tuple(bands)


def _rest_of(sex: str, groups: list[Group], rows: Mapping[str, Row], table: InputTable) -> Group:
    """The group that says `rest`, or else the largest of some fixed shares that add up to 1."""
    if not groups:
        raise HivcalError(f"has no group of {sex}", fix=f"Add one, with the size {REST}.", file=table.place)
    rests = [group for group in groups if group.share is None]
    if len(rests) > 1:
        problem = f"{rests[0].name}, in row {rows[rests[0].name].index}, already has the rest of the {sex}"
        raise rows[rests[1].name].error("size", problem, "Give this group a share.")
    if rests:
        return rests[0]
    shares = {group: group.share for group in groups if isinstance(group.share, float)}
    fix = f"Write {REST} as the size of the group that has everyone else."
    if len(shares) < len(groups):
        raise rows[groups[0].name].error("size", f"the shares of the {sex} needn't add up to 1", fix)
    largest = max(shares, key=shares.__getitem__)
    if not math.isclose(sum(shares.values()), 1, abs_tol=1e-6):
        problem = f"the shares of the {sex} add up to {sum(shares.values()):.6g}, not 1"
        raise rows[largest.name].error("size", problem, fix)
    return largest


def _check_rest(rest: Group, row: Row, every_age: Ages) -> None:
    if rest.ages != every_age:
        problem = f"{rest.name} has the rest of the {rest.sex}, but not at every age"
        raise row.error("ages", problem, f"Make its ages cover {every_age.label}.")
    if rest.turnover:
        problem = f"{rest.name} has the rest of the {rest.sex}, so the other groups' turnover decides its own"
        raise row.error("turnover", problem, "Leave this cell empty.")


def _check_source(group: Group, groups: list[Group], row: Row) -> None:
    if not group.recruited_from:
        return
    others = {other.name: other for other in groups if other.sex == group.sex and other is not group}
    if group.share is None:
        raise row.error("recruited_from", f"{group.name} has the rest of the {group.sex}", "Leave this cell empty.")
    if group.recruited_from not in others:
        raise row.locate(unknown(f"other group of {group.sex}", group.recruited_from, others), "recruited_from")
    if group.ages not in others[group.recruited_from].ages:
        problem = f"{group.recruited_from} doesn't have all the ages of {group.name}"
        raise row.error("recruited_from", problem, "Widen its ages, or leave this cell empty.")


def _check_room_for_the_rest(tables: StructureTables, sex: str, medians: Mapping[str, float]) -> None:
    structure = tables.structure
    for band in structure.bands:
        groups = [group for group in structure.risk_groups if group.sex == sex and band in group.ages]
        shares = {g.name: medians[g.share] if isinstance(g.share, str) else g.share or 0.0 for g in groups}
        if sum(shares.values()) >= 1:
            parts = ", ".join(f"{name} {share:.3g}" for name, share in shares.items())
            problem = f"the shares of the {sex} aged {band.label} add up to {sum(shares.values()):.3g} ({parts})"
            fix = f"Lower them or their priors, to leave room for {structure.rest_of(sex).name}."
            raise tables.group_rows[max(shares, key=shares.__getitem__)].error("size", problem, fix)
        if empty := [name for name, share in shares.items() if share == 0]:
            raise tables.group_rows[empty[0]].error("size", "the group is empty", "Set include to no instead.")


def _read_partnerships(
    table: InputTable, groups: list[Group], left_out: list[Group], amounts: _Amounts
) -> list[Partnership]:
    """A row is left out with the groups on either of its sides."""
    structure = Structure(tuple(groups), ())
    members: dict[str, list[str]] = {label: [] for group in left_out for label in (group.name, *group.all_labels)}
    members |= structure.group_labels | {group.name: [group.name] for group in groups}
    partnerships: list[Partnership] = []
    first_rows: dict[tuple[str, frozenset[str]], Row] = {}
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            partnership = _read_partnership(row, members, amounts)
            if not (partnership.population and partnership.partner):
                continue
            _check_sides(row, partnership, structure)
            for pair in product(partnership.population, partnership.partner):
                if (first := first_rows.setdefault((partnership.name, frozenset(pair)), row)) is not row:
                    problem = f"row {first.index} already has {partnership.name} partnerships of {' with '.join(pair)}"
                    raise row.error("partnership", problem, "Remove one, or add a word to this one's name.")
            partnerships.append(partnership)
    mistakes.raise_any()
    if len(partnerships) > limits.PARTNERSHIPS:
        raise HivcalError(f"has more than the limit of {limits.PARTNERSHIPS} rows", fix="Merge some.", file=table.place)
    return partnerships


def _read_partnership(row: Row, members: Mapping[str, list[str]], amounts: _Amounts) -> Partnership:
    act = row.choice("act", ACTS, synonyms=ACT_SYNONYMS)
    partnership = Partnership(
        name=" ".join(_name(row, "partnership", word) for word in row.text("partnership").split() or [""]),
        population=_read_side(row, "population", members),
        partner=_read_side(row, "partner", members),
        act=act,
        partners=amounts.read(row, "partners"),
        acts=amounts.read(row, "acts"),
        trend=amounts.read(row, "trend", 1.0),
        condom_use=amounts.read(row, "condom_use", 0.0),
        age_gap=amounts.read(row, "age_gap") if row.text("age_gap") else None,
    )
    if act == "injection" and partnership.condom_use:
        fix = "Leave it empty, and count only shared injections in acts."
        raise row.error("condom_use", "condoms don't protect an injection", fix)
    return partnership


def _group_named(text: str, names: Collection[str]) -> str:
    """`Sex workers` is the group of that name, or else `fsw`."""
    return as_name(text) if as_name(text) in names else label_among(text, names) or as_name(text)


def _read_side(row: Row, column: str, members: Mapping[str, list[str]]) -> tuple[str, ...]:
    parts = [part.strip() for part in LIST_SEPARATOR.split(row.text(column).lower()) if part.strip()]
    names = [_group_named(part, members) for part in parts]
    if not names:
        raise row.error(column, "the cell is empty", "Name a group, a sex or a label.")
    for name in names:
        if name not in members:
            error = unknown("group", name, members)
            raise row.error(column, error.problem, f"{error.fix} Put `or` between several.")
    return tuple(sorted({group for name in names for group in members[name]}))


def _check_sides(row: Row, partnership: Partnership, structure: Structure) -> None:
    one, other = set(partnership.population), set(partnership.partner)
    if one != other and one & other:
        fix = "Give the two sides the same groups, or none in common. Use several rows if need be."
        raise row.error("partner", f"only some groups are on both sides ({', '.join(sorted(one & other))})", fix)
    sexes = {frozenset(structure.by_name[name].sex for name in pair) for pair in product(one, other)}
    if partnership.act == "vaginal" and sexes != {frozenset(SEXES)}:
        raise row.error("act", "vaginal sex needs women on one side and men on the other", "Change it, or the sides.")


def _name(row: Row, column: str, text: str) -> str:
    if not NAME.fullmatch(name := as_name(text)):
        problem = f"{text!r} can't be a name" if text else "the cell is empty"
        raise row.error(column, problem, "Use the letters a to z, digits and underscores, and start with a letter.")
    return name


def _label(row: Row, column: str, text: str, family: Family) -> str:
    label = _name(row, column, text)
    if label in family.reserved_labels or label.startswith("non_"):
        raise row.error(column, f"{label} has a meaning of its own among the populations", "Choose another name.")
    return label
