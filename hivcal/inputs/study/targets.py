"""The table of targets, and the checks that look across its rows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.resources import files
from itertools import pairwise

import numpy as np

from hivcal.engine import Model
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs import limits
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.tables import InputTable, Row, as_name, read_table
from hivcal.inputs.study import surveys
from hivcal.inputs.study import target_columns as columns
from hivcal.inputs.study.prior import Priors
from hivcal.inputs.study.spreads import SPREAD_COLUMNS, check_spread, spread_named_in
from hivcal.inputs.study.target import RECIPROCAL, Target
from hivcal.inputs.study.target_columns import COLUMNS, LEVELS, NEEDS, USES
from hivcal.inputs.study.target_people import holds_labels, label_columns
from hivcal.inputs.study.target_rows import Origin, read_row

__all__ = ["COLUMNS", "LEVELS", "NEEDS", "Origin", "Target", "Targets", "read_target_table", "read_targets"]


@dataclass(frozen=True)
class Targets:
    """The rows are sorted by year and then by name, so the order of the table changes no result."""

    rows: tuple[Target, ...]
    warnings: tuple[str, ...] = ()
    origins: tuple[Origin, ...] = field(default=(), compare=False, repr=False)  # one for each row, if they were read
    table: InputTable | None = field(default=None, compare=False, repr=False)
    spreads: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False, repr=False)  # by parameter and set

    @property
    def fitted(self) -> list[Target]:
        return [target for target in self.rows if target.use == "fit"]

    @property
    def stops(self) -> set[float]:
        """The years at which a fit looks at the model. Any run that stops at them has the fit's own time grid."""
        return {year for target in self.fitted for year in (target.year, target.from_year) if not math.isnan(year)}

    def with_priors(self, priors: Priors) -> Targets:
        """Each spread that names a parameter gets that prior's median. If the prior is fixed, nothing is learned."""
        mistakes, rows, checked = Mistakes(), [], set()
        for target, origin in zip(self.rows, self.origins, strict=True):
            name = target.spread_parameter
            if name and name not in checked:
                checked.add(name)
                with mistakes:
                    check_spread(name, priors.by_column, origin.row, target.form.spread)
            if name in priors.by_column and not mistakes.found:
                target = target.given(float(priors.by_column[name].quantile(np.array(0.5))))
            rows.append(replace(target, spread_from="") if name in priors.fixed else target)
        mistakes.raise_any()
        return replace(self, rows=tuple(rows))

    def given(self, sets: ParameterSets) -> Targets:
        """Each learned spread gets its median in these sets. `in_each_set` then has its value in each."""
        spreads = {row.spread_parameter: sets[row.spread_parameter] for row in self.rows if row.has_learned_spread}
        medians = {name: float(np.median(values)) for name, values in spreads.items()}
        rows = (row.given(medians[row.spread_parameter]) if row.has_learned_spread else row for row in self.rows)
        return replace(self, rows=tuple(rows), spreads=spreads)

    def in_each_set(self, row: int, sets: np.ndarray | slice = slice(None)) -> Target:
        """The row, with an array for a learned spread: its value in each of these of the sets that were `given`."""
        target = self.rows[row]
        if target.spread_parameter in self.spreads:
            return target.given(self.spreads[target.spread_parameter][sets])
        return target

    def joined(self, more: Iterable[tuple[Target, Row]]) -> Targets:
        """With rows that come from another of the study's tables."""
        pairs = [*zip(self.rows, self.origins, strict=True), *((one, Origin(row, has_unit=True)) for one, row in more)]
        pairs.sort(key=lambda pair: pair[0].year)
        return replace(self, rows=tuple(one for one, _ in pairs), origins=tuple(origin for _, origin in pairs))

    def held_out_after(self, year: float) -> Targets:
        years = [target.year for target in self.fitted]
        if not years or not min(years) <= year < max(years):
            fix = f"The fitted rows run from {min(years):.10g} to {max(years):.10g}." if years else "No row is fitted."
            left = "to fit" if years and year < min(years) else "to hold out"
            raise HivcalError(f"holding out the rows after {year:.10g} leaves nothing {left}", fix=fix)
        # Alternatives go together, as the earlier ones alone would be a stricter constraint than was asked for.
        late_alternatives = {target.any_of for target in self.fitted if target.any_of and target.year > year}

        def is_held_out(target: Target) -> bool:
            return target.use == "fit" and (target.year > year or target.any_of in late_alternatives)

        rows = (replace(row, use="validate", held_out=True) if is_held_out(row) else row for row in self.rows)
        return replace(self, rows=tuple(rows))


