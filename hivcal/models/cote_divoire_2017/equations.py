"""The kernels of the Côte d'Ivoire 2017 model. `docs/models/cote-divoire-2017.md` states the same equations."""

from hivcal.lanes import Number, Record, Table, count, keep_loops, kernel, scratch, zeros
from hivcal.models.age_and_risk.demography import age_cells
from hivcal.models.age_and_risk.mixing import pair_cells, usual_condom_use
from hivcal.models.age_and_risk.structure import ACUTE, AGES
from hivcal.models.cote_divoire_2017.care import (
    age_and_progress,
    describe_disease,
    detect,
    set_care_levers,
    set_care_rates,
    treat,
)
from hivcal.models.cote_divoire_2017.demography import enter, populate, turn_over_sex_work
from hivcal.models.cote_divoire_2017.pregnancy import (
    describe_births,
    give_birth,
    set_pregnancy_levers,
    set_pregnancy_rates,
)
from hivcal.models.cote_divoire_2017.structure import (
    CARES,
    CELLS,
    DETECTED,
    FAILING,
    GROUPS,
    MARKET,
    OVER_500,
    SLOTS,
    STAGES,
    SUPPRESSED,
    TREATED,
    UNDETECTED,
)
from hivcal.models.cote_divoire_2017.transmission import (
    CHRONIC,
    CLASSES,
    DETECTABLE,
    IN_ACUTE,
    UNDETECTABLE,
    describe_acts,
    infect,
    set_risks,
)
from hivcal.models.staging import total


@kernel
def start(x: Record, now: Record, p: Record) -> None:
    populate(x, now, p)
    pair_cells(p)
    describe_acts(p)
    describe_disease(p)
    describe_births(p)


@kernel
def set_levers(now: Record, p: Record, lever: Record) -> None:
    for slot in range(SLOTS):
        lever.condom_use[slot] = usual_condom_use(MARKET[slot // AGES], slot % AGES, now, p)
    set_care_levers(now, p, lever)
    set_pregnancy_levers(now, lever)


@kernel
def set_rates(now: Record, p: Record, lever: Record) -> None:
    set_risks(now, p, lever)
    set_care_rates(now, p, lever)
    set_pregnancy_rates(now, p, lever)


@kernel
def live_cares(now: Record) -> int:
    return CARES if count(now.is_treating > 0) else 1 + int(count(now.is_testing > 0) > 0)


@kernel
def dormant_states(now: Record) -> int:
    return (CARES - live_cares(now)) * CELLS * STAGES


@kernel
def derivative(x: Record, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    keep_loops()
    cares, size, infectious = live_cares(now), scratch(CELLS, like=p), scratch((CLASSES, CELLS), like=p)
    age_cells(x.susceptible, p, dx.susceptible)
    age_cells(x.acute, p, dx.acute)
    for cell in range(CELLS):
        size[cell], deaths = x.susceptible[cell] + classify(x, cell, cares, now, infectious), 0.0
        for care in range(cares):
            deaths += age_and_progress(x.infected[care], cell, care, now, p, dx.infected[care])
        flow.deaths[cell], settled = deaths, p.stage_exit[ACUTE] * x.acute[cell]
        dx.acute[cell] -= settled
        dx.infected[UNDETECTED, cell, OVER_500] += settled
        if cares > DETECTED:
            detect(x.infected, cell, now, p, dx.infected)
        if cares == CARES:
            treat(x.infected, cell, now, p, dx.infected)
    give_birth(x, cares, now, p, dx.infected, flow)
    enter(x, size, flow.deaths, cares, now, p, dx)
    turn_over_sex_work(x, size, cares, p, dx)
    return now.fastest_in_care + infect(x, size, infectious, now, p, dx, flow)


@kernel
def classify(x: Record, cell: int, cares: int, now: Record, infectious: Table) -> Number:
    """Sort a cell's people with HIV by how infectious they are, and return their number."""
    untreated, treated, suppressed = total(x.infected[UNDETECTED, cell]), 0.0, 0.0
    if cares > DETECTED:
        untreated += total(x.infected[DETECTED, cell])
    if cares == CARES:
        untreated += total(x.infected[FAILING, cell])
        treated, suppressed = total(x.infected[TREATED, cell]), total(x.infected[SUPPRESSED, cell])
    benefit, undetectable = now.benefit[cell // AGES], now.suppression[cell // AGES] * suppressed
    infectious[IN_ACUTE, cell], infectious[CHRONIC, cell] = (
        x.acute[cell],
        untreated + (1 - benefit) * (treated + suppressed),
    )
    infectious[DETECTABLE, cell] = benefit * (treated + suppressed - undetectable)
    infectious[UNDETECTABLE, cell] = benefit * undetectable
    return x.acute[cell] + untreated + (treated + suppressed)


@kernel
def census(x: Record, now: Record, p: Record, count: Record) -> None:
    keep_loops()
    for group in range(GROUPS):
        count.susceptible[CELLS + group] = x.inactive[group]
    for cell in range(CELLS):
        by_care = zeros(CARES, like=p)
        for care in range(CARES):
            by_care[care] = total(x.infected[care, cell])
        count.susceptible[cell], count.undiagnosed[cell] = x.susceptible[cell], x.acute[cell] + by_care[UNDETECTED]
        count.diagnosed_untreated[cell] = by_care[DETECTED] + by_care[FAILING]
        count.on_art[cell] = by_care[TREATED] + by_care[SUPPRESSED]
        count.suppressed[cell] = now.suppression[cell // AGES] * by_care[SUPPRESSED]
