"""The doubts of a study's targets that `check` gives, and that `fit` gives before it starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.analysis.data_checks.modelled import modelled_warnings
from hivcal.analysis.data_checks.reach import reach_warnings
from hivcal.analysis.data_checks.scales import doubt_scales, scale_warnings
from hivcal.analysis.summaries import target_values
from hivcal.inference.control import Map
from hivcal.inputs.study.loading import Study

DRAWS = 512
SEED = 0  # its own, so that a warning depends on the study alone


@dataclass(frozen=True)
class Doubts:
    warnings: list[str]
    on_another_scale: list[int]  # places in the targets


def doubts_of(study: Study, map: Map = map) -> Doubts:
    if not study.targets.origins:
        return Doubts([], [])
    points = np.random.default_rng(SEED).random((DRAWS, len(study.priors.leaders)))
    drawn = target_values(study, study.priors.sets_at(points), map)
    of_scale = doubt_scales(study, drawn)
    rescaled = [doubt.index for doubt in of_scale]
    warnings = [*scale_warnings(study, of_scale), *reach_warnings(study, drawn, set(rescaled))]
    return Doubts([*warnings, *modelled_warnings(study.targets)], rescaled)
