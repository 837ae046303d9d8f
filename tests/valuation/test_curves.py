"""Yield curves in the forms in which they are published, against closed forms."""

import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mortdask.errors import InputError
from mortdask.valuation.discount import Discount

YEAR = 2025
YEARS = np.arange(1, 41)
FORWARDS = 0.04 - 0.03 * 0.9**YEARS
FACTORS = np.cumprod(1 / (1 + FORWARDS))
SPOTS = FACTORS ** (-1 / YEARS) - 1
PAR = (1 - FACTORS) / np.cumsum(FACTORS)


def table(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def across(*rows):
    return "\n".join(",".join(map(str, [label, *cells])) for label, cells in rows) + "\n"


def each(pattern, values):
    return [pattern.format(value) for value in values]


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, name="curve.csv", **hints):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return Discount.read(tmp_path / name, column, YEAR, hints)

    return read


def workbook(path, sheets, per_cent=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
        for cell in sheet["B"] if per_cent else ():
            cell.number_format = "0.00%"
    book.save(path)
    return path


def assert_is_the_curve(discount):
    assert discount.at(YEARS) == pytest.approx(FACTORS, rel=1e-9)
    assert discount.forces[60] == pytest.approx(np.log1p(FORWARDS[-1]), rel=1e-6)


HEADINGS = {
    "rate": SPOTS,
    "discount curve": SPOTS,
    "discount rate": SPOTS,
    "Spot +50bp": SPOTS,
    "zero rate from swaps": SPOTS,
    "spot rate (%)": 100 * SPOTS,
    "spot rate in %": each("{}%", 100 * SPOTS),
    "yield": each("{} %", 100 * SPOTS),
    "discount curve (per cent)": 100 * SPOTS,
    "spot (bp)": 10_000 * SPOTS,
    "spot": each("{} bps", 10_000 * SPOTS),
    "zero rate (continuously compounded)": np.log1p(SPOTS),
    "spot rate (semi-annual)": 2 * (np.sqrt(1 + SPOTS) - 1),
    "forward rate": FORWARDS,
    "1y fwd (%)": 100 * FORWARDS,
    "force of interest": np.log1p(FORWARDS),
    "par yield": PAR,
    "swap rate (%)": 100 * PAR,
    "discount factor": FACTORS,
    "discount curve EUR": FACTORS,
    "discount factor (%)": 100 * FACTORS,
    "EUR": FACTORS,
    "zero-coupon price": 100 * FACTORS,
    "accumulation factor": 1 / FACTORS,
    "Abzinsungsfaktor": FACTORS,
    "Abzinsungszinssatz in Prozent": 100 * SPOTS,
    "Terminzins": FORWARDS,
    "Kassazins (stetig)": np.log1p(SPOTS),
    "taux à terme": FORWARDS,
    "taux zéro-coupon par an": SPOTS,
    "facteur d'actualisation": FACTORS,
    "rentetermijnstructuur": SPOTS,
    "termijnrente": FORWARDS,
    "tipo cupón cero (%)": 100 * SPOTS,
    "tipo a plazo": FORWARDS,
    "tasso a termine": FORWARDS,
    "fattore di sconto": FACTORS,
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_says_what_the_values_are(read, heading):
    discount = read(table(f"maturity,{heading}", YEARS, HEADINGS[heading]))
    assert_is_the_curve(discount)
    assert not discount.warnings


NEW_YEARS = each("{}-01-01", YEAR + YEARS)
FROM_NOW = np.arange(41)
LAYOUTS = {
    "months": table("maturity (months),spot", 12 * YEARS, SPOTS),
    "French months": table("Échéance en mois,taux", 12 * YEARS, SPOTS),
    "months in a title": table("Maturities in months\nterm,rate", 12 * YEARS, SPOTS),
    "days": table("days,spot", 365 * YEARS, SPOTS),
    "calendar days": table("days,spot", np.floor(365.25 * YEARS), SPOTS),
    "tenors": table("tenor,spot", each("{}Y", YEARS), SPOTS),
    "tenors in words": table(",spot", each("{} Monate", 12 * YEARS), SPOTS),
    "dates": table("date,spot", NEW_YEARS, SPOTS),
    "year ends": table("date,spot", each("31.12.{}", YEAR - 1 + YEARS), SPOTS),
    "factors from next year": table("year,df", YEAR + FROM_NOW, [1, *FACTORS]),
    "factors from this year's end": table("year,df", YEAR - 1 + YEARS, FACTORS),
    "factors from last year's end": table("year,df", YEAR - 1 + FROM_NOW, [1, *FACTORS]),
    "spots from this year's end": table("year,spot", YEAR - 1 + YEARS, SPOTS),
    "spots with a blank for now": table("year,spot", YEAR + FROM_NOW, ["", *SPOTS]),
    "start of year": table("start of year,spot", YEAR + YEARS, SPOTS),
    "each year's forward": table("year,forward", YEAR - 1 + YEARS, FORWARDS),
    "forwards by start": table("t,forward", YEARS - 1, FORWARDS),
    "forwards after a blank": table("t,forward", FROM_NOW, ["", *FORWARDS]),
    "forwards from and to": table("from,to,forward", YEARS - 1, YEARS, FORWARDS),
    "titles": table("Forward rates in %\nDate,2024-12-31\n\nterm,EUR", YEARS, 100 * FORWARDS),
    "a row of units": table("maturity,spot\nmonths,%", 12 * YEARS, 100 * SPOTS),
    "a title's other words": table("Ultimate forward rate 3.3%\nterm,EUR", YEARS, SPOTS),
    "no header": table("", YEARS, SPOTS).lstrip(),
    "longest first": table("maturity,rate", YEARS[::-1], SPOTS[::-1]),
    "an index": table(",maturity,rate", YEARS - 1, YEARS, SPOTS),
    "labels first": table(
        "date,currency,term,rate", 40 * ["2024-12-31"], 40 * ["EUR"], YEARS, SPOTS
    ),
    "decimal commas": table("Laufzeit;Zins in %", YEARS, 100 * SPOTS, separator=";").replace(
        ".", ","
    ),
    "three forms": table("maturity,forward,spot (%),factor", YEARS, FORWARDS, 100 * SPOTS, FACTORS),
    "across": across(("maturity", YEARS), ("spot (%)", 100 * SPOTS)),
    "across with exponents": across(("maturity", each("{:.2E}", YEARS)), ("spot", SPOTS)),
    "across in months": across(("months:", 12 * YEARS), ("years:", YEARS), ("31 Dec 24", SPOTS)),
    "across by tenor": "Par yields (%)\n"
    + across(("Date", each("{} Yr", YEARS)), ("12/31/2024", 100 * PAR)),
    "across in two forms": across(("term", YEARS), ("spot", SPOTS), ("forward", FORWARDS)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_maturities_are_understood_in_any_unit_and_layout(read, layout):
    discount = read(LAYOUTS[layout])
    assert_is_the_curve(discount)
    assert not discount.warnings


AMBIGUOUS = {
    "scale=100": table("maturity,rate", YEARS, 100 * SPOTS),
    "scale=10000": table("maturity,rate", YEARS, 10_000 * SPOTS),
    "scale=1": table("maturity,rate (%)", YEARS, SPOTS),
    "quantity=spot": table("maturity,discount factor", YEARS, SPOTS),
    "quantity=factor": table("maturity,rate", YEARS, FACTORS),
    "quantity=forward": table("year,rate", YEAR - 1 + YEARS, FORWARDS),
    "quantity=par": table("Spot rates and par yields\nterm,EUR", YEARS, PAR),
    "maturity_unit=months": table("maturity,rate", 12 * YEARS, SPOTS),
    "maturity_unit=days": table("maturity,rate", 365 * YEARS, SPOTS),
    "calendar_year=start": table("year,spot", YEAR + YEARS, SPOTS),
    "labelled_by=end": table("t,forward", FROM_NOW, [0, *FORWARDS]),
}


@pytest.mark.parametrize("hint", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_the_hint_that_settles_it(read, hint):
    with pytest.raises(InputError, match=rf"--set curve:{hint}\b"):
        read(AMBIGUOUS[hint])
    key, value = hint.split("=")
    assert_is_the_curve(read(AMBIGUOUS[hint], **{key: value}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("maturity,rate\n1,0.5\n2,0.5\n", "row 2: rate '0.5' has no unit"),
        ("maturity,EUR\n1,1.0\n2,1.0\n", "has no unit"),
        ("maturity,spot\n1,0.97\n2,0.94\n", "has no unit"),
        ("Swap curve\nmaturity,rate\n1,0.03\n2,0.04\n", "quantity=par or .*quantity=spot"),
        ("maturity,EUR (%)\n1,0.03\n2,0.03\n", "said to be in per cent"),
        ("maturity,rate\n1,0.03\n2,#N/A\n3,0.03\n", "row 3: rate '#N/A'"),
        ("maturity,rate\n1,0.03\n,0.03\n3,0.03\n", "row 3: .* not a maturity"),
        ("maturity,rate\n1,0.03\n2,0.03\n2,0.04\n", "row 4: .* not above"),
        ("maturity,rate\n1,0,03\n2,0,03\n", "3 cells"),
        ("maturity,rate\n0,0.03\n", "no maturity above 0"),
        ("maturity,rate\n1,0.03\n3,0.03\n6,0.03\n12,0.03\n24,0.03\n", "may be months"),
        ("year,df\n2022,1\n2023,0.97\n", "before the valuation"),
        ("year,df\n2026,0.94\n2027,0.91\n2028,0.88\n", "calendar_year=end"),
        ("date,rate\n2024-12-02,0.03\n2024-12-03,0.03\n", "before the valuation"),
        ("t,df\n0,0.97\n1,0.94\n", "where a factor is 1"),
        ("t,5y forward\n1,0.03\n2,0.04\n", "not the step"),
        ("start,forward\n1,0.03\n2,0.04\n", "none for the first"),
        ("t,par yield\n30,0.01\n31,0.4\n", "no discount factor fits"),
        ("t,spot,forward\n1,0.03,0.03\n2,0.03,0.05\n", "choose one .* differ"),
        ("t,EUR,USD\n1,0.03,0.03\n2,0.03,0.03\n", "choose one"),
        ("term,rate\n0-1,0.02\n2,0.03\n3,0.04\n", "'0-1' is not a maturity"),
        ("term,#REF!,2,3\nrate,0.02,0.03,0.04\n", "'#REF!' is not a maturity"),
        ("term,1,2,3+\nrate,0.02,0.03,0.04\n", "is not a maturity"),
        ("just,words\nand,more\n", "no curve was found"),
    ],
)
def test_a_curve_that_cannot_be_right_is_refused_for_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("maturity,rate\n1,0.3\n2,0.3\n", "about 30%"),
        ("maturity,rate (bp)\n1,3\n2,3\n", "check its unit"),
        ("maturity,rate\n1,0.03\n2,0.3\n3,0.03\n4,0.03\n5,0.03\n", "from year 1 to 2"),
        ("maturity,rate\n29,0.03\n30,0.028\n", "forward rate of -2.83%"),
        ("maturity,rate\n1,0.03\n2,\n3,0.03\n", "no value for 1"),
        ("days,rate\n365,n/a\n730,0.03\n", "no value for 1"),
        ("maturity,forward\n1,0.03\n5,0.04\n", "skips years"),
        ("maturity,factor\n1,0.97\n2,0.97\n", "one factor for all"),
        ("Rates in %\nmaturity,rate\n1,0.03\n2,0.03\n", "read as 3%"),
        ("Date,1 Yr,2 Yr\n2024-12-31,4.1%,4.2%\n", "quantity=par"),
    ],
)
def test_an_implausible_curve_has_a_warning(read, text, doubt):
    assert any(doubt in warning for warning in read(text).warnings)


def test_a_files_name_raises_doubt_and_decides_nothing(read):
    discount = read(table("maturity,rate", YEARS, SPOTS), name="forward_rates.csv")
    assert_is_the_curve(discount)
    assert "quantity=forward" in discount.warnings[0]


def test_the_note_states_the_basis(read):
    note = read("term (months),spot (%)\n12,1\n120,2\n360,2.5\n").notes[0]
    assert re.search(r"'spot \(%\)' .* spot rates in per cent, with annual compounding", note)
    assert "12 to 360, are months" in note
    assert "1.000%, 2.000% and 2.500% at 1, 10 and 30 years" in note


def test_whole_years_are_exact_among_shorter_maturities(read):
    discount = read("tenor,spot\nON,0.05\n3M,0.045\n1Y,0.04\n1Y6M,0.037\n2Y,0.035\n30M,0.034\n")
    assert discount.at(np.array([1, 2])) == pytest.approx([1 / 1.04, 1.035**-2], rel=1e-12)
    assert discount.forces[2] == pytest.approx(np.log(1.034**2.5 / 1.035**2) / 0.5)
    assert any("constant within each year" in note for note in discount.notes)


def test_negative_rates_and_factors_above_one_are_valid(read):
    for text in ("t,rate (%)\n1,-0.5\n2,-0.5\n", f"t,discount\n1,{1 / 0.995}\n2,{0.995**-2}\n"):
        discount = read(text)
        assert discount.at(YEARS) == pytest.approx(0.995**-YEARS)
        assert not discount.warnings


def test_rates_in_per_cent_that_fall_from_one_are_not_taken_for_factors(read):
    rows = "t,EUR\n1,0.97\n2,0.94\n"
    for discount in (read(f"In per cent\n{rows}"), read(rows, scale=100)):
        assert discount.at(np.array([2])) == pytest.approx(1.0094**-2)


def test_three_decimals_after_a_comma_are_no_thousands(read):
    assert read("t;Zins (%)\n1;3,125\n2;3,125\n").at(YEARS) == pytest.approx(1.03125**-YEARS)


def test_instantaneous_forwards_are_integrated(read):
    times = np.arange(0, 40.5, 2.5)
    discount = read(table("years,instantaneous forward", times, 0.01 + 0.001 * times))
    assert discount.at(YEARS) == pytest.approx(np.exp(-0.01 * YEARS - 0.0005 * YEARS**2))
    assert discount.forces[50] == pytest.approx(0.05)


def test_forwards_hold_for_their_step_or_for_one_year(read):
    steps = read("t,forward\n1,0.01\n3,0.03\n")
    assert steps.at(np.array([3])) == pytest.approx(1 / (1.01 * 1.03**2))
    single = read("t,one-year forward\n1,0.01\n3,0.03\n")
    assert single.at(np.array([3])) == pytest.approx((1.01 * 1.03) ** -1.5)


def test_sparse_par_yields_price_their_bonds_at_par(read):
    yields = {1: 0.02, 2: 0.025, 5: 0.03, 10: 0.034, 30: 0.036}
    discount = read(table("t,par yield (semi-annual)", yields, yields.values()))
    for maturity, coupon in yields.items():
        factors = discount.at(np.arange(1, 2 * maturity + 1) / 2)
        assert coupon / 2 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-12)


def test_excels_per_cent_format_is_applied_once(tmp_path):
    rows = [("maturity", "spot rate (%)"), *zip(YEARS, SPOTS, strict=True)]
    path = workbook(tmp_path / "shown.xlsx", {"Sheet": rows}, per_cent=True)
    assert_is_the_curve(Discount.read(path, None, YEAR))
    with pytest.raises(InputError, match="scale=1 "):
        Discount.read(workbook(tmp_path / "bare.xlsx", {"Sheet": rows}), None, YEAR)


def test_a_sheets_name_says_what_it_holds_and_a_second_curve_is_mentioned(tmp_path):
    dates = [datetime.date(YEAR + years, 1, 1) for years in YEARS]
    sheets = {
        "About": [("Made up",)],
        "fwd curve": [("date", "EUR"), *zip(dates, FORWARDS, strict=True)],
        "spot curve": [("term", "EUR"), *zip(YEARS, SPOTS, strict=True)],
    }
    discount = Discount.read(workbook(tmp_path / "two.xlsx", sheets), None, YEAR)
    assert_is_the_curve(discount)
    assert "spot curve" in discount.warnings[0]


def test_parameters_between_the_names_and_the_rates_are_passed_over(tmp_path):
    rows = [
        (None,),
        (None, "Main menu", "Euro", "Norway"),
        (None, None, "EUR_SWP_LLP_20", "NO_SWP_LLP_10"),
        (None, "Coupon_freq", 1, 1),
        (None, "LLP", 10, 20),
        (None, "VA", None, None),
        *zip(40 * [None], YEARS, SPOTS, SPOTS + 0.01, strict=True),
    ]
    path = workbook(tmp_path / "rfr.xlsx", {"RFR_spot_no_VA": rows})
    discount = Discount.read(path, "Euro", YEAR)
    assert_is_the_curve(discount)
    assert "Coupon_freq, LLP, VA" in discount.notes[0]


def test_one_of_several_curves_is_chosen_by_its_heading(read):
    by_date = across(("Date", YEARS), ("2024-12-30", SPOTS + 0.01), ("2024-12-31", SPOTS))
    assert_is_the_curve(read(by_date, "2024-12-31"))
    by_year = table("maturity,2023,2024", YEARS, SPOTS + 0.01, SPOTS)
    assert_is_the_curve(read(by_year, "2024"))
    merged = table(",Spot,,Forward,\nterm,EUR,USD,EUR,USD", YEARS, PAR, PAR, SPOTS, FORWARDS)
    assert_is_the_curve(read(merged, "Forward USD"))


def test_a_data_frame_may_have_its_maturities_in_the_index_or_the_columns():
    indexed = pd.DataFrame({"forward": FORWARDS}, pd.Index(YEARS, name="term"))
    assert_is_the_curve(Discount.read(indexed, None, YEAR))
    assert_is_the_curve(Discount.read(indexed.T, None, YEAR))


def test_hints_name_the_maturities_and_are_checked(read):
    text = table("level,pillar", np.log1p(SPOTS), YEARS)
    assert_is_the_curve(read(text, columns={"maturity": "pillar"}, compounding="continuous"))
    with pytest.raises(InputError, match="Did you mean 'forward'"):
        read(text, quantity="foward")
    assert_is_the_curve(read(text, columns={"maturity": "B"}, compounding="continuous"))
    with pytest.raises(InputError, match="no column 'pilar'"):
        read(text, columns={"maturity": "pilar"})
    with pytest.raises(InputError, match="labelled_by is for forward"):
        read(table("t,spot", YEARS, SPOTS), labelled_by="end")


def test_where_picks_one_of_the_curves_that_follow_each_other(read):
    kinds = 40 * ["spot"] + 40 * ["forward"]
    text = table("kind,term,value", kinds, [*YEARS, *YEARS], [*SPOTS, *FORWARDS])
    with pytest.raises(InputError, match="curve:where"):
        read(text)
    assert_is_the_curve(read(text, where={"kind": "forward"}))


def test_labels_translate_a_heading(read):
    text = table("löptid,terminsränta", 12 * YEARS, FORWARDS)
    assert_is_the_curve(read(text, labels={"löptid": "months", "terminsränta": "forward"}))


def test_interest_that_looks_like_per_cent_is_refused_or_has_a_warning():
    with pytest.raises(InputError, match=r"for 3%, write 0\.03"):
        Discount.flat(3)
    assert "for 0.9%, write 0.009" in Discount.flat(0.9).warnings[0]
    assert not Discount.flat(-0.005).warnings + Discount.flat(0.12).warnings


def test_each_of_eiopas_curves_is_read_without_doubt(shared):
    path = shared / "data/actuarial/eiopa-curves-2022-12.csv"
    published = pd.read_csv(path, index_col=0)
    years = published.index.to_numpy()
    for country in ("Euro", "Hungary", "Japan", "Turkey"):
        discount = Discount.read(path, country, 2023)
        assert discount.at(years) == pytest.approx((1 + published[country]) ** -years, rel=1e-12)
        assert not discount.warnings


def test_level_factors_from_next_year_show_that_years_stand_for_their_start(read):
    discount = read(table("year,discount factor", YEAR + YEARS, 1.03**-YEARS))
    assert discount.at(YEARS) == pytest.approx(1.03**-YEARS)


@pytest.mark.parametrize(
    ("title", "hint"),
    [
        ("Last forward rate extrapolated to UFR", "quantity=forward"),
        ("Forward rates are constant after 50 years", "quantity=forward"),
        ("Derived from forward rates", "quantity=forward"),
        ("Hull-White short rate model", "quantity=forward"),
        ("Bank forward rate, derived from the zero curve", "quantity=forward"),
        ("The way forward", "quantity=forward"),
        ("Half-year 2024 valuation", "compounding=semi-annual"),
        ("Semi-annual report", "compounding=semi-annual"),
        ("Table 3 (cont.)", "compounding=continuous"),
        ("Not continuously compounded", "compounding=continuous"),
        ("Assumptions going forward", None),
        ("Rates carried forward from Q3", None),
        ("Spot rates, with the last forward rate held", None),
        ("Accumulation phase", None),
    ],
)
def test_a_titles_passing_words_change_nothing_and_at_most_warn(read, title, hint):
    discount = read(table(f'"{title}"\nmaturity,rate', YEARS, SPOTS))
    assert_is_the_curve(discount)
    if hint:
        assert hint in discount.warnings[0]
    else:
        assert not discount.warnings


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Acme plc forward curve at 31 December 2024", FORWARDS),
        ("Taken from the bank\n1-year forward rate", FORWARDS),
        ("Terminzinssätze", FORWARDS),
        ("Courbe des taux à terme", FORWARDS),
        ("Compounding: continuous", np.log1p(SPOTS)),
        ("Continuously compounded zero rates of the bank", np.log1p(SPOTS)),
        ("Spot rates (semi-annual)", 2 * (np.sqrt(1 + SPOTS) - 1)),
    ],
)
def test_a_title_that_describes_the_values_decides(read, title, values):
    discount = read(table(f"{title}\nmaturity,rate", YEARS, values))
    assert_is_the_curve(discount)
    assert not discount.warnings


