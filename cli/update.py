from typing import Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show


@click.command("update")
@click.argument("run", shell_complete=completion.paths)
@click.option("--like", metavar="RUN", shell_complete=completion.paths, help="Also make each result that this run has.")
@options.workers
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.printing
def command(run: str, as_json: bool, quiet: bool, **given: Any) -> None:
    """Bring a run's scenarios and economics up to date.

    It makes again each result that is stale, and each that the run had before its latest fit. It never fits.
    """
    from hivcal import status, update

    names = update(run, **given, progress=not quiet)
    following = status(run)["next"]
    lines = [f"Made: {', '.join(names)}." if names else "There was nothing to make."]
    lines += [f"Next: {following}"] if following else []
    show(as_json, quiet, lambda: {"run": run, "made": names, "next": following}, lambda: "\n".join(lines))
