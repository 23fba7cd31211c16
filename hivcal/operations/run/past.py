"""A run keeps its solved past, so that a later command carries on from it. It can always be solved again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hivcal.analysis.scenarios.past import Past, Reading
from hivcal.analysis.simulation import first_year
from hivcal.engine.indicators import Subject
from hivcal.engine.sets import ParameterSets
from hivcal.engine.solver import State
from hivcal.operations.run.session import Session
from hivcal.store import freshness
from hivcal.store.checkpoints import StoredCheckpoints
from hivcal.store.folder import Folder
from hivcal.store.record import digest_of

NAME = "past"


@contextmanager
def past_of(folder: Folder, session: Session, sets: ParameterSets) -> Iterator[Past]:
    """That of these sets. What the run has kept is used only if it was made from them, this study and this code."""
    study = session.study
    past = Past(study, sets, first_year(study, sets), session.control.map, session.workers.count)
    of_study = freshness.inputs_digest(study), freshness.imported_digest(study)
    of_sets = repr((sets.columns, sets.fixed)), sets.varying.tobytes()
    store = StoredCheckpoints(folder.path, digest_of(*of_study, *of_sets, freshness.this_code()))
    if kept := store.load(NAME):
        past.states = {state["year"]: State(**state) for state in kept["states"]}
        readings = (Reading(year, Subject(*subject), copies) for year, subject, copies in kept["readings"])
        past.intervals = dict(zip(readings, map(tuple, kept["intervals"]), strict=True))
    had = set(past.states), len(past.intervals)
    yield past
    if had != (set(past.states), len(past.intervals)):
        store.replace(NAME, _as_arrays(past))


def _as_arrays(past: Past) -> dict[str, Any]:
    return {
        "states": tuple(vars(state) for state in past.states.values()),
        "readings": tuple(past.intervals),
        "intervals": np.array(list(past.intervals.values())),
    }
