from __future__ import annotations

from typing import Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show_with

SHOWN = ("spending", "summary", "goals", "levers", "yearly", "information", "horizon")


@click.command("allocate")
@click.argument("run", shell_complete=completion.paths)
@options.programmes
@click.option("--from-year", metavar="YEAR", required=True, help="Spending changes here, and outcomes count from here.")
@click.option("--to-year", metavar="YEAR", required=True, help="Count up to here.")
@click.option("--minimise", metavar="OUTCOME", help="infections, deaths, dalys, or a sum: 'infections + 5 deaths'.")
@click.option("--total", metavar="LIST", multiple=True, help="Yearly budgets: 2e6, or 100%,80%.  [default: today's]")
@click.option(
    "--goal", metavar="GOAL", multiple=True, help="The least money for 'diagnosed >= 95% in 2030'. May be repeated."
)
@click.option("--chance", metavar="SHARE", help="Meet each goal in this share of the sets.  [default: in their mean]")
@click.option("--ramp-years", metavar="YEARS", help="How long the new split takes to come in.  [default: 0]")
@click.option("--discount", metavar="RATE", help="A year, such as 3%.  [default: 0]")
@click.option(
    "--costs", metavar="FILE", shell_complete=completion.paths, help="DALYs' weights.  [default: the study's]"
)
@click.option("--sets", metavar="N", help="To choose on. The rest judge.  [default: 100, or half if that is fewer]")
@click.option("--currency", metavar="TEXT", help="The money's currency and price year, for the report: '2025 US$'.")
@options.together(options.seed, options.running)
def command(run: str, as_json: bool, quiet: bool, **given: Any) -> None:
    """Split a budget between programmes, or cost a goal.

    The split is chosen for the best mean outcome over some sets of the posterior, and judged on the others.
    """
    from hivcal import allocate
    from hivcal.operations.caveats import Caveats
    from hivcal.report.terminal.allocation import describe_allocation

    result = allocate(run, **options.given(given), progress=not quiet)

    def data() -> dict[str, Any]:
        tables = {name: result.table(name).to_dict("records") for name in SHOWN if result.has(name)}
        return {"run": str(result.run.path), **result.info, "warnings": result.warnings, **tables}

    caveats = Caveats.of(result.run, "allocation")
    show_with([caveats], as_json, quiet, data, lambda: describe_allocation(result, caveats))
