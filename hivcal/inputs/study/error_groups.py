"""Which surveys have their spread learned together, and the priors of that spread: the study's `[survey-error]`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hivcal.engine import Model
from hivcal.errors import unknown
from hivcal.inputs.readers.tables import as_name
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.study.targets import Target, Targets

SECTION = "survey-error"
KEY_POPULATIONS = ("fsw", "msw", "sex_workers", "clients", "msm", "pwid", "tgw", "transgender", "prisoners")
LEAST_MEAN, MOST_MEAN = 0.001, 2.0
MOST_CORRELATION_YEARS = 1000


@dataclass(frozen=True)
class ErrorPrior:
    """The means of a group's two exponential priors, on the link scale, and how long its extra noise lasts."""

    mean_extra_sd: float = 0.3
    mean_site_sd: float = 0.3
    correlation_years: float = 0.0  # in which the correlation along a series falls by 1/e


@dataclass(frozen=True)
class ErrorPriors:
    usual: ErrorPrior = ErrorPrior()
    by_group: Mapping[str, ErrorPrior] = field(default_factory=dict)

    def of(self, group: str) -> ErrorPrior:
        return self.by_group.get(as_name(group), self.usual)


def is_key_population(model: Model, population: str) -> bool:
    labels = model.people.labels
    key_cells = {
        cell for label in (*KEY_POPULATIONS, "key_populations") if label in labels for cell in labels[label].cells
    }
    return model.people[population].cells <= key_cells


def error_group_of(model: Model, target: Target) -> str:
    if target.error_group:
        return target.error_group
    if is_key_population(model, target.population):
        return f"{target.indicator} in key populations"
    return target.indicator


def survey_error_warnings(targets: Targets, is_on: bool) -> list[str]:
    surveys = [target for target in targets.rows if target.has_likelihood]
    if is_on:
        return [] if surveys else ["Survey error changes nothing in this fit, as no fitted target has a likelihood."]
    is_filled = {
        "site": any(survey.site for survey in surveys),
        "error_group": any(survey.error_group for survey in surveys),
        "extra_sd": any(survey.extra_sd > 0 for survey in surveys),
    }
    if not (columns := [column for column, filled in is_filled.items() if filled]):
        return []
    return [
        f"Survey error is off, so the targets' {' and '.join(columns)} cells are ignored, and each survey is taken as "
        "exact but for its sampling error. Add --survey-error, or survey_error = true in the study file."
    ]


def read_error_priors(study: Section, model: Model, targets: Sequence[Target]) -> ErrorPriors:
    section = study.section(SECTION)
    usual = _read_prior(section, ErrorPrior(), "groups")
    known = {as_name(group): group for group in (error_group_of(model, target) for target in targets)}
    groups, by_group = section.section("groups"), {}
    for group in groups.entries:
        if as_name(group) not in known:
            raise unknown("error group", group, list(known.values())).at(groups.place)
        by_group[as_name(group)] = _read_prior(groups.section(group), usual)
    return ErrorPriors(usual, by_group)


def _read_prior(section: Section, default: ErrorPrior, *other_keys: str) -> ErrorPrior:
    section.allow([*vars(default), *other_keys])
    return ErrorPrior(
        section.number("mean_extra_sd", default.mean_extra_sd, LEAST_MEAN, MOST_MEAN),
        section.number("mean_site_sd", default.mean_site_sd, LEAST_MEAN, MOST_MEAN),
        section.number("correlation_years", default.correlation_years, 0, MOST_CORRELATION_YEARS),
    )
