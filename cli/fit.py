from typing import Any

import click

from hivcal.cli import completion, options
from hivcal.cli.output import complain, show
from hivcal.inputs.study.settings import METHODS

FAILED_ITS_VERDICTS = 4


@click.command("fit")
@click.argument("source", metavar="STUDY|RUN", shell_complete=completion.studies)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="How to get the posterior.  [default: the study's, or smc with survey error]",
)
@click.option("--size", metavar="N", help="Rows in the posterior.  [default: 1000, or 100 for rank]")
@options.survey_error
@click.option("--hold-out-after", metavar="YEAR", help="Fit no later rows, and report how many were foreseen.")
@click.option("--strict", is_flag=True, help="Exit with status 4 unless it converges and fits the data.")
@options.draws
@options.exact
@options.search("the study's, or lhs with -n")
@options.together(options.seed, options.years, options.out, options.inputs, options.budgets, options.running)
def command(source: str, strict: bool, as_json: bool, quiet: bool, **given: Any) -> None:
    """Calibrate a study, or turn a sample into a posterior.

    A RUN is fitted in place, unless --out names another folder.
    """
    from hivcal import fit
    from hivcal.operations.caveats import Caveats
    from hivcal.operations.run.session import names_a_run
    from hivcal.report.terminal.runs import describe_fit

    chosen = options.given(given) if names_a_run(source) else options.with_folder(source, given)
    run = fit(source, **chosen, progress=not quiet)
    show(as_json, quiet, lambda: run.info, lambda: describe_fit(run))
    if strict and (run.record.converged is not True or Caveats.of(run).fits_data is False):
        fault = "does not fit the data" if run.record.converged else "did not converge"
        complain(f"Error: the fit {fault}, and --strict was given. Its results are in {run.path}.")
        click.get_current_context().exit(FAILED_ITS_VERDICTS)
