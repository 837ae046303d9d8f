"""Rows of totals are left out of a book, and no life is taken for one."""

import numpy as np
import pandas as pd
import pytest

from tests.valuation.reading import hint_in, refusal

LIVES = "id,sex,age,amount\n1,male,65,1000\n2,female,70,500\n"


@pytest.mark.parametrize(
    "rows",
    [
        ",Total,,1500",
        ",Total,67.5,1500",
        "Total,,,1500",
        "Grand total,male,67,1500",
        ",Grand Total,67,1500",
        "Summe,,,1500",
        ",,Total:,1500",
        ",,,1500",
        "\n,,,\nTOTAL,,,1500.4",
        "Total,,,#REF!",
        "Subtotal,,,1500\nTotal,,,1500",
    ],
)
def test_a_total_is_left_out_and_named(read, rows):
    lives = read(f"{LIVES}{rows}\n")
    assert lives.book.amount.tolist() == [1000, 500]
    assert "left out as" in " ".join(lives.notes + lives.warnings)


def test_subtotals_may_stand_above_or_below_their_rows_and_weigh_by_count(read):
    text = (
        "id,sex,age,amount,count\nAll total,,,4700,\n1,M,65,1000,2\n2,F,70,500,1\n"
        "North Total,,,2500,3\n3,M,65,900,2\n4,F,70,400,1\nSouth Total,Total,66,2200,3\n"
    )
    assert read(text).book.rows.tolist() == [3, 4, 6, 7]


def test_a_row_that_could_be_a_life_or_a_total_needs_a_hint(read):
    text = "sex,age,amount\nmale,65,1000\nTotal,65,1000\n"
    assert len(read(text, hint_in(refusal(read, text))).book) == 1
    assert len(read(text, "total_rows=lives").book) == 2


@pytest.mark.parametrize(
    "rows",
    [
        "1,total,65,1000\n2,total,65,1000",
        "1,Total,65,1000\n2,Total,66,2000\n3,Total,67,3000",
        "1,female,65,1000\n2,male,65,1000\n3,total,65,1000",
        "1,male,65,1000\n2,total,65,1000\n3,total,70,300\n4,male,60,700",
        "Total SA,male,65,800\nSum Lee,female,65,700\nMiller,male,70,2000\nSummers,male,70,90",
    ],
)
def test_real_lives_are_not_taken_for_totals(read, rows):
    lives = read(f"id,sex,age,amount\n{rows}\n")
    assert len(lives.book) == rows.count("\n") + 1
    assert lives.warnings == []


@pytest.mark.parametrize(
    ("rows", "is_doubtful"),
    [
        ("Ann,f,70,1000\nRaj Soma,m,66,1000\nBob,m,71,2500", False),
        ("a,f,70,1000\na,f,71,2000\nLump sum,m,66,3000\na,m,71,2500", False),
        ("a,f,70,1000\na,f,71,2000\nSum assured,m,66,100000", False),
        ("Shell,f,70,1000\nTotal SA,m,66,1200\nBP,m,71,1200", False),
        ("1,unisex,70,3000\n2,male,65,1000\n3,female,65,2000", False),
        ("Shell,f,70,1000\nBP,m,71,200\nTotal SA,m,66,1200", True),
        ("Shell,f,70,1000\nBP,m,71,200\nTotal,m,66,1200\nBP,m,71,700", True),
        ("Shell,f,70,1000\nTotal,m,66,1000\nBP,m,71,700", True),
        ("1,male,65,1000\n2,female,65,1000\n3,total,65,2000", True),
    ],
)
def test_a_word_and_a_chance_sum_drop_no_life(read, rows, is_doubtful):
    lives = read(f"id,sex,age,amount\n{rows}\n")
    assert len(lives.book) == rows.count("\n") + 1
    assert bool(lives.warnings) == is_doubtful


@pytest.mark.parametrize("hints", [[], ["total_rows=leave-out"]])
@pytest.mark.parametrize("row", ["2,,,1200", ",,,1200", "Raj Soma,,,1200", "Total SA,m,,1200"])
def test_an_incomplete_record_with_its_neighbours_amount_is_refused(read, row, hints):
    text = f"id,sex,age,amount\n1,m,65,1200\n{row}\n3,f,70,5000\n"
    assert "row 3: it " in refusal(read, text, *hints)


