"""Changes that the file itself shows to be in vain: another takes their place, or no measure is late enough."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hivcal.analysis.scenarios.cautions.words import listed, named, sentence, years
from hivcal.inputs.scenario.changes import Change
from hivcal.inputs.scenario.consistency import in_order_of_acting, products_of
from hivcal.inputs.scenario.scenarios import Variant

Place = tuple[str, int]  # a slot, and for PrEP its product


@dataclass(frozen=True)
class _Override:
    index: int
    change: Change
    places: set[Place]
    start: float
    end: float


def overridden(changes: Sequence[Change]) -> dict[int, str]:
    """By change. A later change that makes an exception, for some of the people or from a later year, is no mistake."""
    acting, products, found = in_order_of_acting(changes), products_of(changes), {}
    for position, (index, change) in enumerate(acting):
        if change.programme:
            continue
        places, overrides = _places(change, products), []
        for later_index, later in acting[position + 1 :]:
            if later.lever != change.lever:
                continue
            places -= {("", source) for source, slot in zip(later.sources, later.slots, strict=False) if source != slot}
            start, end = max(change.start, _full_from(later)), min(change.end, later.last_year)
            if start < end and (taken := places & _replaced_by(later, change, products)):
                overrides.append(_Override(later_index, later, taken, start, end))
        is_whole = places == _places(change, products) and all(
            _is_covered(place, change, overrides) for place in places
        )
        surprises = [one for one in overrides if one.change.start < change.start or one.index < index]
        if overrides and (is_whole or surprises):
            found[index] = _caution(index, change, overrides if is_whole else surprises, is_whole)
    return found


def unmeasured(variant: Variant) -> dict[int, str]:
    def can_show(change: Change) -> bool:
        counted_to = (one.to_year for one in variant.measures if one.indicator.startswith("cumulative_"))
        read_in = (one.to_year for one in variant.measures if not one.indicator.startswith("cumulative_"))
        return change.start < max(counted_to, default=-math.inf) or change.start <= max(read_in, default=-math.inf)

    return {
        index: f"No measure is late enough to show {named(index, change)}, which starts in {change.start:.10g}."
        for index, change in enumerate(variant.changes)
        if not can_show(change)
    }


def _places(change: Change, products: Sequence[str]) -> set[Place]:
    of = [product for product in products if change.prep.is_of(product)] if change.prep else [""]
    return {(product, slot) for product in of for slot in change.slots}


def _replaced_by(later: Change, earlier: Change, products: Sequence[str]) -> set[Place]:
    """Where the later change gives the same level whatever the earlier one did."""
    places = _places(later, products)
    if later.programme:
        starts_from_nobody = later.prep and later.prep.efficacy is not None
        undoes_it = set(later.slots) <= set(earlier.slots)  # a change for only some of its people shifts who is served
        return places if starts_from_nobody or undoes_it else set()
    if later.action == "same_as":
        return {("", slot) for slot, source in zip(later.slots, later.sources, strict=True) if slot != source}
    is_stopped = later.action == "multiply" and later.amount == 0
    return places if later.action in ("set", "freeze") or is_stopped else set()


def _full_from(change: Change) -> float:
    """Along its ramp, a plain change still starts from what came before."""
    return change.start if change.programme else change.start + change.ramp


def _is_covered(place: Place, change: Change, overrides: Sequence[_Override]) -> bool:
    reached = change.start
    for start, end in sorted((one.start, one.end) for one in overrides if place in one.places):
        if start <= reached:
            reached = max(reached, end)
    return reached >= change.end


def _caution(index: int, change: Change, overrides: Sequence[_Override], is_whole: bool) -> str:
    first, others = overrides[0], listed([named(one.index, one.change) for one in overrides], "and")
    if is_whole:
        problem = f"{named(index, change)} has no effect, as it is overridden by {others}."
    else:
        when = years(first.start, first.end)
        problem = f"{named(index, change)} is overridden by {others}, for the people in both, {when}."
    if not first.change.programme:
        return f"{sentence(problem)} Changes apply in the file's order: put the one that should win last."
    apart = "years, people or products" if change.prep else "years or people"
    return (
        f"{sentence(problem)} A change of a number acts after all others, wherever it is in the file. "
        f"Give the two different {apart}: to_year ends a number."
    )
