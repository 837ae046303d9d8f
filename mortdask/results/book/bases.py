"""Find the bases on which a book is valued among a store's forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from mortdask.conventions import BASELINE, ForecastKey
from mortdask.errors import InputError
from mortdask.kernels.projection import Projection
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Selection
from mortdask.results.shocks import are_joint
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.valuation.inputs import Inputs
from mortdask.valuation.mortality.basis import Basis
from mortdask.valuation.mortality.cohorts import Cohorts, cohorts_of
from mortdask.valuation.mortality.coverage import check_forecast_covers, check_table_covers
from mortdask.valuation.mortality.forecast import Forecast
from mortdask.valuation.mortality.owner_rates import OwnerRates, population_rates, table_rates


class BasisKey(NamedTuple):
    """Names a basis. Its fields are the first columns of a valuation's table."""

    model: str
    scenario: str


@dataclass(frozen=True, eq=False)
class StoredBasis:
    """A basis, with the stored forecast of each owner. One that rests on a scale has none."""

    key: BasisKey
    basis: Basis
    forecasts: Sequence[StoredForecast] = ()


def _mixture_of(stored: StoredForecast) -> list[Projection]:
    return stored.simulation.mixture


def _forecast_of(stored: StoredForecast) -> Forecast:
    """Return what a valuation needs of a stored forecast."""
    return Forecast(
        name=str(stored.entry),
        series=stored.entry.series_key,
        central=stored.simulation.central,
        draws=stored.draws(),
        load_mixture=partial(_mixture_of, stored),
        load_observed=stored.observed,
    )


@dataclass(frozen=True, eq=False)
class BasisFinder:
    """Makes the bases for the user's book in a valuation `year`, and adds to the `remarks`."""

    store: Store
    manifest: Manifest
    inputs: Inputs
    year: int
    remarks: Remarks

    @cached_property
    def _cohorts(self) -> list[Cohorts]:
        return cohorts_of(self.inputs.lives)

    def selected(self, selection: Selection) -> list[StoredBasis]:
        """Return the basis of each selected model and scenario, or the one of the user's scales."""
        lives = self.inputs.lives
        if self.inputs.base_tables:
            for owner, cohorts in zip(lives.owners, self._cohorts, strict=True):
                check_table_covers(self.inputs.base_tables[owner.sex], cohorts, lives.name)
        if self.inputs.scales:
            return [self._of_scales()]
        return self._of_forecasts(selection)

    def named(self, key: BasisKey) -> StoredBasis | None:
        """Return the basis of one model and scenario, or None if a forecast is unfinished."""
        forecasts = self._stored_forecasts(key)
        unfinished = [forecast for forecast in forecasts if not forecast.done]
        for forecast in unfinished:
            self.remarks.incomplete.append(f"{forecast.entry} {forecast.problem()}")
        if unfinished:
            return None
        owners = list(map(self._owner_rates, forecasts, self._cohorts))
        for owner in owners:
            self.remarks.warnings.extend(owner.warnings)
        if len(forecasts) > 1 and not are_joint(forecasts):
            self.remarks.warnings.append(
                f"{key.model} simulates the book's sexes or populations independently, so "
                "the spread of its value is too narrow"
            )
        return StoredBasis(key, Basis.of_forecasts(owners), forecasts)

    def _of_scales(self) -> StoredBasis:
        """Return the basis of the user's base tables and scales."""
        sexes = [owner.sex for owner in self.inputs.lives.owners]
        tables = [self.inputs.base_tables[sex] for sex in sexes]
        scales = [self.inputs.scales[sex] for sex in sexes]
        basis = Basis.of_scales(self.year, self._cohorts, tables, scales)
        return StoredBasis(BasisKey("scale", BASELINE), basis)

    def _of_forecasts(self, selection: Selection) -> list[StoredBasis]:
        """Return the finished bases.

        A model that cannot value the book is refused if the user named it, or if no other can.
        Otherwise it is left out with a warning.
        """
        entries = selection.entries(self.manifest)
        keys = dict.fromkeys(BasisKey(entry.model, entry.scenario) for entry in entries)
        accepted = []
        refusals = {}
        for key in keys:
            try:
                accepted.append(self.named(key))
            except InputError as refusal:
                refusals[key.model] = refusal
        if refusals and (selection.model or not accepted):
            raise next(iter(refusals.values()))
        for model, reason in refusals.items():
            self.remarks.warnings.append(f"{model} is left out: {reason}")
        finished = [basis for basis in accepted if basis is not None]
        self.remarks.require_some(finished)
        return finished

    def _stored_forecasts(self, key: BasisKey) -> list[StoredForecast]:
        """Return each owner's forecast, or refuse a life that has none."""
        lives = self.inputs.lives
        forecasts = []
        for owner, cohorts in zip(lives.owners, self._cohorts, strict=True):
            forecast_key = ForecastKey(owner.population, owner.sex, key.model, key.scenario)
            entry = self.manifest.entries.get(forecast_key)
            if entry is None:
                raise InputError(
                    f"{lives.name}, row {cohorts.rows[0]}: {key.model} has no forecast "
                    f"for {owner} in the scenario {key.scenario}"
                )
            forecasts.append(StoredForecast(self.store, entry))
        return forecasts

    def _owner_rates(self, stored: StoredForecast, cohorts: Cohorts) -> OwnerRates:
        """Return the rates that one owner's cohorts meet, or refuse a life that they miss."""
        forecast = _forecast_of(stored)
        check_forecast_covers(forecast, cohorts, self.year, self.inputs.lives.name)
        if not self.inputs.base_tables:
            return population_rates(forecast, cohorts, self.year)
        table = self.inputs.base_tables[stored.entry.sex]
        baseline = self.store.projection(stored.entry)
        options = self.manifest.settings[f"models.{stored.entry.model}"]
        unusual_years = [*options.get("pandemic_years", ()), *options.get("exclude_years", ())]
        return table_rates(forecast, cohorts, self.year, table, baseline, unusual_years)
