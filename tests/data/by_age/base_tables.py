"""Small base tables for tests, and a short way to read them."""

import numpy as np
import pandas as pd

from mortdask.data.by_age import read_base_tables
from tests.data.by_age.rate_tables import AGES, hazard

LX = 100_000 * np.exp(-hazard(20, AGES))
ADULT = slice(0, 80)


def read(source, sex="male", column=None, year=2020, **hints):
    return read_base_tables(source, [sex], year, column, hints)[sex]


def frame(ages=AGES, **columns):
    return pd.DataFrame({"age": ages, **columns})


def saved(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def titled(tmp_path, title, table):
    return saved(tmp_path, f'"{title}"\n{table.to_csv(index=False)}')
