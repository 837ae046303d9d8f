"""The counts that a model is fitted to, with their weights and likelihood."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, Note, spans
from mortdask.fitting.gapc.structure import Link


def _x_log_x(values: Array) -> Array:
    result: Array = values * np.log(values + (values == 0))
    return result


@dataclass(frozen=True, eq=False)
class Cells:
    """Tables by (year, age). `exposure` is initial under the logit link, and central otherwise."""

    link: Link
    deaths: Array
    exposure: Array
    weights: Array
    births: Array

    @cached_property
    def used(self) -> Array:
        return self.weights > 0

    @cached_property
    def cohorts(self) -> Array:
        return np.unique(self.births[self.used])

    @cached_property
    def cohort_of_cell(self) -> Array:
        """Cells of no weight point at some cohort, to no effect."""
        return np.minimum(np.searchsorted(self.cohorts, self.births), len(self.cohorts) - 1)

    @cached_property
    def _weighted(self) -> tuple[Array, Array]:
        return self.weights * self.deaths, self.weights * self.exposure

    @cached_property
    def _saturated(self) -> Array:
        deaths, exposure = self.deaths, self.exposure
        if self.link == "log":
            best = _x_log_x(deaths) - deaths * np.log(exposure) - deaths
        else:
            best = _x_log_x(deaths) + _x_log_x(exposure - deaths) - _x_log_x(exposure)
        weighted: Array = self.weights * best
        return weighted

    def evaluate(self, eta: Array) -> tuple[Array, Array, Array]:
        """Each cell's weighted deviance, and the log-likelihood's slope and curvature in η."""
        deaths, exposure = self._weighted
        eta = np.where(self.used, eta, 0.0)
        odds = np.exp(eta)
        if self.link == "log":
            expected = variance = cumulant = exposure * odds
        else:
            expected = exposure * odds / (1 + odds)
            variance, cumulant = expected / (1 + odds), exposure * np.log1p(odds)
        return 2 * (self._saturated - deaths * eta + cumulant), deaths - expected, variance

    def log_likelihood(self, deviance: float) -> float:
        from scipy.special import gammaln

        deaths, exposure = self.deaths, self.exposure
        if self.link == "log":
            constant = deaths * np.log(exposure) - gammaln(deaths + 1)
        else:
            n, d = np.round(exposure), np.round(deaths)
            constant = gammaln(n + 1) - gammaln(d + 1) - gammaln(n - d + 1)
        return float((self._saturated + self.weights * constant).sum() - deviance / 2)

    def crude(self) -> Array:
        """The observed rates on the link scale, kept finite, as a place to start."""
        share = (self.deaths + 0.5) / (self.exposure + 1)
        linked: Array = np.log(share if self.link == "log" else share / (1 - share))
        return linked


def cells_of(
    series: Series,
    link: Link,
    clip: int,
    weights: Sequence[tuple[int, int, float]],
    excluded_cohorts: Collection[int],
) -> tuple[Cells, list[str]]:
    """The cells, and a note of each kind that had to be given no weight."""
    assert series.deaths is not None
    assert series.exposure is not None
    births = series.years[:, None] - series.ages
    weight = ((births >= births.min() + clip) & (births <= births.max() - clip)).astype(float)
    weight[np.isin(births, [*excluded_cohorts])] = 0.0
    notes, outside = [], 0
    for year, age, value in weights:
        cell = np.outer(series.years == year, series.ages == age)
        weight[cell], outside = value, outside + (not cell.any())
    if outside:
        notes.append(f"{outside} weights are for cells outside the fitted years and ages")
    deaths = series.deaths
    exposure = series.exposure + (deaths / 2 if link == "logit" else 0)
    unusable = {"are missing or have no exposure": ~(np.isfinite(deaths) & (series.exposure > 0))}
    if link == "logit":
        unusable["have more deaths than initial exposure"] = deaths > exposure
    for reason, where in unusable.items():
        if (lost := where & (weight > 0)).any():
            ages = spans(series.ages[lost.any(axis=0)])
            text = f"{lost.sum()} cells at ages {ages} {reason}, and get no weight"
            notes.append(text if lost[:, series.ages < 95].any() else Note(text))
            weight[lost] = 0.0
    used = weight > 0
    cells = Cells(link, np.where(used, deaths, 0.0), np.where(used, exposure, 1.0), weight, births)
    for name, labels, axis in (("age", series.ages, 0), ("year", series.years, 1)):
        if (empty := ~used.any(axis=axis)).any():
            raise FitError(f"no cell has weight at {name} {spans(labels[empty])}; leave it out")
    return cells, notes
