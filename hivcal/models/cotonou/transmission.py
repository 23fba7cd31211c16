"""Partners, the risk in each partnership, and the force of infection."""

from hivcal.lanes import Number, Record, Shapes, Table, count, keep_loops, kernel, maximum, ratio, scratch, where, zeros
from hivcal.models.cotonou.structure import (
    ACQUIRER,
    ACTIVE,
    CLIENTS,
    FORMER,
    IS_MAN,
    LOW_MEN,
    LOW_WOMEN,
    PAIRS,
    PART_TIME,
    PROFESSIONAL,
    ROUTES,
    SOURCE,
)
from hivcal.models.partnerships import escape_per_act, partnership_risk
from hivcal.models.staging import weighted

IN_PRIMARY, CHRONIC, WITH_AIDS, TREATED = range(4)  # how infectious a partner is
CLASSES = 4

CONSTANTS: Shapes = {"risk_per_act": ACTIVE, "log_escape": (ACTIVE, TREATED, 2)}  # by who acquires
RATES: Shapes = {
    "risk": (ROUTES, CLASSES),
    "kept_partners": len(PAIRS),  # a scenario's multiplier
    "displaced_demand": (),
}


@kernel
def describe_acts(p: Record) -> None:
    other_women = p.hsv2_prevalence_other_women * (p.rr_hsv2_other_women - 1)
    for group, herpes in (
        (PROFESSIONAL, p.hsv2_prevalence_professional_fsw * (p.rr_hsv2_professional_fsw - 1)),
        (PART_TIME, other_women),
        (LOW_WOMEN, other_women),
        (FORMER, other_women),
        (CLIENTS, p.hsv2_prevalence_clients * (p.rr_hsv2_clients - 1)),
        (LOW_MEN, p.hsv2_prevalence_low_risk_men * (p.rr_hsv2_low_risk_men - 1)),
    ):
        p.risk_per_act[group] = (
            p.transmission_per_act * (1 + herpes) * where(IS_MAN[group] > 0, p.rr_female_to_male, 1.0)
        )
        circumcised = where(IS_MAN[group] > 0, p.rr_circumcision, 1.0)
        escape_untreated(p.risk_per_act[group] * circumcised, p, p.log_escape[group])


@kernel
def escape_untreated(risk: Number, p: Record, log_escape: Table) -> None:
    keep_loops()
    escape_per_act(risk * p.rr_primary, p.condom_efficacy, log_escape[IN_PRIMARY])
    escape_per_act(risk, p.condom_efficacy, log_escape[CHRONIC])
    escape_per_act(risk * p.rr_aids, p.condom_efficacy, log_escape[WITH_AIDS])


@kernel
def set_prevention_levers(now: Record, lever: Record) -> None:
    """Condom use, like the number of acts, is that of the woman's group. In the order of PAIRS."""
    use = lever.condom_use
    use[0], use[1] = now.condom_commercial_professional_fsw, now.condom_commercial_part_time_fsw
    use[2], use[3] = now.condom_noncommercial_professional_fsw, now.condom_noncommercial_part_time_fsw
    for pair in range(4, len(PAIRS)):
        use[pair] = now.condom_noncommercial_low_risk
    lever.displaced_demand[0] = 0.0


