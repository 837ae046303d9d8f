"""`mortdask value`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from mortdask.cli.hints import valuation_hints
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
from mortdask.cli.results import Store, Texts, in_panel, levels_of
from mortdask.conventions import DEFAULT_REFITS
from mortdask.errors import InputError

_STATISTICS, _CAPITAL, _TABLES = "Statistics", "One-year capital", "Your own mortality"
Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="What a file does not say: columns.amount=Pension, labels.1=male, decimal=, and so "
        "on. After book:, curve:, base_table:, scale: or FILE: it is for that file alone.",
    ),
]


def _sources(texts: list[str] | None) -> Any:
    """Files, each as `FILE` or `SEX=FILE`; or one number."""
    if not texts:
        return None
    with suppress(ValueError):
        return float(",".join(texts))
    pairs = [text.partition("=") for text in texts]
    named = {sex: file for sex, _, file in pairs if sex in ("female", "male", "total")}
    if named and len(named) < len(texts):
        raise InputError("name a different sex before each file, as in male=FILE, or before none")
    return named or texts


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
    given = dict(locals())
    for name in ("store", "what", "form", "out", "quantile", "hint"):
        del given[name]
    from mortdask.execution.graph import Observer
    from mortdask.results.computing import observed_by
    from mortdask.results.results import Results

    given |= {"quantiles": levels_of(quantile) or (), "shortfall": levels_of(shortfall) or ()}
    given |= {"base_table": _sources(base_table), "scale": _sources(scale)}
    given |= {"by": by and ",".join(by), "show": what, "hints": valuation_hints(hint or [])}
    with progress_bar() as advance, observed_by(Observer(say, advance)):
        frame = Results(store).value(**given)
    show(frame, form, out)
