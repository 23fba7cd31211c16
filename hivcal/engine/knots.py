"""A series' knots in each of many sets, for working out further knots before a simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.engine.sets import ParameterSets, column_name, split_column

ALWAYS, NEVER = 1.0, 9999.0  # years before and after any run


@dataclass(frozen=True)
class Knots:
    """`years` and `values` have a row for each knot and a column for each set. Uncertain years may be out of order."""

    labels: tuple[float | str, ...]  # each knot's year, or the parameter that is its year
    years: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, sets: ParameterSets, series: str) -> Knots:
        columns = sorted(column for column in (*sets.columns, *sets.fixed) if column.startswith(f"{series}@"))
        labels = tuple(split_column(column)[1] or 0.0 for column in columns)
        years = [sets[label] if isinstance(label, str) else np.full(len(sets), label) for label in labels]
        return cls(labels, np.array(years), np.array([sets[column] for column in columns]))

    def before(self, year: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The year and value of the last knot up to `year`, or else of the first knot."""
        return self._pick(np.where(self.years <= year, self.years, -self.years).argmax(axis=0))

    def after(self, year: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The year and value of the first knot after `year`, or else of the last knot."""
        return self._pick(np.where(self.years > year, self.years, 2 * NEVER - self.years).argmin(axis=0))

    def at(self, year: float | np.ndarray) -> np.ndarray:
        """Linear between knots, and flat beyond them."""
        (start, first), (end, last) = self.before(year), self.after(year)
        return first + (last - first) * (year - start) / np.where(end > start, end - start, np.inf)

    def onset(self) -> np.ndarray:
        """The year up to which the series is 0."""
        first = np.where(self.values != 0, self.years, NEVER).min(axis=0)
        return np.where(first == NEVER, NEVER, np.where(self.years < first, self.years, ALWAYS).max(axis=0))

    def with_knot(self, year: float, values: np.ndarray) -> Knots:
        """A knot that the series already has in that year stays as it is."""
        if year in self.labels:
            return self
        years = np.vstack([self.years, np.full(len(values), year)])
        return Knots((*self.labels, year), years, np.vstack([self.values, values]))

    def times(self, other: Knots) -> Knots:
        """Each knot times the other series in that year."""
        return Knots(self.labels, self.years, self.values * [other.at(year) for year in self.years])

    def columns(self, series: str) -> dict[str, np.ndarray]:
        return {column_name(series, label): values for label, values in zip(self.labels, self.values, strict=True)}

    def _pick(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = np.arange(len(rows))
        return self.years[rows, each], self.values[rows, each]