@pytest.mark.parametrize("row", ["3,,135,1500", "3,,,1500", "Total men,,,1000\nTotal,,,1500"])
def test_a_record_that_may_be_a_total_is_left_out_only_by_a_hint(read, row):
    text = f"{LIVES}{row}\n"
    assert read(text, hint_in(refusal(read, text))).book.amount.tolist() == [1000, 500]


def test_a_total_counts_the_lives_that_mention_one(read):
    lives = read(f"{LIVES}Total SA,total,60,70\nTotal,,,1570\n")
    assert (len(lives.book), lives.warnings) == (3, [])


def test_a_unisex_life_with_its_neighbours_amount_keeps_its_value(read):
    assert len(read("sex,age,amount\nmale,65,1000\ntotal,65,1000\n").book) == 2


def test_a_row_of_units_is_refused_with_a_way_out(read):
    assert "`header_rows`" in refusal(read, "sex,age,amount\n,years,GBP\nmale,65,1000\n")


def test_a_total_of_unisex_lives_is_left_out(read):
    assert len(read("sex,age,amount\ntotal,65,10\ntotal,66,20\ntotal,,30\n").book) == 2
    assert "row 4: it needs age" in refusal(
        read, "sex,age,amount\ntotal,65,10\ntotal,6,2\ntotal,,7\n"
    )


def test_a_last_life_with_the_sum_of_the_others_gets_a_warning(read):
    text = f"{LIVES}3,male,60,250\n4,male,65,1750\n"
    (warning,) = read(text).warnings
    assert len(read(text, hint_in(warning)).book) == 3


MODEL_POINTS = "group,sex,age,count,amount\nA,M,65,10,1000\nB,M,70,10,2000\nC,M,75,20,3000\n"


@pytest.mark.parametrize("average", [2000, 2250])
def test_a_total_of_counts_with_an_average_amount_is_left_out(read, average):
    lives = read(f"{MODEL_POINTS}Total,M,70,40,{average}\n")
    assert lives.book.count.tolist() == [10, 10, 20]
    assert "row 5: left out" in lives.warnings[0]


@pytest.mark.parametrize("row", ["All,M,70,40,2250", "Total,M,70,41,2250"])
def test_a_model_point_that_may_count_the_others_gets_a_warning(read, row):
    (warning,) = read(f"{MODEL_POINTS}{row}\n").warnings
    assert "row 5: valued as a life" in warning


def test_a_disability_of_the_kind_total_is_valued_without_a_warning(read):
    rows = "Partial,M,65,1000\nPartial,M,70,1000\nTotal,M,75,2000\nTotal,M,55,700\n"
    lives = read(f"type,sex,age,amount\n{rows}")
    assert (len(lives.book), lives.warnings) == (4, [])


@pytest.mark.parametrize("firm", ["Total", "Total SA"])
@pytest.mark.parametrize("seed", range(4))
def test_an_employer_called_total_is_valued_and_hides_no_total(read, firm, seed):
    random = np.random.default_rng(seed)
    employers = random.choice(["Shell", "BP", firm], 300, p=[0.5, 0.3, 0.2])
    amounts = random.choice([6000, 12000, 18000, 24000], 300)
    book = pd.DataFrame({"employer": employers, "sex": "M", "age": 65, "amount": amounts})
    text = book.to_csv(index=False)
    lives = read(text)
    assert (len(lives.book), lives.warnings) == (300, [])
    assert len(read(f"{text}Total,M,65,{amounts.sum()}\n").book) == 300


def test_rounded_subtotals_are_no_category(read):
    rows = "a,M,65,1234\nb,M,65,2345\nTotal,M,65,3600\nc,M,65,111\nd,M,65,222\nTotal,M,65,330\n"
    assert "may be the total" in read(f"id,sex,age,amount\n{rows}").warnings[0]


def test_a_record_amid_the_book_with_no_sex_and_no_age_is_refused(read):
    text = "id,sex,age,amount\n1,M,65,1000\n2,M,70,1000\n3,,,2000\n4,M,60,500\n"
    assert "row 4: it lacks a sex or an age" in refusal(read, text)
