"""`mortdask query` prints every table, writes nothing to the store, and refuses clearly."""

import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from mortdask.store.shards import DrawArray
from tests.results.asking import ask
from tests.support import ROOT, cli, contents, start

COLUMNS = (
    "population,sex,model,scenario,measure,year,age,central,mean,sd,q0.025,q0.1,q0.5,q0.9,q0.975"
)


def test_a_summary_query_has_the_fixed_columns_and_reads_no_draws(results, monkeypatch):
    monkeypatch.setattr(DrawArray, "read_into", None)
    flags = "--sex F --model lc --scenario same,solvency --year 2030:2050:10 --age 0 --age 65"
    done = ask(results, *flags.split(), "--format", "csv")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert done.stdout.startswith(COLUMNS + "\n")
    assert len(table) == 12
    assert set(table["year"]) == {2030, 2040, 2050}


@pytest.mark.parametrize(
    ("what", "expected"),
    [
        ("parameters", "k1"),
        ("diagnostics", "phillips_perron_p"),
        ("observed", "1900"),
        ("fitted", "residuals"),
        ("errors", "holdout"),
        ("life-table", "Tx"),
        ("arriaga", "contribution"),
        ("bands", "available"),
    ],
)
def test_every_table_is_one_command_and_none_writes(results, what, expected):
    before = contents(results.store.location)
    done = ask(results, "--show", what, "--sex", "male", "--model", "lc", "--format", "json")
    assert expected in done.stdout
    assert json.loads(done.stdout)[0]["sex"] == "male"
    assert contents(results.store.location) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "lcc"], "Valid: lc, differences"),
        (["--year", 2200], "has no year 2200; it holds 2011-2070"),
        (["--year", "2050:2030"], "empty"),
        (["--year", "soon"], "expected a whole year"),
        (["--age", 150], "has no age 150"),
        (["--quantile", 99.5], "from 0 to 1"),
        (["--versus", "basline"], "Did you mean 'baseline'"),
        (["--show", "parameters", "--age", 5], "--age has no meaning"),
        (["--show", "observed", "--year", 1800], "empty"),
        (["--out", "table.doc"], "file ending"),
    ],
)
def test_a_wrong_query_is_a_clear_error(results, arguments, message):
    done = ask(results, *arguments)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


def test_a_path_that_is_not_a_store_is_refused(tmp_path):
    for command in ("query", "status", "report"):
        assert "not a mortdask store" in cli(command, tmp_path / "absent").stderr


def test_closing_the_pipe_early_is_no_error(results):
    process = start("query", results.store.location, "--format", "csv")
    assert process.stdout.readline().startswith("population")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mortdask", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "query" in done.stdout
    assert not imported & {"dask", "xarray", "numpy"}
