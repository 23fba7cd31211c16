"""Checks that what a model declares hangs together."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from hivcal.engine.indicators import COUNTS
from hivcal.engine.levers import UNITS
from hivcal.errors import HivcalError, unknown

if TYPE_CHECKING:
    from hivcal.engine.model import Model

RESERVED = ("draw", "log_likelihood", "accepted", "prior_draw", "replicate")


def check_declarations(model: Model) -> None:
    names = [parameter.name for parameter in (*model.parameters, *model.derived)]
    names += [*model.constants, *model.rates, *model.switches, *model.onsets, *model.options]
    for name, count in Counter(names).items():
        if count > 1 or name in RESERVED or not (name.isidentifier() and name == name.lower() and name[0] != "_"):
            fix = "Give each parameter, constant and rate its own name, in lower case with underscores."
            raise HivcalError(f"the name {name!r} is taken, or isn't allowed", fix=fix)
    for year in model.start_year, model.seed_year, *model.switches.values():
        if isinstance(year, str) and year not in (scalars := [scalar.name for scalar in model.scalars]):
            raise unknown("parameter", year, scalars)
    for series in (name for watched in model.onsets.values() for name in watched):
        if series not in (known := [one.name for one in model.engine_series]):
            raise unknown("series", series, known)
    for count_name in (*model.stocks, *model.flows):
        if count_name not in COUNTS:
            raise unknown("stock or flow", count_name, COUNTS)
    if "susceptible" not in model.stocks or not {"untreated", "undiagnosed"} & set(model.stocks):
        raise HivcalError("the stocks don't cover everyone", fix="List at least susceptible and untreated.")
    _check_populations(model)
    for lever in model.levers:
        if lever.name not in UNITS and not lever.own_unit:
            error = unknown("lever", lever.name, UNITS)
            raise HivcalError(error.problem, fix=f"{error.fix} A lever of your own needs own_unit.")


def _check_populations(model: Model) -> None:
    for cell in (cell for cells in model.populations.values() for cell in cells):
        if cell not in model.cells:
            raise unknown("cell", cell, model.cells)
    slots = [slot for lever in model.levers for slot in lever.slots if slot]
    labels = [
        *model.reported,
        *model.groups,
        *(slot.population for slot in slots),
        *(s.partner or "all" for s in slots),
    ]
    for label in {*labels, *(side for route in model.routes for side in (route.acquirer, route.source))}:
        model.people[label]
