"""The error of life expectancy where HMD's tables are cut at an old age, and extended again."""

import numpy as np

import mortdask
from benchmarks.common import HMD, report


def run() -> None:
    tables = mortdask.life_table(HMD, years="1960:2019:5").query("sex != 'total'")
    keys = ["population", "sex", "year"]
    whole = tables.query("age == 0").set_index(keys)["ex"]
    for cut in (80, 85, 90):
        short = tables.loc[tables["age"] < cut, [*keys, "age", "qx"]]
        errors = mortdask.life_table(short).query("age == 0").set_index(keys)["ex"] - whole
        report(f"q below {cut} alone: mean absolute error of e0", np.abs(errors).mean())
        report("    bias", errors.mean())
