"""`run.json`: what was asked for, how far it got, and what came of it.

To add a field, give it a default, so that earlier runs still open. A number that isn't finite is stored as null.
"""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from hivcal.errors import HivcalError
from hivcal.store.calls import Call
from hivcal.store.layout import RECORD, SCENARIOS, is_of_scenario, locate
from hivcal.store.migration import migrate
from hivcal.store.moves import follow_move
from hivcal.store.requests import FitRequest, SampleRequest, SimulateRequest
from hivcal.version import __version__

FORMAT_VERSION = 1
THE_FIT = "the fit"  # among what a result is made from
JsonObject = dict[str, Any]
Status = Literal["unfinished", "nothing_accepted", "sampled", "fitted", "simulated"]


@dataclass(kw_only=True)
class SampleSummary:
    search: str | None = None
    draws: int | None = None
    accepted: int | None = None
    acceptance_rate: float | None = None
    acceptance_rate_error: float | None = None
    simulations: int | None = None
    numerical_failures: int | None = None  # among the draws from the prior


@dataclass(kw_only=True)
class WitnessSummary:
    """The evidence check on a sampler. For a search, the evidence is the acceptance rate."""

    log_evidence: float | None
    log_evidence_error: float | None
    path_log_evidence: float | None  # as the sampler's own path gave it
    climbs: int  # optimisations, in search of lost modes
    lost_share: float  # of the posterior, in modes that only the optimisations found
    rounds: int


@dataclass(kw_only=True)
class FitSummary:
    """What is known of a posterior, whether it was fitted or given."""

    method: str | None = None
    size: int | None = None
    ess: float | None = None
    sampler_ess: float | None = None
    rhat: float | None = None
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    converged: bool | None = None
    verdict: str | None = None
    headline_year: float | None = None
    start_acceptance_rate: float | None = None  # if the sampler had to find its own start
    start_acceptance_rate_error: float | None = None
    witness: WitnessSummary | None = None
    solver_error: float | None = None  # the share of the posterior that a finer solution would move


@dataclass(kw_only=True)
class CheckSummary:
    """How a posterior stands to its data."""

    survey_error: bool = False
    fits_data: bool | None = None
    fit_verdict: str | None = None
    hold_out: JsonObject | None = None


@dataclass(frozen=True)
class StepContext:
    """What decides a step's result, besides its request."""

    imported: str = ""  # a digest of the files that the model imports
    end_year: float | None = None


@dataclass(kw_only=True)
class RunStep:
    command: str  # the call, as it is shown
    call: Call = field(default_factory=Call)
    code: str  # a digest of the hivcal that began it
    context: StepContext | None = None  # which the first release didn't record
    directory: str = ""  # where the command was given
    is_forced: bool = False
    is_done: bool = False
    stopped_by: str = ""  # the budget that ran out, if one did


@dataclass(kw_only=True)
class SampleStep(RunStep):
    request: SampleRequest
    shards: int = 1
    warnings: list[str] = field(default_factory=list)
    results: SampleSummary = field(default_factory=SampleSummary)


@dataclass(kw_only=True)
class FitStep(RunStep):
    request: FitRequest


@dataclass(kw_only=True)
class SimulateStep(RunStep):
    request: SimulateRequest


AnyStep = SampleStep | FitStep | SimulateStep


class RunSteps(msgspec.Struct, omit_defaults=True):
    """A run is a sample and then a fit, or else a simulation."""

    sample: SampleStep | None = None
    fit: FitStep | None = None
    simulate: SimulateStep | None = None

    @property
    def first(self) -> SampleStep | SimulateStep | None:
        return self.sample or self.simulate

    @property
    def last(self) -> AnyStep | None:
        return self.fit or self.first

    @property
    def all(self) -> list[AnyStep]:
        return [step for step in (self.sample, self.fit, self.simulate) if step]


@dataclass(frozen=True)
class Ingredient:
    """One thing that a result was made from, and where `Sources` finds it again. A `value` is an option."""

    kind: Literal["value", "fit", "result", "file", "table", "scenario"]
    digest: str
    name: str = ""  # of another result, or of a study's table or scenario
    path: str = ""  # if it was given as a file


@dataclass(kw_only=True)
class Result:
    """It is worked out from the posterior, and goes when that is replaced."""

    command: str = ""  # the call, as it is shown
    call: Call = field(default_factory=Call)
    code: str = ""
    made_from: dict[str, Ingredient] = field(default_factory=dict)  # by their names in messages
    seal: str = ""  # one digest of them all
    warnings: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Derived(Result):
    files: list[str] = field(default_factory=list)
    info: JsonObject = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # checksums by path, which earlier releases went by


@dataclass(kw_only=True)
class ScenarioEntry(Result):
    description: str
    result: str
    digest: str  # of the scenario's file


def label_of_scenario(name: str) -> str:
    return f"the scenario {name}"


def label_of_result(name: str) -> str:
    return f"the result {name}"


