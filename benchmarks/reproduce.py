"""Fits each bundled study, runs its scenarios, and writes our results beside the published ones."""

import math
import re
from pathlib import Path
from typing import Any

import click
import pandas as pd

import hivcal
from benchmarks.checks import CHECKS, ROOT

PUBLISHED = pd.read_csv(Path(__file__).parent / "published.csv", keep_default_na=False, dtype={"published": str})


def beside_published(study: str, folder: Path, seed: int) -> pd.DataFrame:
    run = hivcal.fit(study, seed=seed, out=folder / f"{study}-{seed}", progress=True)
    hivcal.run_scenario(run, progress=True)
    print(f"{study}: acceptance rate {run.info['acceptance_rate']:.2g}. {run.info['verdict']}")
    run, rows = hivcal.open_run(run), []
    for row in PUBLISHED[PUBLISHED.study == study].itertuples():
        median, lower, upper = (row.scale * value for value in ours(run, row))
        least, most = span_of(row.published)
        digits = 2 if row.scale == 1 else 1
        text = f"{median:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})".replace("-", "−")
        rows.append((study, row.figure, row.published, text, "yes" if least <= upper and lower <= most else "**no**"))
    return pd.DataFrame(rows, columns=["Study", "Figure", "Published", "Ours", "Agree"])


def ours(run: hivcal.Run, row: Any) -> list[float]:
    """A median and its 95% interval. For `a / b`, it is how much more scenario a changes than b, set by set."""
    if row.table == "draws":
        pair = (run.scenarios[name].draws.query(row.query).set_index("draw") for name in row.scenario.split(" / "))
        top, bottom = (draws.value - draws.baseline for draws in pair)
        return list((top / bottom - 1).quantile([0.5, 0.025, 0.975]))
    table = run.scenarios[row.scenario].table(row.table) if row.scenario else run.table("bands").query("versus == ''")
    (found,) = table.query(row.query).itertuples()
    return [found.median, found.lower, found.upper]


def span_of(published: str) -> tuple[float, float]:
    """What a printed figure could have been before rounding. Its own interval is left aside."""
    numbers = re.findall(r"-?[\d.]+", published.partition("(")[0].replace("−", "-"))
    rounding = 0.5 / 10 ** len(numbers[0].partition(".")[2])
    least, most = min(map(float, numbers)) - rounding, max(map(float, numbers)) + rounding
    return -math.inf if "under" in published else least, math.inf if "over" in published else most


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*PUBLISHED.study.unique(), *CHECKS]))
@click.option("--seed", default=1)
@click.option("--out", default=ROOT / "runs/reproduce", type=click.Path(path_type=Path), help="Runs resume from here.")
def main(names: tuple[str, ...], seed: int, out: Path) -> None:
    """Run these studies and checks, or all of them."""
    names = names or (*PUBLISHED.study.unique(), *CHECKS)
    if tables := [beside_published(name, out, seed) for name in names if name not in CHECKS]:
        (out / f"table-{seed}.md").write_text(text := markdown(pd.concat(tables)))
        print(text)
    for name in filter(CHECKS.get, names):
        CHECKS[name](out, seed)


if __name__ == "__main__":
    main()
