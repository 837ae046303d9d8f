"""The commands pass their flags on, and say what is wrong with them."""

import io

import pandas as pd
import pytest

import mortdask
from mortdask.measures.catalogue import CATALOGUE
from tests.support import cli, job, write_job


def table_of(done):
    return pd.read_csv(io.StringIO(done.stdout))


def test_the_version_is_the_packages():
    assert cli("--version").stdout == f"mortdask {mortdask.__version__}\n"


def test_every_measure_and_model_is_listed():
    assert table_of(cli("measures", "--format", "csv"))["measure"].tolist() == list(CATALOGUE)
    assert table_of(cli("models", "--format", "csv"))["model"].tolist() == mortdask.model_names()


def test_a_backtests_dry_run_counts_a_fit_for_each_origin_and_writes_nothing(tmp_path):
    tables = job(backtest={"origins": [1995, 2000], "horizon": 5})
    path = write_job(tmp_path / "job.toml", tables)
    assert "(2 fits, 2 forecasts" in cli("backtest", path, "--dry-run").stdout
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--quantile", "high"], "expected quantiles such as 0.995, not 'high'"),
        (["--matrix", "central"], "--matrix needs --out"),
        (["--show", "fitted", "--quantile", "0.9"], "--quantile has no meaning with --show fitted"),
        (["--show", "parameters", "--above", "0"], "--above has no meaning with --show parameters"),
    ],
)
def test_a_flag_that_cannot_be_heeded_ends_a_query_with_status_2(results, flags, message):
    done = cli("query", results.store.location, *flags)
    assert done.exit_code == 2
    assert message in done.stderr


def test_each_sex_takes_the_base_table_that_is_named_for_it(results, tmp_path):
    (tmp_path / "book.csv").write_text("sex,age,amount,term\nfemale,70,1,2\nmale,70,1,2\n")
    flags = ["--year", 2020, "--interest", 0, "--base-year", 2020, "--scale", 0, "--by", "sex"]
    for sex, name, level in (("female", "first", 0.01), ("male", "second", 0.02)):
        rows = "".join(f"{age},{level * 1.1 ** (age - 70)}\n" for age in range(60, 101))
        (tmp_path / f"{name}.csv").write_text(f"age,qx\n{rows}")
        flags += ["--base-table", f"{sex}={tmp_path / name}.csv"]
    command = ["value", results.store.location, tmp_path / "book.csv", *flags]
    assert table_of(cli(*command, "--format", "csv"))["central"].tolist() == pytest.approx(
        [1.99, 1.98]
    )
    assert "before each file" in cli(*command, "--base-table", tmp_path / "first.csv").stderr
