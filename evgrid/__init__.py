"""Return-level maps with uncertainty, from records of rain, waves and carbon monoxide.

The names here are the public API; every submodule is private. Shape > 0 is a heavy tail.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evgrid.diagnostics.figure import plot_diagnostics
    from evgrid.diagnostics.goodness import goodness_of_fit
    from evgrid.diagnostics.intervals import level_intervals
    from evgrid.diagnostics.thresholds import choose_threshold
    from evgrid.diagnostics.trends import trend_tests
    from evgrid.errors import DamagedResult, InputError
    from evgrid.events.maxima import block_maxima
    from evgrid.events.peaks import peaks_over_threshold
    from evgrid.forecasting.command import forecast
    from evgrid.margins.fit import fit_gev, fit_gpd
    from evgrid.margins.levels import return_levels
    from evgrid.pipeline import run
    from evgrid.results.result import Result, open_result
    from evgrid.spatial.kriging import krige
    from evgrid.spatial.variogram import variogram
    from evgrid.study_files import check_study
    from evgrid.validation.command import validate

__all__ = [
    "DamagedResult",
    "InputError",
    "Result",
    "block_maxima",
    "check_study",
    "choose_threshold",
    "fit_gev",
    "fit_gpd",
    "forecast",
    "goodness_of_fit",
    "krige",
    "level_intervals",
    "open_result",
    "peaks_over_threshold",
    "plot_diagnostics",
    "return_levels",
    "run",
    "trend_tests",
    "validate",
    "variogram",
]

# Imported on first use, so that `evgrid --help` does not wait for the scientific stack.
_HOMES = {
    "DamagedResult": "errors",
    "InputError": "errors",
    "Result": "results.result",
    "block_maxima": "events.maxima",
    "check_study": "study_files",
    "choose_threshold": "diagnostics.thresholds",
    "fit_gev": "margins.fit",
    "fit_gpd": "margins.fit",
    "forecast": "forecasting.command",
    "goodness_of_fit": "diagnostics.goodness",
    "krige": "spatial.kriging",
    "level_intervals": "diagnostics.intervals",
    "open_result": "results.result",
    "peaks_over_threshold": "events.peaks",
    "plot_diagnostics": "diagnostics.figure",
    "return_levels": "margins.levels",
    "run": "pipeline",
    "trend_tests": "diagnostics.trends",
    "validate": "validation.command",
    "variogram": "spatial.variogram",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("evgrid")
    if name not in _HOMES:
        raise AttributeError(f"module 'evgrid' has no attribute '{name}'")
    return getattr(import_module(f"evgrid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