@kernel
def set_risks(now: Record, p: Record, lever: Record) -> None:
    keep_loops()
    paid, with_fsw = (p.commercial_acts_professional_fsw, p.commercial_acts_part_time_fsw), now.noncommercial_acts_fsw
    changed, on_art = scratch((TREATED, 2), like=p), scratch(2, like=p)
    for route in range(ROUTES):
        pair, acquirer, source = route // 2, ACQUIRER[route], SOURCE[route]
        acts = paid[pair] if pair < 2 else with_fsw if pair < 4 else now.noncommercial_acts_low_risk
        use, exposure = lever.condom_use[pair], lever.susceptibility[route] * lever.transmission[route]
        per_act, log_escape = p.risk_per_act[acquirer], p.log_escape[acquirer]
        if IS_MAN[acquirer]:  # who are all circumcised, unless a scenario says otherwise
            per_act *= p.rr_circumcision + (1 - lever.circumcision[acquirer]) * (1 - p.rr_circumcision)
            if count(lever.circumcision[acquirer] != 1.0):
                escape_untreated(per_act, p, changed)
                log_escape = changed
        for partner in IN_PRIMARY, CHRONIC, WITH_AIDS:
            now.risk[route, partner] = exposure * partnership_risk(log_escape[partner], acts, use)
        if count(now.has_art > 0):
            protection = p.art_efficacy * lever.viral_suppression[source] * lever.art_effect[source]
            escape_per_act(per_act * (1 - protection), p.condom_efficacy, on_art)
            now.risk[route, TREATED] = exposure * partnership_risk(on_art, acts, use)
        now.kept_partners[pair] = lever.partners[pair]
    now.displaced_demand = lever.displaced_demand[0]


@kernel
def count_partners(size: Table, now: Record, p: Record, partners: Table) -> None:
    """A year, for whoever acquires by each route. Only the totals balance, and not each pair of groups."""
    part_time = p.commercial_partners_part_time_fsw * size[PART_TIME]
    supplied = now.commercial_partners_professional_fsw * size[PROFESSIONAL]
    demanded = maximum(now.commercial_partners_clients * size[CLIENTS] - part_time, 0.0)
    professional = where(p.commercial_balancing_switch > 0.5, demanded, supplied) * now.kept_partners[0]
    professional += now.displaced_demand * maximum(1 - now.kept_partners[1], 0.0) * part_time
    for pair, volume in (0, professional), (1, part_time * now.kept_partners[1]):
        partners[2 * pair], partners[2 * pair + 1] = ratio(volume, size[PAIRS[pair][1]]), ratio(volume, size[CLIENTS])

    rate, other_women = zeros(ACTIVE, like=p), size[LOW_WOMEN] + size[FORMER]
    rate[PROFESSIONAL] = p.noncommercial_partners_professional_fsw
    rate[PART_TIME] = p.noncommercial_partners_part_time_fsw
    rate[CLIENTS], rate[LOW_MEN] = p.noncommercial_partners_clients, now.noncommercial_partners_low_risk_men
    offered = rate[CLIENTS] * size[CLIENTS] + rate[LOW_MEN] * size[LOW_MEN]
    with_fsw = rate[PROFESSIONAL] * size[PROFESSIONAL] + rate[PART_TIME] * size[PART_TIME]
    per_offer, per_other_woman = ratio(1.0, offered), ratio(1.0, other_women)
    rate[LOW_WOMEN] = rate[FORMER] = (offered - with_fsw) * per_other_woman
    for pair in range(2, len(PAIRS)):
        _, woman, man = PAIRS[pair]
        hers = rate[woman] if woman < LOW_WOMEN else rate[woman] * rate[man] * size[man] * per_offer
        his = rate[man] * size[woman] * (rate[woman] * per_offer if man == CLIENTS else per_other_woman)
        partners[2 * pair], partners[2 * pair + 1] = hers * now.kept_partners[pair], his * now.kept_partners[pair]


@kernel
def infect(x: Record, size: Table, infectious: Table, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    """`infectious` is by group and class. Returns the largest force of infection."""
    partners, force, largest = scratch(ROUTES, like=p), zeros(ACTIVE, like=p), 0.0
    count_partners(size, now, p, partners)
    for route in range(ROUTES):
        acquirer, source = ACQUIRER[route], SOURCE[route]
        hazard = partners[route] * weighted(infectious[source], now.risk[route]) * ratio(1.0, size[source])
        force[acquirer] += hazard
        flow.by_route[route] = hazard * x.susceptible[acquirer]
    for group in range(ACTIVE):
        flow.infections[group] = force[group] * x.susceptible[group]
        dx.susceptible[group] -= flow.infections[group]
        dx.primary[group] += flow.infections[group]
        largest = maximum(largest, force[group])
    return largest
