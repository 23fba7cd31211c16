"""What a model declares about itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from hivcal.engine.counts import PREP_INDICATORS, Indicator, Level, standard_indicators, with_totals
from hivcal.engine.declarations import check_counts, check_indicators, check_known, check_levers, check_names
from hivcal.engine.faults import negative_states
from hivcal.engine.levers import Lever
from hivcal.engine.populations import Populations, count_among
from hivcal.engine.tables import Column, TableValues, curve_of, packed
from hivcal.errors import HivcalError
from hivcal.lanes import kernel
from hivcal.lanes.layout import Shape

ENGINE_OPTIONS = ("euler_steps", "overshooting_splines")  # which every model has, to match other people's code
KERNEL_NAMES = (
    "start",
    "seed",
    "set_levers",
    "set_rates",
    "dormant_states",
    "derivative",
    "limit",
    "census",
    "tally_flows",
    "check",
    "usual_levels",
    "find_baseline",
)


@dataclass(frozen=True)
class Parameter:
    """A number, and the range in which it makes sense. `open_low` excludes `low` itself."""

    name: str
    low: float = 0.0
    high: float = math.inf
    open_low: bool = False

    def allows(self, values: Any) -> Any:
        above = values > self.low if self.open_low else values >= self.low
        return above & (values <= self.high) & (abs(values) < math.inf)

    @property
    def valid_range(self) -> str:
        low = f"above {self.low:g}" if self.open_low else f"at least {self.low:g}"
        limits = []
        if self.low > -math.inf:
            limits.append(low)
        if self.high < math.inf:
            limits.append(f"at most {self.high:g}")
        return " and ".join(limits) or "finite"


@dataclass(frozen=True)
class Series(Parameter):
    """A parameter that changes with time. It passes through its knots, and is flat beyond them.

    `cubic` is monotone between knots (Fritsch and Butland 1984). With `step`, each value holds from its year on.
    """

    shape: Literal["linear", "cubic", "step"] = "linear"


@dataclass(frozen=True)
class DataTable(Series):
    """Like a series for each label, but its values are a study's data. `default` serves for labels that have none."""

    axes: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each one's name and labels
    default: float | None = None

    def check(self, values: TableValues) -> None:
        for labels, by_year in values.items():
            if not isinstance(labels, tuple) or len(labels) != len(self.axes):
                fix = f"Give a tuple with a label of each of: {', '.join(name for name, _ in self.axes) or 'nothing'}."
                raise HivcalError(f"the table {self.name} can't have the labels {labels!r}", fix=fix)
            for label, (axis, known) in zip(labels, self.axes, strict=True):
                check_known(f"{axis} of the table {self.name}", [label], known)
            for year, value in by_year.items():
                if not (math.isfinite(year) and self.allows(value)):
                    problem = f"{' '.join([self.name, *labels])} is {value:g} in {year:g}"
                    raise HivcalError(problem, fix=f"It must be {self.valid_range}.")


def share(name: str) -> Parameter:
    return Parameter(name, 0.0, 1.0)


def positive(name: str) -> Parameter:
    return Parameter(name, open_low=True)


@dataclass(frozen=True)
class Route:
    """One way to be infected: who acquires HIV, from whom, and the labels of that kind of partnership."""

    acquirer: str
    source: str
    partnership: str


@kernel
def nothing(a: Any = None, b: Any = None, c: Any = None, d: Any = None) -> None:
    pass


