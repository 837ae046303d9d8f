"""Books against independent calculations."""

import io

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.measures.payments import Contract, on_two_lives
from tests.support import cli, contents
from tests.valuation.by_hand import cash_flows, present_value, random_book

ASKED = {"year": 2015, "model": "ensemble", "scenario": "baseline"}
ONE = pd.DataFrame({"sex": ["male"], "age": [65], "amount": [1.0]})


def drawn(store, book, **options):
    return store.value(book, show="draws", **ASKED | options)["value"].to_numpy()


@pytest.mark.parametrize(
    ("count", "ages"),
    [
        (1, (45, 100)),
        (70, (45, 112)),
        (400, (88, 104)),
        pytest.param(900, (45, 100), marks=pytest.mark.slow),
    ],
)
def test_each_draw_agrees_with_a_calculation_life_by_life(store, rates, count, ages):
    book = random_book(count, count, *ages)
    expected = present_value(book, rates, lambda times: 1.03**-times)
    assert drawn(store, book, interest=0.03) == pytest.approx(expected, rel=1e-4)


@pytest.mark.usefixtures("early_sharing")
@pytest.mark.parametrize("has_table", [False, True])
def test_impaired_old_lives_agree_with_it_in_each_group(store, rates, has_table):
    book = random_book(1200, 5, 89, 92)
    book["multiplier"] = np.random.default_rng(5).uniform(1.5, 4, len(book))
    options = {}
    if has_table:
        # The forecast's own q, times a factor, is a table whose rates on each draw are known.
        base = store.query("qx", age="all", **ASKED | {"year": 2012})
        base = base[base["age"] < 110].assign(qx=lambda table: 0.8 * table["central"])
        options = {"base_table": base[["sex", "age", "qx"]], "base_year": 2012}
        qx = {sex: 0.8 * mx / (1 + mx / 2) for sex, mx in rates.items()}
        rates = {sex: qx[sex] / (1 - qx[sex] / 2) for sex in qx}
        book["term"] = book["term"].fillna(15)
        book["spouse_age"] = book["spouse_age"].clip(upper=92)
    values = store.value(book, interest=0.03, by="sex", show="draws", **ASKED | options)
    some_draws = {sex: mx[..., ::10] for sex, mx in rates.items()}
    for sex, part in book.groupby("sex"):
        expected = present_value(part, some_draws, lambda times: 1.03**-times)
        of_group = values.loc[values["sex"] == sex, "value"].to_numpy()
        assert of_group[::10] == pytest.approx(expected, rel=1e-4)


def test_a_curve_discounts_between_its_maturities_at_constant_forward_rates(store, rates):
    spots = pd.DataFrame({"maturity": [1, 2, 5, 10, 150], "rate": [0.06, 0.04, 0.03, 0.025, 0.033]})
    logs = np.append(0, spots["maturity"] * np.log1p(spots["rate"]))
    book = random_book(30)
    expected = present_value(
        book, rates, lambda times: np.exp(-np.interp(times, [0, *spots["maturity"]], logs))
    )
    assert drawn(store, book, curve=spots) == pytest.approx(expected, rel=1e-5)


def test_eiopas_file_asks_for_a_curve_and_gives_it(store, shared):
    path = shared / "data/actuarial/eiopa-curves-2022-12.csv"
    with pytest.raises(mortdask.InputError, match="choose one with curve_column"):
        store.value(ONE, curve=path, **ASKED)
    spots = pd.read_csv(path)["Hungary"].to_numpy()
    flows = store.value(ONE, show="cash-flows", **ASKED)["central"].to_numpy()
    factors = np.append(1, (1 + spots) ** -np.arange(1, len(spots) + 1))[: len(flows)]
    value = store.value(ONE, curve=path, curve_column="Hungary", **ASKED)
    assert value["central"][0] == pytest.approx(flows @ factors, rel=2e-5)


@pytest.mark.parametrize("count", [20, 300])
def test_cash_flows_and_their_fan_are_those_of_each_calendar_year(store, rates, count):
    book = random_book(count)
    expected = cash_flows(book, rates)
    flows = store.value(book, show="cash-flows", **ASKED)[:40]
    assert flows["year"].tolist() == list(range(2015, 2055))
    assert flows["mean"].to_numpy() == pytest.approx(expected[:40].mean(axis=1), rel=1e-4)
    assert flows["q0.9"].to_numpy() == pytest.approx(
        np.quantile(expected[:40], 0.9, axis=1), rel=2e-4
    )


