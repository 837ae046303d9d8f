"""Plots of a store. Each takes what `mortdask.open` returns, and returns matplotlib axes.

Keywords select as in `Results.query`. A plot of one forecast takes the first that is selected, and
names it in its title. A keyword that a plot cannot heed is refused. `ax` is where to draw; by
default, a new figure.
"""

from mortdask.report.plot.by_age import improvement, jam_jar, schedules, survival
from mortdask.report.plot.choosing import Selected as Selected
from mortdask.report.plot.fits import calibration, fitted, parameters, residuals
from mortdask.report.plot.paths import cash_flows, cohorts, compare, countries, fan

__all__ = [
    "calibration", "cash_flows", "cohorts", "compare", "countries", "fan", "fitted", "improvement",
    "jam_jar", "parameters", "residuals", "schedules", "survival",
]  # fmt: skip
