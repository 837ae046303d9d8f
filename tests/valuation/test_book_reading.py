"""No cell, row or heading of a book is misunderstood without a word."""

import io
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from mortdask import InputError
from tests.valuation.reading import hint_in, refusal

OPTIONAL = "start_age term escalation count multiplier frequency in_arrears benefit spouse_share"


@pytest.mark.parametrize("column", [*OPTIONAL.split(), "spouse_age", "spouse_sex", "birth_date"])
@pytest.mark.parametrize("error", ["#N/A", "#NV", "#¡REF!", "#ЗНАЧ!", "Err:502", "#####"])
def test_an_error_is_refused_by_its_cell(read, column, error):
    text = f"sex,age,amount,{column}\nmale,50,1000,\nmale,50,1000,{error}\n"
    assert re.search("row 3: .* in cell D3 is a spreadsheet's error", refusal(read, text))


@pytest.mark.parametrize("mark", ["?", "TBC", "unknown", "missing", "x"])
def test_an_unknown_value_takes_no_default_until_a_hint_says_so(read, mark):
    text = f"sex,age,amount,start_age\nmale,50,1000,65\nmale,50,1000,{mark}\n"
    message = refusal(read, text)
    assert f"row 3: start_age '{mark}'" in message
    assert read(text, hint_in(message).removesuffix("MEANING")).book.deferred.tolist() == [15, 0]


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "<NA>", "N/A"])
def test_a_life_without_a_spouse_may_say_so_in_the_usual_ways(read, mark):
    text = (
        "sex,age,amount,spouse_sex,spouse_age,spouse_share,remark\n"
        f"male,65,1000,female,60,0.5,#N/A\nmale,65,1000,{mark},{mark},{mark},\n"
    )
    assert read(text).book.spouse_share.tolist() == [0.5, 0]


@pytest.mark.parametrize("mark", ["N/A", "n/a", "n.a."])
@pytest.mark.parametrize(
    ("column", "field", "expected", "default"),
    [
        ("term", "term", np.inf, "for life"),
        ("escalation", "escalation", 0, "no escalation"),
        ("start_age", "deferred", 0, "a start now"),
        ("spouse_share", "spouse_share", 0, "nothing for a spouse"),
        ("frequency", "frequency", 1, "1 payment a year"),
    ],
)
def test_not_applicable_takes_the_default_with_a_warning(
    read, mark, column, field, expected, default
):
    text = f"sex,age,amount,{column}\nM,70,1,{mark}\nM,71,5,\nF,72,9,{mark}\n"
    lives = read(text)
    assert getattr(lives.book, field).tolist() == [expected] * 3
    (warning,) = lives.warnings
    assert re.search(f"'{column}' is N/A in 2 of 3 rows.*{default}", warning)
    assert read(text, hint_in(warning)).warnings == []


def test_not_applicable_is_no_amount_and_no_share_of_a_spouse(read):
    assert "no amount" in refusal(read, "sex,age,amount\nM,70,N/A\n")
    text = "sex,age,amount,spouse_sex,spouse_age,spouse_share\nM,70,1,F,65,N/A\n"
    assert "no spouse_share" in refusal(read, text)


@pytest.mark.parametrize(("age", "warnings"), [(40, 0), (65.1, 0), (7, 1)])
def test_a_start_age_of_0_is_a_start_now(read, age, warnings):
    lives = read(f"sex,age,amount,start_age,term\nM,{age},1000,0,45\n")
    assert (lives.book.deferred, lives.book.term) == ([0], [45])
    assert "start_age of 0" in lives.notes[0]
    assert len(lives.warnings) == warnings


HEADER = ["sex", "age", "amount", "start_age"]


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def xlsx(cell):
    """A book on a second sheet, with this XML as its cell D2."""
    workbook, stream = openpyxl.Workbook(), io.BytesIO()
    workbook.active["D2"] = "#REF!"
    sheet = workbook.create_sheet("Members")
    sheet.append(HEADER)
    sheet.append(["male", 50, 1000, 1])
    workbook.save(stream)
    archive = zipfile.ZipFile(stream)
    parts = {name: archive.read(name).decode() for name in archive.namelist()}
    name = "xl/worksheets/sheet2.xml"
    parts[name] = re.sub(r'<c r="D2".*?</c>', cell, parts[name])
    return zipped(parts)


