"""Testing, ART that follows the programme's counts, and PrEP. Equations 8 to 13."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from hivcal.flows import Axis, Count, Rate, Value, maximum, minimum, ratio, sqrt, total, where
from hivcal.models.general.people import STATUSES
from hivcal.models.general.structure import SEXES, Group
from hivcal.models.national.disease import SLOW_MORTALITY, by_age_and_stage, untreated_rates
from hivcal.models.national.people import SERVED, STAGES, Nation
from hivcal.models.national.programme import carried_on

FIRST_ART_YEAR = 1995
CATCHING_UP = 2.0  # a year: how fast any gap from the programme's count closes
FASTEST_START = 3.0  # a year: a mean wait of four months from diagnosis
URGENCY = (1.0, 1.0, 1.2, 2.0)  # multiplies the rate of starting, by stage; the last, fast children's too. Assumed

# Spectrum 6.35's rates of HIV death for women, by age and their stage when they started ART. Below CD4 200 the first
# year's excess is taken as they start. Above it, that would make starting more deadly than waiting, which trials
# contradict, so there the excess is spread over their years on ART.
ART_MORTALITY = {
    15: (0.0082, 0.0115, 0.0152, 0.026),
    25: (0.0044, 0.0069, 0.0098, 0.018),
    35: (0.0018, 0.0038, 0.0064, 0.014),
    45: (0.0016, 0.0034, 0.0065, 0.015),
}
SPREAD_DEATHS, YEARS_ON_ART = (0.019, 0.026, 0.0, 0.0), 15
EARLY_DEATHS = (0.0, 0.0, 0.05, 0.125)
MEN_MORTALITY_RATIO, MEN_EARLY_RATIO = 1.5, 1.23
CHILD_ART_MORTALITY = 0.015

# What the programme would report, to set against art.csv.
ART_INDICATORS = (
    Count("reported_on_art", "art_reported", meaning="People on ART, as the programme counts them"),
    Rate("reported_coverage", "art_reported", STATUSES, meaning="ART coverage, by the programme's count"),
    Rate("reported_coverage_of_eligible", "art_reported", "art_eligible", meaning="The same, of the eligible"),
)


class Care(NamedTuple):
    """Each is by cell, as any scenario has made it."""

    start_rate: Value
    effect: Value  # the share of those on ART in whom it has any effect: 1, but in a counterfactual
    suppressed: Value  # the share of them who are virally suppressed


def add_care(people: Nation) -> Care:
    model = people.model
    care = people.by_group(lambda group: _care_of(people, group))
    _add_testing(people, care)

    effect = model.lever("art_effect", 1, by=people.cells, ceiling=1)
    suppressed = model.lever("viral_suppression", _usually_suppressed(people), by=people.cells)
    model.count("suppressed", suppressed * people.on_art, suppressed * people.child_on_art)
    _add_deaths_on_art(people, effect, suppressed)
    _add_dropouts(people)
    return Care(_add_starts(people, care), effect, suppressed)


def _care_of(people: Nation, group: Group) -> Value | float:
    """Its rates of testing and of starting ART, over lower-risk women's. A key population's gap narrows with time."""
    if group not in people.adult_groups:
        return where(people.counted_together["children", "with_women"], people.p.child_care, 1)
    care = people.amount(group.care)
    return 1 + (care - 1) * people.p.key_care_gap if group.is_key else care


def _usually_suppressed(people: Nation) -> Value:
    share = people.p.suppressed_share
    children = share / (share + people.p.child_unsuppressed_odds * (1 - share))
    return people.by_group(lambda group: share if group in people.adult_groups else children)


def _add_testing(people: Nation, care: Value) -> None:
    model, p = people.model, people.p
    testing = model.lever("testing", p.testing_rate * care, people.adults, by=people.cells)
    illness = people.stage.by(cd4_100_200=sqrt(p.testing_ratio_ill), cd4_below_100=p.testing_ratio_ill, otherwise=1)
    model.flow(people.undiagnosed, people.diagnosed, testing * illness, counts_as="tests_positive")
    model.count_yearly("tests_negative", testing * p.testing_ratio_negative * people.susceptible[people.adults])


def _add_deaths_on_art(people: Nation, effect: Value, suppressed: Value) -> None:
    """The table's rates are for the usual share suppressed. Those in whom ART has no effect fare as the untreated."""
    model, p = people.model, people.p

    def hazard(share: Value) -> Value:
        return share + p.unsuppressed_mortality_ratio * (1 - share)

    of_sex = people.by_group(lambda group: MEN_MORTALITY_RATIO if group.sex == "men" else 1.0)
    relative = effect * (hazard(suppressed) / hazard(_usually_suppressed(people)))
    of_women = by_age_and_stage(people, ART_MORTALITY) + people.stage.by(SPREAD_DEATHS) / YEARS_ON_ART
    mortality = of_women * (of_sex * p.art_mortality_ratio) * p.art_mortality_trend
    decline, untreated_mortality = untreated_rates(people)
    model.progress(people.on_art, people.stage, (1 - effect) * decline)
    child_mortality = p.child_mortality_ratio * (relative * CHILD_ART_MORTALITY + (1 - effect) * SLOW_MORTALITY)
    model.leave(people.on_art, relative * mortality + (1 - effect) * untreated_mortality, counts_as="deaths")
    model.leave(people.child_on_art, child_mortality, counts_as="deaths")


