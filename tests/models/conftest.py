"""The real data and the results from R that the models' tests read, where they are present."""

import pandas as pd
import pytest

import mortdask


@pytest.fixture(scope="session")
def reference_table(shared):
    return lambda name: pd.read_csv(shared / "reference" / f"{name}.csv")


@pytest.fixture(scope="session")
def hmd(shared):
    return mortdask.read(shared / "data/hmd", ["FRATNP", "ITA", "NLD", "SWE"])


@pytest.fixture(scope="session")
def england(shared):
    return mortdask.read(shared / "data/ew-male.csv")
