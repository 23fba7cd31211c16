"""A run's yearly bands and its targets, ready to show, and in the same form whichever release stored them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hivcal.analysis.summaries import KEY_INDICATORS
from hivcal.engine.counts import INDICATORS
from hivcal.engine.levers import UNITS
from hivcal.inputs.study.target import CUMULATIVE
from hivcal.inputs.study.target_columns import LEVELS
from hivcal.report.wording import capitalised, people
from hivcal.store.run import Run

WHOLES = ("all", "women", "men")
AMOUNTS = (*LEVELS, "standard_error", "predictive_lower", "predictive_upper")  # what a figure draws of a target
LONGEST_TITLE = 60  # letters


def bands_of(run: Run) -> pd.DataFrame:
    bands = _completed(run)
    return _with_own_names(bands, bands)


def targets_of(run: Run) -> pd.DataFrame:
    return _with_own_names(run.targets, _completed(run))


def targets_on_curves(run: Run) -> pd.DataFrame:
    """To draw. A count between two times becomes a number a year at their middle, and `years` is how long it took."""
    targets = run.targets.assign(years=run.targets.year - run.targets.get("from_year", np.nan))
    windows = targets.years.notna()
    amounts = [column for column in AMOUNTS if column in targets]
    targets.loc[windows, amounts] = targets.loc[windows, amounts].div(targets.years[windows], axis=0)
    targets.loc[windows, "year"] -= targets.years[windows] / 2
    targets.loc[windows, "indicator"] = targets.indicator[windows].str.removeprefix(CUMULATIVE)
    return _with_own_names(targets, _completed(run))


def _with_own_names(table: pd.DataFrame, bands: pd.DataFrame) -> pd.DataFrame:
    """A model's own `prevalence` may not be of HIV, so it mustn't be worded as the standard one is."""
    names = {name: capitalised(people(name)) for name in bands.indicator[bands.kind == "own"].unique()}
    return table.assign(indicator=table.indicator.replace(names))


def _completed(run: Run) -> pd.DataFrame:
    bands = run.table("bands")
    if "partnership" not in bands:
        bands["partnership"] = ""
    if "kind" not in bands:
        known = dict.fromkeys(UNITS, "lever") | dict.fromkeys(INDICATORS, "standard")
        bands["kind"] = [known.get(indicator, "own") for indicator in bands.indicator]
        bands["meaning"] = ""
    if "topic" not in bands:
        bands["topic"] = _is_key(bands).map({True: "key", False: "target"})
    return bands


def key_bands(run: Run) -> pd.DataFrame:
    """Of the key outputs. Everyone comes first, then women and men, and then the other groups."""
    bands = bands_of(run)
    key = bands[bands.topic == "key"]
    places = {label: place for place, label in enumerate(WHOLES)}
    return key.sort_values("population", key=lambda labels: labels.map(places).fillna(len(WHOLES)), kind="stable")


def own_titles(bands: pd.DataFrame) -> dict[str, str]:
    """Each of a model's own indicators by its meaning, if that is short and tells it apart, or else by its name."""
    meanings = bands[bands.kind == "own"].groupby("indicator", sort=False).meaning.first()
    is_telling = meanings.str.len().between(1, LONGEST_TITLE) & ~meanings.duplicated(keep=False)
    return {name: meaning if is_telling[name] else name for name, meaning in meanings.items()}


def latest_year(run: Run) -> float:
    """Of data on the epidemic. A target for the population's size may be a projection, so it is the last resort."""
    fitted = run.targets[(run.targets.use == "fit") & (run.targets.indicator != "size")]
    if "data_kind" in fitted and (fitted.data_kind != "model").any():  # another model's output may be one too
        fitted = fitted[fitted.data_kind != "model"]
    headline_year = run.record.headline_year or 0
    if fitted.empty or fitted.year.max() == headline_year:
        return headline_year
    years = run.table("bands", columns=["year"]).year
    return float(max(years[years <= fitted.year.max()], default=years.min()))


def _is_key(bands: pd.DataFrame) -> pd.Series:
    """A population that the model reports on has every key indicator that the whole population has."""
    is_plain = (bands.versus == "") & (bands.kind != "lever")
    is_usual = is_plain & bands.indicator.isin(KEY_INDICATORS)
    counts = bands[is_usual].groupby("population").indicator.nunique()
    reported = counts.index[counts == counts.get("all")]
    return (is_plain & (bands.population == "all")) | (is_usual & bands.population.isin(reported))
