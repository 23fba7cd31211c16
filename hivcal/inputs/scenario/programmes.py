"""A change in a programme's own units: so many people on ART or PrEP, or so many tests or circumcisions a year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from hivcal.engine import Model
from hivcal.engine.indicators import quantity
from hivcal.errors import HivcalError

# The levers that can bring each number about. The first that the model has is used.
PROGRAMME_LEVERS = {
    "number_on_art": ("art_initiation",),
    "number_on_prep": ("prep",),
    "tests": ("testing",),
    "art_starts": ("art_initiation",),
    "circumcisions": ("circumcision_rate", "circumcision"),
}
SHORTEST_ART_RAMP = 1 / 64  # about six days: people leave and join ART at a rate, so their number can't jump


@dataclass(frozen=True)
class Programme:
    indicator: str
    populations: tuple[str, ...]  # the number is of the people in any of them
    recovery: float  # years after the change's end, over which the number goes back to the baseline's
    dropout_slots: tuple[int, ...] = ()  # for ART, whose number can fall faster than by stopping its starts

    @property
    def is_gradual(self) -> bool:
        """Whether the number follows its lever only over time."""
        return self.indicator == "number_on_art"


def lever_for(model: Model, indicator: str, populations: Sequence[str]) -> str:
    for population in populations:
        quantity(model, indicator, population)
    if indicator == "number_on_prep" and model.has_prep:
        return "prep"
    for name in PROGRAMME_LEVERS[indicator]:
        if name in model.lever_named:
            return name
    wanted = " or ".join(PROGRAMME_LEVERS[indicator])
    raise HivcalError(f"the {model.name} model has no lever that changes {indicator}", fix=f"It needs {wanted}.")
