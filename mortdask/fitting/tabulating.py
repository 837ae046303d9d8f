"""Lay a fit out as named arrays, for the store and for xarray."""

from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import fitted_rates

# A variable's dimensions, its values and its attributes. xarray takes only a plain tuple.
Labelled = tuple[tuple[str, ...], Any, dict[str, str]]

_BY_CELL = ("year", "age")


def _log_residuals(observed: Array, fitted: Array) -> Array:
    """Return log(observed / fitted), which is NaN where either is missing or zero."""
    both_positive = (observed > 0) & (fitted > 0)
    residuals: Array = np.log(np.where(both_positive, observed / fitted, np.nan))
    return residuals


def fit_variables(fit: Fit) -> dict[str, Labelled]:
    """Return the fit's data, estimates and statistics, each under its name in the store.

    `residuals` are those of log m, unless the model has a table of that name.
    """
    data = fit.data
    with np.errstate(all="ignore"):
        fitted = fitted_rates(fit)
        residuals = _log_residuals(data.mx, fitted)
    parameters = np.column_stack(list(fit.parameters.values()))
    variables: dict[str, Labelled] = {
        "year": (("year",), data.years, {}),
        "age": (("age",), data.ages, {}),
        "width": (("age",), data.widths, {}),
        "parameter": (("parameter",), np.array(list(fit.parameters), object), {}),
        "parameters": (("year", "parameter"), parameters, {}),
        "residuals": (_BY_CELL, residuals, {}),
        "converged": ((), bool(fit.converged), {}),
    }
    for name, values in fit.terms.items():
        dimension = "age" if np.size(values) == len(data.ages) else "law_age"
        variables[name] = ((dimension,), values, {})
    for name, value in fit.scalars.items():
        variables[name] = ((), value, {})
    for name, values in fit.by_year.items():
        variables[name] = (("year",), values, {})
    for name, (dimensions, values) in fit.tables.items():
        variables[name] = (dimensions, values, {})
    variables["observed"] = (_BY_CELL, data.mx, {"units": "1/year"})
    variables["fitted"] = (_BY_CELL, fitted, {"units": "1/year"})
    return variables


def fit_remarks(fit: Fit) -> list[str]:
    """Return the fit's warnings and routine `Note`s, each once, and say if it did not converge."""
    remarks = list(dict.fromkeys(fit.warnings))
    if not fit.converged:
        remarks.append("the fit did not converge")
    return remarks
