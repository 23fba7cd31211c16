"""Calibrate compartmental HIV transmission models to survey data, and ask them what-if questions.

>>> import hivcal
>>> run = hivcal.fit("dakar", out="runs/dakar")
>>> run.targets
>>> hivcal.run_scenario(run, "no-art")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hivcal.errors import HivcalError, NothingAcceptedError
from hivcal.version import __version__

if TYPE_CHECKING:
    from hivcal.analysis.corrections.assays import true_prevalence
    from hivcal.analysis.corrections.partner_reports import adjust_partner_reports
    from hivcal.analysis.economics.decisions import frontier
    from hivcal.analysis.economics.information import value_of_information
    from hivcal.analysis.fit_checks.comparison import Comparison
    from hivcal.analysis.scenarios.sensitivity import sensitivity
    from hivcal.inputs.study.loading import Study, load_study
    from hivcal.operations.allocate import allocate
    from hivcal.operations.check import check
    from hivcal.operations.diagnose import Diagnosis, diagnose
    from hivcal.operations.economics import economics
    from hivcal.operations.export import export
    from hivcal.operations.fit import fit
    from hivcal.operations.importing import import_files
    from hivcal.operations.init import init
    from hivcal.operations.sample import sample
    from hivcal.operations.scenario import attribute, run_scenario
    from hivcal.operations.simulate import simulate
    from hivcal.operations.status import status
    from hivcal.operations.update import update
    from hivcal.report.pages.comparison import compare
    from hivcal.report.pages.report import write_report
    from hivcal.store.run import Allocation, Economics, Run, ScenarioResult, open_run

# Each is imported when first used, so that `hivcal --help` needn't wait for NumPy.
_HOMES = {
    "analysis.corrections.assays": ["true_prevalence"],
    "analysis.economics.decisions": ["frontier"],
    "analysis.economics.information": ["value_of_information"],
    "analysis.fit_checks.comparison": ["Comparison"],
    "analysis.corrections.partner_reports": ["adjust_partner_reports"],
    "analysis.scenarios.sensitivity": ["sensitivity"],
    "inputs.study.loading": ["Study", "load_study"],
    "operations.allocate": ["allocate"],
    "operations.diagnose": ["Diagnosis", "diagnose"],
    "operations.export": ["export"],
    "operations.importing": ["import_files"],
    "operations.scenario": ["attribute", "run_scenario"],
    "operations.update": ["update"],
    "report.pages.comparison": ["compare"],
    "report.pages.report": ["write_report"],
    "store.run": ["Allocation", "Economics", "Run", "ScenarioResult", "open_run"],
} | {f"operations.{name}": [name] for name in ("check", "economics", "fit", "init", "sample", "simulate", "status")}

__all__ = [
    "Allocation",
    "Comparison",
    "Diagnosis",
    "Economics",
    "HivcalError",
    "NothingAcceptedError",
    "Run",
    "ScenarioResult",
    "Study",
    "__version__",
    "adjust_partner_reports",
    "allocate",
    "attribute",
    "check",
    "compare",
    "diagnose",
    "economics",
    "export",
    "fit",
    "frontier",
    "import_files",
    "init",
    "load_study",
    "open_run",
    "run_scenario",
    "sample",
    "sensitivity",
    "simulate",
    "status",
    "true_prevalence",
    "update",
    "value_of_information",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hivcal.{module}"), name)
    raise AttributeError(f"module 'hivcal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
