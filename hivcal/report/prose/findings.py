"""A run's headline results, in a few plain sentences."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from hivcal.operations.caveats import FROM_PRIORS, Caveats
from hivcal.report import wording
from hivcal.report.tables.bands import key_bands, latest_year, own_titles
from hivcal.report.tables.economics import BASELINE, option_name
from hivcal.report.wording import interval, joined, span
from hivcal.store.layout import ECONOMICS, SCENARIOS
from hivcal.store.run import ScenarioResult

KEY_POPULATIONS = {
    "fsw": "female sex workers (FSW)",
    "clients": "clients of sex workers",
    "msm": "men who have sex with men (MSM)",
    "pwid": "people who inject drugs (PWID)",
}
CARE = {
    "diagnosed": "were diagnosed",
    "on_art": "were on antiretroviral therapy (ART)",
    "suppressed": "were virally suppressed",
}
RESULTS = {
    "value": "{measure}: {result}",
    "difference": "{measure}: {result} against the baseline",
    "relative_change": "{measure}: {result} against the baseline",
    "fraction_averted": "{measure}: {result} averted",
    "attributable_fraction": "{measure}: {result} attributable",
}
MOST_OWN_INDICATORS, MOST_SCENARIOS = 4, 3


def year_in_words(year: float) -> str:
    return f"mid-{math.floor(year)}" if year % 1 == 0.5 else f"{year:.10g}"


def of_the_epidemic(caveats: Caveats) -> str:
    """In the year of the latest data. A model that has no standard indicators is told in its own."""
    bands, year = key_bands(caveats.run), latest_year(caveats.run)
    now = bands[(bands.year == year) & bands["median"].notna()]
    standard = now[(now.kind == "standard") & (now.upper > 0)]
    figures = {
        (row.indicator, row.population): interval(row, row.is_proportion) + caveats.mark(row.indicator, row.population)
        for row in standard.itertuples()
    }
    sentences = _of_hiv(figures, caveats.everyone)
    if FROM_PRIORS in " ".join(sentences):
        sentences.append(f"A figure marked {FROM_PRIORS} rests on priors alone.")
    if not sentences:
        own = now[(now.kind == "own") & (now.population == "all")][:MOST_OWN_INDICATORS]
        titles = own_titles(bands)
        sentences = [f"{titles[row.indicator]}: {interval(row, row.is_proportion)}." for row in own.itertuples()]
    if not sentences:
        return ""
    opening = f"These are the results for {year_in_words(year)}, as medians with 95% intervals."
    return " ".join([caveats.qualify(opening), *sentences])


def _of_hiv(figures: dict[tuple[str, str], str], everyone: str) -> list[str]:
    """From figures by indicator and population."""
    sentences, among_all = [], " among adults" if everyone == "adults" else ""
    if overall := figures.get(("prevalence", "all")):
        among = [
            f"{figures['prevalence', population]} among {name}"
            for population, name in KEY_POPULATIONS.items()
            if ("prevalence", population) in figures
        ]
        sentences.append(f"HIV prevalence was {joined([overall + (among_all or ' overall'), *among])}.")
    if infections := figures.get(("infections", "all")):
        sentences.append(f"There were {infections} new infections a year{among_all}.")
    if care := [f"{figures[name, 'all']} {words}" for name, words in CARE.items() if (name, "all") in figures]:
        sentences.append(f"Of {everyone} with HIV, {joined(care)}.")
    return sentences


def of_scenarios(results: Sequence[ScenarioResult], caveats: Caveats) -> list[str]:
    """A line for each of a few scenarios, and one on who passed HIV on. Of many, those that change the most."""
    questions = [result for result in results if not result.has("shares")]
    shown = questions
    if len(questions) > MOST_SCENARIOS:
        shown = sorted(questions, key=_largest_change, reverse=True)[:MOST_SCENARIOS]
    lines = [_of_scenario(result, caveats.about(SCENARIOS + result.name)) for result in shown]
    if len(shown) < len(questions):
        lines.append(f"There are {len(questions):,} scenarios in all. Those above change their first measure the most.")
    if shares := {result.name: result.shares for result in results if result.has("shares")}:
        lines += _of_transmission(pd.concat(shares, names=["scenario"]).reset_index("scenario"), caveats)
    return lines


def _first_measure(result: ScenarioResult, kind: str) -> pd.DataFrame:
    """A row for each variant."""
    summary = wording.with_partnerships(result.summary)
    return summary[summary.result == kind].drop_duplicates("variant")


def _largest_change(result: ScenarioResult) -> float:
    return _first_measure(result, "relative_change")["median"].abs().fillna(0).max()


def _of_scenario(result: ScenarioResult, caveats: Caveats) -> str:
    kind = result.entry.result
    rows = _first_measure(result, kind)
    first = next(rows.itertuples())
    is_percent, is_signed = wording.is_result_percent(first), kind in ("difference", "relative_change")
    measure = wording.subject(first.indicator, caveats.named(first.population), first.versus)
    if len(rows) == 1:
        measure, found = f"{measure}, {wording.years(first)}", interval(first, is_percent, is_signed)
    else:
        found = span(rows["median"].min(), rows["median"].max(), is_percent, is_signed)
        measure = f"{measure}, in the medians of {len(rows):,} variants"
    description = result.entry.description.removesuffix(".")
    title = f"{description} ({result.name})" if description else result.name
    outcome = "Its first measure is undefined."
    if found:
        outcome = RESULTS[kind].format(measure=measure, result=found + caveats.mark(first.indicator, first.population))
        outcome = caveats.qualify(f"{outcome}.")
    warning = " Read its warning, under Scenarios." if result.entry.warnings else ""
    return f"{title}. {outcome}{warning}"


def _of_transmission(shares: pd.DataFrame, caveats: Caveats) -> list[str]:
    """In the latest period."""
    transmitted = shares[(shares.kind == "transmitted") & shares["median"].notna()]
    if transmitted.source.nunique() < 2:
        return []
    *_, row = transmitted.sort_values(["to_year", "from_year", "median"]).itertuples()
    who, share = wording.people(row.source), interval(row, is_percent=True) + caveats.mark("infections", row.source)
    line = f"From {row.from_year:.10g} to {row.to_year:.10g}, {who} passed on the largest share of infections: {share}."
    return [caveats.about(SCENARIOS + row.scenario).qualify(line)]


def whose_health(caveats: Caveats) -> str:
    if caveats.everyone == "adults":
        return "The model has only adults, so children's costs and health aren't counted."
    return ""


def of_economics(caveats: Caveats) -> list[str]:
    run, caveats = caveats.run, caveats.about(ECONOMICS)
    if ECONOMICS not in run.record.derived:
        return []
    result, lines = run.economics, []
    money = f" {result.info['currency']}" if result.info["currency"] else ""
    for threshold in result.info["thresholds"]:
        benefits = result.net_benefit
        best = benefits[(benefits.threshold == threshold) & benefits.is_best].iloc[0]
        choice = "keep to the baseline" if best.option == BASELINE else f"choose {option_name(best.option)}"
        choice += caveats.about(SCENARIOS + best.option.partition(": ")[0]).mark("deaths", "all")
        advice = f"If averting a disability-adjusted life year (DALY) is worth {threshold:,.10g}{money}, {choice}."
        grounds = f"That has the highest mean net benefit, and is best in {best.chance_best:.0%} of the sets."
        warning = " Read the warnings that come with it." if result.warnings else ""
        lines.append(f"{caveats.qualify(advice)} {grounds}{warning}")
    return lines