@dataclass(frozen=True)
class NamedSpreads:
    """The parameters that a table's sds and dispersions name. It is read only if asked, which few studies do."""

    file: File

    def __contains__(self, name: object) -> bool:
        return name in self._names

    @cached_property
    def _names(self) -> set[str]:
        names = set()
        with suppress(HivcalError):  # which is raised when the targets are read
            for row in read_target_table(self.file):
                with suppress(HivcalError):
                    names |= {spread_named_in(row, column).removeprefix(RECIPROCAL) for column in SPREAD_COLUMNS}
        return names - {""}


def read_target_table(
    file: File, model: Model | None = None, may_be_empty: bool = True, own_names_only: bool = False
) -> InputTable:
    """With a model, columns of its labels, such as `sex`, are read too."""
    table = read_table(
        file,
        "targets",
        COLUMNS if own_names_only else (*COLUMNS, columns.WHOLE_INTERVAL),
        required=("indicator", "year"),
        synonyms={} if own_names_only else columns.HEADER_SYNONYMS,
        claims=partial(_claims, model),
        may_be_empty=may_be_empty,
    )
    for column in label_columns(table):
        table.header.warn(column, "this column is read as part of the population", "If it isn't, rename it `notes`.")
    return table


def _claims(model: Model | None, header: str, texts: set[str]) -> bool:
    if not header and {as_name(text) for text in texts} <= {*USES, *NEEDS, "%"}:
        return True
    return model is not None and holds_labels(model, header, texts)


def read_targets(file: File, model: Model, first_year: float, last_year: float, may_be_empty: bool = False) -> Targets:
    table = read_target_table(file, model, may_be_empty)
    try:
        return _targets_in(table, model, first_year, last_year, _is_published(file))
    except HivcalError as error:
        # A column named `value` or `lower` may be something else. If the table is sound without it, that is a doubt.
        guessed = {*table.synonyms, columns.WHOLE_INTERVAL} & set(table.columns)
        if error.column not in guessed or not _stands_without(table, guessed):
            raise
        with suppress(HivcalError):
            plain = read_target_table(file, model, may_be_empty, own_names_only=True)
            plain.warn(
                f"row {error.row}, under {table.synonyms.get(error.column, error.column)}: {error.problem}", error.fix
            )
            return _targets_in(plain, model, first_year, last_year, False)
        raise


def _is_published(file: File) -> bool:
    """A bundled table gives each survey the weight that its paper does, which is no slip of the user's."""
    bundled = (path for path in files("hivcal.targets").iterdir() if path.name.endswith(".csv"))
    return any(path.read_bytes() == file.content for path in bundled)


def _stands_without(table: InputTable, guessed: set[str]) -> bool:
    """Whether each row has something to fit in its other columns."""
    others = {"min", "max", "n", "likelihood"} - guessed
    return all(any(map(row.text, others)) for row in table)


