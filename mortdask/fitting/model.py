"""What a model is: its options, what its fit returns, and its registration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Law
from mortdask.settings import Settings, Several, Span, Whole

Dynamics = Literal["random-walk", "arima", "trend"]
JumpOff = Literal["fitted", "observed", "additive"]
Joint = Literal["none", "sexes", "populations", "all"]
# The orders (p, d, q) that a job may ask of an ARIMA model.
ArimaOrder = tuple[Literal[0, 1, 2, 3], Literal[0, 1], Literal[0, 1, 2, 3]]
# An array as xarray takes it: the names of its dimensions, and its values.
Table = tuple[tuple[str, ...], Array]
MAX_REFITS = 100_000


class Options(Settings):
    """The keys that every model takes. `DynamicOptions` describes them."""

    years: Span | None = Field(None, description="first and last year to fit")
    ages: Span | None = Field(None, description="first and last age to fit")
    exclude_years: Several[Whole] = Field([], description="years to leave out")
    pandemic_years: Several[Whole] = Field(
        [], description="years that shape neither the trend nor the lasting level"
    )
    trend_years: Span | None = Field(None, description="the window that the trend is fitted to")
    drift_uncertainty: bool = Field(True, description="draw the trend's own error too")
    jump_off: JumpOff = Field("fitted", description="the rates that the forecast starts from")
    bootstrap: Whole = Field(0, ge=0, le=MAX_REFITS, description="refits on resampled deaths")
    resampling: Literal["semiparametric", "residual"] = Field(
        "semiparametric", description="how the bootstrap resamples"
    )


class DynamicOptions(Options):
    """The options of a model, which are the keys of its table in a job file.

    To give your model options of its own, subclass this with pydantic fields, and pass the subclass
    to `Model`. mortdask applies these keys itself, before and after your fit:

    years: The first and last year to fit.
    ages: The first and last age to fit.
    exclude_years: Years to leave out of the fit.
    pandemic_years: Years that shape neither the trend nor the lasting level. They are left out of
        the fit. If the data end in them, the forecast starts with their excess, which fades.
    jump_off: The rates that the forecast starts from. "fitted" takes the model's own for the last
        year. "observed" scales each age's forecast to start from the observed rate, and "additive"
        adds the model's change in q to the observed q.
    bootstrap: The number of refits on resampled deaths, which add the fit's own uncertainty.
    resampling: How those deaths are made. "semiparametric" draws Poisson counts around the observed
        deaths, and "residual" resamples the fit's deviance residuals.

    These keys take effect when your fit passes its options to `dynamics_of`:

    dynamics: "random-walk" with drift, "arima", or a linear "trend". The default is the model's.
    arima_order: The order [p, d, q] for "arima". By default BIC chooses it.
    trend_years: The first and last year that the dynamics are estimated from, by default all.
    drift_uncertainty: Whether each draw has its own error in the trend, beside the yearly shocks.
    """

    dynamics: Dynamics | None = Field(None, description="default: the model's own")
    arima_order: ArimaOrder | None = Field(None, description="[p, d, q]; default: chosen by BIC")


@dataclass(frozen=True, eq=False)
class Future:
    """What a fit's `dynamics` return where a `Process` alone is not enough.

    The tables are by (year, age), with years from the last fitted one to the horizon.

    process: The future of the law's states.
    terms: Inputs of the law that change over the forecast. They replace the fit's own `terms`.
    picks: Inputs of the law that read another parameter at each age, or an earlier year's, as a
        cohort effect does. `Projection` says how they are numbered.
    warnings: What the user should know about this forecast.
    jumps_off: Whether the model has applied the option `jump_off` itself.
    """

    process: Process
    terms: Mapping[str, Array] = field(default_factory=dict)
    picks: Mapping[str, Array] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    jumps_off: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """One model fitted to one population and sex. A model's fit function returns it.

    Four fields are required:

    data: The series that was fitted. It is usually the one that the fit function was given.
    law: The formula for mortality by age, made with `Law.of`. It may read the age `x`, and any name
        in `parameters`, `terms` and `constants`.
    parameters: The estimates that change over time, such as Lee-Carter's k. Each name has an array
        with one value for each of `data.years`.
    dynamics: How the parameters go on after the last fitted year. Make it with `dynamics_of`. It is
        a function from a horizon in years to the random process of the law's states.

    These complete the law:

    terms: The estimates that change with age alone, such as Lee-Carter's a and b. Each name has an
        array with one value for each age at which the law is evaluated.
    constants: Single numbers that the law reads, by name.
    law_ages: The single ages at which to evaluate a law that is a formula in `x`. The last is the
        open age group. Without them, the law is evaluated at the data's own ages, and its rates are
        graduated to single ages and extended to 110.
    fitted: The fitted mx by (year, age) of the data. Give it only where the law and `parameters`
        do not reproduce it.

    These are reported to the user, and kept in the store:

    converged: Whether the optimiser reached its goal. If not, the forecast carries a warning.
    warnings: Sentences on anything else that the user should know about this fit.
    scalars: Statistics of the whole fit by name, such as its deviance.
    by_year: Statistics with one value for each fitted year, by name.
    tables: Any other arrays by name, each as a pair of its dimensions' names and its values.

    Few models need the rest:

    unsafe: Whether the model is known to give some invalid life tables. Such draws are then counted
        in a warning, where otherwise they would fail the forecast.
    refit: A function from a similar series to its `Fit`, which is quicker than fitting afresh. The
        bootstrap calls it on resampled deaths.
    lives: A function that simulates individual lives for `FittedModel.simulate_lives`. It takes
        their number and a NumPy random generator, and returns counts by name.
    pandemic: Leave this unset. If the data end in `pandemic_years`, mortdask puts the series that
        includes those years here.
    """

    data: Series
    law: Law
    parameters: Mapping[str, Array]
    dynamics: Callable[[int], Process | Future]
    terms: Mapping[str, Array] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    law_ages: Array | None = None
    fitted: Array | None = None
    converged: bool = True
    unsafe: bool = False
    scalars: Mapping[str, float] = field(default_factory=dict)
    by_year: Mapping[str, Array] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    refit: Callable[[Series], "Fit"] | None = None
    lives: Callable[[int, np.random.Generator], dict[str, Array]] | None = None
    pandemic: Series | None = None


@dataclass(frozen=True)
class Stages:
    """A joint model's fit in three stages, of which only the second needs all series at once.

    A run can then share a large pool out among its workers. The stages must give the same fits as
    the model's `fit`. What they return is sent between processes, so keep it small and picklable.

    survey: The function `survey(series, options)`, which returns what the pool needs to know of
        one series.
    pool: The function `pool(surveys, options)`, which returns what the series learn from each
        other. It runs as one task, so it should be quick.
    member: The function `member(series, pool, row, options)`, which returns the `Fit` of the series
        whose survey was number `row`.
    without_years: Optionally the function `without_years(survey, years, options)`, which returns
        the survey of the same series without these years. The warning that data end in a shock
        needs it to say how much the shock matters.
    """

    survey: Callable[[Series, Any], Any]
    pool: Callable[[Sequence[Any], Any], Any]
    member: Callable[[Series, Any, int, Any], Fit]
    without_years: Callable[[Any, Sequence[int], Any], Any] | None = None


@dataclass(frozen=True)
class Model:
    """A model as `register` takes it: its fit function, and what must be known before fitting.

    Only `fit` is required.

    fit: The function `fit(series, options)`, which returns a `Fit`. The series is cut to the chosen
        years and ages already. If the options have a `joint` key, the function takes a list of
        series and returns a list of fits. Its docstring is what `mortdask models` shows.
    options: The class of the model's options: `DynamicOptions`, or a subclass of it.
    ages: The first and last age that are fitted when the job names none.
    youngest: The lowest age that the model is meant for. Ages below it are fitted only if the
        model's own `ages` option asks for them, and not because the job's data include them.
    needs_counts: Whether the fit needs deaths and exposures, so that rates alone are refused.
    stored: About how many parameters a forecast keeps for each year. It is used to estimate the
        size of a store before the run.
    fixed_rates: For a model whose rates no scenario can change, a function from the options to the
        reason why. It returns None for options under which scenarios do work.
    revision: The version of the model's numbers. Raise it when the same data and options come to
        give other results, so that no store mixes the two.
    seconds: About how long one series takes to fit. It is used to share out the work.
    fewest_years: The least number of years that a series must have. A shorter one fails alone, and
        does not fail the series that it would have been fitted with.
    drifts_on_refit: Whether the forecast moves, smoothly, when a year of that same forecast is
        added to the data. One-year capital then leaves that move out.
    stages: For a model with a `joint` key, the same fit as `Stages`, which workers can share.
    """

    # Its arguments and result depend on the options: their class, and whether they have `joint`.
    fit: Callable[[Any, Any], Any]
    options: type[Options] = DynamicOptions
    ages: tuple[int, int] = (0, TOP_AGE)
    youngest: int = 0
    needs_counts: bool = False
    stored: int = 2
    fixed_rates: Callable[[Any], str | None] | None = None
    revision: int = 1
    seconds: float = 0.03
    fewest_years: int = 0
    drifts_on_refit: bool = False
    stages: Stages | None = None

    @property
    def summary(self) -> str:
        """Return the first line of the fit function's docstring."""
        description = (self.fit.__doc__ or "").strip()
        first_line, _, _ = description.partition("\n")
        return first_line
