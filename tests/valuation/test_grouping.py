"""Lives that share their curves are valued to 0.01%, in every kind of book and on every draw."""

import numpy as np
import pandas as pd
import pytest

from mortdask.valuation.book_file.reading import read_book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cells import population_cells, surface_lookup
from mortdask.valuation.mortality.cohorts import cohorts_of
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.valuer import Valuer
from tests.valuation.by_hand import cash_flows, present_value, random_book

pytestmark = pytest.mark.usefixtures("early_sharing")

BOUND = 1e-4
SEXES = ("female", "male")
YEARS = np.arange(111)[:, None, None]
AGES = np.arange(111)[:, None]
CENTRAL = {
    sex: 2e-4 + level / (1 + np.exp(10.5 - 0.105 * AGES + 0.008 * YEARS))
    for sex, level in zip(SEXES, (0.9, 1.1), strict=True)
}
ROWS = 700
DRAWS = 12


def drawn_rates(random, spread):
    """m by (year, age, draw), with a level, a trend and noise by age that differ by draw."""
    rates = {}
    for sex, central in CENTRAL.items():
        level = random.normal(0, spread, DRAWS)
        trend = np.cumsum(random.normal(0, spread / 4, (len(YEARS), 1, DRAWS)), axis=0)
        noise = random.normal(0, spread / 3, (len(AGES), DRAWS))
        rates[sex] = central * np.exp(level + trend + noise)
    return rates


def cells_of(lives, rates):
    cells = {}
    for place, (owner, cohorts) in enumerate(zip(lives.owners, cohorts_of(lives), strict=True)):
        lookup = surface_lookup(rates[owner.sex], 0, 0)
        cells[place] = population_cells(cohorts, 0, owner.sex, lookup, 110)
    return cells


class Valued:
    """A book, summed for draws like the `sample`. Without `interest`, it gives cash flows."""

    def __init__(self, book, sample, interest=None, by=()):
        self.lives = read_book(book, 2025, ["X"], by, {})
        self.books = [group.book for group in self.lives.groups()]
        probes = Probes.around(cells_of(self.lives, CENTRAL), cells_of(self.lives, sample))
        discount = None if interest is None else Discount.flat(interest)
        self.valuer = Valuer.of(self.books, probes, discount)

    def on(self, rates):
        return self.valuer.on_draws(self.books, cells_of(self.lives, rates))


def crowded_book(random, youngest, multipliers, rows=ROWS):
    """Lives of only two whole ages, with spouses of one, so that many can share their curves."""
    book = random_book(rows, random.integers(1 << 30), youngest, youngest + 2)
    book["multiplier"] = np.exp(random.uniform(*np.log(multipliers), rows))
    spouse_ages = youngest - 3 + random.random(rows)
    book["spouse_age"] = np.where(book["spouse_age"].isna(), np.nan, spouse_ages)
    return book


def without_spouses(book):
    return book.assign(spouse_sex=None, spouse_age=np.nan, spouse_share=np.nan)


def pensions(book):
    return book.assign(benefit="annuity", start_age=np.nan, term=np.nan)


def lopsided(book):
    """Nearly all the money is at one corner of the ranges, so that no errors cancel."""
    is_at_corner = (book["age"] % 1 > 0.9) & (book["multiplier"].rank(pct=True) > 0.9)
    return book.assign(amount=np.where(is_at_corner, 1e7, 10.0))


