"""Polynomial regression on time, with errors that persist.

    k[t] = c0 + c1 s + c2 s² + ... + e[t],  where s = (t - origin) / 100

The coefficients c are fitted by least squares, for each state alone. The errors e are AR(1), with
one persistence for all states, and are correlated across the states. Residuals from a trend in
mortality run in long waves, so taking them as independent would make intervals far too narrow.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process, covariance_root, summed
from mortdask.dynamics.walk import need_years

# Errors that never faded could not be told from the trend.
_MAX_PERSISTENCE = 0.95
# Time is counted in centuries, so that its powers are of similar size.
_CENTURY = 100.0
# Any distinct years fix a polynomial. Years this far apart do so with little rounding.
_YEARS_BETWEEN_POINTS = 25
# Keeps a constant series from dividing zero by zero.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Trend:
    """A fitted polynomial for each state.

    `coefficients` are by (power, state), `residuals` by (year, state), and `r_squared` by state.
    """

    years: Array
    origin: int
    coefficients: Array
    residuals: Array
    r_squared: Array

    def design(self, years: Array) -> Array:
        """Return the powers of s in these years, by (year, power)."""
        return _powers_of_time(years, self.origin, len(self.coefficients))

    def at(self, years: Array) -> Array:
        """Return the trend's values in these years, by (year, state)."""
        values: Array = self.design(years) @ self.coefficients
        return values

    def process(self, horizon: int, *, coefficient_uncertainty: bool = True) -> Process:
        """Return the future from `origin` on: the trend plus its AR(1) errors.

        With `coefficient_uncertainty`, each draw also has its own error in the coefficients.
        """
        persistence = self._persistence()
        design = self.design(self.years)
        estimator = np.linalg.pinv(design)
        # This is the errors' correlation, by (year, year).
        correlation = persistence ** np.abs(self.years[:, None] - self.years)
        # With independent errors, this would be the years less the coefficients.
        degrees_of_freedom = np.trace(correlation - design @ estimator @ correlation)
        error_root = covariance_root(self.residuals.T @ self.residuals / degrees_of_freedom)

        identity = np.eye(len(error_root))
        trend_with_errors = Process.of(
            central=self.at(self.origin + np.arange(horizon + 1)),
            loading=identity,
            transition=persistence * identity,
            noise=np.sqrt(1 - persistence**2) * error_root,
            initial=error_root,
        )
        if not coefficient_uncertainty:
            return trend_with_errors
        root_by_power = covariance_root(estimator @ correlation @ estimator.T)
        coefficient_root = np.kron(root_by_power, error_root)
        return summed(trend_with_errors, self._coefficient_errors(coefficient_root, horizon))

    def _coefficient_errors(self, root: Array, horizon: int) -> Process:
        """Return the process of the trend's own error, if its coefficients are off by `root @ z`.

        The hidden states are the coefficients of that error, as a polynomial about the current
        year. Its value in that year is therefore its constant term.
        """
        n_powers, n_states = self.coefficients.shape
        identity = np.eye(n_states)
        # Moving the origin on by one year is a linear map of a polynomial's coefficients.
        points = self.origin + _YEARS_BETWEEN_POINTS * np.arange(n_powers)
        one_year_on = np.triu(np.linalg.solve(self.design(points), self.design(points + 1)))
        constant_term = np.eye(n_powers)[:1]
        return Process.of(
            central=np.zeros((horizon + 1, n_states)),
            loading=np.kron(constant_term, identity),
            transition=np.kron(one_year_on, identity),
            noise=np.zeros((n_powers * n_states, 0)),
            initial=root,
        )

    def _persistence(self) -> float:
        """Return the residuals' autocorrelation over one year, averaged over the states."""
        squares = (self.residuals**2).sum(axis=0)
        lagged_products = (self.residuals[1:] * self.residuals[:-1]).sum(axis=0)
        autocorrelations = lagged_products / np.maximum(squares, _TINY)
        per_step = max(float(np.mean(autocorrelations)), 0.0)
        per_year = per_step ** (1 / np.diff(self.years).mean())
        return float(min(per_year, _MAX_PERSISTENCE))


def _powers_of_time(years: Array, origin: int, n_powers: int) -> Array:
    centuries = (np.asarray(years) - origin) / _CENTURY
    return np.vander(centuries, n_powers, increasing=True)


def fit_trend(years: Array, values: Array, origin: int, order: int = 1) -> Trend:
    """Fit a polynomial of degree `order` to each column of `values`, which are by (year, state)."""
    need_years(years, order + 2, f"a trend of order {order}")
    design = _powers_of_time(years, origin, order + 1)
    coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
    residuals = values - design @ coefficients
    r_squared = 1 - residuals.var(axis=0) / np.maximum(values.var(axis=0), _TINY)
    return Trend(years, origin, coefficients, residuals, r_squared)
