"""Spare tests from reading the same data again, which is most of the work of a small run."""

import pandas as pd
import pytest

from mortdask.data.reading import read_source

_readings = {}


def _read_source_once(source, *options):
    """Read the sample or a table in memory once for each choice of options, and files each time."""
    if isinstance(source, pd.DataFrame):
        key = id(source), repr(options)
    elif source == "sample":
        key = source, repr(options)
    else:
        return read_source(source, *options)
    if key not in _readings:
        # The source is kept too, so that no other table can get its id.
        _readings[key] = source, read_source(source, *options)
    _, reading = _readings[key]
    return reading


@pytest.fixture(scope="module", autouse=True)
def read_each_source_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mortdask.job.plan.read_source", _read_source_once)
        yield
