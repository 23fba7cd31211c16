import click

from hivcal.cli import completion, options
from hivcal.cli.output import show


@click.command("compare")
@click.argument("runs", metavar="RUN RUN...", nargs=-1, required=True, shell_complete=completion.paths)
@click.option("--year", type=float, metavar="YEAR", help="Of the headline figures.  [default: the last with data]")
@click.option("--out", metavar="DIR", default="comparison", show_default=True, help="For the page and its figures.")
@options.printing
def command(runs: tuple[str, ...], year: float | None, out: str, as_json: bool, quiet: bool) -> None:
    """Set runs' verdicts, headline outputs, parameters and shared scenarios side by side."""
    from hivcal.report.pages.comparison import compare
    from hivcal.report.tables.comparison import caveats_of
    from hivcal.report.terminal.comparison import describe_comparison

    comparison = compare(*runs, year=year, out=out)
    caveats = {label: each.info for label, each in caveats_of(comparison).items()}
    show(as_json, quiet, lambda: comparison.info | {"caveats": caveats}, lambda: describe_comparison(comparison))
