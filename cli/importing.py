from typing import Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, shell_complete=completion.paths)
@click.option("--country", metavar="NAME", help="By name or ISO code. Needed where the files have several.")
@click.option("--area", metavar="NAME", help="A city, district or province, in place of the whole country.")
@click.option("--into", metavar="STUDY", shell_complete=completion.paths, help="Add the rows that its model can use.")
@click.option("--out", metavar="FILE", shell_complete=completion.paths, help="Write every row, as a table of targets.")
@click.option("--indicator", metavar="NAME", help="What a file holds. Where it holds several, the one to take.")
@click.option("--population", metavar="LABELS", help="Whom it is of, such as 'women 15+'. Among several, whom to take.")
@click.option("--unit", metavar="UNIT", help="Its unit: %, 'per 1000', 'per 100000', thousands or proportion.")
@click.option(
    "--use",
    type=click.Choice(["fit", "validate"]),
    help="How the rows are used.  [default: fit data, and validate against other models' estimates]",
)
@click.option(
    "--programmes", metavar="FILE", shell_complete=completion.paths, help="Start this table from Spectrum's unit costs."
)
@click.option("--dry-run", is_flag=True, help="Show the summary, and write nothing.")
@click.option("--force", is_flag=True, help="Let --out replace a file that no import wrote.")
@options.printing
def command(files: tuple[str, ...], as_json: bool, quiet: bool, **given: Any) -> None:
    """Turn downloads from UNAIDS, DHS, WHO, Spectrum and others into targets."""
    from hivcal import import_files
    from hivcal.report.terminal.imports import as_data, describe_import

    imported = import_files(files, **given)
    show(as_json, quiet, lambda: as_data(imported), lambda: describe_import(imported))
