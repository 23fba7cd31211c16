"""The services that the national model follows: who may start ART, care of mothers and PrEP."""

from __future__ import annotations

import numpy as np

from hivcal.inputs.agencies.observations import ModelInput
from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.spectrum.blocks import Blocks
from hivcal.inputs.agencies.spectrum.outputs import ratio
from hivcal.inputs.agencies.spectrum.projection import Projection

# <ARVRegimen> has a row of numbers and one of per cents for each of: nevirapine; dual prophylaxis; option A; option B;
# ART since before pregnancy; and ART started over, and under, four weeks before the birth.
REGIMENS = {
    "pmtct_nevirapine": [0],
    "pmtct_prophylaxis": [1, 2],
    "pmtct_art_before": [4],
    "pmtct_art_during": [3, 5, 6],
}
REGIMEN_COUNT = 7
FEEDING_BANDS, MONTHS_IN_A_BAND = 18, 2


def read(projection: Projection, resources: Blocks | None, reading: Reading) -> None:
    """`resources` is the Resource Needs module's file. Each service is NaN in a year that doesn't give it."""
    services: dict[str, np.ndarray] = {}
    for services_in in _threshold, _for_mothers, _breastfeeding:
        with reading.naming_mistakes():
            services |= services_in(projection)
    if resources:
        with reading.naming_mistakes():
            services |= _prep(resources, projection.years)
    for service, values in services.items():
        for year, value in _turning_points(projection, values):
            reading.inputs.append(ModelInput("services", service, None, year + 0.5, value, projection.source))


def _turning_points(projection: Projection, values: np.ndarray) -> list[tuple[int, float]]:
    """The years of data, less those inside a run of one value. A service that nobody ever had has none."""
    values = values[: max(projection.last_year_of_data + 1 - projection.years[0], 0)]
    if not (values > 0).any():
        return []
    is_inside_a_run = (values == np.r_[np.nan, values[:-1]]) & (values == np.r_[values[1:], np.nan])
    return [
        (projection.years[index], float(values[index])) for index in np.flatnonzero((values >= 0) & ~is_inside_a_run)
    ]


def _threshold(projection: Projection) -> dict[str, np.ndarray]:
    rows = projection.rows("CD4ThreshHoldAdults")
    return {} if rows is None else {"art_threshold": rows[0]}


def _for_mothers(projection: Projection) -> dict[str, np.ndarray]:
    rows = projection.rows("ARVRegimen", at_least=1 + 2 * REGIMEN_COUNT, skip=1)
    if rows is None:
        return {}
    regimens = np.maximum(rows[1 : 1 + 2 * REGIMEN_COUNT], 0)  # the first row is those with no prophylaxis
    numbers, shares = regimens[::2], regimens[1::2] / 100
    if (moved := projection.rows("DP_TGX_PatientsReallocated")) is not None:  # to or from other regions
        numbers = numbers * np.maximum(1 + ratio(moved[0], numbers.sum(axis=0)), 0)
    is_share = shares.any(axis=0) & ~numbers.any(axis=0)
    has_any = is_share | numbers.any(axis=0)
    if has_any.any():  # the years before the programme began are in the form of its first
        is_share[: has_any.argmax()] = is_share[has_any.argmax()]
    services = {}
    for service, members in REGIMENS.items():
        services[f"{service}_number"] = np.where(is_share, np.nan, numbers[members].sum(axis=0))
        services[f"{service}_coverage"] = np.where(is_share, shares[members].sum(axis=0), np.nan)
    return services


def _breastfeeding(projection: Projection) -> dict[str, np.ndarray]:
    """The block has the per cent who have stopped at each of the child's ages, for mothers off ART and then on it."""
    stopped = projection.rows("InfantFeedingOptions", at_least=2 * FEEDING_BANDS)
    if stopped is None:
        return {}
    feeding = 1 - stopped[: 2 * FEEDING_BANDS].reshape(2, FEEDING_BANDS, -1) / 100
    untreated, treated = MONTHS_IN_A_BAND * feeding.sum(axis=1)
    reached, mothers = projection.rows("ChildOnPMTCT"), projection.rows("ChildNeedPMTCT")
    share = 0 if reached is None or mothers is None else np.minimum(ratio(reached[0], mothers[0]), 1)
    return {"breastfeeding_months": np.round(untreated + share * (treated - untreated), 1)}


def _prep(resources: Blocks, years: range) -> dict[str, np.ndarray]:
    """Each product has a row, which starts with its code."""
    reached = resources.get("NumberPeopleReached")
    if reached is None:
        return {}
    return {"prep_number": reached.labelled("^PrEP(?! PEP)").numbers(len(years), skip=1).sum(axis=0)}
