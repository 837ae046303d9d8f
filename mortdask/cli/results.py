"""Commands that read a store."""

from enum import StrEnum
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

from mortdask.cli.output import (
    Backend,
    Cluster,
    Format,
    FormatOption,
    OutOption,
    Scheduler,
    Workers,
    many,
    progress_bar,
    say,
    show,
)
from mortdask.errors import InputError

Store = Annotated[str, typer.Argument(help="A store: a folder or an fsspec URL.")]
Texts = list[str] | None


class Show(StrEnum):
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


def in_panel(text: str, panel: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


def _statistic(text: str, *names: str) -> Any:
    return in_panel(text, "Statistics", *names)


def _of_measure(text: str) -> Any:
    return in_panel(text, "Options of measures")


def levels_of(texts: Texts) -> list[float] | None:
    try:
        return [float(part) for text in texts or () for part in text.split(",")] or None
    except ValueError:
        raise InputError(
            f"expected quantiles such as 0.995, not '{','.join(texts or ())}'"
        ) from None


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
    given = {
        k: v
        for k, v in locals().items()
        if k not in ("store", "what", "form", "out", "quantile", "matrix")
    }
    from mortdask.execution.graph import Observer
    from mortdask.measures.schedule import MeasureOptions
    from mortdask.results.computing import observed_by
    from mortdask.results.results import Results

    if matrix and not out:
        raise InputError("--matrix needs --out, a file that ends in .xlsx, .xml or .csv")
    given |= {"quantiles": levels_of(quantile), "measure": measure and ",".join(measure)}
    given = {key: value for key, value in given.items() if value is not None and value is not False}
    method = getattr(
        Results(store), {Show.summary: "query", Show.draws: "draw_table"}.get(what, what.name)
    )
    taken = {*signature(method).parameters}
    if "options" in taken:
        taken |= {*MeasureOptions.model_fields}
    if idle := given.keys() - taken:
        flag = min(idle).replace("_", "-").replace("quantiles", "quantile")
        raise InputError(f"--{flag} has no meaning with --show {what}")
    with progress_bar() as advance, observed_by(Observer(say, advance)):
        frame = method(**given)
    show(frame, form, out, matrix=matrix)


def status(
    store: Store,
    verify: Annotated[bool, typer.Option("--verify", help="Check every checksum.")] = False,
    warnings: Annotated[bool, typer.Option("--warnings", help="List the stored warnings.")] = False,
    notes: Annotated[bool, typer.Option("--notes", help="List the routine notes.")] = False,
    form: FormatOption = Format.table,
) -> None:
    """Show done, failed, pending and damaged work. Exit status 1 means failed or damaged."""
    import pandas as pd

    from mortdask.results.results import Results

    results = Results(store)
    frame = results.status(verify=verify)
    remarks = []
    if warnings:
        remarks.append(results.warnings())
    if notes:
        remarks.append(results.notes())
    show(pd.concat(remarks, ignore_index=True) if remarks else frame, form)
    say(", ".join(f"{count} {state}" for state, count in frame["state"].value_counts().items()))
    raise typer.Exit(int(frame["state"].isin(["failed", "damaged"]).any()))


def report(
    store: Store,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    book: Annotated[Path | None, typer.Option(help="A book of lives to value in it.")] = None,
    year: Annotated[int | None, typer.Option(help="The year of that valuation.")] = None,
    interest: Annotated[float | None, typer.Option(help="Its flat rate: 0.03 is 3%.")] = None,
    curve: Annotated[Path | None, typer.Option(help="Or its spot rates by maturity.")] = None,
    curve_column: Annotated[str | None, typer.Option(help="The curve's heading.")] = None,
) -> None:
    """Write one self-contained HTML page of a store's results."""
    from mortdask.report.page import write_report

    write_report(
        store, out, book=book, year=year, interest=interest, curve=curve, curve_column=curve_column
    )
    say(f"wrote {out}")


def measures(form: FormatOption = Format.table) -> None:
    """List the measures that can be queried."""
    import pandas as pd

    from mortdask.measures.catalogue import CATALOGUE

    rows = [
        (name, m.units, " ".join(m.required + m.optional), m.description)
        for name, m in CATALOGUE.items()
    ]
    show(pd.DataFrame(rows, columns=["measure", "units", "options", "description"]), form)
