"""Lays the table of costs over every person, year and option, and names those that it leaves without a value."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hivcal.analysis.economics.ledgers import Option
from hivcal.engine import Model
from hivcal.engine.populations import ANY_STATUS, Population
from hivcal.inputs.economics.costs import Costs, Item, Person, Valuation, people_of
from hivcal.inputs.economics.question import Horizon
from hivcal.inputs.scenario.changes import Change

ART, PREP = "number_on_art", "number_on_prep"
SERVICES = {  # what is paid for whoever gets it, and its name in messages
    ART: "ART",
    "tests": "tests",
    "art_starts": "ART starts",
    "circumcisions": "circumcisions",
}
BOUGHT_BY_LEVER = {"testing": "tests", "circumcision": "circumcisions", "circumcision_rate": "circumcisions"}
FREE, MOST_NAMED = "which counts as free", 4


@dataclass(frozen=True)
class Patch:
    """Some people, between two years."""

    people: frozenset[Person]
    from_year: float = -math.inf
    to_year: float = math.inf


@dataclass(frozen=True)
class Need:
    """Something that must have a value wherever it is used, and the rows that give it one."""

    lack: str  # what to say where none does, with {} for the people and the years
    thing: str
    rows: Sequence[Valuation]
    used: Mapping[str, Sequence[Patch]]  # by option
    stopped: Mapping[str, Sequence[Patch]]  # parts of those in which it isn't used after all


@dataclass(frozen=True)
class Coverage:
    model: Model
    costs: Costs
    options: Sequence[Option]
    horizon: Horizon

    def gaps(self) -> list[str]:
        """Whatever is left without a price or a weight."""
        found = [gap for need in self._needs() for gap in _Grid(self, need).gaps()]
        return [f"{self.costs.file.path}: {gap}" for gap in found]

    def overlaps(self) -> list[str]:
        """Prices that are added together for only some people or years, as one may be meant to replace the other."""
        found = [overlap for need in self._needs() for overlap in _Grid(self, need).overlaps()]
        return [f"{self.costs.file.path}: {overlap}" for overlap in found]

    def is_for_a_service(self, change: Change) -> bool:
        return bool(change.prep) or self._bought(change) in self._services

    def _needs(self) -> Iterator[Need]:
        yield from self._of_health()
        if self.costs.of_kind("cost"):  # a table with none says so itself
            yield from (*self._of_services(), *self._of_other_costs())
        yield from self._of_prep()

    def _of_health(self) -> Iterator[Need]:
        kinds = {
            "disability": (
                "number_with_hiv",
                "there is no disability weight for people with HIV{}, who count as healthy",
            ),
            "years_lost": ("deaths", "there is no years_lost for deaths{}, which count for nothing"),
        }
        for kind, (whole, lack) in kinds.items():
            if (rows := self.costs.of_kind(kind)) and whole in self.model.indicator_named:
                yield Need(lack, kind, rows, self._always(self._people(Item(whole))), {})

    def _of_services(self) -> Iterator[Need]:
        """Every option changes the number on ART. Another service matters once it has a price, or an option buys it."""
        buyers = [option for option in self.options if not self.own_rows(option)]
        bought = {self._bought(change) for option in buyers for change in option.variant.changes}
        for service in self._services:
            rows = [row for row in self.costs.of_kind("cost") if self._service_of(row) == service]
            if rows or service == ART or service in bought:
                whom = "men" if service == "circumcisions" and "men" in self.model.people.labels else "all"
                used = self._always(self._people(Item(service, whom)))
                yield Need(f"no cost row is for {SERVICES[service]}{{}}, {FREE}", SERVICES[service], rows, used, {})

    def _of_prep(self) -> Iterator[Need]:
        for product in dict.fromkeys(product for option in self.options for product in option.variant.products):
            used, stopped = defaultdict(list), defaultdict(list)
            for option in self.options:
                for change in option.variant.changes:
                    if change.prep and change.prep.is_of(product):
                        users = frozenset(one for one in self._people(Item(PREP)) if one.cell in change.slots)
                        if change.amount == 0 and change.action in ("set", "multiply") and not change.distribution:
                            stopped[option.name].append(Patch(users, change.start + change.ramp, change.end))
                        elif change.prep.efficacy is not None:
                            used[option.name].append(Patch(users, change.start, change.last_year))
            rows = [row for row in self.costs.of_kind("cost") if self._service_of(row) == PREP]
            rows = [row for row in rows if row.item.product in ("", product)]
            name = product or "PrEP"
            yield Need(f"no cost row is for {name}{{}}, {FREE}", name, rows, used, stopped)

    def _of_other_costs(self) -> Iterator[Need]:
        """Such as outreach. The table says whom it is for, and so only years can be missing."""
        alike = defaultdict(list)
        for row in self.costs.of_kind("cost"):
            if not self._service_of(row):
                alike[row.item.indicator, row.item.population, row.options].append(row)
        for (indicator, population, names), rows in alike.items():
            people, used = self._people(rows[0].item), {}
            for option in (option for option in self.options if rows[0].applies_to(option.scenario)):
                changes = option.variant.changes if names else ()
                used[option.name] = [Patch(people, one.start, one.last_year) for one in changes] or [Patch(people)]
            thing = indicator if population == "all" else f"{indicator} among {population}"
            yield Need(f"no cost row is for {thing}{{}}, {FREE}", thing, rows, used, {})

    def own_rows(self, option: Option) -> list[Valuation]:
        """The costs that are limited to it."""
        return [row for row in self.costs.of_kind("cost") if option.scenario.lower() in row.options]

    @property
    def _services(self) -> list[str]:
        return [name for name in SERVICES if name in self.model.indicator_named]

    def _service_of(self, row: Valuation) -> str:
        """A row for `size` among those `on_art` is for ART."""
        if row.item.indicator in (*SERVICES, PREP):
            return row.item.indicator
        is_of_people = row.item.indicator in ("size", "number_with_hiv")
        return ART if is_of_people and {one.status for one in self._people(row.item)} == {"on_art"} else ""

    @staticmethod
    def _bought(change: Change) -> str:
        if change.programme:
            return change.programme.indicator
        return ART if change.lever in ("art_initiation", "art_dropout") else BOUGHT_BY_LEVER.get(change.lever, "")

    def _people(self, item: Item) -> frozenset[Person]:
        return people_of(self.model, item.indicator, item.population)

    def _always(self, people: frozenset[Person]) -> dict[str, list[Patch]]:
        return {option.name: [Patch(people)] for option in self.options}


class _Grid:
    """A need's people, by the spans of years within which nothing changes."""

    def __init__(self, coverage: Coverage, need: Need) -> None:
        self.model, self.need, self.options = coverage.model, need, coverage.options
        items = [row.item for row in need.rows]
        valued = [Patch(people_of(self.model, i.indicator, i.population), i.from_year, i.to_year) for i in items]
        patches = [*valued, *(one for many in (*need.used.values(), *need.stopped.values()) for one in many)]
        ends = coverage.horizon.from_year, coverage.horizon.to_year
        self.years = np.unique(np.clip([*ends, *(y for one in patches for y in (one.from_year, one.to_year))], *ends))
        self.people = sorted(frozenset().union(*{patch.people for patch in patches}))
        self.whom, self.when = self._masks(valued)  # by row

    def gaps(self) -> Iterator[str]:
        found = defaultdict(list)
        for option in self.options:
            applies = [row.applies_to(option.scenario) for row in self.need.rows]
            for place in self._in_words(self._used_by(option) & (self._depth(applies) == 0)):
                found[place].append(option.name)
        for place, names in list(found.items())[:MOST_NAMED]:
            under = "every option" if len(names) == len(self.options) else _listed(names)
            yield f"under {under}, {self.need.lack.replace('{}', place)}. Add a row, of 0 if that is what you mean."
        if len(found) > MOST_NAMED:
            yield f"{self.need.thing} is also without a value in {len(found) - MOST_NAMED} more cases."

    def overlaps(self) -> Iterator[str]:
        """A row that is limited to an option is an addition, and is left aside."""
        rows = self.need.rows
        is_general = np.array([row.kind == "cost" and not row.options for row in rows], bool)
        depth = self._depth(is_general)
        is_used = np.any([self._used_by(option) for option in self.options], axis=0) & (depth > 0)
        if not (is_used & (depth < depth.max(initial=0))).any():
            return
        stacks: list[tuple[str, str]] = []
        for spot in depth.argmax(), np.where(is_used, depth, np.inf).argmin():
            person, span = np.unravel_index(spot, depth.shape)
            stack = is_general & self.whom[:, person] & self.when[:, span]
            is_alone = (self._depth(stack) == stack.sum()) & (depth == stack.sum())
            place = next(self._in_words(is_alone & is_used if stacks else is_alone))
            stacks.append((_listed([str(row.number) for row, is_in in zip(rows, stack, strict=True) if is_in]), place))
        (more, where_more), (fewer, where_fewer) = stacks
        yield (
            f"rows {more} are added together for {self.need.thing}{where_more}, but it has only "
            f"row{'s' * (' ' in fewer)} {fewer}{where_fewer}. If one row replaces another, limit their years or "
            "people. If this is what you mean, add a row of 0 for the rest."
        )

    def _masks(self, patches: Sequence[Patch]) -> tuple[np.ndarray, np.ndarray]:
        members = {people: [one in people for one in self.people] for people in {patch.people for patch in patches}}
        whom = np.array([members[patch.people] for patch in patches], bool).reshape(len(patches), len(self.people))
        when = [(patch.from_year <= self.years[:-1]) & (self.years[1:] <= patch.to_year) for patch in patches]
        return whom, np.array(when, bool).reshape(len(patches), len(self.years) - 1)

    def _depth(self, is_counted: Sequence[bool] | np.ndarray) -> np.ndarray:
        """How many of these rows apply, by person and span."""
        chosen = np.flatnonzero(is_counted)
        return self.whom[chosen].T.astype(np.float32) @ self.when[chosen].astype(np.float32)

    def _used_by(self, option: Option) -> np.ndarray:
        used, stopped = (self._masks(patches.get(option.name, ())) for patches in (self.need.used, self.need.stopped))
        return (used[0].T @ used[1]) & ~(stopped[0].T @ stopped[1])

    def _in_words(self, is_meant: np.ndarray) -> Iterator[str]:
        """Such as ` among clients from 2026 to 2035`, for each group of people who share their years."""
        groups = defaultdict(set)
        for index in np.flatnonzero(is_meant.any(axis=1)):
            groups[is_meant[index].tobytes()].add(self.people[index])
        for spans, people in groups.items():
            turns = self.years[np.diff(np.frombuffer(spans, bool), prepend=False, append=False)].reshape(-1, 2)
            years = _listed([f"from {first:.10g} to {last:.10g}" for first, last in turns])
            whom = _labels_of(self.model, people, self.people)
            yield f" among {whom} {years}" if whom else f" {years}"


