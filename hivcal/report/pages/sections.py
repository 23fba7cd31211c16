"""The report's sections, in order. Each yields its blocks, and one that yields none is left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from hivcal.operations.caveats import FROM_PRIORS, Caveats
from hivcal.operations.diagnose import NAME as DIAGNOSIS
from hivcal.operations.diagnose import Diagnosis
from hivcal.report.figures.additional import additional_pictures
from hivcal.report.figures.allocation import allocation_pictures
from hivcal.report.figures.attribution import attribution_pictures, yearly_pictures
from hivcal.report.figures.by_age import by_age_pictures
from hivcal.report.figures.economics import economics_pictures
from hivcal.report.figures.epidemic import age_pictures, epidemic_pictures, group_pictures, size_pictures
from hivcal.report.figures.fit import fit_pictures, residual_pictures
from hivcal.report.figures.flow_diagram import flow_pictures
from hivcal.report.figures.infection_flows import infection_flow_pictures
from hivcal.report.figures.influence import influence_pictures
from hivcal.report.figures.levers import lever_pictures
from hivcal.report.figures.modes import mode_pictures
from hivcal.report.figures.parameters import correlation_pictures, parameter_pictures
from hivcal.report.figures.regression import regression_pictures
from hivcal.report.figures.sampler import diagnostic_pictures, rejection_pictures
from hivcal.report.figures.scenarios import effect_pictures
from hivcal.report.figures.sensitivity import sensitivity_pictures
from hivcal.report.figures.trajectories import baseline_pictures, side_by_side_pictures, trajectory_pictures
from hivcal.report.pages.blocks import Block, Bullets, Folded, Heading, Paragraph, Verdict, titled, under
from hivcal.report.prose import answer, cheers, findings
from hivcal.report.prose.checklist import calibration_checklist
from hivcal.report.prose.methods import commands, methods_paragraph
from hivcal.report.tables import allocation, diagnosis, economics, equations, fit, modes, scenarios, survey_error
from hivcal.report.tables.bands import key_bands, latest_year, targets_of
from hivcal.report.tables.gaps import Gaps
from hivcal.report.wording import capitalised
from hivcal.store.layout import ALLOCATION, ECONOMICS, SCENARIOS
from hivcal.store.run import Run, ScenarioResult

MOST_WORST, MOST_DIAGNOSES, MOST_DRIVERS = 8, 6, 3
MOST_OPEN_SCENARIOS, MOST_OPEN_EQUATIONS = 15, 25
INTERVALS = "Here and below: the median, and the 95% interval over the parameter sets."
MISFIT = (
    "Misfit is the model's median less the estimate, in the estimate's standard errors. With survey error it may well "
    "be large. What counts is whether the survey is inside the interval for a new one."
)
MODES = (
    "A mode is a separate way to fit the data. Every other result on this page pools the modes, by their shares. These "
    "are the parameters and outputs that tell them apart."
)
PRESSED = (
    "These parameters are pressed against a bound of the prior, or into its tail: over a quarter of the sets are in "
    "its outer tenth. The data may want values that the prior rules out, or makes unlikely."
)
REPLICATES = (
    "R-hat compares the sampler's replicates, and is 1 if they agree. The effective sample size is how many "
    "independent draws the sets are worth."
)
ATTRIBUTION = (
    "These count direct infections. An attributable fraction, above, also counts the infections that follow from them. "
    "That of a group's transmission is its tPAF: its transmission population attributable fraction."
)
ECONOMIC_TERMS = (
    "A DALY is a disability-adjusted life year. An ICER is the extra cost of each further DALY averted. Net benefit is "
    "what the DALYs averted are worth, less the extra cost."
)


@dataclass(frozen=True)
class Reported:
    """A run, with what several sections need, so that each table is read once."""

    run: Run
    scenarios: list[ScenarioResult]
    caveats: Caveats
    gaps: Gaps
    diagnosis: Diagnosis | None

    @classmethod
    def of(cls, run: Run) -> Reported:
        diagnosed = Diagnosis(run) if DIAGNOSIS in run.record.derived else None
        caveats = Caveats.of(run)
        return cls(run, list(run.scenarios.values()), caveats, Gaps.of(caveats), diagnosed)


def _answer(reported: Reported) -> Iterator[Block]:
    run = reported.run
    if not run.has_posterior:
        if run.record.accepted == 0:
            yield Verdict("No draw met every constraint, so there is no posterior yet.", is_good=False)
        else:
            yield Verdict("This run has a sample, and no posterior yet.")
        yield Bullets(run.record.warnings)
        return
    caveats = reported.caveats
    verdicts = answer.verdicts_in_full(caveats)
    yield from _if_stale(caveats)
    yield Paragraph(answer.what_was_fitted(run), "answer")
    yield from (Verdict(text, is_good) for text, is_good in verdicts)
    yield Paragraph(findings.of_the_epidemic(caveats), "answer")
    of_money = [*findings.of_economics(caveats), *allocation.headlines(caveats)]
    yield Bullets([*findings.of_scenarios(reported.scenarios, caveats), *of_money])
    said = " ".join(text for text, _ in verdicts)
    if warnings := [warning for warning in run.record.warnings if warning not in said]:
        yield Heading("Warnings")
        yield Bullets(warnings)
    yield from _headlines(caveats, reported.gaps)
    yield from epidemic_pictures(run)


def _if_stale(caveats: Caveats) -> Iterator[Block]:
    if caveats.stale:
        yield Verdict(f"These results are stale, as {caveats.stale}. See hivcal status.", is_good=False)


def _cautions(caveats: Caveats) -> Iterator[Block]:
    """For a section that may be read without the top of the page."""
    yield from (Verdict(note, is_good=False) for note in caveats.cautions)


def _headlines(caveats: Caveats, gaps: Gaps) -> Iterator[Block]:
    year = latest_year(caveats.run)
    title = caveats.titled(f"Headline figures for {findings.year_in_words(year)}")
    yield from titled(title, fit.headlines(key_bands(caveats.run), year, caveats), INTERVALS, "headlines")
    title = caveats.titled("Key populations, as Spectrum asks for them")
    yield from titled(title, gaps.export_table, anchor="key-populations")
    if len(gaps.found):
        yield Paragraph(f"{FROM_PRIORS} rests on priors alone, as the study has no data on it. These data are missing:")
        yield gaps.table


def _fit(reported: Reported) -> Iterator[Block]:
    run = reported.run
    if not run.has_posterior:
        return
    targets = targets_of(run)
    if run.has("misfits"):
        yield from titled("Where the model is off", fit.misfits(run.table("misfits")), anchor="misfits")
    yield from fit_pictures(run)
    yield from by_age_pictures(run)
    yield from residual_pictures(run)
    worst = fit.worst_first(targets[targets.misfit.notna()])[:MOST_WORST]
    yield from titled("The worst-fitted targets", fit.targets(worst), MISFIT)
    yield Folded("Every target", [fit.targets(fit.by_subject(targets))])
    if run.has("survey_error"):
        yield from titled("Survey error", survey_error.scatter(run), survey_error.SCATTER_NOTE, "survey-error")
        if len(offsets := survey_error.offsets(run)):
            yield Folded("Each site's offset", [offsets])
    if run.record.hold_out:
        held_out = fit.targets(fit.by_subject(targets[targets.held_out]))
        yield from titled("The surveys that were held out", held_out, anchor="held-out")
    yield from under("Behaviour and care", lever_pictures(run), "levers")
    yield from under("Groups and ages", chain(group_pictures(run), age_pictures(run), size_pictures(run)), "groups")


def _diagnosis(reported: Reported) -> Iterator[Block]:
    run = reported.run
    if run.has_posterior and run.has("modes"):
        yield Heading("Modes", "modes")
        yield Paragraph(MODES)
        yield modes.table(run.modes)
        yield from mode_pictures(run)
    if run.has_posterior:
        yield from under("Prior and posterior", _parameters(run), "parameters")
    if reported.diagnosis:
        yield from _if_stale(reported.caveats.about(DIAGNOSIS))
        yield from _drivers(reported.diagnosis)
    elif run.record.status == "fitted":
        advice = "Run hivcal diagnose, and this page will also say which targets and priors drive the results."
        yield Paragraph(advice, "note")
    yield Heading("Search and sampler", "sampler")
    yield pd.DataFrame(fit.facts(run.record).items(), columns=["", "In this run"])
    yield from rejection_pictures(run)
    if run.has_posterior and run.has("diagnostics"):
        yield from diagnostic_pictures(run)
        least = run.diagnostics.nsmallest(MOST_DIAGNOSES, "ess")
        yield from titled("The least well sampled", fit.diagnostics(least), REPLICATES)


def _parameters(run: Run) -> Iterator[Block]:
    if run.parameters.empty:
        return
    pressed = run.parameters[run.parameters.pressed != ""]
    yield Paragraph(
        PRESSED if len(pressed) else "No parameter is pressed against a bound of its prior, or into its tail."
    )
    yield fit.parameters(pressed)
    yield from parameter_pictures(run)
    yield from correlation_pictures(run)
    yield Folded("Every sampled parameter", [fit.parameters(run.parameters)])


def _drivers(found: Diagnosis) -> Iterator[Block]:
    for index, (title, text, table) in enumerate(diagnosis.sections(found)):
        yield Heading(title)
        if index == 0:
            yield Verdict(found.info["trust"], found.info["trusted_forecasts"] > found.info["forecasts"] / 2)
            yield from influence_pictures(found)
        yield Paragraph(text)
        yield table


def _scenarios(reported: Reported) -> Iterator[Block]:
    results = reported.scenarios
    if not results:
        return
    yield from _cautions(reported.caveats)
    if stale := [result.name for result in results if result.stale and not reported.caveats.stale]:
        yield Verdict(f"These scenarios are stale: {', '.join(stale)}. See hivcal status.", is_good=False)
    if missing := reported.gaps.of_tpafs:
        yield Paragraph(
            f"There are no data on {missing}. So what is found here of those groups rests on priors.", "note"
        )
    yield from effect_pictures(results)
    over_time = chain(side_by_side_pictures(results), trajectory_pictures(results), baseline_pictures(results))
    yield from under("Over time", over_time)
    if who := [*attribution_pictures(results), *yearly_pictures(results), *infection_flow_pictures(results)]:
        yield from (Heading("Who infected whom", "attribution"), Paragraph(ATTRIBUTION, "note"), *who)
    yield from under("Where the additional infections arise", additional_pictures(results))
    yield from under("What the results depend on", chain(regression_pictures(results), sensitivity_pictures(results)))
    yield Heading("Each scenario in numbers")
    for result in results:
        caveats = reported.caveats.about(SCENARIOS + result.name)
        is_open = len(results) <= MOST_OPEN_SCENARIOS or bool(result.entry.warnings) or result.has("shares")
        yield Folded(result.name, list(_numbers(result, caveats)), is_open, result.entry.description)


def _numbers(result: ScenarioResult, caveats: Caveats) -> Iterator[Block]:
    yield from _if_stale(caveats)
    yield from (Verdict(warning, is_good=False) for warning in result.entry.warnings)
    yield scenarios.scenario(result, caveats)
    yield from scenarios.details(result)
    if result.has("sensitivity"):
        yield Folded("The parameters that matter most", [scenarios.drivers(result, MOST_DRIVERS)])


def _economics(reported: Reported) -> Iterator[Block]:
    run = reported.run
    if ECONOMICS not in run.record.derived:
        return
    result = run.economics
    yield from _cautions(reported.caveats.about(ECONOMICS))
    yield from (Verdict(warning, is_good=False) for warning in result.warnings)
    yield Paragraph(f"{economics.preamble(result)} {ECONOMIC_TERMS} {findings.whose_health(reported.caveats)}".strip())
    for exhibit in economics.exhibits(result):
        yield from titled(exhibit.title, exhibit.table)
    yield from economics_pictures(run)
    yield from titled("Inputs", economics.valuations(result))
    yield from titled("Assumptions", cheers.assumptions(result))
    yield Paragraph(result.entry.command, "code")


def _budget(reported: Reported) -> Iterator[Block]:
    if ALLOCATION not in reported.run.record.derived:
        return
    result, caveats = reported.run.allocation, reported.caveats.about(ALLOCATION)
    yield from _cautions(caveats)
    yield from (Verdict(warning, is_good=False) for warning in result.warnings)
    yield Paragraph(allocation.preamble(result))
    yield from allocation_pictures(result)
    for total in allocation.totals_of(result):
        blocks: list[Block] = [Paragraph(allocation.headline(result, total, caveats), "answer")]
        for exhibit in allocation.exhibits(result, total, caveats):
            blocks += titled(exhibit.title, exhibit.table)
        yield Folded(capitalised(allocation.total_name(result, total)), blocks, is_open=True)
    yield from titled("Programmes", allocation.as_understood(result))
    yield Paragraph(result.entry.command, "code")


def _model(reported: Reported) -> Iterator[Block]:
    if model := equations.stored_description(reported.run):
        yield from flow_pictures(model)
        for heading, lines in equations.sections(model).items():
            yield Folded(heading, [Paragraph("\n".join(lines), "code")], is_open=len(lines) <= MOST_OPEN_EQUATIONS)
        yield Paragraph(equations.NOTATION, "note")


def _methods(reported: Reported) -> Iterator[Block]:
    run = reported.run
    yield Paragraph(methods_paragraph(run))
    yield Paragraph("\n".join(commands(run.record)), "code")
    if run.has_posterior:
        note = "For a paper's supplement. It is also in tables/calibration-checklist.csv."
        yield from titled("Calibration checklist", calibration_checklist(run), note, "checklist")


SECTIONS: dict[str, tuple[str, Callable[[Reported], Iterator[Block]]]] = {  # by anchor: each one's title and blocks
    "answer": ("", _answer),
    "fit": ("Fit", _fit),
    "diagnosis": ("Diagnosis", _diagnosis),
    "scenarios": ("Scenarios", _scenarios),
    "economics": ("Costs and health", _economics),
    "budget": ("The budget", _budget),
    "model": ("The model", _model),
    "methods": ("Methods", _methods),
}
