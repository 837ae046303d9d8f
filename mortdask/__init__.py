"""Mortality forecasting as one dask graph, from data to a zarr store.

The public names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from mortdask.api.data import life_table, read
    from mortdask.api.fitting import fit
    from mortdask.api.jobs import backtest, open, run, submit
    from mortdask.api.notebook import FittedModel
    from mortdask.api.packing import pack
    from mortdask.errors import FitError, IncompleteError, InputError, ResultWarning
    from mortdask.fitting.gapc.model import gapc_model
    from mortdask.fitting.gapc.structure import AgePeriodCohort
    from mortdask.fitting.model import DynamicOptions, Fit, Model, Stages
    from mortdask.fitting.motion import dynamics_of
    from mortdask.kernels.law import Law
    from mortdask.models.registry import model_names, register
    from mortdask.report import plot
    from mortdask.report.page import write_report
    from mortdask.results.export import export
    from mortdask.results.results import Results

# The module in which each public name is defined.
_HOMES = {
    "api.data": ("read", "life_table"),
    "api.jobs": ("run", "backtest", "submit", "open"),
    "api.fitting": ("fit",),
    "api.notebook": ("FittedModel",),
    "api.packing": ("pack",),
    "errors": ("InputError", "FitError", "IncompleteError", "ResultWarning"),
    "kernels.law": ("Law",),
    "fitting.model": ("Model", "Fit", "DynamicOptions", "Stages"),
    "fitting.motion": ("dynamics_of",),
    "fitting.gapc.model": ("gapc_model",),
    "fitting.gapc.structure": ("AgePeriodCohort",),
    "models.registry": ("register", "model_names"),
    "report.page": ("write_report",),
    "results.export": ("export",),
    "results.results": ("Results",),
}
__all__ = [
    "AgePeriodCohort", "DynamicOptions", "Fit", "FitError", "FittedModel", "IncompleteError",
    "InputError", "Law", "Model", "ResultWarning", "Results", "Stages", "backtest", "dynamics_of",
    "export", "fit", "gapc_model", "life_table", "model_names", "open", "pack", "plot", "read",
    "register", "run", "submit", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("mortdask.report.plot")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mortdask.{module}"), name)
    raise AttributeError(f"module 'mortdask' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
