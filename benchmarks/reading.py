"""Reading a whole HMD folder, against pandas.read_csv on the same files."""

from functools import partial

import pandas as pd

import mortdask
from benchmarks.common import HMD, report, scratch, seconds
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
    with scratch() as folder:
        frame = mortdask.read(HMD).sel(year=slice(1960, 2016)).to_dataframe().reset_index()
        text = (
            frame[["population", "sex", "year", "age", "deaths", "exposure"]]
            .dropna()
            .to_csv(index=False)
        )
        (folder / "plain.csv").write_text(text)
        (folder / "footer.csv").write_text(f"{text}\nSource: Human Mortality Database\n")
        bare, footed = (
            seconds(partial(mortdask.read, folder / f"{n}.csv")) for n in ("plain", "footer")
        )
    report(
        f"a long CSV with a footer: times the time without ({bare:.2f} s)", footed / bare, most=1.5
    )