def test_a_half_year_in_a_heading_is_no_compounding(read):
    assert_is_the_curve(read(table("maturity,Half-year 2024", YEARS, SPOTS)))


def test_swap_rates_that_may_be_only_the_source_are_refused(read):
    with pytest.raises(InputError, match=r"quantity=par or .*quantity=spot"):
        read(table("Risk-free curve (swap rates less 10 bp)\nmaturity,rate", YEARS, SPOTS))


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("t,EUR,USD\n1,0.03,0.04\n2,0.03,#N/A\n3,0.03,0.04\n", "C3"),
        ("t,1,2,3\nEUR,0.03,0.03,0.03\nUSD,0.04,0.04,#DIV/0!\n", "D3"),
    ],
)
def test_a_spreadsheets_error_is_named_and_spoils_only_its_curve(read, text, cell):
    with pytest.raises(InputError, match=f"USD .* in cell {cell} is a spreadsheet's error"):
        read(text, "USD")
    assert read(text, "EUR").at(YEARS) == pytest.approx(1.03**-YEARS)


@pytest.mark.parametrize("heading", ["Discount rate (swaps + 50bp)", "Risk-free rate (swap based)"])
def test_rates_that_were_made_from_swaps_stay_spot_rates_with_a_warning(read, heading):
    discount = read(table(f"maturity,{heading}", YEARS, SPOTS))
    assert_is_the_curve(discount)
    assert "speaks of swaps" in discount.warnings[0]


def test_prices_in_a_heading_of_rates_make_no_factors(read):
    assert_is_the_curve(read(table("maturity,Discount rate (price inflation)", YEARS, SPOTS)))
