"""What scenarios cost: by the number of sets, and when they hold a programme to a number."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import hivcal
from benchmarks.measure import ROUNDS, command, once, report, report_ratio, warm_up
from hivcal.analysis.scenarios.counterfactuals import Question, Runner, answers, share_out
from hivcal.analysis.scenarios.pairing import Pairing
from hivcal.analysis.scenarios.past import Past
from hivcal.engine.sets import ParameterSets
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario
from hivcal.operations.run.set_tables import sets_of

SIZES = (1000, 3000, 10_000)
LEVERS = ("testing", "art_initiation", "viral_suppression", "condom_use")
MULTIPLES = (0.5, 0.75, 0.9)
CHANGES = {
    "susceptibility": 'lever = "susceptibility"\nmultiply = 0.7',
    "PrEP": 'lever = "prep"\nset = 0.4\nefficacy = 0.75',
    "a number on PrEP": 'indicator = "number_on_prep"\nset = 100_000\nefficacy = 0.75',
    "a number on ART": 'indicator = "number_on_art"\nmultiply = 0.67',
    "a number of tests": 'indicator = "tests"\nmultiply = 0.5',
}


def growth(folder: Path) -> None:
    """Twelve scenarios, on the fit's sets repeated."""
    fitted, files = _malawis_sets(folder), []
    for lever in LEVERS:
        for multiple in MULTIPLES:
            files.append(folder / f"{lever}-{multiple:.0%}.toml".replace("%", ""))
            files[-1].write_text(f'[[change]]\nlever = "{lever}"\nmultiply = {multiple}\nfrom_year = 2026\n')
    for size in SIZES:
        sets, table, run = fitted.take(np.arange(size) % len(fitted)), folder / "sets.csv", folder / f"malawi-{size}"
        pd.DataFrame(sets.varying.T, columns=sets.columns).to_csv(table, index=False)
        command("simulate", "malawi", "--params", table, "--years", 2020, "--out", run, "--force")
        cost = command("scenario", run, *files, "--force")
        report(f"{size:,} sets, in {cost.seconds:.1f} s: for each 1,000", cost.cpu_seconds * 1000 / size, "CPU-s")
        report("  at its peak", cost.megabytes, "MB", most=1000)
        report("  again, from the past that it kept", command("scenario", run, *files, "--force").seconds, "s")


def programmes(folder: Path) -> None:
    """Twenty years of 512 sets from a kept state, as `hivcal scenario` solves and reads them."""
    study = hivcal.load_study("malawi")
    past = Past(study, _malawis_sets(folder).take(slice(512)), study.start_year)
    questions = []
    for change in CHANGES.values():
        file = File("change.toml", f"[[change]]\nfrom_year = 2026\n{change}".encode())
        variant = read_scenario(file, Frame(study.model, study.start_year, 2046)).variants[0]
        questions.append(Pairing(past, variant).question)

    def alone(question: Question) -> float:
        runners = [Runner(work.branch, question) for work in share_out(past, question)]
        began = time.process_time()
        for runner in runners:
            runner.follow({})
        return time.process_time() - began

    def with_its_baseline(question: Question) -> float:
        began = time.process_time()
        next(answers(past, [question]))
        return time.process_time() - began

    for seconds in alone, with_its_baseline:
        rounds = np.array([[seconds(question) for question in questions] for _ in range(1 + ROUNDS)])[1:]
        for name, times in list(zip(CHANGES, rounds.T, strict=True))[1:]:
            report_ratio(
                f"{name} over susceptibility, {seconds.__name__.replace('_', ' ')}", times / rounds[:, 0], most=3
            )


def _malawis_sets(folder: Path) -> ParameterSets:
    warm_up("malawi")
    once(run := folder / "malawi-survey-error-1", "fit", "malawi", "--survey-error")
    return sets_of(hivcal.open_run(run).posterior)
