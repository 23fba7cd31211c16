"""What the best split of a national budget costs to find."""

import shutil
from pathlib import Path

import hivcal
from benchmarks.measure import command, once, report, warm_up

STUDY = "malawi-national"
QUESTION = ("--from-year", 2027, "--to-year", 2037, "--minimise", "infections")


def ten_programmes(folder: Path) -> None:
    """With its ranges, regret and second horizon. The run's past is solved within the time."""
    warm_up(STUDY)
    once(fitted := folder / f"{STUDY}-1", "fit", STUDY)
    shutil.rmtree(run := folder / f"{STUDY}-budget", ignore_errors=True)
    shutil.copytree(fitted, run)
    cost = command("allocate", run, *QUESTION, "--quiet")
    info = hivcal.open_run(run).allocation.info
    sets = f"chosen on {info['chosen_on']} sets and judged on {info['judged_on']:,}"
    report(f"ten programmes, {sets}", cost.seconds, "s", most=300)
    report(f"each of its {info['projections']:,} projections", 1000 * cost.cpu_seconds / info["projections"], "CPU-ms")
