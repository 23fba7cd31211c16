"""A run folder, opened for reading."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hivcal.errors import HivcalError, unknown
from hivcal.store.arviz_export import to_arviz
from hivcal.store.chunks import Chunk, Chunks
from hivcal.store.layout import ALLOCATION, ECONOMICS, chunk_name, chunk_names, locate
from hivcal.store.record import JsonObject, read_json, record_of
from hivcal.store.tables import read_parquet


def _table(name: str, doc: str) -> Any:
    def read(self: Run | ScenarioResult | Economics | Allocation) -> pd.DataFrame:
        return self.table(name)

    read.__doc__ = doc
    return cached_property(read)


class Run:
    """A run's record and its tables, each read when first asked for. See `docs/reference/run-folder.md`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.info: JsonObject = read_json(self.path)
        self.record = record_of(self.info, self.path)  # the same, with types

    posterior = _table("posterior", "A row for each parameter set. All weigh equally.")
    outputs = _table("outputs", "Each set's indicators, by year and population.")
    targets = _table("targets", "Each target beside the posterior's median and 95% interval.")
    parameters = _table("parameters", "Each sampled parameter's prior beside its posterior.")
    rejections = _table("rejections", "How many draws each constraint was the first to reject.")
    modes = _table("modes", "Each mode's share, parameters and key outputs, if the posterior has several.")
    diagnostics = _table("diagnostics", "R-hat and the effective sample size of parameters and key outputs.")
    stages = _table("stages", "What the sampler did at each stage.")

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The draws that the search accepted."""
        step, present = self.record.steps.sample, set(chunk_names(self.path))
        chunks: Iterable[Chunk | None] = Chunks.of(self.path, step) if step else []
        tables = []
        for index, chunk in enumerate(chunks):
            if chunk:
                tables.append(chunk.table)
            elif chunk_name(index) in present or (step and step.is_done):
                fix = "hivcal status gives the command that mends it."
                raise HivcalError("is missing or damaged", fix=fix, file=self.path / chunk_name(index))
        if not tables:
            raise HivcalError("has no samples", fix="Run hivcal sample or hivcal fit.", file=self.path)
        return pd.concat(tables, ignore_index=True)

    @property
    def scenarios(self) -> dict[str, ScenarioResult]:
        return {name: ScenarioResult(self, name) for name in self.record.scenarios}

    @property
    def economics(self) -> Economics:
        return Economics(self)

    @property
    def allocation(self) -> Allocation:
        return Allocation(self)

    @cached_property
    def stale(self) -> dict[str, str]:
        """Why each result that is out of date is so, by its name: `fit`, `scenarios/NAME`, `economics` and so on."""
        from hivcal.store import freshness  # which reads studies, and is slow to import

        return freshness.stale_results(self)

    @property
    def has_posterior(self) -> bool:
        return self.record.has_posterior

    def require_posterior(self) -> None:
        if not self.has_posterior:
            raise HivcalError("has no posterior yet", fix="hivcal status says what finishes it.", file=self.path)

    def has(self, name: str) -> bool:
        return f"{name}.parquet" in self._files and locate(self.path, f"{name}.parquet").is_file()

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        """Any of the folder's Parquet tables. The options, such as `filters`, go to PyArrow."""
        if f"{name}.parquet" not in self._files:
            raise HivcalError(f"has no table {name!r}", fix="hivcal status says what it holds.", file=self.path)
        return read_parquet(locate(self.path, f"{name}.parquet"), **options)

    @cached_property
    def _files(self) -> set[str]:
        return set(self.record.files)

    def to_arviz(self) -> Any:
        """The run in ArviZ's layout, as an `xarray.DataTree`."""
        return to_arviz(self)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.record.study}, {self.record.status}>"