def xls(write):
    workbook, stream = xlwt.Workbook(), io.BytesIO()
    workbook.add_sheet("Notes").row(1).set_cell_error(3, "#REF!")
    sheet = workbook.add_sheet("Members")
    for number, row in enumerate([HEADER, ["male", 50, 1000]]):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    write(sheet.row(1))
    workbook.save(stream)
    return stream.getvalue()


def ods(cell, repeats=1):
    def texts(cells):
        start = '<table:table-cell office:value-type="string"><text:p>'
        return "".join(f"{start}{text}</text:p></table:table-cell>" for text in cells)

    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Members"><table:table-row>{texts(HEADER)}</table:table-row>'
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        f"{texts(['male', 50, 1000])}{cell}</table:table-row>"
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def xlsb_with_error():
    def record(kind, content=b""):
        start = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return start + bytes([len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def relation(kind, target):
        return (
            f'<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats.org/'
            f'officeDocument/2006/relationships/{kind}" Target="{target}"/></Relationships>'
        )

    sheet = record(129) + record(148, struct.pack("<4I", 0, 1, 0, 3)) + record(145)
    for number, row in enumerate([HEADER, ["male", "50", "1000"]]):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        for column, cell in enumerate(row):
            sheet += record(6, struct.pack("<2I", column, 0) + text(cell))
    sheet += record(3, struct.pack("<2IB", 3, 0, 42)) + record(146) + record(130)
    workbook = record(156, struct.pack("<2I", 0, 1) + text("r1") + text("Members"))
    parts = {
        "_rels/.rels": relation("officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": relation("worksheet", "worksheets/sheet1.bin"),
        "xl/workbook.bin": workbook + record(144) + record(157, bytes(26)) + record(132),
        "xl/worksheets/sheet1.bin": sheet,
    }
    return zipped(parts)


ODS_ERROR = (
    '<table:table-cell table:formula="of:=NA()" office:value-type="float" office:value="0" '
    'calcext:value-type="error"><text:p>#N/A</text:p></table:table-cell>'
)
BAD_WORKBOOKS = {
    "xlsx error": (xlsx('<c r="D2" t="e"><f>NA()</f><v>#N/A</v></c>'), "'#N/A' in cell D2"),
    "xlsx error without address": (xlsx('<c t="e"><v>#REF!</v></c>'), "'#REF!' in cell D2"),
    "xlsx no result": (xlsx('<c r="D2"><f>B2+15</f><v /></c>'), "D2 is a formula with no saved"),
    "xlsx shared": (xlsx('<c r="D2"><f t="shared" si="0"/></c>'), "D2 is a formula with no saved"),
    "xlsx placeholder": (xlsx('<c r="D2"><f>B2+15</f><v>0</v></c>'), "D2 is a formula with no"),
    "xls error": (xls(lambda row: row.set_cell_error(3, 42)), "'#N/A' in cell D2"),
    "xls no result": (xls(lambda row: row.write(3, xlwt.Formula("B2+15"))), "D2 is a formula"),
    "xlsb error": (xlsb_with_error(), "'#N/A' in cell D2"),
    "ods error": (ods(ODS_ERROR, repeats=3), r"'#N/A' in cell D2 .*\(2 more"),
    "ods no result": (ods('<table:table-cell table:formula="of:=65"/>'), "D2 is a formula"),
}


@pytest.mark.parametrize("case", BAD_WORKBOOKS)
def test_a_workbooks_cell_without_a_value_is_refused(read, case):
    content, cause = BAD_WORKBOOKS[case]
    assert re.search(f"sheet 'Members', row 2: start_age .*{cause}", refusal(read, content))


def test_a_formula_counts_as_its_saved_result(read):
    assert read(xlsx('<c r="D2"><f>B2+15</f><v>65</v></c>')).book.deferred == [15]
    assert read(xlsx('<c r="D2" t="str"><f>""</f><v></v></c>')).book.deferred == [0]
    assert read(xls(lambda row: row.write(3, xlwt.Formula('IF(B2>0;"";65)')))).book.deferred == [0]


def test_an_error_repeated_without_end_is_refused(read, monkeypatch):
    monkeypatch.setattr("mortdask.data.containers.grid.MAX_CELLS", 1000)
    cell = '<table:table-cell table:formula="of:=65" table:number-columns-repeated="9000"/>'
    assert "the limit" in refusal(read, ods(cell))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_quoted_line_break_stays_in_its_cell(read, separator):
    rows = [
        "sex|address|age|amount",
        *["male|x|65|1"] * 600,
        'male|"1, ""A"" St\r\n\nFlat; 2"|66|2',
    ]
    text = "\n".join([*rows, "female|y|67|3"]).replace("|", separator)
    lives = read(text, by=["address"])
    assert lives.book.age[-2:].tolist() == [66, 67]
    assert lives.book.rows[-2:].tolist() == [602, 605]
    assert lives.labels["address"][-2] == '1, "A" St  Flat; 2'


def test_ditto_marks_swallow_no_row(read):
    text = 'sex,age,amount,town\nmale,65,1,Leeds\nmale,66,2,"\nmale,67,3,"\n'
    assert read(text).book.age.tolist() == [65, 66, 67]


@pytest.mark.parametrize(
    ("heading", "cell", "column", "field", "expected"),
    [
        ("escalation_rate", "0.02", "escalation", "escalation", 0.02),
        ("Pension increase (%)", "2", "escalation", "escalation", 0.02),
        ("retirement_age", "65", "start_age", "deferred", 15),
        ("NRA", "65", "start_age", "deferred", 15),
        ("Term (years)", "10", "term", "term", 10),
        ("trem", "10", "term", "term", 10),
        ("Payments per year", "12", "frequency", "frequency", 12),
        ("No. of lives", "3", "count", "count", 3),
        ("mortality_factor", "1.2", "multiplier", "multiplier", 1.2),
    ],
)
def test_a_synonym_gets_a_warning_with_its_hint(read, heading, cell, column, field, expected):
    text = f"sex,age,amount,{heading}\nmale,50,1000,{cell}\n"
    (warning,) = read(text).warnings
    assert f"Did you mean {column}?" in warning
    mapped = read(text, hint_in(warning))
    assert getattr(mapped.book, field) == pytest.approx([expected])
    assert mapped.warnings == read(text, f"columns.{column}=").warnings == []


def test_a_spouses_share_under_another_name_is_named(read):
    text = "sex,age,amount,spouse_sex,spouse_age,spouse_pct\nmale,65,1000,F,60,50\n"
    assert read(text, hint_in(refusal(read, text))).book.spouse_share == [0.5]


def test_a_users_own_columns_raise_no_alarm(read):
    cells = {"account": 7, "county": "Kent", "team": 3, "member": 1, "salary": 9, "index": 0}
    cells |= {"age_band": "60-69", "start_date": "2001-01-01", "product": "Gold", "spouse": "Ann"}
    cells |= {"entry_age": 25, "pension": 5, "name": "A", "service": 30, "type": 2, "year": 2024}
    book = pd.DataFrame([{"sex": "M", "age": 65, "amount": 1} | cells])
    assert read(book.to_csv(index=False)).warnings == []


@pytest.mark.parametrize("cells", [("2", "2.5"), ("2%", "2.5 %"), ("2", "2.5%")])
def test_per_cent_is_applied_once(read, cells):
    lives = read("sex,age,amount,Escalation (%)\nM,65,1,{}\nM,65,1,{}\n".format(*cells))
    assert lives.book.escalation == pytest.approx([0.02, 0.025])
    assert lives.warnings == []


def test_fractions_under_a_heading_in_per_cent_get_a_warning(read):
    text = "sex,age,amount,Escalation (%)\nM,65,1,0.02\n"
    lives = read(text)
    assert lives.book.escalation == [0.02]
    assert read(text, hint_in(lives.warnings[0])).book.escalation == pytest.approx([0.0002])


def test_labels_touch_only_the_columns_where_they_have_a_meaning(read):
    text = "sex,age,amount,count,frequency,in_arrears\n1,2,1,1,1,1\n2,1,2,2,2,0\nM,1,1,1,M,N\n"
    lives = read(text, "labels.1=male", "labels.2=female", "labels.M=monthly", by=["sex"])
    assert lives.labels["sex"].tolist() == ["male", "female", "male"]
    assert lives.book.count.tolist() == lives.book.amount.tolist() == [1, 2, 1]
    assert lives.book.frequency.tolist() == [1, 2, 12]
    assert lives.book.in_arrears.tolist() == [True, False, False]


@pytest.mark.parametrize("meanings", ["F M", "f m", "T F", "female male"])
def test_the_labels_of_sexes_leave_a_flag_alone(read, meanings):
    first, second = meanings.split()
    text = "sex,age,amount,in_arrears\n1,65,1,1\n0,65,1,0\n"
    lives = read(text, f"labels.1={first}", f"labels.0={second}")
    assert lives.book.in_arrears.tolist() == [True, False]


def test_a_flag_takes_only_the_labels_that_say_true_or_false(read):
    text = "sex,age,amount,frequency,in_arrears\nM,65,1,A,A\n"
    assert "neither true nor false" in refusal(read, text, "labels.A=1")
    text = "sex,age,amount,in_arrears\nM,65,1,1\nF,65,1,2\n"
    assert read(text, "labels.1=false", "labels.2=true").book.in_arrears.tolist() == [False, True]


@pytest.mark.parametrize(
    ("hint", "amounts"),
    [
        ("where.sex=male", [10, 20, 70]),
        ("where.sex=m", [10, 20, 70]),
        ("where.sex=1", [10, 20, 70]),
        ("where.sex=female", [40]),
        ("where.plan=1", [10, 20, 40]),
        ("where.grade=M", [10]),
    ],
)
def test_where_matches_sexes_by_meaning_and_numbers_by_value(read, hint, amounts):
    text = "sex,age,amount,plan,grade\nM,65,10,1,M\nmale,65,20,1.0,H\nF,65,40,01,1\n1,65,70,10,1\n"
    labels = ["labels.1=M"] if 70 in amounts else []
    assert read(text, hint, *labels).book.amount.tolist() == amounts


def test_frequencies_may_be_words(read):
    counts = {"Half-yearly": 2, "semi-annual": 2, "six monthly": 2, "Weekly": 52, "jährlich": 1}
    text = "sex,age,amount,frequency\n" + "".join(f"M,65,1,{word}\n" for word in counts)
    assert read(text).book.frequency.tolist() == list(counts.values())
    assert "labels.biannual=" in refusal(read, f"{text}M,65,1,biannual\n")


@pytest.mark.parametrize(
    ("date", "hints", "age"),
    [
        ("01-Jan-55", [], 70),
        ("01-Jan-03", [], 22),
        ("01-Jan-20", ["century=1900"], 105),
        ("01-Jan-20", ["century=2000"], 5),
        ("02-Jan-25", [], 100 - 1 / 365),
        ("01/02/1955", ["date_order=dmy"], 70 - 31 / 365),
        ("01/02/55", ["date_order=mdy"], 70 - 1 / 365),
        ("55-02-01", [], 70 - 31 / 365),
    ],
)
def test_a_birth_date_is_read_as_it_must_be_meant(read, date, hints, age):
    text = f"sex,birth_date,amount\nM,{date},1\n"
    assert read(text, *hints).book.age == pytest.approx([age])
    if hints:
        assert f"--set {hints[0].partition('=')[0]}=" in refusal(read, text)


def test_a_stated_age_settles_the_century(read):
    text = "sex,dob,age,amount\nM,01-Jan-20,105,1\nM,01-Jan-20,5,1\n"
    assert read(text).book.age.tolist() == [105, 5]


def test_a_lacking_column_is_refused_with_the_hint_that_supplies_it(read):
    text = "Sex,Age,Salary,Annual pension (£)\nM,65,9,1000\n"
    assert read(text, hint_in(refusal(read, text))).book.amount == [1000]


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("sex;age;amount\nM;65;1.200\n", ["decimal=,"]),
        ("sex,age,amount,new\nM,65,7,1200\n", ["columns.amount=new"]),
        ("M,65,1200\n", ["header_rows=0", "columns.sex=A", "columns.age=B", "columns.amount=C"]),
        ("x,,Annual\nsex,age,pension\nM,65,1200\n", ["header_rows=1,2", "columns.sex=A",
         "columns.age=B", "columns.amount=Annual pension"]),
        ("a,b\n,sex,age,amount,amount\n,M,65,1200,3\n,Mean,65,3\n", ["cells=B2:D3"]),
        ("sex,age,amount,Status\nM,65,1200,paid\n?,#N/A,TBC,dead\n", ["where.status=Paid"]),
        ("age,amount\n65,1200\n", ["sex=male"]),
        ("sex,age,amount\n1,65,1200\n", ["labels.1=male", "labels.2=female"]),
    ],
)  # fmt: skip
def test_any_table_can_be_read_with_hints(read, text, hints):
    lives = read(text, *hints)
    assert lives.owners == [("X", "male")]
    assert np.column_stack([lives.book.age, lives.book.amount]).tolist() == [[65, 1200]]


def test_a_row_is_not_filtered_out_by_an_error(read):
    text = "sex,age,amount,status\nM,65,1,paid\nM,65,1,#N/A\n"
    assert "cell D3" in refusal(read, text, "where.status=paid")


@pytest.mark.parametrize(
    "hint", ["labels.1=male", "century=1900", "percent=escalation", "sheets=A", "sex=male"]
)
def test_a_hint_without_effect_is_refused(read, hint):
    assert "no effect" in refusal(read, "sex,age,amount,count\nM,65,1,1\n", hint)


@pytest.mark.parametrize("cell", ["+50%", "+0.5", "+ 50 %", "-25%", "+1"])
@pytest.mark.parametrize("others", [0, 3000])
def test_a_signed_multiplier_is_refused_as_a_loading(read, cell, others):
    text = "sex,age,amount,multiplier\n" + "M,65,1,1.2\n" * others + f"M,65,1,{cell}\n"
    assert "1 + the loading" in refusal(read, text)


def test_a_loading_is_not_taken_for_a_multiplier_without_a_word(read):
    text = "sex,age,amount,Mortality loading\nM,65,1000,50%\n"
    (warning,) = read(text).warnings
    assert "1 + the loading" in warning
    assert "HEADING" in refusal(read, text, hint_in(warning))
    assert "1 + the loading" in read(text, "columns.multiplier=Mortality loading").warnings[0]


def test_an_unusually_high_escalation_gets_the_hint_for_per_cent(read):
    text = "sex,age,amount,escalation\nM,65,1000,0.25\n"
    (warning,) = read(text).warnings
    mended = read(text, hint_in(warning))
    assert (mended.book.escalation.tolist(), mended.warnings) == ([0.0025], [])


@pytest.mark.parametrize(
    ("column", "unusual", "usual"),
    [
        ("escalation", "-0.2", "0.1"),
        ("escalation", "0.15", "15%"),
        ("term", "240", "40"),
        ("term", "2030", ""),
        ("multiplier", "0.012", "0.5"),
        ("multiplier", "15", "4"),
        ("spouse_share", "0.005", "0"),
    ],
)
def test_only_a_size_that_suggests_a_slip_of_units_gets_a_warning(read, column, unusual, usual):
    spouse = ("spouse_sex,spouse_age,", "F,60,") if column == "spouse_share" else ("", "")
    start = f"sex,age,amount,{spouse[0]}{column}\nM,65,1000,{spouse[1]}"
    assert "unusual" in read(f"{start}{unusual}\n").warnings[0]
    assert read(f"{start}{usual}\n").warnings == []


@pytest.mark.parametrize(
    ("column", "word", "meaning"),
    [
        ("spouse_sex", "V", "female"),
        ("spouse_sex", "2", "female"),
        ("frequency", "Q", "quarterly"),
        ("benefit", "Life insurance", "assurance"),
        ("in_arrears", "Advance", "false"),
        ("count", "-", "0"),
        ("escalation", "RPI", "0.03"),
        ("population", "Y", "X"),
    ],
)
def test_a_hint_guesses_no_meaning(read, column, word, meaning):
    text = f"sex,age,amount,{column}\nM,65,1000,{word}\n"
    hint = hint_in(refusal(read, text))
    assert "replace MEANING by" in refusal(read, text, hint)
    assert len(read(text, hint.replace("MEANING", meaning)).book) == 1


def test_groups_may_be_named_by_heading_by_column_or_by_what_was_understood(read):
    text = "Sex,Age,Amount,Pay Scheme,benefit\nM,65,1,old,\nF,70,2,new,Assurance\n"
    lives = read(text, by=["pay_scheme", "sex", "benefit", "population"])
    assert {name: labels.tolist() for name, labels in lives.labels.items()} == {
        "pay_scheme": ["old", "new"],
        "sex": ["male", "female"],
        "benefit": ["annuity", "assurance"],
        "population": ["X", "X"],
    }
    with pytest.raises(InputError, match="section"):
        read(text, by=["section"])


def test_a_book_without_ages_is_refused_with_the_heading_that_is_likely_meant(read):
    message = refusal(read, "sex,Current age,amount\nM,65,1\n")
    assert hint_in(message) == "columns.age=Current age"
