"""Reading a whole HMD folder, against pandas.read_csv on the same files."""

from functools import partial

import pandas as pd

from benchmarks.common import HMD, report, seconds
from mortdask.data.reading import read_series


def run() -> None:
    files = sorted(HMD.glob("*/*.txt"))
    plain = seconds(
        lambda: [pd.read_csv(file, sep=r"\s+", skiprows=2, na_values=".") for file in files]
    )
    ours = seconds(partial(read_series, HMD))
    report(f"times pandas' time ({ours:.2f} s, {plain:.2f} s)", ours / plain, most=2)
    report(
        "one population: share of that time",
        seconds(partial(read_series, HMD, populations=["USA"])) / ours,
        most=0.15,
    )
