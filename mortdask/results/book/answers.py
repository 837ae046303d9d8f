"""The tables that answer a request about a book: statistics, draws, differences and capital."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.measures.statistics import quantile_name
from mortdask.results.book.bases import BasisFinder, BasisKey, StoredBasis
from mortdask.results.book.refits import Refits, one_year_values
from mortdask.results.book.request import ValueRequest
from mortdask.results.book.tasks import values_of_groups
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.results.selection import reference_of
from mortdask.results.shocks import share_shocks
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.valuation.book import Group
from mortdask.valuation.discount import Discount
from mortdask.valuation.inputs import Inputs, UserFiles, read_inputs
from mortdask.valuation.one_year import NOTABLE_DRIFT, has_drifted
from mortdask.valuation.values import (
    CAPITAL_LEVEL,
    Valuation,
    Values,
    capital_of,
)

# With fewer refits, under five lie beyond the capital's quantile.
_ENOUGH_REFITS = 1000
# A table of cash flows ends where no draw has a payment left above this share of the largest.
_NEGLIGIBLE_SHARE = 1e-9

# Each column is an array with an entry for each row, or one value for all rows.
Columns = dict[str, Array | float | str]


def answer(request: ValueRequest, store: Store, manifest: Manifest, place: Place) -> pd.DataFrame:
    """Return the table that the request asks for, with its remarks."""
    inputs = _inputs_of(request, manifest)
    remarks = Remarks()
    for content in inputs.contents():
        remarks.notes.extend(content.notes)
        remarks.warnings.extend(content.warnings)
    remarks.warnings.extend(request.idle_keywords())

    finder = BasisFinder(store, manifest, inputs, int(request.year), remarks)
    discount = None if request.show == "cash-flows" else inputs.discount
    tables = _Tables(request, finder, inputs.lives.groups(), discount, place, remarks)
    if request.one_year:
        frames = tables.capital()
    elif request.versus is not None:
        frames = tables.differences(request.versus)
    elif request.show == "draws":
        frames = tables.draws()
    else:
        frames = tables.statistics()
    return remarks.attached(frames, units="the book's currency")


def _inputs_of(request: ValueRequest, manifest: Manifest) -> Inputs:
    """Read the user's own files."""
    entries = request.selection.entries(manifest)
    populations = list(dict.fromkeys(entry.population for entry in entries))
    files = UserFiles(
        book=request.book,
        year=int(request.year),
        by=request.by,
        interest=request.interest,
        curve=request.curve,
        curve_column=request.curve_column,
        base_table=request.base_table,
        base_year=request.base_year,
        base_column=request.base_column,
        scale=request.scale,
        hints=request.hints,
    )
    return read_inputs(files, populations, whole_counts=request.lives)


def _labelled(key: BasisKey, group: Group, columns: Mapping[str, object]) -> pd.DataFrame:
    """Return the columns after the labels of their basis and group.

    A column of the book gets `book_` before its name if the table uses that name itself.
    """
    labels = key._asdict()
    taken = {*labels, *columns}
    for name, label in group.labels.items():
        heading = name
        # A new name must not be that of another of the book's columns either.
        while heading in taken or (heading != name and heading in group.labels):
            heading = f"book_{heading}"
        labels[heading] = label
    return pd.DataFrame({**labels, **columns})


def _capital_columns(in_run_off: Array, a_year_on: Array) -> Columns:
    """Return the capital that is needed in run-off and over one year."""
    run_off = capital_of(in_run_off)
    one_year = capital_of(a_year_on)
    quantile = quantile_name(CAPITAL_LEVEL)
    return {
        f"run_off_{quantile}": run_off.quantile,
        "run_off_capital": run_off.share,
        "one_year_mean": one_year.mean,
        f"one_year_{quantile}": one_year.quantile,
        "one_year_capital": one_year.share,
        "refits": len(a_year_on),
    }


