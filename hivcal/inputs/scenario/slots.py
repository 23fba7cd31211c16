"""Which of a lever's slots a change picks out. A slot holds the lever's level for one group or one partnership."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from hivcal.engine import Lever, Model, Slot
from hivcal.engine.levers import EITHER_PARTNER
from hivcal.errors import HivcalError, unknown

People = frozenset[tuple[int, str]]  # cells, each with an HIV status


@dataclass(frozen=True)
class Limits:
    """People in any of `population`, with partners in any of `partner`, in partnerships of any of these types."""

    population: Sequence[str] = ("all",)
    partner: Sequence[str] = ()
    partnership: Sequence[str] = ()


def select_slots(model: Model, lever: Lever, limits: Limits) -> list[int]:
    """A limit must take or leave each slot whole, as the model can't treat part of a slot differently."""
    slots = {index: slot for index, slot in enumerate(lever.slots) if slot}
    own = [label for slot in slots.values() for label in slot.partnership.split()]  # such as ART's starts and restarts
    kinds = list(dict.fromkeys([*model.partnerships, *own]))
    for label in " ".join(limits.partnership).split():
        if label not in kinds:
            raise unknown("partnership", label, kinds)
    for key in "partner", "partnership":
        if getattr(limits, key) and not any(getattr(slot, key) for slot in slots.values()):
            raise HivcalError(f"the lever {lever.name} doesn't depend on the {key}", fix=f"Remove {key}.")

    population, partner = _people(model, limits.population), _people(model, limits.partner or ["all"])
    chosen = []
    for index, slot in slots.items():
        labels = set(slot.partnership.split())
        if limits.partnership and not any(set(kind.split()) <= labels for kind in limits.partnership):
            continue
        sides = _sides(model, lever, slot)
        if any(one <= population and other <= partner for one, other in sides):
            chosen.append(index)
        elif any(one & population and other & partner for one, other in sides):
            problem = f"the model can't change {lever.name} for only part of {describe(slot)}"
            raise HivcalError(problem, fix="Widen the limits to take in all of that, or none of it.")
    if not chosen:
        known = "; ".join(list(dict.fromkeys(map(describe, slots.values())))[:40])
        raise HivcalError(f"{lever.name} applies to nobody within these limits", fix=f"It applies to: {known}.")
    return chosen


def match_slots(model: Model, lever: Lever, slots: Sequence[int], like: Limits) -> list[int]:
    """For each slot, the one within `like` whose kind of partnership is most like its own."""
    candidates = select_slots(model, lever, like)
    if lever.name in EITHER_PARTNER and not like.partner:  # those among themselves, if there are any
        people = _people(model, like.population)
        among = [c for c in candidates if all(one <= people for one, _ in _sides(model, lever, _slot(lever, c)))]
        candidates = among or candidates
    sources = []
    for index in slots:
        own = set(_slot(lever, index).partnership.split())
        likeness = {c: len(own & set(_slot(lever, c).partnership.split())) for c in candidates}
        best = [index] if index in candidates else [c for c in candidates if likeness[c] == max(likeness.values())]
        if len(best) > 1:
            problem = f"same_as could give {describe(_slot(lever, index))} any of several levels"
            choices = "; ".join(describe(_slot(lever, c)) for c in best[:20])
            fix = f'Narrow it, as in same_as = {{population = "...", partnership = "..."}}, to one of: {choices}.'
            raise HivcalError(problem, fix=fix)
        sources += best
    return sources


def describe(slot: Slot) -> str:
    people = f"{slot.population} with {slot.partner}" if slot.partner else slot.population
    return f"{people} ({slot.partnership})" if slot.partnership else people


def refuse_subgroups(model: Model, populations: Sequence[str]) -> None:
    for text in populations:
        if subgroup := model.people[text].subgroup:
            problem = f"a change can't be limited to {subgroup}, whom the model counts but doesn't follow apart"
            raise HivcalError(problem, fix="Leave out that label, or use a lever of the model's own that is for them.")


def _slot(lever: Lever, index: int) -> Slot:
    return lever.slots[index] or Slot("all")


def _sides(model: Model, lever: Lever, slot: Slot) -> list[tuple[People, People]]:
    """The slot's people and their partners. For a lever that is about either partner, also the other way round."""
    one, other = _people(model, [slot.population]), _people(model, [slot.partner or "all"])
    if lever.name in EITHER_PARTNER and slot.partner:
        return [(one, other), (other, one)]
    return [(one, other)]


def _people(model: Model, populations: Sequence[str]) -> People:
    found = [model.people[text] for text in populations]
    if stages := [people.stage for people in found if people.stage]:
        raise HivcalError(f"a change can't be limited to the stage {stages[0]}", fix="Leave out that label.")
    refuse_subgroups(model, populations)
    return frozenset(member for people in found for member in product(people.cells, people.statuses))
