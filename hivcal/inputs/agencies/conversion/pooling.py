"""Joins a survey's narrow bands of age into the wider ones that a model has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace

from hivcal.inputs.agencies.conversion.rows import equivalent_sample
from hivcal.inputs.agencies.observations import Amount, Kind, Observation
from hivcal.inputs.agencies.vocabulary.people import AgeBand


def pool(
    found: list[Observation], bands: Collection[AgeBand], is_expressible: Callable[[Observation], bool]
) -> tuple[list[Observation], set[Observation]]:
    """The pooled figures, and those that went into them.

    A band is made only where the survey doesn't give it, its parts fill it exactly, and one of them has no other use.
    """
    surveys: dict[tuple[object, ...], dict[AgeBand, Observation]] = defaultdict(dict)
    for each in found:
        if each.kind == Kind.SURVEY and each.is_share and each.people.ages and each.amount.estimate is not None:
            key = each.file, each.survey, each.indicator, each.year, each.site, each.people.sex, each.people.group
            surveys[key].setdefault(each.people.ages, each)
    pooled: list[Observation] = []
    used: set[Observation] = set()
    for by_age in surveys.values():
        for band in sorted(set(bands) - set(by_age), key=lambda band: (band.last - band.first, band)):
            parts = _filling(band, [each for each in by_age.values() if each.weight or _size(each)])
            if not all(each in used or is_expressible(each) for each in parts):
                pooled.append(_pooled(parts, band))
                used.update(parts)
    return pooled, used


def _filling(band: AgeBand, candidates: list[Observation]) -> list[Observation]:
    """The fewest that run from the band's first age to its last, or none."""
    ways: dict[int, list[Observation]] = {band.first: []}  # by the next age to fill
    for each in sorted(candidates, key=lambda each: each.people.span):
        first, last = each.people.span
        if first in ways and (last + 1 not in ways or len(ways[first]) + 1 < len(ways[last + 1])):
            ways[last + 1] = [*ways[first], each]
    return ways.get(band.last + 1, [])


def _size(each: Observation) -> float | None:
    return each.tested or each.sample_size or equivalent_sample(each)


def _pooled(parts: list[Observation], band: AgeBand) -> Observation:
    """Each part is weighted by its share of the people, if the file has that, and otherwise by its sample's size."""
    are_weighted = all(each.weight for each in parts)
    sizes = [(each.weight if are_weighted else _size(each)) or 0.0 for each in parts]
    weights = [size / sum(sizes) for size in sizes]
    share = sum(weight * (each.amount.estimate or 0.0) for weight, each in zip(weights, parts, strict=True))
    samples = [sample for each in parts if (sample := equivalent_sample(each))]
    effective_size = None
    if len(samples) == len(parts):
        effective_size = 1 / sum(weight**2 / sample for weight, sample in zip(weights, samples, strict=True))
    return replace(
        parts[0],
        people=replace(parts[0].people, ages=band),
        amount=Amount(min(share, 1.0)),
        tested=None,
        effective_size=effective_size,
        rounding=0.0,
        source=f"{parts[0].source}; pooled from {', '.join(str(each.people.ages) for each in parts)}",
    )
