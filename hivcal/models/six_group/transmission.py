"""Partnerships, the risk in each, and the force of infection.

In each market, groups i and j form X = (n_i N_i)(n_j N_j) / D partnerships a year, where n is a group's partners a year
and D is the market's size. A susceptible in i is then infected at the rate n_i n_j P (N_j B_j) / D, where P is the risk
in a partnership and B is infectiousness. The first three factors depend on time alone, and are `now.contact`.
"""

from hivcal.lanes import Number, Record, Shapes, Table, kernel, ratio, where, zeros
from hivcal.models.partnerships import BARE, PROTECTED, escape_per_act, partnership_risk
from hivcal.models.six_group.structure import (
    ACUTE,
    AS_CLIENTS,
    AS_FSW,
    AS_MEN,
    AS_MSM,
    BEHAVIOUR,
    BEHAVIOURS,
    CASUAL,
    CASUAL_BETWEEN_MEN,
    CHRONIC,
    CLIENTS,
    COMMERCIAL,
    FSW,
    GROUPS,
    MAIN,
    MAIN_BETWEEN_MEN,
    MARKETS,
    MEN,
    OLDER_MSM,
    PAIRS,
    ROUTES,
    SUSCEPTIBLE,
    TREATED,
    WOMEN,
    YOUNG_MSM,
)

WOMAN, MAN = range(2)  # who acquires
VAGINAL, ANAL = range(2)

CONSTANTS: Shapes = {
    "partners": (MARKETS, GROUPS),
    "risk_per_act": (2, 2),  # by who acquires, and the kind of act
    "log_escape": (2, BEHAVIOURS, 2, 2),  # of a whole partnership, by market, behaviour, who acquires, and condom
    "msm_acts": (2, GROUPS),  # in a partnership between men, by type
    "msm_log_escape": 2,  # of one act between men, by condom
}
RATES: Shapes = {"contact": len(ROUTES), "treated_infectivity": GROUPS}


@kernel
def describe_partnerships(p: Record) -> None:
    risk = p.risk_per_act
    risk[WOMAN, VAGINAL] = p.receptive_vaginal_risk
    risk[WOMAN, ANAL] = risk[WOMAN, VAGINAL] * p.receptive_anal_rr
    risk[MAN, VAGINAL] = risk[WOMAN, VAGINAL] * p.insertive_vaginal_rr
    risk[MAN, ANAL] = risk[MAN, VAGINAL] * p.insertive_anal_rr
    escape = zeros((2, 2, 2), like=risk)
    escape_per_act((risk[WOMAN, ANAL] + risk[MAN, ANAL]) / 2, p.condom_efficacy, p.msm_log_escape)
    for sex in WOMAN, MAN:
        for act in VAGINAL, ANAL:
            escape_per_act(risk[sex, act], p.condom_efficacy, escape[sex, act])

    main, casual, activity, rr = p.partners[MAIN], p.partners[CASUAL], p.client_activity_rr, p.noncommercial_anal_rr
    main[WOMEN], casual[WOMEN] = p.women_main_partners, p.women_casual_partners
    main[MEN], casual[MEN] = p.men_main_partners, p.men_casual_partners
    main[CLIENTS], casual[CLIENTS] = activity * p.client_main_partners, activity * p.client_casual_partners
    main[FSW], casual[FSW] = p.fsw_main_partners, p.fsw_casual_partners * p.fsw_casual_new_share
    main[YOUNG_MSM] = main[OLDER_MSM] = p.msm_female_main_partners
    casual[YOUNG_MSM] = casual[OLDER_MSM] = p.msm_female_casual_partners
    for market, behaviour, group, acts, anal in (
        (MAIN, AS_MEN, MEN, p.men_main_acts, rr * p.men_main_anal_share),
        (CASUAL, AS_MEN, MEN, p.men_casual_acts, rr * p.men_casual_anal_share),
        (MAIN, AS_CLIENTS, CLIENTS, activity * p.client_main_acts, rr * p.client_main_anal_share),
        (CASUAL, AS_CLIENTS, CLIENTS, activity * p.client_casual_acts, rr * p.client_casual_anal_share),
        (MAIN, AS_FSW, FSW, p.fsw_main_acts, rr * p.fsw_main_anal_share),
        (CASUAL, AS_FSW, FSW, p.fsw_casual_acts, rr * p.fsw_casual_anal_share),
        (MAIN, AS_MSM, YOUNG_MSM, p.msm_female_main_acts, p.msm_female_main_anal_share),
        (CASUAL, AS_MSM, YOUNG_MSM, p.msm_female_casual_acts, p.msm_female_casual_anal_share),
    ):
        acts = per_partner(p, acts, p.partners[market, group])
        for sex in WOMAN, MAN:
            for condom in BARE, PROTECTED:
                per_act = (1 - anal) * escape[sex, VAGINAL, condom] + anal * escape[sex, ANAL, condom]
                p.log_escape[market, behaviour, sex, condom] = acts * per_act

    active = 1 - p.young_msm_inactive_share
    p.partners[MAIN_BETWEEN_MEN, YOUNG_MSM] = active * p.msm_main_partners
    p.partners[MAIN_BETWEEN_MEN, OLDER_MSM] = p.msm_main_partners
    p.partners[CASUAL_BETWEEN_MEN, YOUNG_MSM] = active * p.young_msm_casual_partners
    p.partners[CASUAL_BETWEEN_MEN, OLDER_MSM] = p.older_msm_casual_partners
    p.msm_acts[MAIN, YOUNG_MSM] = p.msm_acts[MAIN, OLDER_MSM] = per_partner(p, p.msm_main_acts, p.msm_main_partners)
    p.msm_acts[CASUAL, YOUNG_MSM] = per_partner(p, p.young_msm_casual_acts, p.young_msm_casual_partners)
    p.msm_acts[CASUAL, OLDER_MSM] = per_partner(p, p.older_msm_casual_acts, p.older_msm_casual_partners)
    p.partners[COMMERCIAL, FSW], p.partners[COMMERCIAL, CLIENTS] = p.fsw_commercial_partners, 1.0


