"""Checks that a scenario's changes of PrEP and of programmes make sense together."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from hivcal.engine.levers import MOST_PREP_PRODUCTS
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.changes import Change


def products_of(changes: Sequence[Change]) -> list[str]:
    """The baseline's own comes first, if it has one."""
    of_prep = [one.prep for one in changes if one.prep]
    usual = ["" for one in of_prep if one.baseline_has_some]
    return list(dict.fromkeys([*usual, *(one.product for one in of_prep if one.efficacy is not None)]))


def in_order_of_acting(changes: Sequence[Change]) -> list[tuple[int, Change]]:
    """With their places in the file. Programmes act after the others."""
    return sorted(enumerate(changes), key=lambda placed: placed[1].programme is not None)


def check_together(changes: Sequence[Change], sections: Sequence[Section]) -> None:
    for index, (change, section) in enumerate(zip(changes, sections, strict=True)):
        if change.prep:
            _check_prep(change, changes[:index], section)
            year = change.start + change.ramp
            if _largest_share(changes, year) > 1 + 1e-9:
                problem = f"in {year:.10g} the products' shares add up to more than 1"
                raise section.error(problem, "Each person uses one product: lower a share.")
    for (one, _), (other, section) in combinations(zip(changes, sections, strict=True), 2):
        if one.programme and other.programme and _clash(one, other):
            problem = f"this and an earlier change both steer {other.lever} for the same people at the same time"
            raise section.error(problem, "Keep their years or their populations apart.")


def _check_prep(change: Change, earlier: Sequence[Change], section: Section) -> None:
    if len(products_of([*earlier, change])) > MOST_PREP_PRODUCTS:
        raise section.error(f"there are more than {MOST_PREP_PRODUCTS} products of PrEP", "Split the file.")
    scalable = products_of([*(one for one in earlier if not one.programme), change])
    if change.action != "set" and not (change.prep and any(map(change.prep.is_of, scalable))):
        fix = "Set a share of it, with an efficacy, in an earlier change."
        raise section.error(f"there is no PrEP to {change.action}", fix)


def _largest_share(changes: Sequence[Change], year: float) -> float:
    """Of the shares that are set, in any cell. One that is still on its ramp may be handing over, and is left out."""
    shares: dict[int, dict[str, float]] = {}
    for one in changes:
        if one.prep and one.action == "set" and not one.programme and one.start + one.ramp <= year < one.end:
            for cell in one.slots:
                for product in filter(one.prep.is_of, products_of(changes)):
                    shares.setdefault(cell, {})[product] = one.amount
    return max((sum(by_product.values()) for by_product in shares.values()), default=0.0)


def _clash(one: Change, other: Change) -> bool:
    """Groups that overlap can each have their number, unless they are the very same people."""
    if one.prep and other.prep and one.prep.product != other.prep.product:
        return False
    are_at_once = one.start < other.last_year and other.start < one.last_year
    return one.lever == other.lever and are_at_once and one.slots == other.slots
