"""Give a fit the dynamics that its options choose: a random walk, ARIMA models or a trend."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.arima import Arima, Order, fit_arima
from mortdask.dynamics.process import NamedProcess, Process, covariance_root, side_by_side
from mortdask.dynamics.trend import fit_trend
from mortdask.dynamics.walk import drift_and_shocks, random_walk
from mortdask.errors import FitError, spans
from mortdask.fitting.model import Dynamics, Options

_FEWEST_TREND_YEARS = 3
# Shocks below this share of a state's values are rounding errors.
_ROUNDING = 1e-10


def trend_window(years: Array, options: Options) -> Array:
    """Return a mask of the fitted years that the trend is estimated from."""
    if not options.trend_years:
        return np.ones(len(years), bool)
    first, last = options.trend_years
    window: Array = (years >= first) & (years <= last)
    if window.sum() < _FEWEST_TREND_YEARS:
        raise FitError(
            f"trend_years {first}-{last} must hold at least {_FEWEST_TREND_YEARS} of the fitted "
            f"years, {spans(years)}"
        )
    return window


def rising(states: Mapping[str, Array], *names: str) -> list[str]:
    """Return those of `names` whose states ended higher than they began.

    A minor cause of death that has risen, as in one epidemic, is no trend to compound for decades.
    """
    return [name for name in names if states[name][-1] > states[name][0]]


def dynamics_of(
    years: Array,
    states: Mapping[str, Array],
    options: Options,
    *,
    default: Dynamics = "random-walk",
    held: Collection[str] = (),
    anchored: Collection[str] = (),
    noisy: bool = False,
) -> Callable[[int], Process]:
    """Make the `dynamics` of a `Fit`: a time-series model that carries its parameters forward.

    The forecast starts from the last year's values, and the states' shocks are correlated as they
    were in the past. The options `dynamics`, `arima_order`, `trend_years` and `drift_uncertainty`
    are applied here.

    Args:
        years: The fitted years, in rising order. They need not be evenly spaced.
        states: The values to forecast, by name, each with one value for each year. They are the
            fit's `parameters`, unless its law has a `link`. If they have the same names as the
            law's states, they are matched by name, and otherwise by position.
        options: The options that your fit function was given.
        default: The dynamics to use if the options name none: "random-walk", "arima" or "trend".
        held: The names of states that are to have no trend. Their central path stays at the last
            value, and their draws take a random walk around it.
        anchored: The names of states that are too poorly determined to wander freely. Where they
            take a random walk, a tenth of their distance from the central path fades each year.
        noisy: Whether each year's values were estimated from that year alone. Their errors then do
            not add up, so a random walk accumulates only the variance seen over ten years.

    Returns:
        A function from a horizon in years to the random process of the states. Its `central` path
        is by (year, state), and starts with the last fitted year.

    >>> k = {"k": np.array([4.0, 3.1, 2.0])}
    >>> mortdask.dynamics_of(np.arange(3), k, mortdask.DynamicOptions())(2).central[:, 0].tolist()
    [2.0, 1.0, 0.0]
    """
    values = np.column_stack(list(states.values()))
    window = trend_window(years, options)
    drifting = np.array([name not in held for name in states])
    # A model whose options are plain `Options` offers no choice of dynamics.
    kind = getattr(options, "dynamics", None) or default
    modelled = drifting
    if kind == "arima":
        # A parameter that the fit keeps on a straight line has no innovations to model.
        _, shocks = drift_and_shocks(years[window], values[window])
        modelled = drifting & (shocks.std(axis=0) > _ROUNDING * np.abs(values).max(axis=0))
    forecaster = _Forecaster(
        names=tuple(states),
        years=years[window],
        past=values[window],
        last_year=int(years[-1]),
        last_values=values[-1],
        kind=kind,
        arima_order=getattr(options, "arima_order", None),
        drift_uncertainty=options.drift_uncertainty,
        noisy=noisy,
        drifting=drifting,
        anchored=np.array([name in anchored for name in states]),
        modelled=modelled,
    )
    return forecaster.process


@dataclass(frozen=True, eq=False)
class _Forecaster:
    """The states' past, and the choices of how to carry it forward.

    `years` and `past`, by (year, state), are those of the trend's window, which may end before
    `last_year`. The last three fields are masks of the states. The `modelled` ones follow the trend
    or the ARIMA models, if those are chosen, and the rest take a random walk.
    """

    names: tuple[str, ...]
    years: Array
    past: Array
    last_year: int
    last_values: Array
    kind: Dynamics
    arima_order: Order | None
    drift_uncertainty: bool
    noisy: bool
    drifting: Array
    anchored: Array
    modelled: Array

    def process(self, horizon: int) -> Process:
        """Return the future of all states, in their own order and with their names."""
        return NamedProcess.naming(self._all_states(horizon), self.names)

    def _all_states(self, horizon: int) -> Process:
        if self.kind == "random-walk" or not self.modelled.any():
            return self._walk(np.arange(len(self.last_values)), horizon)
        modelled = self._trend(horizon) if self.kind == "trend" else self._arimas(horizon)
        modelled.central[0] = self.last_values[self.modelled]
        if self.modelled.all():
            return modelled
        walking = ~self.modelled
        combined = side_by_side(modelled, self._walk(walking, horizon))
        state_of_column = np.append(np.flatnonzero(self.modelled), np.flatnonzero(walking))
        return combined.select(np.argsort(state_of_column))

    def _walk(self, columns: Array, horizon: int) -> Process:
        return random_walk(
            self.years,
            self.past[:, columns],
            self.last_values[columns],
            horizon,
            drift_uncertainty=self.drift_uncertainty,
            drifting=self.drifting[columns],
            anchored=self.anchored[columns],
            noisy=self.noisy,
        )

    def _trend(self, horizon: int) -> Process:
        trend = fit_trend(self.years, self.past[:, self.modelled], self.last_year)
        return trend.process(horizon, coefficient_uncertainty=self.drift_uncertainty)

    def _arimas(self, horizon: int) -> Process:
        """Return one ARIMA model for each state, with innovations correlated as residuals are."""
        past = self.past[:, self.modelled]
        window_end = int(self.years[-1])
        fits = [fit_arima(self.years, values, window_end, self.arima_order) for values in past.T]
        processes = [fit.process(horizon, drift_uncertainty=self.drift_uncertainty) for fit in fits]
        combined = side_by_side(*processes)

        # A model's innovation is the first of its shocks.
        shock_counts = [len(process.streams) for process in processes]
        innovations = np.cumsum([0, *shock_counts[:-1]])
        correlation_root = covariance_root(_residual_correlation(fits))
        combined.noise[:, innovations] = combined.noise[:, innovations] @ correlation_root
        # The models go on from the end of the window, and the forecast from the last fitted year.
        central = combined.central + self.last_values[self.modelled] - past[-1]
        return replace(combined, central=central)


def _residual_correlation(fits: list[Arima]) -> Array:
    """Return the correlation of the models' residuals, or zero where it cannot be estimated."""
    # The first residual is of a year that had no past to be predicted from.
    residuals = np.array([fit.result.resid[1:] for fit in fits])
    observed = np.isfinite(residuals).all(axis=0)
    correlation = np.atleast_2d(np.corrcoef(residuals[:, observed]))
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(np.nan_to_num(correlation))