@kernel
def per_partner(p: Record, acts: Number, partners: Number) -> Number:
    return where(p.acts_are_per_partner != 0, acts, ratio(acts, partners))


@kernel
def set_condom_use(now: Record, p: Record, use: Table) -> None:
    for pair in range(len(PAIRS)):
        market = PAIRS[pair][0]
        if market == COMMERCIAL:
            use[pair] = p.condom_reporting_rr * now.condom_commercial
        elif market >= MAIN_BETWEEN_MEN:
            use[pair] = p.msm_condom_reporting_rr * (now.condom_msm_main, now.condom_msm_casual)[market % 2]
        elif BEHAVIOUR[pair] == AS_MSM:
            use[pair] = p.msm_condom_reporting_rr * (now.condom_msm_female_main, now.condom_msm_female_casual)[market]
        elif BEHAVIOUR[pair] == AS_FSW:
            use[pair] = p.condom_reporting_rr * (now.condom_fsw_main, now.condom_fsw_casual)[market]
        else:
            use[pair] = p.condom_reporting_rr * (now.condom_lower_risk_main, now.condom_lower_risk_casual)[market]


@kernel
def set_contacts(now: Record, p: Record, lever: Record) -> None:
    for route in range(len(ROUTES)):
        pair, market, acquirer, source = ROUTES[route]
        sex, use = WOMAN if acquirer in (WOMEN, FSW) else MAN, lever.condom_use[pair]
        if market == COMMERCIAL:
            risk = commercial_risk(p, sex, use)
        elif market >= MAIN_BETWEEN_MEN:
            acts = (p.msm_acts[market % 2, acquirer] + p.msm_acts[market % 2, source]) / 2
            risk = partnership_risk(p.msm_log_escape, now.msm_acts_rr * acts, use)
        else:
            risk = partnership_risk(p.log_escape[market, BEHAVIOUR[pair], sex], 1.0, use)
        susceptibility = now.early_epidemic_rr
        if sex == MAN:
            susceptibility *= 1 - lever.circumcision[acquirer] * p.circumcision_efficacy
        partnerships = p.partners[market, acquirer] * p.partners[market, source] * lever.partners[pair]
        now.contact[route] = (
            risk * susceptibility * partnerships * lever.susceptibility[route] * lever.transmission[route]
        )


@kernel
def commercial_risk(p: Record, sex: int, use: Number) -> Number:
    stopped, anal = p.condom_efficacy * use, p.commercial_anal_share
    vaginal_risk = (1 - stopped) * p.risk_per_act[sex, VAGINAL]
    anal_risk = (1 - stopped * p.commercial_anal_condom_rr) * p.risk_per_act[sex, ANAL]
    return (1 - anal) * vaginal_risk + anal * anal_risk


@kernel
def force_of_infection(x: Table, size: Table, now: Record, p: Record, force: Table, by_route: Table) -> None:
    infectious, per_offer = zeros(GROUPS, like=x), zeros(MARKETS, like=x)
    for group in range(GROUPS):
        untreated = p.acute_infectivity_rr * x[group, ACUTE] + x[group, CHRONIC]
        infectious[group] = untreated + now.treated_infectivity[group] * x[group, TREATED]
    for market in MAIN, CASUAL:
        per_offer[market] = ratio(1.0, offers(p.partners[market], size, WOMEN, FSW))
    for market in MAIN_BETWEEN_MEN, CASUAL_BETWEEN_MEN:
        per_offer[market] = ratio(1.0, offers(p.partners[market], size, YOUNG_MSM, OLDER_MSM))
    per_offer[COMMERCIAL] = ratio(1.0, size[CLIENTS])
    for route in range(len(ROUTES)):
        _, market, acquirer, source = ROUTES[route]
        hazard = now.contact[route] * (infectious[source] * per_offer[market])
        force[acquirer] += hazard
        by_route[route] = hazard * x[acquirer, SUSCEPTIBLE]


@kernel
def offers(partners: Table, size: Table, one: int, other: int) -> Number:
    return partners[one] * size[one] + partners[other] * size[other]
