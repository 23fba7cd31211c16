"""Changes that leave a lever where it was, or ask for more than it can give. They are found on a sample of the sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivcal.analysis.scenarios.cautions.words import listed, named, sentence
from hivcal.analysis.scenarios.controls import Multipliers, adjustments_of, frozen_levels, prep_slots
from hivcal.analysis.scenarios.counterfactuals import Answer, Question, Runner
from hivcal.analysis.scenarios.past import Branch, Past
from hivcal.engine.counts import PREP_USERS
from hivcal.engine.levers import Adjustment
from hivcal.engine.quantities import Entry, Sums
from hivcal.inputs.scenario.changes import Change, find_lever
from hivcal.inputs.scenario.scenarios import Variant

SAMPLED_SETS = 32
ROUNDING, INSTANT = 1e-9, 1e-6
ALREADY = {
    "set": "{} is already at that level",
    "freeze": "{} stays as it is in those years anyway",
    "same_as": "{} is already the same for both",
}


@dataclass(frozen=True)
class _Step:
    """What one change does to the slots and years that it acts on. Each table is by set, year and slot."""

    before: np.ndarray
    asked: np.ndarray
    after: np.ndarray


class Levels:
    def __init__(self, past: Past) -> None:
        self._past, self._model = past, past.study.model
        self._rows = np.unique(np.linspace(0, len(past.sets) - 1, SAMPLED_SETS).astype(int))
        self._branches: dict[float, Branch] = {}
        self._usual: dict[tuple[str, float], np.ndarray] = {}  # by lever and year

    def of_changes(self, variant: Variant, answer: Answer) -> dict[int, str]:
        steps, found = self._steps(variant, answer, self._years(variant))[0], {}
        for index, change in enumerate(variant.changes):
            if caution := self._of_change(change, steps.get(index), variant.is_a_control):
                found[index] = sentence(f"{named(index, change)} {caution}")
        return found

    def of_products(self, variant: Variant, answer: Answer) -> Iterator[str]:
        """Shares of PrEP that add up to over 1 are scaled down. A programme's share is known only by solving."""
        if len(variant.products) < 2:
            return
        model, years, cells = self._model, self._years(variant), len(self._model.cells)
        held = {slot for one in variant.programmes if one.prep for slot in prep_slots(model, one, variant.products)}
        slots = [slot for slot in range(cells * len(variant.products)) if slot not in held]
        asked = self._steps(variant, answer, years)[1]["prep"][:, :, slots]
        shares = (
            Sums((Entry("stock", PREP_USERS, slot),), (Entry("stock", "susceptible", slot % cells),)) for slot in slots
        )
        question = Question(replace(variant, funding=None), tuple(years), tuple(shares))
        stops = question.stops(self._past.study.end_year)
        branch = self._branch(stops).stopping_at(stops)
        is_cut = Runner(branch, question).follow(self._multipliers(variant, answer))[0].values < asked - ROUNDING
        if is_cut.any():
            cut = dict.fromkeys(model.cells[slots[place] % cells] for place in np.flatnonzero(is_cut.any(axis=(0, 1))))
            year = years[is_cut.any(axis=(0, 2)).argmax()]
            yield (
                f"By {year:.10g} the shares on PrEP's products add up to more than 1, in {listed(list(cut), 'and')}. "
                "Each person uses one product, so all the shares there are scaled down alike. Lower one of them."
            )

    def is_at_zero(self, variant: Variant, answer: Answer, change: Change, year: float) -> bool:
        """Whether a programme finds its lever at 0 up to this year, after the other changes."""
        slots = prep_slots(self._model, change, variant.products) if change.prep else change.slots
        return not self._steps(variant, answer, [max(year - INSTANT, change.start)])[1][change.lever][:, :, slots].any()

    def _of_change(self, change: Change, step: _Step | None, is_a_control: bool) -> str:
        lever, is_fixed = change.lever, not (change.goal or change.bounds or change.distribution)
        if change.action == "multiply" and is_fixed and change.amount == 1:
            return "" if is_a_control else "does nothing, as it multiplies by 1."
        if change.programme or step is None or not step.before.size:
            return ""
        highest = find_lever(self._model, lever).highest
        if change.action not in ALREADY and not step.before.any():
            return f"does nothing: {lever} is 0 for those people in those years, and so is any multiple. Use set."
        is_capped = (step.asked > highest + ROUNDING).any(axis=(1, 2)) & (change.action == "multiply")
        is_idle = np.allclose(step.after, step.before, rtol=ROUNDING, atol=0)
        if is_idle and is_capped.any():
            return f"does nothing: {lever} is already at its highest, {highest:g}."
        if is_capped.any():
            sets = "most" if is_capped.mean() > 0.5 else "some"
            return f"would take {lever} above {highest:g} in {sets} sets. It is held at {highest:g} there."
        may_change_efficacy = change.prep and change.prep.efficacy is not None and step.before.any()
        if is_idle and change.action in ALREADY and not (is_a_control or may_change_efficacy):
            return f"does nothing: {ALREADY[change.action].format(lever)}."
        return ""

    def _years(self, variant: Variant) -> list[float]:
        """The whole years of each change, and the middle of each stretch between its edges."""
        last, years = max(*variant.years, *variant.dates), set()
        for change in variant.changes:
            edges = np.unique(np.minimum(change.edges, last))
            years |= {
                *((edges[1:] + edges[:-1]) / 2).tolist(),
                *(y for y in variant.years if change.start <= y < change.end),
            }
        return sorted(years)

    def _steps(
        self, variant: Variant, answer: Answer, years: Sequence[float]
    ) -> tuple[dict[int, _Step], dict[str, np.ndarray]]:
        """Each plain change's step, and each lever's levels after them all."""
        levels = {name: self._usual_levels(name, years) for name in {change.lever for change in variant.changes}}
        frozen = frozen_levels(self._branch(variant.dates), variant.changes)
        steps, by_set = {}, self._multipliers(variant, answer) | frozen
        for index, adjustments in adjustments_of(self._model, variant.changes, by_set).items():
            lever = variant.changes[index].lever
            if made := [_apply(one, levels[lever], np.array(years)) for one in adjustments if one.lever.name == lever]:
                steps[index] = _Step(*(np.dstack(tables) for tables in zip(*made, strict=True)))
        return steps, levels

    def _branch(self, years: Iterable[float]) -> Branch:
        year = self._past.year_before(years)
        if year not in self._branches:
            self._branches[year] = self._past.sample(self._rows, year)
        return self._branches[year]

    def _multipliers(self, variant: Variant, answer: Answer) -> Multipliers:
        return dict(zip(variant.free_changes, answer.multipliers[self._rows * variant.samples].T, strict=True))

    def _usual_levels(self, name: str, years: Sequence[float]) -> np.ndarray:
        lever = find_lever(self._model, name)
        if new := [year for year in years if (name, year) not in self._usual]:
            for year, levels in zip(new, self._branch(new).usual_levels(lever, new).swapaxes(0, 1), strict=True):
                self._usual[name, year] = levels
        by_year = np.reshape(
            [self._usual[name, year] for year in years], (len(years), len(self._rows), len(lever.slots))
        )
        return by_year.swapaxes(0, 1)


def _apply(adjustment: Adjustment, levels: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As the kernel `adjust` does. Returns the tables of a `_Step`."""
    in_force = np.flatnonzero((adjustment.start <= years) & (years < adjustment.end))[:, None]
    slots, sources = np.array(adjustment.slots, int), np.array(adjustment.sources, int)
    scale, offset = (np.reshape(amount, (-1, 1, 1)) for amount in (adjustment.scale, adjustment.offset))
    before, asked = levels[:, in_force, slots], scale * levels[:, in_force, sources] + offset
    share = np.minimum((years[in_force] - adjustment.start) / adjustment.ramp, 1) if adjustment.ramp else 1.0
    levels[:, in_force, slots] = after = before + share * (np.clip(asked, 0, adjustment.lever.highest) - before)
    return before, asked, after
