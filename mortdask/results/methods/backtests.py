"""The methods of `Results` that score a backtest and rank its models."""

import pandas as pd

from mortdask.results import backtest
from mortdask.results.reading import Reader, steady
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Names


class BacktestMethods(Reader):
    """Compares forecasts from past origins with what was observed afterwards."""

    @steady
    def scores(self, of: backtest.Scored = "ex") -> pd.DataFrame:
        """Get a backtest's scores.

        Args:
            of: "ex"; "rates" at some ages, with Poisson noise; the "mean" life expectancy of all
                populations; or the "gap" in it between women and men.

        Returns:
            The error, coverage and CRPS of each value that was later observed.

        >>> mortdask.open("backtest.zarr").scores()["horizon"].max().item()
        5
        """
        remarks = Remarks()
        frame = backtest.score_frame(self.store, self.manifest, of, remarks)
        return remarks.attached([frame])

    @steady
    def ranking(self, by: Names = "age", of: backtest.Scored = "ex") -> pd.DataFrame:
        """Rank a backtest's models, best first.

        Args:
            by: Within each population, sex, age, horizon, decade (of horizon) or origin.
            of: As for `scores`.

        Returns:
            Each model's mean errors, coverage and CRPS, and its `rank`.

        >>> mortdask.open("backtest.zarr").ranking(["age", "decade"])["decade"].unique().tolist()
        ['1-10']
        """
        scores = self.scores(of)
        table = backtest.ranking(scores, by)
        table.attrs = scores.attrs
        return table
