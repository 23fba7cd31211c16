"""Who infected whom. These are direct infections; a tPAF also counts those that follow from them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hivcal.analysis.branching import Trunk
from hivcal.analysis.quantiles import summarise
from hivcal.engine import Model
from hivcal.engine.indicators import infections_by

Period = tuple[float, float]


def count_routes(work: tuple[Trunk, Period]) -> np.ndarray:
    """Infections in the period, by set and route."""
    trunk, period = work
    routes = [infections_by(route) for route in range(len(trunk.study.model.routes))]
    counts = trunk.branch(period).baseline(period, routes)
    return counts[:, 1] - counts[:, 0]


def attribution_tables(model: Model, period: Period, counts: np.ndarray, draws: np.ndarray) -> dict[str, pd.DataFrame]:
    keys = [(_group(model, route.source), _group(model, route.acquirer), route.partnership) for route in model.routes]
    index = pd.MultiIndex.from_tuples(keys, names=["source", "acquirer", "partnership"])
    by_route = pd.DataFrame(counts.T, index, pd.Index(draws, name="draw"))
    merged = by_route.groupby(index.names, sort=False).sum(skipna=False)
    transmissions = merged.T.stack(index.names).rename("infections").reset_index()

    shares = []
    for kind, levels in ("acquired", ["acquirer"]), ("transmitted", ["source"]), ("pair", ["source", "acquirer"]):
        share = merged.groupby(levels, sort=False).sum(skipna=False) / merged.sum(skipna=False)
        summary = summarise(share.to_numpy().T) | {"mean": share.mean(axis=1).to_numpy()}
        shares.append(share.index.to_frame(index=False).assign(kind=kind, **summary))
    table = pd.concat(shares, ignore_index=True).fillna({"source": "all", "acquirer": "all"})
    years = {"from_year": period[0], "to_year": period[1]}
    return {
        "transmissions": transmissions.assign(**years)[["draw", *years, *index.names, "infections"]],
        "shares": table.assign(**years)[[*years, "kind", "source", "acquirer", "median", "lower", "upper", "mean"]],
    }


def _group(model: Model, population: str) -> str:
    return next((group for group in model.groups if model.people[population] <= model.people[group]), population)
