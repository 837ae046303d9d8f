"""Polynomial regression on time."""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root, summed
from mortdask.dynamics.walk import need_years

_MAX_PERSISTENCE = 0.95
_CENTURY = 100.0


@dataclass(frozen=True, eq=False)
class Trend:
    """Least-squares polynomials in centuries since `origin`, one per column of the values."""

    years: Array
    origin: int
    coefficients: Array
    residuals: Array
    r_squared: Array

    def design(self, years: Array) -> Array:
        return _design(years, self.origin, len(self.coefficients))

    def at(self, years: Array) -> Array:
        values: Array = self.design(years) @ self.coefficients
        return values

    def process(self, horizon: int, *, coefficient_uncertainty: bool = True) -> Process:
        """The trend plus AR(1) errors, correlated across the states.

        Residuals from a trend in mortality run in long waves. Taking them as independent would
        make both their own band and the coefficients' far too narrow.
        """
        count, terms = self.residuals.shape[1], len(self.coefficients)
        persistence = self._persistence()
        design = self.design(self.years)
        inverse = np.linalg.pinv(design)
        correlation = persistence ** np.abs(self.years[:, None] - self.years)
        freedom = np.trace(correlation - design @ inverse @ correlation)
        root, one = covariance_root(self.residuals.T @ self.residuals / freedom), np.eye(count)
        central = self.at(self.origin + np.arange(horizon + 1))
        errors = Process.of(
            central, one, persistence * one, np.sqrt(1 - persistence**2) * root, root
        )
        if not coefficient_uncertainty:
            return errors
        # Moving the origin on by one year is a linear map of a polynomial's coefficients.
        points = self.origin + 25 * np.arange(terms)
        step = np.triu(np.linalg.solve(self.design(points), self.design(points + 1)))
        coefficients = Process.of(
            np.zeros_like(central),
            np.kron(np.eye(terms)[:1], one),
            np.kron(step, one),
            np.zeros((terms * count, 0)),
            np.kron(covariance_root(inverse @ correlation @ inverse.T), root),
        )
        return summed(errors, coefficients)

    def _persistence(self) -> float:
        size = (self.residuals**2).sum(axis=0)
        lagged = (self.residuals[1:] * self.residuals[:-1]).sum(axis=0)
        per_step = max(float(np.mean(lagged / np.maximum(size, 1e-300))), 0.0)
        return float(min(per_step ** (1 / np.diff(self.years).mean()), _MAX_PERSISTENCE))


def _design(years: Array, origin: int, terms: int) -> Array:
    return np.vander((np.asarray(years) - origin) / _CENTURY, terms, increasing=True)


def fit_trend(years: Array, values: Array, origin: int, order: int = 1) -> Trend:
    need_years(years, order + 2, f"a trend of order {order}")
    design = _design(years, origin, order + 1)
    coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
    residuals = values - design @ coefficients
    r_squared = 1 - residuals.var(axis=0) / np.maximum(values.var(axis=0), 1e-300)
    return Trend(years, origin, coefficients, residuals, r_squared)
