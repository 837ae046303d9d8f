"""The methods of `Results` that give life tables, and split life expectancy by age."""

from functools import partial

import pandas as pd

from mortdask.results.life_tables import arriaga_frame, band_frame, life_table_frame
from mortdask.results.methods.contents import ContentMethods
from mortdask.results.reading import steady
from mortdask.results.selection import Names, Numbers, Selection


class LifeTableMethods(ContentMethods):
    """Makes tables from each forecast's central path, with no draws."""

    @steady
    def life_table(
        self,
        year: Numbers = None,
        cohort: Numbers = None,
        from_age: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Make period or cohort life tables on the central path, joined to the observed past.

        Args:
            from_age: The tables' first age.

        Returns:
            A row for each age, with mx, qx, ax, lx, dx, Lx, Tx and ex.

        >>> len(results.life_table(cohort=1945, sex="male", model="ensemble", scenario="baseline"))
        111
        """
        selection = Selection(population, sex, model, scenario)
        frame_of = partial(life_table_frame, year=year, cohort=cohort, from_age=from_age)
        return self._table_of_forecasts(selection, frame_of)

    @steady
    def arriaga(
        self,
        year: Numbers = None,
        from_age: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Split the change in life expectancy between the years given by age (Arriaga, 1984).

        Args:
            from_age: The age whose life expectancy is split.

        Returns:
            A row for each age, with its `contribution` in years.

        >>> bool(results.arriaga("2020,2050", model="ensemble")["contribution"].sum() > 0)
        True
        """
        selection = Selection(population, sex, model, scenario)
        frame_of = partial(arriaga_frame, year=year, from_age=from_age)
        return self._table_of_forecasts(selection, frame_of)

    @steady
    def bands(
        self,
        year: Numbers = None,
        from_age: int | None = None,
        band_width: int | None = None,
        *,
        population: Names = None,
        sex: Names = None,
        model: Names = None,
        scenario: Names = None,
    ) -> pd.DataFrame:
        """Split life expectancy into bands of age (Mayhew and Smith, 2016).

        Args:
            from_age: The age whose life expectancy is split; by default 60.
            band_width: Years of age in a band; by default 10.

        Returns:
            The years `completed` in each band, `added` since the year before, and `available`.

        >>> results.bands("2000,2050")["age"].unique().tolist()[:3]
        [60, 70, 80]
        """
        selection = Selection(population, sex, model, scenario)
        frame_of = partial(band_frame, year=year, from_age=from_age, band_width=band_width)
        return self._table_of_forecasts(selection, frame_of)