def _add_dropouts(people: Nation) -> None:
    """Adults who stop ART are a stage healthier than when they started it."""
    model = people.model
    rate = model.lever("art_dropout", people.p.art_dropout_rate, by=people.cells)
    model.flow(people.child_on_art, people.slow, rate)
    for healthier, stage in pairwise([STAGES[0], *STAGES]):
        model.flow(people.on_art[stage], people.diagnosed[healthier], rate)


def _add_starts(people: Nation, care: Value) -> Value:
    """Returns the rate of starting, by cell."""
    model, p, stage = people.model, people.p, people.stage
    has_begun = model.since(FIRST_ART_YEAR)
    eligible = model.table("art_eligible", stage, shape="step", default=0.0)
    readiness = eligible * stage.by(URGENCY)
    of_sex = people.by_group(lambda group: MEN_EARLY_RATIO if group.sex == "men" else 1.0)
    dying = stage.by(EARLY_DEATHS) * (of_sex * p.art_mortality_ratio)

    untreated_children = people.fast + people.slow
    children_waiting = URGENCY[-1] * people.fast + people.slow
    waiting = care * (((readiness * (1 - dying)) * people.diagnosed).sum(stage) + children_waiting)
    eligible_untreated = (eligible * (people.undiagnosed + people.diagnosed)).sum(stage) + untreated_children
    usual = _start_rate(people, people.by_served(waiting), eligible_untreated)

    rate = has_begun * model.lever("art_initiation", people.for_cells(usual) * care, by=people.cells)
    model.flow(people.diagnosed, people.on_art, rate * (readiness * (1 - dying)), counts_as="art_starts")
    model.flow(people.fast, people.child_on_art, rate * URGENCY[-1], counts_as="art_starts")
    model.flow(people.slow, people.child_on_art, rate, counts_as="art_starts")
    early_deaths = model.leave(people.diagnosed, rate * (readiness * dying), counts_as="deaths")
    model.count_yearly("art_starts", early_deaths)
    return rate


def _start_rate(people: Nation, waiting: Value, eligible_untreated: Value) -> Value:
    """The rate that keeps women, men and children at the programme's counts, so far as there is anyone to treat."""
    model, p, served = people.model, people.p, people.served
    number, coverage, of_eligible = (
        model.table(f"art_{name}", served, default=0.0) for name in ("number", "coverage", "coverage_of_eligible")
    )
    count_ratio = served.by(children=p.child_art_count_ratio, otherwise=p.art_count_ratio)
    on_art = total(people.on_art, people.child_on_art, by=people.cells)
    model.count("art_reported", on_art / people.for_cells(count_ratio))
    model.count("art_eligible", on_art + eligible_untreated)

    with_hiv, eligible = people.by_served(people.number_with_hiv), people.by_served(on_art + eligible_untreated)
    wanted = count_ratio * (number + coverage * with_hiv + of_eligible * eligible)
    rise = count_ratio * (number.slope + coverage.slope * with_hiv + of_eligible.slope * eligible)
    treated = [people.on_art, people.child_on_art]
    other_flows = served.each(lambda label: model.net_flow([state[SERVED[label]] for state in treated]))
    starts = rise - other_flows + CATCHING_UP * (wanted - people.by_served(on_art))

    def pooled(count: Value) -> Value:
        """Those whom the programme counts together share one rate."""
        others = people.counted_with.by([count[label] for label in served])
        return (people.counted_together * others).sum(people.counted_with)

    needed = maximum(ratio(pooled(starts), pooled(waiting)), 0)
    rate = needed / sqrt(sqrt(1 + ((needed / FASTEST_START) ** 2) ** 2))  # levels off smoothly, for the sampler's sake
    return carried_on(model, "recent_art_start_rate", rate, number.known)


def add_prep(people: Nation) -> None:
    """A count for a group is that group's. One for women, men or all adults is spread over their risk groups."""
    model = people.model
    at_risk = [group for group in people.adult_groups if group.share is not None]
    takers = {group.name: [group] for group in people.adult_groups}
    takers |= {sex: [group for group in at_risk if group.sex == sex] for sex in SEXES} | {"adults": at_risk}
    whose = Axis("prep_for", [f"for_{name}" for name in takers])
    number = model.table("prep_number", whose, default=0.0)
    without_hiv = people.susceptible[people.adults].sum(people.age)
    shares = {
        name: ratio(number[f"for_{name}"], sum(without_hiv[group.name] for group in groups))
        for name, groups in takers.items()
    }
    share = people.by_group(lambda group: sum(shares[name] for name in takers if group in takers[name]))
    model.prep(model.baseline(minimum(share, 1)), efficacy=people.p.prep_efficacy)
