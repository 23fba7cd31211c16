"""The national model: a country's own population, from birth. `docs/models/national.md` states it."""

from functools import lru_cache

from hivcal.engine import Model
from hivcal.models import general
from hivcal.models.general.structure import Family, Structure
from hivcal.models.general.transmission import add_transmission
from hivcal.models.national.births import SUBGROUPS, add_births
from hivcal.models.national.care import ART_INDICATORS, add_care, add_prep
from hivcal.models.national.demography import add_ageing, add_turnover, follow_population
from hivcal.models.national.disease import add_disease, stage_durations
from hivcal.models.national.parameters import ALWAYS
from hivcal.models.national.people import BANDS, CHILD_GROUPS, CHILDHOOD, NATIONAL, STAGES, Nation

__all__ = ["FAMILY", "NATIONAL", "national_model"]

RESERVED_LABELS = (
    *general.RESERVED_LABELS,
    *STAGES,
    CHILDHOOD,
    *CHILD_GROUPS.values(),
    *SUBGROUPS,
    "children",
    "adults",
)
REPORTED = ("all", "0-14", "15+", "15-49", "15-24", "women 15+", "men 15+", "women 15-24", "men 15-24")


@lru_cache(8)
def national_model(structure: Structure) -> Model:
    """`structure` has the adults' groups and partnerships."""
    people = Nation(structure)
    entrants = add_ageing(people)
    add_turnover(people)
    care = add_care(people)
    add_disease(people, care.start_rate * care.effect)
    add_births(people, care.effect)
    follow_population(people)
    add_transmission(people, care.suppressed * care.effect, entrants, stage_durations(people))
    add_prep(people)
    return people.model.build(
        reported=[*REPORTED, *structure.by_name],
        groups=list(structure.by_name),
        stages=["acute", *STAGES, CHILDHOOD],
        indicators=ART_INDICATORS,
    )


FAMILY = Family(national_model, ALWAYS, RESERVED_LABELS, BANDS)
