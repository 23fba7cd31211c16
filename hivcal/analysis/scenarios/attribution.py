"""Who infected whom. These are direct infections; an attributable fraction also counts those that follow from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hivcal.analysis.quantiles import summarise
from hivcal.analysis.scenarios.past import Branch, Past
from hivcal.engine import Model
from hivcal.engine.indicators import Quantity, infections_by
from hivcal.engine.solver import Controls
from hivcal.inputs.scenario.frame import Period

ROUTE_COLUMNS = ["source", "acquirer", "partnership"]
SHARES_BY = {"acquired": ["acquirer"], "transmitted": ["source"], "pair": ["source", "acquirer"]}

Split = tuple[str, str]  # a kind and a name, such as ("acquired", "fsw")


def infections_by_route(model: Model) -> list[Quantity]:
    return [infections_by(route) for route in range(len(model.routes))]


def who_infected_whom(
    past: Past, periods: Sequence[Period], years: Sequence[float], draws: np.ndarray
) -> Iterator[dict[str, pd.DataFrame]]:
    """The baseline's tables for each period, and then those by year."""
    for period in periods:
        yield period_tables(past.study.model, period, count_routes(past, period)[:, 0], draws)
    if len(years) > 1:
        yield yearly_tables(past.study.model, years[:-1], count_routes(past, years))


def count_routes(past: Past, years: Sequence[float]) -> np.ndarray:
    """The baseline's infections from each of some years to the next, by set, period and route."""
    branch = past.branch(past.year_before(years))
    return np.concatenate(list(past.map(partial(_count_routes, years), map(branch.take, past.chunks))))


def _count_routes(years: Sequence[float], branch: Branch) -> np.ndarray:
    return np.diff(branch.follow(Controls(), years, infections_by_route(branch.study.model)).values, axis=1)


def splits_of(model: Model) -> dict[Split, list[int]]:
    """The routes of each group and each partnership. A partnership has several labels, so the labels overlap."""
    splits: dict[str, dict[str, list[int]]] = {"acquired": {}, "transmitted": {}, "partnership": {}, "label": {}}
    for index, (source, acquirer, partnership) in enumerate(_named_routes(model)):
        splits["acquired"].setdefault(acquirer, []).append(index)
        splits["transmitted"].setdefault(source, []).append(index)
        splits["partnership"].setdefault(partnership, []).append(index)
        for label in dict.fromkeys(partnership.split()):
            splits["label"].setdefault(label, []).append(index)
    return {(kind, name): routes for kind, by_name in splits.items() for name, routes in by_name.items()}


def between_groups(model: Model, counts: np.ndarray) -> pd.DataFrame:
    """From counts by set and route: a row for each source, acquirer and partnership, and a column for each set."""
    by_route = pd.DataFrame(counts.T, pd.MultiIndex.from_tuples(_named_routes(model), names=ROUTE_COLUMNS))
    return by_route.groupby(ROUTE_COLUMNS, sort=False).sum(skipna=False)


def period_tables(model: Model, period: Period, counts: np.ndarray, draws: np.ndarray) -> dict[str, pd.DataFrame]:
    infections = between_groups(model, counts).set_axis(pd.Index(draws, name="draw"), axis=1)
    transmissions = infections.T.stack(ROUTE_COLUMNS).rename("infections").reset_index()

    shares = []
    for kind, columns in SHARES_BY.items():
        share = infections.groupby(columns, sort=False).sum(skipna=False) / infections.sum(skipna=False)
        summary = summarise(share.to_numpy().T) | {"mean": share.mean(axis=1).to_numpy()}
        shares.append(share.index.to_frame(index=False).assign(kind=kind, **summary))
    table = pd.concat(shares, ignore_index=True).fillna({"source": "all", "acquirer": "all"})
    years = {"from_year": period[0], "to_year": period[1]}
    return {
        "transmissions": transmissions.assign(**years)[["draw", *years, *ROUTE_COLUMNS, "infections"]],
        "shares": table.assign(**years)[[*years, "kind", "source", "acquirer", "median", "lower", "upper", "mean"]],
    }


def yearly_tables(model: Model, years: Sequence[float], counts: np.ndarray) -> dict[str, pd.DataFrame]:
    """Of the infections in the year from each of `years`. `counts` are by set, year and route."""
    numbers = {split: counts[:, :, routes].sum(axis=2) for split, routes in splits_of(model).items()}
    total = counts.sum(axis=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = {split: number / total for split, number in numbers.items()}
        ratios = {
            ("ratio", group): numbers["transmitted", group] / acquired
            for (kind, group), acquired in numbers.items()
            if kind == "acquired" and ("transmitted", group) in numbers
        }
    means = np.array([_mean(counts[:, year]) for year in range(len(years))])
    flows = between_groups(model, means).set_axis(pd.Index(years, name="year"), axis=1)
    return {
        "yearly_shares": _by_year(years, shares),
        "yearly_infections": _by_year(years, numbers | ratios),
        "yearly_flows": flows.T.stack(ROUTE_COLUMNS).rename("mean").reset_index(),
    }


def _by_year(years: Sequence[float], by_split: dict[Split, np.ndarray]) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"year": years, "kind": kind, "name": name, **summarise(values), "mean": _mean(values)})
        for (kind, name), values in by_split.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the sets that have a finite value."""
    return pd.DataFrame(np.where(np.isfinite(values), values, np.nan)).mean().to_numpy()


def _named_routes(model: Model) -> list[tuple[str, str, str]]:
    return [(_group(model, route.source), _group(model, route.acquirer), route.partnership) for route in model.routes]


def _group(model: Model, population: str) -> str:
    """The model's group that holds these people, if one does."""
    return next((group for group in model.groups if model.people[population] <= model.people[group]), population)
