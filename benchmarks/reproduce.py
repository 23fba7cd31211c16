"""The long checks that the docs quote: our results beside the papers', and the samplers at their default settings."""

import math
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import stats

import hivcal
from hivcal.execution.workers import start_workers
from hivcal.inference import StudyProblem
from hivcal.inference.control import Control
from hivcal.inference.screening import MARGIN
from hivcal.inference.smc import smc
from hivcal.inference.subset import subset_search
from hivcal.inputs.settings import Settings, SmcSettings
from hivcal.operations.set_tables import sets_of

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
PUBLISHED = pd.read_csv(Path(__file__).parent / "published.csv", keep_default_na=False)


def beside_published(study: str, folder: Path, seed: int) -> None:
    run = hivcal.fit(study, seed=seed, out=folder / f"{study}-{seed}", progress=True)
    rows = PUBLISHED[PUBLISHED.study == study]
    summary = hivcal.run_scenario(run, *filter(None, rows.scenario.unique()), progress=True)
    bands = run.table("bands").query("versus == ''")
    print(f"\n{study}, seed {seed}: acceptance rate {run.info['acceptance_rate']:.2g}. {run.info['verdict']}")
    for row in rows.itertuples():
        table = summary[summary.scenario == row.scenario] if row.scenario else bands
        (ours,) = table.query(row.query).itertuples()
        interval = f"{100 * ours.median:.1f} ({100 * ours.lower:.1f} to {100 * ours.upper:.1f})"
        print(f"| {row.figure} | {row.published} | {interval} |")


def searches(folder: Path, seed: int) -> None:
    cube = hivcal.sample("yaounde", 20e6, seed=seed, out=folder / "yaounde-20e6", progress=True)
    subset = hivcal.sample("yaounde", search="subset", seed=seed, out=folder / "yaounde-subset", progress=True)
    for run in cube, subset:
        print(f"{run.info['search']}: {run.info['acceptance_rate']:.3g} ± {run.info['acceptance_rate_error']:.2g}")
    varying = [prior.column for prior in hivcal.load_study("yaounde").priors.leaders]
    p = stats.ks_2samp(cube.samples[varying], subset.samples[varying]).pvalue
    print(f"Kolmogorov-Smirnov p-values over {len(p)} parameters: least {p.min():.2g}, {np.sum(p < 0.05)} under 0.05")


def screen(folder: Path, seed: int) -> None:
    """What a longer step does to draws that the full priors accept."""
    for country in "cote-divoire", "mali", "senegal":
        study, run = hivcal.load_study(country), hivcal.fit(country, seed=seed, out=folder / f"{country}-{seed}")
        rough = StudyProblem(study, study.screen_step).evaluate_sets(sets_of(run.samples))
        print(f"{country}: the screen's largest miss on {len(rough):,} draws is {rough.miss.max():.2g} of {MARGIN}")


def wide(folder: Path, seed: int) -> None:
    import problems

    for bend in 0, 0.3:
        known, settings = problems.wide(bend), Settings()
        with start_workers(None) as workers:
            control = Control(seed, workers.map, workers.count)
            search = subset_search(known.problem, 2560, settings.subset, control, must_settle=False)
            fit = smc(known.problem, search.accepted, search.points, 1000, settings.smc, control)
        variances = known.parameters(fit.points)[:, problems.FREE].var(axis=0)
        print(
            f"bend {bend}: rate {math.exp(search.accepted.log_rate - problems.WIDE_LOG_RATE):.2f} of the truth; log "
            f"evidence off by {fit.log_evidence - known.log_evidence:+.2f} ± {fit.log_evidence_error:.2f}; free axes' "
            f"variances {variances.min():.2f} to {variances.max():.2f}, mean {variances.mean():.3f}"
        )


def coverage(folder: Path, seed: int) -> None:
    import coverage_study

    study, settings = hivcal.load_study(ROOT / "examples/small-model"), SmcSettings(replicates=8, particles=100)
    covered = coverage_study.coverage(study, 200, Control(seed), settings)
    each = covered.mean(axis=0)
    print(f"90% intervals cover {covered.mean():.1%}, and by parameter from {each.min():.0%} to {each.max():.0%}")


CHECKS = {check.__name__: check for check in (searches, screen, wide, coverage)}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*PUBLISHED.study.unique(), *CHECKS]))
@click.option("--seed", default=1)
@click.option("--out", default=ROOT / "runs/reproduce", type=click.Path(path_type=Path), help="Runs resume from here.")
def main(names: tuple[str, ...], seed: int, out: Path) -> None:
    for name in names or [*CHECKS, *PUBLISHED.study.unique()]:
        if name in CHECKS:
            CHECKS[name](out, seed)
        else:
            beside_published(name, out, seed)


if __name__ == "__main__":
    main()
