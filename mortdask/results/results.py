"""The object that `mortdask.open` returns. Its methods are in methods/, by their job."""

import html

from mortdask.conventions import COORDINATES
from mortdask.errors import IncompleteError
from mortdask.results.book.value import BookQuestions
from mortdask.results.methods.backtests import BacktestMethods
from mortdask.results.methods.fit_tables import FitMethods
from mortdask.results.methods.life_tables import LifeTableMethods
from mortdask.results.methods.queries import QueryMethods
from mortdask.results.methods.status import StatusMethods
from mortdask.results.reading import steady


class Results(
    QueryMethods, LifeTableMethods, FitMethods, BacktestMethods, StatusMethods, BookQuestions
):
    """A store, read only. It follows the store as that grows.

    Results that failed or are unfinished are left out with a warning, and raise `IncompleteError`
    if no others are selected. Tables carry their remarks in `attrs["notes"]`. These arguments mean
    the same in every method:

    Args:
        population: A name or a list; by default all.
        sex: Likewise.
        model: Likewise, by its label in the job.
        scenario: Likewise.
        year: A number, a list, or a range that includes its end, such as "2030:2050".
        age: Likewise, or "all"; by default the kept ages.
        cohort: Birth years, in place of `year`.
        measure: A name from `mortdask measures`; by default life expectancy.
        options: A measure's own, such as `interest`.
        across: Take the mean over populations or sexes draw by draw, or mix the models.
        weights: For `across`: "equal" (the default), "backtest", a file or a mapping; or
            "exposure", which pools the death rates at each age and takes the measure of those.
        workers: Local workers, GPUs or batch jobs to compute on, as for `run`.
        scheduler: The address of a running dask scheduler.
        backend: "auto", "cpu" or "gpu".
        cluster: A cluster profile, or a dictionary of its keys.

    >>> results = mortdask.open("quickstart.zarr")
    >>> results.names("sex")
    ['female', 'male']
    """

    @steady
    def _overview(self) -> dict[str, str]:
        """Return the names in the store, the measures that it keeps, and its forecasts' states."""
        state_counts = self.status()["state"].value_counts()
        facts = {coordinate: ", ".join(self.names(coordinate)) for coordinate in COORDINATES}
        facts["kept"] = ", ".join(self.manifest.settings["output"]["measures"])
        facts["forecasts"] = ", ".join(f"{count} {state}" for state, count in state_counts.items())
        return facts

    def __repr__(self) -> str:
        lines = [f"<mortdask.Results {self.store.location}>"]
        for heading, text in self._overview().items():
            lines.append(f"  {heading + ':':12}{text}")
        return "\n".join(lines)

    @steady
    def _repr_html_(self) -> str:
        """Return what a notebook shows: the overview, and the headline table if there is one."""
        try:
            table = self.headline().to_html(index=False, max_rows=20, float_format="{:.2f}".format)
        except IncompleteError:
            table = ""  # No forecast can be read yet, and the overview shows their states.
        return f"<pre>{html.escape(repr(self))}</pre>{table}"
