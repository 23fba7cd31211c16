"""Which rows of data and which priors differ between two runs, from the runs' own tables."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from hivcal.store.layout import INPUTS
from hivcal.store.run import Run
from hivcal.store.sources import SIDE_TABLES, Sources

TARGET, RELATION, PRIOR, FILE = "target", "relation", "prior", "file"
SEEN_OTHERWISE = ("study", "targets", "equations", "scenarios", *SIDE_TABLES)  # inputs, or ones that no fit depends on
SUBJECT = ("indicator", "population", "versus", "partnership", "site", "from_year", "year")
# All in a fitted row that enters the likelihood or a constraint, with its value in a run that has no such column.
FIGURES = {
    **dict.fromkeys(("likelihood", "estimate", "n", "sd", "shape", "dispersion", "min", "max", "any_of"), ""),
    **dict.fromkeys(("weight", "sensitivity", "specificity"), "1"),
    **dict.fromkeys(("error_group", "extra_sd"), ""),
    "data_kind": "survey",
}
OF_A_PRIOR = {"distribution": "", "prior_median": "", "prior_lower": "", "prior_upper": ""}
Entry = tuple[str, tuple[str, ...]]  # a row's name, and its figures as text


def changes_between(before: Run, after: Run) -> Iterator[tuple[str, str, str]]:
    """Each is a kind of row, the row's name, and what became of it.

    Only fitted targets and sampled priors are told row by row. Any other table, or the model, is named as a file.
    """
    yield from _changes(TARGET, _targets(before), _targets(after), list(FIGURES))
    yield from _changes(RELATION, _relations(before), _relations(after), [])
    if before.record.model != after.record.model:
        return
    old, new = (_entries(run.parameters, ["parameter"], OF_A_PRIOR) for run in (before, after))
    priors = list(_changes(PRIOR, old, new, [name.removeprefix("prior_") for name in OF_A_PRIOR]))
    yield from priors
    if before.record.checksums and after.record.checksums:  # which the first release lacks
        ours, theirs = (
            _files(run, (*SEEN_OTHERWISE, "priors") if priors else SEEN_OTHERWISE) for run in (before, after)
        )
        for name in (name for name in ours | theirs if ours.get(name) != theirs.get(name)):
            yield FILE, name, "added" if name not in ours else "edited" if name in theirs else "removed"


def _files(run: Run, left_out: Sequence[str]) -> dict[str, str]:
    """The checksums of its inputs."""
    inputs = {name.removeprefix(INPUTS): one for name, one in run.record.checksums.items() if name.startswith(INPUTS)}
    return {name: one for name, one in inputs.items() if Path(name.partition("/")[0]).stem not in left_out}


def _targets(run: Run) -> list[Entry]:
    targets = run.targets
    is_held_out = targets.get("held_out", pd.Series(False, targets.index))
    return _entries(targets[(targets.use == "fit") & ~is_held_out], SUBJECT, FIGURES)


def _relations(run: Run) -> list[Entry]:
    return [(" ".join(str(text).split()), ()) for text in (Sources(run).study_entries or {}).get("relations", [])]


def _entries(table: pd.DataFrame, naming: Sequence[str], figures: Mapping[str, str]) -> list[Entry]:
    return [
        (
            ", ".join(filter(None, (_as_text(row.get(column, "")) for column in naming))),
            tuple(_as_text(row.get(column, default)) for column, default in figures.items()),
        )
        for row in table.to_dict("records")
    ]


def _as_text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.7g}" if isinstance(cell, float) else str(cell)


def _changes(kind: str, before: list[Entry], after: list[Entry], columns: list[str]) -> Iterator[tuple[str, str, str]]:
    """Rows that are in both are set aside. The rest are paired by name, in their order."""
    left: dict[str, tuple[list, list]] = defaultdict(lambda: ([], []))
    for side, entries in enumerate([Counter(before) - Counter(after), Counter(after) - Counter(before)]):
        for name, figures in entries.elements():
            left[name][side].append(figures)
    for name, sides in left.items():
        for old, new in zip_longest(*sides):
            if old is None or new is None:
                yield kind, name, "added" if old is None else "removed"
                continue
            cells = [(column, *pair) for column, *pair in zip(columns, old, new, strict=True) if pair[0] != pair[1]]
            yield kind, name, ", ".join(f"{column} from {a or 'empty'} to {b or 'empty'}" for column, a, b in cells)
