"""The national model's axes, states and tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hivcal.flows import Axis, Value, positive, total
from hivcal.models.general.people import People
from hivcal.models.general.structure import FIRST_AGE, SEXES, Ages, Group, Structure
from hivcal.models.national.parameters import ALWAYS

NATIONAL = "national"
STAGES = ("cd4_over_350", "cd4_200_350", "cd4_100_200", "cd4_below_100")
CHILDHOOD = "childhood"  # the stage of every untreated child
BAND_WIDTH, OLDEST = 5, 65
BANDS = (*(Ages(start, start + BAND_WIDTH) for start in range(0, OLDEST, BAND_WIDTH)), Ages(OLDEST))
CHILD_BANDS = tuple(band for band in BANDS if band.start < FIRST_AGE)
CHILDREN, NEWBORN, FIRST_ADULT = Ages(0, FIRST_AGE).label, BANDS[0].label, BANDS[len(CHILD_BANDS)].label
CHILD_GROUPS = {"women": "girls", "men": "boys"}
SERVED = {"women": "women 15+", "men": "men 15+", "children": CHILDREN}  # those whom a programme counts apart
REGIMENS = ("nevirapine", "prophylaxis", "art_during")  # for a pregnant woman who isn't on ART already


def with_children(structure: Structure) -> Structure:
    """The adults' groups in five-year bands, and a group of children of each sex."""
    adults = [replace(group, bands=_bands_of(group.ages), youngest=group.ages.start) for group in structure.groups]
    children = [Group(name, sex, CHILD_BANDS, share=1.0) for sex, name in CHILD_GROUPS.items()]
    return replace(structure, groups=(*adults, *children))


def _bands_of(ages: Ages) -> tuple[Ages, ...]:
    return tuple(band for band in BANDS if ages.start < band.end <= ages.end)


class Nation(People):
    """Adults are in the general model's states. Children with HIV have three of their own."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(NATIONAL, with_children(structure), ALWAYS, STAGES)
        model = self.model
        self.adult_groups = [self.structure.by_name[name] for name in structure.by_name]
        self.sex, self.served = Axis("sex", SEXES), Axis("served", SERVED)
        self.fast = model.state("child_fast", status="undiagnosed", only=NEWBORN)
        self.slow = model.state("child_slow", status="undiagnosed", only=CHILDREN)
        self.child_on_art = model.state("child_on_art", status="on_art", only=CHILDREN)
        self.everyone = [*self.states, self.fast, self.slow, self.child_on_art]
        self.head_count = total(*self.everyone, by=self.cells)
        self.number_with_hiv = total(*self.with_hiv, self.fast, self.slow, self.child_on_art, by=self.cells)
        self.population = model.table("population", self.sex, self.age, shape="cubic", kind=positive)
        self.counted_with = Axis("counted_with", [f"with_{label}" for label in SERVED])
        self.counted_together = model.table("art_together", self.served, self.counted_with, default=0.0)  # 1 or 0

    def by_sex(self, people: Value) -> Value:
        """A count by cell, added up over the groups of each sex."""
        return self.sex.each(lambda sex: people[sex].sum(self.group))

    def for_groups(self, by_sex: Value) -> Value:
        """Each group takes the value of its sex."""
        return self.by_group(lambda group: by_sex[group.sex])

    def by_served(self, people: Value) -> Value:
        """A count by cell, added up for women, men and children."""
        return self.served.each(lambda label: people[SERVED[label]].sum())

    def for_cells(self, by_served: Value) -> Value:
        """Each group takes the value of women, men or children."""
        return self.by_group(lambda group: by_served[group.sex if group in self.adult_groups else "children"])

    def by_adult_age(self, value_of: Callable[[Ages], Value | float]) -> Value:
        return self.by_age(lambda band: 0.0 if band in CHILD_BANDS else value_of(band))
