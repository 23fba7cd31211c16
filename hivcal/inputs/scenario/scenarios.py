"""A scenario file, read as variants. Each variant is one counterfactual, to be compared with the baseline."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from hivcal.errors import HivcalError, Mistakes
from hivcal.inputs import limits
from hivcal.inputs.budgets.programmes import Programmes, read_programmes
from hivcal.inputs.budgets.spending import Funding, check_beside, programmes_near, read_funding
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.changes import Change, find_lever, read_change
from hivcal.inputs.scenario.consistency import check_together, products_of
from hivcal.inputs.scenario.frame import WINDOW, Frame, Period, read_window
from hivcal.inputs.scenario.measures import Goal, Measure, read_goal, read_measures
from hivcal.inputs.scenario.slots import Limits, select_slots
from hivcal.inputs.scenario.sweeps import check_variant_count, sweep
from hivcal.inputs.scenario.templates import TEMPLATE_KEYS
from hivcal.inputs.scenario.variables import ROLES, Variable, read_variables

KEYS = (
    *("description", "result", "end_year", "change", "measure", "attribution", "goal", "samples", "seed"),
    *("programmes", *ROLES),
)
RESULTS = ("difference", "relative_change", "fraction_averted", "attributable_fraction", "value")
USUAL_SAMPLES = 10
USUAL_MEASURES = ("cumulative_infections", "cumulative_deaths")


@dataclass(frozen=True)
class Variant:
    label: str
    changes: tuple[Change, ...]
    measures: tuple[Measure, ...]
    years: tuple[float, ...]  # of its trajectories
    swept: dict[str, float] = field(default_factory=dict, compare=False)
    goals: tuple[Goal, ...] = ()  # those of its changes that have `reach`, and then the file's own
    samples: int = 1  # of its multipliers, for each set
    seed: int = 1
    variables: tuple[Variable, ...] = ()  # of its regression
    funding: Funding | None = None  # its changes of spending, which act after the others

    @property
    def free_changes(self) -> list[int]:
        """Those whose multiplier or efficacy differs from set to set."""
        return [index for index, one in enumerate(self.changes) if one.goal or one.bounds or one.sampled]

    @property
    def is_a_control(self) -> bool:
        """Whether it is the point of a sweep that is meant to change nothing."""
        return self.swept.get("multiply") == 1 or 0 in (self.swept.get("set"), self.swept.get("efficacy"))

    @property
    def shared_goals(self) -> tuple[Goal, ...]:
        """The file's own, which its changes that have `fit` work towards together."""
        return self.goals[sum(change.goal is not None for change in self.changes) :]

    @property
    def programmes(self) -> list[Change]:
        return [change for change in self.changes if change.programme]

    @property
    def held_numbers(self) -> list[Change]:
        """Those that its changes give, and then those that its spending buys."""
        return [*self.programmes, *(one.change for one in (self.funding.held if self.funding else ()))]

    @property
    def edges(self) -> list[float]:
        """The years in which anything starts, turns or ends."""
        edges = [edge for change in (*self.changes, *self.held_numbers) for edge in change.edges]
        return [*edges, *self.funding.edges] if self.funding else edges

    @property
    def dates(self) -> set[float]:
        """The years in which anything changes, or is measured or aimed at."""
        edges = (edge for edge in self.edges if edge < math.inf)
        measured = (year for one in (*self.measures, *self.readings) for year in (one.from_year, one.to_year))
        return {*edges, *measured, *(goal.year for goal in self.goals)}

    @property
    def products(self) -> list[str]:
        """Of PrEP. One that has no name is the empty text."""
        return products_of(self.changes)

    @property
    def readings(self) -> tuple[Measure, ...]:
        """What the regression reads from the runs."""
        read = [measure for one in self.variables for measure in (one.reading, one.short_of) if measure]
        return tuple(dict.fromkeys(read))


@dataclass(frozen=True)
class Scenario:
    """An attribution has `removals`, each of which stops one cause of infection for one of its `periods`.

    If the file changes nothing else, those are its variants. Otherwise they are made on top of each variant.
    """

    name: str
    description: str
    result: str  # the one to show first
    variants: tuple[Variant, ...]
    periods: tuple[Period, ...]
    removals: tuple[Variant, ...]
    file: File = field(compare=False)

    @property
    def attributes_the_baseline(self) -> bool:
        return self.variants == self.removals

    @property
    def table_of_programmes(self) -> Programmes | None:
        funding = self.variants[0].funding
        return funding.programmes if funding else None


def read_scenario(file: File, frame: Frame, find_programmes: Callable[[File], File] = programmes_near) -> Scenario:
    """If it changes spending, `find_programmes` is asked for its table."""
    if not re.fullmatch(r"[^.\s][^\x00-\x1f]{0,150}", file.stem) or file.stem.endswith(".parquet"):
        raise HivcalError("this can't be a scenario's name", fix="Use letters, digits and hyphens.", file=file.path)
    top = Section.of(file)
    top.allow((*KEYS, *TEMPLATE_KEYS))  # so that a misspelt key of a template is recognised
    top.allow(KEYS)
    result = top.choice("result", RESULTS, _usual_result(top))
    frame = replace(frame, last_year=top.number("end_year", frame.last_year, frame.first_year + 1, frame.last_year))

    periods = tuple(dict.fromkeys(_read_periods(top, frame)))
    with top.locating():
        removals = tuple(removal for period in periods for removal in _removals(frame, period))
    check_variant_count(len(removals), top)
    variants = removals
    if top.sections("change") or not periods:
        spends = any("programme" in section for section in top.sections("change"))
        programmes = read_programmes(find_programmes(file), frame.model) if spends else None
        variants = tuple(_read_variants(top, frame, programmes))
        check_variant_count(len(variants) * len(removals), top)
    return Scenario(file.stem, top.text("description", ""), result, variants, periods, removals, file)


