from typing import Any

import click

from hivcal.cli import completion, options, scenario


@click.command("attribute")
@click.argument("run", shell_complete=completion.paths)
@click.option("--from-year", type=float, required=True, metavar="YEAR", help="When the period starts.")
@click.option("--to-year", type=float, required=True, metavar="YEAR", help="When it ends: 2019 for 2009 to 2018.")
@options.together(scenario.sensitivity, options.running)
def command(run: str, sensitivity: bool, as_json: bool, quiet: bool, **given: Any) -> None:
    """Attribute a period's infections to partnership types and groups."""
    from hivcal import attribute

    scenario.show_results([attribute(run, **given, progress=not quiet)], sensitivity, as_json, quiet)
