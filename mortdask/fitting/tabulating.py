"""A fit as named arrays, for the store and for xarray."""

from typing import Any

import numpy as np

from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import fitted_rates

Labelled = tuple[tuple[str, ...], Any, dict[str, str]]


def fit_variables(fit: Fit) -> dict[str, Labelled]:
    """`residuals` are those of log m, unless the model has its own."""
    data, cell, rate = fit.data, ("year", "age"), {"units": "1/year"}
    with np.errstate(all="ignore"):
        fitted = fitted_rates(fit)
        residuals = np.log(np.where((data.mx > 0) & (fitted > 0), data.mx / fitted, np.nan))
    plain: dict[str, tuple[tuple[str, ...], Any]] = {
        "year": (("year",), data.years),
        "age": (("age",), data.ages),
        "width": (("age",), data.widths),
        "parameter": (("parameter",), np.array([*fit.parameters], object)),
        "parameters": (("year", "parameter"), np.column_stack([*fit.parameters.values()])),
        "residuals": (cell, residuals),
        "converged": ((), bool(fit.converged)),
    }
    for name, values in fit.terms.items():
        plain[name] = (("age" if np.size(values) == len(data.ages) else "law_age",), values)
    plain |= {name: ((), value) for name, value in fit.scalars.items()}
    plain |= {name: (("year",), values) for name, values in fit.by_year.items()}
    variables: dict[str, Labelled] = {
        name: (dims, values, {}) for name, (dims, values) in (plain | dict(fit.tables)).items()
    }
    return variables | {"observed": (cell, data.mx, rate), "fitted": (cell, fitted, rate)}


def fit_remarks(fit: Fit) -> list[str]:
    """Its warnings, and its routine `Note`s."""
    return [*dict.fromkeys(fit.warnings), *["the fit did not converge"] * (not fit.converged)]
