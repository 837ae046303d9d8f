"""Each hint reaches the file that it is meant for, and no heading runs as a formula."""

import io
import re
import shlex

import openpyxl
import pandas as pd
import pytest

import mortdask
from mortdask.cli.hints import valuation_hints
from mortdask.valuation.file_hints import HintedFile, share_out
from tests.support import cli

TEXTS = {
    "book": "sex;Alter;Rente;status\n1;65;1.200;paid\n2;70;800;paid\n",
    "curve": "Laufzeit,rate\n1,0.03\n150,0.03\n",
    "base_table": "Years of life;q\n65;0,01\n66;0,02\n",
}


@pytest.fixture
def files(tmp_path):
    for kind, text in TEXTS.items():
        (tmp_path / f"{kind}.csv").write_text(text)
    return [HintedFile(kind, tmp_path / f"{kind}.csv") for kind in TEXTS]


@pytest.mark.parametrize(
    ("hint", "kinds"),
    [
        ("columns.amount=Rente", ["book"]),
        ("columns.maturity=Laufzeit", ["curve"]),
        ("columns.age=Alter", ["book"]),
        ("columns.age=Years of life", ["base_table"]),
        ("decimal=,", ["book", "base_table"]),
        ("labels.1=male", ["book"]),
        ("where.status=paid", ["book"]),
        ("cells=A1:C3", ["book"]),
        ("quantity=forward", ["curve"]),
        ("quantity=px", ["base_table"]),
        ("scale=1000", ["base_table"]),
        ("sex=male", ["base_table"]),
        ("curve:cells=A1:B3", ["curve"]),
        ("base_table.csv:decimal=,", ["base_table"]),
    ],
)
def test_a_hint_goes_to_the_files_that_need_it(files, hint, kinds):
    share_out(valuation_hints([hint]), files)
    assert [file.kind for file in files if file.hints] == kinds


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        (["scale=100"], "--set curve:scale=100 or --set base_table:scale=100"),
        (["scale:decimal=,"], "no effect"),
        (["quantity=cumulative"], "no effect without a file as `scale`"),
        (["cruve.csv:decimal=,"], "Did you mean 'curve.csv'"),
        (["decimals=,"], "Did you mean 'decimal'"),
        (["columns.amont=Rente"], "Did you mean 'amount'"),
        (["decimal=,", "decimal=."], "contradicts"),
    ],
)
def test_a_hint_without_a_clear_use_is_refused(files, hints, cause):
    with pytest.raises(mortdask.InputError, match=cause):
        share_out(valuation_hints(hints), files)


ASKED = {"year": 2015, "model": "ensemble", "scenario": "baseline"}
BOOK = pd.DataFrame({"sex": ["male", "female"], "age": [65, 70], "amount": [1200, 800]})


def test_the_command_values_hinted_files_as_their_plain_forms(store, files):
    hints = "columns.amount=Rente labels.1=male labels.2=female decimal=, columns.maturity=A"
    done = cli(
        *(
            "value",
            store.store.location,
            files[0].source,
            "--curve",
            files[1].source,
            "--year",
            2015,
        ),
        *("--model", "ensemble", "--scenario", "baseline", "--format", "csv"),
        *(f"--set={hint}" for hint in hints.split()),
    )
    assert done.exit_code == 0, done.stderr
    expected = store.value(BOOK, interest=0.03, **ASKED)["central"][0]
    assert pd.read_csv(io.StringIO(done.stdout))["central"][0] == pytest.approx(expected)


def test_each_base_table_may_have_hints_of_its_own(store, tmp_path):
    ages = pd.Series(range(60, 121))
    men = pd.DataFrame({"age": ages, "qx": (0.008 * 1.1 ** (ages - 60)).clip(upper=1)})
    women = men.assign(qx=(0.005 * 1.1 ** (ages - 60)).clip(upper=1))
    men.to_csv(tmp_path / "one.csv", index=False)
    pd.DataFrame({"age": ages, "v": 1 - women["qx"]}).to_csv(tmp_path / "two.csv", index=False)
    basis = {"year": 2015, "interest": 0.03, "base_year": 2015, "scale": 0}
    expected = store.value(BOOK, base_table={"male": men, "female": women}, **basis)
    hints = {"one.csv": {"sex": "male"}, "two.csv": {"sex": "female", "quantity": "px"}}
    tables = [tmp_path / "one.csv", tmp_path / "two.csv"]
    hinted = store.value(BOOK, base_table=tables, hints=hints, **basis)
    assert hinted["central"][0] == pytest.approx(expected["central"][0])


def rows_of(header, row):
    return header + "".join(row.format(age) for age in range(60, 121))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("base_table", rows_of("age,sex,qx\n", "{},H1,0.05\n")),
        ("base_table", rows_of("age,qx\n", "{},0.05\n") + "121,closed\n"),
        ("base_table", "age\tlx\n" + "".join(f"{60 + n}\t{99 * 0.96**n:.3f}\n" for n in range(61))),
        ("scale", rows_of("age,sex,improvement\n", "{},H1,0.01\n")),
    ],
)
def test_the_advice_for_a_table_names_it_and_works_when_filled_in(store, tmp_path, kind, text):
    path = tmp_path / "table.csv"
    path.write_text(text)
    table = pd.DataFrame({"age": range(60, 121), "qx": 0.05})
    basis = {"year": 2015, "interest": 0.03, "base_year": 2015, "base_table": table, "scale": 0}
    basis[kind] = path
    with pytest.raises(mortdask.InputError, match=f"--set '?{kind}:") as caught:
        store.value(BOOK[:1], **basis)
    hint = shlex.split(re.search(r"--set ('.*?'|\S*)", str(caught.value))[1])[0]
    hint = hint.replace("H1=MEANING", "H1=male").replace("closed=MEANING", "closed=")
    assert store.value(BOOK[:1], hints=valuation_hints([hint]), **basis)["central"][0] > 1200


def test_a_base_year_of_0_is_refused(store):
    with pytest.raises(mortdask.InputError, match="base year"):
        store.value(BOOK, interest=0.03, base_table="table.csv", base_year=0, **ASKED)


def test_no_heading_is_written_as_a_formula(tmp_path):
    table = pd.DataFrame({"=2+2": ["@a"], "mean": [-1.5]})
    mortdask.export(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "'=2+2,mean\n'@a,-1.5\n"
    mortdask.export(table, tmp_path / "out.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=2+2", "s")
