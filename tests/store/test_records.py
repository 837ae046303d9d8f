"""A record that passes its checksum is still checked before a kernel runs on it."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortdask
from mortdask.kernels import fused
from mortdask.kernels.projection import Draws
from mortdask.store import packing
from mortdask.store.arrays import DamageError
from tests.support import contents, counts, fitted, job


def test_picks_out_of_range_under_valid_checksums_are_refused_and_mended(tmp_path):
    tables = job({"apc": {}}, data={"source": counts()})
    results = mortdask.run(tables, tmp_path, workers=1)
    whole, (entry,) = contents(tmp_path), results.manifest.forecasts
    projection = results.store.projection(entry)
    harmed = replace(projection, picks={"cohort": projection.picks["cohort"] + 10**8})
    results.store.write_record(entry, "projection", harmed)
    with pytest.raises(mortdask.IncompleteError, match="out of range"):
        mortdask.open(tmp_path).query(age=66)
    mortdask.run(tables, tmp_path, workers=1)
    assert contents(tmp_path) == whole


def places(value, path=()):
    """Yield the path to every part of a JSON value."""
    yield path
    if isinstance(value, dict):
        for key, child in value.items():
            yield from places(child, (*path, key))
    elif isinstance(value, list):
        for position, child in enumerate(value):
            yield from places(child, (*path, position))


ODD = st.one_of(
    st.integers(-3, 40),
    st.sampled_from(
        [10**9, -(10**9), 2**70, 0.5, None, True, "", "less", "where", "input", "O", [], {}, [0]]
    ),
)


@settings(max_examples=300)
@given(st.data())
def test_a_record_with_any_part_changed_is_refused_or_runs_safely(data):
    content = packing.pack(fitted("apc")[1]).tobytes()
    end = 8 + int.from_bytes(content[:8], "little")
    header, body = json.loads(content[8:end]), bytearray(content[end:])
    *path, last = data.draw(st.sampled_from(list(places(header))[1:]))
    parent = header
    for key in path:
        parent = parent[key]
    if data.draw(st.booleans()):
        parent[last] = data.draw(ODD)
    else:
        at = header["picks"]["cohort"]["array"] + 8 * data.draw(st.integers(0, 500))
        body[at : at + 8] = data.draw(st.integers(-(2**40), 2**40)).to_bytes(
            8, "little", signed=True
        )
    text = json.dumps(header).encode()
    changed = np.frombuffer(len(text).to_bytes(8, "little") + text + body, np.uint8)
    with suppress(DamageError), np.errstate(all="ignore"):
        projection = packing.projection_of(packing.unpack(changed, "record"), None, "record")
        result = fused.simulate(projection, Draws((1, 2), range(3)), ["ex"], projection.ages[:1])
        assert result.measures.shape == (1, len(projection.forecast_years), 1, 3)
