"""Keeps a large declared model between commands, as declaring one of thousands of states takes many seconds.

It is pickled. That asks for no more trust than the cache already has, since it holds machine code.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from types import FunctionType
from typing import Any, TypeVar

from hivcal.engine import Model
from hivcal.engine.model import KERNEL_NAMES, nothing
from hivcal.errors import HivcalError
from hivcal.flows.assembly import DeclaredModel
from hivcal.flows.description import StoredModel, describe
from hivcal.flows.kernels import Kernels, Outline, without_collection
from hivcal.flows.program_cache import Programs
from hivcal.lanes.cache import read_cached, write_cached
from hivcal.version import code_digest

FEWEST_STATES = 400  # a smaller model is declared in about a third of a second
OUR_PACKAGES = ("hivcal", "builtins", "functools", "copyreg", "numpy")

Sources = TypeVar("Sources")


def declared_once(
    identity: object,
    declare: Callable[[], tuple[Model, Sources]],
    is_current: Callable[[Sources], bool] = lambda sources: True,
) -> tuple[Model, Sources]:
    """What `declare` gives: a model, and whatever else it was made from that the text of `identity` doesn't cover."""
    key = "model-" + hashlib.sha256(repr((sys.version, code_digest(), identity)).encode()).hexdigest()
    if stored := read_cached(key):
        members, outline, description, sources = pickle.loads(stored)
        if is_current(sources):
            kernels = _StoredKernels(outline, lambda: declare()[0])
            members |= dict.fromkeys(("start", "derivative", "census"), nothing)
            return StoredModel(**members, kernels=kernels, description=description), sources
    with without_collection():
        model, sources = declare()
    if type(model) is DeclaredModel and len(model.kernels.order) >= FEWEST_STATES:
        members = {one.name: getattr(model, one.name) for one in fields(Model) if one.name not in KERNEL_NAMES}
        if stored := _pickled((members, model.kernels.outline, describe(model), sources)):
            write_cached(key, stored)
    return model, sources


class _StoredKernels(Kernels):
    """The model is declared after all if a build's programs aren't in the cache."""

    def __init__(self, outline: Outline, declare: Callable[[], Model]) -> None:
        self.outline, self._declare, self._fields = outline, cache(declare), {}

    def write(self, detailed: bool, counts_each_step: bool) -> Programs:
        model = self._declare()
        if not isinstance(model, DeclaredModel) or model.kernels.outline.digest != self.outline.digest:
            fix = "Let it depend on its files alone, and not on the time, chance or the environment."
            raise HivcalError("the model isn't the same each time that it is declared", fix=fix)
        return model.kernels.write(detailed, counts_each_step)


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType | type) and str(thing.__module__).partition(".")[0] not in OUR_PACKAGES:
            raise pickle.PicklingError(f"{thing} is the modeller's own")
        return NotImplemented


def _pickled(things: object) -> bytes | None:
    """None if they hold functions of the modeller's, which only running the model's file gives."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(things)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return stream.getvalue()
