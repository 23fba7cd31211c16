"""What a model declares about itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Literal

from hivcal.engine.levers import Lever
from hivcal.engine.populations import Populations
from hivcal.lanes import kernel
from hivcal.lanes.layout import Shape

ENGINE_OPTIONS = ("euler_steps", "overshooting_splines")  # which every model has, to match other people's code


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
        limits = [low] * (self.low > -math.inf) + [f"at most {self.high:g}"] * (self.high < math.inf)
        return " and ".join(limits) or "finite"


@dataclass(frozen=True)
class Series(Parameter):
    """A parameter that changes with time. It passes through its knots, and is flat beyond them.

    `cubic` is monotone between knots (Fritsch and Butland 1984). With `step`, each value holds from its year on.
    """

    shape: Literal["linear", "cubic", "step"] = "linear"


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
def nothing(a: Any = None, b: Any = None, c: Any = None) -> None:
    pass


@kernel
def none_dormant(now: Any) -> int:
    return 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A compartmental model. `docs/architecture.md` explains the kernels and the records that they are given."""

    name: str
    parameters: Sequence[Parameter]
    start_year: str | float  # a parameter's name, or a year
    state: Shape

    cells: Sequence[str]  # the finest groups of people that the model reports on
    populations: Mapping[str, Sequence[str]]  # further labels, each a list of cells
    reported: Sequence[str]  # the populations in `outputs.parquet`
    groups: Sequence[str] = ()  # populations that divide everyone, for who infected whom
    routes: Sequence[Route] = ()
    levers: Sequence[Lever] = ()

    stocks: Sequence[str]  # counts that `census` gives for each cell
    flows: Sequence[str] = ("infections", "deaths")  # counts a year that `derivative` gives for each cell
    constants: Mapping[str, Shape] = field(default_factory=dict)  # fields that `start` adds to `p`
    rates: Mapping[str, Shape] = field(default_factory=dict)  # fields that `set_rates` adds to `now`

    start: Callable[..., None]  # (x, now, p)
    set_levers: Callable[..., None] = nothing  # (now, p, lever)
    set_rates: Callable[..., None] = nothing  # (now, p, lever)
    derivative: Callable[..., Any]  # (x, now, p, dx, flow), returning the fastest exit rate
    census: Callable[..., None]  # (x, now, p, count)
    seed: Callable[..., None] = nothing  # (x, p), called once, at `seed_year`
    seed_year: str | None = None
    switches: Mapping[str, str | float] = field(default_factory=dict)  # fields of `now`: 0 before a year, then 1
    dormant_states: Callable[..., int] = none_dormant  # (now), how many of the last states are empty and unread
    onsets: Mapping[str, Sequence[str]] = field(default_factory=dict)  # switches: 0 until one of these series isn't
    limit: Callable[..., None] = nothing  # (x, now, p), which puts the state back within its bounds after each move

    options: Mapping[str, bool] = field(default_factory=dict)  # fields of `p`, 0 or 1, that a study file may set
    derived: Sequence[Parameter] = ()  # further fields of `p` and `now`, whose values come from `derive`
    derive: Callable[..., Mapping[str, Any]] | None = None  # (sets, options), in NumPy, giving further columns

    def __post_init__(self) -> None:
        from hivcal.engine.declarations import check_declarations

        object.__setattr__(self, "options", {**dict.fromkeys(ENGINE_OPTIONS, False), **self.options})
        check_declarations(self)
        for function in self.start, self.set_levers, self.set_rates, self.derivative, self.census, self.seed:
            kernel(function)
        kernel(self.dormant_states)
        kernel(self.limit)

    def with_options(self, chosen: Mapping[str, bool]) -> Model:
        """The same compiled code serves any options."""
        changed = tuple((name, value) for name, value in sorted(chosen.items()) if value != self.options[name])
        return _with_options(self, changed) if changed else self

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
        return Populations(self.cells, self.populations, has_diagnosis="undiagnosed" in self.stocks)

    @cached_property
    def partnerships(self) -> list[str]:
        return list(dict.fromkeys(label for route in self.routes for label in route.partnership.split()))


@cache
def _with_options(model: Model, changed: tuple[tuple[str, bool], ...]) -> Model:
    return replace(model, options={**model.options, **dict(changed)})
