"""Fits the national template, untouched, to several countries, and sets it beside other models and its own truth.

    python -m benchmarks.national DOWNLOADS OUT [CASE]...

DOWNLOADS holds the files named below, and `reference-outputs.csv`: Spectrum's and Thembisa's outputs by source, year,
sex and five-year age. None of those is fitted. Each case takes some minutes, and a finished fit isn't repeated.
"""

import resource
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hivcal
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.operations.run.set_tables import sets_of

MALAWIS_SURVEYS = [
    *("naomi-survey-indicators-2020-layout.csv", "mphia-malawi-incidence.csv"),
    *("stevens-kp-prevalence.csv", "stevens-kp-art.csv"),
]
ART_COUNTS = "Treatment cascade_People living with HIV receiving ART (#)_Population_ All ages.csv"
UN_TABLES = ["wpp-population-by-age5.csv.gz", "wpp-fertility-by-age5.csv.gz"]
SOUTH_AFRICA = ("South Africa", [*UN_TABLES, ART_COUNTS, "south-africa-surveys.csv"], "thembisa-5.0")
CASES = {  # the country, its files, and the other model
    "malawi": ("Malawi", ["spectrum-malawi-2024.PJNZ", *MALAWIS_SURVEYS], "spectrum-malawi-2024"),
    "south-africa": SOUTH_AFRICA,
    "south-africa-to-2012": SOUTH_AFRICA,
    "botswana": (None, ["spectrum-botswana-2024.PJNZ"], "spectrum-botswana-2018"),
    "ethiopia": (None, ["spectrum-ethiopia-2024.PJNZ"], "spectrum-ethiopia-2024"),
    "drc": (None, ["spectrum-drc-2024.PJNZ"], "spectrum-drc-2024"),
}
HELD_OUT_AFTER = {"south-africa-to-2012": 2013}
YEARS = (2005, 2015, 2023)
FIVE_YEARS = [f"{sex} {age}-{age + 4}" for sex in ("women", "men") for age in range(0, 65, 5)]
COMPARED = {"number_with_hiv": "people_with_hiv", "infections": "new_infections", "deaths": "aids_deaths"}
MOST_SETS = 400


def read(study, sets, subjects, year):
    """By set and subject."""
    wanted = [quantity(study.model, *subject) for subject in subjects]
    return Batch(study.model, sets, study.step).follow([year], wanted)[:, 0]


def interval(values):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(values, [0.5, 0.025, 0.975]))


def beside(study, sets, other):
    """One year of ours, over the other model's."""
    ages = {"15+": other[other.age_from >= 15], "0-14": other[other.age_from < 15]}
    counts = [(name, who) for who in ages for name in COMPARED]
    further = [("infections", "women 15+", "15+"), ("incidence", "fsw", "women non_fsw 15-49")]
    stocks = read(study, sets, [*counts, *(("size", band) for band in FIVE_YEARS)], other.stock_time.iloc[0])
    flows = read(study, sets, [*counts, *further], other.flows_from.iloc[0] + 0.5)
    found = {
        f"{name}, {who}": interval(
            (stocks if name == "number_with_hiv" else flows)[:, place] / ages[who][COMPARED[name]].sum()
        )
        for place, (name, who) in enumerate(counts)
    }
    theirs = ages["15+"].groupby("sex").new_infections.sum()
    found["women's share; theirs"] = f"{np.median(flows[:, -2]):.2f}; {theirs['women'] / theirs.sum():.2f}"
    found["FSW's incidence over other women's"] = interval(flows[:, -1])
    people = other.groupby(other.sex + " " + other.age_from.astype(str)).population.first()
    gaps = np.median(stocks[:, len(counts) :], axis=0) / people[[band.split("-")[0] for band in FIVE_YEARS]] - 1
    return found | {"population's worst band": f"{abs(gaps).max():.1%}"}


def report(run):
    print(run.info["verdict"], (run.info.get("hold_out") or {}).get("verdict", ""))
    rows = run.targets.query("indicator == 'prevalence' and data_kind == 'survey' and (use == 'fit' or held_out)")
    rows = rows[rows.population.isin(FIVE_YEARS) & ~rows.population.str.contains(" 0-4| 5-9| 10-14")]
    if len(rows):
        miss = np.sqrt(((rows["median"] - rows.estimate) ** 2).mean())
        print(f"Adults' surveys by age are missed by {100 * miss:.1f} points.")


