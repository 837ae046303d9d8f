"""The figures that the five papers publish, as jobs/papers reproduces them."""

import io
import subprocess
import sys

import pandas as pd
import pytest

from tests.support import ROOT, SHARED


def reproduce(paper):
    command = [
        ROOT / "jobs/papers/reproduce.py",
        SHARED / "data",
        "--paper",
        paper,
        "--format",
        "csv",
        "--draws",
        "4000",
    ]
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize("paper", ["wong-tsui", "mayhew-smith", "pflaumer", "differences", "ozeki"])
@pytest.mark.slow
def test_published_figures_are_within_their_tolerances_and_in_the_docs(paper, request):
    if paper != "ozeki":
        request.getfixturevalue("shared")
    table, page = reproduce(paper), (ROOT / "docs/reproduction.md").read_text()
    checked = table[table["reason"].isna()]
    assert len(checked) >= 15
    assert (checked["difference"].abs() <= checked["tolerance"]).all()
    assert all(f"| {name} |" in page for name in table["name"])
    if paper == "ozeki":
        ours = table.set_index("name")["ours"]
        assert ours["Table 1, S2 on JLT19"] <= 0.532
        assert table.query("name.str.startswith('Table 9, squared')")["difference"].item() < 0
