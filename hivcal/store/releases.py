"""What earlier releases didn't record of their results, worked out from the run's own files."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hivcal.errors import HivcalError
from hivcal.inputs.options import step_length
from hivcal.inputs.study.loading import STUDY_FILE, Study, load_study
from hivcal.models import bundled_models
from hivcal.store.layout import DIAGNOSIS, INPUTS, SCENARIOS, locate
from hivcal.store.record import (
    THE_FIT,
    AnyStep,
    Derived,
    Ingredient,
    RunRecord,
    SampleStep,
    ScenarioEntry,
    digest_of,
    label_of_result,
    label_of_scenario,
)
from hivcal.store.requests import SubsetRequest
from hivcal.store.sources import DEFAULT_END_YEAR, Sources, meaning_of
from hivcal.version import __version__

SECOND_RELEASE = "a2da473c07ef3d5e8510d24eaf492040"  # the digest of its code, as its version number was the first's
SAMPLER_KEYS = ("subset", "smc", "imis", "imis-flat", "screen_step")
TABLES = ("model", "priors", "targets")


def is_of_a_release(record: RunRecord, step: AnyStep) -> bool:
    """An earlier one, and not an edit of this code."""
    return step.context is None or step.code == SECOND_RELEASE or record.version != __version__


def options_of_its_day(sources: Sources, study: Study, stored: AnyStep) -> set[str]:
    """Its request holds the defaults that its code had, so these differ only if the user's study file does."""
    entries = sources.study_entries
    if entries is None or not (study.is_bundled or all(entries.get(k) == study.entries.get(k) for k in SAMPLER_KEYS)):
        return set()
    has_the_samplers_size = isinstance(stored.request, SubsetRequest) and not stored.request.must_settle
    return {"settings", "size"} if has_the_samplers_size else {"settings"}


def context_of(sources: Sources, stored: AnyStep) -> dict[str, object]:
    """The first release recorded none."""
    if stored.context:
        return vars(stored.context)
    if isinstance(stored, SampleStep) or sources.study_entries is None:
        return {}
    end_year = sources.study_entries.get("end_year", DEFAULT_END_YEAR)
    return {"end_year": float(end_year) if isinstance(end_year, int) else end_year}


def made_from(sources: Sources, name: str) -> dict[str, Ingredient]:
    """Where that isn't known, it is taken to be what the run holds now."""
    record = sources.run.record
    entry = record.results[name]
    if isinstance(entry, ScenarioEntry):
        name = name.removeprefix(SCENARIOS)
        fit = Ingredient("fit", entry.seal) if entry.seal else sources.fit
        return {THE_FIT: fit, label_of_scenario(name): _scenario_of(sources, name, entry)}
    assert isinstance(entry, Derived)
    ingredients = {THE_FIT: sources.fit} | {path: Ingredient("file", s, path=path) for path, s in entry.sources.items()}
    if name == DIAGNOSIS:
        shown = {str(output).partition(", ")[0] for output in entry.info.get("outputs", [])}
        used = [SCENARIOS + scenario for scenario in record.scenarios if scenario in shown]
        ingredients |= {label_of_result(one): sources.of_result(one) for one in used}
    return ingredients


def _scenario_of(sources: Sources, name: str, entry: ScenarioEntry) -> Ingredient:
    path = next((word for word in entry.call.arguments if Path(word).is_absolute()), "")
    unknown = Ingredient("value", entry.digest, name, path)
    with suppress(HivcalError):
        if (own := sources.own_scenarios.get(name)) and digest_of(own.file.content) == entry.digest:
            return replace(unknown, kind="scenario", digest=meaning_of(own.file))
    with suppress(HivcalError):
        if digest_of((stored := sources.stored_scenario(name)).content) == entry.digest:
            # With no command to go by, it may be from another file that merely had the name of one of the study's.
            return replace(unknown, kind="scenario" if entry.command else "value", digest=meaning_of(stored))
    return unknown


def edited_inputs(sources: Sources, inputs_digest: Callable[[Study], str]) -> list[str]:
    """The first release's tables, if they no longer give the digest of them all. This runs no user's code."""
    folder, record = sources.run.path, sources.run.record
    first = record.steps.first
    tables = [name for name in record.files if name.startswith(tuple(f"{INPUTS}{kind}." for kind in TABLES))]
    if first is None or all(name in record.checksums for name in tables):
        return []
    entries = sources.study_entries
    if entries is None:
        return [INPUTS + STUDY_FILE]
    try:
        if entries.get("model") in bundled_models():
            digest = inputs_digest(load_study(folder / INPUTS / STUDY_FILE))
        elif entries.get("relations"):  # which can't be read without the model
            return []
        else:
            step, floor = step_length(entries.get("step", 0.125)), float(entries.get("likelihood_floor", -math.inf))
            contents = [locate(folder, name).read_bytes() for name in sorted(tables)]
            digest = digest_of(record.model, step, floor, [], *contents, *record.options)
    except (HivcalError, OSError, TypeError, ValueError):
        return tables
    return [] if digest == first.request.inputs else tables
