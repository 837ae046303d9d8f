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
MAX_REFITS = 100_000


class Options(Settings):
    """The keys that every model takes."""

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
    """The keys of a model whose parameters can follow any of the shared dynamics."""

    dynamics: Dynamics | None = Field(None, description="default: the model's own")
    arima_order: tuple[Literal[0, 1, 2, 3], Literal[0, 1], Literal[0, 1, 2, 3]] | None = Field(
        None, description="[p, d, q]; default: chosen by BIC"
    )


@dataclass(frozen=True, eq=False)
class Future:
    """Dynamics whose law also needs tables by (forecast year, age): see `Projection`.

    `jumps_off` says that the model has dealt with the option `jump_off` itself.
    """

    process: Process
    terms: Mapping[str, Array] = field(default_factory=dict)
    picks: Mapping[str, Array] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    jumps_off: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """One model on one population and sex.

    data: the years and ages that were fitted.
    law: reads `parameters`, `terms`, `constants` and the age `x`.
    parameters: by year. terms: by age.
    dynamics: from a horizon in years to the law's states, starting at the last fitted year.
    law_ages: the single ages of a law that is a formula in `x`. Without them, the law holds at the
        data's own ages, and is graduated and extended to 110 for the life table.
    fitted: mx by (year, age), where the law and `parameters` do not give it.
    scalars, by_year, tables: statistics for the store; a table is (dimensions, values).
    refit: a quicker fit to resampled data. lives: counts from simulating individual lives.
    pandemic: the pandemic years in which the data end, which mortdask sets.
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
    tables: Mapping[str, tuple[tuple[str, ...], Array]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    refit: Callable[[Series], "Fit"] | None = None
    lives: Callable[[int, np.random.Generator], dict[str, Array]] | None = None
    pandemic: Series | None = None


@dataclass(frozen=True)
class Model:
    """`fit(series, options)` returns a `Fit`; its docstring describes the model.

    If the options have a `joint` key, `fit` takes a list of series and returns a list of fits.
    `ages` are fitted when the job names none. Ages below `youngest` are fitted only when the
    model's own `ages` option asks for them. `fixed_rates` says why scenarios have no meaning.
    `stored` is about how many parameters a forecast keeps per year, to size a store beforehand.
    Raise `revision` when the same data and options come to give other numbers: a store never mixes
    two. `seconds` is about how long one series takes to fit, to share out the work. A series with
    under `fewest_years` fails alone, and not with those that it would be fitted with.
    A model `drifts_on_refit` if adding a year of its own forecast to the data would move the rest,
    smoothly; one-year capital then leaves that move out.
    """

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

    @property
    def summary(self) -> str:
        return (self.fit.__doc__ or "").strip().partition("\n")[0]
