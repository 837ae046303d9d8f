"""One table, written in any layout, container and language, is read back or refused."""

import itertools
import json
import warnings
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import event, given, settings
from hypothesis import strategies as st

import mortdask

YEARS, AGES, SEXES = [2017, 2018], list(range(60, 72)), ["female", "male"]
QX = {
    (sex, year, age): round(
        0.004 * 1.1 ** (age - 60) * (1.5 if sex == "male" else 1) * 0.98 ** (year - 2017), 6
    )
    for sex, year, age in itertools.product(SEXES, YEARS, AGES)
}


class Words(NamedTuple):
    """What one language calls the parts of a table."""

    year: str
    age: str
    sex: str
    female: str
    male: str
    qx: str
    age_label: str
    all_ages: str


WORDS = [
    Words("Year", "Age", "Sex", "Females", "Males", "Probability of dying", "{} years", "All ages"),
    Words("_year", "_age", "sex", "F", "M", "qx", "Y{}", "TOTAL"),
    Words(
        "Année",
        "Âge",
        "Sexe",
        "Sexe féminin",
        "Sexe masculin",
        "Quotient de mortalité",
        "{} ans",
        "Ensemble",
    ),
    Words(
        "Jahr",
        "Alter",
        "Geschlecht",
        "weiblich",
        "männlich",
        "Sterbe-\nwahrscheinlichkeit",
        "{} Jahre",
        "Insgesamt",
    ),
    Words(
        "Año",
        "Edad",
        "Sexo",
        "Mujeres",
        "Hombres",
        "Riesgo de muerte",
        "{} años",
        "Todas las edades",
    ),
    Words("Anno", "Età", "Sesso", "Femmine", "Maschi", "Probabilità di morte", "{} anni", "Totale"),
    Words("Jaar", "Leeftijd", "Geslacht", "Vrouwen", "Mannen", "Sterftekans", "{} jaar", "Totaal"),
    Words("år", "ålder", "kön", "kvinnor", "män", "Dödsrisker", "{} år", "totalt"),
]


# Each layout returns its rows by sheet. `sex` and `age` give labels, and `q` the probabilities.
def tidy(words, sex, age, q):
    return {
        "data": [
            [words.year, words.age, words.sex, words.qx],
            *([y, age(a), sex[s], q[s, y, a]] for s, y, a in q),
        ]
    }


def with_an_indicator(words, sex, age, q):
    rows = [
        [name, y, age(a), sex[s], v]
        for s, y, a in q
        for name, v in ((words.qx, q[s, y, a]), ("ex", 20.5))
    ]
    return {"data": [["Indicator", words.year, words.age, words.sex, "Value"], *rows]}


def years_across(words, sex, age, q):
    rows = [
        [sex[s] if a == AGES[0] else None, age(a), *(q[s, y, a] for y in YEARS)]
        for s in SEXES
        for a in AGES
    ]
    return {"data": [[words.qx], [], [words.sex, words.age, *YEARS], *rows]}


def ages_across(words, sex, age, q):
    rows = [[y, sex[s], *(q[s, y, a] for a in AGES)] for s in SEXES for y in YEARS]
    return {"data": [[words.qx], [words.year, words.sex, *map(age, AGES)], *rows]}


def year_over_sex(words, sex, age, q):
    rows = [[age(a), *(q[s, y, a] for y in YEARS for s in SEXES)] for a in AGES]
    header = [
        [None, "Mean year ended"],
        [None, 2017, None, 2018, None],
        [None, *sex.values(), *sex.values()],
    ]
    return {
        "data": [
            [words.qx],
            *header,
            [words.age, *["rate"] * 4],
            [words.all_ages, *[0.01] * 4],
            *rows,
        ]
    }


def sex_and_year_in_one_cell(words, sex, age, q):
    header = [f"{words.age} 1)", *(f"{sex[s]} {y}" for s in SEXES for y in YEARS)]
    return {
        "data": [
            [words.qx],
            header,
            *([age(a), *(q[s, y, a] for s in SEXES for y in YEARS)] for a in AGES),
        ]
    }


def sex_over_quantity(words, sex, age, q):
    header = [
        [words.year, words.age, sex["female"], None, sex["male"], None],
        [None, None, *["lx", words.qx] * 2],
    ]
    rows = [
        [y, age(a), 9e4 - a, q["female", y, a], 8e4 - a, q["male", y, a]]
        for y in YEARS
        for a in AGES
    ]
    return {"data": [*header, *rows]}


def a_sheet_each(words, sex, age, q):
    contents = {"Contents": [["Tables"], ["Table", "Year"], [1, 2017], [2, 2018]]}
    return contents | {
        f"Table {n}": [
            [words.sex, sex[s]],
            [words.year, y],
            [],
            [None, words.qx, "ex"],
            *([age(a), q[s, y, a], 20.5] for a in AGES),
        ]
        for n, (s, y) in enumerate(itertools.product(SEXES, YEARS))
    }


def write_text(path, sheets, separator, decimal):
    def cell(value):
        if value is None:
            return ""
        text = str(value).replace(".", decimal) if isinstance(value, float) else str(value)
        return f'"{text}"' if "\n" in text else text

    path.write_text(
        "\n".join(separator.join(map(cell, row)) for row in sheets["data"])
        + "\n\nSource: made up\n"
    )


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_ods(path, sheets):
    def cell(value):
        if isinstance(value, int | float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f"<text:p>{escape(value)}</text:p>" if value else ""
        kind = ' office:value-type="string"' if value else ""
        return f"<table:table-cell{kind}>{text}</table:table-cell>"

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(
            f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>"
            for row in rows
        )
        + "</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")


