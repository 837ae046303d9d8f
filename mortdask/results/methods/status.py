"""The methods of `Results` that tell how complete a store is, and what it warns of."""

import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.results.reading import Reader, steady
from mortdask.results.status import status_frame
from mortdask.results.stored_remarks import remarks_of


class StatusMethods(Reader):
    """Reports on the state of a store's forecasts, and on the remarks that their run left."""

    @steady
    def status(self, *, verify: bool = False) -> pd.DataFrame:
        """Find what is done, failed, pending or damaged.

        Args:
            verify: Read everything, and check every checksum.

        Returns:
            A row for each forecast, with its `state` and the `reason` for it. That also tells how
            far an unfinished growth has come.

        >>> set(results.status(verify=True)["state"])
        {'done'}
        """
        return status_frame(self.store, self.manifest, verify=verify)

    @steady
    def warnings(self) -> pd.DataFrame:
        """List the reasons to doubt a forecast.

        Returns:
            A row for each `warning`. A fit's have no scenario.

        >>> list(results.warnings())[-1]
        'warning'
        """
        rows = remarks_of(self.store, self.manifest.forecasts, "warnings")
        return pd.DataFrame(rows, columns=[*COORDINATES, "warning"])

    @steady
    def notes(self) -> pd.DataFrame:
        """List what was assumed in reading the data, and what the fits did as a matter of routine.

        Returns:
            A row for each `note`. Those on the data have no model.

        >>> list(results.notes())[-1]
        'note'
        """
        rows = remarks_of(self.store, self.manifest.forecasts, "notes")
        return pd.DataFrame(rows, columns=[*COORDINATES, "note"])
