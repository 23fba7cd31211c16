"""Options that several commands share. Their values are checked by the operations, for Python callers too."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hivcal.cli.completion import paths
from hivcal.inputs.study.settings import SEARCHES

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
printing = together(as_json, click.option("--quiet", "-q", is_flag=True, help="Print no progress and no table."))
out = click.option("--out", metavar="DIR", shell_complete=paths, help="The run folder.  [default: runs/<study>]")
seed = click.option("--seed", metavar="N", help="The same seed gives the same tables.  [default: 1]")
years = click.option("--years", metavar="YEARS", help="For outputs, as 1990,2000.5 or 1980:2030.  [default: yearly]")
draws = click.option("-n", "n", metavar="DRAWS", help="The size of the Latin hypercube, such as 20e6.")
exact = click.option("--exact", is_flag=True, help="Don't screen the hypercube in single precision first.")
force = click.option("--force", is_flag=True, help="Replace results that are there. Only hivcal's own files go.")
workers = click.option("--workers", metavar="N", help="Threads to use.  [default: all available cores]")
programmes = click.option(
    "--programmes", metavar="FILE", shell_complete=paths, help="What spending buys.  [default: the study's table]"
)
inputs = together(
    click.option("--priors", metavar="FILE", shell_complete=paths, help="A table of priors, in place of the study's."),
    click.option(
        "--targets", metavar="FILE", shell_complete=paths, help="A table of targets, in place of the study's."
    ),
    click.option("--step", metavar="YEARS", help="The integrator's step, such as 0.125 or 1/8."),
)
survey_error = click.option(
    "--survey-error/--no-survey-error",
    default=None,
    help="Learn how far surveys differ beyond their sampling error.  [default: the study's, or off]",
)
budgets = together(
    click.option("--max-time", metavar="TIME", help="Stop searching after this long (90, 10m, 2h), and keep the best."),
    click.option("--max-simulations", metavar="N", help="Stop searching after this many, and keep the best."),
)
running = together(
    workers, click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."), force, printing
)


def search(default: str) -> Decorator:
    return click.option(
        "--search", type=click.Choice(SEARCHES), help=f"How to find accepted draws.  [default: {default}]"
    )


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def with_folder(study: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, with the default run folder if none was."""
    from hivcal.inputs.study.loading import study_name

    if options["out"] == "":
        raise click.BadParameter("is empty", param_hint="--out")
    return given(options) | {"out": options["out"] or Path("runs", study_name(study))}
