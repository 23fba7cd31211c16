"""An invented model of 3,024 states: six groups, 36 single years of age, and 14 states of infection and care."""

from hivcal.flows import Axis, Flows, exp, partner, positive, rate, ratio, series, share, total

SIZES = {"other_women": 0.88, "active_women": 0.1, "fsw": 0.02, "other_men": 0.7, "active_men": 0.2, "clients": 0.1}
GROUPS, AGES = list(SIZES), range(15, 51)

group = Axis("group", GROUPS, women=GROUPS[:3], men=GROUPS[3:])
age = Axis("age", [f"{years}-{years}" for years in AGES])
sex, stage = Axis("sex", ["women", "men"]), Axis("stage", ["early", "middle", "late", "aids"])
m = Flows("large", start_year=1985, by=[group, age])
m.parameters(seed_prevalence=share, contact=rate, paid_contact=rate, age_gap=rate, age_spread=positive)
p = m.parameters(survival=positive, turnover=rate, dropout=rate, testing=series(rate), starting=series(rate))

susceptible, acute = m.state("susceptible"), m.state("acute", status="undiagnosed")
undiagnosed, diagnosed, on_art = (m.state(name, stage) for name in ("undiagnosed", "diagnosed_untreated", "on_art"))
everyone = [susceptible, acute, undiagnosed, diagnosed, on_art]
size = total(*everyone, by=[group, age])


def for_groups(by_sex):
    return group.by(women=by_sex["women"], men=by_sex["men"])


population = m.table("population", sex, age, shape="cubic", kind=positive)
mortality = m.table("mortality", sex, age, kind=rate)
wanted = for_groups(population) * group.by(SIZES)
m.start(susceptible, (1 - p.seed_prevalence) * wanted)
m.start(acute, p.seed_prevalence * wanted)
m.enter(susceptible[age.labels[0]], wanted[age.labels[0]])
m.progress(everyone, age, 1)
m.leave(everyone, for_groups(mortality))
for rest, other in ("other_women", "fsw"), ("other_men", "clients"):
    m.move(everyone, other, rest, p.turnover)
    m.move(everyone, rest, other, p.turnover * SIZES[other] / SIZES[rest])

m.flow(acute, undiagnosed["early"], 4)
m.progress([undiagnosed, diagnosed], stage, len(stage) / p.survival, counts_as="deaths")
m.flow(undiagnosed, diagnosed, m.lever("testing", p.testing, by=[group]))
m.flow(diagnosed, on_art, m.lever("art_initiation", p.starting, by=[group]), counts_as="art_starts")
m.flow(on_art, diagnosed, p.dropout)

by_sex = sex.each(lambda label: size[label].sum(group))
other_flows = sex.each(lambda label: m.net_flow([state[label] for state in everyone], by=age))
migration = m.baseline(population.shortfall(by_sex, other_flows) / by_sex)
m.leave(everyone, -for_groups(migration), either_sign=True)

m.infection(susceptible, acute)
infectious = total(5 * acute, undiagnosed, diagnosed, 0.1 * on_art, by=[group, age])
years = age.by(list(AGES))
for own, other, gap in ("women", "men", p.age_gap), ("men", "women", -p.age_gap):
    liking = exp(-(((partner(years) - years - gap) / p.age_spread) ** 2))
    offered = (liking * partner(by_sex[other])).sum(age.partner)
    prevalence = ratio((liking * partner(infectious[other].sum(group))).sum(age.partner), offered)
    m.flow(susceptible[own], acute, p.contact * prevalence)
m.partnership("commercial", "fsw", "clients", p.paid_contact, infectious.sum(age) / size.sum(age))

MODEL = m.build()
