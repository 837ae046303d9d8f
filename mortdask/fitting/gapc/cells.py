"""The counts that a model is fitted to, with their weights and their likelihood.

A cell is one age in one year, with deaths D, exposure E and predictor η. Under either link its
log-likelihood is D η - cumulant(η), plus a constant:

    link   deaths                 η        cumulant          expected deaths
    log    Poisson(E m)           log m    E exp(η)          E m
    logit  binomial(E, q)         logit q  E log(1 + e^η)    E q

The deviance is twice the shortfall from the saturated log-likelihood, which is that of a model that
fits the cell exactly. Each cell counts as often as its weight says.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.gapc.structure import Link

# From this age on, empty cells are routine, so they get a note and no warning.
_FIRST_SPARSE_AGE = 95


class Likelihood(NamedTuple):
    """Each cell's weighted deviance, and how its log-likelihood changes with η, by (year, age).

    The slope is the observed less the expected deaths. The curvature, which is minus the second
    derivative, is the variance of the deaths.
    """

    deviances: Array
    slope: Array
    curvature: Array

    @property
    def deviance(self) -> float:
        return float(self.deviances.sum())


def _x_log_x(values: Array) -> Array:
    """Return x log x, which is 0 at x = 0."""
    result: Array = values * np.log(np.where(values == 0, 1, values))
    return result


@dataclass(frozen=True, eq=False)
class Cells:
    """The counts, weights and birth years of all cells, each by (year, age).

    `exposure` is initial under the logit link, and central otherwise. A cell without weight has no
    deaths and an exposure of 1, so that all arithmetic on it stays finite.
    """

    link: Link
    deaths: Array
    exposure: Array
    weights: Array
    births: Array

    @cached_property
    def used(self) -> Array:
        """Return a mask of the cells that have weight."""
        return self.weights > 0

    @cached_property
    def _all_used(self) -> bool:
        return bool(self.used.all())

    @cached_property
    def cohorts(self) -> Array:
        """Return the birth years that have a cell with weight, in rising order."""
        return np.unique(self.births[self.used])

    @cached_property
    def cohort_of_cell(self) -> Array:
        """Return each cell's index in `cohorts`. One without weight gets any, to no effect."""
        return np.minimum(np.searchsorted(self.cohorts, self.births), len(self.cohorts) - 1)

    @cached_property
    def _weighted_deaths(self) -> Array:
        return np.asarray(self.weights * self.deaths)

    @cached_property
    def _weighted_exposure(self) -> Array:
        return np.asarray(self.weights * self.exposure)

    @cached_property
    def _saturated(self) -> Array:
        """Return each cell's weighted D η - cumulant(η), at the η that fits it exactly."""
        deaths = self.deaths
        exposure = self.exposure
        if self.link == "log":
            saturated = _x_log_x(deaths) - deaths * np.log(exposure) - deaths
        else:
            saturated = _x_log_x(deaths) + _x_log_x(exposure - deaths) - _x_log_x(exposure)
        return np.asarray(self.weights * saturated)

    def evaluate(self, eta: Array) -> Likelihood:
        """Return how well the predictor η, by (year, age), fits each cell."""
        deaths = self._weighted_deaths
        exposure = self._weighted_exposure
        if not self._all_used:
            eta = np.where(self.used, eta, 0.0)
        if self.link == "log":
            expected = exposure * np.exp(eta)
            variance = expected
            cumulant = expected
        else:
            odds = np.exp(eta)
            expected = exposure * odds / (1 + odds)
            variance = expected / (1 + odds)
            cumulant = exposure * np.log1p(odds)
        deviances = 2 * (self._saturated - deaths * eta + cumulant)
        return Likelihood(deviances, slope=deaths - expected, curvature=variance)

    def log_likelihood(self, deviance: float) -> float:
        """Return the log-likelihood, constants included, of a fit with this total deviance."""
        from scipy.special import gammaln

        if self.link == "log":
            constant = self.deaths * np.log(self.exposure) - gammaln(self.deaths + 1)
        else:
            # This is the log of the binomial coefficient, of whole numbers as in StMoMo.
            lives = np.round(self.exposure)
            deaths = np.round(self.deaths)
            constant = gammaln(lives + 1) - gammaln(deaths + 1) - gammaln(lives - deaths + 1)
        saturated = (self._saturated + self.weights * constant).sum()
        return float(saturated - deviance / 2)

    def crude(self) -> Array:
        """Return the observed η as a place to start. Half a death is added to keep it finite."""
        rate = (self.deaths + 0.5) / (self.exposure + 1)
        if self.link == "log":
            return np.asarray(np.log(rate))
        return np.asarray(np.log(rate / (1 - rate)))