def test_duration_is_the_slope_of_the_value_in_the_force_of_interest(store):
    book = random_book(40)
    low, own, high = (
        store.value(book, interest=np.expm1(f), **ASKED) for f in (0.029, 0.03, 0.031)
    )
    slope = np.log(low["central"][0] / high["central"][0]) / 0.002
    assert own["duration"][0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("year", [2005, 2020])
def test_one_life_is_the_cohort_annuity_of_a_query(store, year):
    asked = ASKED | {"year": year, "interest": 0.02}
    factor = store.query("annuity_due", sex="male", age=65, basis="cohort", **asked)
    for column in ("central", "mean", "sd", "q0.975"):
        assert store.value(ONE, **asked)[column][0] == pytest.approx(factor[column][0], rel=1e-4)


def test_a_query_on_two_lives_is_a_book_with_a_full_reversion(store):
    couple = ONE.assign(spouse_sex="female", spouse_age=62, spouse_share=1, frequency=12)
    factor = store.query(
        "annuity_due", sex="male", age=65, second_age=62, status="last", frequency=12,
        basis="cohort", interest=0.03, **ASKED,
    )  # fmt: skip
    value = store.value(couple, interest=0.03, **ASKED)
    assert value[["central", "sd"]].to_numpy() == pytest.approx(factor[["central", "sd"]], rel=1e-4)


def test_groups_add_up_and_tails_and_differences_follow_the_draws(store):
    book = random_book(50).assign(section=["A", "B"] * 25)
    whole = store.value(book, interest=0.03, quantiles=0.995, shortfall=0.9, **ASKED)
    parts = store.value(book, interest=0.03, by=["section", "sex"], **ASKED)
    assert len(parts) == 4
    assert parts["mean"].sum() == pytest.approx(whole["mean"][0], rel=1e-6)
    base, lighter = (drawn(store, book, interest=0.03, scenario=s) for s in ("baseline", "lighter"))
    assert whole["es0.9"][0] == pytest.approx(np.sort(base)[-30:].mean())
    assert whole["q0.995"][0] == pytest.approx(np.quantile(base, 0.995))
    less = store.value(book, year=2015, interest=0.03, model="ensemble", versus="baseline")
    assert less["sd"].tolist() == pytest.approx([np.std(lighter - base, ddof=1)], rel=0.01)
    assert less["draws"][0] == "paired"


def test_simulated_lives_agree_with_the_expected_values(store):
    book = random_book(20, oldest=85).assign(count=15)
    for show in ("summary", "cash-flows"):
        expected, lived = (
            store.value(book, interest=0.03, lives=lives, show=show, **ASKED)[:25]
            for lives in (False, True)
        )
        assert (abs(lived["mean"] - expected["mean"]) < 4 * lived["sd_lives"] / 300**0.5).all()
        assert lived["sd_trend"].to_numpy() == pytest.approx(expected["sd"], rel=0.01)


def test_one_lifes_own_risk_has_its_closed_form(store):
    """The variance of an annuity due is (²A - A²) / d²."""
    assured = ONE.assign(benefit="assurance")
    first, second = (
        store.value(assured, interest=i, **ASKED)["mean"][0] for i in (0.03, 1.03**2 - 1)
    )
    lived = store.value(pd.concat([ONE] * 30), interest=0.03, lives=True, **ASKED)
    variance = 30 * (second - first**2) / (0.03 / 1.03) ** 2
    assert lived["sd_lives"][0] == pytest.approx(variance**0.5, rel=0.12)


def test_a_model_without_joint_draws_is_named(store):
    with pytest.warns(
        mortdask.ResultWarning, match="poisson-lee-carter simulates .* independently"
    ):
        table = store.value(random_book(9), year=2015, interest=0.03)
    assert len(table) == 4


@pytest.mark.slow
def test_every_value_of_lifecontingencies_is_matched(store, shared):
    folder = shared / "reference/lifecontingencies"
    table, lx = pd.read_csv(folder / "values.csv"), pd.read_csv(folder / "soa08_lx.csv")["lx"]
    rows = []
    for number, row in enumerate(table.itertuples()):
        life = {
            "n": number,
            "sex": "male",
            "age": row.x,
            "amount": 1.0,
            "frequency": row.k,
            "sign": 1,
        }
        life |= {"start_age": row.x + row.deferral, "term": row.term}
        life |= {"in_arrears": row.timing == "arrears"}
        both = life | {"spouse_sex": "male", "spouse_age": row.y, "spouse_share": 1}
        other = life | {"age": row.y, "start_age": row.y + row.deferral}
        cover = life | {"benefit": "assurance"}
        survival = life | {"start_age": row.x + row.term, "term": 1, "frequency": 1}
        rows += {
            ("annuity", "single"): [life],
            ("annuity", "last"): [both],
            ("annuity", "joint"): [life, other, both | {"sign": -1}],
            ("annuity", "reversionary"): [both, life | {"sign": -1}],
            ("assurance", "single"): [cover],
            ("endowment", "single"): [cover, survival],
            ("pure_endowment", "single"): [survival],
        }.get((row.product, row.status), [])
    values = store.value(
        pd.DataFrame(rows), year=2015, interest=0.06, by=["n", "sign"],
        base_table=folder / "soa08_lx.csv", base_year=2015, scale=0,
    )  # fmt: skip
    found = (values["central"] * values["sign"].astype(int)).groupby(values["n"].astype(int)).sum()
    for number, row in table.drop(found.index).iterrows():
        x, y = (np.pad(lx[int(age) :] / lx[age], (0, int(age) + 3)) for age in (row.x, row.y))
        contract = Contract(row.deferral, None if np.isnan(row.term) else row.term, row.k, 1 / 1.06)
        found[number] = on_two_lives(x, y, "assurance", row.status, contract)
    assert len(found) == 236
    assert found.sort_index().to_numpy() == pytest.approx(table["value"], abs=1e-9)


@pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
def test_the_irs_table_and_scale_give_the_regulations_rates(store, shared):
    irs = shared / "data/actuarial/irs"
    flows = store.value(
        ONE.assign(age=68), year=2024, show="cash-flows", base_table=irs / "Pri-2012.csv",
        base_year=2012, base_column="HA", scale=sorted(irs.glob("MP*")),
    )["central"].to_numpy()  # fmt: skip
    assert 1 - flows[1:4] / flows[:3] == pytest.approx([0.01393, 0.01507, 0.01635], abs=6e-6)
    with pytest.raises(mortdask.InputError, match="Male EE, Male HA; choose with base_column"):
        store.value(ONE, interest=0, base_table=irs / "Pri-2012.csv", base_year=2012, **ASKED)


def test_a_scale_improves_each_age_in_each_year_since_the_base_year(store):
    base = pd.DataFrame({"age": [65, 66, 67], "qx": [0.1, 0.2, 1.0]})
    scale = pd.DataFrame({"age": [65, 66, 67], "2014": 0.01, "2015": 0.02, "2016": 0.03})
    flows = store.value(
        ONE, year=2015, show="cash-flows", base_table=base, base_year=2013, scale=scale
    )
    first_px = 1 - 0.1 * 0.99 * 0.98
    second_px = 1 - 0.2 * 0.99 * 0.98 * 0.97
    assert flows["central"].tolist() == pytest.approx([1, first_px, first_px * second_px])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"show": "everything"}, "thing to show"),
        ({"shortfall": 1}, "from 0 to below 1"),
        ({"versus": "lighter", "show": "draws"}, "no meaning for single draws"),
        ({"versus": "male"}, "another model or scenario"),
        ({"interest": None}, "either `interest` or a `curve`"),
        ({"one_year": True, "refits": 1}, "at least 2"),
        ({"one_year": True, "lives": True}, "refits a model to its baseline"),
        ({"hints": "sex=male"}, "is a mapping"),
    ],
)
def test_a_request_without_a_meaning_is_refused(store, keys, cause):
    with pytest.raises(mortdask.InputError, match=cause):
        store.value(ONE, **ASKED | {"interest": 0.03} | keys)


