"""The model families. Each is a package here that defines `MODEL`; its name is the package's, with hyphens."""

from importlib import import_module
from pkgutil import iter_modules

from hivcal.engine import Model
from hivcal.errors import unknown


def model_names() -> list[str]:
    return [module.name.replace("_", "-") for module in iter_modules(__path__) if module.ispkg]


def find_model(name: str) -> Model:
    if name not in model_names():
        raise unknown("model", name, model_names())
    return import_module(f"{__name__}.{name.replace('-', '_')}").MODEL
