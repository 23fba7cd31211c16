"""A model in the user's own Python files, or in an installed package. This is the one input that is run as code."""

from __future__ import annotations

import hashlib
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from hivcal.engine import Model
from hivcal.errors import HivcalError
from hivcal.flows.assembly import DeclaredModel
from hivcal.flows.model_cache import declared_once
from hivcal.inputs.readers.files import File
from hivcal.inputs.study.structure import FAMILIES
from hivcal.inputs.study.user_imports import UserImports
from hivcal.models import ENTRY_POINTS, bundled_models, find_model
from hivcal.models.general import Structure

MOST_KEPT = 16


@dataclass(frozen=True)
class LoadedModel:
    model: Model
    imported: Mapping[str, File] = field(default_factory=dict)  # the user's other files that it imports or reads


_kept: dict[tuple[File | str, str], LoadedModel] = {}  # so that a model is built once, however often it is asked for


def load_model(source: File | str, imported: Mapping[str, File] | None = None) -> LoadedModel:
    """`source` is the model's file, or its name. Its other files are read from disk, unless they are given."""
    if isinstance(source, str) and source in bundled_models():
        return LoadedModel(find_model(source))
    key = source, str(Path(source.path).absolute()) if isinstance(source, File) else ""
    kept = _kept.pop(key, None)
    if kept is None or not _is_current(kept.imported, imported):
        if isinstance(source, File):
            declare, is_current = partial(_from_file, source, imported), partial(_is_current, given=imported)
            kept = LoadedModel(*declared_once((source.content, source.path, key[1]), declare, is_current))
        else:
            kept = _installed(source, imported)
    _kept[key] = kept
    if len(_kept) > MOST_KEPT:
        del _kept[next(iter(_kept))]
    return kept


@lru_cache(MOST_KEPT)
def family_model(name: str, structure: Structure) -> Model:
    """A bundled model that is built from a study's groups and partnerships."""
    model, _ = declared_once((name, structure), lambda: (FAMILIES[name].build(structure), None))
    return model


def _is_current(files: Mapping[str, File], given: Mapping[str, File] | None) -> bool:
    if given is not None:
        return files == given
    try:
        return all(File.read(file.path) == file for file in files.values())
    except HivcalError:
        return False


def _from_file(file: File, given: Mapping[str, File] | None) -> tuple[Model, Mapping[str, File]]:
    module = ModuleType(f"hivcal_model_{hashlib.sha256(file.content).hexdigest()[:16]}")
    sys.modules[module.__name__] = module
    imports = UserImports(Path(file.path).parent.resolve(), given=given)
    try:
        with imports.active():
            imports.run(file, module)
    except (Exception, SystemExit) as error:  # it is the user's code
        raise _at_its_line(error, [file, *imports.files.values()]) from None
    model = getattr(module, "MODEL", None)
    if not isinstance(model, Model):
        raise HivcalError("doesn't define MODEL", fix="End it with MODEL = Model(...).", file=file.path)
    if isinstance(model, DeclaredModel):
        model.declaration.edits.check()
    return model, imports.files


def _installed(name: str, given: Mapping[str, File] | None) -> LoadedModel:
    packages: set[str] = set()
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        files = (entry.dist.files if entry.dist else None) or ()
        packages |= {entry.module.partition(".")[0], *(Path(f.parts[0]).stem for f in files if f.suffix == ".py")}
    imports = UserImports(None, packages, given)
    with imports.active():
        model = find_model(name)
    return LoadedModel(model, imports.files)


def _at_its_line(error: BaseException, files: list[File]) -> HivcalError:
    paths = {file.path for file in files}
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    path, line = next((place for place in reversed(places) if place[0] in paths), (files[0].path, 1))
    if isinstance(error, HivcalError):
        return error.at(f"{path}, line {line}")
    problem = f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
    return HivcalError(problem, fix="Correct that line.", file=f"{path}, line {line}")
