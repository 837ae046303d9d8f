"""What must hold for any combination of model, pandemic, scenario, base table and contract.

Each seed draws one combination. The first few run every time, and the rest with the long tests.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.support import counts, with_pandemic
from tests.valuation.by_hand import random_book

MODELS = [
    ("ensemble", {}),
    ("lee-carter", {"jump_off": "observed"}),
    ("li-lee", {}),
    ("poisson-lee-carter", {"ages": [40, 100]}),
    ("cbd", {"ages": [45, 95]}),
    ("lee-carter", {"bootstrap": 2}),
    ("apc", {"ages": [45, 95]}),
    ("product-ratio", {}),
]
LIGHTER = [
    {"stress": -0.2},
    {"stress": -0.1, "start": 2018, "ages": [50, 110]},
    {"shock": -0.3, "half_life": 8},
    {"improvement_scale": 0.05},
    {"long_term_rate": 0.06, "convergence_years": 2},
]
NEUTRAL = [{"pace": 1}, {"stress": 0}, {"volatility": 1, "start": 2020}, {"shock": 0}]
AGES = np.arange(40, 121)
TABLE = pd.DataFrame({"age": AGES, "qx": 1 - np.exp(-np.exp(-10.4 + 0.095 * AGES))})
DRAWS = 24
UNTIL = 2085
QUICK_SEEDS = 2
ALL_SEEDS = 16


def pick(random, choices):
    return choices[random.integers(len(choices))]


@dataclass
class Case:
    """`results` are a job's, and `other_way` a notebook's for the men alone."""

    seed: int
    results: mortdask.Results
    other_way: mortdask.Results
    book: pd.DataFrame
    asked: dict

    def draws(self, book=None, results=None, **options):
        book = self.book if book is None else book
        asked = self.asked | {"show": "draws", "scenario": "baseline"} | options
        return (results or self.results).value(book, workers=1, **asked)["value"].to_numpy()

    def flows(self, book, **options):
        asked = self.asked | {"show": "cash-flows", "scenario": "lighter"} | options
        asked |= {"interest": None, "curve": None}
        table = self.results.value(book, workers=1, **asked)
        return table.set_index("year")["central"].reindex(range(2000, 2200), fill_value=0)


def drawn_data(random, options):
    data = counts(pick(random, [1e6, 5e7]))
    pandemic = pick(random, [[], [2009, 2010], [2010], [2004, 2005]])
    return with_pandemic(data, pandemic), options | {"pandemic_years": pandemic}


def drawn_question(random):
    asked = {"year": pick(random, [2008, 2011, 2016])}
    if random.random() < 0.5:
        asked["interest"] = pick(random, [0.01, 0.04])
    else:
        asked["curve"] = pd.DataFrame({"maturity": [1, 10, 50], "spot rate": [0.01, 0.03, 0.035]})
    if random.random() < 0.6:
        asked |= {"base_table": TABLE, "base_year": pick(random, [2000, 2005, 2010, 2011, 2020])}
    return asked


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(seed, marks=[] if seed < QUICK_SEEDS else pytest.mark.slow)
        for seed in range(ALL_SEEDS)
    ],
)
def case(request, tmp_path_factory):
    seed = request.param
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("case")
    kind, options = MODELS[seed % len(MODELS)]
    data, options = drawn_data(random, options | {"years": [1990, 2010]})
    scenarios = {"lighter": pick(random, LIGHTER), "neutral": pick(random, NEUTRAL)}
    keeps = random.permutation(["draws", "summary"]).tolist()

    data.to_csv(folder / "counts.csv", index=False)
    job = {
        "data": {"source": str(folder / "counts.csv")},
        "models": {kind: options},
        "scenarios": scenarios,
        "forecast": {"until": UNTIL, "draws": DRAWS, "seed": seed},
        "output": {"keep": keeps[0]},
    }
    of_job = mortdask.run(job, folder / "store", workers=1)
    model = mortdask.fit(folder / "counts.csv", kind, sex="male", **options)
    of_notebook = model.forecast(UNTIL, DRAWS, seed, scenarios=scenarios, keep=keeps[1])
    book = random_book(pick(random, [12, 40]), seed, youngest=50, oldest=95)
    return Case(seed, of_job, of_notebook, book, drawn_question(random))


def single_lives(book):
    return book.drop(columns=["spouse_sex", "spouse_age", "spouse_share"])


def test_a_book_is_the_sum_of_its_parts(case):
    book = case.book.assign(part=np.arange(len(case.book)) % 3)
    whole = case.draws(book)
    assert case.draws(book, by="part").reshape(3, -1).sum(axis=0) == pytest.approx(whole, 1e-5)
    assert case.draws(book[:5]) + case.draws(book[5:]) == pytest.approx(whole, rel=1e-5)


def test_a_grouped_book_is_worth_what_its_lives_are_one_by_one(case):
    copies = 300 // len(case.book) + 1
    assert case.draws(pd.concat([case.book] * copies)) == pytest.approx(
        copies * case.draws(), rel=1e-4
    )


def test_lighter_mortality_raises_an_annuity_and_lowers_an_assurance(case):
    lives = single_lives(case.book).assign(start_age=np.nan, term=np.nan, escalation=0)
    for benefit, sign in (("annuity", 1), ("assurance", -1)):
        book = lives.assign(benefit=benefit)
        baseline = case.draws(book)
        assert (sign * (case.draws(book, scenario="lighter") - baseline) > 0).all()
        healthier = book.assign(multiplier=0.9 * book["multiplier"])
        assert (sign * (case.draws(healthier) - baseline) > 0).all()


def test_a_life_that_is_a_year_older_next_year_continues_its_cash_flows(case):
    year = case.asked["year"]
    for row in single_lives(case.book)[:4].itertuples(index=False):
        now = pd.DataFrame([row]).fillna({"start_age": row.age})
        later = now.assign(age=now["age"] + 1)
        # Next year's cover leaves out the deaths before then, in the period that is under way.
        first = year + 1 + (row.benefit == "assurance")
        expected = case.flows(now).loc[first:]
        found = case.flows(later, year=year + 1).loc[first:]
        if expected.sum() == 0:
            assert found.sum() == 0
            continue
        # They differ by the chance of surviving the first year, and by any increase in it.
        ratio = expected.sum() / found.sum()
        assert expected.to_numpy() == pytest.approx(ratio * found, rel=1e-6, abs=1e-6 * row.amount)
        assert 0.3 < ratio <= 1 + row.escalation + 1e-9


def test_a_base_table_of_the_populations_own_rates_changes_nothing(case):
    base_year = [2011, 2012, 2025][case.seed % 3]
    # A life table closes with q = 1, which the forecast's cohorts do not meet. So q comes from m.
    own = case.results.query("mx", scenario="baseline", year=base_year, age="45:110")
    table = own[["sex", "age"]].assign(qx=own["central"] / (1 + own["central"] / 2))
    asked = {"year": 2016, "scenario": "lighter"}
    plain = case.draws(base_table=None, base_year=None, **asked)
    assert case.draws(base_table=table, base_year=base_year, **asked) == pytest.approx(plain, 1e-4)


def test_a_neutral_option_changes_nothing(case):
    expected = case.draws()
    assert case.draws(scenario="neutral") == pytest.approx(expected, rel=1e-6)
    assert case.draws(population="USA") == pytest.approx(expected, rel=1e-12)
    halves = pd.concat([case.book.assign(count=case.book["count"] / 2)] * 2)
    assert case.draws(halves) == pytest.approx(expected, rel=1e-5)
    plain = case.book[["sex", "age", "amount"]]
    spelled_out = plain.assign(
        count=1, benefit="annuity", start_age=plain["age"], escalation=0, frequency=1,
        in_arrears=False, multiplier=1, spouse_sex="male", spouse_age=60, spouse_share=0,
    )  # fmt: skip
    assert case.draws(spelled_out) == pytest.approx(case.draws(plain), rel=1e-6)


def test_a_notebook_gives_a_jobs_values_whether_draws_are_kept_or_made_again(case):
    men = single_lives(case.book).assign(sex="male")
    for scenario in ("baseline", "lighter"):
        of_notebook = case.draws(men, case.other_way, scenario=scenario)
        assert of_notebook == pytest.approx(case.draws(men, scenario=scenario), rel=1e-6)


def test_next_years_news_leave_the_mean_where_it_is(case):
    men = single_lives(case.book).assign(sex="male", benefit="annuity", term=np.nan)
    asked = case.asked | {"year": 2011, "one_year": True, "refits": DRAWS, "workers": 1}
    row = case.other_way.value(men, **asked).iloc[0]
    assert row["one_year_capital"] > 0
    # The highest of so few draws lies about two SDs above their mean, whose error is SD / √24.
    assert abs(row["one_year_mean"] / row["central"] - 1) < 0.5 * row["one_year_capital"]


CONTRACT = {
    "sex": "male", "age": 66.3, "amount": 100.0, "start_age": 60.0, "term": 25.0,
    "escalation": 0.01, "frequency": 4, "spouse_sex": "female", "spouse_age": 63.0,
    "spouse_share": 0.5,
}  # fmt: skip
OTHER_VALUES = {
    "sex": "female", "age": 66.6, "amount": 101.0, "count": 2, "start_age": 60.1, "term": 24.0,
    "escalation": 0.02, "frequency": 12, "in_arrears": True, "multiplier": 1.1,
    "spouse_sex": "male", "spouse_age": 64.0, "spouse_share": 0.6,
}  # fmt: skip


def test_each_column_of_a_book_changes_its_value(case):
    book = pd.DataFrame([CONTRACT, *(CONTRACT | {k: v} for k, v in OTHER_VALUES.items())])
    book["changed"] = ["nothing", *OTHER_VALUES]
    values = case.results.value(book, by="changed", scenario="lighter", **case.asked)
    change = values.set_index("changed")["mean"] / values["mean"][0] - 1
    assert change[change.abs() < 1e-5].index.tolist() == ["nothing"]


PLAIN_BOOK = random_book(3, youngest=60)
PLAINLY = {"year": 2016, "interest": 0.03, "model": "ensemble", "scenario": "baseline"}


@pytest.fixture(scope="module")
def plain(store):
    return store.value(PLAIN_BOOK, **PLAINLY)


@pytest.mark.parametrize(
    "keys",
    [
        {"year": 2017}, {"interest": 0.02}, {"scenario": "lighter"}, {"by": "sex"},
        {"show": "draws"}, {"show": "cash-flows"}, {"quantiles": 0.99}, {"shortfall": 0.9},
        {"above": 1.0}, {"below": 1.0}, {"standard_error": True}, {"lives": True},
        {"versus": "lighter"}, {"save": True}, {"refits": 5}, {"base_year": 2010},
        {"base_table": TABLE}, {"base_column": "qx"}, {"scale": 0.01}, {"curve_column": "rate"},
        {"population": "JPN"}, {"hints": {"curve": {"quantity": "forward"}}},
    ],
    ids=lambda keys: next(iter(keys)),
)  # fmt: skip
def test_each_keyword_changes_the_answer_or_is_refused(store, plain, keys):
    try:
        changed = store.value(PLAIN_BOOK, **PLAINLY | keys)
    except mortdask.InputError as error:
        assert any(key in str(error) for key in [*keys, "curve"])
        return
    said_more = set(changed.attrs["notes"]) - set(plain.attrs["notes"])
    assert not changed.equals(plain) or any(next(iter(keys)) in note for note in said_more)