class ScenarioResult:
    """One scenario's tables."""

    def __init__(self, run: Run, name: str) -> None:
        if name not in run.record.scenarios:
            raise unknown("scenario", name, run.record.scenarios).at(run.path)
        self.run, self.name, self.info = run, name, run.info["scenarios"][name]
        self.entry = run.record.scenarios[name]  # the same as `info`, with types

    summary = _table("summary", "Each measure's paired results, as a median and a 95% interval.")
    trajectories = _table("trajectories", "The baseline, the scenario and their difference, year by year.")
    sensitivity = _table(
        "sensitivity", "Each parameter's share of each result's variance, and its partial correlation."
    )
    reach = _table("reach", "For each draw and goal, the multiplier found and whether it got there.")
    multipliers = _table("multipliers", "For each draw, the multipliers that were solved for or sampled.")
    programmes = _table("programmes", "For each draw, how far each programme's number was missed at worst.")
    regression = _table("regression", "The effect of each predictor, and of each modifier on it.")
    residuals = _table("residuals", "For each draw and sample, the result as simulated and as the regression has it.")
    yearly_shares = _table("yearly_shares", "Shares of each year's infections, by group and by partnership.")
    yearly_infections = _table("yearly_infections", "The same as numbers, and each group's transmitted over acquired.")
    yearly_flows = _table("yearly_flows", "Each year's mean infections, by source, acquirer and partnership.")
    transmissions = _table("transmissions", "For each draw, who infected whom in each kind of partnership.")
    shares = _table("shares", "Each group's share of the infections acquired and transmitted.")
    additional = _table("additional", "The infections that the changes add, by group and by partnership.")
    yearly_additional = _table("yearly_additional", "The same, year by year.")
    paired_transmissions = _table("paired_transmissions", "For each draw, who infected whom with and without changes.")
    fractions = _table("fractions", "The attributable fraction of each cause of infection, under the changes.")

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Each measure in each draw, under the baseline and the scenario."""
        return self.run.table(f"scenarios/{self.name}")

    @property
    def stale(self) -> str:
        """Why it is out of date, if it is."""
        return self.run.stale.get(f"scenarios/{self.name}", "")

    def has(self, name: str) -> bool:
        return self.run.has(f"scenarios/{self.name}/{name}")

    def table(self, name: str) -> pd.DataFrame:
        return self.run.table(f"scenarios/{self.name}/{name}")

    def __repr__(self) -> str:
        return f"<ScenarioResult {self.name} of {self.run.path}>"


class Economics:
    """The tables of a run's economic evaluation. `docs/reference/economics.md` lists their columns."""

    def __init__(self, run: Run) -> None:
        if ECONOMICS not in run.record.derived:
            raise HivcalError("has no economic evaluation", fix="Run hivcal economics.", file=run.path)
        self.run, self.entry = run, run.record.derived[ECONOMICS]
        self.info, self.warnings = self.entry.info, self.entry.warnings

    draws = _table("draws", "Each option's cost, DALYs, infections and deaths in each set.")
    summary = _table("summary", "Their means and intervals, and those of their differences from the baseline.")
    frontier = _table("frontier", "Which options are dominated, and the ICERs of the others.")
    net_benefit = _table("net_benefit", "Each option's net benefit and chance of being best, at each threshold.")
    acceptability = _table("acceptability", "The chance of being best, over a range of thresholds.")
    prices = _table("prices", "The highest unit cost at which each option is still worth it.")
    budget = _table("budget", "Each option's cost and extra cost in each year, undiscounted.")
    items = _table("items", "What each row of the table of costs adds to each option.")
    valuations = _table("valuations", "The table of costs, as it was understood and drawn.")
    information = _table("information", "The value of learning everything, some inputs, or a survey's result.")

    @property
    def stale(self) -> str:
        """Why it is out of date, if it is."""
        return self.run.stale.get(ECONOMICS, "")

    def has(self, name: str) -> bool:
        return self.run.has(f"{ECONOMICS}/{name}")

    def table(self, name: str) -> pd.DataFrame:
        return self.run.table(f"{ECONOMICS}/{name}")

    def __repr__(self) -> str:
        return f"<Economics of {self.run.path}: {len(self.info['options'])} options>"


class Allocation:
    """The tables of a run's budget. `docs/reference/budgets.md` lists their columns."""

    def __init__(self, run: Run) -> None:
        if ALLOCATION not in run.record.derived:
            raise HivcalError("has no allocation of a budget", fix="Run hivcal allocate.", file=run.path)
        self.run, self.entry = run, run.record.derived[ALLOCATION]
        self.info, self.warnings = self.entry.info, self.entry.warnings

    spending = _table("spending", "Each programme's spending and coverage, its range and its marginal cost.")
    draws = _table("draws", "Each set's outcomes under today's, the proportional and the best split.")
    summary = _table("summary", "What each split averts, on the sets that it is judged on.")
    goals = _table("goals", "What the least money attains of each goal.")
    regret = _table("regret", "How far each split falls short of each set's own best.")
    information = _table("information", "What would be gained by knowing an input before choosing.")
    horizon = _table("horizon", "The best split if outcomes are counted to another year.")
    levers = _table("levers", "Each lever's level today, without its programme, and under the best split.")
    yearly = _table("yearly", "Each programme's money in each year.")
    curve = _table("curve", "What proportional splits of other totals avert.")
    programmes = _table("programmes", "The table of programmes, as it was understood.")

    @property
    def scenarios(self) -> list[Path]:
        """Each best split, as a scenario's file."""
        return [self.run.path / file for file in self.entry.files if file.endswith(".toml")]

    @property
    def stale(self) -> str:
        """Why it is out of date, if it is."""
        return self.run.stale.get(ALLOCATION, "")

    def has(self, name: str) -> bool:
        return self.run.has(f"{ALLOCATION}/{name}")

    def table(self, name: str) -> pd.DataFrame:
        return self.run.table(f"{ALLOCATION}/{name}")

    def __repr__(self) -> str:
        return f"<Allocation of {self.run.path}>"


def open_run(path: str | PathLike[str]) -> Run:
    """Open a run folder. This never runs code, whoever made the folder."""
    return Run(path)
