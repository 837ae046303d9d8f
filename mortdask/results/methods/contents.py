"""The methods of `Results` that say which forecasts a store holds."""

from collections.abc import Callable

import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError, unknown_name
from mortdask.results.reading import Reader, check_unchanged, steady
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Names, Selection
from mortdask.store.forecast import StoredForecast


class ContentMethods(Reader):
    """Lists the names in a store, and opens its forecasts."""

    @steady
    def names(self, coordinate: str) -> list[str]:
        """List what the store holds.

        Args:
            coordinate: "population", "sex", "model" or "scenario".

        Returns:
            The names, in the job's order.

        >>> results.names("scenario")
        ['baseline', 'slower']
        """
        if coordinate not in COORDINATES:
            raise InputError(unknown_name("coordinate", coordinate, COORDINATES))
        entries = Selection().entries(self.manifest)
        return list(dict.fromkeys(entry.labels[coordinate] for entry in entries))

    @steady
    def forecasts(
        self,
        remarks: Remarks | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> list[StoredForecast]:
        """Open the finished forecasts.

        Args:
            remarks: Gathers those that are left out.

        Returns:
            Each with its `entry`, `years` and kept `ages`.

        >>> int(results.forecasts(model="ch")[0].years[0])
        2018
        """
        entries = Selection(population, sex, model, scenario).entries(self.manifest)
        left_out = Remarks()
        forecasts = left_out.finished(self.store, entries)
        # The caller's remarks must not tell of a state of the store that has passed.
        check_unchanged()
        if remarks is not None:
            remarks.incomplete += left_out.incomplete
        return forecasts

    def _table_of_forecasts(
        self, selection: Selection, frame_of: Callable[[StoredForecast], pd.DataFrame]
    ) -> pd.DataFrame:
        """Join the frames of the selected forecasts, and warn of those that are unfinished."""
        remarks = Remarks()
        forecasts = remarks.finished(self.store, selection.entries(self.manifest))
        return remarks.attached(frame_of(forecast) for forecast in forecasts)
