"""`mortdask query`."""

from collections.abc import Callable, Collection
from enum import StrEnum
from inspect import signature
from typing import Annotated, Any

import typer

from mortdask.cli.options import (
    Backend,
    Cluster,
    FormatOption,
    OutOption,
    Scheduler,
    Store,
    Texts,
    Workers,
    in_panel,
    joined,
    levels_of,
    many,
)
from mortdask.cli.output import (
    Format,
    progress_of_queries,
    show,
)
from mortdask.errors import InputError


class Show(StrEnum):
    """The tables that a store can give."""

    summary = "summary"
    draws = "draws"
    life_table = "life-table"
    arriaga = "arriaga"
    bands = "bands"
    observed = "observed"
    fitted = "fitted"
    parameters = "parameters"
    diagnostics = "diagnostics"
    errors = "errors"
    scores = "scores"


# The other tables come from the method of `Results` that has their own name.
_METHODS = {Show.summary: "query", Show.draws: "draw_table"}


def _statistic(text: str, *names: str) -> Any:
    return in_panel(text, "Statistics", *names)


def _of_measure(text: str) -> Any:
    return in_panel(text, "Options of measures")


def _given(keywords: dict[str, object]) -> dict[str, object]:
    """Return the keywords whose flags the user gave. A 0 is given, and False is not."""
    return {
        key: value for key, value in keywords.items() if value is not None and value is not False
    }


def _check_all_are_taken(
    keywords: Collection[str], method: Callable[..., object], what: Show
) -> None:
    """Refuse a flag that the method behind `--show` has no keyword for."""
    from mortdask.measures.schedule import MeasureOptions

    taken = set(signature(method).parameters)
    if "options" in taken:
        taken.update(MeasureOptions.model_fields)
    not_taken = sorted(set(keywords) - taken)
    if not not_taken:
        return
    keyword = not_taken[0]
    flag = "quantile" if keyword == "quantiles" else keyword.replace("_", "-")
    raise InputError(f"--{flag} has no meaning with --show {what}")


def query(
    store: Store,
    population: Annotated[Texts, many("Populations.")] = None,
    sex: Annotated[Texts, many("Sexes.")] = None,
    model: Annotated[Texts, many("Models' labels.")] = None,
    scenario: Annotated[Texts, many("Scenarios.")] = None,
    measure: Annotated[Texts, many("By default ex; see `mortdask measures`.")] = None,
    year: Annotated[Texts, many("Years, or a range such as 2030:2050.")] = None,
    age: Annotated[Texts, many("Ages, a range, or all.")] = None,
    cohort: Annotated[Texts, many("Birth years, in place of years.")] = None,
    what: Annotated[Show, typer.Option("--show", help="The table to print.")] = Show.summary,
    quantile: Annotated[Texts, _statistic("Further quantiles, such as 0.995.")] = None,
    above: Annotated[float | None, _statistic("Add the probability of exceeding this.")] = None,
    below: Annotated[float | None, _statistic("Add the probability of falling below this.")] = None,
    standard_error: Annotated[
        bool, _statistic("Add Monte Carlo standard errors.", "--standard-error")
    ] = False,
    versus: Annotated[
        str | None, _statistic("Subtract this scenario, model, sex or population.")
    ] = None,
    correct_bias: Annotated[
        bool, _statistic("Subtract the within-sample bias.", "--correct-bias")
    ] = False,
    across: Annotated[str | None, _statistic("Combine each population, sex or model.")] = None,
    weights: Annotated[
        str | None, _statistic("For --across: a file, exposure (to pool rates) or backtest.")
    ] = None,
    basis: Annotated[str | None, _of_measure("period (the default) or cohort.")] = None,
    interest: Annotated[float | None, _of_measure("Of an annuity: 0.023 is 2.3%.")] = None,
    term: Annotated[int | None, _of_measure("The most years of cover.")] = None,
    deferred: Annotated[int | None, _of_measure("Years before an annuity begins.")] = None,
    frequency: Annotated[int | None, _of_measure("Payments a year: 12 is monthly.")] = None,
    second_age: Annotated[int | None, _of_measure("The age of a second life.")] = None,
    second_sex: Annotated[str | None, _of_measure("Its sex; by default the other.")] = None,
    status: Annotated[str | None, _of_measure("Of two lives: joint, last or reversionary.")] = None,
    to_age: Annotated[int | None, _of_measure("The age to survive to.")] = None,
    share: Annotated[
        float | None, _of_measure("The share that has died, for age_quantile.")
    ] = None,
    from_age: Annotated[
        int | None, _of_measure("Where bands, life tables and Arriaga start.")
    ] = None,
    band_width: Annotated[int | None, _of_measure("Years of age in a band.")] = None,
    since: Annotated[int | None, _of_measure("The base year of band_added.")] = None,
    working_ages: Annotated[
        tuple[int, int] | None, _of_measure("For dependency ratios: 20 60.")
    ] = None,
    form: FormatOption = Format.table,
    out: OutOption = None,
    matrix: Annotated[
        str | None,
        typer.Option(
            help="Write this column, such as central or q0.005, by age and year to --out."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: Backend = None,
    cluster: Cluster = None,
) -> None:
    """Print forecasts, or anything else that a store can answer."""
    from mortdask.results.results import Results

    if matrix and not out:
        raise InputError("--matrix needs --out, a file that ends in .xlsx, .xml or .csv")
    selection = {
        "population": population,
        "sex": sex,
        "model": model,
        "scenario": scenario,
        "year": year,
        "age": age,
        "cohort": cohort,
        "measure": joined(measure),
    }
    statistics = {
        "quantiles": levels_of(quantile) or None,
        "above": above,
        "below": below,
        "standard_error": standard_error,
        "versus": versus,
        "correct_bias": correct_bias,
        "across": across,
        "weights": weights,
    }
    of_measure = {
        "basis": basis,
        "interest": interest,
        "term": term,
        "deferred": deferred,
        "frequency": frequency,
        "second_age": second_age,
        "second_sex": second_sex,
        "status": status,
        "to_age": to_age,
        "share": share,
        "from_age": from_age,
        "band_width": band_width,
        "since": since,
        "working_ages": working_ages,
    }
    place = {"workers": workers, "scheduler": scheduler, "backend": backend, "cluster": cluster}
    keywords = _given({**selection, **statistics, **of_measure, **place})

    method = getattr(Results(store), _METHODS.get(what, what.name))
    _check_all_are_taken(keywords, method, what)
    with progress_of_queries():
        frame = method(**keywords)
    show(frame, form, out, matrix)