KINDS = {
    "mixed": lambda book: book,
    "pensions": pensions,
    "yearly": lambda book: pensions(book).assign(frequency=1, in_arrears=False),
    "lopsided": lambda book: lopsided(pensions(book)),
    "assurances": lambda book: without_spouses(pensions(book)).assign(benefit="assurance"),
    "one year's cover": lambda book: without_spouses(pensions(book)).assign(
        benefit="assurance", term=1
    ),
    "long deferred": lambda book: without_spouses(book).assign(
        start_age=np.minimum(book["age"] // 1 + 14, 119)
    ),
    "single payments": lambda book: book.assign(start_age=book["age"] + 4.3, term=1, frequency=1),
    "rising fast": lambda book: pensions(book).assign(escalation=0.1, term=40),
}


def assert_flows_are_within(bound, flows, expected):
    """Each year's is near itself, or where it is under a millionth of the largest, near that."""
    # The calculation by hand stops after 90 years.
    years = min(len(flows), 85)
    sizes = np.maximum(expected, 1e-6 * expected.max(axis=0))
    assert (np.abs(flows[:years] - expected[:years]) <= bound * sizes[:years]).all()


def assert_within_the_bound(book, sample, rates):
    valued = Valued(book, sample, 0.03)
    expected = present_value(book, rates, lambda times: 1.03**-times)
    assert valued.on(rates)[0, 0] == pytest.approx(expected, rel=BOUND, abs=0)
    central = present_value(book, CENTRAL, lambda times: 1.03**-times)
    assert valued.valuer.central[0] == pytest.approx(central, rel=BOUND, abs=0)
    assert_flows_are_within(BOUND, Valued(book, sample).on(rates)[0], cash_flows(book, rates))
    return valued


@pytest.mark.parametrize(
    ("kind", "youngest", "multipliers"),
    [
        ("mixed", 86, (1, 3)),
        ("pensions", 102, (1.5, 6)),
        ("yearly", 70, (0.8, 1.3)),
        ("lopsided", 92, (1, 2)),
        ("assurances", 88, (0.5, 5)),
        ("one year's cover", 25, (0.5, 2)),
        ("long deferred", 80, (1, 4)),
    ],
)
def test_each_draw_and_cash_flow_of_a_crowded_book_is_within_the_bound(kind, youngest, multipliers):
    random = np.random.default_rng(youngest)
    book = KINDS[kind](crowded_book(random, youngest, multipliers))
    rates = drawn_rates(random, 0.08)
    valued = assert_within_the_bound(book, rates, rates)
    assert valued.valuer.bound is not None, "no curves are shared, so this tests nothing"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(45))
def test_any_crowded_book_is_within_the_bound(seed):
    random = np.random.default_rng(seed)
    youngest = random.choice([30, 60, 75, 85, 90, 95, 100, 108, 113])
    lowest = random.choice([0.6, 1, 2, 5])
    highest = lowest * random.choice([1, 1.1, 1.6, 4])
    change = list(KINDS.values())[seed % len(KINDS)]
    book = change(crowded_book(random, youngest, (lowest, highest), rows=1200))
    spread = random.choice([0.02, 0.08, 0.2])
    assert_within_the_bound(book, drawn_rates(random, spread), drawn_rates(random, spread))


def test_draws_far_beyond_the_sample_are_within_the_bound_too():
    random = np.random.default_rng(1)
    book = lopsided(pensions(crowded_book(random, 90, (1, 1.3))))
    valued = assert_within_the_bound(book, CENTRAL, drawn_rates(random, 0.4))
    assert valued.valuer.bound is not None


@pytest.mark.parametrize("kind", ["pensions", "assurances"])
@pytest.mark.parametrize("richest_rank", [0.02, 0.5, 0.98])
def test_late_cash_flows_are_within_the_bound_whichever_multiplier_has_the_money(
    kind, richest_rank
):
    random = np.random.default_rng(6)
    book = KINDS[kind](crowded_book(random, 80, (0.6, 2)))
    is_rich = (book["multiplier"].rank(pct=True) - richest_rank).abs() < 0.02
    book = book.assign(amount=np.where(is_rich, 1e7, 1.0))
    rates = drawn_rates(random, 0.08)
    valued = assert_within_the_bound(book, rates, rates)
    assert valued.valuer.bound is not None
    assert Valued(book, rates).valuer.bound is not None


@pytest.mark.parametrize("benefit", ["annuity", "assurance"])
def test_errors_are_measured_against_most_of_a_cash_flow_and_no_more(benefit):
    """The last years' flows are many times those of lives who all had the highest multiplier."""
    random = np.random.default_rng(7)
    ages = np.full(ROWS, 80)
    book = pd.DataFrame({"sex": "male", "age": ages, "amount": 1.0, "benefit": benefit})
    book["multiplier"] = random.uniform(0.9, 1.1, ROWS)
    valued = Valued(book, CENTRAL)
    members = valued.valuer.bound.sides[0]
    least = members.least_values(cells_of(valued.lives, CENTRAL), (len(members.stakes), 1, 1))

    mx = CENTRAL["male"][np.arange(30), 80 + np.arange(30)] * book["multiplier"].to_numpy()
    alive = np.append(ROWS, np.cumprod((2 - mx) / (2 + mx), axis=0).sum(axis=1))
    expected = alive[1:] if benefit == "annuity" else -np.diff(alive)
    shares = least[1:31, 0, 0] / expected
    assert (shares <= 1 + 1e-9).all()
    assert (shares > 0.7).all()


