"""Back-calculation: how many infections would explain each year's new diagnoses and AIDS deaths?

Infections follow a random walk, and people then pass through stages of CD4 count until they are diagnosed or die.
There is no transmission here, so a change in care averts deaths and never infections.
"""

from hivcal.flows import Axis, Count, Flows, positive, rate, series

stage = Axis("stage", ["cd4_500", "cd4_350", "cd4_200", "cd4_0"])  # by the lower end of the CD4 count
m = Flows("back_calculation", start_year=1990)
susceptible, on_art = m.states("susceptible", "on_art")
undiagnosed = m.state("undiagnosed", stage)
waiting = m.state("diagnosed_untreated", stage)

m.parameters(population=positive, incidence_rate=series(rate), testing_rate=series(rate), late_testing_rate=rate)
p = m.parameters(stage_years=positive, art_start_rate=series(rate), death_rate_on_art=rate, exit_rate=rate)

m.start(susceptible, p.population)
m.enter(susceptible, p.exit_rate * p.population)
m.leave([susceptible, undiagnosed, waiting, on_art], p.exit_rate)
m.flow(susceptible, undiagnosed["cd4_500"], p.incidence_rate)

# Illness brings people in the last stage to a clinic, whether or not they would have tested.
testing = m.lever("testing", p.testing_rate) + stage.by(cd4_0=p.late_testing_rate, otherwise=0)
m.flow(undiagnosed, waiting, testing, counts_as="diagnoses")
m.flow(waiting, on_art, m.lever("art_initiation", p.art_start_rate), counts_as="art_starts")
m.progress([undiagnosed, waiting], stage, 1 / p.stage_years, counts_as="deaths")
m.leave(on_art, p.death_rate_on_art, counts_as="deaths")

MODEL = m.build(stages=stage, indicators=[Count("diagnoses", "diagnoses", meaning="New diagnoses a year")])
