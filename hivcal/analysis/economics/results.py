"""An evaluation's tables. Options are compared within each set first, and summarised afterwards.

Extra cost is the option's less the baseline's. What is averted is the baseline's less the option's.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from hivcal.analysis.economics.decisions import chance_of_being_best, frontier, value_of_choosing_later
from hivcal.analysis.economics.information import Estimate, value_of_information
from hivcal.analysis.economics.surveys import Prospect, repeats_for
from hivcal.analysis.economics.valuation import Valued
from hivcal.analysis.quantiles import summarise
from hivcal.inputs.economics.question import PlannedSurvey

POINTS_ON_A_CURVE = 101
PRICE_COLUMNS = ["threshold", "option", "name", "price", "extra_cost", "highest_price", "lower", "upper"]


class Results:
    """`inputs` has each set's uncertain parameters, costs and efficacies. Summaries leave out a set that failed."""

    def __init__(self, valued: Valued, draws: np.ndarray, inputs: pd.DataFrame, thresholds: Sequence[float]) -> None:
        self.valued, self.draws, self.thresholds = valued, draws, thresholds
        self.names, self.sound = [option.name for option in valued.options], valued.is_sound
        self.inputs = inputs[self.sound].reset_index(drop=True)
        self.extra_cost = valued.outcomes["cost", True].extra[self.sound]
        self.dalys_averted = 0.0 - valued.outcomes["dalys", True].extra[self.sound]

    def net_benefit_at(self, threshold: float) -> np.ndarray:
        return threshold * self.dalys_averted - self.extra_cost

    def by_draw(self) -> pd.DataFrame:
        table = pd.DataFrame({"draw": np.repeat(self.draws, len(self.names)), "option": self.names * len(self.draws)})
        for (name, is_discounted), amounts in self.valued.outcomes.items():
            table[name if is_discounted else f"{name}_undiscounted"] = amounts.total.ravel()
        return table

    def summary(self) -> pd.DataFrame:
        parts = []
        for (name, is_discounted), amounts in self.valued.outcomes.items():
            change = ("extra_cost", amounts.extra) if name == "cost" else (f"{name}_averted", 0.0 - amounts.extra)
            for outcome, values in (name, amounts.total), change:
                labels = {"option": self.names, "outcome": outcome, "discounted": is_discounted}
                parts.append(pd.DataFrame(labels | _described(values[self.sound])))
        return pd.concat(parts, ignore_index=True)

    def frontier(self) -> pd.DataFrame:
        cost, effect = (pd.Series(table.mean(axis=0), self.names) for table in (self.extra_cost, self.dalys_averted))
        return frontier(cost, effect).rename(columns={"cost": "extra_cost", "effect": "dalys_averted"})

    def net_benefit(self) -> pd.DataFrame:
        parts = []
        for threshold in self.thresholds:
            benefit = self.net_benefit_at(threshold)
            table = pd.DataFrame({"threshold": threshold, "option": self.names} | _described(benefit))
            table["chance_over_baseline"] = (benefit > 0).mean(axis=0)
            table["chance_best"] = chance_of_being_best(benefit)
            parts.append(table.assign(is_best=table.index == table["mean"].idxmax()))
        return pd.concat(parts, ignore_index=True)

    def acceptability(self) -> pd.DataFrame:
        """From 0 to twice the largest threshold, or with none, twice the largest ICER."""
        highest = 2 * (max(self.thresholds, default=0) or np.nan_to_num(self.frontier().icer.max()) or 1)
        parts = []
        for threshold in np.linspace(0, highest, POINTS_ON_A_CURVE):
            benefit = self.net_benefit_at(threshold)
            table = {"threshold": threshold, "option": self.names, "chance_best": chance_of_being_best(benefit)}
            is_best = np.arange(len(self.names)) == benefit.mean(axis=0).argmax()
            perfect = value_of_choosing_later(benefit)
            parts.append(pd.DataFrame(table | {"is_best": is_best, "perfect_information": perfect}))
        return pd.concat(parts, ignore_index=True)

    def budget(self) -> pd.DataFrame:
        """Undiscounted. The interval is of the extra cost."""
        yearly, years = self.valued.yearly_cost, self.valued.horizon.years
        labels = {
            "option": np.repeat(self.names, len(years) - 1),
            "from_year": np.tile(years[:-1], len(self.names)),
            "to_year": np.tile(years[1:], len(self.names)),
            "cost": yearly.total[self.sound].mean(axis=0).ravel(),
        }
        return pd.DataFrame(labels | _described(yearly.extra[self.sound])).rename(columns={"mean": "extra_cost"})

    def items(self) -> pd.DataFrame:
        """What each row of the table adds to each option's cost or DALYs, discounted, and the units behind that."""
        parts = []
        for row in self.valued.costs.rows:
            units, worth = self.valued.units(row, is_discounted=True), self.valued.worth_of(row, is_discounted=True)
            means = {"units": units.total, "extra_units": units.extra, "total": worth.total, "extra": worth.extra}
            labels = {"option": self.names, "name": row.name, "kind": row.kind}
            parts.append(pd.DataFrame(labels | {name: table[self.sound].mean(axis=0) for name, table in means.items()}))
        return pd.concat(parts, ignore_index=True)

    def valuations(self) -> pd.DataFrame:
        """The table of costs as it was understood and drawn."""
        rows = []
        for row in self.valued.costs.rows:
            item = {key: np.nan if value in (-np.inf, np.inf) else value for key, value in asdict(row.item).items()}
            drawn = {name: column[0] for name, column in _described(self.valued.values[row.name][:, None]).items()}
            labels = {"name": row.name, "kind": row.kind, **item, "option": ", ".join(row.options)}
            notes = {"description": row.description, "source": row.source}
            rows.append(labels | {"distribution": row.family} | drawn | notes)
        return pd.DataFrame(rows)

    def prices(self) -> pd.DataFrame:
        """For what an option uses more of than the baseline: the unit cost at which its mean net benefit is 0.

        Net benefit is linear in each unit cost, so this needs no search. The interval is of each set's own such price.
        """
        found = []
        for row in self.valued.costs.of_kind("cost"):
            price, units = (
                self.valued.values[row.name][self.sound],
                self.valued.units(row, is_discounted=True).extra[self.sound],
            )
            for threshold in self.thresholds:
                if_free = self.net_benefit_at(threshold) + price[:, None] * units
                for option in np.flatnonzero(units.mean(axis=0) > 0):
                    benefit, extra = if_free[:, option], units[:, option]
                    ends = np.quantile(benefit / extra, [0.025, 0.975]) if (extra > 0).all() else [np.nan, np.nan]
                    spent, highest = (price * extra).mean(), benefit.mean() / extra.mean()
                    found.append((threshold, self.names[option], row.name, price.mean(), spent, highest, *ends))
        return pd.DataFrame(found, columns=PRICE_COLUMNS)

    def information(
        self, learned: Mapping[str, Sequence[str]], prospects: Sequence[Prospect], groups: np.ndarray, seed: int
    ) -> pd.DataFrame:
        """`groups` is the same for sets that are copies of one. Nothing is worth less than a part of it."""
        groups, rows = groups[self.sound], []
        again = np.tile(np.arange(len(groups)), repeats_for(len(groups)))
        results = [prospect.results(np.flatnonzero(self.sound)[again], seed) for prospect in prospects]
        for threshold in self.thresholds:
            benefit = self.net_benefit_at(threshold)
            perfect = value_of_information(benefit, groups=groups, seed=seed)
            of_inputs = {
                frozenset(names): perfect
                if set(names) >= set(self.inputs)
                else value_of_information(benefit, self.inputs[names], groups=groups, seed=seed)
                for names in learned.values()
            }
            of_surveys = {
                prospect.survey: value_of_information(benefit[again], result, groups=groups[again], seed=seed)
                for prospect, result in zip(prospects, results, strict=True)
            }
            found = [("perfect", "everything", perfect)]
            for about, names in learned.items():
                found.append(("parameters", about, _most(e for part, e in of_inputs.items() if part <= set(names))))
            for survey in of_surveys:
                found.append(("survey", survey.label, _most(e for s, e in of_surveys.items() if _is_part(s, survey))))
            rows += [{"threshold": threshold, "kind": kind, "about": about} | asdict(e) for kind, about, e in found]
        return pd.DataFrame(rows)

    def for_other_tools(self) -> dict[str, pd.DataFrame]:
        """Draws by options, and draws by inputs, with nothing but numbers in them."""
        return {
            "cost-by-option": pd.DataFrame(self.extra_cost, columns=self.names),
            "effect-by-option": pd.DataFrame(self.dalys_averted, columns=self.names),
            "inputs-by-draw": self.inputs,
        }


def _most(estimates: Iterable[Estimate]) -> Estimate:
    return max(estimates, key=lambda estimate: estimate.value)


def _is_part(survey: PlannedSurvey, whole: PlannedSurvey) -> bool:
    return survey.size <= whole.size and replace(survey, size=whole.size) == whole


def _described(values: np.ndarray) -> dict[str, np.ndarray]:
    return {"mean": values.mean(axis=0).ravel()} | summarise(values)
