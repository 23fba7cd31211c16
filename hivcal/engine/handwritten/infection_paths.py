"""Finds out which states infection leaves and enters, in a model whose kernels don't say.

The model is tried on made-up states. Its census shows which states are susceptible and which have HIV. Emptying a
cell's susceptible states and filling one of them again then shows whether it is at risk, and where its people go.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hivcal.engine.handwritten.protection import NOT_AT_RISK
from hivcal.engine.indicators import quantity
from hivcal.engine.model import Model
from hivcal.engine.quantities import Entry, Sums
from hivcal.errors import HivcalError

if TYPE_CHECKING:
    from hivcal.engine.batch import Batch

TOLERANCE = 1e-6
PROBED_SETS, PROBED_YEARS_AHEAD = 3, (0, 100)
FIX = "Give the model a susceptibility lever, with a slot for each cell, that multiplies its force of infection."


@dataclass(frozen=True)
class Response:
    """What a model makes of some states. Each table has a row for each of them."""

    susceptible: np.ndarray  # by cell
    infections: np.ndarray  # by cell
    with_hiv: np.ndarray
    slope: np.ndarray  # by state


Probe = Callable[[np.ndarray], Response]
InfectionPath = tuple[int, int, int]  # a cell, one of its susceptible states, and the state that infection leads to


def infection_paths(model: Model, batch: Batch) -> list[InfectionPath]:
    found: dict[tuple[int, int], int] = {}
    for state, probe in _trials(model, batch):
        for cell, origin, destination in _paths(state, probe):
            known = found.get((cell, origin), NOT_AT_RISK)
            if NOT_AT_RISK not in (known, destination) and known != destination:
                raise _cannot("new infections enter more than one state")
            found[cell, origin] = max(known, destination)
    if all(destination == NOT_AT_RISK for destination in found.values()):
        raise _cannot("it found no state that infection leaves")
    return [(cell, origin, destination) for (cell, origin), destination in found.items()]


def _trials(model: Model, batch: Batch) -> Iterator[tuple[np.ndarray, Probe]]:
    """Each is a real state, and the model with one set's parameters in one year."""
    for row in batch.rows[~batch.failed][:PROBED_SETS]:
        year, state = batch.compartments(row)
        for years in PROBED_YEARS_AHEAD:
            yield state, partial(_respond, model, batch, row, year + years)


def _respond(model: Model, batch: Batch, row: int, year: float, states: np.ndarray) -> Response:
    tried = batch.suppose(row, year, states)

    def read(record: str, table: str, length: int) -> np.ndarray:
        return tried.observe(tuple(Sums((Entry(record, table, index),)) for index in range(length))).T

    cells = len(model.cells)
    with_hiv = tried.observe((quantity(model, "number_with_hiv"),))[0]
    slope = read("slope", "dx", states.shape[1])
    return Response(read("stock", "susceptible", cells), read("flow", "infections", cells), with_hiv, slope)


def _paths(state: np.ndarray, probe: Probe) -> list[InfectionPath]:
    some = abs(state).mean() or 1.0
    start = abs(state) + some
    counted = probe(np.vstack([start, start + some * np.eye(len(start))]))
    people = (counted.susceptible[1:] - counted.susceptible[0]) / some  # in a unit of each state, by cell
    with_hiv = (counted.with_hiv[1:] - counted.with_hiv[0]) / some
    least = TOLERANCE * abs(people).max()
    if ((people > least).sum(axis=1) > 1).any():
        raise _cannot("a susceptible state is shared between cells")

    paths = []
    for cell in range(people.shape[1]):
        origins = np.flatnonzero(people[:, cell] > least)
        risks = []
        for origin in origins:
            risk, destination = _follow(
                probe, start, cell, origins, int(origin), np.where(with_hiv > least, with_hiv, 0)
            )
            paths.append((cell, int(origin), destination))
            if destination != NOT_AT_RISK:
                risks.append(risk)
        if risks and max(risks) > min(risks) * (1 + TOLERANCE):
            raise _cannot("the susceptible states of one cell have different risks")
    return paths


def _follow(
    probe: Probe, start: np.ndarray, cell: int, origins: np.ndarray, origin: int, with_hiv: np.ndarray
) -> tuple[float, int]:
    """The cell's infections if all its susceptibles are in `origin`, and the state that gains them."""
    states = np.tile(start, (4, 1))
    states[:, origins] = TOLERANCE**2 * start[origins]  # not 0, which the model may divide by
    states[::2, origin] = start[origins].sum()
    states[2:, with_hiv > 0] *= TOLERANCE**2
    response = probe(states)
    infections, gains = response.infections[:, cell], response.slope * with_hiv
    if not infections[0] > TOLERANCE * start[origins].sum() * with_hiv.max() * TOLERANCE:
        return 0.0, NOT_AT_RISK

    # More susceptibles also dilute other cells' partners, so other states may lose. And they may bring in entrants
    # with HIV, which the second contrast leaves out, as they still come when hardly anyone has HIV.
    for contrast in np.array([1, -1, 0, 0]), np.array([1, -1, -1, 1]):
        caused, gained = contrast @ infections, contrast @ gains
        matches = np.flatnonzero(np.isclose(gained, caused, rtol=1e-3, atol=0))
        if caused > 0 and len(matches) == 1:
            return infections[0], int(matches[0])
    raise _cannot("new infections enter more than one state")


def _cannot(reason: str) -> HivcalError:
    return HivcalError(f"hivcal can't add PrEP to this model, as {reason}", fix=FIX)
