"""What a sample is asked for."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from hivcal.errors import HivcalError, unknown
from hivcal.inference import StudyProblem
from hivcal.inputs import limits
from hivcal.inputs.options import NumberOrText, whole_number
from hivcal.inputs.study.loading import Study
from hivcal.inputs.study.settings import SEARCHES
from hivcal.operations.run.sampling.hypercube_search import (
    chunk_size,
    screening_step,
)
from hivcal.store import freshness
from hivcal.store.calls import Call
from hivcal.store.record import SampleStep
from hivcal.store.requests import HypercubeRequest, SampleRequest, SubsetRequest


def sample_request(
    study: Study, search: str, n: NumberOrText | None, size: int, seed: int, exact: bool, must_settle: bool = True
) -> SampleRequest:
    if search not in SEARCHES:
        raise unknown("search", search, SEARCHES)
    if not study.priors.leaders:
        raise HivcalError("every prior is fixed, so there is nothing to sample", fix="Use hivcal simulate.")
    inputs = freshness.inputs_digest(study)
    if search == "lhs":
        draws = study.settings.fit.draws if n is None else whole_number("-n", n, 1, limits.DRAWS)
        problem = StudyProblem(study)
        screen_step = None if exact else screening_step(problem, draws)
        return HypercubeRequest(inputs, seed, draws, chunk_size(problem, draws), screen_step)
    if n is not None:
        raise HivcalError("-n is the size of a hypercube, which --search subset doesn't use", fix="Use --size.")
    return SubsetRequest(inputs, seed, size, recorded_settings(study, study.settings.subset), must_settle)


def recorded_settings(study: Study, settings: Any) -> dict[str, Any]:
    """A sampler's stages in single precision take the study's `screen_step`, so that is one of its settings."""
    return asdict(settings) | ({"screen_step": study.screen_step} if study.screen_step else {})


def new_sample_step(study: Study, request: SampleRequest, call: Call, force: bool) -> SampleStep:
    return SampleStep(request=request, **freshness.provenance(study, call, force, has_outputs=False))