class WeighedCells(NamedTuple):
    """The cells of a series, and remarks on any weights that could not be as the job asked."""

    cells: Cells
    warnings: list[str]


def _cohort_weights(births: Array, clip: int, excluded_cohorts: Collection[int]) -> Array:
    """Return 0 for the cells of clipped and excluded cohorts, and 1 for all others."""
    within_clip = (births >= births.min() + clip) & (births <= births.max() - clip)
    excluded = np.isin(births, list(excluded_cohorts))
    return np.where(within_clip & ~excluded, 1.0, 0.0)


def _set_given_weights(
    weights: Array, series: Series, given: Sequence[tuple[int, int, float]]
) -> list[str]:
    """Write each given (year, age, weight) into `weights`, and warn of any that have no cell."""
    n_outside = 0
    for year, age, weight in given:
        cell = np.outer(series.years == year, series.ages == age)
        weights[cell] = weight
        if not cell.any():
            n_outside += 1
    if n_outside:
        return [f"{n_outside} weights are for cells outside the fitted years and ages"]
    return []


def _drop_cells(weights: Array, unusable: Array, ages: Array, reason: str) -> list[str]:
    """Set `weights` to zero in the mask `unusable`, and return a remark if any cell lost weight."""
    dropped = unusable & (weights > 0)
    if not dropped.any():
        return []
    weights[dropped] = 0.0
    dropped_ages = ages[dropped.any(axis=0)]
    remark = f"{dropped.sum()} cells at ages {spans(dropped_ages)} {reason}, and get no weight"
    if dropped_ages.min() >= _FIRST_SPARSE_AGE:
        return [Note(remark)]
    return [remark]


def _check_all_have_weight(name: str, labels: Array, used: Array) -> None:
    """Refuse rows of the mask `used` without any cell, since their terms cannot be estimated."""
    has_weight = used.any(axis=1)
    if not has_weight.all():
        raise FitError(f"no cell has weight at {name} {spans(labels[~has_weight])}; leave it out")


def cells_of(
    series: Series,
    link: Link,
    clip: int,
    weights: Sequence[tuple[int, int, float]],
    excluded_cohorts: Collection[int],
) -> WeighedCells:
    """Return the cells of a series that has deaths and exposures.

    The `clip` oldest and youngest cohorts and the `excluded_cohorts` get no weight. `weights` holds
    (year, age, weight) for single cells, and overrides that. Unusable cells never get weight.
    """
    assert series.deaths is not None
    assert series.exposure is not None
    births = series.years[:, None] - series.ages
    cell_weights = _cohort_weights(births, clip, excluded_cohorts)
    warnings = _set_given_weights(cell_weights, series, weights)

    deaths = series.deaths
    exposure = series.exposure
    missing = ~(np.isfinite(deaths) & (exposure > 0))
    warnings += _drop_cells(cell_weights, missing, series.ages, "are missing or have no exposure")
    if link == "logit":
        # Those who died were exposed for half the year on average, but were all there at its start.
        exposure = exposure + deaths / 2
        reason = "have more deaths than initial exposure"
        warnings += _drop_cells(cell_weights, deaths > exposure, series.ages, reason)

    used: Array = cell_weights > 0
    _check_all_have_weight("age", series.ages, used.T)
    _check_all_have_weight("year", series.years, used)
    cells = Cells(
        link,
        deaths=np.where(used, deaths, 0.0),
        exposure=np.where(used, exposure, 1.0),
        weights=cell_weights,
        births=births,
    )
    return WeighedCells(cells, warnings)
