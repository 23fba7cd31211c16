"""The yearly bands that a run stores: all that its report draws over time, so that the report runs no model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pandas as pd

from hivcal.analysis.quantiles import BANDS, summarise
from hivcal.analysis.simulation import first_year, follow
from hivcal.analysis.summaries import curve_of, headline_year, key_subjects
from hivcal.engine import Model
from hivcal.engine.counts import Level
from hivcal.engine.indicators import Subject, quantity
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.inference.control import Map
from hivcal.inputs.options import output_years
from hivcal.inputs.populations import AGES
from hivcal.inputs.study.loading import Study

MOST_SETS = 4000
BY_AGE = ("prevalence", "incidence")
SEXES = ("women", "men")
# From a subject's values by set and year, to the ends of a new survey's interval in each year, if it has surveys.
PredictiveBand = Callable[[Subject, np.ndarray], tuple[np.ndarray, np.ndarray] | None]


def bands_table(
    study: Study, sets: ParameterSets, map: Map = map, predict: PredictiveBand | None = None
) -> pd.DataFrame:
    """The median and the 50% and 95% bands of each subject, year by year."""
    model, topics = study.model, band_topics(study)
    subjects = list(topics)
    years = sorted({*output_years(None, first_year(study, sets), study.end_year), headline_year(study)})
    quantities = [quantity(model, *subject) for subject in subjects]
    values = follow(study, sets.take(slice(MOST_SETS)), years, quantities, map)
    rows = [
        (*subject, year, q.is_proportion) for year in years for subject, q in zip(subjects, quantities, strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*Subject._fields, "year", "is_proportion"])
    partnerships = table.pop("partnership")  # goes after the first release's columns, so that they keep their places
    ends = np.full((2, len(years), len(subjects)), np.nan)
    for index, subject in enumerate(subjects):
        if predict and (band := predict(subject, values[:, :, index])):
            ends[:, :, index] = band
    return table.assign(
        **summarise(values, BANDS),
        partnership=partnerships,
        predictive_lower=ends[0].ravel(),
        predictive_upper=ends[1].ravel(),
        topic=list(topics.values()) * len(years),
        kind=table.indicator.map({name: _kind_of(model, name) for name in model.indicator_named}),
        meaning=table.indicator.map({name: one.meaning for name, one in model.indicator_named.items()}),
    )


def band_topics(study: Study) -> dict[Subject, str]:
    """Each subject, and the first reason to store it."""
    model = study.model
    reasons = {
        "key": key_subjects(study),
        "size": [Subject("size", group) for group in model.groups],
        "age": _by_age(model),
        "lever": _levels(model),
        "target": map(curve_of, study.targets.rows),
    }
    topics: dict[Subject, str] = {}
    for topic, subjects in reasons.items():
        for subject in subjects:
            if _can_give(model, subject):
                topics.setdefault(subject, topic)
    return topics


def _by_age(model: Model) -> Iterator[Subject]:
    """In the model's narrowest bands of age, by sex if it has sexes."""
    people = model.people
    ages = {label: people[label].cells for label in people.listed if AGES.fullmatch(label)}
    narrowest = [label for label, cells in ages.items() if not any(other < cells for other in ages.values())]
    if len(narrowest) > 1:
        sexes = [sex for sex in SEXES if sex in people.labels] or [""]
        for indicator, sex, age in product(BY_AGE, sexes, narrowest):
            yield Subject(indicator, f"{sex} {age}".strip())


def _levels(model: Model) -> Iterator[Subject]:
    """In each group and kind of partnership. A relative lever is left out, as it is 1 until a scenario changes it."""
    for lever in model.levers:
        if lever.unit != "relative" and _kind_of(model, lever.name) == "lever":
            partnerships = dict.fromkeys(slot.partnership for slot in lever.slots if slot)
            for partnership, group in product(partnerships, model.groups or ["all"]):
                yield Subject(lever.name, group, partnership=partnership)


def _can_give(model: Model, subject: Subject) -> bool:
    """Not every model has sizes, and not every lever applies to every group."""
    try:
        quantity(model, *subject)
    except HivcalError:
        return False
    return True


def _kind_of(model: Model, indicator: str) -> str:
    if isinstance(model.indicator_named[indicator], Level):
        return "lever"
    return "own" if any(own.name == indicator for own in model.indicators) else "standard"
