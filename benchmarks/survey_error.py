"""The checks that `docs/validation/survey-error.md` quotes: `python -m benchmarks.survey_error coverage`."""

import sys
from importlib import import_module
from pathlib import Path

import click
import pandas as pd

import hivcal

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
DESIGNS = {
    "sds drawn from their priors": {"sites": 8, "site_sd": None, "extra_sd": None},
    "sds of 0.3 and 0.15": {"sites": 8, "site_sd": 0.3, "extra_sd": 0.15},
    "clean, at 8 sites": {"sites": 8, "site_sd": 0, "extra_sd": 0},
    "clean, with no sites": {"sites": 0, "site_sd": 0, "extra_sd": 0},
}
STUDIES = ("senegal", "eswatini", "yaounde", "cote-divoire", "mali", "cote-divoire-2017", "eswatini-released")
WEST_AFRICA = ("senegal", "cote-divoire", "mali")


@click.group()
def main() -> None:
    pass


@main.command()
@click.option("--data-sets", default=100, show_default=True)
@click.option("--seed", default=1, show_default=True)
def coverage(data_sets: int, seed: int) -> None:
    """How often 90% intervals cover the truth, on surveys simulated with known errors."""
    trials, study = import_module("simulated_surveys").trials, hivcal.load_study(ROOT / "examples" / "small-model")
    for index, (name, design) in enumerate(DESIGNS.items()):
        found = trials(study, data_sets, [seed, index], **design)
        print(f"{name}\n{found.groupby('survey_error').mean().to_string()}\n", flush=True)


@main.command()
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--seed", default=1, show_default=True)
def studies(folder: Path, seed: int) -> None:
    """Fit each study that has likelihoods, and then the West African ones without the last third of their surveys."""
    for name in STUDIES:
        run = hivcal.fit(name, survey_error=True, seed=seed, out=folder / name, progress=True)
        print(name, run.info["verdict"], run.info["fit_verdict"], sep="\n", flush=True)
    for name in WEST_AFRICA:
        years = pd.Series([target.year for target in hivcal.load_study(name).targets.rows if target.has_likelihood])
        after = min(years.unique(), key=lambda year: abs((years > year).mean() - 1 / 3))
        out = folder / f"{name}-held-out"
        run = hivcal.fit(name, survey_error=True, hold_out_after=after, seed=seed, out=out, progress=True)
        print(name, run.info["verdict"], run.info["hold_out"]["verdict"], sep="\n", flush=True)


if __name__ == "__main__":
    main()
