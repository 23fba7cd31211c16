"""The long checks that `docs/validation/sampler.md` quotes."""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import hivcal
from hivcal.inference import StudyProblem
from hivcal.inference.control import Control
from hivcal.inference.screening import MARGIN
from hivcal.inputs.study.settings import SmcSettings
from hivcal.operations.run.set_tables import sets_of

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
WEST_AFRICA = "cote-divoire", "mali", "senegal"


def searches(folder: Path, seed: int) -> None:
    cube = hivcal.sample("yaounde", 20e6, seed=seed, out=folder / "yaounde-20e6", progress=True)
    subset = hivcal.sample("yaounde", search="subset", seed=seed, out=folder / "yaounde-subset", progress=True)
    for run in cube, subset:
        print(f"{run.info['search']}: {run.info['acceptance_rate']:.3g} ± {run.info['acceptance_rate_error']:.2g}")
    varying = [prior.column for prior in hivcal.load_study("yaounde").priors.leaders]
    p = stats.ks_2samp(cube.samples[varying], subset.samples[varying]).pvalue
    print(f"Kolmogorov-Smirnov p-values over {len(p)} parameters: least {p.min():.2g}, {np.sum(p < 0.05)} under 0.05")


def screen(folder: Path, seed: int) -> None:
    """The screened and the exact path's accepted draws, and then the screen's miss on draws that are hard to find."""
    narrow = {country: ROOT / f"tests/reference/{country}/priors-narrow.csv" for country in WEST_AFRICA}
    for name, draws in {"yaounde": 10_000_000, "dakar": 1_000_000, **dict.fromkeys(WEST_AFRICA, 20_000)}.items():
        study = hivcal.load_study(name, priors=narrow.get(name))
        exact, screened = (
            set(hivcal.sample(study, draws, seed=seed, exact=way, out=folder / f"{name}-exact-{way}").samples.draw)
            for way in (True, False)
        )
        print(f"{name}: of {draws:,} draws, both accept {len(exact & screened):,}; {len(exact ^ screened)} differ")
    for name in "yaounde", *WEST_AFRICA, "cotonou", "cote-divoire-2017":
        run = hivcal.fit(name, seed=seed, out=folder / f"{name}-{seed}", progress=True)
        misses = StudyProblem(hivcal.load_study(name)).in_single_precision.evaluate_sets(sets_of(run.samples)).miss
        largest = misses[np.isfinite(misses)].max()  # a failure is always run again, exactly
        print(f"{name}: the screen's largest miss on {len(misses):,} accepted draws is {largest:.2g} of {MARGIN}")


def coverage(folder: Path, seed: int) -> None:
    import coverage_study

    study, settings = hivcal.load_study(ROOT / "examples/small-model"), SmcSettings(replicates=8, particles=100)
    low, truth, high, _ = coverage_study.intervals(study, 200, Control(seed), settings)[:, :, :-1]
    covered = (low <= truth) & (truth <= high)
    each = covered.mean(axis=0)
    print(f"90% intervals cover {covered.mean():.1%}, and by parameter from {each.min():.0%} to {each.max():.0%}")


CHECKS = {check.__name__: check for check in (searches, screen, coverage)}
