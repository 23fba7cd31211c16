"""Parameter sets, as the engine takes them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

# The columns that a run stores beside its sets' parameters.
BOOKKEEPING = ("draw", "log_likelihood", "accepted", "prior_draw", "replicate", "posterior_mode")


def column_name(parameter: str, year: float | str | None) -> str:
    """A knot's column is `parameter@year`, where the year is a number or the name of another parameter."""
    if year is None:
        return parameter
    return f"{parameter}@{year if isinstance(year, str) else repr(float(year)).removesuffix('.0')}"


def split_column(column: str) -> tuple[str, float | str | None]:
    parameter, is_knot, year = column.partition("@")
    try:
        return parameter, float(year)
    except ValueError:
        return parameter, year if is_knot else None


@dataclass(frozen=True)
class ParameterSets:
    """Many sets. `varying[i]` holds every set's value of `columns[i]`; a fixed value is held once."""

    columns: tuple[str, ...]
    varying: np.ndarray
    fixed: Mapping[str, float]
    is_complete: bool = False  # whether they have the columns that their model works out (see `wiring.completed`)

    def __len__(self) -> int:
        return self.varying.shape[1]

    def __getitem__(self, column: str) -> np.ndarray:
        if column in self.fixed:
            return np.full(len(self), self.fixed[column])
        return self.varying[self.columns.index(column)]

    def with_columns(self, added: Mapping[str, np.ndarray]) -> ParameterSets:
        """A column that the sets already have stays as it is."""
        added = {column: values for column, values in added.items() if column not in (*self.columns, *self.fixed)}
        if not added:
            return self
        return ParameterSets((*self.columns, *added), np.vstack([self.varying, *added.values()]), self.fixed)

    def take(self, which: np.ndarray | slice) -> ParameterSets:
        return replace(self, varying=np.ascontiguousarray(self.varying[:, which]))