def fit(study, out, **options):
    began = resource.getrusage(resource.RUSAGE_SELF)
    run = hivcal.fit(study, out=Path(out, "runs", study.name), **options)
    used = resource.getrusage(resource.RUSAGE_SELF)
    seconds = used.ru_utime + used.ru_stime - began.ru_utime - began.ru_stime
    gigabytes, simulations = used.ru_maxrss / 1e6, run.info["simulations"]
    print(f"\n{study.name}: {seconds:.0f} CPU-seconds, {simulations:,} simulations, {gigabytes:.1f} GB")
    return run


def compare(case, downloads, out):
    (country, files, source), folder = CASES[case], Path(out, case)
    if not folder.exists():
        hivcal.init("national", folder)
        hivcal.import_files([downloads / name for name in files], country=country, into=folder)
    run = fit(folder, out, hold_out_after=HELD_OUT_AFTER.get(case))
    report(run)
    study, reference = hivcal.load_study(folder), pd.read_csv(downloads / "reference-outputs.csv")
    by_year = reference[(reference.source == source) & reference.year.isin(YEARS)].groupby("year")
    print(
        pd.DataFrame(
            {year: beside(study, sets_of(run.posterior[:MOST_SETS]), rows) for year, rows in by_year}
        ).to_string()
    )


def recover(out, seed):
    """The truth is the first draw from the priors that has enough people with HIV for Malawi's ART counts."""
    folder, rng = Path(out, f"recovery-{seed}"), np.random.default_rng(seed)
    study = hivcal.load_study(hivcal.init("malawi-national", folder, force=True))
    sets = study.priors.sets_at(rng.random((2000, len(study.priors.leaders))))
    counts = [row for row in study.targets.fitted if row.indicator == "reported_on_art"]
    met = [
        read(study, sets, [(row.indicator, row.population)], row.year)[:, 0] > 0.95 * row.estimate
        for row in counts[-3:]
    ]
    prevalence = read(study, sets, [("prevalence", "15-49")], 2010)[:, 0]
    truth = sets.take(np.flatnonzero(np.all(met, axis=0) & (prevalence < 0.3))[:1])

    subjects = [("prevalence", band) for band in FIVE_YEARS] + [("on_art", "women 15+"), ("on_art", "men 15+")]
    subjects += [("prevalence", "pregnant_women"), ("prevalence", "fsw"), ("suppressed_among_on_art", "15+")]
    surveys = [
        {"indicator": name, "population": who, "year": year, "positives": rng.binomial(600, share), "n": 600}
        for year in (2005.5, 2010.5, 2016.5, 2021.5)
        for (name, who), share in zip(subjects, read(study, truth, subjects, year)[0], strict=True)
    ]
    pd.DataFrame(surveys).to_csv(folder / "targets.csv", index=False)
    run = fit(folder, out)
    report(run)
    wanted = {
        "incidence by age": [("incidence", band) for band in FIVE_YEARS if int(band.split()[1].split("-")[0]) >= 15]
    }
    wanted["children's infections"] = [("infections", "0-14")]
    for name, subjects in wanted.items():
        true = np.hstack([read(study, truth, subjects, year + 0.5) for year in YEARS])[0]
        fitted = np.hstack([read(study, sets_of(run.posterior[:MOST_SETS]), subjects, year + 0.5) for year in YEARS])
        lower, median, upper = np.quantile(fitted, [0.025, 0.5, 0.975], axis=0)
        inside, relative = ((lower <= true) & (true <= upper)).sum(), median / true
        print(f"{name}: {inside} of {len(true)} are inside their 95% intervals, whose upper end is typically")
        print(f"{np.median(upper / lower):.1f} times the lower.")
        print(f"The medians are {min(relative):.2f} to {max(relative):.2f} times the truth.")


def main(downloads, out, *cases):
    for case in cases or [*CASES, "recovery-1"]:
        if case.startswith("recovery-"):
            recover(out, int(case.removeprefix("recovery-")))
        else:
            compare(case, Path(downloads), out)


if __name__ == "__main__":
    main(*sys.argv[1:])
