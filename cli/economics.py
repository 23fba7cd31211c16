from __future__ import annotations

from typing import Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show_with

SHOWN = ("summary", "frontier", "net_benefit", "prices", "budget", "information")


@click.command("economics")
@click.argument("run", shell_complete=completion.paths)
@click.argument("scenarios", nargs=-1, required=True, metavar="NAME|FILE...", shell_complete=completion.scenarios)
@click.option(
    "--costs", metavar="FILE", shell_complete=completion.paths, help="Costs and weights.  [default: the study's]"
)
@click.option("--from-year", metavar="YEAR", required=True, help="Count from here, and discount to here.")
@click.option("--to-year", metavar="YEAR", required=True, help="Count up to here.")
@click.option("--discount", metavar="RATE", required=True, help="A year, for costs and health alike, such as 3%.")
@click.option("--threshold", metavar="LIST", multiple=True, help="What a DALY averted is worth: 500, or 100,500,1000.")
@click.option("--learn", metavar="NAMES", multiple=True, help="Value knowing these inputs exactly. May be repeated.")
@click.option(
    "--survey", metavar="PLAN", multiple=True, help="Value a survey: prevalence,fsw,2026,1000. May be repeated."
)
@click.option("--currency", metavar="TEXT", help="The costs' currency and price year, for the report: '2025 US$'.")
@click.option("--perspective", metavar="TEXT", help="Whose costs these are, for the report: 'health system'.")
@options.together(options.programmes, options.seed, options.running)
def command(run: str, scenarios: tuple[str, ...], as_json: bool, quiet: bool, **given: Any) -> None:
    """Say what each scenario costs and what it buys.

    Each is compared with the baseline and with the others, on every set of the posterior.
    """
    from hivcal import economics
    from hivcal.operations.caveats import Caveats
    from hivcal.report.terminal.economics import describe_economics

    result = economics(run, *scenarios, **options.given(given), progress=not quiet)

    def data() -> dict[str, Any]:
        tables = {name: result.table(name).to_dict("records") for name in SHOWN if result.has(name)}
        return {"run": str(result.run.path), **result.info, "warnings": result.warnings, **tables}

    caveats = Caveats.of(result.run, "economics")
    show_with([caveats], as_json, quiet, data, lambda: describe_economics(result, caveats))
