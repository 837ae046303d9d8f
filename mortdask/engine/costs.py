"""Rough sizes and times of a forecast's steps. They decide only how work is cut."""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import TOP_AGE
from mortdask.job.groups import FitGroup
from mortdask.job.plan import Plan
from mortdask.kernels.launch import BYTES_PER_VALUE
from mortdask.measures.evaluation import kept_ages

# The most scenarios in one pass of the kernel. With so many, their common work hardly counts.
SCENARIOS_PER_PASS = 10
# Each refit under each scenario may have a table of factors, of some 50 kB.
_PROJECTIONS_PER_PASS = 1500

# A core's seconds for one draw: the law in a year at an age, a scenario's life table there, and
# the statistics of one kept value.
_LAW_SECONDS = 1e-9
_LIFE_TABLE_SECONDS = 0.2e-9
_VALUE_SECONDS = 5e-9
# A forecast's records, central path and files, whatever the number of its draws.
_FORECAST_SECONDS = 0.004
_PART_FOR_PROJECTING = 0.3


@dataclass(frozen=True)
class Size:
    """The size of one forecast.

    Attributes:
        draws: The number of its draws.
        years: The number of its years.
        cells: The number of years times ages in which its law is evaluated.
        values: The number of values of the kept measures in one draw.
        parameters: The number of the law's parameters in one year.
    """

    draws: int
    years: int
    cells: int
    values: int
    parameters: int

    @property
    def bytes_per_draw(self) -> int:
        """What one draw takes in the shards, if it is kept."""
        return BYTES_PER_VALUE * (self.values + self.parameters * self.years)

    @property
    def measure_bytes(self) -> int:
        """What all the draws of the kept measures take."""
        return BYTES_PER_VALUE * self.values * self.draws

    def kernel_seconds(self, n_scenarios: int) -> float:
        """Return a core's time for the life tables of so many scenarios of one fit."""
        return self.draws * self.cells * (_LAW_SECONDS + n_scenarios * _LIFE_TABLE_SECONDS)

    def statistics_seconds(self, n_scenarios: int) -> float:
        return n_scenarios * self.draws * self.values * _VALUE_SECONDS

    def seconds(self, n_scenarios: int) -> float:
        """Return a core's time for all the steps after the fit."""
        on_draws = self.kernel_seconds(n_scenarios) + self.statistics_seconds(n_scenarios)
        return on_draws + n_scenarios * _FORECAST_SECONDS


def size_of(plan: Plan, group: FitGroup) -> Size:
    """Return the size of the largest forecast of a group."""
    output = plan.job.output
    grid = np.arange(group.first_age, TOP_AGE + 1)
    years = group.until - group.first_year + 1
    return Size(
        draws=plan.job.forecast.draws,
        years=years,
        cells=years * len(grid),
        values=len(output.measures) * years * len(kept_ages(output.ages, grid)),
        parameters=group.choice.model.stored,
    )


def scenarios_per_pass(n_refits: int) -> int:
    """Return how many scenarios of a fit with so many refits a task works on at once."""
    affordable = _PROJECTIONS_PER_PASS // max(n_refits, 1)
    return min(max(affordable, 1), SCENARIOS_PER_PASS)


def fit_seconds(group: FitGroup) -> float:
    """Return the time of the fit of one of a group's series."""
    return group.choice.model.seconds


def project_seconds(n_scenarios: int) -> float:
    """Return the time of the step `project`, for so many scenarios of one fit."""
    return n_scenarios * _FORECAST_SECONDS * _PART_FOR_PROJECTING


def refit_seconds(group: FitGroup) -> float:
    """Return the time of a whole bootstrap. A refit starts from the fit, and so is quicker."""
    return group.choice.model.seconds * group.choice.options.bootstrap / 2
