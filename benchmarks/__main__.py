import tempfile
from pathlib import Path

import click

from benchmarks import budgets, commands, economics, importing, kernels, large, samplers, scenarios, throughput
from benchmarks.measure import machine

BENCHMARKS = {
    "yaounde": throughput.yaounde,
    "west-africa": throughput.west_africa,
    "peers": throughput.peers,
    "peak": kernels.share_of_peak,
    "lanes": kernels.lanes_over_floats,
    "dask": throughput.dask,
    "start": commands.start,
    "large": large.compile_and_start,
    "growth": commands.growth,
    "fits": commands.fits,
    "scenarios": commands.scenarios,
    "posteriors": scenarios.growth,
    "programmes": scenarios.programmes,
    "economics": economics.evaluation,
    "budgets": budgets.ten_programmes,
    "release": samplers.beside_the_release,
    "samplers": samplers.beside_others,
    "import": importing.bulk_file,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the runs here, and reuse their timings.")
def main(names: tuple[str, ...], keep: Path | None) -> None:
    """Run these benchmarks, or all of them. Nothing else should be running."""
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in names or BENCHMARKS:
            print(f"\n{name}", flush=True)
            BENCHMARKS[name](folder.resolve())


main()
