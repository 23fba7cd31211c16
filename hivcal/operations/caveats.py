"""What must be said beside any number that comes from a run: its verdicts, its staleness, and what rests on priors."""

from __future__ import annotations

import tomllib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from hivcal.analysis.data_checks.gaps import data_gaps, rests_on_priors
from hivcal.errors import HivcalError
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.study.loading import STUDY_FILE, Study, load_study
from hivcal.inputs.study.structure import FAMILIES
from hivcal.models.general import GENERAL
from hivcal.store.layout import INPUTS, locate
from hivcal.store.record import JsonObject
from hivcal.store.run import Run

FROM_PRIORS = "†"
FAR_APART = 2  # a factor between two models, beyond which no headline may pass over it
NOT_POSTERIORS = ("rank", "imis-flat")
ADULTS_ONLY = (GENERAL, "six-group", "cotonou", "west-africa", "cote-divoire-2017", "eswatini")  # bundled models


@dataclass(frozen=True)
class Caveat:
    clause: str  # which follows "but", in a headline's own line
    note: str  # in full, with what to do about it


@dataclass(frozen=True, eq=False)
class Caveats:
    """Of one of a run's results: `fit`, `scenarios/NAME`, `economics`, `diagnosis` and so on."""

    run: Run
    gaps: pd.DataFrame
    result: str = "fit"

    @classmethod
    def of(cls, run: Run, result: str = "fit") -> Caveats:
        return cls(run, _gaps_of(run), result)

    def about(self, result: str) -> Caveats:
        """Those of another of the run's results."""
        return replace(self, result=result)

    @property
    def stale(self) -> str:
        return self.run.stale.get(self.result, "")

    @property
    def fits_data(self) -> bool | None:
        return self._check.get("fits_data")

    @property
    def fit_verdict(self) -> str | None:
        return self._check.get("fit_verdict")

    @property
    def everyone(self) -> str:
        """Whom the population `all` means."""
        return "adults" if self.run.record.model in ADULTS_ONLY else "people"

    def named(self, population: str) -> str:
        return "all adults" if population == "all" and self.everyone == "adults" else population

    @property
    def cautions(self) -> list[str]:
        """A note for each part of `brief`."""
        return [caveat.note for caveat in self._found() if caveat.clause]

    @property
    def notes(self) -> list[str]:
        """Sentences for the top of a screen, a page or a file."""
        notes = [caveat.note for caveat in self._found()]
        if len(self.gaps):
            missing = "; ".join(self.gaps.missing)
            notes.append(f"A figure marked {FROM_PRIORS} rests on priors alone. There are no data on: {missing}.")
        return notes

    @property
    def brief(self) -> str:
        """Such as `the fit did not converge, and the model does not fit the data`. It is empty if all is well."""
        return ", and ".join(caveat.clause for caveat in self._found() if caveat.clause)

    @property
    def info(self) -> JsonObject:
        return {
            "converged": self.run.record.converged,
            "fits_data": self.fits_data,
            "stale": self.stale or None,
            "rests_on_priors": self.gaps.to_dict("records"),
            "notes": self.notes,
        }

    def qualify(self, sentence: str) -> str:
        """With the caveat inside the sentence, so that it is quoted along with it."""
        return f"{sentence.removesuffix('.')}, but {self.brief}." if self.brief else sentence

    def titled(self, title: str) -> str:
        return f"{title} (but {self.brief})" if self.brief else title

    def mark(self, indicator: str, population: str) -> str:
        """A scenario's figure is also marked if there are no data on what it changes, or on whom."""
        if not len(self.gaps):
            return ""
        subjects = [(indicator.removeprefix("cumulative_"), population), *self._changed]
        return FROM_PRIORS if any(rests_on_priors(self.gaps, *subject) for subject in subjects) else ""

    @cached_property
    def _misfits(self) -> pd.DataFrame:
        return self.run.table("misfits")

    @property
    def _check(self) -> JsonObject:
        """A run that was never checked for patterns has a better verdict in its diagnosis, if that was."""
        diagnosis = self.run.record.derived.get("diagnosis")
        if (
            diagnosis
            and not self.run.has("misfits")
            and ("misfits" in diagnosis.info or not self.run.record.fit_verdict)
        ):
            return diagnosis.info
        return self.run.info

    def _found(self) -> list[Caveat]:
        record, found = self.run.record, []
        if self.stale:
            note = f"These results are stale, as {self.stale}. hivcal status says how to renew them."
            found.append(Caveat("this result is stale", note))
        if record.method in NOT_POSTERIORS:
            note = f"The method {record.method} gives no posterior, so these intervals aren't the real uncertainty."
            found.append(Caveat("the sets aren't a posterior", note))
        elif record.converged is False:
            note = "The fit did not converge, so these results can't be trusted. Its verdict says why."
            found.append(Caveat("the fit did not converge", note))
        if self.result in record.derived and record.derived[self.result].info.get("unvalued"):
            found.append(
                Caveat("some people or years have no price or weight", "The costs have gaps: see the warnings.")
            )
        if self.fits_data is False:
            found.append(Caveat("the model does not fit the data", self._misfit_in_brief()))
        elif misses := self._misses_of_other_models():
            found.append(misses)
        elif record.survey_error and self.fits_data and not (self.run.has("misfits") or "misfits" in self._check):
            found.append(Caveat("", "This fit has not been checked for patterns of misfit. Run hivcal diagnose."))
        return found

    def _misfit_in_brief(self) -> str:
        if not self.run.has("misfits"):
            return str(self.fit_verdict)
        misfits = self._misfits
        worst = misfits.finding[~misfits.kind.isin(["outlier", "other_model"])].iloc[0]
        return f"The model does not fit the data, so these results may be wrong. {worst} The fit's verdict says more."

    def _misses_of_other_models(self) -> Caveat | None:
        if not self.run.has("misfits") or (misses := self._misfits.query("kind == 'other_model'")).empty:
            return None
        far = misses.indicator[~misses["size"].between(1 / FAR_APART, FAR_APART)].unique()
        clause = f"another model's estimates of {' and '.join(far[:2])} are far from this one's" if len(far) else ""
        return Caveat(clause, f"It differs from another model's estimates. {' '.join(misses.finding[:2])}")

    @cached_property
    def _changed(self) -> list[tuple[str, str]]:
        """What a scenario's effect depends on, as indicators and populations."""
        if not self.result.startswith("scenarios/"):
            return []
        try:
            text = locate(self.run.path, f"{self.result}/scenario.toml").read_text("utf-8-sig")
            changes = tomllib.loads(text).get("change", [])
        except (OSError, ValueError):  # `hivcal status` tells of any damage
            return []
        changes = changes if isinstance(changes, list) else [changes]
        if self.run.has(f"{self.result}/funded"):
            changes += self.run.table(f"{self.result}/funded").to_dict("records")
        subjects = []
        for change in changes:
            populations = change.get("population", "all")
            for population in populations if isinstance(populations, list) else [populations]:
                subjects.append((str(change.get("lever")), str(population)))
                if population != "all":
                    subjects.append(("incidence", str(population)))
        return subjects


def general_study_of(run: Run) -> Study | None:
    """The run's own copy of its study, if that is general or national. Loading any other might run a user's code."""
    path = run.path / INPUTS / STUDY_FILE
    if run.record.model in FAMILIES and Section.of(File.read(path)).text("model") == run.record.model:
        return load_study(path)
    return None


def _gaps_of(run: Run) -> pd.DataFrame:
    """A run with no table of misfits is from before gaps were stored."""
    if run.has("gaps"):
        return run.table("gaps")
    if run.has_posterior and not run.has("misfits"):
        with suppress(HivcalError):
            if study := general_study_of(run):
                return data_gaps(study)
    return pd.DataFrame()
