"""The same rates are read from any format and way of saving, and a bad file is refused."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import mortdask
from tests.support import counts, gompertz

CLEAN = counts().query("year > 2007").assign(population="São Tomé").round(2)
RATES = (CLEAN["deaths"] / CLEAN["exposure"]).to_numpy()
TEXT = CLEAN.to_csv(index=False)
MATRIX = gompertz(range(2000, 2004)).pivot(index="age", columns="year", values="mx") / 3


def rates(source, **hints):
    return mortdask.read(source, **hints)["mx"].values.ravel()


@settings(max_examples=20)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", "."), ("\t", ",")]),
    ending=st.sampled_from(["\n", "\r\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    sexes=st.sampled_from([("F", "M"), ("Women", "Men"), ("FEMALE", "male")]),
    top=st.sampled_from(["100", "100+", "100 and over"]),
    columns=st.permutations(list(CLEAN)),
    framing=st.sampled_from([("", ""), ("Mortality by age\n\n", "\nSource: a register\n")]),
)
def test_any_way_of_saving_gives_the_same_rates(
    tmp_path_factory, encoding, style, ending, case, sexes, top, columns, framing
):
    frame = CLEAN.assign(
        sex=CLEAN["sex"].map(dict(zip(("female", "male"), sexes, strict=True))),
        age=CLEAN["age"].astype(str).replace({"0": "<1", "100": top}),
    )
    text = (
        frame[columns]
        .rename(columns=case)
        .to_csv(index=False, sep=style[0], decimal=style[1], lineterminator="\n")
    )
    path = tmp_path_factory.mktemp("a földer") / "my data.csv"
    path.write_bytes((framing[0] + text + framing[1]).replace("\n", ending).encode(encoding))
    data = mortdask.read(path)
    assert data["population"].item() == "São Tomé"
    assert np.allclose(data["mx"].values.ravel(), RATES)


@pytest.mark.parametrize("encoding", ["utf-32", "utf-16-le", "utf-16-be"])
def test_a_wide_encoding_is_known_with_or_without_its_mark(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes(TEXT.encode(encoding))
    assert np.allclose(rates(tmp_path / "a.csv"), RATES)


def _write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(CLEAN), *CLEAN.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


WRITERS = {
    "a.xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2),
    "a.xls": _write_xls,
    "a.parquet": CLEAN.to_parquet,
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "thousands.csv": lambda path: CLEAN.assign(
        exposure=CLEAN["exposure"].map("{:,.2f}".format)
    ).to_csv(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_rates(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.allclose(rates(tmp_path / name), RATES)


def test_a_workbook_that_is_cut_off_is_refused(tmp_path):
    path = tmp_path / "a.xls"
    _write_xls(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(mortdask.InputError, match="cannot be read as an Excel workbook"):
        mortdask.read(path)


def test_pandas_and_xarray_objects_give_the_same_rates():
    assert np.allclose(rates(CLEAN), RATES)
    assert np.allclose(rates(mortdask.read(CLEAN)), RATES)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_in_either_orientation_needs_its_quantity(tmp_path, transposed):
    path = tmp_path / "table.csv"
    matrix = MATRIX.T if transposed else MATRIX
    (1000 * matrix).to_csv(path)
    assert np.allclose(
        rates(path, quantity="mx", scale=1000, sex="male"), MATRIX.T.to_numpy().ravel()
    )
    with pytest.raises(mortdask.InputError, match="mx or qx"):
        mortdask.read(path)


def test_columns_can_be_named():
    renamed = CLEAN.rename(columns={"deaths": "v1", "exposure": "v2"})
    assert np.allclose(rates(renamed, columns={"deaths": "v1", "exposure": "v2"}), RATES)


@pytest.mark.parametrize("mark", [".", "..", ":", "NA"])
def test_missing_marks_stay_missing(tmp_path, mark):
    CLEAN.assign(deaths=CLEAN["deaths"].where(CLEAN["age"] != 7)).to_csv(
        tmp_path / "a.csv", index=False, na_rep=mark
    )
    assert np.array_equal(np.isnan(rates(tmp_path / "a.csv")), CLEAN["age"] == 7)


def test_hmd_text_gives_its_population_and_the_middles_of_its_periods(tmp_path):
    rows = [
        f"CA {year}-{year + 4} {age} 0.01 0.02 0.015"
        for year in (1990, 1995)
        for age in ("0", "1-4", "5-9", "10+")
    ]
    (tmp_path / "Mx_5x5.txt").write_text("\n".join(["PopName Year Age Female Male Total", *rows]))
    data = mortdask.read(tmp_path)
    assert (data["population"].item(), data["year"].values.tolist()) == ("CA", [1992, 1997])
    assert data["width"][0, 0].values.tolist() == [1, 4, 5, np.inf]


def _xtbml(prologue="", name="2000 table, Male"):
    cells = "".join(f'<Y t="{age}">{0.01 + age / 1000}</Y>' for age in range(60, 100))
    return (
        f'<?xml version="1.0"?>{prologue}<XTbML>'
        f"<ContentClassification><TableName>{name}</TableName></ContentClassification>"
        "<Table><MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>"
        f"<Values><Axis>{cells}</Axis></Values></Table></XTbML>"
    )


def test_an_xtbml_table_gives_its_sex_year_and_q(tmp_path):
    (tmp_path / "t1.xml").write_text(_xtbml())
    row = mortdask.life_table(tmp_path / "t1.xml").iloc[5]
    assert (row["sex"], row["year"], row["age"]) == ("male", 2000, 65)
    assert row["qx"] == pytest.approx(0.075)


LINES = TEXT.splitlines()
REFUSED = {
    "web page": "<!DOCTYPE html><html><body>Please log in</body></html>",
    "without exposures": CLEAN.drop(columns="exposure").to_csv(index=False),
    "duplicates": "\n".join([*LINES, LINES[1]]),
    "conflicts with": "\n".join([*LINES, LINES[1] + "1"]),
    "negative": CLEAN.assign(deaths=-1).to_csv(index=False),
    "at most 1": gompertz().rename(columns={"mx": "qx"}).assign(qx=1.2).to_csv(index=False),
    "is a date": TEXT.replace(",2008,1,", ",2008,01-Apr,"),
    "cut off": "\n".join(LINES[:-40]),
    "life expectancies only": gompertz().rename(columns={"mx": "ex"}).to_csv(index=False),
    "not a number": "\n".join([*LINES[:5], LINES[5] + "x", *LINES[6:]]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_file_row_and_cause(tmp_path, cause):
    (tmp_path / "table.csv").write_text(REFUSED[cause], encoding="utf-8")
    with pytest.raises(mortdask.InputError, match=rf"table\.csv, row \d+.*{cause}"):
        mortdask.read(tmp_path / "table.csv")


def test_two_spellings_of_one_population_are_refused():
    with pytest.raises(mortdask.InputError, match="differ only in spelling"):
        mortdask.read(CLEAN.assign(population=np.where(CLEAN["year"] > 2008, "USA", "usa")))


def test_xml_entities_are_not_expanded(tmp_path):
    (tmp_path / "t.xml").write_text(
        _xtbml('<!DOCTYPE XTbML [<!ENTITY name "2000 Male">]>', "&name;")
    )
    with pytest.raises(mortdask.InputError, match=r"(?i)entit"):
        mortdask.read(tmp_path / "t.xml")


@pytest.mark.parametrize("name", ["a.zip", "a.csv.gz"])
def test_unzipped_content_has_a_limit(tmp_path, name):
    blank = b" " * (40 * 2**20)  # Any file may unpack to 32 MiB.
    if name == "a.zip":
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", blank)
    else:
        (tmp_path / name).write_bytes(gzip.compress(blank))
    with pytest.raises(mortdask.InputError, match="limit"):
        mortdask.read(tmp_path / name)


def test_the_sample_is_small_and_holds_the_published_life_expectancies():
    folder = mortdask.data.reading._SAMPLE_FOLDER
    assert sum(path.stat().st_size for path in folder.glob("*.*")) < 400_000
    tables = mortdask.life_table("sample", sexes="male", years=2000).query("age == 0")
    assert pd.Series(tables["ex"].to_numpy(), tables["population"]).to_dict() == pytest.approx(
        {"JPN": 77.72, "USA": 74.03}, abs=0.03
    )
