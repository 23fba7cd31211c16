"""A declared model's parameters, and the short ways to give their ranges."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from hivcal.engine import Parameter, Series
from hivcal.engine.declarations import check_names
from hivcal.engine.sets import ParameterSets, column_name
from hivcal.errors import unknown
from hivcal.flows.graph import Graph, Input
from hivcal.flows.language.values import Value, Written

Kind = Callable[[str], Parameter]  # such as `share`: it makes a parameter from its name
Derive = Callable[..., Mapping[str, Any]]  # gives further columns, from the sets and the options
CLOCK = Series("flows_year")  # which equals the year
CLOCK_KNOTS = (0, 4096)


def with_clock(derive: Derive | None) -> Derive:
    return partial(_derive_with_clock, derive)


def _derive_with_clock(derive: Derive | None, sets: ParameterSets, options: Mapping[str, bool]) -> dict[str, Any]:
    knots = {column_name(CLOCK.name, year): np.full(len(sets), float(year)) for year in CLOCK_KNOTS}
    return {**(derive(sets, options) if derive else {}), **knots}


def rate(name: str) -> Parameter:
    """Any number from 0 up."""
    return Parameter(name)


def year(name: str) -> Parameter:
    return Parameter(name, 1900, 2200)


def series(kind: Kind, shape: Literal["linear", "cubic", "step"] = "linear") -> Kind:
    """A parameter of this kind that changes with time, such as `series(share)`."""

    def make(name: str) -> Parameter:
        number = kind(name)
        return Series(name, number.low, number.high, number.open_low, shape)

    return make


class Parameters:
    """Gives each parameter as `p.name` or `p["name"]`."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._values: dict[str, Value] = {}

    def _add(self, name: str, is_series: bool = False) -> None:
        check_names([name, name] if name in self._values else [name], "parameter")
        node = self._graph.input(Input("series" if is_series else "parameter", name))
        self._values[name] = Value((), node, Written(f"{name}(t)" if is_series else name))

    def __getitem__(self, name: str) -> Value:
        if name not in self._values:
            raise unknown("parameter", name, self._values)
        return self._values[name]

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
