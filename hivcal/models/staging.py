"""Moves through the stages of infection and of care, which the model families share. Each table is by stage."""

from hivcal.lanes import Number, Table, kernel


@kernel
def progress(people: Table, stage_exit: Table, change: Table) -> Number:
    """Move people on by one stage. Returns how many leave the last."""
    arriving = 0.0
    for stage in range(len(change)):
        leaving = stage_exit[stage] * people[stage]
        change[stage] += arriving - leaving
        arriving = leaving
    return arriving


@kernel
def transfer(rate: Number, people: Table, origin: Table, destination: Table) -> None:
    """Move people from one state of care to another. `origin` and `destination` are the two states' changes."""
    for stage in range(len(people)):
        moving = rate * people[stage]
        origin[stage] -= moving
        destination[stage] += moving


@kernel
def transfer_by_stage(rate: Number, by_stage: Table, people: Table, origin: Table, destination: Table) -> None:
    for stage in range(len(people)):
        moving = rate * by_stage[stage] * people[stage]
        origin[stage] -= moving
        destination[stage] += moving


@kernel
def total(people: Table) -> Number:
    found = people[0]
    for stage in range(1, len(people)):
        found += people[stage]
    return found


@kernel
def weighted(people: Table, weights: Table) -> Number:
    found = weights[0] * people[0]
    for stage in range(1, len(people)):
        found += weights[stage] * people[stage]
    return found


@kernel
def store(change: Table, destination: Table) -> None:
    """Changes are added up in a scratch table, which the compiler can keep in registers, and then stored once."""
    for stage in range(len(change)):
        destination[stage] = change[stage]
