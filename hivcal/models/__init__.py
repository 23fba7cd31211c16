"""The model families. Each is a package here that defines `MODEL`; its name is the package's, with hyphens.

`general` and `national` have no one `MODEL`, as they are built from each study's tables.
"""

from importlib import import_module
from importlib.metadata import entry_points
from pkgutil import iter_modules

from hivcal.engine import Model
from hivcal.errors import HivcalError, unknown

ENTRY_POINTS = "hivcal.models"  # the group under which another package may offer a model
SHARED = ("age_and_risk",)  # what several families are built from


def bundled_models() -> list[str]:
    packages = [module.name for module in iter_modules(__path__) if module.ispkg]
    return [package.replace("_", "-") for package in packages if package not in SHARED]


def find_model(name: str) -> Model:
    if name in bundled_models():
        return import_module(f"{__name__}.{name.replace('-', '_')}").MODEL
    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        error = unknown("model", name, [*bundled_models(), *sorted(installed.names)])
        raise HivcalError(error.problem, fix=f"{error.fix} Or name a .py file.")
    try:
        found = installed[name].load()
    except Exception as error:  # it is someone else's code
        raise HivcalError(f"the model {name!r} can't be imported ({error})", fix="Reinstall it.") from None
    model = getattr(found, "MODEL", found)
    if not isinstance(model, Model):
        raise HivcalError(f"the entry point {name!r} isn't a Model", fix="Point it at one, as package.module:MODEL.")
    return model
