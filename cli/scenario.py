from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import show_with

if TYPE_CHECKING:
    from hivcal import ScenarioResult

TABLES_IN_JSON = ("summary", "shares", "regression", "additional", "fractions")

sensitivity = click.option("--sensitivity", is_flag=True, help="Also print the parameters that matter most.")


@click.command("scenario")
@click.argument("run", shell_complete=completion.paths)
@click.argument("scenarios", nargs=-1, metavar="[NAME|FILE]...", shell_complete=completion.scenarios)
@options.together(options.programmes, sensitivity, options.running)
def command(run: str, scenarios: tuple[str, ...], sensitivity: bool, as_json: bool, quiet: bool, **given: Any) -> None:
    """Run what-if scenarios on every parameter set of a run.

    Each is a name, a scenario file or a template. With none given, it runs all of the study's own.
    `hivcal list STUDY` names them.
    """
    from hivcal import open_run, run_scenario

    names = run_scenario(run, *scenarios, **given, progress=not quiet).scenario.unique()
    stored = open_run(run).scenarios
    show_results([stored[name] for name in names], sensitivity, as_json, quiet)


def show_results(results: list[ScenarioResult], sensitivity: bool, as_json: bool, quiet: bool) -> None:
    from hivcal.operations.caveats import Caveats
    from hivcal.report.terminal.runs import describe_scenario

    of_fit = Caveats.of(results[0].run)
    own = {result.name: of_fit.about(f"scenarios/{result.name}") for result in results}

    def data() -> dict[str, Any]:
        kinds = [*TABLES_IN_JSON, "sensitivity"] if sensitivity else TABLES_IN_JSON
        found = {}
        for result in results:
            tables = {kind: result.table(kind).to_dict("records") for kind in kinds if result.has(kind)}
            found[result.name] = result.info | tables | {"caveats": own[result.name].info}
        return {"run": str(results[0].run.path), "scenarios": found}

    def text() -> str:
        return "\n\n".join(describe_scenario(result, sensitivity) for result in results)

    show_with([of_fit, *own.values()], as_json, quiet, data, text)