def test_part_of_a_life_cannot_be_simulated(store):
    with pytest.raises(mortdask.InputError, match="needs a whole count"):
        store.value(ONE.assign(count=1.5), interest=0.03, lives=True, **ASKED)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "xml"])
def test_the_forecasts_own_table_as_a_base_changes_nothing(store, tmp_path, ending):
    own = store.query("qx", age="all", sex="male", **ASKED | {"year": 2011})
    own.loc[own["age"] == 110, "central"] = own["central"].iloc[-2]
    mortdask.export(own, tmp_path / f"base.{ending}", matrix="central")
    (path,) = tmp_path.iterdir()
    based = store.value(ONE, interest=0.03, base_table=path, base_year=2011, **ASKED)
    assert based["central"][0] == pytest.approx(
        store.value(ONE, interest=0.03, **ASKED)["central"][0], rel=1e-5
    )


def test_a_base_table_improves_as_each_draw_does(store, rates):
    start = store.query("qx", sex="male", age="65:66", **ASKED | {"year": 2012})["central"]
    base = pd.DataFrame({"age": [65, 66, 67], "qx": [0.1, 0.2, 1.0]})
    mx = rates["male"][[0, 1], [65, 66]]
    q = np.array([[0.1], [0.2]]) * mx / (1 + mx / 2) / start.to_numpy()[:, None]
    expected = 1 + (1 - q[0]) * (2 - q[1])
    assert drawn(store, ONE, interest=0, base_table=base, base_year=2012) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["model", "scenario", "value", "draw", "year", "mean"])
@pytest.mark.parametrize("show", ["summary", "draws"])
def test_a_column_of_the_book_never_takes_the_place_of_the_results_own(store, name, show):
    plain = store.value(ONE, interest=0.03, show=show, **ASKED)
    split = store.value(ONE.assign(**{name: "mine"}), interest=0.03, show=show, by=name, **ASKED)
    pd.testing.assert_frame_equal(split[plain.columns], plain)
    (added,) = split.columns.difference(plain.columns)
    assert set(split[added]) == {"mine"}


def test_the_command_prints_the_same_table_and_writes_nothing(store, tmp_path):
    book, before = random_book(20), contents(store.store.location)
    book.to_csv(tmp_path / "book.csv", index=False)
    flags = [part for key, value in ASKED.items() for part in (f"--{key}", value)]
    done = cli(
        "value",
        store.store.location,
        tmp_path / "book.csv",
        "--interest",
        0.03,
        "--format",
        "csv",
        "--workers",
        1,
        *flags,
    )
    printed = pd.read_csv(io.StringIO(done.stdout))
    assert printed["sd"][0] == pytest.approx(
        store.value(book, interest=0.03, **ASKED)["sd"][0], rel=1e-5
    )
    assert contents(store.store.location) == before