@kernel
def none_dormant(now: Any) -> int:
    return 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A compartmental model. `docs/reference/kernels.md` explains its kernels and the records that they get."""

    name: str
    parameters: Sequence[Parameter]
    start_year: str | float  # a parameter's name, or a year
    state: Shape

    cells: Sequence[str]  # the finest groups of people that the model reports on
    populations: Mapping[str, Sequence[str]]  # further labels, each a list of cells
    reported: Sequence[str]  # the populations in `outputs.parquet`
    groups: Sequence[str] = ()  # populations that divide everyone, for who infected whom
    subgroups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # parts of these cells, with their own counts
    routes: Sequence[Route] = ()
    levers: Sequence[Lever] = ()

    stocks: Sequence[str]  # counts that `census` gives for each cell
    flows: Sequence[str] = ("infections", "deaths")  # counts a year that `derivative` gives for each cell
    stages: Sequence[str] = ()  # stocks that divide those with HIV who aren't on ART. Each is a population too
    indicators: Sequence[Indicator] = ()  # the model's own: `Count`, `Rate`, `Share` and `Formula`
    constants: Mapping[str, Shape] = field(default_factory=dict)  # fields that `start` adds to `p`
    rates: Mapping[str, Shape] = field(default_factory=dict)  # fields that `set_rates` adds to `now`

    start: Callable[..., None]  # (x, now, p)
    set_levers: Callable[..., None] = nothing  # (now, p, lever)
    set_rates: Callable[..., None] = nothing  # (now, p, lever)
    derivative: Callable[..., Any]  # (x, now, p, dx, flow), returning the fastest exit rate
    census: Callable[..., None]  # (x, now, p, count)
    tally_flows: Callable[..., None] = nothing  # (x, now, p, flow), for flows that `derivative` doesn't count
    seed: Callable[..., None] = nothing  # (x, p), called once, at `seed_year`
    seed_year: str | None = None
    switches: Mapping[str, str | float] = field(default_factory=dict)  # fields of `now`: 0 before a year, then 1
    dormant_states: Callable[..., int] = none_dormant  # (now), how many of the last states are empty and unread
    onsets: Mapping[str, Sequence[str]] = field(default_factory=dict)  # switches: 0 until one of these series isn't
    limit: Callable[..., None] = nothing  # (x, now, p), which puts the state back within its bounds after each move
    check: Callable[..., Any] = negative_states  # (x, now, p), at each stop: 0 if sound, or else a fault's code
    faults: Sequence[str] = ()  # what each code means (see `faults`)
    usual_levels: Callable[..., None] = nothing  # (x, now, p, lever), if `for_build` has left the levers out
    find_baseline: Callable[..., None] = nothing  # (x, now, p), which sets fields of `now` from the baseline's state

    options: Mapping[str, bool] = field(default_factory=dict)  # fields of `p`, 0 or 1, that a study file may set
    derived: Sequence[Parameter] = ()  # further fields of `p` and `now`, whose values come from `derive`
    derive: Callable[..., Mapping[str, Any]] | None = None  # (sets, options), in NumPy, giving further columns

    tables: Sequence[DataTable] = ()
    columns: Sequence[Column] = ()  # what the kernels read of them, as `now.table_columns`
    data: Mapping[str, TableValues] = field(default_factory=dict, repr=False)  # see `with_tables`

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", {**dict.fromkeys(ENGINE_OPTIONS, False), **self.options})
        self._check()
        for name in KERNEL_NAMES:
            kernel(getattr(self, name))

    def _check(self) -> None:
        parameters = [parameter.name for parameter in (*self.parameters, *self.derived)]
        fields = [*parameters, *self.constants, *self.rates, *self.switches, *self.onsets, *self.options]
        check_names(fields, "parameter, constant and rate")
        years = [year for year in (self.start_year, self.seed_year, *self.switches.values()) if isinstance(year, str)]
        check_known("parameter", years, [scalar.name for scalar in self.scalars])
        watched = [name for names in self.onsets.values() for name in names]
        check_known("series", watched, [series.name for series in self.engine_series])
        of_subgroups = {count_among(name, count) for name in self.subgroups for count in (*self.stocks, *self.flows)}
        stocks, flows = ([one for one in counts if one not in of_subgroups] for counts in (self.stocks, self.flows))
        check_counts(stocks, flows, self.stages, self.indicators)
        check_indicators(self.indicators, self.stocks, self.flows, parameters)
        check_levers(self.levers)

        check_known("cell", (cell for cells in self.populations.values() for cell in cells), dict.fromkeys(self.cells))
        slots = [slot for lever in self.levers for slot in lever.slots if slot]
        labels = {*self.reported, *self.groups}
        labels |= {side for slot in slots for side in (slot.population, slot.partner or "all")}
        labels |= {side for route in self.routes for side in (route.acquirer, route.source)}
        for label in labels:
            self.people[label]  # raises for an unknown one

    def for_build(self, detailed: bool) -> Model:
        """The model whose kernels are compiled. One that writes its own can leave its levers out of a plain build."""
        return self

    def with_options(self, chosen: Mapping[str, bool]) -> Model:
        """The same compiled code serves any options."""
        changed = tuple((name, value) for name, value in sorted(chosen.items()) if value != self.options[name])
        return _with_options(self, changed) if changed else self

    def with_tables(self, data: Mapping[str, TableValues]) -> Model:
        """With these values in some of its tables. The same compiled code serves any values."""
        check_known("table", data, list(self.table_named))
        for name, values in data.items():
            self.table_named[name].check(values)
        frozen = tuple(
            (name, tuple((labels, tuple(by_year.items())) for labels, by_year in values.items()))
            for name, values in data.items()
        )
        return _with_tables(self, frozen) if frozen else self

    def lacking(self, table: str, values: TableValues) -> list[tuple[str, ...]]:
        """The labels that the model reads from a table, and that have neither values nor a default."""
        if self.table_named[table].default is not None:
            return []
        read = dict.fromkeys(column.labels for column in self.columns if column.table == table)
        return [labels for labels in read if not values.get(labels)]

    @cached_property
    def shared_data(self) -> np.ndarray:
        """Its columns, as the integrator takes them."""
        for name in self.table_named:
            for labels in self.lacking(name, self.data.get(name, {})):
                problem = f"the table {name} has no values" + (f" for {' '.join(labels)}" if labels else "")
                raise HivcalError(problem, fix="Load the model through a study that has them, or use with_tables().")
        curves = []
        for column in self.columns:
            table, by_year = self.table_named[column.table], self.data.get(column.table, {}).get(column.labels, {})
            overshoots = self.options["overshooting_splines"]
            curves.append(curve_of(column, by_year, table.shape, table.default or 0.0, overshoots))
        return packed(curves)

    @cached_property
    def table_named(self) -> dict[str, DataTable]:
        return {table.name: table for table in self.tables}

    @property
    def has_own_code(self) -> bool:
        """Whether solving it runs functions that its author wrote, which a dry run should try."""
        return True

    @property
    def chosen(self) -> list[str]:
        return [option for option, is_on in self.options.items() if is_on]

    @cached_property
    def by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    @cached_property
    def series(self) -> list[Series]:
        return [parameter for parameter in self.parameters if isinstance(parameter, Series)]

    @cached_property
    def scalars(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if not isinstance(parameter, Series)]

    @cached_property
    def engine_series(self) -> list[Series]:
        return [*self.series, *(parameter for parameter in self.derived if isinstance(parameter, Series))]

    @cached_property
    def engine_scalars(self) -> list[Parameter]:
        return [*self.scalars, *(parameter for parameter in self.derived if not isinstance(parameter, Series))]

    @cached_property
    def people(self) -> Populations:
        return Populations(self.cells, self.populations, "undiagnosed" in self.stocks, self.stages, self.subgroups)

    @cached_property
    def lever_named(self) -> dict[str, Lever]:
        return {lever.name: lever for lever in self.levers}

    @cached_property
    def has_prep(self) -> bool:
        """Whether the engine adds PrEP. A model's own lever of that name is left as it is."""
        return "susceptible" in self.stocks and "infections" in self.flows and "prep" not in self.lever_named

    @cached_property
    def outputs(self) -> list[Indicator]:
        """The indicators in `outputs.parquet`. One of the model's own replaces a standard one of the same name."""
        found = [*standard_indicators(self.stocks, self.flows), *with_totals(self.indicators, self.flows)]
        return list({indicator.name: indicator for indicator in found}.values())

    @cached_property
    def indicator_named(self) -> dict[str, Indicator]:
        """All that can be a target or a measure."""
        found = {indicator.name: indicator for indicator in self.outputs}
        for lever in self.levers:
            found.setdefault(lever.name, Level(lever.name, is_proportion=lever.unit == "proportion"))
        if self.has_prep:
            for indicator in PREP_INDICATORS:
                found.setdefault(indicator.name, indicator)
        return found

    @cached_property
    def partnerships(self) -> list[str]:
        return list(dict.fromkeys(label for route in self.routes for label in route.partnership.split()))


@lru_cache(16)
def _with_tables(model: Model, frozen: tuple[tuple[str, Any], ...]) -> Model:
    data = {name: {labels: dict(by_year) for labels, by_year in values} for name, values in frozen}
    return replace(model, data={**model.data, **data})


@cache
def _with_options(model: Model, changed: tuple[tuple[str, bool], ...]) -> Model:
    return replace(model, options={**model.options, **dict(changed)})
