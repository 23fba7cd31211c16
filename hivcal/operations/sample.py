"""`hivcal sample`: find draws that meet every constraint."""

from __future__ import annotations

from hivcal.errors import HivcalError
from hivcal.inputs.options import NumberOrText, shard_of
from hivcal.inputs.study.loading import FilePath, Study, load_study
from hivcal.operations.run import steps
from hivcal.operations.run.sampling.drawing import complete_sample
from hivcal.operations.run.sampling.hypercube_search import (
    draws_to_accept,
)
from hivcal.operations.run.sampling.requests import new_sample_step, sample_request
from hivcal.operations.run.sampling.stored import step_of
from hivcal.operations.run.session import (
    DEFAULT_SEED,
    DEFAULT_SIZE,
    Resources,
    call_of,
    opening,
    seed_of,
    size_of,
    warn,
    working,
)
from hivcal.store import freshness
from hivcal.store.folder import Folder
from hivcal.store.planning import Replace
from hivcal.store.record import RunSteps, SampleStep
from hivcal.store.requests import HypercubeRequest
from hivcal.store.run import Run
from hivcal.store.tallies import Shard


def sample(
    study: FilePath | Study,
    n: NumberOrText | None = None,
    *,
    search: str = "lhs",
    size: NumberOrText | None = None,
    seed: NumberOrText = DEFAULT_SEED,
    out: FilePath | None = None,
    priors: FilePath | None = None,
    targets: FilePath | None = None,
    step: NumberOrText | None = None,
    exact: bool = False,
    survey_error: bool | None = None,
    shard: str | None = None,
    max_time: NumberOrText | None = None,
    max_simulations: NumberOrText | None = None,
    workers: NumberOrText | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Search the prior for draws that meet every constraint. They are the result's `samples`.

    `lhs` simulates a Latin hypercube of `n` draws, and keeps all that it accepts. `subset` finds `size` of them.
    Given `size` and no `n`, `lhs` picks `n` from a pilot, to accept a few more than that.
    """
    resources = Resources.of(workers, scheduler, progress, max_time, max_simulations)
    loaded = load_study(study, priors=priors, targets=targets, step=step, survey_error=survey_error)
    if search == "lhs" and size is not None and n is not None:
        warn(["With -n, a hypercube keeps every draw that it accepts, so --size has no effect."])
    elif search == "lhs" and size is not None:
        with working(loaded, resources, seed_of(seed), builds=[False]) as session:
            n = draws_to_accept(session, size_of(size))
    request = sample_request(loaded, search, n, DEFAULT_SIZE if size is None else size_of(size), seed_of(seed), exact)
    part, parts = (1, 1) if shard is None else shard_of(shard)
    if shard is not None and (search != "lhs" or force or out is None):
        fix = "Give every shard the same --out and --search lhs, and remove any old run before they start."
        raise HivcalError("--shard can't go with --force or --search subset, and needs a folder", fix=fix)
    amount = {"n": request.draws} if isinstance(request, HypercubeRequest) else {"size": request.size}
    options = {"search": search, "seed": request.seed, "priors": priors, "targets": targets, "step": step}
    options["survey_error"] = survey_error
    warn(loaded.warnings)

    with opening(out, is_shared=shard is not None) as folder:
        call = call_of("sample", study, **amount, **options, exact=exact or None, out=folder.path)
        wanted = new_sample_step(loaded, request, call, force)
        if shard is None:
            _draw(folder, loaded, wanted, resources, force)
        else:
            wanted.shards = parts
            with working(loaded, resources, request.seed, builds=[False]) as session:
                steps.join_run(folder, loaded, wanted)
                complete_sample(folder, session, Shard(part, parts))
        warn(step_of(folder).warnings)
        return Run(folder.path)


def _draw(folder: Folder, study: Study, wanted: SampleStep, resources: Resources, force: bool) -> None:
    step = wanted if isinstance(steps.decide(folder, study, wanted, force=force), Replace) else step_of(folder)
    with (
        working(study, resources, wanted.request.seed, builds=[False]) as session,
        steps.workplace(folder, is_replacing=step is wanted and freshness.holds_work(folder)) as work,
    ):
        steps.begin_run(work, study, RunSteps(sample=step))
        complete_sample(work, session)
