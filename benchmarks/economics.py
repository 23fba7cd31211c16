"""What an economic evaluation costs."""

import shutil
from pathlib import Path

import hivcal
from benchmarks.measure import command, once, report, warm_up

BUNDLED = (
    *("lenacapavir-fsw", "lenacapavir-msm", "lenacapavir-key-populations", "lenacapavir-young-women"),
    *("oral-prep-fsw", "funding-cut-art", "funding-cut-testing"),
)
SWEEP = '[[change]]\nlever = "prep"\nset = [0.02, 0.05, 0.1]\nefficacy = 0.9\nproduct = "oral"\nfrom_year = 2026\n'


def evaluation(folder: Path) -> None:
    warm_up("malawi")
    once(fitted := folder / "malawi-survey-error-1", "fit", "malawi", "--survey-error")
    run = shutil.copytree(fitted, folder / "malawi-economics", dirs_exist_ok=True)
    (sweep := folder / "oral-prep-for-all.toml").write_text(SWEEP)
    question = ("economics", run, *BUNDLED, sweep, "--from-year", 2026, "--to-year", 2046, "--discount", "3%")
    sets = hivcal.open_run(run).info["size"]
    cost = command(*question, "--threshold", 500, "--force")
    report(f"ten options on {sets:,} sets of malawi, in {cost.cpu_seconds:.0f} CPU-s", cost.seconds, "s", most=60)
    report("the same at another threshold", command(*question, "--threshold", 300).seconds, "s")
