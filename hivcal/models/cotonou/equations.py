"""The Cotonou model's kernels. `docs/models/cotonou.md` states the same equations."""

from hivcal.lanes import Number, Record, keep_loops, kernel, maximum, scratch, zeros
from hivcal.models.cotonou.care import (
    describe_disease,
    progress_and_die,
    set_care_levers,
    set_care_rates,
    test_and_treat,
)
from hivcal.models.cotonou.demography import enter, leave_and_move, populate
from hivcal.models.cotonou.structure import (
    ACTIVE,
    DIAGNOSED,
    DROPPED_OUT,
    GROUPS,
    ON_ART,
    OVER_200,
    OVER_350,
    OVER_500,
    UNDER_200,
    UNDIAGNOSED,
)
from hivcal.models.cotonou.transmission import (
    CHRONIC,
    CLASSES,
    IN_PRIMARY,
    TREATED,
    WITH_AIDS,
    describe_acts,
    infect,
    set_prevention_levers,
    set_risks,
)
from hivcal.models.staging import total


@kernel
def start(x: Record, now: Record, p: Record) -> None:
    populate(x, p)
    describe_acts(p)
    describe_disease(p)


@kernel
def set_levers(now: Record, p: Record, lever: Record) -> None:
    set_prevention_levers(now, lever)
    set_care_levers(now, p, lever)


@kernel
def set_rates(now: Record, p: Record, lever: Record) -> None:
    set_risks(now, p, lever)
    set_care_rates(now, p, lever)


@kernel
def derivative(x: Record, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    keep_loops()
    size, infectious = scratch(GROUPS, like=p), zeros((ACTIVE, CLASSES), like=p)
    leave_and_move(x, p, dx)
    for group in range(GROUPS):
        size[group] = x.susceptible[group]
    for group in range(ACTIVE):
        classes = infectious[group]
        classes[IN_PRIMARY], classes[TREATED] = x.primary[group], total(x.infected[ON_ART, group])
        for care in UNDIAGNOSED, DIAGNOSED, DROPPED_OUT:
            people = x.infected[care, group]
            classes[CHRONIC] += people[OVER_500] + people[OVER_350] + people[OVER_200]
            classes[WITH_AIDS] += people[UNDER_200]
        size[group] += total(classes)
        flow.deaths[group] = progress_and_die(x, group, now, p, dx)
        test_and_treat(x, group, now, p, dx)
    enter(size, now, p, dx)
    return maximum(infect(x, size, infectious, now, p, dx, flow), now.fastest_in_care) + p.fsw_exit_rate


@kernel
def census(x: Record, now: Record, p: Record, count: Record) -> None:
    for group in range(GROUPS):
        count.susceptible[group] = x.susceptible[group]
    for group in range(ACTIVE):
        count.undiagnosed[group] = x.primary[group] + total(x.infected[UNDIAGNOSED, group])
        count.diagnosed_untreated[group] = total(x.infected[DIAGNOSED, group]) + total(x.infected[DROPPED_OUT, group])
        count.on_art[group] = total(x.infected[ON_ART, group])
        count.suppressed[group] = now.suppression[group] * count.on_art[group]
