"""A book valued life by life and payment by payment, with no code of the package."""

import numpy as np
import pandas as pd


def random_book(count, seed=0, youngest=45, oldest=100):
    random = np.random.default_rng(seed)
    age, sex = random.uniform(youngest, oldest, count), random.choice(["female", "male"], count)
    assured = random.random(count) < 0.15
    married = ~assured & (random.random(count) < 0.6)
    return pd.DataFrame(
        {
            "sex": sex,
            "age": age,
            "amount": random.lognormal(9, 0.7, count),
            "count": random.choice([1, 1, 3], count),
            "start_age": random.choice([np.nan, 65, 67.5], count),
            "term": random.choice([np.nan, np.nan, 10, 7.5], count),
            "escalation": random.choice([0, 0.02, 0.031], count),
            "frequency": random.choice([1, 4, 12], count),
            "in_arrears": random.random(count) < 0.3,
            "multiplier": random.uniform(0.7, 1.6, count),
            "benefit": np.where(assured, "assurance", "annuity"),
            "spouse_sex": np.where(married, np.where(sex == "male", "female", "male"), None),
            "spouse_age": np.where(
                married, np.maximum(age + random.normal(0, 3, count), 45), np.nan
            ),
            "spouse_share": np.where(married, 0.5, np.nan),
        }
    )


def survival(mx, age, multiplier, times):
    """`mx` is by (year from now, age from 0, draw). The answer is by (time, draw)."""
    years = np.minimum(np.arange(130), max(110 - int(age), 0))
    met = multiplier * mx[years, np.minimum(int(age) + years, 110)].astype(float)
    lx = np.cumprod(np.vstack([met[:1] * 0 + 1, np.maximum(1 - met / (1 + met / 2), 0)]), axis=0)

    def at(position):
        whole, share = position.astype(int), (position % 1)[:, None]
        return lx[whole] * (1 - share) + lx[whole + 1] * share

    return at(age % 1 + times) / at(np.array([age % 1]))


def payments(row, rates):
    """Times, and the expected payments by (time, draw)."""
    start = 0 if np.isnan(row.start_age) else row.start_age - row.age
    term = 90 - min(start, 0) if np.isnan(row.term) else row.term
    period = np.arange(int(np.ceil(term * row.frequency)))
    starts = start + period / row.frequency
    ends = starts + 1 / row.frequency
    owed = ends > 1e-9 if row.in_arrears or row.benefit == "assurance" else starts > -1e-9
    period, starts, ends = period[owed], np.maximum(starts[owed], 0), ends[owed]
    increases = period // row.frequency - period[:1] // row.frequency
    amounts = (row.amount * row.count * (1 + row.escalation) ** increases)[:, None]
    if row.benefit == "assurance":
        before, after = (
            survival(rates[row.sex], row.age, row.multiplier, t) for t in (starts, ends)
        )
        return ends, amounts * (before - after)
    times = ends if row.in_arrears else starts
    alive = survival(rates[row.sex], row.age, row.multiplier, times)
    if row.spouse_share > 0:
        spouse = survival(rates[row.spouse_sex], row.spouse_age, 1, times)
        alive = alive + row.spouse_share * spouse * (1 - alive)
    return times, amounts * alive / row.frequency


def present_value(book, rates, discount):
    return sum(
        discount(t) @ paid for t, paid in (payments(row, rates) for row in book.itertuples())
    )


def cash_flows(book, rates):
    """The expected payments by (year from now, draw)."""
    flows = np.zeros((200, next(iter(rates.values())).shape[-1]))
    for row in book.itertuples():
        times, paid = payments(row, rates)
        late = row.in_arrears or row.benefit == "assurance"
        np.add.at(flows, np.floor(times + (-1e-9 if late else 1e-9)).astype(int), paid)
    return flows
