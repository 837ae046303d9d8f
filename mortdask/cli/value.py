"""`mortdask value`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from mortdask.cli.hints import valuation_hints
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
from mortdask.defaults import DEFAULT_REFITS
from mortdask.errors import InputError

# The headings under which `--help` lists the options.
_STATISTICS = "Statistics"
_CAPITAL = "One-year capital"
_TABLES = "Your own mortality"
Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="What a file does not say: columns.amount=Pension, labels.1=male, decimal=, and so "
        "on. After book:, curve:, base_table:, scale: or FILE: it is for that file alone.",
    ),
]


def _sources(texts: Texts) -> float | dict[str, str] | list[str] | None:
    """Return what `--base-table` or `--scale` gave: one number, a file for each sex, or files."""
    if not texts:
        return None
    with suppress(ValueError):  # What is no number is a file.
        return float(",".join(texts))
    by_sex = {}
    for text in texts:
        sex, _, file = text.partition("=")
        if sex in ("female", "male", "total"):
            by_sex[sex] = file
    if by_sex and len(by_sex) < len(texts):
        raise InputError("name a different sex before each file, as in male=FILE, or before none")
    return by_sex or texts


def value(
    store: Store,
    book: Annotated[Path, typer.Argument(help="A row for each life: CSV, Excel or Parquet.")],
    year: Annotated[int, typer.Option(help="Value on 1 January of this year.")],
    interest: Annotated[float | None, typer.Option(help="A flat rate: 0.03 is 3%.")] = None,
    curve: Annotated[Path | None, typer.Option(help="Spot rates by maturity.")] = None,
    curve_column: Annotated[str | None, typer.Option(help="The curve's heading.")] = None,
    population: Annotated[Texts, many("The population of a book that names none.")] = None,
    model: Annotated[Texts, many("Models' labels.")] = None,
    scenario: Annotated[Texts, many("Scenarios.")] = None,
    by: Annotated[Texts, many("Columns of the book to split it by.")] = None,
    what: Annotated[str, typer.Option("--show", help="summary, cash-flows or draws.")] = "summary",
    quantile: Annotated[Texts, in_panel("Further quantiles, such as 0.995.", _STATISTICS)] = None,
    shortfall: Annotated[Texts, in_panel("Levels of expected shortfall.", _STATISTICS)] = None,
    above: Annotated[float | None, in_panel("Add the chance of more.", _STATISTICS)] = None,
    below: Annotated[float | None, in_panel("Add the chance of less.", _STATISTICS)] = None,
    standard_error: Annotated[
        bool, in_panel("Add Monte Carlo standard errors.", _STATISTICS, "--standard-error")
    ] = False,
    versus: Annotated[str | None, in_panel("Subtract this scenario or model.", _STATISTICS)] = None,
    lives: Annotated[bool, in_panel("Also simulate who dies.", _STATISTICS, "--lives")] = False,
    one_year: Annotated[
        bool, in_panel("Refit to simulated next years.", _CAPITAL, "--one-year")
    ] = False,
    refits: Annotated[
        int, in_panel(f"How many; {DEFAULT_REFITS} by default.", _CAPITAL)
    ] = DEFAULT_REFITS,
    save: Annotated[bool, in_panel("Keep their values in the store.", _CAPITAL, "--save")] = False,
    base_table: Annotated[Texts, in_panel("q by age: FILE, or SEX=FILE for each.", _TABLES)] = None,
    base_year: Annotated[int | None, in_panel("The year that it describes.", _TABLES)] = None,
    base_column: Annotated[str | None, in_panel("Words of its heading.", _TABLES)] = None,
    scale: Annotated[
        Texts, in_panel("Improve it by these files or this rate, not by the draws.", _TABLES)
    ] = None,
    hint: Hints = None,
    form: FormatOption = Format.table,
    out: OutOption = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: Backend = None,
    cluster: Cluster = None,
) -> None:
    """Value a book of lives, and its longevity capital."""
    from mortdask.results.results import Results

    with progress_of_queries():
        frame = Results(store).value(
            book,
            year=year,
            interest=interest,
            curve=curve,
            curve_column=curve_column,
            population=population,
            model=model,
            scenario=scenario,
            by=joined(by),
            show=cast(Any, what),
            quantiles=levels_of(quantile),
            shortfall=levels_of(shortfall),
            above=above,
            below=below,
            standard_error=standard_error,
            versus=versus,
            lives=lives,
            one_year=one_year,
            refits=refits,
            save=save,
            base_table=_sources(base_table),
            base_year=base_year,
            base_column=base_column,
            scale=_sources(scale),
            hints=valuation_hints(hint or []),
            workers=workers,
            scheduler=scheduler,
            backend=backend,
            cluster=cluster,
        )
    show(frame, form, out)
