import click

from hivcal.cli import completion, options
from hivcal.cli.output import show


@click.command("report")
@click.argument("run", shell_complete=completion.paths)
@click.option("--out", metavar="DIR", help="Write it here, as for a run that is read-only.  [default: RUN]")
@options.printing
def command(run: str, out: str | None, as_json: bool, quiet: bool) -> None:
    """Write report.html, with its figures as PNG and PDF and its tables as CSV."""
    from hivcal import write_report

    page = write_report(run, out=out, progress=not quiet)
    paths = {"report": str(page), "figures": str(page.parent / "figures"), "tables": str(page.parent / "tables")}
    show(as_json, quiet, lambda: paths, lambda: str(page))