def _usual_result(top: Section) -> str:
    """It depends on the kind of scenario. A file that is of no kind is refused."""
    if top.sections("change"):
        return "relative_change"
    if top.sections("attribution"):
        if strays := [key for key in ("measure", "goal", *ROLES) if key in top]:
            fix = f"Add the changes, or put the {strays[0]} in a file of its own."
            raise top.error(f"has [[attribution]] and [[{strays[0]}]], but no [[change]]", fix)
        return "attributable_fraction"
    if "measure" in top:
        return "value"
    raise top.error("has no changes", "Give [[change]], [[measure]] or [[attribution]] tables.")


def _read_variants(top: Section, frame: Frame, programmes: Programmes | None) -> Iterator[Variant]:
    for swept, sections in sweep(top.sections("change")):
        changes = _read_changes([section for section in sections if "programme" not in section], frame)
        of_spending = [section for section in sections if "programme" in section]
        funding = read_funding(of_spending, frame, programmes) if programmes else None
        if funding:
            check_beside(funding, changes, top)
        yield Variant(
            label=", ".join(f"{key} = {value:.10g}" for key, value in swept.items()),
            changes=changes,
            measures=_read_measures(top, frame, changes, funding),
            years=frame.years,
            swept=swept,
            goals=_read_goals(top, frame, changes),
            samples=_read_samples(top, changes, funding),
            seed=top.whole("seed", 1, 0, 2**53 - 1),
            variables=read_variables(top, frame),
            funding=funding,
        )


def _read_changes(sections: list[Section], frame: Frame) -> tuple[Change, ...]:
    changes, mistakes = [], Mistakes()
    for section in sections:
        with mistakes:
            changes.append(read_change(section, frame))
    mistakes.raise_any()
    check_together(changes, sections)
    return tuple(changes)


def _read_measures(
    top: Section, frame: Frame, changes: tuple[Change, ...], funding: Funding | None
) -> tuple[Measure, ...]:
    edges = [*(edge for change in changes for edge in change.edges), *(funding.edges if funding else ())]
    changed = (min(edges), max(edges)) if edges else None
    measures, mistakes = [], Mistakes()
    for section in top.sections("measure") or [Section({"indicator": _usual_measures(frame)}, top.place)]:
        with mistakes:
            measures += read_measures(section, frame, changed)
    mistakes.raise_any()
    return tuple(dict.fromkeys(measures))


def _usual_measures(frame: Frame) -> list[str]:
    usual = [name for name in USUAL_MEASURES if name in frame.model.indicator_named]
    return usual or [indicator.name for indicator in frame.model.outputs]


def _read_goals(top: Section, frame: Frame, changes: tuple[Change, ...]) -> tuple[Goal, ...]:
    """Those of the changes that have `reach`, and then the file's own, for the changes that have `fit`."""
    goals, fitted = [one.goal for one in changes if one.goal], [one for one in changes if one.bounds]
    if bool(fitted) != bool(top.sections("goal")):
        raise top.error("has only one of fit and [[goal]]", "Give fit = [least, most] in a change, and the goals.")
    for section in top.sections("goal"):
        with section.locating():
            goals.append(read_goal(section, frame, min(change.start for change in fitted)))
    return tuple(goals)


def _read_samples(top: Section, changes: tuple[Change, ...], funding: Funding | None) -> int:
    """A seed also fixes the draws of a table of programmes."""
    idle = [key for key in ("samples", "seed", *ROLES) if key in top and not (funding and key == "seed")]
    if idle and not any(change.sampled for change in changes):
        fix = 'Sample one, as in multiply = {distribution = "uniform", low = 0.5, high = 1}.'
        raise top.error(f"has {idle[0]}, but no multiplier is sampled", fix)
    usual = USUAL_SAMPLES if any(change.distribution for change in changes) else 1
    return top.whole("samples", usual, 1, limits.SCENARIO_SAMPLES)


def _read_periods(top: Section, frame: Frame) -> Iterator[Period]:
    for section in top.sections("attribution"):
        section.allow(WINDOW)
        for _, (one_period,) in sweep([section]):
            yield read_window(one_period, frame, end=frame.last_year)


def _removals(frame: Frame, period: Period) -> Iterator[Variant]:
    """Stop all transmission in each kind of partnership, and then from each group."""
    model = frame.model
    lever, infections = find_lever(model, "transmission"), Measure("cumulative_infections", "all", "", *period)
    causes = {f"{kind} partnerships": Limits(partnership=[kind]) for kind in model.partnerships}
    causes |= {f"transmission from {group}": Limits([group]) for group in model.groups}
    for label, cause in causes.items():
        change = Change(lever.name, tuple(select_slots(model, lever, cause)), "multiply", *period, amount=0.0)
        yield Variant(label, (change,), (infections,), frame.years)