@dataclass(kw_only=True)
class About:
    format_version: int = FORMAT_VERSION
    version: str = __version__
    study: str
    title: str = ""
    citation: str = ""
    model: str = ""
    status: Status
    seed: int | None = None
    step: float | None = None
    options: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class RunRecord(CheckSummary, FitSummary, SampleSummary, About):
    warnings: list[str]
    scenarios: dict[str, ScenarioEntry]
    derived: dict[str, Derived] = field(default_factory=dict)
    steps: RunSteps
    pending: dict[str, str] = field(default_factory=dict)  # results that were begun, and the command for each
    asked: dict[str, Call] = field(default_factory=dict)  # the calls for those, and for results of an earlier fit
    sources: dict[str, str] = field(default_factory=dict)  # the checksum of each of the study's files, by its own path
    study_file: str = ""  # which of those it is
    study_digest: str = ""  # of what that file says, apart from its descriptions
    absent_tables: list[str] = field(default_factory=list)  # the model's optional ones, which weren't beside it
    scenario_folder: str = ""  # the study's
    bundled: str = ""  # the study's name, if it is one of hivcal's own
    place: str = ""  # where the run was when these paths held
    has_inputs: bool = True
    files: list[str]
    checksums: dict[str, str] = field(default_factory=dict)  # by file; stored as the lines that `sha256sum -c` reads

    @classmethod
    def blank(cls) -> RunRecord:
        return cls(study="", status="unfinished", warnings=[], scenarios={}, steps=RunSteps(), files=[])

    @property
    def has_posterior(self) -> bool:
        return self.status in ("fitted", "simulated")

    @property
    def results(self) -> dict[str, Result]:
        """All that were worked out from the posterior, scenarios first."""
        return {**{SCENARIOS + name: entry for name, entry in self.scenarios.items()}, **self.derived}

    def files_of(self, result: str) -> list[str]:
        if result.startswith(SCENARIOS):
            return [file for file in self.files if is_of_scenario(file, result.removeprefix(SCENARIOS))]
        return self.derived[result].files if result in self.derived else []

    def update(self, summary: SampleSummary | FitSummary | CheckSummary) -> None:
        for member in fields(summary):
            setattr(self, member.name, getattr(summary, member.name))


def is_run(folder: Path) -> bool:
    try:
        return locate(folder, RECORD).is_file()
    except (OSError, ValueError):
        return False


def read_record(folder: Path) -> RunRecord:
    return record_of(read_json(folder), folder)


def read_json(folder: Path) -> JsonObject:
    """The record just as it is stored."""
    if not is_run(folder):
        fix = "Give the --out folder of hivcal sample, fit or simulate."
        raise HivcalError(f"is not a run folder, as it has no {RECORD}", fix=fix, file=folder)
    try:
        stored = json.loads(locate(folder, RECORD).read_bytes())
        is_newer = stored["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise HivcalError(f"can't be read ({error.strerror})", file=folder / RECORD) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(folder) from None
    if is_newer:
        version = stored["format_version"]
        problem = f"is in run format {version}, from a newer hivcal; this one reads up to format {FORMAT_VERSION}"
        raise HivcalError(problem, fix="Upgrade hivcal.", file=folder)
    return stored


def record_of(stored: JsonObject, folder: Path) -> RunRecord:
    try:
        lines = [str(line).partition("  ") for line in stored.get("checksums", [])]
        record = msgspec.convert(stored | {"checksums": {name: value for value, _, name in lines}}, RunRecord)
        if record.format_version != FORMAT_VERSION or record.steps.first is None:
            raise _damaged(folder)
        migrate(record, stored)
        follow_move(record, folder)
    except (msgspec.ValidationError, KeyError, TypeError, ValueError):
        raise _damaged(folder) from None
    return record


def _damaged(folder: Path) -> HivcalError:
    return HivcalError("is damaged, or isn't hivcal's", fix="Restore it, or use another folder.", file=folder / RECORD)


def encoded(record: RunRecord) -> bytes:
    lines = [f"{value}  {name}" for name, value in sorted(record.checksums.items())]
    return (as_json(vars(record) | {"checksums": lines}) + "\n").encode()


def as_json(thing: Any) -> str:
    """Strict JSON, in which a number that isn't finite is null."""
    text = json.dumps(_plain(thing), indent=2, ensure_ascii=False, allow_nan=False)
    return text.encode(errors="backslashreplace").decode()  # a path that isn't UTF-8 becomes JSON's own escapes


def digest_of(*things: Any) -> str:
    digest = hashlib.sha256()
    for thing in things:
        content = thing if isinstance(thing, bytes) else json.dumps(_plain(thing), sort_keys=True).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:32]


def key_of(step: AnyStep) -> str:
    """What a step's chunks and checkpoints are sealed with."""
    if step.context is None:
        return digest_of(step.request, step.code)
    return digest_of(step.request, step.code, step.context)


def _plain(thing: Any) -> Any:
    if isinstance(thing, msgspec.Struct):
        return _plain(msgspec.to_builtins(thing, enc_hook=_plain))
    if is_dataclass(thing):
        return {member.name: _plain(getattr(thing, member.name)) for member in fields(thing)}
    if isinstance(thing, dict):
        return {key: _plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple | np.ndarray):
        return [_plain(item) for item in thing]
    if isinstance(thing, np.generic):
        thing = thing.item()
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing
