"""Made data, and short ways to fit a model and to read its forecast."""

import pandas as pd

import mortdask
from mortdask.data.reading import read_series
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice
from mortdask.kernels import reference

FRANCE = {"years": [1950, 2019]}


def us_females(kind, **options):
    """Return a fit to the sample's US females, by default in 1990-2010."""
    options.setdefault("years", [1990, 2010])
    return mortdask.fit("sample", kind, "USA", "female", **options)


def exact_counts(rate, ages, years=range(2000, 2011), population="A"):
    """Return a tidy table whose deaths are just those expected under `rate(age, year)`."""
    frame = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
    deaths = 1e7 * rate(frame["age"], frame["year"])
    return frame.assign(population=population, sex="female", exposure=1e7, deaths=deaths)


def fits_of(frame, kind, **options):
    """Return the model's own `Fit` of each series, without the cost of a simulation."""
    return Choice.of(kind, options).fit(read_series(frame))


def forecast_rates(fit, until):
    """Return a `Fit`'s central m in the year `until`, by single age from its first."""
    projection, _ = project(fit, until, "fitted")
    return reference.central_rates(projection)[-1]


def cells_at(array, rows):
    """Return the cells of a table by (year, age) at these rows' years and ages."""
    return array.to_series().loc[list(zip(rows["year"], rows["age"], strict=True))].to_numpy()


def central_rates(fit, until, **labels):
    """Return the central forecast of m by (year, age)."""
    rows = fit.forecast(until, draws=2).query("mx", age="all", **labels)
    return rows.set_index(["year", "age"])["central"].to_xarray()
