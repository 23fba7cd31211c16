"""`make truth`: the default sampler on every problem with a known answer, over many seeds.

python -m benchmarks.truth [--seeds N] [--peer] [PROBLEM...]

A problem may also be a study's folder, with a `truth.json` of the fields of `known_studies.Answer`.
"""

import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import hivcal
from benchmarks.known_studies import STUDIES, Answer
from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Control
from hivcal.inference.gaussian import to_cube
from hivcal.inference.search.subset import subset_search
from hivcal.inference.tempering import draws_needed, smc
from hivcal.inputs.study.settings import Settings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import problems

RIGHT = (0.10, 0.6, 0.18, 0.25)  # the most by which a share, the log evidence, an sd and a mean (in sds) may be off
RIGHT_TAIL = (0.015, 0.04)
PROBLEMS = {
    "gaussian": problems.gaussian,
    "wiggly": problems.wiggly,
    "ridge": problems.ridge,
    "bimodal-2": partial(problems.bimodal, 2),
    "bimodal-4": partial(problems.bimodal, 4),
    "bimodal-20": partial(problems.bimodal, 20),
    "switch-9": problems.switch,
    "switch-15": partial(problems.switch, readings=14, sharpness=2.0, threshold=0.85, share=0.3),
    "mirrored-12": problems.mirrored,
    "three-peaks-6": partial(problems.peaks, (0.2, 0.5, 0.8), (0.03, 0.01, 0.02), (0.2, 0.5, 0.3), 6),
    "spike-in-slab-5": partial(problems.peaks, (0.5, 0.5), (0.06, 0.006), (0.5, 0.5), 5),
    "needle-4": problems.needle,
    "labels-4": problems.labels,
    "saturation-3": problems.saturation,
    "walk-42": problems.walk,
    "boxes-12": problems.boxes,
    "funnel-10": problems.funnel,
    "site-effects-12": problems.site_effects,
    "site-effects-22": partial(problems.site_effects, sites=20, error=0.04),
    "thin-ridge-24": problems.thin_ridge,
    "wide-72": problems.wide,
    "bent-72": partial(problems.wide, 0.3),
}
MAY_BE_FLAGGED = ("labels-4",)  # its 24 modes are more than the sampler keeps apart
PEER_SECONDS = 120


@dataclass(frozen=True)
class Outcome:
    misses: tuple[float, float, float, float]  # as in RIGHT. A mean is judged only in a study
    faults: list[str]
    seconds: float
    tail: float = 0.025  # the share of the draws in a long tail that should hold 2.5%

    @property
    def kind(self) -> str:
        is_right = all(miss <= most for miss, most in zip(self.misses, RIGHT, strict=True))
        is_right &= RIGHT_TAIL[0] <= self.tail <= RIGHT_TAIL[1]
        return f"{'right' if is_right else 'wrong'}, {'flagged' if self.faults else 'converged'}"


def ours(known: problems.Known, seed: int) -> tuple[np.ndarray, float, list[str]]:
    """The points, the log evidence and the verdict's faults, as `hivcal fit` reaches them."""
    problem, control, settings = known.problem, Control(seed), Settings()
    wanted = draws_needed(settings.smc, problem.dimensions)
    search = subset_search(problem, wanted, settings.subset, control, must_equilibrate=not problem.has_likelihood)
    if not problem.has_likelihood:
        return to_cube(search.z), search.accepted.log_rate, search.accepted.faults
    fit = smc(problem, search.accepted, search.z, 1000, settings.smc, control)
    found = diagnostics.diagnose(dict(enumerate(to_cube(fit.z).T)), fit.replicate, fit.origin)
    return to_cube(fit.z), fit.log_evidence, fit.faults or diagnostics.faults_of(found, len(fit.z), 1000, "")


def nautilus(known: problems.Known, seed: int) -> tuple[np.ndarray, float, list[str]]:
    """Lange 2023, at its defaults. It counts as converged if it meets its own stopping rule in time."""
    from nautilus import Sampler

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        found = known.problem.evaluate(points)
        return found.log_likelihood - 1e3 * found.miss  # a slope into the constraints

    sampler = Sampler(np.asarray, log_likelihood, n_dim=known.problem.dimensions, vectorized=True, seed=seed)
    has_finished = sampler.run(discard_exploration=True, timeout=PEER_SECONDS)
    points, log_weights, _ = sampler.posterior()
    points = points[weights.resample(log_weights, 2560, np.random.default_rng(seed))]
    return points, sampler.log_z, [] if has_finished else ["It ran out of time."]


def outcome(sampler, name: str, seed: int) -> Outcome:
    if name not in PROBLEMS:
        return outcome_of_a_study(name, seed)
    known, began = PROBLEMS[name](), time.process_time()
    with threadpool_limits(1):
        points, log_evidence, faults = sampler(known, seed)
    found = Outcome((*problems.misses(known, points, log_evidence), 0.0), faults, time.process_time() - began)
    return replace(found, tail=known.is_in_tail(known.parameters(points)).mean()) if known.is_in_tail else found


def outcome_of_a_study(name: str, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if name in STUDIES else name)
        answer = STUDIES[name](folder) if name in STUDIES else Answer.read(folder / "truth.json")
        began = time.process_time()
        run = hivcal.fit(folder, seed=seed, workers=1, out=Path(scratch, "run"))
        faults = [] if run.info["converged"] else [run.info["verdict"]]
        return Outcome(answer.misses(run.posterior, run.info["log_evidence"]), faults, time.process_time() - began)


@click.command()
@click.argument("names", nargs=-1)
@click.option("--seeds", default=10)
@click.option("--first-seed", default=1)
@click.option("--workers", type=int)
@click.option("--peer", is_flag=True, help="Run nautilus in place of ours.")
def main(names: tuple[str, ...], seeds: int, first_seed: int, workers: int | None, peer: bool) -> None:
    kinds = ["right, converged", "right, flagged", "wrong, flagged", "wrong, converged"]
    print("| Problem |", " | ".join(kinds), "| Worst share | Worst log evidence | Worst sd | CPU-seconds a fit |")
    totals: Counter[str] = Counter()
    excused = 0
    with ProcessPoolExecutor(workers) as pool:
        for name in names or [*PROBLEMS, *(() if peer else STUDIES)]:
            run = partial(outcome, nautilus if peer else ours, name)
            outcomes = list(pool.map(run, range(first_seed, first_seed + seeds)))
            for seed, each in enumerate(outcomes, first_seed):
                for fault in each.faults:
                    print(f"{name}, seed {seed}: {fault}", file=sys.stderr)
            totals += (counts := Counter(each.kind for each in outcomes))
            excused += counts["right, flagged"] + counts["wrong, flagged"] if name in MAY_BE_FLAGGED else 0
            share, evidence, sd, _ = np.max([each.misses for each in outcomes], axis=0)
            seconds = np.mean([each.seconds for each in outcomes])
            cells = [name, *(counts[kind] for kind in kinds), f"{share:.0%}", f"{evidence:.2f}", f"{sd:.0%}"]
            print("|", " | ".join(map(str, cells)), f"| {seconds:.1f} |", flush=True)
    print("; ".join(f"{totals[kind]} {kind}" for kind in kinds))
    if not peer and (totals["wrong, converged"] or totals["right, converged"] < 0.9 * (totals.total() - excused)):
        sys.exit(1)


if __name__ == "__main__":
    main()
