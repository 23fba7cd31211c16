"""The stages of infection, and how ART starts fall with CD4 count."""

from hivcal.lanes import Number, Record, Shapes, kernel
from hivcal.models.age_and_risk.structure import ACUTE, OVER_200, OVER_350, OVER_500, STAGES, UNDER_200

CD4_DISTANCE, FULL_DISTANCE = (9, 9, 6, 3, 0), 9.25  # by stage

CONSTANTS: Shapes = dict.fromkeys(["stage_exit", "starting_by_stage"], STAGES)


@kernel
def describe_stages(p: Record) -> None:
    p.stage_exit[ACUTE] = 1 / p.duration_acute
    p.stage_exit[OVER_500] = p.stage_exit[OVER_350] = 2 / (p.duration_to_cd4_350 - p.duration_acute)
    p.stage_exit[OVER_200], p.stage_exit[UNDER_200] = 1 / p.duration_cd4_200_350, 1 / p.duration_cd4_below_200
    for stage in range(STAGES):
        p.starting_by_stage[stage] = 1 - p.art_initiation_slope * CD4_DISTANCE[stage] / FULL_DISTANCE


@kernel
def acute_excess(p: Record) -> Number:
    """The acute stage's relative infectiousness, less 1."""
    return p.acute_excess_hazard_months / (12 * p.duration_acute)