@dataclass(frozen=True, eq=False)
class _Tables:
    """Yields a table for each basis and group. Without a `discount`, they are of cash flows.

    The `groups` are the parts into which `by` splits the book. `place` is where the tasks run.
    """

    request: ValueRequest
    finder: BasisFinder
    groups: list[Group]
    discount: Discount | None
    place: Place
    remarks: Remarks

    def statistics(self) -> Iterator[pd.DataFrame]:
        """Yield the statistics of the value, or of each year's cash flow."""
        bases = self.finder.selected(self.request.selection)
        for stored, by_group in self._values(bases).items():
            for group, values in zip(self.groups, by_group, strict=True):
                columns = {} if self.discount is None else {"duration": values.duration}
                yield self._frame(stored, group, values, columns)

    def draws(self) -> Iterator[pd.DataFrame]:
        """Yield the value on each draw."""
        bases = self.finder.selected(self.request.selection)
        for stored, by_group in self._values(bases).items():
            for group, values in zip(self.groups, by_group, strict=True):
                columns = {"draw": np.arange(values.draws.shape[1]), "value": values.draws[0]}
                yield _labelled(stored.key, group, columns)

    def differences(self, versus: str) -> Iterator[pd.DataFrame]:
        """Yield the statistics of each basis less the one with this model or scenario."""
        # The coordinate is the column in which the two differ: "model" or "scenario".
        coordinate, name = reference_of(versus, self.finder.manifest)
        if coordinate not in BasisKey._fields or self.request.scale is not None:
            raise InputError("a book's value is compared with that under another model or scenario")
        references = self._references(coordinate, name)
        self.remarks.require_some(list(references))
        values_of = self._values([*references, *dict.fromkeys(references.values())])
        for stored, reference in references.items():
            pairing = {"versus": name, "draws": self._pairing(stored, reference, name)}
            for number, group in enumerate(self.groups):
                difference = values_of[stored][number].less(values_of[reference][number])
                yield self._frame(stored, group, difference, pairing)

    def capital(self) -> Iterator[pd.DataFrame]:
        """Yield the value's statistics, with the capital needed over one year and in run-off."""
        request = self.request
        manifest = self.finder.manifest
        bases = self.finder.selected(request.selection)
        work = [
            Refits(stored, self._valuation(stored), manifest, request.refits, save=request.save)
            for stored in bases
        ]
        revalued = one_year_values(work, self.place, self.remarks)
        run_off = self._values(bases)
        for stored, revaluations in zip(bases, revalued, strict=True):
            self._remark_on_refits(stored, len(revaluations.converged))
            by_group = zip(self.groups, run_off[stored], revaluations.values, strict=True)
            for group, values, a_year_on in by_group:
                if has_drifted(values.central[0], a_year_on):
                    self._warn_of_drift(stored)
                capital = _capital_columns(values.draws[0], a_year_on)
                yield self._frame(stored, group, values, {"duration": values.duration, **capital})

    def _valuation(self, stored: StoredBasis) -> Valuation:
        books = [group.book for group in self.groups]
        return Valuation(stored.basis, books, self.discount, self.request.lives)

    def _values(self, bases: Sequence[StoredBasis]) -> dict[StoredBasis, list[Values]]:
        """Return the values of each group on each basis."""
        return values_of_groups({stored: self._valuation(stored) for stored in bases}, self.place)

    def _statistics_of(self, values: Values) -> Columns:
        """Return the statistics that were asked for."""
        # They reorder the draws, so they get a copy.
        draws = values.draws.copy()
        if draws.shape[1] == 1:
            # A scale leaves nothing to chance, which two equal draws show as a spread of 0.
            draws = values.central[:, None].repeat(2, axis=1)
        columns: Columns = dict(self.request.statistics.of(values.central, draws))
        for level in self.request.shortfall:
            columns[f"es{level:g}"] = values.shortfall(level)
        if self.request.lives:
            columns.update(values.variance_split()._asdict())
        return columns

    def _frame(
        self, stored: StoredBasis, group: Group, values: Values, further: Mapping[str, object]
    ) -> pd.DataFrame:
        """Return the table of these values' statistics, with some `further` columns after them."""
        years = int(self.request.year) + np.arange(len(values.central))
        columns = {"year": years, **self._statistics_of(values), **further}
        frame = _labelled(stored.key, group, columns)
        if self.discount is not None:
            return frame
        # Lives may outlast the central path on some draws, whose payments count too.
        paid = np.fmax(np.abs(values.central), np.abs(values.draws).max(axis=1))
        last_row = np.flatnonzero(paid > _NEGLIGIBLE_SHARE * paid.max()).max(initial=0)
        return frame[: last_row + 1]

    def _references(self, coordinate: str, name: str) -> dict[StoredBasis, StoredBasis]:
        """Return for each selected basis the finished one that has `name` at this coordinate."""
        selected = self.finder.selected(self.request.selection)
        # The reference is compared with itself only if nothing else is selected.
        compared = [stored for stored in selected if getattr(stored.key, coordinate) != name]
        by_key: dict[BasisKey, StoredBasis | None] = {}
        references = {}
        for stored in compared or selected:
            key = stored.key._replace(**{coordinate: name})
            if key not in by_key:
                by_key[key] = self.finder.named(key)
            reference = by_key[key]
            if reference is not None:
                references[stored] = reference
        return references

    def _pairing(self, stored: StoredBasis, reference: StoredBasis, name: str) -> str:
        """Return whether two bases' draws are "paired", or with a warning "independent"."""
        if all(map(share_shocks, stored.forecasts, reference.forecasts)):
            return "paired"
        self.remarks.warnings.append(
            f"{stored.key.model} was simulated independently of {name}, so the "
            "difference's spread leaves out any real correlation between them"
        )
        return "independent"

    def _remark_on_refits(self, stored: StoredBasis, count: int) -> None:
        """Say what limits the meaning of a basis's one-year capital."""
        if any(forecast.observed().exposure is None for forecast in stored.forecasts):
            self.remarks.warnings.append(
                "the data have no exposures, so next year's rates come without the chance of "
                "who dies"
            )
        if any(forecast.simulation.central.lead for forecast in stored.forecasts):
            self.remarks.notes.append(
                "the data end in a pandemic, so next year also brings the news of how the "
                "underlying rates have moved since the last ordinary year"
            )
        if count < _ENOUGH_REFITS:
            self.remarks.warnings.append(
                f"{count} refits are few for a {CAPITAL_LEVEL:.1%} quantile"
            )

    def _warn_of_drift(self, stored: StoredBasis) -> None:
        self.remarks.warnings.append(
            f"{stored.key.model} does not reproduce its own forecast when it is refitted: "
            f"the mean a year on is over {NOTABLE_DRIFT:.1%} from today's value. "
            "`one_year_capital` is measured from that mean"
        )
