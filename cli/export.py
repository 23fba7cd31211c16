import click

from hivcal.cli import completion, options
from hivcal.cli.output import show_with


@click.command("export")
@click.argument("run", shell_complete=completion.paths)
@click.option("--year", type=float, metavar="YEAR", help="The year to report.  [default: that of the latest data]")
@click.option("--out", metavar="FILE", help="Write the table here as CSV or .xlsx, with its 95% intervals.")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@options.printing
def command(run: str, year: float | None, out: str | None, force: bool, as_json: bool, quiet: bool) -> None:
    """Give each key population's size, prevalence, ART coverage and new infections, for Spectrum."""
    from hivcal import export, open_run
    from hivcal.operations.caveats import Caveats
    from hivcal.report.terminal.export import describe_export

    table = export(run, year=year, out=out, force=force)
    data = {"key_populations": table.to_dict("records")}
    show_with([Caveats.of(open_run(run))], as_json, quiet, lambda: data, lambda: describe_export(table))
