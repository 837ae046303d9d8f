"""The ensemble's first two stages: a survey of each series, and what they learn from each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.fitting.model import Options
from mortdask.fitting.pandemic import LONGEST_SHOCK
from mortdask.lifetable.table import life_expectancy
from mortdask.models.ensemble import ages, standard
from mortdask.models.ensemble.history import History
from mortdask.models.ensemble.pace import Pace
from mortdask.models.ensemble.spread import Shocks, shocks_of

# A series' peers are weighted by how near their level is, with a Gaussian of this SD in years.
_PEER_BANDWIDTH = 6


def up_to_top_age(single: Series) -> Series:
    """Return a series at single ages without any ages over 110."""
    return single.take(slice(None), slice(TOP_AGE + 1 - single.first_age))


def levels_of(single: Series) -> Array:
    """Return the level in each year of a series at single ages."""
    expectancies = life_expectancy(single.mx, single.first_age, single.sex)
    return standard.level_of(expectancies, single.first_age)


@dataclass(frozen=True, eq=False)
class Survey:
    """What the pool needs to know of one series.

    falls: the recent yearly fall in log m by (last year, age 0-110), with NaN at the ages that the
        series lacks. The last row is for all its years. Each row before it leaves out one more year
        at the end, in case those are a shock.
    """

    history: History
    falls: Array


def survey(series: Series, options: Options) -> Survey:
    """Return the survey of one series."""
    single = up_to_top_age(series.completed)
    history = History.of(series.population, series.sex, series.years, levels_of(single), options)

    # A series without zero rates gives the same object for both.
    has_zero_rates = series.positive is not series.closed
    positive = up_to_top_age(series.positive.single_ages()) if has_zero_rates else single
    # No fall ends in the first year.
    last_years = series.years[1:][-LONGEST_SHOCK - 1 :]
    falls = np.full((len(last_years), len(standard.AGES)), np.nan)
    falls[:, single.ages] = ages.improvements(positive, last_years)
    return Survey(history, falls)


def without_years(whole: Survey, years: Sequence[int], options: Options) -> Survey:
    """Return the survey of the same series without these years.

    The rates are not at hand. So levels keep what they borrowed from those years for empty cells,
    and the fall leaves out only those at the end. Both matter little to the size of a shock.
    """
    history = whole.history
    is_kept = (history.years[:, None] != years).all(axis=1)
    if is_kept.all():
        return whole
    shorter = History.of(
        history.population, history.sex, history.years[is_kept], history.levels[is_kept], options
    )
    lost_at_end = np.count_nonzero(history.years > shorter.last_year)
    return Survey(shorter, whole.falls[: max(len(whole.falls) - lost_at_end, 1)])


class _Peers(NamedTuple):
    """The pool's series of one sex: their starting levels, and their falls by (series, age)."""

    starts: Array
    falls: Array


@dataclass(frozen=True, eq=False)
class Pool:
    """What the series that are fitted together learn from each other.

    A series' "row" is its place among the surveys. `places` has its place among its `peers`.
    """

    pace: Pace
    shocks: list[Shocks]
    peers: dict[str, _Peers]
    places: Array

    def own_fall(self, row: int, single: Series) -> Array:
        """Return the recent fall of series `row`, at its own ages."""
        fall: Array = self.peers[single.sex].falls[self.places[row], single.ages]
        return fall

    def peers_fall(self, row: int, single: Series) -> Array:
        """Return the mean fall there in the series of its sex, weighted by nearness in level."""
        peers = self.peers[single.sex]
        distance = (peers.starts - self.pace.starts[row]) / _PEER_BANDWIDTH
        weights = np.exp(-0.5 * distance**2)
        mean: Array = (weights @ peers.falls / weights.sum())[single.ages]

        # At ages that some peers lack, only the others count.
        has_gaps = np.isnan(mean)
        if has_gaps.any():
            falls = peers.falls[:, single.ages[has_gaps]]
            is_known = np.isfinite(falls)
            mean[has_gaps] = weights @ np.where(is_known, falls, 0.0) / (weights @ is_known)
        return mean


def pooled(surveys: Sequence[Survey], options: Options) -> Pool:
    """Return the pool of these series."""
    histories = [member.history for member in surveys]
    pace = Pace(histories)
    sexes = np.array([history.sex for history in histories])
    peers = {}
    places = np.zeros(len(surveys), int)
    for sex in dict.fromkeys(sexes.tolist()):
        rows = np.flatnonzero(sexes == sex).tolist()
        peers[sex] = _Peers(pace.starts[rows], np.array([surveys[row].falls[-1] for row in rows]))
        places[rows] = np.arange(len(rows))
    return Pool(pace, shocks_of(histories, pace), peers, places)
