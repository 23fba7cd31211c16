import click

from hivcal.cli import completion, options
from hivcal.cli.output import show_with


@click.command("diagnose")
@click.argument("run", shell_complete=completion.paths)
@click.option("--arviz", metavar="FILE", help="Also export the run for ArviZ, to a NetCDF file such as run.nc.")
@click.option("--force", is_flag=True, expose_value=False, help="Changes nothing: a diagnosis is always made afresh.")
@options.together(options.workers, options.printing)
def command(run: str, arviz: str | None, workers: str | None, as_json: bool, quiet: bool) -> None:
    """Say which targets and priors drive a fit's answers, and which are in conflict."""
    from hivcal import diagnose
    from hivcal.operations.caveats import Caveats
    from hivcal.report.terminal.diagnosis import describe_diagnosis

    diagnosis = diagnose(run, arviz=arviz, workers=workers)
    caveats = Caveats.of(diagnosis.run, "diagnosis")
    show_with([caveats], as_json, quiet, lambda: diagnosis.info, lambda: describe_diagnosis(diagnosis))
