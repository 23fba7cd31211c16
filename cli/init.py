import shlex

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show


@click.command("init")
@click.argument("study", shell_complete=completion.studies)
@click.argument("folder", metavar="DIR", shell_complete=completion.paths)
@click.option("--xlsx", is_flag=True, help="Write one workbook with drop-down lists, in place of CSV tables.")
@click.option("--force", is_flag=True, help="Replace files of the same names.")
@options.printing
def command(study: str, folder: str, xlsx: bool, force: bool, as_json: bool, quiet: bool) -> None:
    """Write a copy of a study, to edit into your own."""
    from hivcal import init

    path = init(study, folder, xlsx=xlsx, force=force)
    text = f"Wrote {path}. Edit it and the tables beside it, and then run: hivcal check {shlex.quote(folder)}"
    show(as_json, quiet, lambda: {"study": str(path)}, lambda: text)
