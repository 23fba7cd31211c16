"""What the commands that make or inspect a run print."""

from __future__ import annotations

import textwrap

from hivcal.operations.caveats import Caveats
from hivcal.report.prose import answer
from hivcal.report.tables import fit as fit_tables
from hivcal.report.tables import modes, survey_error
from hivcal.report.tables import scenarios as scenario_tables
from hivcal.report.tables.bands import targets_of
from hivcal.report.terminal.layout import WIDTH, as_columns, as_list
from hivcal.store.layout import SCENARIOS
from hivcal.store.record import JsonObject
from hivcal.store.run import Run, ScenarioResult

MOST_TARGETS, MOST_REJECTIONS = 60, 8
OF_A_SAMPLE = ("Study", "Search", "Acceptance rate")


def describe_sample(run: Run) -> str:
    facts = {name: fact for name, fact in fit_tables.facts(run.record).items() if name in OF_A_SAMPLE}
    parts = [as_list(facts | {"Folder": str(run.path)})]
    if len(rejections := fit_tables.rejections(run.rejections, MOST_REJECTIONS)):
        parts.insert(0, as_columns(rejections))
    step = run.record.steps.sample
    if step and not step.is_done and not step.stopped_by:
        parts.append("Other shards are still to finish.")
    return "\n\n".join(parts)


def describe_fit(run: Run) -> str:
    """The fit beside the data, and then the verdict, which stays on the screen."""
    targets, more = targets_of(run), []
    if len(targets) > MOST_TARGETS:
        more = [f"These are the {MOST_TARGETS} worst fitted of {len(targets):,} targets. targets.parquet has them all."]
        targets = fit_tables.worst_first(targets)[:MOST_TARGETS]
    facts = as_list(fit_tables.facts(run.record) | {"Folder": str(run.path)})
    if run.has("survey_error"):
        more.append(as_columns(survey_error.scatter(run)) + "\n" + textwrap.fill(survey_error.SCATTER_NOTE, WIDTH))
    verdict = "\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text, _ in answer.verdicts(run))
    return "\n\n".join(
        [as_columns(fit_tables.targets(fit_tables.by_subject(targets))), *more, *_modes(run), facts, verdict]
    )


def _modes(run: Run) -> list[str]:
    if not run.has("modes"):
        return []
    return [
        textwrap.fill(modes.sentences(run.modes), WIDTH, break_on_hyphens=False),
        as_columns(modes.table(run.modes)),
    ]


def describe_scenario(result: ScenarioResult, with_sensitivity: bool) -> str:
    caveats = Caveats.of(result.run, SCENARIOS + result.name)
    title = f"{result.name}: {result.entry.description}".rstrip(": ")
    parts = [f"{caveats.titled(title)}\n{as_columns(scenario_tables.scenario(result, caveats))}"]
    parts += map(as_columns, scenario_tables.details(result))
    if with_sensitivity:
        has_any = result.has("sensitivity")
        parts.append(
            as_columns(scenario_tables.drivers(result, 5))
            if has_any
            else "There are too few distinct sets for sensitivity."
        )
    return "\n\n".join(parts)


def describe_status(status: JsonObject) -> str:
    state = "stale" if status["stale"] else "finished" if status["is_finished"] else "not finished"
    lines = [f"{status['run']}: {status['study']}, {'running' if status['is_running'] else state}"]
    if why := status["stale"].get("fit"):
        lines.append(f"The fit is stale, and so is all that was made from it: {why}.")
    commands = [] if status["is_running"] else status["finish"]
    for title, items in ("Done", status["done"]), ("Missing", status["missing"]), ("Finish with", commands):
        if items:
            lines += [f"{title}:", *(f"  {item}" for item in items)]
    if status["next"]:
        lines.append(f"Next: {status['next']}")
    return "\n".join(lines)