def test_each_group_is_within_the_bound_however_little_it_weighs():
    random = np.random.default_rng(2)
    large = crowded_book(random, 66, (0.9, 1.1)).assign(amount=1e10)
    slight = lopsided(pensions(crowded_book(random, 95, (1, 4))))
    parts = {"few": random_book(3), "large": large, "one": random_book(1), "slight": slight}
    book = pd.concat([part.assign(section=name) for name, part in parts.items()])
    rates = drawn_rates(random, 0.08)
    valued = Valued(book, rates, 0.03, by=["section"])
    assert valued.valuer.bound.group_count == 2, "the small groups need no bound"
    values = valued.on(rates)
    for part, of_part in zip(parts.values(), values, strict=True):
        expected = present_value(part, rates, lambda times: 1.03**-times)
        assert of_part[0] == pytest.approx(expected, rel=BOUND)


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_book_has_only_the_error_of_rounding(kind):
    random = np.random.default_rng(3)
    book = random_book(40, 3, 45, 96).assign(multiplier=random.uniform(0.8, 3, 40))
    book = KINDS[kind](book)
    rates = drawn_rates(random, 0.08)
    expected = present_value(book, rates, lambda times: 1.03**-times)
    assert Valued(book, rates, 0.03).on(rates)[0, 0] == pytest.approx(expected, rel=2e-6)
    assert_flows_are_within(BOUND / 5, Valued(book, rates).on(rates)[0], cash_flows(book, rates))


def test_a_young_lifes_short_cover_keeps_its_digits():
    """The chance to die is tiny here, and would be lost in a difference of two survivals."""
    book = KINDS["one year's cover"](random_book(1, 0, 20, 21)).assign(multiplier=0.3)
    rates = drawn_rates(np.random.default_rng(5), 0.08)
    expected = present_value(book, rates, lambda times: 1.03**-times)
    assert Valued(book, rates, 0.03).on(rates)[0, 0] == pytest.approx(expected, rel=2e-6)


def test_lives_are_followed_for_longer_on_a_draw_that_is_far_lighter_than_the_sample():
    book = pensions(random_book(5, 6, 90, 95)).assign(term=80)
    rates = {sex: central / 5 for sex, central in CENTRAL.items()}
    expected = present_value(book, rates, lambda times: 1.03**-times)
    assert Valued(book, CENTRAL, 0.03).on(rates)[0, 0] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("interest", [None, 0.03])
def test_lives_are_followed_for_longer_where_their_payments_grow_fast(interest):
    """At the top age m stays as it is, so the payments are a geometric series."""
    life = {"sex": "male", "age": 110, "amount": 1, "escalation": 0.25, "multiplier": 0.6}
    mx = 0.6 * CENTRAL["male"][0, 110, 0]
    ratio = 1.25 * (2 - mx) / (2 + mx)
    values = Valued(pd.DataFrame([life]), CENTRAL, interest).on(CENTRAL)[0, :, 0]
    if interest is None:
        expected = ratio ** np.arange(200)
        flows = np.pad(values, (0, 200))[:200]
        assert flows == pytest.approx(expected, rel=BOUND, abs=BOUND * 1e-6)
    else:
        assert values[0] == pytest.approx(1 / (1 - ratio / 1.03), rel=5e-6)


def test_the_work_of_a_draw_hardly_grows_with_a_large_book():
    random = np.random.default_rng(4)
    rates = drawn_rates(random, 0.05)

    def weight_count(rows):
        book = pensions(crowded_book(random, 70, (0.8, 1.3), rows))
        pieces = Valued(book, rates, 0.03).valuer.pieces
        names = ("member_weights", "spouse_weights")
        return sum(piece.arrays[name].size for piece in pieces for name in names)

    assert weight_count(10_000) < 1.5 * weight_count(1000)