def _labels_of(model: Model, people: set[Person], among: Iterable[Person]) -> str:
    """As few populations as will make them up. It is empty if they are everybody."""
    everybody = {person._replace(cell=cell) for person in among for cell in range(len(model.cells))}
    if people == everybody:
        return ""
    labels = {label: one for label, one in model.people.labels.items() if not one.subgroup}
    pairs = combinations([label for label in model.people.listed if label in labels], 2)
    populations = labels | {f"{one} {other}": labels[one] & labels[other] for one, other in pairs}
    cells = {person.cell for person in people}
    members = {
        label: {person for person in everybody if _is_in(person, population)}
        for label, population in populations.items()
        if population and population.cells <= cells
    }
    members = {label: these for label, these in members.items() if these <= people}
    named, left = [], set(people)
    while members and members[best := max(members, key=lambda label: len(members[label] & left))] & left:
        named.append(best)
        left -= members[best]
    return _listed([*named, *sorted({f"some of {model.cells[person.cell]}" for person in left})])


def _is_in(person: Person, population: Population) -> bool:
    has_the_status = person.status in population.statuses or population.statuses == ANY_STATUS
    return person.cell in population.cells and has_the_status and population.stage in ("", person.stage)


def _listed(words: Sequence[str]) -> str:
    if len(words) > MOST_NAMED + 1:
        words = [*words[:MOST_NAMED], f"{len(words) - MOST_NAMED} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