CONTAINERS = {
    "a.csv": lambda path, sheets: write_text(path, sheets, ",", "."),
    "b.csv": lambda path, sheets: write_text(path, sheets, ";", ","),
    "a.tsv": lambda path, sheets: write_text(path, sheets, "\t", "."),
    "a.xlsx": write_xlsx,
    "a.ods": write_ods,
}
LAYOUTS = [
    tidy,
    with_an_indicator,
    years_across,
    ages_across,
    year_over_sex,
    sex_and_year_in_one_cell,
    sex_over_quantity,
    a_sheet_each,
]


def assert_is_the_table(path, **hints):
    with warnings.catch_warnings(action="error"):
        table = mortdask.life_table(path, **hints).query("age in @AGES")
    assert table["population"].nunique() == 1
    assert table.set_index(["sex", "year", "age"])["qx"].round(6).to_dict() == QX


def written(folder, layout, words, container, per=1):
    """Write the table, with its probabilities per 1 or per 1,000, and return its path."""
    if per > 1:
        unit = "per 1000" if container == "a.csv" else "per 1,000"
        words = words._replace(qx=f"{words.qx} {unit}")
    qx = {key: round(value * per, 6) for key, value in QX.items()}
    sexes = {"female": words.female, "male": words.male}
    sheets = layout(words, sexes, words.age_label.format, qx)
    if len(sheets) > 1 and container.endswith("sv"):
        container = "a.xlsx"  # Text has no sheets.
    CONTAINERS[container](folder / container, sheets)
    return folder / container


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("number", range(len(WORDS)))
def test_each_layout_is_read_in_each_language(tmp_path, layout, number):
    assert_is_the_table(
        written(tmp_path, layout, WORDS[number], list(CONTAINERS)[(number + 1) % 5])
    )


ANY_MIX = {
    "layout": st.sampled_from(LAYOUTS),
    "words": st.builds(
        Words, *(st.sampled_from([*choices, "Ωmega"]) for choices in zip(*WORDS, strict=True))
    ),
    "container": st.sampled_from(list(CONTAINERS)),
    "per": st.sampled_from([1, 1000]),
}


@pytest.mark.parametrize("examples", [25, pytest.param(150, marks=pytest.mark.slow)])
def test_with_any_mix_of_words_it_is_the_same_table_or_a_refusal(tmp_path_factory, examples):
    @settings(max_examples=examples)
    @given(**ANY_MIX)
    def check(layout, words, container, per):
        path = written(tmp_path_factory.mktemp("any"), layout, words, container, per)
        try:
            assert_is_the_table(path, sexes=SEXES)
        except mortdask.InputError:
            event("refused")

    check()


FRAME = pd.DataFrame(
    [(*key, value) for key, value in QX.items()], columns=["sex", "year", "age", "qx"]
)


def write_xport(path):
    pytest.importorskip("pyreadstat").write_xport(FRAME, path, file_format_version=5)


def write_pc_axis(path):
    ages = ",".join(f'"{age} år"' for age in AGES)
    path.write_text(
        f'CHARSET="ANSI";\nCODEPAGE="iso-8859-1";\nCONTENTS="Dödsrisker";\nCONTENTS[en]="Risks";\n'
        f'STUB="kön","år";HEADING="ålder";\nVALUES("kön")="kvinnor",\n"män";VALUES("år")="2017","2018";\n'
        f'VALUES("ålder")={ages};\nDATA=\n{" ".join(map(str, QX.values()))};',
        "latin-1",
    )


def write_json_stat(path):
    axes = {"Kjonn": ("sex", ["Females", "Males"]), "Tid": ("year", YEARS), "Alder": ("age", AGES)}
    dimension = {
        code: {
            "label": label,
            "category": {
                "index": {f"c{n}": n for n in range(len(v))[::-1]},
                "label": {f"c{n}": str(x) for n, x in enumerate(v)},
            },
        }
        for code, (label, v) in axes.items()
    }
    path.write_text(
        json.dumps(
            {
                "label": "Probability of death",
                "id": list(axes),
                "dimension": dimension,
                "value": list(QX.values()),
            }
        )
    )


WRITERS = {
    "a.dta": lambda path: FRAME.to_stata(path, write_index=False),
    "b.dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "a.rds": lambda path: rdata.write_rds(path, FRAME.astype({"sex": object})),
    "a.RData": lambda path: rdata.write_rda(
        path, {"table": FRAME.astype({"sex": object}), "n": 1}, compression="xz"
    ),
    "a.xpt": write_xport,
    "a.px": write_pc_axis,
    "a.json": write_json_stat,
}


@pytest.mark.parametrize("name", WRITERS)
def test_statistical_containers_are_read_whole_and_refused_when_cut_off(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_is_the_table(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-170])
    with pytest.raises(mortdask.InputError, match=name):
        mortdask.read(tmp_path / name)


def test_any_rectangle_can_be_read_by_its_place(tmp_path):
    rows = [["x", "y", 1 + (s == "female"), y, a, QX[s, y, a], "junk", 7] for s, y, a in QX]
    write_xlsx(
        path := tmp_path / "a.xlsx", {"other": [["age", "qx"], [1, 2]], "mine": [["Ω"], [], *rows]}
    )
    columns = {"sex": "C", "year": "D", "age": "E", "qx": "F"}
    hints = {"sheets": "mine", "cells": "C3:F", "header_rows": 0, "columns": columns}
    assert_is_the_table(path, labels={"1": "male", "2": "female"}, **hints)
    with pytest.raises(
        mortdask.InputError,
        match=r"(?s)'2' is not a sex.*labels = .*first rows.*read as +sex +year",
    ):
        mortdask.read(path, **hints)


def test_a_far_away_cell_is_refused_before_it_takes_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mortdask.InputError, match="cells, the limit"):
        mortdask.read(tmp_path / "a.xlsx")
