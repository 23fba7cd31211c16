"""What a programme's data do after their last year."""

from __future__ import annotations

from hivcal.flows import Flows, Value

MEMORY_YEARS = 1.5  # long enough that one odd count doesn't decide a projection


def carried_on(model: Flows, name: str, level: Value, known: Value) -> Value:
    """`level` while there are data, and from then on its recent mean. A scenario takes it from its baseline."""
    recent = model.state(name, *level.axes, by=[], people=False)
    model.enter(recent, known * level / MEMORY_YEARS)
    model.leave(recent, known / MEMORY_YEARS)
    return model.baseline(known * level + (1 - known) * recent)
