"""A select table gives its ultimate rates, at attained ages."""

import pytest

from mortdask import InputError
from tests.data.by_age.base_tables import frame, read, saved
from tests.data.by_age.rate_tables import AGES, Q, soa_csv, xtbml


def select_rates(period):
    """Return rates by duration for issue ages 20-79, with a selection that wears off."""
    return {
        duration: Q[duration - 1 :][:60] * (0.5 + 0.5 * duration / period)
        for duration in range(1, period + 1)
    }


@pytest.mark.parametrize("write", [xtbml, soa_csv])
@pytest.mark.parametrize("by_issue_age", [False, True])
def test_a_library_select_table_gives_its_ultimate_rates(tmp_path, write, by_issue_age):
    ultimate = {"ages": AGES[15:75] - 15 * by_issue_age, "values": Q[15:75]}
    select = {"ages": AGES[:60], "axis": "Duration", "values": select_rates(15)}
    table = read(saved(tmp_path, write([select, ultimate], name="Basic, Male")))
    assert (table.first_age, table.qx.tolist()) == (35, Q[15:75].tolist())
    assert "select table" in table.notes[0]
    with pytest.raises(InputError, match="only select rates"):
        read(saved(tmp_path, write([select])))


@pytest.mark.parametrize(
    ("header", "shift"),
    [
        ("x,q[x],q[x]+1,qx+2", 2),
        ("x,q[x],q[x-1]+1,qx", 0),
        ("Age x,Duration 0,Duration 1,Durations 2+", 0),
        ("Issue age,1,2,Ultimate", 2),
    ],
)
def test_the_ultimate_column_of_a_sheet_stands_at_attained_ages(tmp_path, header, shift):
    rows = frame(AGES - shift, a=Q / 2, b=Q * 0.8, c=Q).to_csv(index=False, header=False)
    table = read(saved(tmp_path, f"{header}\n{rows}"))
    assert (table.first_age, table.qx.tolist()) == (20, Q.tolist())


def test_a_select_table_that_does_not_say_what_its_ages_are_needs_a_hint():
    table = frame(**{"1": Q / 2, "2": Q * 0.8, "Ult.": Q})
    with pytest.raises(InputError, match="select_ages=issue"):
        read(table)
    assert read(table, select_ages="issue").first_age == 22
    assert read(table.assign(**{"Att. age": AGES + 2})).first_age == 22
