"""The settings that a study leaves out, worked out from the problem's cost and dimension.

Costs are counts of arithmetic, in microseconds of a typical core. A clock would give another fit on another machine.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from hivcal.inference.problem import Problem
from hivcal.inputs.study.settings import AUTOMATIC, AUTOMATIC_CHOICE, PopulationSettings

WORTH_A_SECOND_BUILD = 50.0  # microseconds a simulation
MOST_PARTICLES, USUAL_PARTICLES, FEWEST_PARTICLES = 160, 120, 90  # in each replicate
FINAL_STAGES = 20

Settings = TypeVar("Settings", bound=PopulationSettings)


def remedy(settings: PopulationSettings, section: str) -> str:
    """For a fit with these tuned settings that didn't converge."""
    more = f"particles = {2 * settings.particles} and final_stages = {2 * settings.final_stages}"
    return f"Try {more} under [{section}] in the study file."


def tuned(settings: Settings, problem: Problem) -> Settings:
    """`moves` and `max_sweeps` may stay automatic, as each stage chooses them."""
    chosen = {
        "particles": USUAL_PARTICLES,
        "correlation": 0.6,
        "final_correlation": 0.6,
        "final_stages": FINAL_STAGES,
        "precision": "single" if problem.microseconds >= WORTH_A_SECOND_BUILD else "double",
    }
    if problem.is_small:
        chosen |= {"particles": MOST_PARTICLES, "correlation": 0.4, "final_correlation": 0.3}
    elif problem.is_slow:
        chosen |= {"particles": FEWEST_PARTICLES, "correlation": 0.5, "final_correlation": 0.4}
    left_out = [name for name in chosen if getattr(settings, name) in (AUTOMATIC, AUTOMATIC_CHOICE)]
    return replace(settings, **{name: chosen[name] for name in left_out})  # type: ignore[arg-type]
