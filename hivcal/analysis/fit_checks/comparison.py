"""Several runs side by side, from their tables alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from hivcal.analysis.fit_checks.changes import RELATION, TARGET, changes_between
from hivcal.analysis.summaries import KEY_INDICATORS
from hivcal.errors import HivcalError
from hivcal.store.layout import ECONOMICS, FIT
from hivcal.store.run import Run

FACTS = ("study", "model", "method", "survey_error", "size", "ess", "converged", "fits_data")
FACTS_IN_WORDS = ("verdict", "fit_verdict")
OUTPUTS = (*KEY_INDICATORS, "infections", "deaths")  # no running total, as models start in different years
EVIDENCE = ("log_evidence", "log_evidence_error")
INTERVAL = ["median", "lower", "upper"]
MEASURE = ["scenario", "variant", "indicator", "population", "versus", "partnership", "from_year", "to_year", "result"]
MOST_NAMED = 5


class Comparison:
    """Each table has a `run` column, and holds what at least two of the runs have."""

    def __init__(self, runs: Sequence[Run], year: float | None = None) -> None:
        self.runs = dict(zip(_labels([run.path for run in runs]), runs, strict=True))
        self.year = self._shared_year(year)
        self.page: Path | None = None  # if one was written

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        columns = (*FACTS, *EVIDENCE, *FACTS_IN_WORDS)
        rows = [[label, *(getattr(run.record, name) for name in columns)] for label, run in self.runs.items()]
        return pd.DataFrame(rows, columns=["run", *columns], dtype=object)

    @cached_property
    def bands(self) -> pd.DataFrame:
        """The key outputs, year by year."""
        tables = {}
        for label, run in self.runs.items():
            bands = run.table("bands")
            is_key = bands.indicator.isin(OUTPUTS) & (bands.versus == "")
            tables[label] = bands.loc[is_key, ["indicator", "population", "year", "is_proportion", *INTERVAL]]
        shared = _shared(tables, ["indicator", "population"])
        order = shared.assign(rank=shared.indicator.map(OUTPUTS.index), is_part=shared.population != "all")
        return shared.loc[order.sort_values(["rank", "is_part", "population"], kind="stable").index]

    @cached_property
    def outputs(self) -> pd.DataFrame:
        """The key outputs in `year`."""
        return self.bands[self.bands.year == self.year].reset_index(drop=True)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Only runs of one model share a parameter, as one name may mean two things in two models."""
        columns = ["parameter", *INTERVAL, "prior_lower", "prior_upper"]
        tables = {label: run.parameters[columns].assign(model=run.record.model) for label, run in self.runs.items()}
        return _shared(tables, ["model", "parameter"])

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """Each scenario's own choice of result. A shared measure keeps any population that only one run has."""
        tables = {}
        for label, run in self.runs.items():
            parts = [
                result.summary[result.summary.result == result.entry.result].assign(scenario=name)
                for name, result in run.scenarios.items()
            ]
            table = pd.concat(parts) if parts else pd.DataFrame()
            texts = [column for column in MEASURE if not column.endswith("_year")]
            table = table.reindex(columns=[*MEASURE, *INTERVAL]).astype(dict.fromkeys(texts, "str"))
            tables[label] = table.fillna({"partnership": ""})  # which the first release didn't have
        return _shared(tables, [column for column in MEASURE if column != "population"])

    @cached_property
    def economics(self) -> pd.DataFrame:
        """Each option's discounted extra cost and DALYs averted."""
        columns, tables = ["option", "outcome", "mean", *INTERVAL], {}
        for label, run in self.runs.items():
            tables[label] = pd.DataFrame(columns=columns)
            if ECONOMICS in run.record.derived:
                wanted = "discounted and option != 'baseline' and outcome in ('extra_cost', 'dalys_averted')"
                tables[label] = run.economics.summary.query(wanted)[columns]
        return _shared(tables, ["option", "outcome"])

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The fitted targets, relations, priors and other files in which each run differs from the first."""
        (_, first), *others = self.runs.items()
        rows = [(label, *change) for label, run in others for change in changes_between(first, run)]
        return pd.DataFrame(rows, columns=["run", "kind", "row", "change"])

    @cached_property
    def moves(self) -> pd.DataFrame:
        """Each run's key outputs against the first's, furthest first. `shift` is in widths of the first's interval."""
        first, keys = next(iter(self.runs)), ["indicator", "population"]
        before = self.outputs[self.outputs.run == first].assign(width=lambda table: table.upper - table.lower)
        before = before.rename(columns={"median": "before"})[[*keys, "before", "width"]]
        table = self.outputs[self.outputs.run != first].merge(before, on=keys)
        table["shift"] = (table["median"] - table.before) / table.width.where(table.width > 0)
        columns = ["run", *keys, "is_proportion", "before", "median", "shift"]
        return table.sort_values("shift", key=abs, ascending=False, kind="stable")[columns].reset_index(drop=True)

    @cached_property
    def notes(self) -> list[str]:
        """What could mislead."""
        notes = []
        if rows := self._rows_behind_evidences():
            more = f"; and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else ""
            notes.append(
                "These runs were fitted to different data or constraints, so their log evidences can't be compared. "
                f"The rows that differ: {'; '.join(rows[:MOST_NAMED])}{more}."
            )
        differing = []
        for name in self.scenarios.scenario.unique():
            entries = [run.record.scenarios[name] for run in self.runs.values() if name in run.record.scenarios]
            if len({entry.digest for entry in entries}) > 1:
                differing.append(name)
        if differing:
            notes.append(f"These scenarios aren't the same file in every run: {', '.join(differing)}.")
        for label, run in self.runs.items():
            if stale := [name for name in run.stale if FIT not in run.stale]:
                notes.append(f"In {label}, these are stale: {', '.join(stale)}. Run hivcal update.")
        return notes

    def _rows_behind_evidences(self) -> list[str]:
        """Those that differ. Models and priors may, as that is what evidences are compared for."""
        runs = [run for run in self.runs.values() if run.record.log_evidence is not None]
        changes = (change for run in runs[1:] for change in changes_between(runs[0], run))
        return list(dict.fromkeys(row for kind, row, _ in changes if kind in (TARGET, RELATION)))

    @property
    def info(self) -> dict[str, object]:
        """Everything but the bands, as plain lists."""
        names = ("outputs", "parameters", "scenarios", "economics", "changes", "moves")
        tables = {name: getattr(self, name).to_dict("records") for name in names}
        page = str(self.page) if self.page else None
        return {
            "year": self.year,
            "runs": self.verdicts.to_dict("records"),
            **tables,
            "notes": self.notes,
            "page": page,
        }

    def _shared_year(self, wanted: float | None) -> float:
        """By default, the last that all the runs have data up to."""
        years = set.intersection(*(set(run.table("bands", columns=["year"]).year) for run in self.runs.values()))
        if not years:
            raise HivcalError("these runs have no year in common", fix="Compare runs of the same period.")
        if wanted is None:
            latest = min(run.record.headline_year or max(years) for run in self.runs.values())
            return float(max((year for year in years if year <= latest), default=min(years)))
        if wanted not in years:
            fix = f"Give a whole year from {min(years):.10g} to {max(years):.10g}."
            raise HivcalError(f"not all of these runs have outputs for {wanted:.10g}", fix=fix)
        return float(wanted)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.runs)}>"


def _labels(paths: Sequence[Path]) -> list[str]:
    """The folders' names, or their paths where names aren't enough."""
    names = Counter(path.resolve().name for path in paths)
    labels = [path.resolve().name if names[path.resolve().name] == 1 else str(path) for path in paths]
    return [label if label not in labels[:index] else f"{label} ({index + 1})" for index, label in enumerate(labels)]


def _shared(tables: Mapping[str, pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    table = pd.concat(tables, names=["run"]).reset_index("run").reset_index(drop=True)
    return table[table.groupby(keys, dropna=False).run.transform("nunique") > 1].reset_index(drop=True)
