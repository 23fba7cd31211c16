"""The force of infection (Text S3). Harmful relative risks add, and protective ones multiply."""

from hivcal.lanes import Number, Record, Shapes, Table, count, keep_loops, kernel, maximum, scratch, zeros
from hivcal.models.age_and_risk import structure as eight
from hivcal.models.age_and_risk.disease import acute_excess
from hivcal.models.age_and_risk.mixing import weigh_cells
from hivcal.models.age_and_risk.structure import AGES, BAND, BETWEEN_MEN, MARKETS, WOMAN
from hivcal.models.cote_divoire_2017.structure import (
    ACQUIRER,
    ACTS,
    CELLS,
    DISTINCT,
    LINKS,
    MARKET,
    MIXES_AS,
    PAIRED_AS,
    RISK_ROW,
    RISK_ROWS,
    SEX,
    SLOTS,
    SOURCE,
    TWIN,
)
from hivcal.models.partnerships import BARE, PROTECTED, escape_per_act, partnership_risk
from hivcal.models.staging import store, weighted

IN_ACUTE, CHRONIC, DETECTABLE, UNDETECTABLE = range(4)  # how infectious a partner is; the last two are on ART
CLASSES = 4
EIGHT_CELLS = eight.CELLS

CONSTANTS: Shapes = {"log_escape": (RISK_ROWS, CLASSES, 2)}  # of a whole partnership
RATES: Shapes = {"risk": (SLOTS, CLASSES), "exposure": LINKS}


@kernel
def describe_acts(p: Record) -> None:
    keep_loops()
    for row in range(RISK_ROWS):
        link, age = DISTINCT[row] // AGES, DISTINCT[row] % AGES
        acts = (p.acts_low, p.acts_intermediate, p.acts_commercial, p.acts_msm)[ACTS[link]]
        is_woman = SEX[ACQUIRER[link]] == WOMAN
        vaginal_risk = p.beta_female_to_male * p.rr_male_to_female if is_woman else p.beta_female_to_male
        for partner in range(CLASSES):
            excess = (partner == IN_ACUTE) * acute_excess(p) + (is_woman and BAND[age] == 0) * (p.rr_young_women - 1)
            on_art = p.rr_transmission_treated if partner == DETECTABLE else p.rr_transmission_suppressed
            protection = 1 - (partner >= DETECTABLE) * (1 - on_art)
            vaginal = vaginal_risk * (1 + excess) * protection
            receptive = p.beta_female_to_male * (p.rr_receptive_anal + excess) * protection
            insertive = p.beta_female_to_male * (p.rr_insertive_anal + excess) * protection

            log_escape = p.log_escape[row, partner]
            if MARKET[link] == BETWEEN_MEN:
                add_acts(acts / 2, receptive, 1.0, p, log_escape)
                add_acts(acts / 2, insertive, 1.0, p, log_escape)
            elif link >= eight.LINKS:
                add_acts(acts * (1 - p.share_acts_anal), vaginal, 1.0, p, log_escape)
                add_acts(
                    acts * p.share_acts_anal, receptive if is_woman else insertive, p.rr_condom_use_anal, p, log_escape
                )
            else:
                add_acts(acts, vaginal, 1.0, p, log_escape)


@kernel
def add_acts(acts: Number, risk: Number, relative_condom_use: Number, p: Record, log_escape: Table) -> None:
    per_act = scratch(2, like=p)
    escape_per_act(risk, p.condom_efficacy, per_act)
    log_escape[BARE] += acts * per_act[BARE]
    log_escape[PROTECTED] += acts * (per_act[BARE] + relative_condom_use * (per_act[PROTECTED] - per_act[BARE]))


@kernel
def set_risks(now: Record, p: Record, lever: Record) -> None:
    keep_loops()
    use, classes = lever.condom_use, live_classes(now)
    for slot in range(SLOTS):
        if slot == TWIN[slot] or count(use[slot] != use[TWIN[slot]]):  # only a scenario tells twins apart
            for partner in range(classes):
                now.risk[slot, partner] = partnership_risk(p.log_escape[RISK_ROW[slot], partner], 1.0, use[slot])
        else:
            store(now.risk[TWIN[slot]], now.risk[slot])
    for link in range(LINKS):
        now.exposure[link] = lever.partners[link] * lever.susceptibility[link] * lever.transmission[link]


@kernel
def live_classes(now: Record) -> int:
    return CLASSES if count(now.is_treating > 0) else DETECTABLE


@kernel
def infect(x: Record, size: Table, infectious: Table, now: Record, p: Record, dx: Record, flow: Record) -> Number:
    """`infectious` is by class and cell. Returns the largest force of infection."""
    keep_loops()
    pooled, weight = zeros(EIGHT_CELLS, like=p), scratch((MARKETS, EIGHT_CELLS), like=p)
    for cell in range(CELLS):
        pooled[MIXES_AS[cell // AGES] * AGES + cell % AGES] += size[cell]
    weigh_cells(pooled, p, weight)
    force, offered, largest = zeros(CELLS, like=p), scratch(AGES, like=p), 0.0
    for link in range(LINKS):
        acquirer, source, pairing = ACQUIRER[link] * AGES, SOURCE[link] * AGES, p.pairing[PAIRED_AS[link]]
        weights, hazard, infections = weight[MARKET[link]], zeros(AGES, like=p), 0.0
        for partner in range(live_classes(now)):
            for age in range(AGES):
                offered[age] = weights[MIXES_AS[SOURCE[link]] * AGES + age] * infectious[partner, source + age]
            for age in range(AGES):
                hazard[age] += weighted(offered, pairing[age]) * now.risk[link * AGES + age, partner]
        for age in range(AGES):
            hazard[age] *= weights[MIXES_AS[ACQUIRER[link]] * AGES + age] * now.exposure[link]
            force[acquirer + age] += hazard[age]
            infections += hazard[age] * x.susceptible[acquirer + age]
        flow.by_route[link] = infections
    for cell in range(CELLS):
        flow.infections[cell] = infections = force[cell] * x.susceptible[cell]
        dx.susceptible[cell] -= infections
        dx.acute[cell] += infections
        largest = maximum(largest, force[cell])
    return largest