def _targets_in(table: InputTable, model: Model, first_year: float, last_year: float, is_published: bool) -> Targets:
    found: dict[str, tuple[Target, Row]] = {}
    origins: dict[int, Origin] = {}
    spellings: dict[tuple[str, str], str] = {}
    mistakes = Mistakes()
    for row in table:
        with mistakes:
            targets, origins[row.index] = read_row(row, model, first_year, last_year)
            # `Kisumu` and `KISUMU` are one site, under the first spelling.
            site, error_group, any_of = (
                spellings.setdefault((column, as_name(row.text(column))), row.text(column))
                for column in ("site", "error_group", "any_of")
            )
            targets = [replace(target, site=site, error_group=error_group, any_of=any_of) for target in targets]
            rows = [found.setdefault(repr(tuple(vars(target).values())), (target, row))[1] for target in targets]
            if repeated := [first.index for first in rows if first is not row]:
                fix = "If they are different surveys, give each its own source or site."
                row.warn(None, f"this repeats row {repeated[0]}, and counts once", fix)
        if len(found) > limits.TARGETS:
            raise HivcalError(f"has more than the limit of {limits.TARGETS:,} targets", file=table.place)
    _check_sites(found.values(), mistakes)
    mistakes.raise_any()
    _check_alternatives(found.values())
    if table.body and not found:
        raise HivcalError("no row has an estimate", fix="Fill in at least one.", file=table.place)
    _warn_of_implied_repeats(table)
    for target, row in found.values():
        if target.has_likelihood and "n" in NEEDS[target.likelihood] and not is_published:
            width = target.ci_high - target.ci_low
            surveys.check_design_effect(row, target.estimate, width, origins[row.index].rounding)
    ordered = [found[key] for key in sorted(found, key=lambda key: (found[key][0].year, key))]
    places = tuple(origins[row.index] for _, row in ordered)
    return Targets(tuple(target for target, _ in ordered), tuple(table.warnings), places, table)


def _warn_of_implied_repeats(table: InputTable) -> None:
    """People leave a cell empty to mean the one above, and so does a merged cell once it is saved as CSV."""
    defaults = {"population": "all", "unit": "a plain number", **dict.fromkeys(label_columns(table), "all")}
    if any(as_name(row.text("use")) == "fit" for row in table):
        defaults["use"] = "fit"
    for above, row in pairwise(table):
        for column, default in defaults.items():
            if row.text(column) or as_name(above.text(column)) in ("", default):
                continue
            if row.text("indicator") == above.text("indicator"):
                problem = f"this is empty, so it is read as {default}, and not as the {above.text(column)} above it"
                row.warn(column, problem, "Fill it in.")


def _check_sites(found: Iterable[tuple[Target, Row]], mistakes: Mistakes) -> None:
    """An offset has one sd, which is its group's."""
    firsts: dict[tuple[str, str], tuple[Target, Row]] = {}
    for target, row in found:
        first, first_row = firsts.setdefault((target.subject, target.site), (target, row))
        with mistakes:
            if target.site and target.error_group != first.error_group:
                problem = f"row {first_row.index} shares this row's site, {target.site}, but not its error group"
                raise row.error("error_group", problem, "Give both the same group, or different sites.")


def _check_alternatives(found: Iterable[tuple[Target, Row]]) -> None:
    """Rows that share an `any_of` are constraints and nothing else, and are fitted all together or not at all."""
    named: dict[str, list[tuple[Target, Row]]] = {}
    for target, row in found:
        if target.any_of:
            named.setdefault(target.any_of, []).append((target, row))
    mistakes = Mistakes()
    for name, members in named.items():
        first, first_row = members[0]
        with mistakes:
            for target, row in members:
                if math.isnan(target.min) and math.isnan(target.max):
                    raise row.error("any_of", "this row has no min or max to meet", "Give one, or leave any_of empty.")
                if target.likelihood != "none":
                    fix = "Put none under likelihood, and give the survey a row of its own."
                    raise row.error("any_of", "a row that is one of several alternatives can't have a likelihood", fix)
                if target.use != first.use:
                    problem = f"row {first_row.index} shares this row's any_of, {name}, but not its use"
                    raise row.error("use", problem, "Give both the same use.")
            if len(members) == 1:
                fix = "Give the same name to each row that can meet this constraint, or leave it empty."
                raise first_row.error("any_of", f"no other row has the name {name}", fix)
    mistakes.raise_any()
