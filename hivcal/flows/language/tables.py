"""Tables of data by year and label, as values that change with time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

from hivcal.engine.tables import Column
from hivcal.errors import HivcalError
from hivcal.flows.graph import Graph, Input
from hivcal.flows.language.values import Axis, Operand, Selection, Value, Written, as_value, combinations, in_order

FASTEST_CATCHING_UP = 2.5  # a year. RK4 is then stable at any step, although the fastest rate doesn't include it


class DataValue(Value):
    """A table's values. `slope` is their change a year. `known` is 1 from a label's first year to its last, else 0."""

    def __init__(self, value: Value, slope: Value, known: Value) -> None:
        super().__init__(value.axes, value.terms, value.written)
        self.slope, self.known = slope, known

    @classmethod
    def of(cls, name: str, axes: Sequence[Axis], graph: Graph, columns: list[Column]) -> DataValue:
        """Adds its columns to `columns`."""
        parts = []
        for part, text in ("value", f"{name}(t)"), ("slope", f"slope({name})"), ("known", f"known({name})"):
            terms = []
            for labels in combinations(in_order(axes)):
                terms.append(graph.input(Input("column", number=len(columns))))
                columns.append(Column(name, tuple(labels[axis] for axis in axes), part))  # type: ignore[arg-type]
            parts.append(Value(in_order(axes), terms, Written(text)))
        return cls(*parts)

    def __getitem__(self, selection: Selection) -> DataValue:
        return cast(DataValue, super().__getitem__(selection))

    def select(self, chosen: Mapping[Axis, str | tuple[str, ...]]) -> DataValue:
        return DataValue(super().select(chosen), self.slope.select(chosen), self.known.select(chosen))

    def shortfall(self, people: Operand, net_flow: Operand, speed: float = 2.0) -> Value:
        """How many more a year must join `people`, beyond their `net_flow`, for their number to follow the table.

        Any gap between the two then closes at the rate `speed`.
        """
        if not isinstance(speed, int | float) or not 0 <= speed <= FASTEST_CATCHING_UP:
            raise HivcalError("this speed can't be followed", fix=f"Give a number from 0 to {FASTEST_CATCHING_UP}.")
        for value in map(as_value, (people, net_flow)):
            if value.is_count and value.axes != self.axes:
                fix = f"Add them up by the table's axes. {self.hint}"
                raise HivcalError("these people aren't divided as the table is", fix=fix)
        return self.slope + speed * (self - people) - net_flow
