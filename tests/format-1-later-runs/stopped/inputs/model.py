"""A small HIV model: four groups, three states, and two kinds of partnership."""

from hivcal.flows import Axis, Flows, positive, rate, series, share

WOMEN, MEN = ["other_women", "fsw"], ["other_men", "clients"]
group = Axis("group", ["other_women", "other_men", "fsw", "clients"], women=WOMEN, men=MEN)
m = Flows("small", start_year=1985, by=group)
S, U, T = m.states("susceptible", "untreated", "on_art")

m.parameters(population=positive, survival=positive)
m.parameters(fsw_share=share, client_share=share, seed_prevalence=share, condom_efficacy=share, art_efficacy=share)
m.parameters(commercial_rate=rate, noncommercial_rate=rate, exit_rate=rate)
p = m.parameters(commercial_condom_use=series(share), art_start_rate=series(rate))

# The population in 1985.
each_sex = p.population / 2
part = group.by(other_women=1 - p.fsw_share, other_men=1 - p.client_share, fsw=p.fsw_share, clients=p.client_share)
size = part * each_sex
m.start(U, p.seed_prevalence * size)
m.start(S, (1 - p.seed_prevalence) * size)

# Who infects whom. A contact rate is the hazard from each untreated person in the partner's group.
m.infection(S, U)
infectious = U + (1 - p.art_efficacy) * T
condom_use = m.lever("condom_use", p.commercial_condom_use, "fsw", "clients", "commercial")
paid_contact = p.commercial_rate * (1 - p.condom_efficacy * condom_use) / size["clients"]
m.partnership("noncommercial", "other_women", "men", p.noncommercial_rate / each_sex, infectious)
m.partnership("commercial", "fsw", "clients", paid_contact, infectious)

# Rates are for each person, a year. Whoever dies or leaves is replaced by a susceptible.
m.flow(U, T, m.lever("art_initiation", p.art_start_rate), counts_as="art_starts")
m.flow(U, S, 1 / p.survival, counts_as="deaths")
m.flow([U, T], S, p.exit_rate)

MODEL = m.build()
