"""The general model, whose groups and partnerships come from a study's tables. `docs/models/general.md` states it."""

from functools import lru_cache

from hivcal.engine import Model
from hivcal.models.general.care import add_disease_and_care
from hivcal.models.general.demography import add_demography
from hivcal.models.general.parameters import ALWAYS
from hivcal.models.general.people import GENERAL, STAGES, STATUSES, People
from hivcal.models.general.structure import KEY_POPULATIONS, SEXES, Family, Structure
from hivcal.models.general.transmission import add_transmission

__all__ = ["FAMILY", "GENERAL", "RESERVED_LABELS", "Structure", "general_model"]

RESERVED_LABELS = (
    *("all", *SEXES, KEY_POPULATIONS, "hiv_negative", "hiv_positive", "susceptible", "untreated", "diagnosed"),
    *("acute", *STAGES, *STATUSES),
)
REPORTED_AGES = ("15-49", "15-24")


@lru_cache(8)
def general_model(structure: Structure) -> Model:
    people = People(GENERAL, structure, ALWAYS, STAGES)
    entrants = add_demography(people)
    suppressed = add_disease_and_care(people)
    add_transmission(people, suppressed, entrants, people.stage.each(lambda name: people.p[f"duration_{name}"]))
    age_labels = [*structure.age_labels, *(band.label for band in structure.bands)]
    ages = [label for label in REPORTED_AGES if label in age_labels]
    return people.model.build(reported=["all", *ages, *SEXES, *structure.by_name], stages=["acute", *STAGES])


FAMILY = Family(general_model, ALWAYS, RESERVED_LABELS)
