"""The axes and states that the general and national models share."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from hivcal.engine import Parameter
from hivcal.flows import Axis, Flows, Value, total
from hivcal.models.general.parameters import parameters_of
from hivcal.models.general.structure import FIRST_AGE, Ages, Amount, Group, Structure

GENERAL = "general"
START_YEAR = 1980
STAGES = ("cd4_over_350", "cd4_200_350", "cd4_below_200")
STATUSES = ("undiagnosed", "diagnosed_untreated", "on_art")


class People:
    """Everyone, by group, age band and state, and the model that their flows are added to."""

    def __init__(self, name: str, structure: Structure, always: Sequence[Parameter], stages: Sequence[str]) -> None:
        self.structure, self.bands = structure, {band.label: band for band in structure.bands}
        self.group = Axis("group", list(structure.by_name), **structure.group_labels)
        self.age = Axis("age", list(self.bands), **structure.age_labels)
        self.stage = Axis("stage", stages)

        nobody = [f"{g.name} {band.label}" for g in structure.groups for band in structure.bands if band not in g.ages]
        self.model = model = Flows(name, start_year=START_YEAR, by=[self.group, self.age], nobody=nobody)
        self.p = model.parameters(*parameters_of(structure, always))

        self.cells = [self.group, self.age]
        self.adults = "all" if structure.bands[0].start == FIRST_AGE else Ages(FIRST_AGE).label
        self.susceptible = model.state("susceptible")
        self.acute = model.state("acute", status="undiagnosed", only=self.adults)
        self.undiagnosed = model.state("undiagnosed", self.stage, only=self.adults)
        self.diagnosed = model.state("diagnosed_untreated", self.stage, only=self.adults)
        self.on_art = model.state("on_art", self.stage, only=self.adults)
        self.with_hiv = [self.acute, self.undiagnosed, self.diagnosed, self.on_art]
        self.states = [self.susceptible, *self.with_hiv]
        self.size = total(*self.states, by=self.cells)[self.adults]

    def amount(self, amount: Amount) -> Value | float:
        return self.p[amount] if isinstance(amount, str) else amount

    def share(self, group: Group, band: Ages) -> Value | float:
        """A group's share of its sex, at these ages."""
        if band not in group.ages:
            return 0.0
        if group.share is not None:
            return group.part_of(band) * self.amount(group.share)
        return 1 - sum(self.share(other, band) for other in self.structure.risk_groups if other.sex == group.sex)

    def by_group(self, value_of: Callable[[Group], Value | float]) -> Value:
        return self.group.each(lambda name: value_of(self.structure.by_name[name]))

    def by_age(self, value_of: Callable[[Ages], Value | float]) -> Value:
        return self.age.each(lambda label: value_of(self.bands[label]))
